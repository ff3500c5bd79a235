"""Evaluates the model for an object at each of some distances.

This is where rangefinding calls the model's JAX code. Each call is one small program over all the
distances. It runs only once or twice, so it is compiled without optimisation, which is quicker
overall. The results come back as NumPy arrays.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...engine import self_check
from ...engine.kernel import SweepKernel
from ...engine.local import LocalWorkers
from ...engine.programs import Program, Runner
from ...engine.tile_data import TileInputs
from ...model.channels import all_channels, beam, herald_or_none, signal_blindness
from ...model.choices import PROTOCOLS, Protocol
from ...model.clicks import Channel, signal_noise
from ...model.drift import is_drift_limited
from ...model.moments import afterpulse_yield
from ...model.receivers import receiver_for
from ...model.regime import Regime
from ...model.rule import Weights, weights
from ...quantities import Point, requirements
from ...quantities.diagnosis import flags
from ...quantities.ranging import TARGET_RETURN
from ...spec import Sweep

# The outputs that a result stores. A star stands for each protocol.
REPORTED = ("xi", "delay_shots", "shots_*", "gaussian_valid_*")
_UNSTEADY = ("background_drift", "drift_time", "fading", "fading_time")
_THRESHOLDS = ("shots_qi", "shots_ci", "steady_shots_qi", "steady_shots_ci")
# The other quantities that the simulations and the protocol need.
_USED = (
    *("window", "samples", "p_idler", "range_resolution", "pair_fraction", "live_fraction_idler"),
    *("n_signal", "n_background", "n_background_idler", "eta_signal", "eta_idler"),
)


class Light(NamedTuple):
    """What a target at each distance does to the signal detector, in each channel.

    The arrays have a row for each channel. QI's are in the order of
    `model.channels.idler_channels`.
    """

    qi: Channel  # at the target's own delay
    unmatched: Channel  # at a wrong delay, where the return is independent of the heralds
    ci: Channel  # the lit shots and, for a pulsed laser, the unlit ones
    unmatched_ci: Channel  # at a wrong delay, a pseudo-random code falls on all shots alike

    def seen(self, protocol: Protocol, is_matched: bool) -> Channel:
        """The channels of one protocol, at the target's own delay or at a wrong one."""
        if protocol == "ci":
            return self.ci if is_matched else self.unmatched_ci
        return self.qi if is_matched else self.unmatched


class _Prediction(NamedTuple):
    values: dict[str, Any]
    light: Light
    weights: dict[str, Weights]  # for each protocol, and for a recording
    flags: dict[Protocol, Any]  # the checks and the limits that fail, for each protocol


class DeclaredReturn(NamedTuple):
    """The peak that the declared parameters predict in a correlation, at each distance."""

    chances: np.ndarray  # of a true coincidence after an idler click; NaN where ξ is above 1
    window: float  # the seconds within which they come


def _stacked(*parts: Channel) -> Channel:
    """Several channels as one, whose arrays have a row for each."""

    def field(name: str) -> jax.Array:
        shape = parts[0].excess.shape
        return jnp.stack([jnp.broadcast_to(getattr(part, name), shape) for part in parts])

    return Channel(parts[0].name, field("weight"), field("excess"), field("dark"))


def _light(regime: Regime, classical: Regime) -> Light:
    """The channels for QI's `regime` and CI's `classical` one, at right and at wrong delays."""
    pairs = receiver_for(regime, "qi").compared or all_channels(regime, "qi")
    pulses = all_channels(classical, "ci")
    return Light(
        qi=_stacked(*pairs),
        unmatched=_stacked(*[beam(regime, "qi")] * len(pairs)),
        ci=_stacked(*pulses),
        unmatched_ci=_stacked(*[beam(classical, "ci")] * len(pulses)),
    )


def _apparatus(regime: Regime) -> dict[str, Any]:
    """The detectors' dead times in shots, afterpulse yield and stray clicks, or 0 if ideal."""
    found = {name: getattr(regime, name) for name in ("dead_shots_signal", "dead_shots_idler")}
    found["afterpulse_yield"] = (
        None if regime.afterpulse_signal is None else afterpulse_yield(regime)
    )
    found["stray_signal"] = signal_blindness(regime).stray
    return {name: 0.0 if value is None else value for name, value in found.items()}


