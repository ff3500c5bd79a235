"""The text around a figure's panels: its title, their letters, and a caption of fixed inputs."""

import math
import string
import textwrap
import unicodedata
from collections.abc import Collection, Hashable, Sequence
from weakref import WeakKeyDictionary

import xarray as xr
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..quantities import BUILT_IN
from ..store.record import Record
from . import _style
from ._figure import JournalFigure, characters_in
from ._inputs import idle_inputs

_CHARACTERS_AN_INCH = 17
# The variables that each panel shows, so that the caption lists only the inputs that affect them.
_DRAWN: WeakKeyDictionary[Axes, tuple[str, ...]] = WeakKeyDictionary()


def _limits(result: xr.Dataset) -> list[str]:
    """An optimisation's bounds and constraints, each as an inequality."""
    record = Record.of(result)
    if not record.optimisation:
        return []
    stored, found = record.in_si_units().result, []
    limits = {each.name: each for each in (*record.free, *record.constraints)}
    for name, low, high in limits.values():
        if name.startswith("gaussian_valid"):
            found.append(f"Gaussian approximation valid for {name[-2:].upper()}")
            continue
        if math.isinf(low) and math.isinf(high):  # it is swept, so an axis or a legend has it
            continue
        unit = str(stored[name].attrs.get("units", "1")) if name in stored else "1"
        text = _style.symbol(name)
        if math.isfinite(low) and math.isfinite(high):
            text = f"{_style.exact_amount(low, unit)} ≤ {text}"
        relation, limit = ("≤", high) if math.isfinite(high) else ("≥", low)
        found.append(f"{text} {relation} {_style.exact_amount(limit, unit)}")
    return found


def _fixed(result: xr.Dataset, drawn: Sequence[str], said: Collection[Hashable]) -> list[str]:
    """The items of a caption: the fixed parameters, the model choices and any limits."""
    record = Record.of(result)
    left_out = {"case", *said, *idle_inputs(result, drawn), *record.swept_limits}
    scalars = [c for name, c in result.coords.items() if not c.dims and name not in left_out]
    found = [_style.value_label(each) for each in scalars if not record.is_choice(each.name)]
    if any(name in BUILT_IN.parameters for name in result.coords):
        chosen = record.fixed_choices.items()
        found += [f"{name} = {_style.literal(x)}" for name, x in chosen if name not in left_out]
    return found + _limits(result)


def _add_caption(
    figure: Figure, result: xr.Dataset, drawn: Sequence[str], said: Collection[Hashable] = ()
) -> None:
    """List the fixed inputs that affect the `drawn` variables, but for those `said` elsewhere.

    A line is broken only between items, so that no name is parted from its value.
    """
    lines: list[list[str]] = [[]]
    used, room = 0, characters_in(figure.get_figwidth(), _CHARACTERS_AN_INCH)
    for item in _fixed(result, drawn, said):
        length = _style.drawn_length(item) + 3
        if used + length > room:
            lines, used = [*lines, []], 0
        lines[-1].append(item)
        used += length
    if text := ",\n".join(",  ".join(line) for line in lines if line):
        figure.supxlabel(text, fontsize=0.75 * rcParams["font.size"], color="0.25")


def _add_title(figure: Figure, result: xr.Dataset, sliced: Sequence[xr.DataArray]) -> None:
    """Write the sweep's title, and under it the values of these scalar coordinates.

    Chinese and Japanese characters are twice as wide as others, so fewer of them fill a line.
    """
    title = Record.of(result).title
    is_wide = any(unicodedata.east_asian_width(character) == "W" for character in title)
    wrapped = textwrap.wrap(title, int(characters_in(figure.get_figwidth(), 5 if is_wide else 10)))
    lines = [*map(_style.literal, wrapped), ", ".join(map(_style.value_label, sliced))]
    if text := "\n".join(filter(None, lines)):
        figure.suptitle(text)


def add_letters(axs: Sequence[Axes]) -> None:
    """Label the panels (a), (b) and so on, if there are several."""
    for letter, ax in zip(string.ascii_lowercase, axs if len(axs) > 1 else (), strict=False):
        ax.set_title(f"({letter})", loc="left", fontweight="bold", fontsize="medium")


def axes(ax: Axes | None, result: xr.Dataset, drawn: Sequence[str] = ()) -> Axes:
    """The axes to draw on: the caller's, or those of a new figure with a caption.

    `drawn` names the variables that the panel will show.
    """
    if ax is None:
        from matplotlib import pyplot

        figure, ax = pyplot.subplots(
            figsize=(6, 4.4), layout="constrained", FigureClass=JournalFigure
        )
        _add_caption(figure, result.squeeze(), drawn)
    _DRAWN[ax] = tuple(drawn)
    return ax


def add_captions(figure: Figure, result: xr.Dataset, sliced: Sequence[Hashable] = ()) -> None:
    """Add the title and the caption, once every panel is drawn.

    `sliced` names the dimensions that were fixed for this figure. The title gives their values.
    """
    drawn = dict.fromkeys(name for ax in figure.axes for name in _DRAWN.get(ax, ()))
    _add_title(figure, result, [result[dim] for dim in sliced])
    _add_caption(figure, result, list(drawn), sliced)
