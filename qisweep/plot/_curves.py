"""Curves against one axis, or markers for a list of cases."""

import itertools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..store.computed import is_as_computed
from ..store.export import grid_dims
from ..store.selection import problem, variable_name
from ..store.shown import naming
from . import _captions, _style
from ._data import (
    approximation_fails,
    dimension,
    few_of,
    for_drawing,
    is_numeric,
    spread,
)
from ._derived import as_dataset
from ._fitting import fit_labels
from ._marks import Gaps, band_keys, draw_band, mark_budget
from ._scales import axis_scale, is_power_law, require_scale, set_scale, spans_decades
from .rival import rival_name

MOST_CURVES = 8
_DASHES = ("-", "--", ":", "-.")
_MOST_MARKERS = 12
_MOST_IN_A_COLUMN = 12  # of the legend
_DUTY_CYCLE = "classical_duty_cycle"
_YARDSTICKS = {"shots_homodyne": "Homodyne", "shots_quantum_limit": "Quantum limit"}


class _Kind(NamedTuple):
    """One variable's curves."""

    name: str
    title: str
    style: dict[str, Any]


def for_both_protocols(name: str) -> list[str]:
    """QI's name and CI's, or just this one if it belongs to neither."""
    return list(dict.fromkeys([name.replace("_ci", "_qi", 1), name.replace("_qi", "_ci", 1)]))


def _are_alike(one: xr.DataArray, other: xr.DataArray) -> bool:
    has_same_unit = one.attrs.get("units") == other.attrs.get("units")
    return one.dims == other.dims and has_same_unit and is_as_computed(one) == is_as_computed(other)


def with_partner(result: xr.Dataset, name: str) -> list[str]:
    """A variable and, if it is for one protocol, the other's too."""
    both = (each for each in for_both_protocols(name) if each in result.data_vars)
    return [each for each in both if _are_alike(result[each], result[name])] or [name]


def _yardsticks(result: xr.Dataset, name: str) -> list[str]:
    """Those of the result that are in the same terms as this variable."""
    is_comparable = name in ("shots_qi", "shots_exact_qi")
    return [
        each
        for each in _YARDSTICKS
        if is_comparable and each in result and _are_alike(result[each], result[name])
    ]


def case_names(result: xr.Dataset, dim: Hashable) -> list[str]:
    """What to call each entry of a dimension: its text label, or else its value."""
    if (labels := naming(result, dim))[0].dtype.kind in "OUM":
        columns = (
            map(_style.literal, x.to_index())
            if x.dtype.kind in "OUM"
            else map(_style.value_label, x)
            for x in labels
        )
        return [", ".join(row) for row in zip(*columns, strict=True)]
    if dim == _DUTY_CYCLE:
        return [rival_name(result.isel({dim: i})) for i in range(result.sizes[dim])]
    return [_style.value_label(value) for value in result[dim]]


def _x_axis(
    result: xr.Dataset, dim: Hashable, values: np.ndarray, scale: str | None, ax: Axes
) -> tuple[np.ndarray, dict[str, Any]]:
    """The positions, and the style of the marks at them."""
    if not is_numeric(result, dim):
        x = np.arange(result.sizes[dim])
        ticks, names = spread(x.size, 20), case_names(result, dim)
        ax.set_xticks(ticks, [names[i] for i in ticks], rotation=30, ha="right")
        return x, {"linestyle": "", "marker": "o"}
    axis = _style.as_given(result[dim])
    x, is_sparse = axis.values, axis.size <= _MOST_MARKERS
    require_scale("xscale", scale, x)
    if is_sparse and ax.get_yscale() == "log" and is_power_law(x, values):
        scale = scale or "log"  # or the straight lines between the points would show false kinks
    set_scale(ax, "x", scale or axis_scale(x), x)
    ax.set_xlabel(_style.label(axis))
    return x, {"marker": "o" if is_sparse else ""}


