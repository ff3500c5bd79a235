"""The range of values that a parameter's slider, or its axis, covers."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.scale import SymmetricalLogTransform

from ...quantities import Parameter
from .._scales import axis_scale, zero_stretch

_DECADES = 2  # by which a fixed parameter's slider reaches above and below its value


class SliderRange(NamedTuple):
    """The two ends of a slider or an axis, in SI units, and its scale."""

    low: float
    high: float
    scale: str
    has_zero: bool = False  # whether a logarithmic range also has zero, below `low`

    @classmethod
    def of(cls, quantity: Parameter, values: np.ndarray) -> "SliderRange":
        """The range of a swept parameter's values, or a useful one around a fixed value."""
        values, domain = np.unique(values), quantity.domain
        if values.size > 1:
            if axis_scale(values) == "linear":
                return cls(float(values[0]), float(values[-1]), "linear")
            return cls(float(values[values > 0][0]), float(values[-1]), "log", bool(values[0] == 0))
        value = float(values[0])
        if domain.whole:
            return cls(domain.low, max(10 * value, 100), "linear")
        inset = 1e-3 * domain.open
        if domain.high <= 1 and (value == 0 or value >= 0.1):
            return cls(domain.low + inset, max(domain.high - inset, value), "linear")
        if value == 0 and domain.low == 0:
            return cls(0, quantity.typical.high, "linear")
        if value <= 0:
            return cls(2 * value - 10, 10, "linear")
        high = min(value * 10**_DECADES, domain.high - inset)
        return cls(value / 10**_DECADES, high, "log")

    @property
    def start(self) -> float:
        return 0.0 if self.has_zero else self.low

    def including(self, value: float) -> "SliderRange":
        """The range, stretched if need be to hold this value."""
        if self.scale == "log" and value == 0:
            return self._replace(has_zero=True)
        scale = self.scale if value >= 0 else "linear"
        return SliderRange(min(self.low, value), max(self.high, value), scale, self.has_zero)

    def between(self, low: float, high: float) -> "SliderRange":
        """A range with these ends, on the same scale if that can show them."""
        return SliderRange(low, high, self.scale if low > 0 else "linear")

    def spaced(self, points: int, is_for_a_map: bool) -> Any:
        """So many values across the range, as a range or a list that a sweep file takes.

        A map is painted as an image, so its values must be evenly spaced on its axis. That includes
        the linear stretch down to a zero.
        """
        if not self.has_zero:
            return {"start": self.low, "stop": self.high, "num": points, "scale": self.scale}
        if not is_for_a_map:
            return [0.0, *np.geomspace(self.low, self.high, points - 1).tolist()]
        scale = SymmetricalLogTransform(10, **zero_stretch(self.low))
        ends = scale.transform(np.array([0, self.high]))
        return (
            scale.inverted()
            .transform(np.linspace(ends[0], ends[1], points))
            .clip(0, self.high)
            .tolist()
        )
