"""The times at which a tagger records the simulated clicks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from ..quantities import PARAMETERS
from ..tags.clock import Clock
from .detectors import AFTERPULSE_DELAY, Detector
from .drifting import arrivals
from .fading import Fading
from .plan import Plan
from .streams import click_streams, presence

# The imperfections that are drawn here, click by click. With pulses, any other is in the model's
# click probabilities.
_OF_EACH_DETECTOR = (
    f"{kind}_{x}" for kind in ("dead_time", "afterpulse") for x in ("signal", "idler")
)
_DRAWN = {*_OF_EACH_DETECTOR, "jitter", "background_drift"}
_DRAWN_WITH_ANY_LIGHT = {"fading", "classical_duty_cycle"}  # the second leaves pairs as they are


class Times(NamedTuple):
    idler: np.ndarray
    signal: np.ndarray


def _detected(plan: Plan, photons: Times, is_pulsed: bool, rng: np.random.Generator) -> Times:
    def clicks(which: str) -> np.ndarray:
        dead_time = plan.given(f"dead_time_{which}") / plan.window
        detector = Detector(
            blind=float(plan[f"dead_shots_{which}"]) if is_pulsed else dead_time,
            afterpulse=plan.given(f"afterpulse_{which}"),
            delay=AFTERPULSE_DELAY / plan.window,
            is_pulsed=is_pulsed,
        )
        return detector.clicks(getattr(photons, which), rng)

    return Times(clicks("idler"), clicks("signal"))


def _continuous_photons(plan: Plan, shots: int, rng: np.random.Generator) -> Times:
    """Pairs are born at random times, and each photon is detected or lost on its own."""

    def poisson(rate: float, start: float, stop: float) -> np.ndarray:
        return rng.uniform(start, stop, rng.poisson(rate * (stop - start)))

    pairs, eta_idler = float(plan["n_signal"]), float(plan["eta_idler"])
    heralds = poisson(pairs * eta_idler, 0, shots)
    idler = np.append(heralds, poisson(float(plan["n_background_idler"]), 0, shots))
    signal = arrivals(
        rng, shots, plan.steady_shots, plan.drift, lambda factor: factor * plan["n_background"]
    )
    if plan.ranging.target is not None:
        delay = plan.ranging.target / float(plan["range_resolution"])
        appears, leaves = presence(plan, shots)
        fading = Fading.of(plan)
        returned = float(plan["eta_signal"]) * plan.target_xi * (fading.highest if fading else 1)
        twins = heralds[(heralds >= appears) & (heralds < leaves)]
        twins = twins[rng.random(twins.size) < returned]
        sent = np.append(twins, poisson(pairs * (1 - eta_idler) * returned, appears, leaves))
        if fading:
            levels = fading.drawn(rng, sent, plan.level_shots)
            sent = sent[rng.random(sent.size) * fading.highest < levels]
        jitter = rng.normal(0, plan.given("jitter") / plan.window, sent.size)
        signal = np.append(signal, sent + delay + jitter)
    return Times(np.sort(idler), np.sort(signal[(signal >= 0) & (signal < shots)]))


def _ideal(plan: Plan) -> Plan:
    kept = {n: v for n, v in plan.sweep.parameters.items() if n not in _DRAWN}
    return Plan(replace(plan.sweep, parameters=kept), "cpu")


def _background(
    plan: Plan, ideal: Plan, shots: int, gates: float, rng: np.random.Generator
) -> np.ndarray:
    """Its photons' times, if a shot lasts this many gates."""

    def rate_at(factor: np.ndarray) -> np.ndarray:
        return -gates * np.log(ideal.background_at(factor).q0)

    return arrivals(rng, shots, plan.steady_shots, plan.drift, rate_at)


def _pulsed_photons(plan: Plan, shots: int, rng: np.random.Generator) -> Times:
    """The shots in which ideal detectors would click."""
    ideal = _ideal(plan)
    idler, signal = click_streams(
        ideal, shots, 0 if plan.drift else ideal.p0, plan.level_shots, rng
    )
    if plan.drift:
        signal = np.union1d(signal, _background(plan, ideal, shots, 1, rng).astype(np.int64))
    return Times(idler, signal)


def _photons_in_and_between_gates(plan: Plan, shots: int, rng: np.random.Generator) -> Times:
    """For detectors that run free. The pulses come in the middle of their shots."""
    ideal, gates = _ideal(plan), plan.window / plan.given("gate")
    heralds, returns = click_streams(ideal, shots, 0, plan.level_shots, rng)
    dark = rng.uniform(0, shots, rng.poisson(shots * gates * plan["n_background_idler"]))
    dark = dark[np.abs(dark % 1 - 0.5) * gates > 0.5]  # those in the gates are among the heralds
    jitter = rng.normal(0, plan.given("jitter") / plan.window, returns.size)
    signal = np.append(returns + 0.5 + jitter, _background(plan, ideal, shots, gates, rng))
    return Times(np.sort(np.append(heralds + 0.5, dark)), np.sort(np.maximum(signal, 0)))


def _is_continuous(plan: Plan) -> bool:
    """Pulses, and CW light with a perfect apparatus, come in the middle of their shots instead."""
    is_pulsed = plan.sweep.choices["statistics"] == "thermal" or "gate" in plan.sweep.parameters
    return not is_pulsed and any(plan.given(name) for name in _DRAWN)


def _require_drawn(plan: Plan) -> None:
    for name in plan.sweep.parameters.keys() - _DRAWN - _DRAWN_WITH_ANY_LIGHT:
        if PARAMETERS[name].is_imperfection:
            raise InputError(f"{name}: is not simulated in the time tags of CW light. Remove it.")


def events_per_shot(plan: Plan) -> float:
    """How many are drawn, before any is lost to a dead time."""
    if _is_continuous(plan) or plan.drift or plan.given("fading") or plan.runs_free:
        highest = fading.highest if (fading := Fading.of(plan)) else 1
        detected = plan["eta_idler"] + plan["eta_signal"] * plan.target_xi * highest
        gates = plan.window / plan.given("gate") if plan.runs_free else 1
        background = (plan["n_background"] + plan["n_background_idler"]) * gates
        return float(plan["n_signal"] * detected + background)
    excess = float(plan.target.unmatched.excess[0]) if plan.target else 0.0
    return plan.p_idler + plan.p0 + plan.q0 * excess


def tag_times(plan: Plan, shots: int, tick: float) -> Times:
    """In ticks."""
    rng = np.random.default_rng(plan.ranging.seed)
    if _is_continuous(plan):
        _require_drawn(plan)
    if _is_continuous(plan) or plan.runs_free:
        photons = _photons_in_and_between_gates if plan.runs_free else _continuous_photons
        clicks = _detected(plan, photons(plan, shots, rng), False, rng)
        return Times(*((each * (plan.window / tick)).astype(np.int64) for each in clicks))
    clicks = _detected(plan, _pulsed_photons(plan, shots, rng), True, rng)
    idler, signal = map(Clock.of(plan.window, tick).centres, clicks)
    if jitter := plan.given("jitter"):
        signal = signal + rng.normal(0, jitter / tick, signal.size).round().astype(np.int64)
    return Times(idler, np.maximum(signal, 0))
