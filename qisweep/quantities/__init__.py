"""Every parameter and output, declared once. Importing this does not import JAX."""

from .declaration import Domain, Quantity
from .graph import Point, Requirements, is_output, lookup, requirements, ways_to_give
from .outputs import DEFAULT_OUTPUTS, OUTPUTS
from .parameters import PARAMETERS
from .status import STATUS_ATTRIBUTES, Status

__all__ = [
    "DEFAULT_OUTPUTS",
    "OUTPUTS",
    "PARAMETERS",
    "STATUS_ATTRIBUTES",
    "Domain",
    "Point",
    "Quantity",
    "Requirements",
    "Status",
    "is_output",
    "lookup",
    "requirements",
    "ways_to_give",
]
