"""Finds the period of a pulsed source, from the lags between one detector's own clicks.

Those lags are whole periods whatever the phase does over the recording, and they hold no peak
from an object.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from .pairs import pair_delays
from .stream import Span, Stream, distinct

_BINS = 1 << 16
_BIN_SECONDS = (
    16e-6,
    1e-6,
    64e-9,
    4e-9,
    0.8e-9,
    0.1e-9,
)  # slow first: a fast search sees harmonics
_FEWEST_PERIODS = 16  # in the longest lag
_PAIRS = 30_000
_PARTNERS = 50  # for each click, at most
_SIGMAS = 7.0
_SHARP_SECONDS = 100e-9  # a slower change of brightness is no comb, and is left to the side bands
_BUNCH_SECONDS = 1e-6
_LINES = 8


class _Line(NamedTuple):
    frequency: float  # in cycles a tick
    coherence: float  # the mean of cos(2π·frequency·lag)


class _Lags(NamedTuple):
    ticks: np.ndarray
    clicks: int  # that they start from

    def noise(self, sigmas: float) -> float:
        """The coherence that chance can reach. Lags that share clicks are not independent."""
        return sigmas / math.sqrt(2 * self.ticks.size) + sigmas**2 / 2 / self.clicks


def _lags(times: np.ndarray, longest: int, rng: np.random.Generator) -> _Lags:
    """A sample of lags. The short ones are left out, as dead time and afterpulses shape them."""
    probes = times[:: 1 + times.size // 200]
    partners = (times.searchsorted(probes + longest) - times.searchsorted(probes)).mean()
    if partners > _PARTNERS:
        kept = rng.choice(times.size, math.ceil(times.size * _PARTNERS / partners), shuffle=False)
        times, partners = distinct(times[np.sort(kept)]), _PARTNERS
    starts = times[:: math.ceil(times.size * max(partners - 1, 0.1) / _PAIRS)]
    span = Span(longest // _FEWEST_PERIODS, longest)
    found = [block[block < span.stop - span.start] for block in pair_delays(starts, times, span)]
    return _Lags(np.concatenate([np.zeros(0, np.int64), *found]) + span.start, starts.size)


def _spectral_lines(lags: np.ndarray, step: int) -> np.ndarray:
    """The frequencies of the lowest and the strongest narrow lines."""
    taper = np.sin(np.pi / (_BINS * step) * lags.astype(np.float32)) ** 2
    spectrum = np.abs(fft.rfft(np.bincount(lags // step, taper, _BINS).astype(np.float32)))
    strong = np.flatnonzero(spectrum > (_SIGMAS - 2.5) * math.sqrt((taper**2).sum()))
    strong = strong[strong >= _FEWEST_PERIODS - 1]
    if not strong.size:
        return strong
    steps = np.arange(-10, 11)
    around = spectrum.take(strong[:, None] + steps, mode="clip")
    is_top = spectrum[strong] == around.max(axis=1)
    is_narrow = spectrum[strong] > 2 * around[:, np.abs(steps) > 3].max(axis=1)
    lines = strong[is_top & is_narrow]
    lines = lines[spectrum[lines] > 0.4 * spectrum[lines].max(initial=0)]
    chosen = np.union1d(lines[:_LINES], lines[np.argsort(spectrum[lines])[-_LINES:]])
    return chosen / (_BINS * step)


def _phases(lags: np.ndarray, frequency: float) -> np.ndarray:
    cycles = frequency * lags
    return 2 * np.pi * (cycles - np.round(cycles)).astype(np.float32)


def _locked(lags: np.ndarray, frequency: float) -> _Line:
    """The nearby frequency at which the lags are most nearly whole cycles."""
    for _ in range(2):
        phases = _phases(lags, frequency)
        phasor = complex((lags * np.cos(phases)).sum(), (lags * np.sin(phases)).sum())
        frequency -= np.angle(phasor) / (2 * np.pi) * lags.sum() / (lags * lags).sum()
    return _Line(frequency, float(np.cos(_phases(lags, frequency)).mean()))


def _fundamental(lags: _Lags, step: int) -> _Line | None:
    """Binning makes false lines from faster pulses, so each is checked on the exact lags."""
    lines = [_locked(lags.ticks.astype(float), f) for f in _spectral_lines(lags.ticks, step)]
    best = max((line.coherence for line in lines), default=0)
    least = max(lags.noise(_SIGMAS), best / 2)
    return next((line for line in lines if line.coherence >= least), None)


def _refined(lags: _Lags, line: _Line, grid: int) -> tuple[float, int]:
    """The frequency from the highest harmonic that is still strong, and which harmonic that is."""
    frequency, harmonic = line.frequency, 1
    least = max(lags.noise(5), 0.3 * line.coherence)
    while 8 * harmonic * frequency * grid < 1:
        higher = _locked(lags.ticks.astype(float), 2 * harmonic * frequency)
        if higher.coherence < least:
            break
        harmonic *= 2
        frequency = higher.frequency / harmonic
    return frequency, harmonic


def pulse_period(stream: Stream, tick: float) -> float | None:
    """The period in ticks, or None if the clicks show no pulses."""
    times, grid = np.concatenate(list(stream.stretches(8))), stream.grid or 1
    # Of a bunch or an afterpulse only the first click is kept, or chance would go much further.
    apart = min(np.ptp(stream.index_times()) / stream.size / 4, _BUNCH_SECONDS / tick)
    times = times[np.append(True, np.diff(times) > apart)]
    rng = np.random.default_rng(0)
    for step in dict.fromkeys(grid * max(round(s / tick / grid), 1) for s in _BIN_SECONDS):
        lags = _lags(times, step * _BINS, rng)
        if lags.ticks.size and lags.noise(_SIGMAS) < 1 and (line := _fundamental(lags, step)):
            frequency, harmonic = _refined(lags, line, grid)
            if tick / (harmonic * frequency) < _SHARP_SECONDS:
                return 1 / frequency
    return None
