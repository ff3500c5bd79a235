"""The straight track through delay and time that holds the most pairs above the accidentals.

The pairs are counted by delay in slices of time. Sums along every slope are then built from the
sums over halves, quarters and so on, at a cost of log(slices) each and not of the pairs.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..tags.pairs import pairs_with_times
from ..tags.recording import Recording
from ..tags.stream import Span, blocks
from .accidentals import Cells
from .search import Search

_FINEST_BIN = 60e-12  # seconds
_WIDEST_BIN = 12e-9
_MOST_CELLS = 1 << 24
_WINDOW = 3  # bins: two for a peak, and one since the sums do not run quite straight
_MOST_FITTED = 500_000  # pairs


class Track(NamedTuple):
    """Times are in seconds."""

    delay: float  # in the middle of the recording
    drift: float  # of the delay, from its start to its end
    width: float  # the standard deviation of the pairs about it
    drift_error: float = math.nan


class _Pairs(NamedTuple):
    times: np.ndarray  # from −1/2 at the recording's start to 1/2 at its end
    delays: np.ndarray  # in seconds, less the offset


def _pairs(recording: Recording, earliest: float, latest: float) -> Iterator[_Pairs]:
    span, tick, offset = recording.span, recording.tick, recording.settings.offset
    delays = Span(*(round((each + offset) / tick) for each in (earliest, latest)))
    for block in blocks(recording.idler, recording.signal):
        heralds = recording.idler.between(*block)
        returns = recording.signal.between(block.start + delays.start, block.stop + delays.stop)
        for times, ticks in pairs_with_times(heralds, returns, delays):
            yield _Pairs(
                (times - span.start) / (span.stop - span.start) - 0.5, ticks * tick - offset
            )


def _sums_along_slopes(image: np.ndarray) -> np.ndarray:
    """Row s, column d: the sum along the line from column d at the start to d + s at the end."""
    sums, columns = image[:, None, :], image.shape[1]
    while len(sums) > 1:
        early, late = sums[::2], sums[1::2]
        sums = early.repeat(2, axis=1)
        for slope in range(sums.shape[1]):
            shift = (slope + 1) // 2
            sums[:, slope, : columns - shift] += late[:, slope // 2, shift:]
    return sums[0]


def _halved(image: np.ndarray) -> np.ndarray:
    image = image[::2] + image[1::2] if len(image) > 1 else image
    return image[:, :-1:2] + image[:, 1::2]


class TrackSearch:
    """Over tracks that start at the delays of `static`, and drift by `least` to `most` seconds."""

    def __init__(self, static: Search, least: float, most: float) -> None:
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
        """The track of least drift runs straight down it."""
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
        """What each cell of the image would hold with no object, up to a factor for each slice."""
        fine = self._static.correlation
        if not fine.comb:
            return None
        delays = self._first + self._least + self.bin * np.arange(2 * self._columns)
        cells = Cells(fine, max(round(self.bin / fine.step), 1), self._static.masked)
        level = cells.side_bands(np.round(fine.bin(delays)).astype(int), 0, 32)
        means = ((level.pairs + 0.5) / np.maximum(level.cells, 1)).astype(np.float32)
        shifts = -self._least / self.bin * (1 - (np.arange(self._slices) + 0.5) / self._slices)
        return np.array([means[round(x) :][: self._columns] for x in shifts])

    def best(self, recording: Recording) -> Track:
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
            drift = self._least + slope * width * len(image) / max(len(image) - 1, 1)
            delay = self._first + (start + _WINDOW / 2) * width + drift / 2
            found.append((surprise - math.log(pairs.size), Track(delay, drift, width)))
            if width > _WIDEST_BIN / 2 or image.shape[1] < 8 * _WINDOW:
                return max(found)[1]
            image, comb, width = _halved(image), None if comb is None else _halved(comb), 2 * width


def _in_windows(image: np.ndarray, slopes: int, starts: int) -> np.ndarray:
    sums = _sums_along_slopes(image)[:slopes]
    starts = min(starts, sums.shape[1] - _WINDOW)
    return np.sum([sums[:, i : i + starts] for i in range(_WINDOW)], axis=0)


def _near(recording: Recording, track: Track, reach: float) -> _Pairs:
    """The pairs within `reach` of it, thinned evenly if they are very many."""
    extent = abs(track.drift) / 2 + reach
    kept, stride, rng = np.zeros((2, 0)), 1, np.random.default_rng(0)
    for times, delays in _pairs(recording, track.delay - extent, track.delay + extent):
        is_near = np.abs(delays - track.delay - track.drift * times) < reach
        is_near &= rng.integers(stride, size=times.size) == 0
        kept = np.append(kept, [times[is_near], delays[is_near]], axis=1)
        if kept.shape[1] > _MOST_FITTED:
            kept, stride = kept[:, rng.random(kept.shape[1]) < 0.5], 2 * stride
    return _Pairs(*kept)


def _climbed(pairs: _Pairs, track: Track) -> tuple[float, Track]:
    """The track on which a Gaussian of its width gathers most, and that sum's significance."""
    (times, delays), (delay, drift, width, _) = pairs, track
    for _ in range(25):
        x = (delays - delay - drift * times) / width
        weights = np.exp(-x * x / 2)
        density = (np.count_nonzero((np.abs(x) > 4) & (np.abs(x) < 8)) + 0.5) / 8
        excess = weights.sum() - density * math.sqrt(2 * math.pi)
        if excess <= 0:
            return 0.0, track
        share = weights / weights.sum()
        middle = share @ times
        spread = share @ (times - middle) ** 2 + 1e-4
        turn = np.clip(1.3 * (weights * x) @ (times - middle) / spread / excess, -1, 1)
        delay += width * (np.clip(1.3 * weights @ x / excess, -0.5, 0.5) - turn * middle)
        drift += width * turn
    lever = (times - middle) ** 2
    # Noise can make the measured curvature far from that of a peak which fits this width.
    curvature = np.clip((weights * (1 - x * x)) @ lever, 0.3 * excess * spread, excess * spread)
    error = width * math.sqrt((weights * x) ** 2 @ lever) / curvature
    return excess / math.sqrt(weights @ weights), Track(delay, drift, width, max(error, 1e-15))


def fitted(recording: Recording, track: Track) -> Track:
    """Narrower widths are tried in turn, each from the track that the last one found."""
    pairs = _near(recording, track, 20 * track.width)
    found: list[tuple[float, Track]] = []
    track = track._replace(width=2 * track.width)
    while track.width > recording.grid * recording.tick / 3 and len(found) < 12:
        height, track = _climbed(pairs, track)
        found.append((height, track))
        if height < 0.8 * max(found)[0]:
            break
        track = track._replace(width=track.width / math.sqrt(2))
    return max(found)[1] if found else track
