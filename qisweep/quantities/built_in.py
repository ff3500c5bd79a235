"""Gathers qisweep's own outputs, and the private steps that lead to them from the parameters."""

from .declaration import DECLARED, with_rules
from .exact_names import under_exact_counts
from .outputs import LISTED_OUTPUTS
from .parameters import PARAMETERS
from .records import Curve, Node, Quantity
from .regimes import regimes_of

XI_AGAINST_DISTANCE = Curve("xi_against_distance", quantity="xi", parameter="distance")

OUTPUTS: dict[str, Quantity] = with_rules(LISTED_OUTPUTS)
STEPS: dict[str, Node] = {
    name: each for name, each in DECLARED.items() if name not in PARAMETERS and name not in OUTPUTS
}
STEPS |= regimes_of([*PARAMETERS.values(), *STEPS.values()])
STEPS[XI_AGAINST_DISTANCE.name] = XI_AGAINST_DISTANCE

_EXACT_OUTPUTS, _EXACT_STEPS = under_exact_counts(STEPS | OUTPUTS)
STEPS |= _EXACT_STEPS
OUTPUTS |= _EXACT_OUTPUTS
OUTPUTS |= {name: each for name, each in PARAMETERS.items() if each.rules}
