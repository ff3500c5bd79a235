"""The times at which a tagger records a simulated lidar's clicks."""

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

MOST_SHOTS = 2**50  # beyond which a float cannot tell the middle of a shot from its edge
_DERIVED = ("n_signal", "n_background", "n_background_idler", "window")
_NOT_IN_THE_TIMING = {"fading", "classical_duty_cycle", "classical_jitter"}


class Times(NamedTuple):
    idler: np.ndarray
    signal: np.ndarray


def _lidar(plan: RangingPlan) -> Lidar:
    given = {name: float(values.data) for name, values in plan.sweep.parameters.items()}
    derived = {name: float(plan[name]) for name in _DERIVED}
    return Lidar.of(given | derived | plan.sweep.choices | {"xi": plan.target_xi}).one_channel("qi")


def _is_ideal(plan: RangingPlan, lidar: Lidar) -> bool:
    given = plan.sweep.parameters.keys() - _NOT_IN_THE_TIMING
    is_spread = lidar.jitter > 0
    return not is_spread and not any(
        PARAMETERS[name].is_imperfection and plan.given(name) for name in given
    )


def _changes(is_changing: float, span: float, shots: int) -> np.ndarray:
    """The shots at which something takes a new level."""
    return np.round(np.arange(span, shots, span)) if is_changing else np.zeros(0)


def _scene(rng: np.random.Generator, plan: RangingPlan, lidar: Lidar, shots: int) -> Scene:
    """It starts early enough for the first return to arrive as the recording starts."""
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
    """The photons that are drawn, before any is lost to a dead time, and the changes of level."""
    lidar = _lidar(plan)
    changes = bool(lidar.background_drift) / plan.level_shots("drift_time")
    changes += bool(lidar.fading) / plan.level_shots("fading_time")
    return lidar.idler_events + lidar.signal_events(has_object=True) + changes


def tag_times(plan: RangingPlan, shots: int, tick: float) -> Times:
    """In ticks. CW light with an ideal apparatus comes in the middle of its shots."""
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
