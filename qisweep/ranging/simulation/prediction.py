"""What the model predicts for an object at each of some distances."""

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

REPORTED = ("xi", "delay_shots", "shots_*", "gaussian_valid_*")
_UNSTEADY = ("background_drift", "drift_time", "fading", "fading_time")
_THRESHOLDS = ("shots_qi", "shots_ci", "steady_shots_qi", "steady_shots_ci")
_USED = (
    *("window", "samples", "p_idler", "range_resolution", "pair_fraction", "live_fraction_idler"),
    *("n_signal", "n_background", "n_background_idler", "eta_signal", "eta_idler"),
)


class Light(NamedTuple):
    """What a target at each distance does. Channels come first: see `idler_channels`."""

    qi: Channel  # at the right delay
    unmatched: Channel  # the signal beam alone, as it is seen at a wrong delay
    ci: Channel  # its lit shots and, if it pulses, the others
    unmatched_ci: Channel  # at a wrong delay, a pseudo-random code falls on all shots alike

    def seen(self, protocol: Protocol, is_matched: bool) -> Channel:
        if protocol == "ci":
            return self.ci if is_matched else self.unmatched_ci
        return self.qi if is_matched else self.unmatched


class _Prediction(NamedTuple):
    values: dict[str, Any]
    light: Light
    weights: dict[str, Weights]  # for each protocol, and for a recording
    flags: dict[Protocol, Any]  # the checks and the limits that fail, for each protocol


class DeclaredReturn(NamedTuple):
    chances: np.ndarray  # of a true coincidence after an idler click; NaN where ξ is above 1
    window: float  # the seconds within which they come


def _stacked(*parts: Channel) -> Channel:
    def field(name: str) -> jax.Array:
        shape = parts[0].excess.shape
        return jnp.stack([jnp.broadcast_to(getattr(part, name), shape) for part in parts])

    return Channel(parts[0].name, field("weight"), field("excess"), field("dark"))


def _light(regime: Regime, classical: Regime) -> Light:
    pairs = receiver_for(regime, "qi").compared or all_channels(regime, "qi")
    pulses = all_channels(classical, "ci")
    return Light(
        qi=_stacked(*pairs),
        unmatched=_stacked(*[beam(regime, "qi")] * len(pairs)),
        ci=_stacked(*pulses),
        unmatched_ci=_stacked(*[beam(classical, "ci")] * len(pulses)),
    )


def _apparatus(regime: Regime) -> dict[str, Any]:
    """With 0 for what is not given."""
    found = {name: getattr(regime, name) for name in ("dead_shots_signal", "dead_shots_idler")}
    found["afterpulse_yield"] = (
        None if regime.afterpulse_signal is None else afterpulse_yield(regime)
    )
    found["stray_signal"] = signal_blindness(regime).stray
    return {name: 0.0 if value is None else value for name, value in found.items()}


def _model(
    choices: tuple[tuple[str, str], ...], parameters: dict[str, Any], thresholds: dict[str, Any]
) -> _Prediction:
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

    # A recording cannot tell the quiet shots from those in which the idler is blind.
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
    given = {name: values.data for name, values in sweep.parameters.items()}
    given |= {name: np.full_like(distances, given[name]) for name in TARGET_RETURN if name in given}
    return given | {"distance": distances}


def _thresholds(sweep: Sweep, given: dict[str, Any], runner: Runner) -> dict[str, Any]:
    """N_t as a sweep has it, and the same with nothing that drifts or fades.

    A sample needs a length even beyond the model's limits, so those do not apply.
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
    """For each of these returns, whatever the link."""
    fixed = {name: values.data for name, values in sweep.parameters.items()}
    program = Program(_light_of, (tuple(sweep.choices.items()),))
    runner = Runner(workers.devices[0], is_unoptimised=True)
    return jax.device_get(runner(program, fixed | {"xi": xi}))


def declared_return(sweep: Sweep, distances: np.ndarray) -> DeclaredReturn:
    """The peak that the declared parameters give an object at each distance."""
    given = _given(sweep, distances)
    unused = dict.fromkeys(_THRESHOLDS, np.ones_like(distances))
    program = Program(_model, (tuple(sweep.choices.items()),))
    runner = Runner(LocalWorkers("cpu").devices[0], is_unoptimised=True)
    values, light, *_ = jax.device_get(runner(program, given, unused))
    chances = values["q0"] * (light.qi.excess[0] - light.unmatched.excess[0])
    chances = chances / (1 + values["dead_shots_signal"] * values["p0"] + values["stray_signal"])
    if jitter := float(values["peak_width"]):
        return DeclaredReturn(chances / values["pair_fraction"] * 0.84, 2.8 * jitter)  # ±1.4σ
    return DeclaredReturn(chances, float(values["window"]))
