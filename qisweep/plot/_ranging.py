"""Figures for the results of `simulate` and `locate`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..model.choices import Protocol
from ..store.record import Record
from ..store.selection import variable_name
from . import _captions, _style
from ._curves import MOST_CURVES
from ._data import few_of


def _distances(result: xr.Dataset) -> xr.Dataset:
    """The result with a distance dimension, even if one distance was selected."""
    return result if "distance" in result.dims else result.expand_dims("distance")


def _marked(result: xr.Dataset) -> np.ndarray:
    """The distances that have the object, or where it was found."""
    found = (
        result.object_present
        if "object_present" in result
        else result.distance == result.detected_distance
    )
    return found.values


def _traces(result: xr.Dataset) -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
    """A few distances, the object's among them, each with its line style."""
    result = _distances(result)
    marked = np.flatnonzero(_marked(result))[:1].tolist()
    chosen = few_of(result, "distance", MOST_CURVES - 1, marked)
    for index, colour in zip(
        chosen, colormaps["YlOrBr"](np.linspace(0.4, 1, len(chosen))), strict=True
    ):
        one = result.isel(distance=index)
        style = {"color": _style.PRESENT, "zorder": 3} if index in marked else {"color": colour}
        yield (
            one,
            style | {"label": f"{float(one.distance):.4g} m" + ", object" * (index in marked)},
        )


def _finish(ax: Axes, level: float, **labels: Any) -> Axes:
    name = f"Wanted, {level:g}" if level else "Threshold"
    ax.axhline(level, color="0.2", linestyle="--", linewidth=0.8, label=name)
    ax.set(**labels)
    ax.legend(fontsize="small")
    return ax


def llv_by_distance(
    result: xr.Dataset, protocol: Protocol = "qi", *, ax: Axes | None = None
) -> Axes:
    """The mean LLV sample at each inspected distance, with one sample's standard deviation."""
    result, ax = _distances(result), _captions.axes(ax, result)
    mean = result[variable_name(result, f"llv_mean_{protocol}")]
    if f"llv_std_{protocol}" in result:
        std, title = result[f"llv_std_{protocol}"].values, "Object here"
    else:
        std = np.ma.masked_invalid(result.llv_qi.values).std(axis=-1, ddof=1).filled(0)
        title = "Object found"
    marked = _marked(result)
    empty = "No object here" if "object_present" in result else "Other distances"
    for where, colour, name in ((~marked, "0.35", empty), (marked, _style.PRESENT, title)):
        if where.any():
            points = result.distance[where], mean[where], std[where]
            ax.errorbar(*points, fmt="o", capsize=3, color=colour, label=name)
    if (undecided := np.isnan(mean.values)).any():
        ax.plot(
            result.distance[undecided],
            np.zeros(undecided.sum()),
            "x",
            color="0.5",
            label="Undecided",
        )
    _finish(
        ax,
        0,
        xlabel="Inspected distance $D$ (m)",
        ylabel=rf"{protocol.upper()} LLV sample $\Lambda$",
    )
    if protocol == "ci":
        ax.set_title("CI has no timing to tell distances apart", loc="right", fontsize="small")
    ax.margins(y=0.25)
    ax.legend(title="Mean ± one sample's std", fontsize="small", title_fontsize="small")
    return ax


def trajectories(
    result: xr.Dataset, var: str = "running_mean_qi", *, ax: Axes | None = None
) -> Axes:
    """One run's LLV against time at each distance: its running or rolling mean, or its samples."""
    var, ax = variable_name(result, var), _captions.axes(ax, result)
    for one, style in _traces(result):
        if (count := int(np.isfinite(one[var]).sum())) > 0:
            elapsed = one["elapsed_ci" if var.endswith("_ci") else "elapsed_qi"]
            ax.plot(elapsed, one[var], marker="." if count <= 50 else "", **style)
    ylabel = (
        rf"{var[-2:].upper()} mean LLV so far, one run"
        if var.startswith("running")
        else _style.label(result[var])
    )
    return _finish(ax, 0, xscale="log", xlabel="Elapsed time (s)", ylabel=ylabel)


def p_correct(result: xr.Dataset, protocol: Protocol = "qi", *, ax: Axes | None = None) -> Axes:
    """From `simulate`: the probability of the right decision against time, at each distance."""
    var, ax = variable_name(result, f"p_correct_{protocol}"), _captions.axes(ax, result)
    for one, style in _traces(result):
        ax.plot(
            one[f"elapsed_{protocol}"],
            one[var],
            marker="." if one[var].count() <= 50 else "",
            **style,
        )
    wanted = Record.of(result).whole().tables["ranging"]["p_correct"]
    return _finish(
        ax,
        wanted,
        xscale="log",
        xlabel="Elapsed time (s)",
        ylabel=f"{protocol.upper()} chance of the right decision",
    )


def rolling_window(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """From `locate`: the LLV of the latest N_t shots against time, at each distance."""
    var, ax = variable_name(result, "rolling_llv_qi"), _captions.axes(ax, result)
    for one, style in _traces(result):
        if np.isfinite(one[var]).any():
            ax.plot(one.elapsed, one[var], linewidth=1, **style)
    return _finish(ax, 0, xlabel="Time (s)", ylabel="LLV of the latest $N_t$ shots")
