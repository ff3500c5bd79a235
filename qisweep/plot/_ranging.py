"""Figures of the paper's rangefinding protocol, for the results of `simulate` and `locate`.

The protocol takes samples of the log-likelihood value (LLV) at each of several distances.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..model.choices import PROTOCOLS, Protocol, require_choice
from ..store.record import Record
from ..store.selection import problem, variable_name
from . import _captions, _style
from ._curves import MOST_CURVES
from ._data import few_of, require_variable

_MOST_MARKERS = 50  # on a curve
_OF_SIMULATE = "a result of simulate"
_OF_LOCATE = "a result of locate whose sweep has parameters, and distances under [ranging]"
_OF_EITHER = f"{_OF_SIMULATE}, or {_OF_LOCATE}"


def _distances(result: xr.Dataset) -> xr.Dataset:
    """The result with a distance dimension, even if one distance was selected."""
    return result if "distance" in result.dims else result.expand_dims("distance")


def _marked(result: xr.Dataset) -> np.ndarray:
    """A mask of the distances that have the object, in a simulation, or where it was found."""
    found = (
        result.object_present
        if "object_present" in result
        else result.distance == result.detected_distance
    )
    return found.values


def _draw_traces(ax: Axes, result: xr.Dataset, time: str, var: str, **style: Any) -> None:
    """Draw `var` against `time` at a few distances. The object's is among them, and stands out."""
    result = _distances(result)
    marked = np.flatnonzero(_marked(result))[:1].tolist()
    chosen = few_of(result, "distance", MOST_CURVES - 1, marked)
    shades = colormaps["YlOrBr"](np.linspace(0.4, 1, len(chosen)))
    for index, shade in zip(chosen, shades, strict=True):
        one = result.isel(distance=index)
        own: dict[str, Any] = {"color": shade, "label": f"{float(one.distance):.4g} m"}
        if index in marked:
            own = {"color": _style.PRESENT, "zorder": 3, "label": f"{own['label']}, object"}
        if count := np.isfinite(one[var].values).sum():
            marker = "." if count <= _MOST_MARKERS else ""
            ax.plot(one[time], one[var], marker=marker, **own, **style)


def _finish(ax: Axes, level: float, **labels: Any) -> Axes:
    """Add the labels, the legend, and a dashed line at the threshold 0 or a required chance."""
    name = f"Required, {level:g}" if level else "Threshold"
    ax.axhline(level, color="0.2", linestyle="--", linewidth=0.8, label=name)
    ax.set(**labels)
    ax.legend(fontsize="small")
    return ax


def llv_by_distance(
    result: xr.Dataset, protocol: Protocol = "qi", *, ax: Axes | None = None
) -> Axes:
    """Draw the mean log-likelihood value (LLV) of the samples at each inspected distance.

    A mean above zero indicates an object. Each error bar is the standard deviation of a single
    sample, and not that of the mean. Distances are in metres.

    Args:
        result: A result of `simulate`, or one of `locate` that was given parameters and
            `distances`.
        protocol: "qi" for photon pairs, or "ci" for classical light. A recording has only "qi".
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import qisweep
        >>> ds = qisweep.simulate({
        ...     "parameters": {"n_signal": 0.02, "n_background": 0.05, "rep_rate": "0.5 GHz"},
        ...     "ranging": {"distances": [1.2, 3, 6], "target": 3, "runs": 100}})
        >>> empty, occupied = qisweep.plot.llv_by_distance(ds).containers
        >>> print(occupied.get_label(), occupied.lines[0].get_xdata())
        Object here [3.0]
    """
    require_choice("protocol", protocol, PROTOCOLS)
    needed = _OF_EITHER if protocol == "qi" else _OF_SIMULATE
    var = require_variable(result, f"llv_mean_{protocol}", needed)
    result, ax = _distances(result), _captions.axes(ax, result)
    mean = result[var]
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
    ax.legend(title="Mean ± standard deviation", fontsize="small", title_fontsize="small")
    return ax


