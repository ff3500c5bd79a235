"""Wraps an axis's label to its length, and gives a logarithmic axis enough labelled ticks."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from . import _style
from ._figure import characters_in

_CHARACTERS_AN_INCH = 12
_FEWEST_TICKS = 3
_FINER_TICKS = ((1, 3), (1, 2, 5), (1, 2, 3, 5), (1, 1.5, 2, 3, 5, 7))


def wrapped(text: str, inches: float) -> str:
    """Break a label into lines of about equal length, none much wider than `inches`.

    Unlike `textwrap`, this counts a formula by its drawn width, and never breaks inside one.
    """
    text = " ".join(text.split())
    length = _style.drawn_length(text)
    room = length / np.ceil(max(length / characters_in(inches, _CHARACTERS_AN_INCH), 1))
    lines = [""]
    for word in re.findall(r"(?:\\\$|\$[^$]*\$|\S)+", text):
        if lines[-1] and _style.drawn_length(lines[-1]) + _style.drawn_length(word) / 2 > room:
            lines.append("")
        lines[-1] = f"{lines[-1]} {word}".lstrip()
    return "\n".join(lines)


def fit_labels(ax: Axes) -> None:
    """Wrap the labels of both axes to the size of the panel."""
    width, height = np.multiply(ax.get_position().size, ax.figure.bbox.size) / ax.figure.dpi
    ax.set_xlabel(wrapped(ax.get_xlabel(), max(width, 3)))
    ax.set_ylabel(wrapped(ax.get_ylabel(), max(height, 2.4)))


class _LogTicks(ticker.LogLocator):
    """Ticks at the powers of ten, and also between them if the axis would have under three.

    Matplotlib's own give an axis from 0.7 to 9 a single label, from which no value can be read.
    """

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        ticks = super().tick_values(low, high)
        for multiples in (*_FINER_TICKS, None):
            if sum(low <= tick <= high for tick in ticks) >= _FEWEST_TICKS or high > 1e4 * low:
                break
            finer = ticker.LogLocator(subs=multiples) if multiples else ticker.MaxNLocator(4)
            ticks = finer.tick_values(low, high)
        return np.array([tick for tick in ticks if tick > 0])


class _LogLabels(ticker.LogFormatterSciNotation):
    """Labels that are powers of ten if all the ticks are, and else plain: 2 and not 2×10⁰."""

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        if np.allclose(np.log10(values), np.round(np.log10(values)), rtol=0, atol=1e-9):
            return super().format_ticks(list(values))
        return [_style.exact_number(value) for value in values]


def label_log_axis(axis: Axis) -> None:
    axis.set_major_locator(_LogTicks())
    axis.set_major_formatter(_LogLabels())
    axis.set_minor_formatter(ticker.NullFormatter())
