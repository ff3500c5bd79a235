"""Filled contour maps."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._errors import warn
from ..store.export import grid_dims
from ..store.selection import problem, variable_name
from . import _captions, _style
from ._axis_labels import fit_labels
from ._data import approximation_fails, dimension, for_drawing, is_numeric, require_finite
from ._derived import as_dataset
from ._marks import gap_label
from ._scales import (
    FARTHEST,
    Colouring,
    Levels,
    axis_scale,
    cell_edges,
    plateau,
    require_scale,
    set_scale,
)

_MOST_TICKS = 20  # on a colour bar
# What has no contours: its word in the legend, the test for it, and its colour.
GAPS = {"Infinite": (np.isinf, "#F4C7E0"), "No value": (np.isnan, "0.85")}


def _draw_flags(ax: Axes, x: Any, y: Any, array: xr.DataArray) -> Any:
    """Colour each cell of the grid by its code, for a variable such as `status`."""
    codes = np.array(list(_style.flag_meanings(array)))
    norm = colors.BoundaryNorm(np.append(codes, codes[-1] + 1) - 0.5, codes.size)
    many = colormaps["tab20"](np.arange(codes.size) * 2 % 20 + np.arange(codes.size) // 10 % 2)
    palette = colors.ListedColormap(["0.8", _style.PRESENT] if codes.size == 2 else many)
    edges = cell_edges(ax.xaxis, x.values), cell_edges(ax.yaxis, y.values)
    z = array.values.T.astype(int)
    return ax.pcolormesh(*edges, z, norm=norm, cmap=palette, rasterized=True)


def _middles(ax: Axes, lines: Any) -> list[np.ndarray]:
    """Where to label the contours: the middle of each level's longest line.

    A line that is short, or whose middle is too near another's, gets no label. Left to itself,
    matplotlib puts the labels of straight lines on the frame.
    """
    to_page, middles = ax.transScale + ax.transLimits, list[np.ndarray]()
    for segments in lines.allsegs:
        on_page = [to_page.transform(segment) for segment in segments if len(segment) > 1]
        lengths = [np.hypot(*np.diff(points, axis=0).T).cumsum() for points in on_page]
        if lengths and (run := max(lengths, key=lambda run: run[-1]))[-1] > 0.15:
            points = next(p for p, each in zip(on_page, lengths, strict=True) if each is run)
            middle = np.array([np.interp(run[-1] / 2, np.append(0, run), a) for a in points.T])
            if all(np.hypot(*(middle - other)) > 0.05 for other in middles):
                middles.append(middle)
    return [to_page.inverted().transform(middle) for middle in middles]


def _draw_contours(ax: Axes, x: Any, y: Any, array: xr.DataArray, colouring: Colouring) -> Any:
    """Fill the bands, and draw and label the lines between them. Return the filled bands."""
    levels = colouring.levels
    z = np.ma.masked_invalid(array.values.T.astype(float))
    z = np.ma.clip(z, -10 * FARTHEST, 10 * FARTHEST)
    filled = ax.contourf(x, y, z, levels, colors=colouring.colours, extend=colouring.extend)
    if not z.count():
        return filled
    if (inside := levels[(levels > z.min()) & (levels < z.max())]).size:
        lines = ax.contour(x, y, z, inside, colors="white", linewidths=0.6, linestyles="solid")
        if places := _middles(ax, lines):
            style: dict[str, Any] = {"fontsize": 8, "colors": "0.1", "zorder": 5, "inline": False}
            label = partial(_style.number, precision=colouring.digits)
            for text in ax.clabel(lines, fmt=label, manual=places, **style):
                text.set_bbox({"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0})
    if (floor := plateau(array.values)) and floor < levels[0]:
        _label_plateau(ax, x, y, array.values, levels[0])
    return filled


def _label_plateau(ax: Axes, x: Any, y: Any, values: np.ndarray, first_level: float) -> None:
    """Write the value of the flat region below the first level, if its middle lies within it."""
    is_below = values < first_level
    i, j = (int(np.median(each)) for each in np.nonzero(is_below))
    if is_below[i, j]:
        text = f"{_style.number(np.median(values[is_below]))} throughout"
        ax.text(x[i], y[j], text, color="white", ha="center", fontsize=8)


def _draw_gaps(ax: Axes, x: Any, y: Any, panel: xr.Dataset, array: xr.DataArray) -> list[Patch]:
    """Fill the regions that are inf or NaN, up to the contours. Return the legend's entries."""
    keys = []
    for word, (test, colour) in GAPS.items():
        if (where := array.copy(data=test(array.values.astype(float)))).any():
            z = where.values.T.astype(float)
            ax.contourf(x, y, z, [1e-9, 2], colors=[colour], zorder=0.5)
            keys.append(Patch(color=colour, label=gap_label(word, panel, where)))
    return keys


