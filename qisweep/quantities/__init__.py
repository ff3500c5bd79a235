"""Every parameter and output, declared once. Importing this does not import JAX."""

from .catalogue import BUILT_IN, DEFAULT_OUTPUTS, OUTPUTS, Catalogue, as_sensitivity
from .declaration import Domain, Quantity
from .graph import Point, Requirements, acting_inputs, requirements
from .parameters import PARAMETERS, rivals_of, ways_to_give
from .status import STATUS_ATTRIBUTES, Approximation, Status, Tally

__all__ = [
    "BUILT_IN",
    "DEFAULT_OUTPUTS",
    "OUTPUTS",
    "PARAMETERS",
    "STATUS_ATTRIBUTES",
    "Approximation",
    "Catalogue",
    "Domain",
    "Point",
    "Quantity",
    "Requirements",
    "Status",
    "Tally",
    "acting_inputs",
    "as_sensitivity",
    "requirements",
    "rivals_of",
    "ways_to_give",
]
