"""Picks the picture that suits a result."""

import json
import math
import textwrap
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..quantities import OUTPUTS
from ..store.export import grid_dims
from ..store.repeating import own_functions
from ..store.selection import problem, select, variable_name
from . import _ranging, _style
from ._correlation import correlation, peak_history
from ._curves import MOST_CURVES, case_names, curves, spread, with_partner
from ._data import is_numeric
from ._distributions import llv_distributions, roc
from ._maps import draw_maps
from ._sensitivity import sensitivities, stored_sensitivities, values

_MOST_PANELS = 6
_PREFERRED = ("advantage_exact", "advantage")


def _panels(figure: Figure, count: int, **sharing: Any) -> list[Axes]:
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = math.ceil(count / columns)
    figure.set_size_inches((6.4, 4.6) if count == 1 else (3.7 * columns + 1, 3.3 * rows + 0.8))
    axs = figure.subplots(rows, columns, squeeze=False, **sharing).ravel().tolist()
    for spare in range(count, len(axs)):
        axs[spare].remove()
        axs[spare - columns].tick_params(labelbottom=True)
    return axs[:count]


def _draw_each(figure: Figure, result: xr.Dataset, drawers: list[Callable[..., Axes]]) -> None:
    for draw, ax in zip(drawers, _panels(figure, len(drawers)), strict=True):
        draw(result, ax=ax)


def _ranging_figures(result: xr.Dataset, var: str | None) -> list[Callable[..., Axes]]:
    if var == "history":
        return [peak_history]
    if (
        var
        and not {"distance", "sample", "elapsed"} & set(result[var].dims)
        and "delay" in result.dims
    ):
        return [correlation]
    if var is None and "delay" in result.dims:
        seen: list[Callable[..., Axes]] = [
            correlation,
            partial(correlation, zoom=True),
            peak_history,
        ]
        return seen + (_llv_figures(result, None) if "llv_qi" in result else [])
    if "llv_qi" not in result and var:
        return [lambda result, ax: curves(result[[var]].drop_attrs(deep=False), var, ax=ax)]
    return _llv_figures(result, var)


def _llv_figures(result: xr.Dataset, var: str | None) -> list[Callable[..., Axes]]:
    if "sample" not in result.dims or (
        result.attrs["kind"] == "locate" and "elapsed" not in result.dims
    ):
        raise problem(result, "these figures follow time. Use --at with distance only.")
    if var is None:
        last = _ranging.p_correct if result.attrs["kind"] == "simulate" else _ranging.rolling_window
        return [_ranging.llv_by_distance, _ranging.trajectories, last]
    stem, protocol = var.rpartition("_")[::2]
    if stem in ("llv_mean", "llv_std", "p_correct"):
        draw = _ranging.p_correct if stem == "p_correct" else _ranging.llv_by_distance
        return [partial(draw, protocol=protocol)]  # type: ignore[arg-type]
    if var == "rolling_llv_qi":
        return [_ranging.rolling_window]
    if result[var].dims == ("distance", "sample"):
        return [partial(_ranging.trajectories, var=var)]
    return [
        lambda result, ax: curves(
            result[with_partner(result, var)].drop_attrs(deep=False), var, ax=ax
        )
    ]


def _default_variable(result: xr.Dataset, is_map: bool) -> str:
    names = [str(name) for name in result.data_vars if result[name].dtype.kind == "f"]
    if own := [name for name in names if name in own_functions(result)]:
        return own[0]
    if result.attrs.get("kind") != "optimise":
        pairs = [name for name in names if len(with_partner(result, name)) == 2]
        preferred = [name for name in _PREFERRED if name in names]
        names = (preferred if is_map else pairs) + names
    return next(iter(names or map(str, result.data_vars)))