def _draw_axes(
    panel: xr.Dataset, first: str | None, scales: dict[str, str | None], ax: Axes
) -> list[xr.DataArray]:
    """Set up both axes, with `first` horizontal. Return their values in the user's units."""
    wanted = dimension(panel, "x", first)
    dims = sorted(grid_dims(panel), key=lambda dim: dim != wanted)
    if lists := [dim for dim in dims if not is_numeric(panel, dim)]:
        raise problem(
            panel,
            f"a map needs two axes of numbers, and {lists[0]} is not one. Draw curves instead.",
        )
    axes = [_style.as_given(panel[dim]) for dim in dims]
    for (which, scale), axis in zip(scales.items(), axes, strict=True):
        require_scale(f"{which}scale", scale, axis.values)
        set_scale(ax, which, scale or axis_scale(axis.values), axis.values)
        ax.set(**{f"{which}label": _style.label(axis), f"{which}lim": axis.values[[0, -1]]})
    return axes


def _draw_bar(drawn: Any, array: xr.DataArray, colouring: Colouring, axs: Sequence[Axes]) -> None:
    """Add the colour bar that the panels share. Each band has an equal length of it."""
    bar = axs[0].figure.colorbar(drawn, ax=list(axs), label=_style.label(array))
    if meanings := _style.flag_meanings(array):
        bar.set_ticks(list(meanings), labels=list(meanings.values()))
    else:
        ticks = colouring.levels[:: math.ceil(colouring.levels.size / _MOST_TICKS)].tolist()
        bar.set_ticks(ticks, labels=[_style.number(tick, colouring.digits) for tick in ticks])
    bar.minorticks_off()
    for ax in (*axs, bar.ax):
        fit_labels(ax)


def draw_maps(
    panels: Sequence[xr.Dataset],
    var: str,
    axs: Sequence[Axes],
    *,
    x: str | None,
    xscale: str | None,
    yscale: str | None,
    scale: str | None,
    levels: Levels,
) -> None:
    """Draw a map of `var` for each panel, on one colour scale. See `contour_map` for options."""
    panels = [for_drawing(panel, 2, 2, var) for panel in panels]
    values = np.array([panel[var].values for panel in panels], float)
    require_finite(panels[0], var, values)
    colouring = Colouring.of(values, levels, scale)
    if scale and np.iterable(levels):
        warn("scale has no effect, since levels lists the contour levels. Leave one of them out.")
    for panel, ax in zip(panels, axs, strict=True):
        _captions.axes(ax, panel, [var])
        across, up = _draw_axes(panel, x, {"x": xscale, "y": yscale}, ax)
        array = panel[var].transpose(across.name, up.name)
        if _style.flag_meanings(array):
            drawn = _draw_flags(ax, across, up, array)
            continue
        drawn = _draw_contours(ax, across, up, array, colouring)
        keys = _draw_gaps(ax, across, up, panel, array)
        if (fails := approximation_fails(panel, [var])) is not None:
            z = fails.transpose(*array.dims).values.T.astype(float)
            region = ax.contourf(
                across, up, z, [0.5, 1.5], colors="none", hatches=[_style.DOTS["hatch"]]
            )
            region.set(edgecolor=_style.DOTS["edgecolor"], linewidth=0.8, hatch_linewidth=0.3)
            keys.append(_style.hatch_key(_style.DOTS))
        if keys:
            ax.legend(handles=keys, loc="upper right", fontsize="x-small").set_zorder(6)
    _draw_bar(drawn, array, colouring, axs)


def contour_map(
    result: xr.Dataset | xr.DataArray,
    var: str = "advantage",
    *,
    ax: Axes | None = None,
    x: str | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    scale: str | None = None,
    levels: Levels = None,
) -> Axes:
    """Draw a filled, labelled contour map of a variable over two dimensions.

    Where an approximation fails is dotted, inf is pink and NaN is grey. Each axis is in the unit
    that its values were given in.

    Args:
        result: A result with two numeric dimensions, or anything made from one with xarray.
        var: The name of the variable. If `result` is a DataArray, that is drawn instead.
        ax: The matplotlib axes to draw on. By default a new figure is made.
        x: The dimension along the horizontal axis. By default it is the first.
        xscale: The scale of the horizontal axis, "linear" or "log". By default it is chosen to suit
            the values.
        yscale: The same for the vertical axis.
        scale: The same for the spacing of the contour levels, unless `levels` lists them. By
            default it is "log" if the values span a factor of three.
        levels: The contour levels, in the unit that the variable is stored in, or the number of
            bands.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import qisweep
        >>> ds = qisweep.evaluate(n_signal=[0.001, 0.01, 0.1], n_background=0.05, distance=[3, 6])
        >>> qisweep.plot.contour_map(ds, "advantage", levels=[10, 30, 100]).get_xscale()
        'log'
    """
    data = as_dataset(result)
    var = str(next(iter(data))) if isinstance(result, xr.DataArray) else variable_name(data, var)
    ax = _captions.axes(ax, data, [var])
    draw_maps([data], var, [ax], x=x, xscale=xscale, yscale=yscale, scale=scale, levels=levels)
    return ax
