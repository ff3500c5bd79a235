"""Values that belong to a computation, and not to the lidar. The engine may replace each one."""

from jax import Array

from ..numerics.root_series import Roots
from .declaring import gives


@gives("precision")
def precision() -> str:
    """The floating-point type in which the Gaussian formulas are computed."""
    return "float64"


@gives("root_table")
def root_table() -> Roots | None:
    """A table of solutions of Eq. (20), which a large sweep reads instead of solving it."""
    return None


@gives("share_ceiling")
def share_ceiling() -> float:
    """The most that ξ, or the gate's share of a shot, may be. The optimiser looks beyond 1."""
    return 1.0


@gives("trial_strength")
def trial_strength() -> Array | float:
    """The return ξ that a search for the greatest range is trying at present."""
    return 1.0
