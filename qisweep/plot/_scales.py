"""Chooses the scales of axes, and the levels and colours of maps."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes

from .._errors import InputError, quoted
from ._fitting import label_log_axis

SCALES = ("linear", "log")
Levels = int | Sequence[float] | None
_FLAT = 1e-3  # relative
_ROUNDING = 1e-9
_MOST_IN_A_BAND = 0.2  # of a map's area
_MOST_LEVELS = 18
FARTHEST = 1e200  # that is shown, since matplotlib's margins and ticks overflow not far beyond


def spans_decades(values: np.ndarray, ratio: float) -> bool:
    """Zeros are allowed, since a logarithmic scale can end in one."""
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    return bool(positive.size and finite.min() >= 0 and positive.max() / ratio > positive.min())


def axis_scale(values: np.ndarray) -> str:
    """Logarithmic if that spaces these sorted values more evenly."""
    positive = values[values > 0]
    if positive.size < 2 or values[0] < 0:
        return "linear"
    if positive.size == 2:
        return "log" if positive[1] > 20 * positive[0] else "linear"
    linear, log = (np.diff(x).max() / np.ptp(x) for x in (positive, np.log(positive)))
    return "log" if log < linear and positive[-1] > 3 * positive[0] else "linear"


def is_power_law(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether log y is nearly straight against log x, and not against x."""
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
    if scale not in (None, *SCALES):
        raise InputError(f"{key}: is {quoted(scale)}. Use linear or log.")
    finite = values[np.isfinite(values)]
    if scale == "log" and ((finite < 0).any() or not (finite > 0).any()):
        raise InputError(f"{key}: log needs positive values, and these are not. Use linear.")


def zero_stretch(least: float) -> dict[str, float]:
    return {"linthresh": 10 ** np.floor(np.log10(least)), "linscale": 0.5}


def set_scale(ax: Axes, which: str, scale: str, values: np.ndarray) -> None:
    """A logarithmic axis with a zero on it gets a short linear stretch down to that."""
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
    """Splits the fullest band at a round number near its median, until none is most of the map."""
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
    """The least value, if a good part of the map has just that, as where QI equals CI."""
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


class Colouring(NamedTuple):
    levels: np.ndarray
    norm: colors.Normalize
    palette: colors.Colormap
    extend: Any  # the ends beyond which there are values, as matplotlib names them

    @classmethod
    def of(cls, values: np.ndarray, levels: Levels = None, scale: str | None = None) -> "Colouring":
        """Each band gets an equal step in colour, so that narrow ones can be told apart."""
        require_scale("scale", scale, values)
        every = values[np.isfinite(values)]
        finite = np.clip(every, -FARTHEST, FARTHEST)
        if levels is None and is_flat(finite):
            levels = finite[0] + np.array([-0.01, 0.01]) * (abs(finite[0]) or 1)
        floor = plateau(values) if levels is None else None
        if floor:  # it gets the colour below the first level, so that the rest is spread out
            finite = np.append(finite[finite > floor * (1 + _FLAT)], floor * (1 + _FLAT))
        is_log = scale == "log" or (scale is None and spans_decades(finite, 3))
        is_log &= scale is not None or (finite == 0).mean() < 0.5
        low, high = (finite[finite > 0] if is_log else finite).min(), finite.max()
        low, high = (
            ticker.MaxNLocator().nonsingular(low, high)
            if low == high and not is_log
            else (low, high)
        )
        low = max(low, 1 / FARTHEST) if is_log else low
        high = max(high, 1.001 * low) if is_log else high
        if levels is None:
            plain = (
                _round_levels(low, high) if is_log else ticker.MaxNLocator(9).tick_values(low, high)
            )
            edges = _refined(np.asarray(plain), finite[:: finite.size // 20_000 + 1])
            if floor:
                edges = np.append(low, edges[edges > low])
        elif isinstance(levels, numbers.Integral) and 2 <= int(levels) <= 100:
            edges = (np.geomspace if is_log else np.linspace)(low, high, int(levels) + 1)
        else:
            edges = _given_levels(levels, scale == "log")
            is_log &= edges[0] > 0
        norm = (colors.LogNorm if is_log else colors.Normalize)(edges[0], edges[-1])
        shades = colormaps["viridis"](np.linspace(0, 1, edges.size + 1))
        band = np.searchsorted(np.asarray(norm(edges))[1:-1], (np.arange(4096) + 0.5) / 4096)
        palette = colors.ListedColormap(shades[1 + band]).with_extremes(
            under=shades[0], over=shades[-1]
        )
        beyond = bool(every.min() < edges[0]), bool(every.max() > edges[-1])
        ends = {(False, False): "neither", (True, False): "min", (False, True): "max"}
        return cls(edges, norm, palette, ends.get(beyond, "both"))
