"""Curves against one axis, or markers for a list of cases."""

import itertools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..store.export import grid_dims
from ..store.selection import problem, variable_name
from . import _style
from ._data import for_drawing, gaussian_fails, is_numeric

MOST_CURVES = 8
_DASHES = ("-", "--", ":", "-.")


def spread(length: int, most: int) -> list[int]:
    """Up to `most` indices, evenly from first to last."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(int).tolist()


def with_partner(result: xr.Dataset, name: str) -> list[str]:
    """A variable and, if it is for one protocol, the other's too."""
    both = [name.replace("_ci", "_qi", 1), name.replace("_qi", "_ci", 1)]
    return [each for each in dict.fromkeys(both) if each in result.data_vars]


def case_names(result: xr.Dataset, dim: Hashable) -> list[str]:
    """What to call each entry of a dimension: its text label, or else its value."""
    labels = [c for c in result.coords.values() if c.dims == (dim,) and c.dtype.kind in "OU"]
    if labels:
        return [_style.literal(text) for text in labels[0].values]
    return [_style.value_label(value) for value in result[dim]]


def _x_axis(result: xr.Dataset, dim: Hashable, ax: Axes) -> tuple[np.ndarray, dict[str, Any]]:
    if is_numeric(result, dim):
        x = result[dim].values
        ax.set(xscale=_style.axis_scale(x), xlabel=_style.label(result[dim]))
        return x, {"marker": "o" if x.size <= 12 else ""}
    x = np.arange(result.sizes[dim])
    ticks, names = spread(x.size, 20), case_names(result, dim)
    ax.set_xticks(ticks, [names[i] for i in ticks], rotation=30, ha="right")
    return x, {"linestyle": "", "marker": "o"}


def _line(dashes: str, marks: dict[str, Any]) -> dict[str, Any]:
    return {"linestyle": dashes, **marks}


def _y_label(result: xr.Dataset, names: Sequence[str]) -> str:
    first = result[names[0]]
    if len(names) == 1:
        return _style.label(first)
    words = str(first.attrs.get("long_name", names[0]))
    return _style.with_unit(_style.literal(words.removeprefix("QI ").removeprefix("CI ")), first)


def curves(
    result: xr.Dataset, var: str | Sequence[str] = "shots_qi", *, ax: Axes | None = None
) -> Axes:
    """Variables against a result's longest dimension, with a curve for each value of a second.

    One name for QI or CI draws both. Where the Gaussian approximation fails is hatched, or crossed
    when there are several curves.

    Examples:
        >>> import qisweep
        >>> ds = qisweep.evaluate(n_signal=0.02, n_background=0.05, distance=[1, 2, 4, 8])
        >>> [line.get_label() for line in qisweep.plot.curves(ds).lines]
        ['QI', 'CI']
    """
    names = [variable_name(result, name) for name in ([var] if isinstance(var, str) else var)]
    names = with_partner(result, names[0]) if isinstance(var, str) else names
    ax, result = _style.axes(ax), for_drawing(result, 1, 2)
    along, *across = sorted(
        grid_dims(result), key=lambda d: (not is_numeric(result, d), -result.sizes[d])
    )
    x, marks = _x_axis(result, along, ax)
    values = np.array([result[name].values for name in names], float)
    if not np.isfinite(values).any():
        raise problem(result, f"{names[0]} is inf or NaN all over this slice. Plot --var status.")
    ax.set(
        ylabel=_y_label(result, names),
        yscale="log" if _style.spans_decades(values, 20) else "linear",
    )
    ax.grid(alpha=0.3)
    is_pair = len(names) == 2 and names == with_partner(result, names[0])
    titles = ["QI", "CI"] if is_pair else [_style.symbol(name) for name in names]
    styles = list(zip(names, titles, itertools.cycle(_DASHES)))
    keys: list[Any] = []

    if not across:
        colours = itertools.chain(
            _style.COLOURS.values(), itertools.cycle(["#009E73", "0.3", "#CC79A7"])
        )
        for (name, title, dashes), colour in zip(styles, colours, strict=False):
            keys += ax.plot(x, result[name], color=colour, label=title, **_line(dashes, marks))
        keys = keys if len(keys) > 1 else []
        if (fails := gaussian_fails(result, names)) is not None:
            edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
            for start, stop in np.flatnonzero(
                np.diff(fails.values, prepend=False, append=False)
            ).reshape(-1, 2):
                ax.axvspan(edges[start], edges[stop], **_style.HATCH)
            keys.append(_style.hatch_key())
    else:
        keys = _families(result, across[0], x, marks, styles, ax)
    if keys:
        ax.legend(handles=keys, fontsize="small")
    return ax


def _families(
    result: xr.Dataset,
    dim: Hashable,
    x: np.ndarray,
    marks: dict[str, Any],
    styles: list[Any],
    ax: Axes,
) -> list[Line2D]:
    """A colour for each value of `dim`, and dashes for each variable. Returns the legend's keys."""
    chosen, titles = spread(result.sizes[dim], MOST_CURVES), case_names(result, dim)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(chosen)))
    keys = [Line2D([], [], color=c, label=titles[i]) for i, c in zip(chosen, colours, strict=True)]
    doubtful = False
    for name, title, dashes in styles:
        fails = gaussian_fails(result, [name])
        for i, colour in zip(chosen, colours, strict=True):
            y = result[name].isel({dim: i}).values
            ax.plot(x, y, color=colour, **_line(dashes, marks))
            if fails is not None and (bad := fails.isel({dim: i}).values).any():
                ax.plot(x[bad], y[bad], "x", color="0.3", markersize=4, markevery=0.02)
                doubtful = True
        if len(styles) > 1:
            keys.append(Line2D([], [], color="0.2", linestyle=dashes, label=title))
    if doubtful:
        keys.append(
            Line2D(
                [], [], color="0.3", marker="x", linestyle="", label=_style.hatch_key().get_label()
            )
        )
    return keys
