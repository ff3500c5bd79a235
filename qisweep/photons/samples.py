"""Runs a lidar for many samples, one after another on one line of time."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.constants import speed_of_light

from . import recording
from .lidar import Lidar
from .recording import TRAP_TIME, Detectors, Recording
from .scene import Scene
from .shots import busy_shots, tally
from .windows import in_fixed_shots

EVENTS_AT_ONCE = 60_000  # few enough to stay in the processor's cache
_LONGEST = 2.0**42  # shots, within which a time is still good to a thousandth of one
_FEWEST_TRAP_SHOTS = 10  # an afterpulse that came in its own click's shot would do nothing
# A search's windows overlap by this many standard deviations of the jitter, up to this share.
_OVERLAP, _MOST_OVERLAP = 4, 0.75
EVENTS_IN_A_SAMPLE = 25  # what its bookkeeping costs
_FURTHER_WINDOW = 0.4  # what counting in one costs, against making the recording
_ALL_LIT = np.array([[-np.inf, np.inf, np.inf], [np.inf] * 3])  # as a table of busy shots


def whole_pulses(shots: np.ndarray, duty_cycle: float) -> np.ndarray:
    """The pulses that a lidar sends in samples of these lengths."""
    return np.floor(shots * duty_cycle * (1 + 1e-12)).astype(int)


class Batch(NamedTuple):
    so_far: np.ndarray
    events: int

    @property
    def counts(self) -> np.ndarray:
        """At the greatest length."""
        return self.so_far[-1]


@dataclass(frozen=True)
class Samples:
    """An object lies anywhere in the search's first window, at any speed that is searched.

    Its delay is simulated from the nearest track, which is the one that counts as finding it.

    Each spectral channel is run in turn, on the same scene, and their counts are added.

    A sample may be counted at several lengths. Those counts share their photons, so the change
    from one to the next has little noise.
    """

    whole: Lidar
    protocol: str
    shots: int  # in each
    has_object: bool
    is_searched: bool = False  # whether the other windows are counted too
    other_lengths: tuple[int, ...] = ()

    @property
    def _cuts(self) -> np.ndarray:
        """0, and each length at which a sample is counted."""
        return np.array(sorted([0, self.shots, *self.other_lengths]), float)

    @functools.cached_property
    def lidar(self) -> Lidar:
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
        """Steady classical light has no timing to search with."""
        has_timing = self.protocol == "qi" or self._is_pulsed_rival or self.lidar.gate is not None
        return has_timing * self.lidar.in_shots(2 * length / speed_of_light)

    @property
    def _depth(self) -> float:
        return self._as_delay(self.lidar.search_depth)

    @property
    def _travel(self) -> float:
        """The most by which the delay changes in a sample, either way."""
        return self._as_delay(self.lidar.radial_speed * self.shots * self.lidar.window)

    @property
    def _step(self) -> float:
        """From one window of the search to the next."""
        width, jitter = self.lidar.gate_share, self.lidar.in_shots(self.lidar.jitter)
        return width - min(_OVERLAP * jitter, _MOST_OVERLAP * width)

    @property
    def bins(self) -> float:
        return max(self._depth / self._step, 1) if self.is_searched else 1.0

    @property
    def windows(self) -> float:
        """The tracks of the search. A fraction is one that is watched in that share of the runs."""
        return self.bins * (1 + self.is_searched * 2 * self._travel / self._step)

    def _along_track(self, times: np.ndarray, number: int) -> np.ndarray:
        """Less the delay of a track, which ends in the window that it starts in, or a later one.

        A gate in hardware would be scanned, so other shots stand in for its other positions.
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
        return self._lead + int(self._cuts[-1]) + math.ceil(self.windows) + 1

    def _levels(
        self, rng: np.random.Generator, count: int, deviation: float, seconds: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """When something that varies takes a new level, and those levels, as (sample, level).

        The times are from the start of the lead. Beyond its first level, a sample's light adds up
        as a gamma process does, so the mean level has a gamma distribution at any length.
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
        """Of one sample, in events. It is inf for one that is too long to be timed."""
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
        """How many make a batch."""
        return max(
            int(min(EVENTS_AT_ONCE / self.cost, _LONGEST / self._stride / self._channels)), 1
        )

    def _scene(self, rng: np.random.Generator, count: int) -> Scene:
        lidar, fading = self.lidar, self.lidar.fading * self.has_object
        fades, level = self._levels(rng, count, fading, lidar.fading_time)
        drifts, brightness = self._levels(rng, count, lidar.background_drift, lidar.drift_time)
        starts = np.union1d(fades, drifts)

        def in_stretches(values: np.ndarray, changes: np.ndarray) -> np.ndarray:
            """From a row for each sample, and a column for each change."""
            own = values[:, changes.searchsorted(starts, "right") - 1]
            return own.repeat(self._channels, axis=0).ravel()

        shares_a_mode = lidar.has_one_mode and not lidar.runs_free  # with the background
        reach = 0.0 if shares_a_mode else min(self._step, self._depth) / 2  # from a window's centre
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
        """Every sample has the same number of pulses, in shots that are chosen at random."""
        pulses, parts = whole_pulses(self._cuts, self.lidar.classical_duty_cycle), []
        for first, shots, lit in zip(
            self._cuts[:-1], np.diff(self._cuts), np.diff(pulses), strict=True
        ):
            places = rng.standard_exponential((starts.size, lit + 1)).cumsum(axis=1)
            unlit_before = np.floor(places[:, :-1] / places[:, -1:] * (shots - lit + 1))
            parts.append(starts[:, None] + first + unlit_before + np.arange(lit))
        return np.hstack(parts).ravel()

    def _recording(self, rng: np.random.Generator, starts: np.ndarray) -> Recording:
        scene = self._scene(rng, starts.size // self._channels)
        if self.protocol == "qi":
            return recording.with_pairs(rng, self.lidar, self._detectors, scene)
        lit = self._lit_shots(rng, starts) if self._is_pulsed_rival else None
        return recording.with_classical_light(rng, self.lidar, self._detectors.signal, scene, lit)

    def _heralds(self, clicks: Recording) -> np.ndarray:
        if self.protocol == "qi":
            return busy_shots(clicks.idler, self._detectors.idler.dead_time, self.lidar.gate_share)
        if self._is_pulsed_rival:
            return busy_shots(clicks.idler, 0.0, 1.0)
        return _ALL_LIT

    def batch(self, rng: np.random.Generator, count: int) -> Batch:
        lidar = self.lidar
        starts = self._lead + self._stride * np.arange(count * self._channels, dtype=float)
        clicks = self._recording(rng, starts)
        heralds = self._heralds(clicks)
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