def _roles(result: xr.Dataset) -> tuple[bool, list[Hashable]]:
    """Whether to draw maps, and the dimensions that do not fit inside a panel."""
    dims = grid_dims(result)
    ranked = sorted(dims, key=lambda dim: (not is_numeric(result, dim), -result.sizes[dim]))
    inside = ranked[:2]
    lengths = [result.sizes[dim] for dim in inside if is_numeric(result, dim)]
    is_map = len(lengths) == 2 and (lengths[1] > MOST_CURVES or 2 * lengths[1] > lengths[0] > 4)
    return is_map, ranked[2:]


def _draw_grid(figure: Figure, result: xr.Dataset, var: str | None) -> list[Hashable]:
    """Maps or curves, a panel for each value of a third axis. Returns the further axes."""
    is_map, outside = _roles(result)
    var = var or _default_variable(result, is_map)
    if result.attrs.get("kind") == "sweep":
        flags = [name for name in result.data_vars if str(name).startswith("gaussian_valid")]
        result = result[list(dict.fromkeys([*with_partner(result, var), *flags]))]
    panels, titles = [result], [""]
    if outside:
        result = result.isel({dim: result.sizes[dim] // 2 for dim in outside[1:]})
        result = result.isel({outside[0]: spread(result.sizes[outside[0]], _MOST_PANELS)})
        panels = [result.isel({outside[0]: i}) for i in range(result.sizes[outside[0]])]
        titles = case_names(result, outside[0])
    axs = _panels(figure, len(panels), sharex=True, sharey=is_map)
    if not is_map:
        for panel, ax in zip(panels, axs, strict=True):
            curves(panel, var, ax=ax)
    elif draw_maps(panels, var, axs):
        figure.legend(handles=[_style.hatch_key()], loc="outside lower center", frameon=False)
    for ax, title in zip(axs, titles, strict=True):
        ax.set_title(title, fontsize="medium")
        if is_map and len(axs) != 5:
            ax.label_outer()
    return outside[1:]


def _title(result: xr.Dataset) -> str:
    try:
        return str(json.loads(result.attrs["sweep"])["title"])
    except (KeyError, ValueError, TypeError):
        return str(result.attrs.get("title", ""))


def auto(
    result: xr.Dataset,
    var: str | None = None,
    *,
    at: Mapping[str, object] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """The figure that `qisweep plot` draws.

    Two axes give a map, one gives curves, and a third gives small multiples. Further axes are
    fixed at their middle, as the title then says. A single point gives its sensitivities, or its
    LLV distributions and ROC curves. Rangefinding results have their own figures.

    Args:
        result: A result, or a slice of one. Only the part that is drawn is read.
        var: The variable to draw.
        at: Values at which to fix dimensions. The nearest stored value is used.
        figure: An empty figure to draw on.
    """
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_layout_engine("constrained")
    var = variable_name(result, var) if var else None
    whole, result = result, select(result, at or {})
    if result.attrs.get("kind") in ("simulate", "locate"):
        _draw_each(figure, result, _ranging_figures(result, var))
        middles = []
    elif (result := result.squeeze()).dims:
        middles = _draw_grid(figure, result, var)
    else:
        middles, stored = [], stored_sensitivities(result)
        output = next((name for name in stored if f"{var}_".startswith(f"dlog_{name}_dlog")), var)
        drawers: list[Callable[..., Axes]] = [partial(sensitivities, output=output)]
        if own_functions(result) and (output or next(iter(stored), "")) not in (*stored, *OUTPUTS):
            drawers = [values]
        elif not (var or stored):
            drawers = [llv_distributions, roc]
        _draw_each(figure, result, drawers)

    result = result.isel({dim: result.sizes[dim] // 2 for dim in middles})
    fixed = [result[d] for d in whole.dims if d not in result.dims and d in result.coords]
    lines = [
        _style.literal(line)
        for line in textwrap.wrap(_title(whole), int(10 * figure.get_figwidth()))
    ]
    if lines := lines + ([", ".join(map(_style.value_label, fixed))] if fixed else []):
        figure.suptitle("\n".join(lines))
    return figure
