"""Simulated click streams of ideal detectors, held as the shots that have a click."""

import numpy as np

from .plan import Plan


def _outcome_chances(plan: Plan, present: bool, p0: float) -> np.ndarray:
    """One shot's chances of an idler click alone, of both clicks, and of a signal click alone."""
    heralded, quiet = plan.light.qi.weight[:, 0]
    excess, dark = np.zeros(2), np.ones(2)
    if present and plan.target:
        excess, dark = np.asarray(plan.target.qi.excess), np.asarray(plan.target.qi.dark)
    click = p0 + (1 - p0) * excess
    return np.array([heralded * (1 - p0) * dark[0], heralded * click[0], quiet * click[1]])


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
    plan: Plan, shots: int, p0: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The shots, from 0 to `shots`, in which the idler and the signal detector click.

    The two clicks of a pulse are drawn together, and the signal's then arrives after the target's
    delay. The background alone clicks with `p0`.
    """
    delay = plan.target_delay
    appears, leaves = presence(plan, shots)
    idler, signal = [], []
    for start, stop, present in (
        (-delay, appears, False),
        (appears, leaves, True),
        (leaves, shots, False),
    ):
        limits = _outcome_chances(plan, present, p0).cumsum()
        busy = _busy_shots(rng, start, stop, limits[-1])
        outcome = rng.random(busy.size) * limits[-1]
        idler.append(busy[(outcome < limits[1]) & (busy >= 0)])
        signal.append(busy[(outcome >= limits[0]) & (busy < shots - delay)] + delay)
    return np.concatenate(idler), np.concatenate(signal)
