"""Every parameter and output, declared once. Importing this does not import JAX."""

from .built_in import OUTPUTS
from .catalogue import BUILT_IN, DEFAULT_OUTPUTS, Catalogue, as_sensitivity
from .graph import Point, Requirements, acting_inputs, requirements
from .parameters import PARAMETERS, rivals_of, ways_to_give
from .records import Domain, Output, Parameter, Quantity, Step
from .status import FLAGS, STATUS_ATTRIBUTES, Approximation, Status
from .tally import Tally

__all__ = [
    "BUILT_IN",
    "DEFAULT_OUTPUTS",
    "FLAGS",
    "OUTPUTS",
    "PARAMETERS",
    "STATUS_ATTRIBUTES",
    "Approximation",
    "Catalogue",
    "Domain",
    "Output",
    "Parameter",
    "Point",
    "Quantity",
    "Requirements",
    "Status",
    "Step",
    "Tally",
    "acting_inputs",
    "as_sensitivity",
    "requirements",
    "rivals_of",
    "ways_to_give",
]
