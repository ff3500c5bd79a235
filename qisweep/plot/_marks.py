"""What is marked on curves: points with no value, intervals, the time budget and the range."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..spec.given_units import given_unit
from ..spec.uncertainty import ENDS
from ..store.computed import is_as_computed
from . import _style
from ._scales import FARTHEST, add_headroom
from .reasons import reasons
from .times import range_of

_MARKS_ACROSS = 40
_MOST_RANGES_WRITTEN = 4
_ROW = 0.028  # the height of a row of marks, as a share of the panel's


def gap_label(word: str, result: xr.Dataset, where: xr.DataArray) -> str:
    """The legend's text for the points `where`: `word`, and the reasons that their status gives."""
    why = reasons(result["status"].where(where, 0).values) if "status" in result else ""
    return f"{word}: {why}" if why else word


class Gaps:
    """Marks each curve's inf and NaN points in a row of its own, along the top of the plot."""

    def __init__(self, ax: Axes, x: np.ndarray) -> None:
        self._ax, self._x, self._rows = ax, x, 0
        self._keys: dict[str, Line2D] = {}

    def mark(self, curve: xr.Dataset, name: str, colour: Any) -> None:
        """Mark the points at which this curve has no finite value, in the next free row."""
        y, before = curve[name].astype(float), len(self._ax.collections)
        kinds = {
            "Infinite": (y == np.inf, "^"),
            "Minus infinity": (y == -np.inf, "v"),
            "No value": (y.isnull(), "s"),
        }
        for word, (where, marker) in kinds.items():
            if not where.any():
                continue
            x = self._x[where.values]
            x = x[:: max(self._x.size // _MARKS_ACROSS, 1)]
            height = np.full(x.shape, 1 - _ROW * (self._rows + 0.7))
            style: dict[str, Any] = {"marker": marker, "color": colour, "s": 14, "zorder": 4}
            self._ax.scatter(x, height, transform=self._ax.get_xaxis_transform(), **style)
            self._ax.update_datalim(np.column_stack([x, x]), updatey=False)
            label = gap_label(word, curve, where)
            self._keys[label] = Line2D(
                [], [], color="0.4", marker=marker, markersize=4, linestyle="", label=label
            )
        self._rows += len(self._ax.collections) > before

    def finish(self) -> list[Line2D]:
        """Make room for the marks above the curves, and return their entries for the legend."""
        if self._rows:
            self._ax.autoscale_view()
            add_headroom(self._ax, min(_ROW * (self._rows + 0.5), 0.6))
        return list(self._keys.values())


def _has_band(result: xr.Dataset, name: str) -> bool:
    """Whether the result has the percentiles of this output that an [uncertainty] table gives."""
    ends = (result.get(f"{name}_{end}") for end in ENDS)
    return all(end is not None and ", percentile" in end.attrs.get("long_name", "") for end in ends)


def draw_band(
    ax: Axes, x: np.ndarray, curve: xr.Dataset, name: str, colour: Any, is_joined: bool
) -> None:
    """Draw an output's 68% interval, as a band along a curve or a bar at each marker."""
    if not _has_band(curve, name):
        return
    low, high = (curve[f"{name}_{end}"].values.astype(float) for end in ENDS)
    for ends in (low, high):
        ax.update_datalim(np.column_stack([x, np.minimum(ends, FARTHEST)])[np.isfinite(ends)])
    # Draw an infinite end far above the finite ones, and keep it from stretching the axis.
    far = 1e3 * min(np.abs(ax.dataLim.intervaly).max(), 1e300)
    low, high = np.where(np.isinf(low), np.nan, low), np.minimum(high, far)
    limits = ax.dataLim.frozen()
    if is_joined:
        ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    else:
        ax.vlines(x, low, high, color=colour, alpha=0.4, linewidth=4)
    ax.dataLim.set(limits)
    ax.autoscale_view()


def band_keys(result: xr.Dataset, name: str) -> list[Patch]:
    """The legend's entry for an output's interval, if it has one."""
    if not _has_band(result, name):
        return []
    return [Patch(color="0.4", alpha=0.25, linewidth=0, label="68% interval")]


def mark_budget(
    result: xr.Dataset, names: list[str], along: xr.DataArray, ax: Axes
) -> list[Line2D]:
    """Draw the time budget on a plot of times. Return the legend's entries.

    Against distance, also mark each lidar's range, which is where its curve crosses the budget.
    """
    budget = result.coords.get("time_budget")
    are_times = all(n.startswith("time_") and is_as_computed(result[n]) for n in names)
    if budget is None or budget.dims or not are_times:
        return []
    style: dict[str, Any] = {"color": "0.25", "linewidth": 0.9, "linestyle": ":"}
    limits = ax.get_xlim()
    ax.hlines(float(budget), *limits, **style)
    ax.set_xlim(limits)
    keys = [Line2D([], [], label=f"Time budget, {_style.value_text(budget)}", **style)]
    ranges: dict[float, str] = {}
    for name in names if along.name == "distance" else ():
        if (reach := range_of(name)) in result:
            distances = _style.converted(result[reach], given_unit(along.attrs))
            inside = (x for x in np.unique(distances) if limits[0] <= x <= limits[1])
            ranges |= {x: f"{_style.number(x)} {_style.unit(distances)}" for x in inside}
    if ranges:
        diamond: dict[str, Any] = {"color": "0.15", "marker": "D"}
        ax.scatter(list(ranges), [float(budget)] * len(ranges), s=22, zorder=5, **diamond)
        # Beside their marks the values would lie on the curves, so the legend has them.
        values = ", ".join(ranges[x] for x in sorted(ranges))
        label = "Greatest range" + f":\n{values}" * (len(ranges) <= _MOST_RANGES_WRITTEN)
        keys.append(Line2D([], [], markersize=4, linestyle="", label=label, **diamond))
    return keys
