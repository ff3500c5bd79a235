"""Filled contour maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors, patheffects, ticker
from matplotlib.axes import Axes

from ..store.export import grid_dims
from ..store.selection import problem, variable_name
from . import _style
from ._data import for_drawing, gaussian_fails, is_numeric


def _round_levels(low: float, high: float) -> np.ndarray:
    """Round numbers that cover a range evenly on a logarithmic scale."""
    first, last = np.floor(np.log10(low)), np.ceil(np.log10(high))
    decades = np.log10(high) - np.log10(low)
    steps = [1, 1.5, 2, 3, 5, 7] if decades <= 2 else [1, 2, 5] if decades <= 4.5 else [1]
    stride = int(np.ceil(decades / 14))
    with np.errstate(over="ignore"):
        levels = np.outer(10.0 ** np.arange(first, last + stride, stride), steps).ravel()
    levels = levels[np.isfinite(levels)]
    return levels[max(levels.searchsorted(low, "right") - 1, 0) : levels.searchsorted(high) + 1]


def _levels(values: np.ndarray) -> tuple[np.ndarray, colors.Normalize]:
    finite = values[np.isfinite(values)]
    if _style.spans_decades(finite, 3):
        levels = _round_levels(finite.min(), finite.max())
        return levels, colors.LogNorm(levels[0], levels[-1])
    ends = ticker.MaxNLocator().nonsingular(finite.min(), finite.max())
    levels = np.asarray(ticker.MaxNLocator(9).tick_values(*ends))
    return levels, colors.Normalize(levels[0], levels[-1])


def _draw_flags(ax: Axes, x: Any, y: Any, array: xr.DataArray) -> Any:
    codes = np.asarray(array.attrs["flag_values"])
    norm = colors.BoundaryNorm(np.append(codes, codes[-1] + 1) - 0.5, codes.size)
    palette = colors.ListedColormap(colormaps["tab10"](np.arange(codes.size)))
    return ax.pcolormesh(x, y, array.values.T.astype(int), norm=norm, cmap=palette, rasterized=True)


def _middles(ax: Axes, lines: Any) -> list[np.ndarray]:
    """The middle of each level's longest line, unless it is short or too near another's.

    Left to itself, matplotlib puts the labels of straight lines on the frame.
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


def _draw_contours(ax: Axes, x: Any, y: Any, array: xr.DataArray, scale: tuple[Any, Any]) -> Any:
    levels, norm = scale
    z = np.ma.masked_invalid(array.values.T.astype(float))
    filled = ax.contourf(x, y, z, levels, norm=norm, cmap="viridis")
    if z.count() and (inside := levels[(levels > z.min()) & (levels < z.max())]).size:
        lines = ax.contour(x, y, z, inside, colors="white", linewidths=0.6, linestyles="solid")
        if places := _middles(ax, lines):
            for text in ax.clabel(lines, fmt=_style.number, fontsize=8, zorder=5, manual=places):
                text.set_path_effects([patheffects.withStroke(linewidth=1.5, foreground="0.2")])
    return filled


def draw_maps(panels: Sequence[xr.Dataset], var: str, axs: Sequence[Axes]) -> bool:
    """Maps with one colour scale. Returns whether any of them is hatched."""
    panels = [for_drawing(panel, 2, 2) for panel in panels]
    values = np.array([panel[var].values for panel in panels], float)
    if not np.isfinite(values).any():
        raise problem(panels[0], f"{var} is inf or NaN all over this slice. Plot --var status.")
    is_flag, scale, hatched = "flag_values" in panels[0][var].attrs, _levels(values), False
    for panel, ax in zip(panels, axs, strict=True):
        x, y = (panel[dim] for dim in grid_dims(panel))
        if not (is_numeric(panel, x.name) and is_numeric(panel, y.name)):
            raise problem(panel, "a map needs two axes of numbers. Draw curves instead.")
        ax.set(xscale=_style.axis_scale(x.values), yscale=_style.axis_scale(y.values))
        ax.set(xlabel=_style.label(x), ylabel=_style.label(y), facecolor="0.9")
        ax.set(xlim=x.values[[0, -1]], ylim=y.values[[0, -1]])
        array = panel[var].transpose(x.name, y.name)
        drawn = _draw_flags(ax, x, y, array) if is_flag else _draw_contours(ax, x, y, array, scale)
        if not is_flag and (fails := gaussian_fails(panel, [var])) is not None:
            z = fails.transpose(x.name, y.name).values.T.astype(float)
            region = ax.contourf(
                x, y, z, [0.5, 1.5], colors="none", hatches=[_style.HATCH["hatch"]]
            )
            region.set(edgecolor="0.85", linewidth=0, hatch_linewidth=0.8)
            hatched = True
    bar = axs[0].figure.colorbar(drawn, ax=list(axs), label=_style.label(array))
    if is_flag:
        bar.set_ticks(
            array.attrs["flag_values"], labels=_style.literal(array.attrs["flag_meanings"]).split()
        )
    else:
        digits = {_style.number(level) for level in scale[0]}
        if len(digits) == len(scale[0]):
            bar.set_ticks(scale[0].tolist(), labels=[_style.number(level) for level in scale[0]])
    bar.minorticks_off()
    return hatched


def contour_map(result: xr.Dataset, var: str = "advantage", *, ax: Axes | None = None) -> Axes:
    """A filled, labelled contour map of a result with two dimensions.

    The colours are logarithmic where the values span a factor of three. Where the Gaussian
    approximation fails is hatched, and inf and NaN are grey.

    Examples:
        >>> import numpy as np, qisweep
        >>> axis = np.geomspace(1e-3, 1, 30)
        >>> ds = qisweep.evaluate(n_signal=axis, n_background=axis, xi=0.02)
        >>> qisweep.plot.contour_map(ds).get_xscale()
        'log'
    """
    ax = _style.axes(ax)
    if draw_maps([result], variable_name(result, var), [ax]):
        ax.legend(handles=[_style.hatch_key()], loc="lower right", fontsize="small")
    return ax
