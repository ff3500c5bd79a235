"""A figure's size, type and fonts, chosen so that a journal will accept it."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from .._errors import InputError, quoted
from ..spec.numbers import has_unit, to_number

_INCH = 0.0254
_WIDTHS = {"column": "86 mm", "page": "178 mm"}
_NARROWEST, _WIDEST = 2.5, 40  # inches
_LEAST_FONT, _USUAL_FONT = 7.0, 10.0  # points


def _inches(width: str) -> float:
    """A printed width, which is a word or a length with a unit, in inches."""
    written = _WIDTHS.get(width, width) if isinstance(width, str) else width
    try:
        inches = to_number(written, "m") / _INCH if has_unit(written) else 0
    except InputError:
        inches = 0
    if not _NARROWEST <= inches <= _WIDEST:
        raise InputError(
            f'width: is {quoted(width)}. Give column, page, or a length such as "90 mm", from '
            "64 mm to 1 m."
        )
    return inches


class JournalFigure(Figure):
    """A figure that qisweep made, and so may resize. A user's own figure keeps its size.

    `width` is that at which it will be printed. `is_stacked` puts its panels in one column, as
    suits a phone.
    """

    def __init__(
        self, *arguments: Any, width: str | None = None, is_stacked: bool = False, **options: Any
    ) -> None:
        super().__init__(*arguments, **options)
        self.is_stacked = is_stacked
        self.printed_width = None if width is None else _inches(width)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save with TrueType fonts, since journals refuse matplotlib's usual Type 3."""
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)


def fit_size(figure: Figure, width: float, height: float) -> None:
    """Give a figure of ours this size in inches, scaled to its printed width if it has one."""
    if isinstance(figure, JournalFigure):
        scale = (figure.printed_width or width) / width
        # The height shrinks no more than the type does, or the labels would crowd the panels out.
        figure.set_size_inches(scale * width, height * max(scale, _LEAST_FONT / _USUAL_FONT))


def _is_for_print(figure: Figure) -> bool:
    return isinstance(figure, JournalFigure) and figure.printed_width is not None


@contextmanager
def journal_style(figure: Figure) -> Iterator[None]:
    """Draw a figure inside this. It is laid out, and has small type if it has a printed width."""
    small: Any = {"font.size": _LEAST_FONT, "lines.linewidth": 1.1, "lines.markersize": 3.5}
    figure.set_layout_engine("constrained")
    with matplotlib.rc_context(small if _is_for_print(figure) else {}):
        yield
        # Most ticks are made only when the figure is saved, after these settings have ended.
        for ax in figure.axes if _is_for_print(figure) else ():
            ax.tick_params(which="both", labelsize=_LEAST_FONT)
        _find_fonts(figure)


def characters_in(inches: float, at_ten_points: float) -> float:
    """How many characters fit in this width, given how many an inch holds in 10-point type."""
    return inches * at_ten_points * _USUAL_FONT / matplotlib.rcParams["font.size"]


@functools.lru_cache(256)
def _families_for(characters: frozenset[str]) -> tuple[str, ...]:
    """The installed font families that supply those characters that the usual font lacks."""

    def lacking(path: str, wanted: frozenset[str]) -> frozenset[str]:
        font = font_manager.get_font(path)
        return frozenset(each for each in wanted if not font.get_char_index(ord(each)))

    missing = lacking(font_manager.findfont(font_manager.FontProperties()), characters)
    found: list[str] = []
    # Matplotlib's own list lacks the fonts that were installed after its first use.
    paths = font_manager.findSystemFonts() if missing else []
    for path in sorted(paths, key=lambda path: ("Sans" not in path, "Regular" not in path, path)):
        with suppress(RuntimeError, OSError):  # a file that FreeType cannot read
            if missing and (rest := lacking(path, missing)) != missing:
                font_manager.fontManager.addfont(path)
                missing, found = rest, [*found, font_manager.get_font(path).family_name]
    return tuple(found)


def _texts(figure: Figure) -> Iterator[Text]:
    """Every text that can hold a user's words.

    `figure.findobj(Text)` would find them too, but it first makes every tick, which is slow.
    """
    yield from figure.texts
    for ax in figure.axes:
        yield from (ax.title, ax.xaxis.label, ax.yaxis.label)
        yield from legend.texts if (legend := ax.get_legend()) else ()
        yield from (text for table in ax.tables for text in table.findobj(Text))
        for axis in (ax.xaxis, ax.yaxis):
            if isinstance(axis.get_major_locator(), FixedLocator):
                yield from axis.get_ticklabels()


def _find_fonts(figure: Figure) -> None:
    """Add fallback fonts to any text in a script that the usual font lacks, such as Japanese."""
    for text in (each for each in _texts(figure) if not each.get_text().isascii()):
        if families := _families_for(frozenset(text.get_text()) - {"\n"}):
            text.set_fontfamily([*text.get_fontfamily(), *families])
