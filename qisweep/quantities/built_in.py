"""Gathers the declarations of the outputs, and of all that is private."""

from . import (
    causes,
    checks,
    exact_outputs,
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
from .parameters import PARAMETERS
from .records import Cause, Check, Curve, Node, Output, Quantity, Step
from .regimes import regimes_of

XI_AGAINST_DISTANCE = Curve("xi_against_distance", quantity="xi", parameter="distance")

STEPS: dict[str, Node] = declared_in(
    optics, spectra, timing, motion, observing, steps, solved, trends, kind=Step
)
STEPS |= declared_in(checks, kind=Check)
STEPS |= declared_in(causes, kind=Cause)
STEPS |= regimes_of([*PARAMETERS.values(), *STEPS.values()])
STEPS[XI_AGAINST_DISTANCE.name] = XI_AGAINST_DISTANCE

OUTPUTS: dict[str, Quantity] = declared_in(outputs, exact_outputs, kind=Output)
OUTPUTS |= {name: each for name, each in PARAMETERS.items() if each.rules}
