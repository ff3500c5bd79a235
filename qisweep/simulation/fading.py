"""A simulated return whose level changes with time."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from .plan import Plan
from .prediction import Light, light_at

_TABULATED = 512  # levels
_NEVER = 1e-9  # the chance of a level above the highest


@dataclass(frozen=True)
class Fading:
    """The target of a plan, at any level."""

    deviation: float
    levels: np.ndarray
    table: Light  # at each of those

    @classmethod
    def of(cls, plan: Plan) -> "Fading | None":
        if not (deviation := plan.given("fading")) or plan.target is None:
            return None
        highest = stats.gamma.isf(_NEVER, deviation**-2, scale=deviation**2)
        levels = min(highest, 1 / plan.target_xi) * np.linspace(0, 1, _TABULATED) ** 2
        xi = np.minimum(levels * plan.target_xi, 1)
        return cls(deviation, levels, light_at(plan.sweep, xi, plan.workers))

    @property
    def highest(self) -> float:
        return float(self.levels[-1])

    def at(self, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Some rows of the table, between its levels."""
        return np.array([np.interp(levels, self.levels, row) for row in rows])

    def drawn(self, rng: np.random.Generator, times: np.ndarray, span: float) -> np.ndarray:
        """The level at each time, where a new one comes after every span."""
        spans, which = np.unique(np.floor(times / span), return_inverse=True)
        levels = rng.gamma(self.deviation**-2, self.deviation**2, spans.size)
        return np.minimum(levels, self.highest)[which]