def _y_axis(result: xr.Dataset, names: Sequence[str], scale: str | None, ax: Axes) -> None:
    first, values = result[names[0]], np.array([result[name].values for name in names], float)
    if not np.isfinite(values).any():
        raise problem(
            result, f"{names[0]} is inf or NaN all over this slice. Draw status, to see why."
        )
    require_scale("yscale", scale, values)
    if meanings := _style.flag_meanings(first):
        ax.set_yticks(list(meanings), list(meanings.values()))
    else:
        is_wide = spans_decades(values, 1e3 if (values == 0).any() else 20)
        is_wide &= not (names[0].startswith(("p_detect", "phi_")) and np.nanmax(values) > 0.5)
        set_scale(ax, "y", scale or ("log" if is_wide else "linear"), values)
    words = str(first.attrs.get("long_name", names[0])).replace("QI ", "", 1).replace("CI ", "", 1)
    ax.set_ylabel(
        _style.label(first) if len(names) == 1 else _style.with_unit(_style.literal(words), first)
    )


def curves(
    result: xr.Dataset | xr.DataArray,
    var: str | Sequence[str] = "shots_qi",
    *,
    ax: Axes | None = None,
    x: str | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
) -> Axes:
    """Draw variables against one dimension, with a curve for each value of a second.

    Where an approximation fails is hatched, or marked with crosses if there is a second dimension.
    Points that are inf or NaN are marked along the top. An output with an uncertainty has a band
    for its 68% interval. The horizontal axis is in the unit that its values were given in.

    Args:
        result: A result with one or two dimensions, or anything made from one with xarray.
        var: The name of a variable, or a list of names. A single name that is for QI or for CI
            draws both. If `result` is a DataArray, that is drawn instead.
        ax: The matplotlib axes to draw on. By default a new figure is made.
        x: The dimension along the horizontal axis. By default it is the longest numeric one.
        xscale: The scale of the horizontal axis, "linear" or "log". By default it is chosen to suit
            the values.
        yscale: The same for the vertical axis.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import qisweep
        >>> ds = qisweep.evaluate(n_signal=0.02, n_background=0.05, distance=["3 m", "6 m"])
        >>> [line.get_label() for line in qisweep.plot.curves(ds, "shots_qi").lines]
        ['QI', 'CI']
    """
    data = as_dataset(result)
    var = str(next(iter(data))) if isinstance(result, xr.DataArray) else var
    names = [variable_name(data, name) for name in ([var] if isinstance(var, str) else var)]
    is_pair = names == with_partner(data, names[0]) != names[:1]
    if isinstance(var, str):
        names = with_partner(data, names[0])
        is_pair = len(names) == 2
        names += _yardsticks(data, names[0]) if is_pair else []
    data = for_drawing(data, 1, 2, names[0])
    ax, wanted = _captions.axes(ax, data, names), dimension(data, "x", x)
    along, *across = sorted(
        grid_dims(data), key=lambda d: (d != wanted, not is_numeric(data, d), -data.sizes[d])
    )
    _y_axis(data, names, yscale, ax)
    first = data[names[0]].isel(dict.fromkeys(across, 0)).values.astype(float)
    positions, marks = _x_axis(data, along, first, xscale, ax)
    ax.grid(alpha=0.3)
    titles = [_style.symbol(name) for name in names]
    if is_pair:
        lidars = (
            ["photon pairs", rival_name(data)] if _DUTY_CYCLE in data.variables else ["QI", "CI"]
        )
        titles = [*lidars, *(_YARDSTICKS[name] for name in names[2:])]
    styles = ({"linestyle": dashes} | marks for dashes in itertools.cycle(_DASHES))
    kinds, gaps = list(map(_Kind, names, titles, styles)), Gaps(ax, positions)
    if across:
        keys = _families(data, across[0], positions, kinds, gaps, ax)
    else:
        keys = _single(data, positions, kinds, gaps, ax)
    keys += band_keys(data, names[0])
    if keys := keys + mark_budget(data, names, data[along], ax) + gaps.finish():
        ax.legend(handles=keys, fontsize="small", ncols=1 + (len(keys) > _MOST_IN_A_COLUMN))
    fit_labels(ax)
    return ax


