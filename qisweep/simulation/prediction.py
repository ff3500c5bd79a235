"""What the model predicts for an object at each of some distances."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..engine import self_check
from ..engine.local import LocalWorkers
from ..engine.programs import Program, Runner
from ..model import tracking
from ..model.choices import PROTOCOLS, Protocol
from ..model.clicks import Channel, classical_channel, signal_noise
from ..model.llv import coefficients
from ..model.moments import afterpulse_yield
from ..model.receivers import beam, channels, herald_or_none, idler_channels, may_track
from ..model.regime import Regime
from ..quantities import BUILT_IN, Approximation, Point, requirements
from ..spec import Sweep

REPORTED = ("xi", "delay_shots", "shots_*", "gaussian_valid_*")
_USED = (
    *("window", "samples", "p_idler", "range_resolution", "pair_fraction", "live_fraction_idler"),
    *("n_signal", "n_background", "n_background_idler", "eta_signal", "eta_idler"),
)


class Light(NamedTuple):
    """What a target at each distance does. Channels come first: see `idler_channels`."""

    qi: Channel  # at the right delay
    unmatched: Channel  # the signal beam alone, as it is seen at a wrong delay
    ci: Channel


class _Weights(NamedTuple):
    """What the LLV takes from each channel, which is on the first axis."""

    slope: Any  # for a click beyond those expected with no object
    mean: Any  # for a shot with no object


class _Prediction(NamedTuple):
    values: dict[str, Any]
    light: Light
    weights: dict[str, _Weights]  # for each protocol, and for a recording
    flags: dict[str, Any]  # where the approximations for the apparatus hold


class DeclaredReturn(NamedTuple):
    chances: np.ndarray  # of a true coincidence after an idler click; NaN where ξ is above 1
    window: float  # the seconds within which they come


def _stacked(*parts: Channel) -> Channel:
    def field(name: str) -> jax.Array:
        shape = parts[0].excess.shape
        return jnp.stack([jnp.broadcast_to(getattr(part, name), shape) for part in parts])

    return Channel(field("weight"), field("excess"), field("dark"))


def _weights(regime: Regime, protocol: Protocol, parts: tuple[Channel, ...]) -> _Weights:
    background = signal_noise(regime)
    if may_track(regime, protocol):
        gain, mean = (
            tracking.gain(parts, background),
            tracking.moments(parts, background).mean_absent,
        )
        return _Weights(slope=jnp.array([gain, -gain]), mean=jnp.array([mean, mean]))
    each = [coefficients(part, background) for part in parts]
    return _Weights(
        slope=jnp.array([llv.slope for llv in each]),
        mean=jnp.array([llv.mean_absent(background.p0, background.q0) for llv in each]),
    )


def _apparatus(regime: Regime) -> dict[str, Any]:
    """With 0 for what is not given."""
    found = {name: getattr(regime, name) for name in ("dead_shots_signal", "dead_shots_idler")}
    found["afterpulse_yield"] = (
        None if regime.afterpulse_signal is None else afterpulse_yield(regime)
    )
    return {name: 0.0 if value is None else value for name, value in found.items()}


def _model(choices: tuple[tuple[str, str], ...], parameters: dict[str, Any]) -> _Prediction:
    point = Point(parameters | dict(choices))
    names = [*(name.replace("*", p) for name in REPORTED for p in PROTOCOLS), *_USED]
    regime, classical = point["regime_qi"], point["regime_ci"]
    values = {name: point[name] for name in names} | signal_noise(regime)._asdict()
    values |= _apparatus(regime)
    steady = point
    if regime.background_drift is not None:
        steady = Point(
            {n: x for n, x in parameters.items() if n != "background_drift"} | dict(choices)
        )
    values |= {f"steady_shots_{protocol}": steady[f"shots_{protocol}"] for protocol in PROTOCOLS}

    counted = channels(regime, "qi")
    parts = counted if regime.receiver == "tracking" else idler_channels(regime)
    light = Light(
        qi=_stacked(*parts),
        unmatched=_stacked(*[beam(regime, "qi")] * len(parts)),
        ci=_stacked(classical_channel(classical)),
    )
    weights = {
        "qi": _weights(regime, "qi", counted),
        "ci": _weights(classical, "ci", channels(classical, "ci")),
        "recording": _weights(regime, "qi", herald_or_none(regime)[: len(counted)]),
    }
    flags = requirements(["shots_qi", "shots_ci"], parameters, dict(choices)).flags
    checked = {
        flag: point[flag]
        for flag in flags
        if BUILT_IN[flag].approximation != Approximation.GAUSSIAN
    }
    return _Prediction(values, light, weights, checked)


def predict(sweep: Sweep, distances: np.ndarray, workers: LocalWorkers) -> _Prediction:
    fixed = {name: values.data for name, values in sweep.parameters.items()}
    program, device = Program(_model, (tuple(sweep.choices.items()),)), workers.devices[0]
    given = fixed | {"distance": distances}
    found = jax.device_get(Runner(device, is_unoptimised=True)(program, given))
    if self_check.is_due(device) and (cpu := self_check.cpu_runner()):
        self_check.require_agreement(found.values, cpu(program, given).values, {}, device)
    return found


def declared_return(sweep: Sweep, distances: np.ndarray) -> DeclaredReturn:
    """The peak that the declared parameters give an object at each distance."""
    values, light, *_ = predict(sweep, distances, LocalWorkers("cpu"))
    chances = values["q0"] * (light.qi.excess[0] - light.unmatched.excess[0])
    chances = chances / (1 + values["dead_shots_signal"] * values["p0"])
    if "jitter" in sweep.parameters and (jitter := float(sweep.parameters["jitter"].data)):
        return DeclaredReturn(chances / values["pair_fraction"] * 0.84, 2.8 * jitter)  # ±1.4σ
    return DeclaredReturn(chances, float(values["window"]))
