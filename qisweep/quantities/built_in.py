"""Gathers the declarations of the outputs, and of all that is private."""

from . import (
    causes,
    checks,
    counts,
    detection,
    limits,
    motion,
    observing,
    optics,
    outputs,
    solved,
    spectra,
    steps,
    timing,
    trends,
)
from .declaration import declared_in
from .exact_names import under_exact_counts
from .parameters import PARAMETERS
from .records import Cause, Check, Curve, Node, Output, Quantity, Step
from .regimes import regimes_of

XI_AGAINST_DISTANCE = Curve("xi_against_distance", quantity="xi", parameter="distance")

STEPS: dict[str, Node] = declared_in(
    optics, spectra, timing, motion, observing, steps, counts, solved, trends, limits, kind=Step
)
STEPS |= declared_in(checks, kind=Check)
STEPS |= declared_in(causes, kind=Cause)
STEPS |= regimes_of([*PARAMETERS.values(), *STEPS.values()])
STEPS[XI_AGAINST_DISTANCE.name] = XI_AGAINST_DISTANCE

OUTPUTS: dict[str, Quantity] = declared_in(outputs, detection, kind=Output)
_EXACT_OUTPUTS, _EXACT_STEPS = under_exact_counts(STEPS | OUTPUTS)
STEPS |= _EXACT_STEPS
OUTPUTS |= _EXACT_OUTPUTS
OUTPUTS |= {name: each for name, each in PARAMETERS.items() if each.rules}
