"""Figures of what a recording shows: its correlation, and its peak against time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors
from matplotlib.axes import Axes

from ..model.constants import SPEED_OF_LIGHT
from ..store.selection import problem, variable_name
from . import _captions, _style
from ._scales import spans_decades

_METRES_A_NANOSECOND = SPEED_OF_LIGHT / 2e9
_ZOOMED_BINS = 10  # on each side
_MOST_PERIODS = 40
_MOST_LABELS = 5
_LABEL_WIDTH = 0.2  # of the plot's


def _nanoseconds(metres: Any) -> Any:
    return metres / _METRES_A_NANOSECOND


def _metres(nanoseconds: Any) -> Any:
    return nanoseconds * _METRES_A_NANOSECOND


def _whole(result: xr.Dataset, name: str, *dims: str) -> xr.DataArray:
    """The variable, if it still has the dimensions that it is drawn along."""
    variable = result[variable_name(result, name)]
    if fixed := [dim for dim in dims if dim not in variable.dims]:
        raise problem(result, f"this figure is drawn along {fixed[0]}. Do not fix that.")
    return variable


def _period_maxima(part: xr.Dataset, period: float) -> xr.Dataset:
    """A comb with more peaks than a page can show is drawn by the fullest bin of each period."""
    if part.sizes["delay"] < _MOST_PERIODS * period:
        return part
    counts = part.correlation.values
    bounds = np.arange(0, counts.size, period).astype(int)
    return part.isel(delay=bounds + [each.argmax() for each in np.split(counts, bounds[1:])])


def _draw_counts(part: xr.Dataset, ax: Axes) -> None:
    distance = part.delay.values * SPEED_OF_LIGHT / 2
    steps: dict[str, Any] = {"drawstyle": "steps-mid", "linewidth": 0.9}
    if "threshold" in part:
        ax.plot(
            distance, part.threshold, color=_style.ABSENT, alpha=0.7, label="Threshold", **steps
        )
    ax.plot(distance, part.correlation, color=_style.PRESENT, label="Pairs", zorder=3, **steps)
    ax.plot(distance, part.accidentals, color="0.15", label="Accidentals", **steps)
    ax.margins(x=0)


def _mark_classical_return(result: xr.Dataset, ax: Axes) -> None:
    low, high = ax.get_xlim()
    if low <= (distance := float(result.get("classical_distance", np.nan))) <= high:
        ax.axvline(distance, color=_style.COLOURS["ci"], linestyle=":", label="Classical return")


def _label_peaks(distances: np.ndarray, heights: list[float], ax: Axes) -> None:
    """Peaks that are too close for a label each share one."""
    apart = np.flatnonzero(np.diff(distances) > _LABEL_WIDTH * np.ptp(ax.get_xlim())) + 1
    groups = zip(np.split(distances, apart), np.split(np.array(heights), apart), strict=True)
    for places, tops in list(groups)[: _MOST_LABELS * bool(distances.size)]:
        text = "\n".join(f"{each:.4g} m" for each in places[:_MOST_LABELS])
        style: dict[str, Any] = {"xytext": (6, 4), "textcoords": "offset points", "va": "top"}
        ax.annotate(text, (places[-1], tops.max()), fontsize="small", **style)


def correlation(result: xr.Dataset, *, zoom: bool = False, ax: Axes | None = None) -> Axes:
    """Draw a recording's histogram of delays, against distance in metres and delay in nanoseconds.

    It shows the pairs of clicks in each bin, the accidental pairs that are expected by chance, the
    threshold for a significant peak, and the peaks that were found. That threshold is for bins of
    the width drawn. The search tries other widths too, so it may find a peak that stays under it.

    Args:
        result: A result of `locate`.
        zoom: Show only the main peak or the classical return, to six of its widths either way. If
            there is neither, show the bin that comes closest to the threshold.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import numpy as np, qisweep
        >>> rng = np.random.default_rng(0)
        >>> idler, noise = rng.integers(0, 10**10, (2, 5000))  # picoseconds
        >>> returns = idler[:50] + rng.normal(20_014, 100, 50).astype(int)
        >>> found = qisweep.locate({}, (idler, np.append(noise, returns)))
        >>> low, high = qisweep.plot.correlation(found, zoom=True).get_xlim()
        >>> print(f"{low:.1f} to {high:.1f} m")
        2.9 to 3.1 m
    """
    _whole(result, "correlation", "delay")
    ax, distances = _captions.axes(ax, result), np.atleast_1d(result.peak_distance.values)
    part, metres = (
        result[["correlation", "accidentals", "threshold"]],
        result.delay.values * SPEED_OF_LIGHT / 2,
    )
    spacing, rate = float(np.diff(result.delay[:2]).sum()), float(result.get("pulse_rate", np.nan))
    if zoom and "close_delay" in result.dims:
        names = {f"close_{name}": name for name in ("delay", "correlation", "accidentals")}
        part = result[["close_correlation", "close_accidentals"]].rename(names)
        metres, spacing = (
            part.delay.values * SPEED_OF_LIGHT / 2,
            float(np.diff(part.delay[:2]).sum()),
        )
    elif zoom:
        closeness = (part.correlation - part.accidentals) / (part.threshold - part.accidentals)
        middle = (
            np.abs(metres - distances[0]).argmin() if distances.size else closeness.values.argmax()
        )
        part = part.isel(delay=slice(max(middle - _ZOOMED_BINS, 0), middle + _ZOOMED_BINS + 1))
    elif (period := 1 / rate / spacing) > 1:
        part = _period_maxima(part, period)
    _draw_counts(part, ax)
    low, high = ax.get_xlim()
    shown = distances[(distances >= low) & (distances <= high)]
    counts = result.correlation if "threshold" in part else part.correlation
    heights = [float(counts[np.abs(metres - each).argmin()]) for each in shown]
    if shown.size:
        ax.plot(shown, heights, "v", color="#009E73", label="Peak", clip_on=False)
    _label_peaks(shown, heights, ax)
    _mark_classical_return(result, ax)
    if "threshold" in part and spans_decades(np.array([part.threshold.min(), counts.max()]), 30):
        ax.set_yscale("symlog", linthresh=1, linscale=0.3)
        top = max(counts.max(), part.threshold.max())
        ax.set_ylim(float(part.correlation.min()) // 2, 2 * float(top))
    ax.set(xlabel="Distance (m)", ylabel=f"Pairs in {_style.amount(spacing, 's')}")
    ax.locator_params(axis="x", nbins=5)
    ax.secondary_xaxis("top", functions=(_nanoseconds, _metres)).set_xlabel("Delay (ns)")
    if not zoom:
        is_thinned = part.sizes["delay"] < result.sizes["delay"]
        title = "Fullest bin of each period" if is_thinned else None
        ax.legend(fontsize="small", title=title, title_fontsize="small")
    return ax


def peak_history(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw how the main peak of a recording changes with time.

    The colours are the pairs of clicks in excess of the accidental ones, against time in seconds
    and distance in metres. They show whether the object moved, arrived or left. If a speed was
    measured, a line marks the track.

    Args:
        result: A result of `locate` that found a peak in time tags. A histogram has no history.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import numpy as np, qisweep
        >>> rng = np.random.default_rng(0)
        >>> idler, noise = rng.integers(0, 10**10, (2, 5000))  # picoseconds
        >>> returns = idler[:50] + rng.normal(20_014, 100, 50).astype(int)
        >>> found = qisweep.locate({}, (idler, np.append(noise, returns)))
        >>> qisweep.plot.peak_history(found).get_ylabel()
        'Distance (m)'
    """
    history = _whole(result, "history", "history_time", "history_delay")
    ax = _captions.axes(ax, result)
    distance = result.history_delay.values * SPEED_OF_LIGHT / 2
    scale: dict[str, Any] = {"norm": colors.CenteredNorm(), "cmap": "RdBu", "rasterized": True}
    mesh = ax.pcolormesh(result.history_time, distance, history.values.T, **scale)
    ax.figure.colorbar(mesh, ax=ax, label="Pairs above the accidentals")
    if np.isfinite(speed := float(result.get("detected_speed", np.nan))):
        times = np.array([0, float(result.duration)])
        track = float(result.peak_distance[0]) + speed * times
        ax.plot(times, track, color="0.15", linewidth=0.6, label=f"Track, {speed:.4g} m/s")
        ax.legend(fontsize="small")
    ax.set(xlabel="Time (s)", ylabel="Distance (m)")
    ax.locator_params(axis="x", nbins=4)
    return ax
