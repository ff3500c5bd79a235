"""Lays a grid out as maps or curves, with a panel for each value of a third dimension."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import InputError
from .._hints import listed
from ..quantities import DEFAULT_OUTPUTS
from ..store.export import grid_dims
from ..store.record import Record
from . import _captions
from ._curves import MOST_CURVES, case_names, curves, with_partner
from ._data import dimension, few_of, is_numeric
from ._figure import JournalFigure, fit_size
from ._maps import draw_maps
from ._scales import Levels

_PANELS_OF_MANY = 6  # if there is no room for all
_MOST_READ = 100_000  # points, to see whether a variable has anything to draw


@dataclass(frozen=True)
class GridOptions:
    """The options of `auto` that say how to draw a grid. None leaves the choice to us."""

    x: str | None = None
    y: str | None = None
    hue: str | None = None
    col: str | None = None
    xscale: str | None = None
    yscale: str | None = None
    scale: str | None = None
    levels: Levels = None


class _Roles(NamedTuple):
    """What each dimension of a grid becomes in the figure."""

    inside: list[Hashable]  # those within a panel, with the horizontal one first
    is_map: bool
    panels: Hashable | None  # the one with a panel for each value
    fixed: list[Hashable]  # those that are fixed at their middle


def _columns(figure: Figure, panels: int) -> int:
    if isinstance(figure, JournalFigure) and figure.is_stacked:
        return 1
    return panels if panels <= 3 else 2 if panels == 4 else 3 if panels <= 9 else 4


def panels(figure: Figure, count: int, **sharing: Any) -> list[Axes]:
    """Size the figure for so many panels, and return their axes, lettered and in rows."""
    columns = _columns(figure, count)
    rows = math.ceil(count / columns)
    fit_size(figure, *(6.4, 4.9) if count == 1 else (3.7 * columns + 1, 3.3 * rows + 1.1))
    axs = figure.subplots(rows, columns, squeeze=False, **sharing).ravel().tolist()
    for spare in range(count, len(axs)):
        axs[spare].remove()
        axs[spare - columns].tick_params(labelbottom=True)
    _captions.add_letters(axs[:count])
    return axs[:count]


def _default_variable(result: xr.Dataset, is_map: bool) -> str:
    """The variable to draw if the user names none.

    It is the first output that the sweep asked for, of those with a finite value. Of the default
    outputs, a map shows the advantage, and curves show QI with CI. An optimisation shows its
    objective if it has several free parameters or a swept limit.
    """
    widest = [str(name) for name, v in result.items() if v.ndim == len(grid_dims(result))]
    names = [name for name in widest if result[name].dtype.kind == "f"]
    record = Record.of(result)
    asked = record.outputs or DEFAULT_OUTPUTS
    if asked == DEFAULT_OUTPUTS and record.kind != "optimise":
        pairs = [name for name in names if len(with_partner(result, name)) == 2]
        names = (["advantage"] * ("advantage" in names) if is_map else pairs) + names
    elif record.kind == "sweep":
        names = [name for name in asked if name in names] + names
    elif record.optimisation and (len(record.free) > 1 or record.swept_limits):
        names = [name for name in names if name == record.optimisation.objective] + names
    is_small = result[widest[0]].size <= _MOST_READ
    usable = (name for name in names if not is_small or np.isfinite(result[name]).any())
    return next(usable, (names or widest)[0])


def _roles(result: xr.Dataset, dims: list[Hashable], options: GridOptions) -> _Roles:
    """Give each dimension its role. The user's options come first.

    Of the other dimensions, the longest numeric ones go inside a panel.
    """
    asked = {
        key: dimension(result, key, getattr(options, key), dims) for key in ("x", "y", "hue", "col")
    }
    named = [dim for dim in asked.values() if dim is not None]
    if twice := [dim for dim in named if named.count(dim) > 1]:
        keys = listed([key for key, dim in asked.items() if dim == twice[0]])
        raise InputError(f"{keys} name {twice[0]}, but each takes its own dimension. Change one.")
    if asked["y"] and asked["hue"]:
        raise InputError("y makes a map, but hue makes curves. Give only one of them.")
    free = [dim for dim in dims if dim not in named]
    # A swept limit comes before any axis that is short enough to be a family of curves.
    limits = Record.of(result).swept_limits
    rank = {dim: max(result.sizes[dim], MOST_CURVES * (dim in limits)) for dim in free}
    free.sort(
        key=lambda d: (
            not is_numeric(result, d),
            -rank[d],
            d not in limits,
            -result.sizes[d],
            d != "case",
        )
    )
    if not (asked["x"] or free):
        keys = listed([key for key, dim in asked.items() if dim is not None], "or")
        raise InputError(
            f"no dimension is left for the horizontal axis, since the result varies only along "
            f"{listed(list(map(str, dims)))}. Leave out {keys}."
        )
    first = asked["x"] or free.pop(0)
    second = asked["y"] or asked["hue"] or (free.pop(0) if free else None)
    inside = [first] if second is None else [first, second]
    lengths = sorted(result.sizes[dim] for dim in inside if is_numeric(result, dim))
    # Two numeric dimensions make a map if both are too long for a family of curves, or if they
    # have over four values each and are of like lengths.
    is_map = len(lengths) == 2 and (lengths[0] > MOST_CURVES or 2 * lengths[0] > lengths[1] > 4)
    is_map |= len(lengths) == 2 and (options.levels is not None or options.scale is not None)
    is_map = bool(asked["y"]) or (is_map and not asked["hue"])
    if is_map and not (asked["x"] or asked["y"]):
        inside.sort(key=dims.index)
    return _Roles(inside, is_map, asked["col"] or (free.pop(0) if free else None), free)


def draw_grid(
    figure: Figure, result: xr.Dataset, var: str | None, options: GridOptions
) -> xr.Dataset:
    """Draw the panels. Return the result with any further dimensions fixed, as it was drawn."""
    roles = _roles(result, list(result[var].dims) if var else grid_dims(result), options)
    var = var or _default_variable(result, roles.is_map)
    shown = result = result.isel({dim: result.sizes[dim] // 2 for dim in roles.fixed})
    parts, titles = [result], [""]
    if (dim := roles.panels) is not None:
        result = result.isel({dim: few_of(result, dim, _PANELS_OF_MANY)})
        parts = [result.isel({dim: i}) for i in range(result.sizes[dim])]
        titles = case_names(result, dim)
    axs = panels(figure, len(parts), sharex=True, sharey=roles.is_map)
    x, scales = str(roles.inside[0]), {"xscale": options.xscale, "yscale": options.yscale}
    if roles.is_map:
        draw_maps(parts, var, axs, x=x, levels=options.levels, scale=options.scale, **scales)
    elif options.levels is not None or options.scale is not None:
        raise InputError(
            "levels and scale are for a map's colours, but this figure has curves. Leave them out. "
            "yscale sets the scale of the curves."
        )
    else:
        for part, ax in zip(parts, axs, strict=True):
            curves(part, var, ax=ax, x=x, **scales)
    for ax, title in zip(axs, titles, strict=True):
        ax.set_title(title, fontsize="medium")
        if roles.is_map and len(axs) % _columns(figure, len(axs)) == 0:  # the last row is full
            ax.label_outer()
    return shown
