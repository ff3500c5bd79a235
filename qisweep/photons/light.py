"""Draws the arrival times of the photons that would fire a detector, if it were live.

Laser light, and light of many modes, arrives as a Poisson process. One thermal mode holds a
geometric (Bose-Einstein) number of photons, so it is empty with the probability 1/(1 + n̄). A click
detector sees only whether a pulse is empty, so a Poisson process with the rate log(1 + n̄) gives
the same clicks.

A thermal background of n̄_B photons in the signal's own mode is a Gaussian noise channel. That is
equivalent to a loss with the transmission 1/(1 + n̄_B), followed by a quantum-limited amplifier
with the gain 1 + n̄_B. A click detector then fires if any photon enters the amplifier, or if the
amplifier emits one spontaneously. So the return and the background can be drawn independently.
"""

from typing import NamedTuple

import numpy as np

from .compiling import compiled
from .lidar import Lidar
from .scene import Scene

MIDDLE = 0.5  # the time within a shot at which a pulse is sent


class Photons(NamedTuple):
    """The arrival times at each detector."""

    idler: np.ndarray
    signal: np.ndarray


@compiled
def _arrivals(waits: np.ndarray, edges: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Turns exponential waits of mean 1 into the times of a Poisson process, in place.

    This is time rescaling: an event occurs whenever the integral of the rate has grown by the next
    wait. What is left of a wait carries over into the next stretch.
    """
    count, due = 0, waits[0]
    for stretch, rate in enumerate(rates):
        start, expected = edges[stretch], rate * (edges[stretch + 1] - edges[stretch])
        while due < expected and count + 1 < waits.size:
            waits[count] = start + due / rate
            count += 1
            due += waits[count]
        due -= expected
    return waits[:count]


def poisson_times(rng: np.random.Generator, edges: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The sorted times of a Poisson process whose rate is constant between successive `edges`."""
    expected = float((np.diff(edges) * rates).sum())
    return _arrivals(rng.standard_exponential(int(expected + 8 * expected**0.5 + 30)), edges, rates)


class _Source(NamedTuple):
    """A source of only those pairs that would fire at least one detector.

    Random loss leaves thermal light thermal, and Poisson light Poisson. So the other pairs need not
    be drawn at all.
    """

    idler_chance: float  # the probability that an idler photon is detected
    signal_chances: np.ndarray  # the same for a signal photon, in each stretch of the scene
    pairs: np.ndarray  # the mean number of such pairs in a shot, in each stretch
    is_thermal: bool
    is_pulsed: bool


@compiled
def _split(
    rng: np.random.Generator, source: _Source, births: np.ndarray, first_births: np.ndarray
) -> Photons:
    """Decides for each pair whether it fires the idler's detector, the signal's or both.

    In a thermal pulse, each pair is followed by another with the probability n̄/(1 + n̄), which
    makes their number geometric. `first_births` is the index of each stretch's first pair.
    """
    idler, signal = np.empty(births.size), np.empty(births.size)
    at_idler = at_signal = 0
    last_time = -np.inf
    for stretch, signal_chance in enumerate(source.signal_chances):
        idler_only = source.idler_chance * (1 - signal_chance)
        another = source.is_thermal * source.pairs[stretch] / (1 + source.pairs[stretch])
        for birth in births[first_births[stretch] : first_births[stretch + 1]]:
            time = np.floor(birth) + MIDDLE if source.is_pulsed else birth
            if source.is_thermal and time == last_time:
                continue
            last_time = time
            fires_idler = fires_signal = False
            while True:
                draw = (idler_only + signal_chance) * rng.random()
                fires_idler |= draw < source.idler_chance
                fires_signal |= draw >= idler_only
                if another == 0 or (fires_idler and fires_signal) or rng.random() >= another:
                    break
            idler[at_idler] = signal[at_signal] = time
            at_idler += fires_idler
            at_signal += fires_signal
    return Photons(idler[:at_idler], signal[:at_signal])


def _rate(photons: np.ndarray, is_thermal: bool) -> np.ndarray:
    """The rate of a Poisson process that leaves a shot empty as often as this light does."""
    return np.log1p(photons) if is_thermal else photons


def _signal_chances(lidar: Lidar, scene: Scene) -> np.ndarray:
    """The probability that a photon which is sent returns and is detected, in each stretch.

    However bright a fading return is, no more than all of the light comes back.
    """
    chances = lidar.eta_signal * np.minimum(lidar.xi * scene.level, 1)
    return chances / (1 + lidar.n_background * scene.brightness) if lidar.has_one_mode else chances


@compiled
def _at_pulses(times: np.ndarray) -> np.ndarray:
    return np.floor(times) + MIDDLE


def _delayed(times: np.ndarray, scene: Scene) -> np.ndarray:
    """Adds the target's delay to sorted times. A moving target's grows within each stretch."""
    counts = np.diff(times.searchsorted(scene.edges))
    delayed = times + scene.delay.repeat(counts) if scene.delay.any() else times
    if scene.delay_rate is None or not scene.delay_rate.any():
        return delayed
    return delayed + scene.delay_rate.repeat(counts) * (times - scene.edges[:-1].repeat(counts))


def _jittered(rng: np.random.Generator, lidar: Lidar, times: np.ndarray) -> np.ndarray:
    """Adds Gaussian timing noise. All of a coincidence's jitter is given to the signal photon."""
    return (
        times + rng.normal(0, lidar.in_shots(lidar.jitter), times.size) if lidar.jitter else times
    )


def pairs(rng: np.random.Generator, lidar: Lidar, scene: Scene) -> Photons:
    """The idler photons of a pair source, and the signal photons that return from the target."""
    idler_chance = lidar.eta_idler / (1 + lidar.n_background_idler * lidar.has_one_mode)
    signal_chances = _signal_chances(lidar, scene)
    seen = lidar.n_signal * (idler_chance + (1 - idler_chance) * signal_chances)
    source = _Source(
        idler_chance, signal_chances, seen, lidar.has_one_mode, not lidar.is_continuous
    )
    births = poisson_times(rng, scene.edges, _rate(seen, lidar.has_one_mode))
    idler, sent = _split(rng, source, births, births.searchsorted(scene.edges))
    return Photons(idler, _jittered(rng, lidar, _delayed(sent, scene)))


def classical_returns(
    rng: np.random.Generator, lidar: Lidar, scene: Scene, lit_shots: np.ndarray | None
) -> np.ndarray:
    """The returning photons of a classical beam. With `lit_shots` None, every shot is lit.

    A pulsed beam has the same mean power, so a lit shot has n_signal/duty cycle photons.
    """
    photons = lidar.n_signal / lidar.classical_duty_cycle * _signal_chances(lidar, scene)
    rates = _rate(photons, lidar.has_one_mode and lidar.classical == "thermal")
    if lit_shots is None:
        sent = poisson_times(rng, scene.edges, rates)
        if lidar.is_continuous:
            return _delayed(sent, scene)
        sent = _at_pulses(sent)
    else:
        numbers = poisson_times(rng, lit_shots.searchsorted(scene.edges).astype(float), rates)
        sent = lit_shots[numbers.astype(np.int64)] + MIDDLE
    return _jittered(rng, lidar, _delayed(sent, scene))


def background(
    rng: np.random.Generator, lidar: Lidar, edges: np.ndarray, photons: np.ndarray
) -> np.ndarray:
    """The times of background photons or dark counts, from their mean in one gate in each stretch.

    A detector that runs free sees them at all times, and a gated one only within its gates.
    """
    rates = _rate(photons, lidar.has_one_mode)
    if lidar.runs_free:
        return poisson_times(rng, edges, rates / lidar.gate_share)
    times = poisson_times(rng, edges, rates)
    pulses = _at_pulses(times)
    return pulses if lidar.has_one_mode else pulses + (times - pulses) * lidar.gate_share
