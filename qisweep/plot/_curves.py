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
from ..store.selection import variable_name
from ..store.shown import naming
from . import _captions, _style
from ._axis_labels import fit_labels
from ._data import (
    approximation_fails,
    dimension,
    few_of,
    for_drawing,
    is_numeric,
    require_finite,
    spread,
    varies,
)
from ._derived import as_dataset
from ._marks import Gaps, band_keys, draw_band, mark_budget
from ._scales import axis_scale, cell_edges, is_power_law, require_scale, set_scale, spans_decades
from .rival import rival_name

MOST_CURVES = 8
_DASHES = ("-", "--", ":", "-.")
_MOST_MARKERS = 12
_MOST_IN_A_COLUMN = 12  # of the legend
_DUTY_CYCLE = "classical_duty_cycle"
_BENCHMARKS = {"shots_homodyne": "Homodyne", "shots_quantum_limit": "Quantum limit"}


class _Variable(NamedTuple):
    """A variable to draw, with its title in the legend and the style of its lines."""

    name: str
    title: str
    style: dict[str, Any]


def for_both_protocols(name: str) -> list[str]:
    """The QI and the CI version of a name, or the name alone if it has no such versions."""
    return list(dict.fromkeys([name.replace("_ci", "_qi", 1), name.replace("_qi", "_ci", 1)]))


def _are_alike(one: xr.DataArray, other: xr.DataArray) -> bool:
    """Whether two variables can share an axis: neither's unit or dimensions sets it apart."""
    has_same_unit = one.attrs.get("units") == other.attrs.get("units")
    return one.dims == other.dims and has_same_unit and is_as_computed(one) == is_as_computed(other)


def with_partner(result: xr.Dataset, name: str) -> list[str]:
    """A variable's name with that of its QI or CI counterpart, if the result has a like one."""
    both = (each for each in for_both_protocols(name) if each in result.data_vars)
    return [each for each in both if _are_alike(result[each], result[name])] or [name]


def _benchmarks(result: xr.Dataset, name: str) -> list[str]:
    """The result's homodyne and quantum-limit shots, if they compare with this variable."""
    is_comparable = name in ("shots_qi", "shots_exact_qi")
    return [
        each
        for each in _BENCHMARKS
        if is_comparable and each in result and _are_alike(result[each], result[name])
    ]


def case_names(result: xr.Dataset, dim: Hashable) -> list[str]:
    """A label for each entry along a dimension: its text if it has any, or else its value."""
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
    """Set up the horizontal axis. Return the points' positions, and the style of their markers.

    Cases that have no numeric order get a tick each, and markers with no line between them.
    """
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
    """Set up the vertical axis, which is logarithmic by default if the values span decades."""
    first, values = result[names[0]], np.array([result[name].values for name in names], float)
    require_finite(result, names[0], values)
    require_scale("yscale", scale, values)
    if meanings := _style.flag_meanings(first):
        ax.set_yticks(list(meanings), list(meanings.values()))
    else:
        is_wide = spans_decades(values, 1e3 if (values == 0).any() else 20)
        # A probability that nears 1 reads better on a linear scale.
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
        names += _benchmarks(data, names[0]) if is_pair else []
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
        titles = [*lidars, *(_BENCHMARKS[name] for name in names[2:])]
    styles = ({"linestyle": dashes} | marks for dashes in itertools.cycle(_DASHES))
    variables, gaps = list(map(_Variable, names, titles, styles)), Gaps(ax, positions)
    if across:
        keys = _families(data, across[0], positions, variables, gaps, ax)
    else:
        keys = _single(data, positions, variables, gaps, ax)
    keys += band_keys(data, names[0])
    if keys := keys + mark_budget(data, names, data[along], ax) + gaps.finish():
        ax.legend(handles=keys, fontsize="small", ncols=1 + (len(keys) > _MOST_IN_A_COLUMN))
    fit_labels(ax)
    return ax


