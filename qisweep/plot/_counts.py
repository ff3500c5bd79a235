"""The figure of a fit: each counter's rates against the model's, and the residuals."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ..quantities.measured import DURATION
from ..store.fitted import counters_in, row_dimension, varied_settings
from ..store.selection import problem
from . import _captions, _style
from ._figure import fit_size

_COLOURS = _style.COLOURS["ci"], _style.COLOURS["qi"], _style.YARDSTICK
_MARKERS = "osD"
_MOST_CURVES = 12
_MANY_ROWS = 200


def _curves(result: xr.Dataset, x: str | None, places: np.ndarray) -> list[np.ndarray]:
    """The rows that differ only in the setting `x`, each in the order of that."""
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
    duration = result[DURATION.name].values
    setting = _style.as_given(result[x]) if x else None
    places = np.arange(1.0, duration.size + 1) if setting is None else setting.values
    curves, size = _curves(result, x, places), 4 if duration.size < _MANY_ROWS else 1
    for counter, colour, marker in zip(counters_in(result), _COLOURS, _MARKERS, strict=False):
        counts, fitted = (result[kind + counter.counts].values for kind in ("", "fitted_"))
        style: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "markersize": size,
            "linestyle": "",
        }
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
    above.set_ylabel("Counts a second")
    above.legend(fontsize="small")
    below.axhspan(-2, 2, color="0.92", zorder=0)
    below.set(xlabel="Row" if setting is None else _style.label(setting), ylabel="Residual (σ)")
    if places.min() > 0 and places.max() > 8 * places.min() and x:
        below.set_xscale("log")
        if places.max() < 300 * places.min():
            below.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            below.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())


def draw_fit(figure: Figure, result: xr.Dataset, x: str | None) -> None:
    """Against the setting `x`, or the one that takes the most values."""
    settings = varied_settings(result)
    if x not in (None, row_dimension(result), *settings):
        choices = ", ".join([*settings, row_dimension(result)])
        raise problem(result, f"x: {x} does not vary between the rows. Use one of {choices}.")
    x = None if x == row_dimension(result) else x or next(iter(settings), None)
    fit_size(figure, 6.4, 5.6)
    axs = figure.subplots(2, sharex=True, height_ratios=(3, 1)).tolist()
    _draw(result, x, *axs)
    _captions.add_letters(axs)