def trajectories(
    result: xr.Dataset, var: str = "running_mean_qi", *, ax: Axes | None = None
) -> Axes:
    """Draw one run's log-likelihood value (LLV) against time in seconds, at each distance.

    Args:
        result: A result of `simulate`, or one of `locate` that was given parameters and
            `distances`.
        var: "running_mean_qi" for the mean of all the samples so far, "rolling_mean_qi" for that of
            the latest few, or "llv_qi" for the samples themselves. A simulation also has these for
            "_ci".
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import qisweep
        >>> ds = qisweep.simulate({
        ...     "parameters": {"n_signal": 0.02, "n_background": 0.05, "rep_rate": "0.5 GHz"},
        ...     "ranging": {"distances": [1.2, 3, 6], "target": 3, "runs": 100}})
        >>> [line.get_label() for line in qisweep.plot.trajectories(ds).lines]
        ['1.2 m', '3 m, object', '6 m', 'Threshold']
    """
    time = "elapsed_ci" if var.lower().endswith("_ci") else "elapsed_qi"
    require_variable(result, time, _OF_EITHER if time == "elapsed_qi" else _OF_SIMULATE)
    var = variable_name(result, var)
    if set(result[var].dims) != set(result[time].dims):
        raise problem(result, f"{var} has no value for each sample. Name one such as llv_qi.")
    ax = _captions.axes(ax, result)
    _draw_traces(ax, result, time, var)
    ylabel = (
        rf"{var[-2:].upper()} mean LLV so far, one run"
        if var.startswith("running")
        else _style.label(result[var])
    )
    return _finish(ax, 0, xscale="log", xlabel="Elapsed time (s)", ylabel=ylabel)


def p_correct(result: xr.Dataset, protocol: Protocol = "qi", *, ax: Axes | None = None) -> Axes:
    """Draw the probability of the right decision against time in seconds, at each distance.

    The right decision is to report an object at the target's distance, and none at any other. A
    dashed line marks the probability that was required, `p_correct` in the [ranging] table.

    Args:
        result: A result of `simulate`.
        protocol: "qi" for photon pairs, or "ci" for classical light.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import qisweep
        >>> ds = qisweep.simulate({
        ...     "parameters": {"n_signal": 0.02, "n_background": 0.05, "rep_rate": "0.5 GHz"},
        ...     "ranging": {"distances": [1.2, 3, 6], "target": 3, "runs": 100}})
        >>> [line.get_label() for line in qisweep.plot.p_correct(ds).lines]
        ['1.2 m', '3 m, object', '6 m', 'Required, 0.95']
    """
    require_choice("protocol", protocol, PROTOCOLS)
    var = require_variable(result, f"p_correct_{protocol}", _OF_SIMULATE)
    ax = _captions.axes(ax, result)
    _draw_traces(ax, result, f"elapsed_{protocol}", var)
    wanted = Record.of(result).whole().tables["ranging"]["p_correct"]
    return _finish(
        ax,
        wanted,
        xscale="log",
        xlabel="Elapsed time (s)",
        ylabel=f"{protocol.upper()} chance of the right decision",
    )


def rolling_window(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the log-likelihood value (LLV) of the latest N_t shots, against time in seconds.

    N_t is the shots to threshold at each inspected distance, which has a curve of its own. The
    curve rises above zero when an object arrives there, and falls below it when the object leaves.

    Args:
        result: A result of `locate` that was given parameters and `distances`.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import qisweep
        >>> sweep = {"parameters": {"n_signal": 0.02, "n_background": 0.05, "rep_rate": "0.5 GHz"},
        ...          "ranging": {"distances": [0.9, 1.2], "target": 1.2, "duration": "0.2 ms"}}
        >>> qisweep.simulate_tags(sweep, "tags.npz")
        >>> ax = qisweep.plot.rolling_window(qisweep.locate(sweep, "tags.npz"))
        >>> [line.get_label() for line in ax.lines]
        ['0.9 m', '1.2 m, object', 'Threshold']
    """
    var, ax = require_variable(result, "rolling_llv_qi", _OF_LOCATE), _captions.axes(ax, result)
    _draw_traces(ax, result, "elapsed", var, linewidth=1)
    return _finish(ax, 0, xlabel="Time (s)", ylabel="LLV of the latest $N_t$ shots")