def hatch_spans(ax: Axes, x: np.ndarray, where: np.ndarray, **style: Any) -> None:
    """Shade each run of points at which `where` is true, out to half-way to its neighbours."""
    edges = cell_edges(ax.xaxis, x)
    for start, stop in np.flatnonzero(np.diff(where, prepend=False, append=False)).reshape(-1, 2):
        ax.axvspan(edges[start], edges[stop], **style)


def _single(
    result: xr.Dataset, x: np.ndarray, variables: list[_Variable], gaps: Gaps, ax: Axes
) -> list[Any]:
    """Draw one curve for each variable, in its own colour. Return the legend's entries."""
    keys: list[Any] = []
    colours = itertools.cycle([*_style.COLOURS.values(), _style.GREEN, "0.3", "#CC79A7"])
    for variable, colour in zip(variables, colours, strict=False):
        keys += ax.plot(
            x, result[variable.name], color=colour, label=variable.title, **variable.style
        )
        gaps.mark(result, variable.name, colour)
        draw_band(ax, x, result, variable.name, colour, is_joined=bool(variable.style["linestyle"]))
    keys = keys if len(keys) > 1 else []
    if (
        fails := approximation_fails(result, [variable.name for variable in variables])
    ) is not None:
        hatch_spans(ax, x, fails.values, **_style.HATCH)
        keys.append(_style.hatch_key(_style.HATCH))
    return keys


def _colour_of(name: str) -> str:
    return _style.COLOURS.get(name.rpartition("_")[2], _style.GREEN)


def _families(
    result: xr.Dataset,
    dim: Hashable,
    x: np.ndarray,
    variables: list[_Variable],
    gaps: Gaps,
    ax: Axes,
) -> list[Any]:
    """Draw a curve for each variable and each value of `dim`. Return the legend's entries.

    The colour tells the value, and the dashes tell the variable. A variable that does not change
    along `dim`, as CI's shots do not with QI's receiver, has a single curve.
    """
    chosen, titles = few_of(result, dim, MOST_CURVES), case_names(result, dim)
    varying = [
        variable for variable in variables if varies(result[variable.name], dim, 1e-6)
    ] or variables
    is_named = len(variables) > len(varying) == 1
    shades = colormaps["viridis"](np.linspace(0, 0.8, len(chosen)))
    if is_named and _colour_of(varying[0].name) == _style.COLOURS["ci"]:
        shades = colormaps["YlOrBr"](np.linspace(1, 0.45, len(chosen)))
    if len(chosen) > MOST_CURVES and not is_numeric(result, dim):  # too many to name by a shade
        shades = colormaps["tab20"]([*range(0, 20, 2), *range(1, 20, 2)][: len(chosen)])
    colours = dict(zip(chosen, shades, strict=True))
    prefix, style = (f"{varying[0].title}, ", varying[0].style) if is_named else ("", {})
    if dim == _DUTY_CYCLE:  # its titles already name the classical lidar
        prefix = ""
    keys = [Line2D([], [], color=c, label=prefix + titles[i], **style) for i, c in colours.items()]
    cross: dict[str, Any] = {"marker": "x", "color": "0.15", "markersize": 4, "linestyle": ""}
    cross["path_effects"] = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    has_crosses = False
    for variable in variables:
        fails = approximation_fails(result, [variable.name])
        drawn: dict[int, Any] = colours if variable in varying else {0: _colour_of(variable.name)}
        for i, colour in drawn.items():
            curve = result.isel({dim: i})
            y = curve[variable.name].values
            ax.plot(x, y, color=colour, **variable.style)
            gaps.mark(curve, variable.name, colour)
            draw_band(
                ax, x, curve, variable.name, colour, is_joined=bool(variable.style["linestyle"])
            )
            if fails is not None and (bad := fails.isel({dim: i}).values).any():
                ax.plot(x[bad], y[bad], markevery=0.02 if x.size > _MOST_MARKERS else 1, **cross)
                has_crosses = True
        if variable not in varying or len(varying) > 1:
            colour = "0.2" if variable in varying else drawn[0]
            keys.append(Line2D([], [], color=colour, label=variable.title, **variable.style))
    return keys + [Line2D([], [], label=_style.FAILS, **cross)] * has_crosses
