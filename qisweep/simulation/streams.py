"""Simulated click streams of ideal detectors, held as the shots that have a click."""

import numpy as np

from .fading import Fading
from .plan import Plan


def _outcome_limits(plan: Plan, p0: float, excess: np.ndarray, dark: np.ndarray) -> np.ndarray:
    """One shot's chances of an idler click alone, of both clicks, and of a signal click alone.

    Each is added to those before it.
    """
    heralded, quiet = plan.light.qi.weight[:, 0]
    click = p0 + (1 - p0) * excess
    return np.cumsum([heralded * (1 - p0) * dark[0], heralded * click[0], quiet * click[1]], 0)


def _busy_shots(rng: np.random.Generator, start: int, stop: int, chance: float) -> np.ndarray:
    """The shots in which anything clicks, from the geometric gaps between them."""
    found, last = [np.zeros(0, np.int64)], start - 1
    while last < stop - 1 and chance > 0:
        gaps = rng.geometric(min(chance, 1), int((stop - last) * chance) + 1)
        found.append(last + np.minimum(gaps, stop - last).cumsum())
        last = int(found[-1][-1])
    shots = np.concatenate(found)
    return shots[shots < stop]


def presence(plan: Plan, shots: int) -> tuple[int, int]:
    """The object reflects the light that is sent from the first of these shots until the second."""
    ranging = plan.ranging
    appears = round(ranging.appears / plan.window) if ranging.appears else -plan.target_delay
    leaves = shots if ranging.leaves is None else round(ranging.leaves / plan.window)
    return min(appears, shots), min(leaves, shots)


def click_streams(
    plan: Plan, shots: int, p0: float, level_shots: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The shots, from 0 to `shots`, in which the idler and the signal detector click.

    The two clicks of a pulse are drawn together, and the signal's then arrives after the target's
    delay. The background alone clicks with `p0`. A fading return is thinned from its highest level.
    """
    delay, fading = plan.target_delay, Fading.of(plan)
    appears, leaves = presence(plan, shots)
    without = within = _outcome_limits(plan, p0, np.zeros(2), np.ones(2))
    if plan.target:
        light = fading.table.qi if fading else plan.target.qi
        within = _outcome_limits(plan, p0, np.asarray(light.excess), np.asarray(light.dark))
    idler, signal = [], []
    for start, stop, limits in (
        (-delay, appears, without),
        (appears, leaves, within),
        (leaves, shots, without),
    ):
        busy = _busy_shots(rng, start, stop, limits.max())
        outcome = rng.random(busy.size) * limits.max()
        if fading and limits is within:
            limits = fading.at(limits, fading.drawn(rng, busy, level_shots))
        idler.append(busy[(outcome < limits[1]) & (busy >= 0)])
        is_signal = (outcome >= limits[0]) & (outcome < limits[2])
        signal.append(busy[is_signal & (busy < shots - delay)] + delay)
    return np.concatenate(idler), np.concatenate(signal)
