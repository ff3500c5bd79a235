"""Simulates many samples of a lidar, one after another on a single time axis.

Each sample is preceded by a *lead*, in which the detectors settle, and followed by room for the
delays that are searched. A lidar that does not know the range tests several *windows* of delay. If
the target may move, it tests *tracks*, along which the delay changes during the sample.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.constants import speed_of_light

from . import recording
from .lidar import Lidar
from .recording import TRAP_TIME, Detectors, SimulatedClicks
from .scene import Scene
from .shots import busy_shots, tally
from .windows import in_fixed_shots

EVENTS_AT_ONCE = 60_000  # few enough to stay in the processor's cache
_LONGEST = 2.0**42  # in shots. Up to this, a float64 time is still good to a thousandth of a shot.
# A floor on the trap time. An afterpulse in the same shot as its own click would have no effect.
_FEWEST_TRAP_SHOTS = 10
# Neighbouring windows overlap by this many standard deviations of the jitter, but by no more than
# this share of their width.
_OVERLAP, _MOST_OVERLAP = 4, 0.75
EVENTS_IN_A_SAMPLE = 25  # the fixed work for one sample, counted as events
_FURTHER_WINDOW = 0.4  # the work to count one more window, relative to making the recording
# Stands for the idler of a steady classical beam: a table of `busy_shots` that heralds every shot.
_ALL_LIT = np.array([[-np.inf, np.inf, np.inf], [np.inf] * 3])


def whole_pulses(shots: np.ndarray, duty_cycle: float) -> np.ndarray:
    """The pulses that a lidar sends in samples of these lengths."""
    return np.floor(shots * duty_cycle * (1 + 1e-12)).astype(int)


class Batch(NamedTuple):
    """The counts of a batch of samples, and the events that it took to simulate them."""

    # The shots up to each length, as (length, sample, window, idler's state, signal's state).
    so_far: np.ndarray
    events: int

    @property
    def counts(self) -> np.ndarray:
        """The counts at the greatest length."""
        return self.so_far[-1]


@dataclass(frozen=True)
class Samples:
    """Draws samples of a given length, with or without the object.

    The object lies anywhere in the search's first window, and moves at any speed that is searched.
    Only the track nearest to its true one counts as finding it, so its delay is simulated relative
    to that track. The spectral channels are simulated one after another on the same scene, and
    their counts are added.

    Attributes:
        whole: The lidar, with all its spectral channels.
        protocol: "qi" or "ci".
        shots: The length of a sample.
        has_object: Whether the object is there.
        is_searched: Whether the search's other windows are counted too, for their false alarms.
        other_lengths: Further lengths at which each sample is counted. These counts share their
            photons, so the difference between two lengths has little noise.
    """

    whole: Lidar
    protocol: str
    shots: int  # in each
    has_object: bool
    is_searched: bool = False
    other_lengths: tuple[int, ...] = ()

    @property
    def _cuts(self) -> np.ndarray:
        """0, and each length at which a sample is counted."""
        return np.array(sorted([0, self.shots, *self.other_lengths]), float)

    @functools.cached_property
    def lidar(self) -> Lidar:
        """The equivalent lidar for one spectral channel."""
        return self.whole.one_channel(self.protocol)

    @property
    def _channels(self) -> int:
        return self.whole.lit_channels(self.protocol)

    @functools.cached_property
    def _detectors(self) -> Detectors:
        trap_time = max(self.lidar.in_shots(TRAP_TIME), _FEWEST_TRAP_SHOTS)
        return Detectors.of(self.lidar, trap_time)

    @property
    def _is_pulsed_rival(self) -> bool:
        return self.protocol == "ci" and self.lidar.classical_duty_cycle < 1

    def _as_delay(self, length: float) -> float:
        """The round-trip delay in shots for a length in metres.

        It is 0 for a steady classical beam, which has no timing with which to measure a range.
        """
        has_timing = self.protocol == "qi" or self._is_pulsed_rival or self.lidar.gate is not None
        return has_timing * self.lidar.in_shots(2 * length / speed_of_light)

    @property
    def _depth(self) -> float:
        """The range of delays that is searched, in shots."""
        return self._as_delay(self.lidar.search_depth)

    @property
    def _travel(self) -> float:
        """The most by which the delay can change during a sample, either way, in shots."""
        return self._as_delay(self.lidar.radial_speed * self.shots * self.lidar.window)

    @property
    def _step(self) -> float:
        """The spacing of the search's windows, in shots."""
        width, jitter = self.lidar.gate_share, self.lidar.in_shots(self.lidar.jitter)
        return width - min(_OVERLAP * jitter, _MOST_OVERLAP * width)

    @property
    def bins(self) -> float:
        """The number of windows that cover the search's depth."""
        return max(self._depth / self._step, 1) if self.is_searched else 1.0

    @property
    def windows(self) -> float:
        """The number of tracks, over all delays and speeds.

        If it is not whole, the last track is tested in only that fraction of the samples.
        """
        return self.bins * (1 + self.is_searched * 2 * self._travel / self._step)

    def _along_track(self, times: np.ndarray, number: int) -> np.ndarray:
        """The click times, less the delay of the track with this number.

        A track starts in one window, and ends in the same one or a later one. A hardware gate would
        have to be scanned over its positions, so shifts by whole shots stand in for those.
        """
        further, first = divmod(number, math.ceil(self.bins))
        delay: np.ndarray | float = first
        if further:
            delay = first + further * np.clip(
                (times % self._stride - self._lead) / self.shots, 0, 1
            )
        moved = times - (self._step * delay if self.lidar.runs_free else np.round(delay))
        return np.sort(moved, kind="stable") if further else moved

    @property
    def _lead(self) -> int:
        """The shots before each sample, in which the detectors settle."""
        used = self._detectors if self.protocol == "qi" else [self._detectors.signal]
        return math.ceil(max(detector.settling_time for detector in used)) + 1

    @property
    def _stride(self) -> int:
        """The shots from the start of one sample to the start of the next."""
        return self._lead + int(self._cuts[-1]) + math.ceil(self.windows) + 1

    def _levels(
        self, rng: np.random.Generator, count: int, deviation: float, seconds: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The random levels of a fading return or a drifting background, for `count` samples.

        `deviation` is the relative standard deviation of one level, which lasts for `seconds`. The
        result is the times at which the level changes, in shots from the start of the lead, and the
        levels as (sample, change). After the first level, the light accumulates as a gamma process.
        So the mean level has a gamma distribution at every length at which a sample is counted.
        """
        span, end = max(self.lidar.in_shots(seconds), 1), self._cuts[-1]
        if not deviation:
            return np.zeros(1), np.ones((count, 1))
        ends = np.array([span])
        if span < end:
            ends = np.union1d(np.round(np.arange(span, end, span)), self._cuts[self._cuts > span])
        shapes = np.diff(ends / span, prepend=0) / deviation**2 if span < end else [deviation**-2]
        levels = rng.standard_gamma(shapes, (count, len(shapes))) / shapes
        return np.append(0, self._lead + ends[:-1]), levels

    @property
    def cost(self) -> float:
        """The work for one sample, in events. It is inf if float64 cannot resolve its times."""
        lidar = self.lidar
        if self._stride * self._channels > _LONGEST:
            return math.inf
        per_shot = lidar.signal_events(self.has_object)
        if self.protocol == "qi":
            per_shot += lidar.idler_events
        elif self._is_pulsed_rival:
            per_shot += lidar.classical_duty_cycle
        if self.has_object and lidar.fading:
            per_shot += 4 / max(lidar.in_shots(lidar.fading_time), 1)
        if lidar.background_drift:
            per_shot += 4 / max(lidar.in_shots(lidar.drift_time), 1)
        events = self._channels * (EVENTS_IN_A_SAMPLE + per_shot * self._stride)
        return events * (1 + _FURTHER_WINDOW * (self.windows - 1))

    @property
    def at_once(self) -> int:
        """The number of samples in a batch."""
        return max(
            int(min(EVENTS_AT_ONCE / self.cost, _LONGEST / self._stride / self._channels)), 1
        )

    def _scene(self, rng: np.random.Generator, count: int) -> Scene:
        """Draws the levels, and the target's delay and speed, for `count` samples."""
        lidar, fading = self.lidar, self.lidar.fading * self.has_object
        fades, level = self._levels(rng, count, fading, lidar.fading_time)
        drifts, brightness = self._levels(rng, count, lidar.background_drift, lidar.drift_time)
        starts = np.union1d(fades, drifts)

        def in_stretches(values: np.ndarray, changes: np.ndarray) -> np.ndarray:
            """Spreads values given as (sample, change) over every stretch of every channel."""
            own = values[:, changes.searchsorted(starts, "right") - 1]
            return own.repeat(self._channels, axis=0).ravel()

        # A return that shares its one mode with the background has no delay within its shot.
        shares_a_mode = lidar.has_one_mode and not lidar.runs_free
        # The greatest offset from a window's centre.
        reach = 0.0 if shares_a_mode else min(self._step, self._depth) / 2
        first = rng.uniform(-reach, reach, (count, 1))
        rate = np.zeros((count, 1))
        if self._travel and not shares_a_mode:
            last = first + rng.uniform(-self._travel, self._travel, (count, 1))
            rate = (last - self._step * np.round(last / self._step) - first) / self.shots
        runs = count * self._channels
        return Scene(
            edges=np.append(self._stride * np.arange(runs)[:, None] + starts, self._stride * runs),
            brightness=in_stretches(brightness, drifts),
            level=in_stretches(level * self.has_object, fades),
            delay=in_stretches(first + rate * (starts - self._lead), starts),
            delay_rate=in_stretches(rate, np.zeros(1)),
        )

    def _lit_shots(self, rng: np.random.Generator, starts: np.ndarray) -> np.ndarray:
        """The shots that have a pulse. Each sample has the same number, at random places.

        Normalised sums of exponential variables are sorted uniform variables, so no sort is needed.
        """
        pulses, parts = whole_pulses(self._cuts, self.lidar.classical_duty_cycle), []
        for first, shots, lit in zip(
            self._cuts[:-1], np.diff(self._cuts), np.diff(pulses), strict=True
        ):
            places = rng.standard_exponential((starts.size, lit + 1)).cumsum(axis=1)
            unlit_before = np.floor(places[:, :-1] / places[:, -1:] * (shots - lit + 1))
            parts.append(starts[:, None] + first + unlit_before + np.arange(lit))
        return np.hstack(parts).ravel()

    def _recording(self, rng: np.random.Generator, starts: np.ndarray) -> SimulatedClicks:
        scene = self._scene(rng, starts.size // self._channels)
        if self.protocol == "qi":
            return recording.with_pairs(rng, self.lidar, self._detectors, scene)
        lit = self._lit_shots(rng, starts) if self._is_pulsed_rival else None
        return recording.with_classical_light(rng, self.lidar, self._detectors.signal, scene, lit)

    def _heralds(self, clicks: SimulatedClicks) -> np.ndarray:
        """The table of `busy_shots` for the idler, or for what replaces it in classical light."""
        if self.protocol == "qi":
            return busy_shots(clicks.idler, self._detectors.idler.dead_time, self.lidar.gate_share)
        if self._is_pulsed_rival:
            return busy_shots(clicks.idler, 0.0, 1.0)
        return _ALL_LIT

    def batch(self, rng: np.random.Generator, count: int) -> Batch:
        """Simulates `count` samples, and counts their shots on every track."""
        lidar = self.lidar
        starts = self._lead + self._stride * np.arange(count * self._channels, dtype=float)
        clicks = self._recording(rng, starts)
        heralds = self._heralds(clicks)
        # With CW pairs, a coincidence window is centred on its idler click: see `windows.py`.
        slides = (
            self.protocol == "qi"
            and lidar.is_continuous
            and (lidar.jitter or self._depth or self._travel)
        )
        counts, cuts = [], starts[:, None] + self._cuts
        for track in range(math.ceil(self.windows)):
            times = self._along_track(clicks.signal, track) if track else clicks.signal
            times = in_fixed_shots(clicks.idler, times) if slides else times
            signal = busy_shots(times, self._detectors.signal.dead_time, lidar.gate_share)
            counts.append(tally(heralds, signal, cuts[:, :-1].ravel(), cuts[:, 1:].ravel()))
        parts = np.stack(counts, axis=1).reshape(count, self._channels, -1, len(counts), 3, 3)
        return Batch(parts.sum(axis=1).swapaxes(0, 1).cumsum(axis=0), clicks.events)