def _model(
    choices: tuple[tuple[str, str], ...], parameters: dict[str, Any], thresholds: dict[str, Any]
) -> _Prediction:
    """The JAX function behind `predict`.

    Args:
        choices: The sweep's model choices, which are fixed when this is compiled.
        parameters: The sweep's parameters, with the distances.
        thresholds: The shots to threshold, from `_thresholds`.
    """
    point = Point(parameters | thresholds | dict(choices))
    names = [*(name.replace("*", p) for name in REPORTED for p in PROTOCOLS), *_USED]
    regime, classical = point["regime_qi"], point["regime_ci"]
    values = {name: point[name] for name in names} | signal_noise(regime)._asdict()
    values |= _apparatus(regime)
    values["peak_width"] = (
        point["peak_width_qi"]
        if point.can_compute("peak_width_qi")
        else parameters.get("jitter", 0.0)
    )
    rules: dict[str, Weights] = {}
    for protocol in PROTOCOLS:
        values[f"steady_shots_{protocol}"] = thresholds[f"steady_shots_{protocol}"]
        shots = values[f"shots_{protocol}"]
        shots = jnp.ceil(jnp.where(jnp.isinf(shots), values[f"steady_shots_{protocol}"], shots))
        values[f"sample_shots_{protocol}"] = shots
        rules[protocol] = weights(receiver_for(point[f"regime_{protocol}"], protocol, shots))
        values[f"drift_limited_{protocol}"] = regime.background_drift is not None and (
            is_drift_limited(point[f"regime_{protocol}"], protocol, point["phi_target"])
        )

    # A recording cannot tell a shot in which the idler stayed dark from one in which it was dead,
    # so its weights are for two channels: heralded or not.
    receiver = receiver_for(regime, "qi")
    counted = {channel.name for channel in receiver.channels}
    rules["recording"] = weights(
        receiver, tuple(x for x in herald_or_none(regime) if x.name in counted)
    )
    values["compares_rates"] = bool(receiver.compared)
    needs = {p: requirements([f"shots_{p}"], parameters, dict(choices)) for p in PROTOCOLS}
    failed = {protocol: flags(point, each) for protocol, each in needs.items()}
    return _Prediction(values, _light(regime, classical), rules, failed)


def _given(sweep: Sweep, distances: np.ndarray) -> dict[str, Any]:
    """The sweep's parameters and the distances, with a fixed return repeated for each."""
    given = {name: values.data for name, values in sweep.parameters.items()}
    given |= {name: np.full_like(distances, given[name]) for name in TARGET_RETURN if name in given}
    return given | {"distance": distances}


def _thresholds(sweep: Sweep, given: dict[str, Any], runner: Runner) -> dict[str, Any]:
    """The shots to threshold N_t, as a sweep computes them, and again without drift or fading.

    A sample needs a length even where a sweep would give NaN, so the model's limits are not
    applied.
    """
    kernel = SweepKernel(
        ("shots_qi", "shots_ci"), tuple(sweep.choices.items()), "float64", is_limited=False
    )
    steady = {name: x for name, x in given.items() if name not in _UNSTEADY}
    found: dict[str, Any] = {}
    for prefix, parameters in (("", given), ("steady_", steady)):
        shots, *_ = kernel.compute(TileInputs(parameters), None, given["distance"].size, runner)
        found |= {prefix + name: np.asarray(values) for name, values in shots.items()}
    return found


def predict(sweep: Sweep, distances: np.ndarray, workers: LocalWorkers) -> _Prediction:
    """The predictions at these distances, in metres. A GPU's are checked against the CPU's."""
    program, device = Program(_model, (tuple(sweep.choices.items()),)), workers.devices[0]
    given = _given(sweep, distances)
    runner = Runner(device, is_unoptimised=True)
    thresholds = _thresholds(sweep, given, runner)
    found = jax.device_get(runner(program, given, thresholds))
    if self_check.is_due(device) and (cpu := self_check.cpu_runner()):
        self_check.require_agreement(
            found.values, cpu(program, given, thresholds).values, {}, device
        )
    return found


def _light_of(choices: tuple[tuple[str, str], ...], parameters: dict[str, Any]) -> Light:
    point = Point(parameters | dict(choices))
    return _light(point["regime_qi"], point["regime_ci"])


def light_at(sweep: Sweep, xi: np.ndarray, workers: LocalWorkers) -> Light:
    """The `Light` of a target that returns each of these shares ξ, whatever its distance."""
    fixed = {name: values.data for name, values in sweep.parameters.items()}
    program = Program(_light_of, (tuple(sweep.choices.items()),))
    runner = Runner(workers.devices[0], is_unoptimised=True)
    return jax.device_get(runner(program, fixed | {"xi": xi}))


def declared_return(sweep: Sweep, distances: np.ndarray) -> DeclaredReturn:
    """The true coincidences that the declared parameters give an object at each distance.

    Their chance after a herald is q0 times the heralded shots' excess less that at a wrong delay,
    times the detector's live share. With jitter, the window is ±1.4 standard deviations, which
    holds 84% of a Gaussian peak. Without, it is one shot.
    """
    given = _given(sweep, distances)
    # N_t plays no part in this, so its costly search is skipped.
    unused = dict.fromkeys(_THRESHOLDS, np.ones_like(distances))
    program = Program(_model, (tuple(sweep.choices.items()),))
    runner = Runner(LocalWorkers("cpu").devices[0], is_unoptimised=True)
    values, light, *_ = jax.device_get(runner(program, given, unused))
    chances = values["q0"] * (light.qi.excess[0] - light.unmatched.excess[0])
    chances = chances / (1 + values["dead_shots_signal"] * values["p0"] + values["stray_signal"])
    if jitter := float(values["peak_width"]):
        return DeclaredReturn(chances / values["pair_fraction"] * 0.84, 2.8 * jitter)  # ±1.4σ
    return DeclaredReturn(chances, float(values["window"]))
