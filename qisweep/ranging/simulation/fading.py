"""The light from a simulated target that fades, at any level of its return.

Each sample draws its own level, and the chance of a click is not linear in that level. Rather than
run the model for every sample, it is tabulated once and interpolated.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .plan import RangingPlan
from .prediction import Light, light_at

_TABULATED = 512  # levels in the table
_NEVER = 1e-9  # the chance that a drawn level is above the table's highest


@dataclass(frozen=True)
class FadingTable:
    """The target's `Light` at a range of levels, each a factor on its mean return."""

    levels: np.ndarray
    table: Light

    @classmethod
    def of(cls, plan: RangingPlan) -> "FadingTable | None":
        """The table for a plan's target, or None if there is no target or it does not fade.

        The level is gamma distributed, with the mean 1 and the standard deviation `fading`. The
        table is densest at low levels, and ends no later than where ξ reaches 1.
        """
        if not (deviation := plan.given("fading")) or plan.target is None:
            return None
        highest = special.gammainccinv(deviation**-2, _NEVER) * deviation**2
        levels = min(highest, 1 / plan.target_xi) * np.linspace(0, 1, _TABULATED) ** 2
        xi = np.minimum(levels * plan.target_xi, 1)
        return cls(levels, light_at(plan.sweep, xi, plan.workers))

    def at(self, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Interpolates rows of the table, one for each channel, linearly at these levels."""
        return np.array([np.interp(levels, self.levels, row) for row in rows])
