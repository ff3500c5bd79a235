"""The figure of a fit: the measured and the fitted count rates, with the residuals below."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..quantities.measured import DURATION
from ..store.fitted import counters_in, row_dimension, varied_settings
from ..store.selection import problem
from . import _captions, _style
from ._figure import fit_size
from ._scales import set_scale

_COLOURS = _style.COLOURS["ci"], _style.COLOURS["qi"], _style.GREEN
_MARKERS = "osD"
_MOST_CURVES = 12
_MANY_ROWS = 200


def _curves(result: xr.Dataset, x: str | None, places: np.ndarray) -> list[np.ndarray]:
    """Group the rows that differ only in the setting `x`, so that a line can join each group.

    Each group is an array of row numbers, in the order of `places`. There are none if the groups
    would be too many or too small to read. Each fitted value is then drawn as a dash.
    """
    others = [result[name].values for name in varied_settings(result) if name != x]
    texts = (
        c.values for c in result.coords.values() if c.name in ("statistics", "gating") and c.dims
    )
    others += [np.unique(each, return_inverse=True)[1] for each in texts]
    groups = np.unique([0 * places, *others], axis=1, return_inverse=True)[1].ravel()
    order = places.argsort(kind="stable")
    if x is None or groups.max() >= min(_MOST_CURVES, groups.size / 2):
        return []
    return [order[groups[order] == group] for group in range(groups.max() + 1)]


def _draw(result: xr.Dataset, x: str | None, above: Axes, below: Axes) -> None:
    """Draw the rates with their Poisson errors √counts/duration, and the residuals below.

    The grey band holds the residuals within two standard deviations.
    """
    duration = result[DURATION.name].values
    setting = _style.as_given(result[x]) if x else None
    places = np.arange(1.0, duration.size + 1) if setting is None else setting.values
    curves, size = _curves(result, x, places), 4 if duration.size < _MANY_ROWS else 1
    for counter, colour, marker in zip(counters_in(result), _COLOURS, _MARKERS, strict=False):
        counts, fitted = (result[kind + counter.counts].values for kind in ("", "fitted_"))
        style: dict[str, Any] = {"color": colour, "marker": marker, "ms": size, "linestyle": ""}
        error = np.sqrt(counts) / duration if duration.size < _MANY_ROWS else None
        above.errorbar(
            places, counts / duration, error, label=counter.meaning.capitalize(), **style
        )
        for rows in curves:
            above.plot(places[rows], (fitted / duration)[rows], color=colour, linewidth=0.9)
        if not curves:
            above.plot(places, fitted / duration, "_", color="0.2", markersize=2.5 * size)
        below.plot(places, result[f"residual_{counter.counts}"], **style)
    above.plot([], [], "-" if curves else "_", color="0.2", linewidth=0.9, label="Fit")
    above.set_yscale("log", nonpositive="mask")
    above.set_ylabel("Counts per second")
    above.legend(fontsize="small")
    below.axhspan(-2, 2, color="0.92", zorder=0)
    below.set(xlabel="Row" if setting is None else _style.label(setting), ylabel="Residual (σ)")
    if places.min() > 0 and places.max() > 8 * places.min() and x:
        set_scale(below, "x", "log", places)


def draw_fit(figure: Figure, result: xr.Dataset, x: str | None) -> None:
    """Draw a fit against the setting `x`, or by default the one that takes the most values."""
    settings = varied_settings(result)
    if x not in (None, row_dimension(result), *settings):
        choices = ", ".join([*settings, row_dimension(result)])
        raise problem(result, f"x: {x} does not vary between the rows. Use one of {choices}.")
    x = None if x == row_dimension(result) else x or next(iter(settings), None)
    fit_size(figure, 6.4, 5.6)
    axs = figure.subplots(2, sharex=True, height_ratios=(3, 1)).tolist()
    _captions.axes(axs[0], result, [counter.rate for counter in counters_in(result)])
    _draw(result, x, *axs)
    _captions.add_letters(axs)
