"""What the model says about each inspected distance, before any click is counted."""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from .._errors import Problems, warn
from ..engine.devices import settings
from ..engine.local import LocalWorkers
from ..model.choices import PROTOCOLS, Protocol
from ..model.clicks import Channel, channels, classical_channel, heralded_channels, signal_noise
from ..model.llv import coefficients
from ..quantities import BUILT_IN, STATUS_ATTRIBUTES, Point
from ..spec import Sweep

_REPORTED = ("xi", "delay_shots", "shots_*", "gaussian_valid_*")


class Light(NamedTuple):
    """What a target at each distance does. Channels come first: idler clicked, idler dark."""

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
    weights: dict[str, _Weights]  # for each protocol


class DeclaredReturn(NamedTuple):
    chances: np.ndarray  # of a true coincidence after an idler click; NaN where ξ is above 1
    window: float  # the seconds within which they come


def _stacked(*parts: Channel) -> Channel:
    def field(name: str) -> jax.Array:
        shape = parts[0].excess.shape
        return jnp.stack([jnp.broadcast_to(getattr(part, name), shape) for part in parts])

    return Channel(field("weight"), field("excess"), field("dark"))


@functools.partial(jax.jit, static_argnames="choices")
def _model(parameters: dict[str, Any], choices: tuple[tuple[str, str], ...]) -> _Prediction:
    point = Point(parameters | dict(choices))
    names = [name.replace("*", p) for name in _REPORTED for p in PROTOCOLS]
    names += ["window", "samples", "p_idler", "range_resolution", "pair_fraction"]
    regime = point["regime_qi"]
    noise = signal_noise(regime)
    unheralded = classical_channel(replace(regime, classical="thermal"))
    light = Light(
        qi=_stacked(*heralded_channels(regime)),
        unmatched=_stacked(unheralded, unheralded),
        ci=_stacked(classical_channel(point["regime_ci"])),
    )
    weights: dict[str, _Weights] = {}
    for protocol in PROTOCOLS:
        each = [coefficients(c, noise) for c in channels(point[f"regime_{protocol}"], protocol)]
        weights[protocol] = _Weights(
            slope=jnp.array([llv.slope for llv in each]),
            mean=jnp.array([llv.mean_absent(noise.p0, noise.q0) for llv in each]),
        )
    return _Prediction({name: point[name] for name in names} | noise._asdict(), light, weights)


def _predict(sweep: Sweep, distances: np.ndarray, workers: LocalWorkers) -> _Prediction:
    fixed = {name: values.data for name, values in sweep.parameters.items()}
    with settings(workers.devices[0]):
        return jax.device_get(_model(fixed | {"distance": distances}, tuple(sweep.choices.items())))


def declared_return(sweep: Sweep, distances: np.ndarray) -> DeclaredReturn:
    """The peak that the declared parameters give an object at each distance."""
    values, light, _ = _predict(sweep, distances, LocalWorkers("cpu"))
    chances = values["q0"] * (light.qi.excess[0] - light.unmatched.excess[0])
    if "jitter" in sweep.parameters and (jitter := float(sweep.parameters["jitter"].data)):
        return DeclaredReturn(chances / values["pair_fraction"] * 0.84, 2.8 * jitter)  # ±1.4σ
    return DeclaredReturn(chances, float(values["window"]))


class Plan:
    """Arrays here have the inspected distances, from near to far, on their last axis."""

    def __init__(self, sweep: Sweep, device: str) -> None:
        assert sweep.ranging is not None
        self.workers = LocalWorkers(device)
        self.sweep, self.ranging = sweep, sweep.ranging
        self.distances = np.array(self.ranging.distances)
        self._values, self.light, self._weights = _predict(sweep, self.distances, self.workers)
        self.window, self.p_idler = float(self["window"]), float(self["p_idler"])
        self.p0, self.q0 = float(self["p0"]), float(self["q0"])
        self._check()
        self.target, self.target_delay = self._target()

    def __getitem__(self, name: str) -> np.ndarray:
        return self._values[name]

    def _check(self) -> None:
        problems = Problems(self.sweep.source)
        if self.p0 == 0:
            problems.add("parameters", "the LLV needs a background. Give n_background above 0.")
        elif (near := np.isnan(self["xi"])).any():
            problems.add(
                "ranging.distances",
                f"at {self.distances[near].max():g} m the link gives xi above 1. Inspect farther "
                "out, or lower detector_area.",
            )
        elif (dark := ~np.isfinite(self["shots_qi"] + self["shots_ci"])).any():
            problems.add(
                "ranging.distances",
                f"no signal returns from {self.distances[dark].min():g} m. Inspect nearer, or "
                "check n_signal, the efficiencies and the link.",
            )
        problems.raise_any()

    def _target(self) -> tuple[Light | None, int]:
        if self.ranging.target is None or self.sweep.kind != "simulate":
            return None, 0
        # In the shape of the distances, so that the same compiled code serves.
        distances = np.full_like(self.distances, self.ranging.target)
        found = _predict(self.sweep, distances, self.workers)
        values, light = jax.tree.map(
            lambda x: x[..., 0] if x.ndim else x, (found.values, found.light)
        )
        problems = Problems(self.sweep.source)
        if np.isnan(values["xi"]):
            problems.add("ranging.target", "is so near that xi is above 1. Move it farther out.")
        problems.raise_any()
        return light, int(values["delay_shots"])

    def sample_shots(self, protocol: Protocol) -> np.ndarray:
        """The shots in one LLV sample: N_t, rounded up."""
        return np.ceil(self[f"shots_{protocol}"])

    def llv(self, protocol: Protocol, index: int, shots: Any, surplus: Any) -> np.ndarray:
        """The LLV at one distance, from each channel's shots and its clicks less p0·shots.

        This is the paper's M·clicks + C·shots, with the large terms that cancel taken out.
        """
        slopes, means = (each[:, index] for each in self._weights[protocol])
        terms = zip(slopes, means, shots, surplus, strict=False)  # a receiver may ignore a channel
        return np.asarray(sum(slope * extra + mean * n for slope, mean, n, extra in terms))

    def warn_of_shared_bins(self, delays: np.ndarray) -> None:
        if (shared := np.flatnonzero(np.diff(delays) == 0)).size:
            near, far = self.distances[shared[0] : shared[0] + 2]
            more = f" (and {shared.size - 1} more pairs)" if shared.size > 1 else ""
            warn(
                f"{near:g} m and {far:g} m{more} share a delay bin, so timing cannot tell them "
                f"apart. Space the distances by at least {self['range_resolution']:.4g} m."
            )

    def variables(self, protocols: tuple[Protocol, ...]) -> dict[str, xr.Variable]:
        """What the model says of each distance, for a result."""
        variables = {}
        for name in (name.replace("*", p) for name in _REPORTED for p in protocols):
            values = self[name].astype(np.int64) if name == "delay_shots" else self[name]
            variables[name] = xr.Variable("distance", values, BUILT_IN[name].attributes)
        status = np.zeros(self.distances.size, np.int8)
        return variables | {"status": xr.Variable("distance", status, STATUS_ATTRIBUTES)}
