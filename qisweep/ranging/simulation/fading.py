"""A simulated return whose level changes with time."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .plan import RangingPlan
from .prediction import Light, light_at

_TABULATED = 512  # levels
_NEVER = 1e-9  # the chance of a level above the highest


@dataclass(frozen=True)
class FadingTable:
    """The target of a plan, at any level."""

    levels: np.ndarray
    table: Light  # at each of those

    @classmethod
    def of(cls, plan: RangingPlan) -> "FadingTable | None":
        if not (deviation := plan.given("fading")) or plan.target is None:
            return None
        highest = special.gammainccinv(deviation**-2, _NEVER) * deviation**2
        levels = min(highest, 1 / plan.target_xi) * np.linspace(0, 1, _TABULATED) ** 2
        xi = np.minimum(levels * plan.target_xi, 1)
        return cls(levels, light_at(plan.sweep, xi, plan.workers))

    def at(self, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Some rows of the table, between its levels."""
        return np.array([np.interp(levels, self.levels, row) for row in rows])
