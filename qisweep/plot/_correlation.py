"""Figures of a recording: its histogram of delays, and its main peak against time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors
from matplotlib.axes import Axes

from ..model.constants import SPEED_OF_LIGHT
from ..store.selection import problem
from . import _captions, _style
from ._data import require_variable
from ._scales import add_headroom, spans_decades

_METRES_A_SECOND = SPEED_OF_LIGHT / 2  # of delay, since the light goes there and back
_ZOOMED_BINS = 10  # on each side
_MOST_PERIODS = 40  # of a pulsed source, that are drawn bin by bin
_MOST_IN_A_LABEL = 5  # distances
_LABEL_WIDTH = 0.2  # as a share of the panel's width


def _nanoseconds(metres: Any) -> Any:
    return 1e9 * metres / _METRES_A_SECOND


def _metres(nanoseconds: Any) -> Any:
    return 1e-9 * nanoseconds * _METRES_A_SECOND


def _whole(result: xr.Dataset, name: str, *dims: str) -> xr.DataArray:
    """The variable, if it still has the dimensions that it is drawn along."""
    variable = result[name]
    if fixed := [dim for dim in dims if dim not in variable.dims]:
        raise problem(result, f"this figure is drawn along {fixed[0]}. Keep that dimension whole.")
    return variable


def _period_maxima(part: xr.Dataset, period: float) -> xr.Dataset:
    """Keep only the fullest bin of each `period`, in bins, if there are too many to draw.

    A pulsed source makes the accidentals a comb, whose teeth would otherwise merge into a block.
    """
    if part.sizes["delay"] < _MOST_PERIODS * period:
        return part
    counts = part.correlation.values
    bounds = np.arange(0, counts.size, period).astype(int)
    return part.isel(delay=bounds + [each.argmax() for each in np.split(counts, bounds[1:])])


def _draw_counts(part: xr.Dataset, ax: Axes) -> None:
    distance = part.delay.values * _METRES_A_SECOND
    steps: dict[str, Any] = {"drawstyle": "steps-mid", "linewidth": 0.9}
    if "threshold" in part:
        ax.plot(
            distance, part.threshold, color=_style.ABSENT, alpha=0.7, label="Threshold", **steps
        )
    ax.plot(distance, part.correlation, color=_style.PRESENT, label="Pairs", zorder=3, **steps)
    ax.plot(distance, part.accidentals, color="0.15", label="Accidentals", **steps)
    ax.margins(x=0)


def _mark_classical_return(result: xr.Dataset, ax: Axes) -> None:
    """Mark the echo of a classical pulse train, if `locate` found one in the range shown."""
    low, high = ax.get_xlim()
    if low <= (distance := float(result.get("classical_distance", np.nan))) <= high:
        ax.axvline(distance, color=_style.COLOURS["ci"], linestyle=":", label="Classical return")


def _mark_peaks(distances: np.ndarray, heights: np.ndarray, ax: Axes) -> None:
    """Mark each peak, and write its distance. Peaks that are close together share one label."""
    ax.plot(distances, heights, "v", color=_style.GREEN, label="Peak", clip_on=False)
    apart = np.flatnonzero(np.diff(distances) > _LABEL_WIDTH * np.ptp(ax.get_xlim())) + 1
    for places, tops in zip(np.split(distances, apart), np.split(heights, apart), strict=True):
        lines = [f"{each:.4g} m" for each in places[:_MOST_IN_A_LABEL]]
        if places.size > _MOST_IN_A_LABEL:
            lines.append(f"{places.size - _MOST_IN_A_LABEL} more")
        style: dict[str, Any] = {"xytext": (6, 4), "textcoords": "offset points", "va": "top"}
        ax.annotate("\n".join(lines), (places[-1], tops.max()), fontsize="small", **style)


def _bins_to_draw(result: xr.Dataset, zoom: bool) -> xr.Dataset:
    """The part of the histogram to draw. Its attribute `bin_width` is in seconds.

    The finer histogram that `locate` keeps around the main peak has no threshold.
    """
    is_fine = zoom and "close_delay" in result.dims
    if is_fine:
        names = {f"close_{name}": name for name in ("delay", "correlation", "accidentals")}
        bins = result[["close_correlation", "close_accidentals"]].rename(names)
    else:
        bins = result[["correlation", "accidentals", "threshold"]]
    width = float(np.diff(bins.delay[:2]).sum())
    if zoom and not is_fine:
        if (peaks := np.atleast_1d(result.peak_distance)).size:
            middle = np.abs(bins.delay.values * _METRES_A_SECOND - peaks[0]).argmin()
        else:
            excess = (bins.correlation - bins.accidentals) / (bins.threshold - bins.accidentals)
            middle = excess.values.argmax()
        bins = bins.isel(delay=slice(max(middle - _ZOOMED_BINS, 0), middle + _ZOOMED_BINS + 1))
    elif not zoom and (period := 1 / float(result.get("pulse_rate", np.nan)) / width) > 1:
        bins = _period_maxima(bins, period)
    return bins.assign_attrs(bin_width=width)


def _add_legend(ax: Axes, title: str | None) -> None:
    """Put the legend in a strip of its own above the data, where it hides no peak or label."""
    legend = ax.legend(
        loc="upper center",
        ncols=2,
        columnspacing=1,
        handlelength=1.2,
        fontsize="small",
        title=title,
        title_fontsize="small",
    )
    # The layout will shrink the panel to make room for its labels, so the strip has some to spare.
    add_headroom(ax, min(1.6 * legend.get_window_extent().height / ax.bbox.height, 0.6))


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
    _whole(result, require_variable(result, "correlation", "a result of locate"), "delay")
    ax, part = _captions.axes(ax, result), _bins_to_draw(result, zoom)
    _draw_counts(part, ax)
    low, high = ax.get_xlim()
    distances = np.atleast_1d(result.peak_distance)
    counts = result.correlation if "threshold" in part else part.correlation
    if (shown := distances[(distances >= low) & (distances <= high)]).size:
        nearest = np.abs(counts.delay.values * _METRES_A_SECOND - shown[:, None]).argmin(axis=1)
        _mark_peaks(shown, counts.values[nearest], ax)
    _mark_classical_return(result, ax)
    if "threshold" in part and spans_decades(np.array([part.threshold.min(), counts.max()]), 30):
        ax.set_yscale("symlog", linthresh=1, linscale=0.3)
        top = max(counts.max(), part.threshold.max())
        ax.set_ylim(float(part.correlation.min()) // 2, 2 * float(top))
    ax.set(xlabel="Distance (m)", ylabel=f"Pairs in {_style.amount(part.bin_width, 's')}")
    ax.locator_params(axis="x", nbins=5)
    ax.secondary_xaxis("top", functions=(_nanoseconds, _metres)).set_xlabel("Delay (ns)")
    if not zoom:
        is_thinned = part.sizes["delay"] < result.sizes["delay"]
        _add_legend(ax, "Fullest bin of each period" if is_thinned else None)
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
    require_variable(result, "history", "a result of locate that found a peak in time tags")
    history = _whole(result, "history", "history_time", "history_delay")
    ax = _captions.axes(ax, result)
    distance = result.history_delay.values * _METRES_A_SECOND
    scale: dict[str, Any] = {"norm": colors.CenteredNorm(), "cmap": "RdBu", "rasterized": True}
    mesh = ax.pcolormesh(result.history_time, distance, history.values.T, **scale)
    ax.figure.colorbar(mesh, ax=ax, label="Pairs above the accidentals")
    if np.isfinite(speed := float(result.get("detected_speed", np.nan))):
        times = np.array([0, float(result.duration)])
        track = float(result.peak_distance[0]) + speed * times
        ax.plot(times, track, color="0.15", linewidth=0.6, label=f"Track, {speed:.4g} m/s")
        ax.legend(fontsize="small")
    ax.set(xlabel="Time (s)", ylabel="Distance (m)")
    ax.locator_params(axis="x", nbins=3)
    return ax
