"""Chooses the scales of axes, and the levels and colours of maps."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from .._errors import InputError, quoted
from ._axis_labels import label_log_axis

SCALES = ("linear", "log")
Levels = int | Sequence[float] | None
_FLAT = 1e-3  # the relative difference within which values belong to one plateau
_ROUNDING = 1e-9  # the relative difference that is put down to rounding
_MOST_IN_A_BAND = 0.2  # of a map's area
_MOST_LEVELS = 18
FARTHEST = 1e200  # the largest value shown: matplotlib's margins and ticks overflow not far beyond


def spans_decades(values: np.ndarray, ratio: float) -> bool:
    """Whether the largest value is over `ratio` times the least positive one.

    None may be negative. Zeros are allowed, since `set_scale` can end a logarithmic axis in one.
    """
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    return bool(positive.size and finite.min() >= 0 and positive.max() / ratio > positive.min())


def axis_scale(values: np.ndarray) -> str:
    """The scale "log" if that spaces these sorted values more evenly, and otherwise "linear"."""
    positive = values[values > 0]
    if positive.size < 2 or values[0] < 0:
        return "linear"
    if positive.size == 2:
        return "log" if positive[1] > 20 * positive[0] else "linear"
    linear, log = (np.diff(x).max() / np.ptp(x) for x in (positive, np.log(positive)))
    return "log" if log < linear and positive[-1] > 3 * positive[0] else "linear"


def is_power_law(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether log y is much straighter against log x than against x."""
    kept = np.isfinite(y) & (y > 0)
    if kept.sum() < 3 or x[0] <= 0 or x[-1] < 3 * x[0]:
        return False
    fits = (np.polynomial.Polynomial.fit(u[kept], np.log(y[kept]), 1) for u in (np.log(x), x))
    log, linear = (
        np.abs(fit(u[kept]) - np.log(y[kept])).max()
        for fit, u in zip(fits, (np.log(x), x), strict=True)
    )
    return bool(log < linear / 3)


def require_scale(key: str, scale: str | None, values: np.ndarray) -> None:
    """Refuse an unknown scale, or a logarithmic one that cannot show these values."""
    if scale not in (None, *SCALES):
        raise InputError(f"{key}: is {quoted(scale)}. Use linear or log.")
    finite = values[np.isfinite(values)]
    if scale == "log" and ((finite < 0).any() or not (finite > 0).any()):
        raise InputError(
            f"{key}: a log scale cannot show values that are negative or all zero. Use linear."
        )


def zero_stretch(least: float) -> dict[str, float]:
    """The options of a "symlog" scale that is linear only below the decade of `least`."""
    return {"linthresh": 10 ** np.floor(np.log10(least)), "linscale": 0.5}


def set_scale(ax: Axes, which: str, scale: str, values: np.ndarray) -> None:
    """Set the scale of the "x" or the "y" axis, on which these values will be drawn.

    A logarithmic axis with a zero on it gets a short linear stretch down to that zero.
    """
    setter, positive = getattr(ax, f"set_{which}scale"), values[np.isfinite(values) & (values > 0)]
    if scale != "log":
        setter(scale)
        return
    shown, has_zero = np.clip(positive, 1 / FARTHEST, FARTHEST), (values == 0).any()
    if has_zero:
        setter("symlog", **zero_stretch(shown.min()))
    else:
        setter("log")
        label_log_axis(getattr(ax, f"{which}axis"))
    if (shown != positive).any() and np.ptp(shown):
        margin = 10 ** (0.05 * np.ptp(np.log10(shown)))
        ax.set(**{f"{which}lim": (0 if has_zero else shown.min() / margin, shown.max() * margin)})


def add_headroom(ax: Axes, share: float) -> None:
    """Raise the top of the vertical axis, so that this share of the panel's height is new."""
    to_data = (ax.transScale + ax.transLimits).inverted()
    ax.set_ylim(top=to_data.transform((0.5, 1 / (1 - share)))[1])


def cell_edges(axis: Axis, values: np.ndarray) -> np.ndarray:
    """The two ends of these sorted values, and the points half-way between them on the page."""
    scale = axis.get_transform()
    shown = scale.transform(values.astype(float))
    middles = scale.inverted().transform((shown[1:] + shown[:-1]) / 2)
    return np.concatenate([values[:1], middles, values[-1:]])


def _round_levels(low: float, high: float) -> np.ndarray:
    """Round numbers that cover a range evenly on a logarithmic scale."""
    first, last = np.floor(np.log10(low)), np.ceil(np.log10(high))
    decades = np.log10(high) - np.log10(low)
    steps = [1, 1.5, 2, 3, 5, 7] if decades <= 2 else [1, 2, 5] if decades <= 4.5 else [1]
    stride = int(np.ceil(decades / 14)) or 1
    with np.errstate(over="ignore"):
        levels = np.outer(10.0 ** np.arange(first, last + stride, stride), steps).ravel()
    levels = levels[np.isfinite(levels)]
    return levels[max(levels.searchsorted(low, "right") - 1, 0) : levels.searchsorted(high) + 1]


