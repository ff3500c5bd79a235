"""Counts pairs of clicks by their delay, at a cost that grows with the pairs and not the bins.

All times and delays here are whole ticks, and each array of clicks is sorted.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .stream import Span, Stream, blocks

_PAIRS_AT_ONCE = 1 << 16  # few enough to stay in the cache


def paired_blocks(
    idler: Stream, signal: Stream, delays: Span
) -> Iterator[tuple[Span, np.ndarray, np.ndarray]]:
    """Each block of time, its idler clicks, and the signal clicks that may pair with those."""
    for span in blocks(idler, signal):
        returns = signal.between(span.start + delays.start, span.stop + delays.stop)
        yield span, idler.between(*span), returns


def pair_delays(early: np.ndarray, late: np.ndarray, delays: Span) -> Iterator[np.ndarray]:
    """`late − early − delays.start` for every pair whose delay is in the span, in blocks.

    A binary search finds each early click's first partner, and the others follow it in order. A
    block is a matrix with a row for each early click. Rows with fewer partners are padded with the
    length of the span, which is beyond every real value.
    """
    if not late.size:
        return
    opens, length = early + delays.start, delays.stop - delays.start
    first = late.searchsorted(opens)
    is_paired = (first < late.size) & (late.take(first, mode="clip") < opens + length)
    opens, first = opens[is_paired], first[is_paired]
    waiting = late.searchsorted(opens + length) - first
    padded = np.append(late, np.full(waiting.max(initial=0), opens.max(initial=0) + length))
    while (rows := np.flatnonzero(waiting > 0)).size:
        opens, first, waiting = opens[rows], first[rows], waiting[rows]
        columns = min(math.ceil(waiting.mean()), _PAIRS_AT_ONCE)
        following = sliding_window_view(padded, columns)
        step = _PAIRS_AT_ONCE // columns
        for at in range(0, opens.size, step):
            block = following[first[at : at + step]]
            block -= opens[at : at + step, None]
            yield np.minimum(block, length, out=block)
        first, waiting = first + columns, waiting - columns


def pairs_with_times(
    early: np.ndarray, late: np.ndarray, delays: Span
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The early click's time and the delay of every pair in the span, in blocks."""
    first = late.searchsorted(early + delays.start)
    counts = late.searchsorted(early + delays.stop) - first
    for rows in np.array_split(np.arange(early.size), 1 + counts.sum() // (8 * _PAIRS_AT_ONCE)):
        times, before = early[rows].repeat(counts[rows]), counts[rows].cumsum() - counts[rows]
        partners = (first[rows] - before).repeat(counts[rows]) + np.arange(times.size)
        yield times, late[partners] - times


def add_pairs(
    counts: np.ndarray, early: np.ndarray, late: np.ndarray, start: int, step: int
) -> None:
    """Add the pairs to the histogram `counts`, whose bins of `step` ticks begin at delay `start`.

    Its last bin takes the padding of `pair_delays`, and the caller must drop it.
    """
    for block in pair_delays(early, late, Span(start, start + step * (counts.size - 1))):
        if step > 1:
            block //= step
        np.add.at(counts, block.ravel(), 1)


def shifted_histograms(
    idler: Stream,
    signal: Stream,
    shifts: dict[int, int],
    bounds: np.ndarray,
    start: int,
    step: int,
    bins: int,
) -> np.ndarray:
    """Coincidence histograms of `bins` bins of `step` ticks, with a row for each shift.

    A row's delays begin at `start` plus its shift. The times in `bounds` divide the recording into
    runs, and near the end of a run a shift would pair a herald with time that was not recorded. The
    substitute that `shifts` maps it to is used for such a herald. So every row counts every herald,
    and the rows' accidentals can be compared.
    """
    counts = np.zeros((len(shifts), bins + 1), np.int64)
    for span in blocks(idler, signal):
        heralds = idler.between(*span)
        run = bounds.searchsorted(heralds, "right")
        for row, (usual, other) in zip(counts, shifts.items(), strict=True):
            stays = bounds.searchsorted(heralds + usual, "right") == run
            for own, first in ((heralds[stays], start + usual), (heralds[~stays], start + other)):
                if own.size:
                    returns = signal.between(own[0] + first, own[-1] + first + step * bins)
                    add_pairs(row, own, returns, first, step)
    return counts[:, :-1]
