"""Simulates the time tags of a lidar, photon by photon.

The package's event-by-event simulator, `photons`, does the physics. This module describes the
sweep's lidar and scene to it, and turns its click times from shots into a tagger's ticks.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...photons.lidar import Lidar
from ...photons.light import MIDDLE
from ...photons.recording import TRAP_TIME, Detectors, with_pairs
from ...photons.scene import Scene, random_factors
from ...quantities import PARAMETERS
from ..tags.clock import Clock
from .plan import RangingPlan

MOST_SHOTS = 2**50  # beyond this, a float cannot tell the middle of a shot from its edge
# The simulator needs these, whether the sweep gives them or they follow from other parameters.
_DERIVED = ("n_signal", "n_background", "n_background_idler", "window")
# Imperfections that do not depend on when in its shot a pair comes.
_NOT_IN_THE_TIMING = {"fading", "classical_duty_cycle", "classical_jitter"}


class Times(NamedTuple):
    """Each detector's click times, in ticks."""

    idler: np.ndarray
    signal: np.ndarray


def _lidar(plan: RangingPlan) -> Lidar:
    """The simulator's description of the plan's QI lidar, with the target's return."""
    given = {name: float(values.data) for name, values in plan.sweep.parameters.items()}
    derived = {name: float(plan[name]) for name in _DERIVED}
    return Lidar.of(given | derived | plan.sweep.choices | {"xi": plan.target_xi}).one_channel("qi")


def _is_ideal(plan: RangingPlan, lidar: Lidar) -> bool:
    """Whether nothing in the apparatus depends on when in its shot a photon comes."""
    given = plan.sweep.parameters.keys() - _NOT_IN_THE_TIMING
    is_spread = lidar.jitter > 0
    return not is_spread and not any(
        PARAMETERS[name].is_imperfection and plan.given(name) for name in given
    )


def _changes(is_changing: float, span: float, shots: int) -> np.ndarray:
    """The shots at which a level changes, every `span` shots. There are none if it is steady."""
    return np.round(np.arange(span, shots, span)) if is_changing else np.zeros(0)


def _scene(rng: np.random.Generator, plan: RangingPlan, lidar: Lidar, shots: int) -> Scene:
    """The background, the return and the delay over a recording of this many shots.

    The scene starts one round trip early, so that light is already returning when the recording
    starts. Pulses return after whole shots, and CW light after its exact delay.
    """
    ranging, delay = plan.ranging, float(plan.target_delay)
    if lidar.is_continuous and ranging.target is not None:
        delay = ranging.target / float(plan["range_resolution"])
    start = -np.ceil(delay)
    appears = round(ranging.appears / plan.window) if ranging.appears else start
    leaves = shots if ranging.leaves is None else round(ranging.leaves / plan.window)
    drifts = _changes(lidar.background_drift, plan.level_shots("drift_time"), shots)
    fades = _changes(lidar.fading, plan.level_shots("fading_time"), shots)
    edges = np.unique(
        np.concatenate([[start, appears, leaves, shots], drifts, fades]).clip(max=shots)
    )
    starts = edges[:-1]

    def factors(deviation: float, changes: np.ndarray) -> np.ndarray:
        drawn = random_factors(rng, deviation, changes.size + 1)
        return drawn[changes.searchsorted(starts, "right")]

    return Scene(
        edges=edges,
        brightness=factors(lidar.background_drift, drifts),
        level=factors(lidar.fading, fades) * ((appears <= starts) & (starts < leaves)),
        delay=np.full(starts.size, delay),
    )


def events_per_shot(plan: RangingPlan) -> float:
    """The mean number of events to simulate in a shot, which sets the time and memory needed.

    They are the photons, before any is lost to a dead time, and the changes of level.
    """
    lidar = _lidar(plan)
    changes = bool(lidar.background_drift) / plan.level_shots("drift_time")
    changes += bool(lidar.fading) / plan.level_shots("fading_time")
    return lidar.idler_events + lidar.signal_events(has_object=True) + changes


def tag_times(plan: RangingPlan, shots: int, tick: float) -> Times:
    """The clicks of a recording of this many shots, in ticks of `tick` seconds.

    With an ideal apparatus, CW light is put in the middle of its shots. The tags then follow the
    paper's model, in which time comes in whole shots.
    """
    rng, lidar = np.random.default_rng(plan.ranging.seed), _lidar(plan)
    is_centred = lidar.is_continuous and _is_ideal(plan, lidar)
    if is_centred:
        lidar = replace(lidar, gate=lidar.window, gating="hardware")
    detectors = Detectors.of(lidar, lidar.in_shots(TRAP_TIME))
    clicks = with_pairs(rng, lidar, detectors, _scene(rng, plan, lidar, shots))
    clock = Clock.of(plan.window, tick)

    def in_ticks(times: np.ndarray) -> np.ndarray:
        shot, part = np.divmod(times[(times >= 0) & (times < shots)], 1)
        late = 0 if is_centred else np.round((part - MIDDLE) * plan.window / tick).astype(np.int64)
        return np.maximum(clock.centres(shot.astype(np.int64)) + late, 0)

    return Times(in_ticks(clicks.idler), in_ticks(clicks.signal))
