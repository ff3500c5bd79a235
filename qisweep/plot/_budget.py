"""A waterfall chart of the time to detect, from the ideal apparatus to the real one."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._hints import capital
from ..quantities import BUILT_IN, OUTPUTS, PARAMETERS, acting_inputs, ways_to_give
from ..quantities.parameters import IDEAL
from ..spec.text import canonical
from ..store.record import Record
from ..store.selection import problem
from . import _captions, _style
from ._axis_labels import wrapped
from ._data import approximation_fails, for_one_regime, recomputed
from ._figure import fit_size, journal_style
from ._scales import set_scale
from .times import TIMES

_NARROW, _LABELS_SHARE = 5, 0.36  # under so many inches, the labels get that share of the width
_LENGTHS = [f"{stem}_{protocol}" for stem in TIMES for protocol in ("qi", "ci")]


def _output(point: xr.Dataset, wanted: str | None) -> str:
    """The time or the number of shots to draw: the one that is wanted, or the best there is."""
    if wanted is None:
        is_timed = any(name in point.variables for name in ways_to_give("window"))
        stored = (name for name in _LENGTHS if name in point)
        return next(stored, "time_qi" if is_timed else "shots_qi")
    if canonical(wanted) not in _LENGTHS:
        raise problem(
            point,
            f"a budget is of a time or a number of shots, and {wanted!r} is neither. Choose one, "
            "such as time_qi.",
        )
    return canonical(wanted)


def _imperfections(point: xr.Dataset, output: str) -> dict[str, Any]:
    """The imperfections that the point was given and that affect the output, with their values."""
    parameters, choices = Record.of(point).regime()
    acting = acting_inputs([output], parameters, choices, BUILT_IN)
    if len(acting & {*ways_to_give("n_background")}) == 1:  # dark counts that are all there is
        acting -= {"signal_dark_rate"}
    given = {name: float(value) for name, value in parameters.items()} | choices
    return {name: given[name] for name in IDEAL if name in acting and given[name] != IDEAL[name]}


def _label(name: str, point: xr.Dataset) -> str:
    if name not in PARAMETERS:
        return "Gates in software"
    meaning = PARAMETERS[name].meaning.removesuffix(" (std)")
    return f"{capital(meaning)}, {_style.value_text(point[name])}"


def _not_finite(value: float) -> str:
    """An infinite time means that the object is never detected. NaN says nothing of that."""
    return "never" if value == np.inf else "no value"


def _factor(before: float, after: float) -> str:
    """The label of one bar: the ratio of the times after and before its imperfection."""
    if not np.isfinite(before):
        return ""
    if not np.isfinite(after):
        return _not_finite(after)
    return "× " + _style.number(after / before, 4 if abs(after / before - 1) < 0.01 else 3)


def budget(result: xr.Dataset, output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the factor by which each imperfection lengthens the measurement, at a single point.

    The chart starts from perfect detectors and a steady target at a known distance, with the same
    source, link and background light. It then adds the imperfections that were given, one at a
    time, in the order efficiencies, dark counts, jitter, dead times, afterpulses, drift, fading and
    the search. Each factor depends on those above it, but their product does not depend on the
    order.

    Args:
        result: A result with a single point. Use `sel` to pick one from a sweep.
        output: The name of a time, in seconds, or of a number of shots. By default it is the
            result's `time_to_detect_qi`, or else another such output that it has.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes that were drawn on.

    Examples:
        >>> import qisweep
        >>> point = qisweep.evaluate(n_signal=0.02, n_background=0.05, xi=0.01, eta_signal=0.5)
        >>> ax = qisweep.plot.budget(point)
        >>> print(ax.get_yticklabels()[1].get_text(), ax.texts[1].get_text())
        1. Signal detector efficiency, $0.5$ × $3.84$
    """
    point = for_one_regime(result)
    output = _output(point, output)
    real = _imperfections(point, output)
    # Stage 0 is ideal, and stage n has the first n imperfections at their real values.
    stages = {
        name: xr.DataArray([IDEAL[name]] * (i + 1) + [value] * (len(real) - i), dims="stage")
        for i, (name, value) in enumerate(real.items())
    }
    if not point.get("feasible", True):
        raise problem(point, "the constraints cannot be met at this point. Choose another.")
    found = recomputed(point, [output], **stages)
    values = np.atleast_1d(found[output].values)
    if not np.isfinite(values[0]):
        raise problem(
            point,
            f"{output} is inf or NaN here, even with an ideal apparatus. Choose another point.",
        )

    # A bar with no finite end runs to the right of all the others.
    finite = values[np.isfinite(values)]
    room = max(finite.max() / finite.min(), 2) ** 0.25
    left, right = finite.min() / room, finite.max() * room
    ends, ax = np.where(np.isfinite(values), values, right), _captions.axes(ax, point, [output])
    starts, stops = [left, *ends[:-1], left], [*ends, ends[-1]]
    colours = [_style.COLOURS["qi"], *[_style.COLOURS["ci"]] * len(real), _style.COLOURS["qi"]]
    names = [f"{i}. {_label(name, point)}" for i, name in enumerate(real, 1)]
    width = ax.figure.bbox.width / ax.figure.dpi
    names = [wrapped(name, _LABELS_SHARE * width) for name in names] if width < _NARROW else names
    rows = ["Ideal apparatus", *names, "Real apparatus"]
    ax.barh(rows, np.subtract(stops, starts), left=starts, color=colours, edgecolor=colours)
    unit = OUTPUTS[output].unit
    texts = [_style.amount(values[0], unit), *map(_factor, values, values[1:])]
    last = values[-1]
    texts.append(_style.amount(last, unit) if np.isfinite(last) else _not_finite(last))
    for row, (text, start, stop) in enumerate(zip(texts, starts, stops, strict=True)):
        place: dict[str, Any] = {"xytext": (4, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(text, (max(start, stop), row), fontsize="small", **place)
    set_scale(ax, "x", "log", ends)
    ax.set(xlim=(left, right * room ** (1 + (width < _NARROW))))
    ax.set_xlabel(wrapped(_style.label(found[output]), width * (1 - _LABELS_SHARE)))
    ax.invert_yaxis()
    ax.tick_params(axis="y", labelsize="small")
    note = "Each factor depends on the order in which they are added"
    if approximation_fails(found, [output]) is not None:
        note += ".\nAn approximation fails at some steps"
    ax.set_title(wrapped(note, width / 2) if width < _NARROW else note, fontsize="small")
    return ax


def budget_figure(result: xr.Dataset, output: str | None, figure: Figure) -> None:
    """Fill an empty figure with `budget`'s chart, a title and a caption."""
    fit_size(figure, 7.5, 4.9)
    with journal_style(figure):
        ax = budget(result, output, ax=figure.subplots())
        if figure.get_figwidth() < _NARROW:  # where each row's label takes several lines
            figure.set_figheight(1.8 + 0.36 * len(ax.get_yticks()))
        _captions.add_captions(figure, result.squeeze())
