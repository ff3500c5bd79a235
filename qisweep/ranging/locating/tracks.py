"""Finds the straight track through delay and time that holds the most pairs above chance.

An object at a steady speed v changes its delay by 2·v·T/c over a recording of length T. Radar calls
this range migration. It smears the peak, so the pairs must be added along the right slope.

The pairs are counted into an image, with a row for each slice of time and a column for each delay.
The sums along all slopes come from the fast discrete Radon transform, which pulsar astronomy knows
as tree dedispersion. It costs log₂(slices) passes over the image, however many pairs there are. The
best track is then refined by a fit.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..tags.pairs import paired_blocks, pairs_with_times
from ..tags.recording import Recording
from ..tags.stream import Span
from .accidentals import ReferenceCells
from .fit import PeakModel, Term, fit
from .peaks import Bump
from .profile import Binned
from .search import PeakSearch
from .shape_choice import first_terms

_FINEST_BIN = 60e-12  # seconds: the narrowest column of the image
_WIDEST_BIN = 12e-9  # seconds: columns are widened up to this, for wide peaks
_MOST_CELLS = 1 << 24  # in the image, which bounds its memory
# Columns across a track: two for the peak, and one since the sums are not quite straight.
_WINDOW = 3
_MOST_FITTED = 500_000  # pairs that are kept for a fit
_ROWS, _FITTED_BINS = 16, 20  # slices of time in a fit, and bins on each side of the track
_MOST_FITS = 8  # of one track


class Track(NamedTuple):
    """A straight line through delay and time. All its fields are in seconds."""

    delay: float  # in the middle of the recording
    migration: float  # the change of the delay from the recording's start to its end
    width: float  # the standard deviation of the pairs' delays about the line
    migration_error: float = math.nan


class _Pairs(NamedTuple):
    """Pairs of clicks, each with the time of its idler click and its delay."""

    times: np.ndarray  # from −1/2 at the recording's start to 1/2 at its end
    delays: np.ndarray  # in seconds, less the offset


def _pairs(recording: Recording, earliest: float, latest: float) -> Iterator[_Pairs]:
    """Every pair with a delay from `earliest` to `latest` seconds, in blocks."""
    span, tick, offset = recording.span, recording.tick, recording.settings.offset
    delays = Span(*(round((each + offset) / tick) for each in (earliest, latest)))
    for _, heralds, returns in paired_blocks(recording.idler, recording.signal, delays):
        for times, ticks in pairs_with_times(heralds, returns, delays):
            yield _Pairs(
                (times - span.start) / (span.stop - span.start) - 0.5, ticks * tick - offset
            )


def _sums_along_slopes(image: np.ndarray) -> np.ndarray:
    """The fast discrete Radon transform of an image whose number of rows is a power of two.

    Row s, column d of the result is the sum along the line from column d in the first row to column
    d + s in the last. Each pass joins neighbouring strips of rows: a line of slope s is two lines
    of slope s // 2, end to end.
    """
    sums, columns = image[:, None, :], image.shape[1]
    while len(sums) > 1:
        early, late = sums[::2], sums[1::2]
        sums = early.repeat(2, axis=1)
        for slope in range(sums.shape[1]):
            shift = (slope + 1) // 2
            sums[:, slope, : columns - shift] += late[:, slope // 2, shift:]
    return sums[0]


def _halved(image: np.ndarray) -> np.ndarray:
    """The image with its rows, and its columns, added in twos."""
    image = image[::2] + image[1::2] if len(image) > 1 else image
    return image[:, :-1:2] + image[:, 1::2]


class TrackSearch:
    """A search over straight tracks that start anywhere in the searched delays.

    Args:
        static: The search of the same recording for still objects, which knows of any comb.
        least: The lowest migration to try, in seconds. It is zero or negative.
        most: The highest migration to try, in seconds.

    Attributes:
        bin: The width of the image's columns in seconds: the finest that the memory allows.
    """

    def __init__(self, static: PeakSearch, least: float, most: float) -> None:
        self._static, self._least, self._spread = static, least, most - least
        self._first = static.earliest - _WIDEST_BIN
        self._length = static.latest + self._spread + _WIDEST_BIN - self._first
        finest = max(_FINEST_BIN, static.correlation.step)
        self._slices = 1 << max(math.ceil(math.log2(self._spread / finest + 1)), 1)
        self.bin = finest
        while self._slices * self._length / self.bin > _MOST_CELLS and self._slices > 1:
            self.bin *= 1.1
            self._slices = 1 << math.ceil(math.log2(self._spread / self.bin + 1))
        self._columns = math.ceil(self._length / self.bin) + self._slices

    def _image(self, recording: Recording) -> np.ndarray:
        """The pairs by time and delay, sheared so that the least migration runs upright."""
        image = np.zeros(self._slices * self._columns, np.float32)
        last = self._first + self._columns * self.bin
        for times, delays in _pairs(recording, self._first + self._least, last):
            columns = np.floor((delays - self._least * (times + 0.5) - self._first) / self.bin)
            cells = np.floor((times + 0.5) * self._slices) * self._columns + columns
            np.add.at(
                image, cells[(columns >= 0) & (columns < self._columns)].astype(int), np.float32(1)
            )
        return image.reshape(self._slices, self._columns)

    def _comb(self) -> np.ndarray | None:
        """The accidentals in each cell of the image, up to a factor for each slice of time.

        It is None for a CW source, whose accidentals are flat.
        """
        fine = self._static.correlation
        if not fine.comb:
            return None
        delays = self._first + self._least + self.bin * np.arange(2 * self._columns)
        cells = ReferenceCells(fine, max(round(self.bin / fine.step), 1), self._static.masked)
        level = cells.side_bands(np.round(fine.bin(delays)).astype(int), 0, 32)
        means = ((level.pairs + 0.5) / np.maximum(level.cells, 1)).astype(np.float32)
        shifts = -self._least / self.bin * (1 - (np.arange(self._slices) + 0.5) / self._slices)
        return np.array([means[round(x) :][: self._columns] for x in shifts])

    def best(self, recording: Recording) -> Track:
        """The most significant track, of any width.

        The image is searched at ever coarser resolutions. At each, the best track has n pairs where
        chance gives μ. Resolutions are compared by the log-likelihood ratio n·ln(n/μ) − n + μ, less
        the logarithm of the number of tracks tried.
        """
        image, comb = self._image(recording), self._comb()
        if comb is not None:
            comb *= (image.sum(axis=1) / comb.sum(axis=1))[:, None]
        width, found = self.bin, []
        while True:
            slopes = min(math.ceil(self._spread / width) + 1, len(image))
            starts = math.ceil((self._length - self._spread) / width)
            pairs = _in_windows(image, slopes, starts)
            usual = pairs.mean() if comb is None else _in_windows(comb, slopes, starts)
            heights = (pairs - usual) / np.sqrt(usual + 1)
            slope, start = np.unravel_index(heights.argmax(), heights.shape)
            expected = max(float(np.broadcast_to(usual, pairs.shape)[slope, start]), 1e-9)
            surprise = special.kl_div(max(pairs[slope, start], expected), expected)
            migration = self._least + slope * width * len(image) / max(len(image) - 1, 1)
            delay = self._first + (start + _WINDOW / 2) * width + migration / 2
            found.append((surprise - math.log(pairs.size), Track(delay, migration, width)))
            if width > _WIDEST_BIN / 2 or image.shape[1] < 8 * _WINDOW:
                return max(found)[1]
            image, comb, width = _halved(image), None if comb is None else _halved(comb), 2 * width


def _in_windows(image: np.ndarray, slopes: int, starts: int) -> np.ndarray:
    """The pairs in a band `_WINDOW` columns wide, for each of the first slopes and starts."""
    sums = _sums_along_slopes(image)[:slopes]
    starts = min(starts, sums.shape[1] - _WINDOW)
    return np.sum([sums[:, i : i + starts] for i in range(_WINDOW)], axis=0)


def _near(recording: Recording, track: Track, reach: float) -> _Pairs:
    """The pairs within `reach` seconds of a track, thinned at random if there are too many."""
    extent = abs(track.migration) / 2 + reach
    kept, stride, rng = np.zeros((2, 0)), 1, np.random.default_rng(0)
    for times, delays in _pairs(recording, track.delay - extent, track.delay + extent):
        is_near = np.abs(delays - track.delay - track.migration * times) < reach
        is_near &= rng.integers(stride, size=times.size) == 0
        kept = np.append(kept, [times[is_near], delays[is_near]], axis=1)
        if kept.shape[1] > _MOST_FITTED:
            kept, stride = kept[:, rng.random(kept.shape[1]) < 0.5], 2 * stride
    return _Pairs(*kept)


def _fitted_once(pairs: _Pairs, track: Track, tick: float) -> Track:
    """Fits a moving Gaussian to the pairs, binned by time and by their delay from a track."""
    step = max(track.width / 2, tick / 4)
    edges, times = np.arange(-_FITTED_BINS, _FITTED_BINS + 1.0), np.linspace(-0.5, 0.5, _ROWS + 1)
    misses = (pairs.delays - track.delay - track.migration * pairs.times) / step
    counts = np.histogram2d(pairs.times, misses, (times, edges))[0]
    is_core = np.abs(edges[1:] - 0.5) < 6
    level = (counts[:, ~is_core].sum() + 0.5) / counts[:, ~is_core].size
    excess = np.maximum(counts[:, is_core].sum(axis=1) - level * is_core.sum(), 0)
    # Each slice gets a share of the peak. For a bright object that follows its measured excess,
    # since it may be there only part of the time. For a faint one the shares are nearly equal.
    brightness = excess + 10 * math.sqrt(level * is_core.sum() + 1)
    model = PeakModel(
        Binned(edges, counts, np.full(edges.size - 1, level)),
        times=(times[1:, None] + times[:-1, None]) / 2,
        brightness=brightness[:, None] / brightness.sum(),
    )
    terms = first_terms(model, Bump(0.0, 7.0, max(float(excess.sum()), 1.0), math.nan))
    found = fit(model, terms | {"migration": Term(0, -_FITTED_BINS, _FITTED_BINS, 4)})
    values, errors = found.values, found.errors
    return Track(
        delay=track.delay + values["centre 0"] * step,
        migration=track.migration + values["migration"] * step,
        width=max(values["sigma"], 0.7) * step,
        migration_error=errors["migration"] * step,
    )


def fitted(recording: Recording, track: Track) -> Track:
    """The track refined by maximum likelihood, with the error of its migration.

    The fit is repeated about each better track, in bins that suit its width, until it settles.
    """
    pairs, tick = _near(recording, track, 30 * track.width), recording.grid * recording.tick
    for _ in range(_MOST_FITS):
        before, track = track, _fitted_once(pairs, track, tick)
        moved = abs(track.migration - before.migration) + abs(track.delay - before.delay)
        if moved < track.width / 2 and 0.7 < track.width / before.width < 1.4:
            break
    return track