def hatch_spans(ax: Axes, x: np.ndarray, where: np.ndarray, **style: Any) -> None:
    """Covers each run of points, out to half-way to their neighbours."""
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    for start, stop in np.flatnonzero(np.diff(where, prepend=False, append=False)).reshape(-1, 2):
        ax.axvspan(edges[start], edges[stop], **style)


def _single(
    result: xr.Dataset, x: np.ndarray, kinds: list[_Kind], gaps: Gaps, ax: Axes
) -> list[Any]:
    """A colour and dashes for each variable. Returns the legend's keys."""
    keys: list[Any] = []
    colours = itertools.cycle([*_style.COLOURS.values(), _style.YARDSTICK, "0.3", "#CC79A7"])
    for kind, colour in zip(kinds, colours, strict=False):
        keys += ax.plot(x, result[kind.name], color=colour, label=kind.title, **kind.style)
        gaps.mark(result, kind.name, colour)
        draw_band(ax, x, result, kind.name, colour, is_joined=bool(kind.style["linestyle"]))
    keys = keys if len(keys) > 1 else []
    if (fails := approximation_fails(result, [kind.name for kind in kinds])) is not None:
        hatch_spans(ax, x, fails.values, **_style.HATCH)
        keys.append(_style.hatch_key(_style.HATCH))
    return keys


def _colour_of(name: str) -> str:
    return _style.COLOURS.get(name.rpartition("_")[2], _style.YARDSTICK)


def _varies(array: xr.DataArray, dim: Hashable) -> bool:
    values = array.transpose(dim, ...).values.astype(float)
    return not np.allclose(values, values[0], rtol=1e-6, atol=0, equal_nan=True)


def _families(
    result: xr.Dataset, dim: Hashable, x: np.ndarray, kinds: list[_Kind], gaps: Gaps, ax: Axes
) -> list[Any]:
    """A colour for each value of `dim`, and dashes for each variable. Returns the legend's keys.

    A variable that is the same for all of them, as CI is for every receiver, has one curve.
    """
    chosen, titles = few_of(result, dim, MOST_CURVES), case_names(result, dim)
    varying = [kind for kind in kinds if _varies(result[kind.name], dim)] or kinds
    is_named = len(kinds) > len(varying) == 1
    shades = colormaps["viridis"](np.linspace(0, 0.8, len(chosen)))
    if is_named and _colour_of(varying[0].name) == _style.COLOURS["ci"]:
        shades = colormaps["YlOrBr"](np.linspace(1, 0.45, len(chosen)))
    if len(chosen) > MOST_CURVES and not is_numeric(result, dim):  # too many to name by a shade
        shades = colormaps["tab20"]([*range(0, 20, 2), *range(1, 20, 2)][: len(chosen)])
    colours = dict(zip(chosen, shades, strict=True))
    prefix, style = (f"{varying[0].title}, ", varying[0].style) if is_named else ("", {})
    prefix *= dim != _DUTY_CYCLE  # whose titles name the rival
    keys = [Line2D([], [], color=c, label=prefix + titles[i], **style) for i, c in colours.items()]
    cross: dict[str, Any] = {"marker": "x", "color": "0.15", "markersize": 4, "linestyle": ""}
    cross["path_effects"] = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    has_crosses = False
    for kind in kinds:
        fails = approximation_fails(result, [kind.name])
        drawn: dict[int, Any] = colours if kind in varying else {0: _colour_of(kind.name)}
        for i, colour in drawn.items():
            curve = result.isel({dim: i})
            y = curve[kind.name].values
            ax.plot(x, y, color=colour, **kind.style)
            gaps.mark(curve, kind.name, colour)
            draw_band(ax, x, curve, kind.name, colour, is_joined=bool(kind.style["linestyle"]))
            if fails is not None and (bad := fails.isel({dim: i}).values).any():
                ax.plot(x[bad], y[bad], markevery=0.02 if x.size > _MOST_MARKERS else 1, **cross)
                has_crosses = True
        if kind not in varying or len(varying) > 1:
            colour = "0.2" if kind in varying else drawn[0]
            keys.append(Line2D([], [], color=colour, label=kind.title, **kind.style))
    return keys + [Line2D([], [], label=_style.FAILS, **cross)] * has_crosses
