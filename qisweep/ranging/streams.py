"""Simulated idler and signal click streams, held as the shots that have a click."""

import numpy as np

from .plan import Plan


def _outcome_chances(plan: Plan, present: bool) -> np.ndarray:
    """One shot's chances of an idler click alone, of both clicks, and of a signal click alone."""
    heralded, quiet = plan.light.qi.weight[:, 0]
    excess, dark = np.zeros(2), np.ones(2)
    if present and plan.target:
        excess, dark = np.asarray(plan.target.qi.excess), np.asarray(plan.target.qi.dark)
    click = plan.p0 + plan.q0 * excess
    return np.array([heralded * plan.q0 * dark[0], heralded * click[0], quiet * click[1]])


def _busy_shots(rng: np.random.Generator, start: int, stop: int, chance: float) -> np.ndarray:
    """The shots in which anything clicks, from the geometric gaps between them."""
    found, last = [np.zeros(0, np.int64)], start - 1
    while last < stop - 1:
        gaps = rng.geometric(min(chance, 1), int((stop - last) * chance) + 1)
        found.append(last + np.minimum(gaps, stop - last).cumsum())
        last = int(found[-1][-1])
    shots = np.concatenate(found)
    return shots[shots < stop]


def clicks_per_shot(plan: Plan) -> float:
    return float(_outcome_chances(plan, True) @ [1, 2, 1])


def click_streams(plan: Plan, shots: int) -> tuple[np.ndarray, np.ndarray]:
    """The shots, from 0 to `shots`, in which the idler and the signal detector click.

    The two clicks of a pulse are drawn together, and the signal's then arrives after the target's
    delay. The object reflects the pulses sent from `appears` until `leaves`.
    """
    ranging, delay = plan.ranging, plan.target_delay
    rng = np.random.default_rng(ranging.seed)
    appears = min(round(ranging.appears / plan.window), shots) if ranging.appears else -delay
    leaves = shots if ranging.leaves is None else min(round(ranging.leaves / plan.window), shots)
    idler, signal = [], []
    for start, stop, present in (
        (-delay, appears, False),
        (appears, leaves, True),
        (leaves, shots, False),
    ):
        limits = _outcome_chances(plan, present).cumsum()
        busy = _busy_shots(rng, start, stop, limits[-1])
        outcome = rng.random(busy.size) * limits[-1]
        idler.append(busy[(outcome < limits[1]) & (busy >= 0)])
        signal.append(busy[(outcome >= limits[0]) & (busy < shots - delay)] + delay)
    return np.concatenate(idler), np.concatenate(signal)