def _refined(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Add levels until no band covers over a fifth of the map, where the values allow that.

    Each new level splits the fullest band, at the roundest number near the median of its values.
    """
    while levels.size < _MOST_LEVELS:
        counts, _ = np.histogram(values, levels)
        low, high = levels[counts.argmax() : counts.argmax() + 2]
        if counts.max() <= _MOST_IN_A_BAND * values.size:
            break
        inside = values[(values >= low) & (values <= high)]
        lower, middle, upper = np.quantile(inside, [0.25, 0.5, 0.75])
        rounded = (float(f"{middle:.{digits}g}") for digits in (1, 2, 3))
        level = next((x for x in rounded if lower <= x <= upper and low < x < high), None)
        if level is None:  # the values there are all but equal
            break
        levels = np.sort(np.append(levels, level))
    return levels


def is_flat(values: np.ndarray) -> bool:
    """Whether its finite values differ only by rounding."""
    finite = np.clip(values[np.isfinite(values)], -FARTHEST, FARTHEST)
    return bool(np.ptp(finite) <= _ROUNDING * np.abs(finite).max())


def plateau(values: np.ndarray) -> float | None:
    """The least value of a map, if over a tenth of it has just that value, and else None.

    The advantage has such a plateau at 1, wherever QI does no better than CI.
    """
    finite = values[np.isfinite(values)]
    share = (finite <= finite.min() * (1 + _FLAT)).mean()
    return (
        float(finite.min())
        if finite.min() > 0 and 0.1 < share < 0.99 and finite.size > 100
        else None
    )


def _given_levels(levels: Any, is_log: bool) -> np.ndarray:
    try:
        found = np.unique(np.asarray(levels, float))
    except (TypeError, ValueError):
        found = np.zeros(0)
    if found.size < 2 or not np.isfinite(found).all() or (is_log and found[0] <= 0):
        raise InputError(
            f"levels: is {quoted(levels)}. Give a count from 2 to 100, or two or more values, "
            "which are positive on a log scale."
        )
    return found


def _chosen_levels(values: np.ndarray, levels: Levels, scale: str | None) -> np.ndarray:
    """The rising contour levels of a map. The arguments are those of `contour_map`."""
    is_count = isinstance(levels, numbers.Integral) and 2 <= int(levels) <= 100
    if levels is not None and not is_count:
        return _given_levels(levels, scale == "log")
    finite = np.clip(values[np.isfinite(values)], -FARTHEST, FARTHEST)
    if levels is None and is_flat(finite):
        return finite[0] + np.array([-0.01, 0.01]) * (abs(finite[0]) or 1)
    floor = plateau(values) if levels is None else None
    if floor:  # it lies below the first level, so that the levels are spent on the rest
        finite = np.append(finite[finite > floor * (1 + _FLAT)], floor * (1 + _FLAT))

    is_wide = spans_decades(finite, 3) and (finite == 0).mean() < 0.5
    if is_log := scale == "log" or (scale is None and is_wide):
        low = max(finite[finite > 0].min(), 1 / FARTHEST)
        high = max(finite.max(), 1.001 * low)
    else:
        low, high = ticker.MaxNLocator().nonsingular(finite.min(), finite.max())
    if isinstance(levels, numbers.Integral):
        return (np.geomspace if is_log else np.linspace)(low, high, int(levels) + 1)
    rounded = _round_levels(low, high) if is_log else ticker.MaxNLocator(9).tick_values(low, high)
    edges = _refined(np.asarray(rounded), finite[:: finite.size // 20_000 + 1])
    return np.append(low, edges[edges > low]) if floor else edges


class Colouring(NamedTuple):
    """A map's bands. Each is an equal step in colour, so that narrow ones can be told apart."""

    levels: np.ndarray
    colours: list[Any]  # of each band, and of the values beyond either end if there are any
    extend: Any  # the ends beyond which there are values, as matplotlib names them

    @classmethod
    def of(cls, values: np.ndarray, levels: Levels = None, scale: str | None = None) -> "Colouring":
        require_scale("scale", scale, values)
        edges, finite = _chosen_levels(values, levels, scale), values[np.isfinite(values)]
        has_under, has_over = bool(finite.min() < edges[0]), bool(finite.max() > edges[-1])
        under, *bands, over = map(tuple, colormaps["viridis"](np.linspace(0, 1, edges.size + 1)))
        ends = {(False, False): "neither", (True, False): "min", (False, True): "max"}
        colours = [under] * has_under + bands + [over] * has_over
        return cls(edges, colours, ends.get((has_under, has_over), "both"))

    @property
    def digits(self) -> int:
        """The significant digits, at least three, that it takes to tell the levels apart."""
        count = self.levels.size
        return next(n for n in range(3, 18) if len({f"{x:.{n}g}" for x in self.levels}) == count)
