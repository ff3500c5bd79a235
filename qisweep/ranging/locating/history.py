"""Resolves the correlation in time, to show whether a peak moves or comes and goes.

The recording is cut into equal slices, and the pairs near the peak are counted in each. The
accidentals of the whole recording are shared among the slices in proportion to the product of the
two detectors' clicks in each.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._errors import warn
from ...store.ranging import described
from ..tags.pairs import add_pairs, paired_blocks
from ..tags.recording import Recording
from ..tags.stream import Span
from .accidentals import ReferenceCells
from .peaks import HALF_LIGHT_SPEED, Peak
from .search import PeakSearch

_HISTORY_TIMES, _HISTORY_DELAYS = 40, 60  # the slices of time, and about how many bins of delay


class History(NamedTuple):
    """Pairs, with a row for each slice of time and a column for each delay, both in seconds."""

    times: np.ndarray
    delays: np.ndarray
    pairs: np.ndarray
    accidentals: np.ndarray

    def variables(self) -> dict[str, Any]:
        excess = self.pairs - self.accidentals
        return {
            "history_time": described("history_time", self.times, "time into the recording", "s"),
            "history_delay": described("history_delay", self.delays, "delay", "s"),
            "history": described("history_time history_delay", excess, "pairs above accidentals"),
        }


def history_of(recording: Recording, search: PeakSearch, peak: Peak | None) -> History:
    """The history around a peak and along its track, or over the whole search if it is None."""
    fine = search.correlation
    low, high = search.earliest, search.latest
    if peak:
        reach = 6 * peak.width + 3 * fine.step
        migration = np.nan_to_num(peak.speed) * recording.duration / HALF_LIGHT_SPEED
        reach += abs(migration) / 10
        low, high = peak.delay + min(migration, 0) - reach, peak.delay + max(migration, 0) + reach
    width = math.ceil((high - low) / fine.step / _HISTORY_DELAYS)
    cells = ReferenceCells(fine, width, search.masked)
    starts = np.arange(math.floor(fine.bin(low)), math.ceil(fine.bin(high)), width)
    edge = float(fine.delay(starts[0] - 0.5)) + recording.settings.offset
    step = max(round(width * fine.step / recording.tick), 1)

    bounds = np.linspace(*recording.span, _HISTORY_TIMES + 1).astype(np.int64)
    pairs = np.zeros((_HISTORY_TIMES, starts.size + 1), np.int64)
    clicks = np.zeros((2, _HISTORY_TIMES))
    first = math.ceil(edge / recording.tick - 1e-6)
    delays = Span(first, first + step * starts.size)
    for span, heralds, returns in paired_blocks(recording.idler, recording.signal, delays):
        cuts = heralds.searchsorted(bounds)
        clicks[0] += np.diff(cuts)
        clicks[1] += np.diff(returns.searchsorted(bounds.clip(*span) + first))
        for row in np.flatnonzero(np.diff(cuts)):
            some = heralds[cuts[row] : cuts[row + 1]]
            ends = some[[0, -1]] + delays
            add_pairs(pairs[row], some, returns[slice(*returns.searchsorted(ends))], first, step)
    shares = clicks.prod(axis=0) / max(clicks.prod(axis=0).sum(), 1)
    return History(
        times=(bounds[:-1] + np.diff(bounds) / 2 - bounds[0]) * recording.tick,
        delays=cells.delays(starts),
        pairs=pairs[:, :-1],
        accidentals=np.outer(shares, cells.level(starts).mean),
    )


def shift_of(history: History, peak: Peak) -> float:
    """How far the peak's centroid moves from the recording's first half to its second.

    Returns:
        The shift in seconds. It is 0 unless it exceeds both five standard errors and half the
        peak's standard deviation. It is NaN if the peak is under five standard deviations high in
        either half.
    """
    centres, errors = [], []
    for half in np.split(np.arange(_HISTORY_TIMES), 2):
        pairs = history.pairs[half].sum(axis=0)
        excess = pairs - history.accidentals[half].sum(axis=0)
        if excess.sum() < 5 * math.sqrt(pairs.sum() + 1):
            return math.nan
        centres.append(history.delays @ excess / excess.sum())
        errors.append(math.sqrt((history.delays - centres[-1]) ** 2 @ pairs) / excess.sum())
    shift = centres[1] - centres[0]
    return float(shift) if abs(shift) > max(5 * math.hypot(*errors), peak.width / 2) else 0.0


def warn_of_change(name: str, history: History, peak: Peak) -> None:
    """Warns if the peak has clearly moved between the two halves of the recording."""
    if abs(shift := shift_of(history, peak)) > 0:
        warn(
            f"{name}: the peak moves by {shift * HALF_LIGHT_SPEED:+.2g} m from the first half of "
            "the recording to the second, so the distance is a mean. If the object moves, set "
            "ranging.radial_speed to follow it. Otherwise check that the detectors share a clock."
        )
