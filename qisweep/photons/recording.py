"""Simulates the clicks of a lidar's detectors in a scene, as a time tagger would record them."""

from typing import NamedTuple

import numpy as np

from . import detectors, light
from .compiling import compiled
from .detectors import Detector
from .lidar import Lidar
from .scene import Scene

TRAP_TIME = 20e-9  # in seconds: a typical delay of an afterpulse in an avalanche photodiode


class Detectors(NamedTuple):
    """A lidar's two detectors. `of` takes the trap time in shots."""

    idler: Detector
    signal: Detector

    @classmethod
    def of(cls, lidar: Lidar, trap_time: float) -> "Detectors":
        def detector(dead_time: float, afterpulse: float) -> Detector:
            dead_shots, is_gated = lidar.in_shots(dead_time), not lidar.runs_free
            return Detector(dead_shots, float(afterpulse), float(trap_time), is_gated)

        return cls(
            idler=detector(lidar.dead_time_idler, lidar.afterpulse_idler),
            signal=detector(lidar.dead_time_signal, lidar.afterpulse_signal),
        )


class SimulatedClicks(NamedTuple):
    """The sorted times of each detector's clicks, in shots."""

    idler: np.ndarray
    signal: np.ndarray
    events: int  # how many photons and dark counts were simulated, as a measure of the work


def in_gate(lidar: Lidar, times: np.ndarray) -> np.ndarray:
    """Whether each time falls within the gate around the middle of its shot."""
    return np.abs(times - np.floor(times) - light.MIDDLE) <= lidar.gate_share / 2


@compiled
def _merged(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Merges two sorted arrays. Where they interleave, it is three times quicker than sorting."""
    both, a, b = np.empty(first.size + second.size), 0, 0
    while a < first.size and b < second.size:
        is_first = first[a] <= second[b]
        both[a + b] = min(first[a], second[b])
        a += is_first
        b += not is_first
    for rest in (first[a:], second[b:]):
        for number, time in enumerate(rest):
            both[a + b + number] = time
    return both


def _at_signal_detector(
    rng: np.random.Generator, lidar: Lidar, scene: Scene, returns: np.ndarray
) -> np.ndarray:
    """The returns and the background together. A hardware gate removes the returns outside it."""
    if lidar.gate is not None and not lidar.runs_free:
        returns = returns[in_gate(lidar, returns)]
    steady = light.background(rng, lidar, scene.edges, lidar.n_background * scene.brightness)
    return _merged(steady, np.sort(returns, kind="stable"))


def with_pairs(
    rng: np.random.Generator, lidar: Lidar, both: Detectors, scene: Scene
) -> SimulatedClicks:
    """The recording of a quantum lidar."""
    idler, returns = light.pairs(rng, lidar, scene)
    if lidar.n_background_idler:
        dark = np.array([lidar.n_background_idler], float)
        idler = _merged(idler, light.background(rng, lidar, scene.edges[[0, -1]], dark))
    signal = _at_signal_detector(rng, lidar, scene, returns)
    return SimulatedClicks(
        idler=detectors.clicks(rng, both.idler, idler),
        signal=detectors.clicks(rng, both.signal, signal),
        events=idler.size + signal.size,
    )


def with_classical_light(
    rng: np.random.Generator,
    lidar: Lidar,
    detector: Detector,
    scene: Scene,
    lit_shots: np.ndarray | None,
) -> SimulatedClicks:
    """The recording of a classical lidar. Any pulses' triggers take the place of idler clicks."""
    returns = light.classical_returns(rng, lidar, scene, lit_shots)
    signal = _at_signal_detector(rng, lidar, scene, returns)
    triggers = np.zeros(0) if lit_shots is None else lit_shots + light.MIDDLE
    return SimulatedClicks(
        triggers, detectors.clicks(rng, detector, signal), triggers.size + signal.size
    )
