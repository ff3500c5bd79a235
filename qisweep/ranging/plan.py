"""What the model says about each inspected distance, before any click is counted."""

import functools
from collections.abc import Mapping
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
from ..quantities import PARAMETERS, STATUS_ATTRIBUTES, Point, lookup
from ..spec import Sweep
from ..store.contents import listing
from ..store.definition import skeleton

_REPORTED = ("xi", "delay_shots", "shots_*", "gaussian_valid_*")


class Light(NamedTuple):
    """What a target at each distance does. Channels come first: idler clicked, idler dark."""

    qi: Channel  # at the right delay
    unmatched: Channel  # the signal beam alone, as it is seen at a wrong delay
    ci: Channel


def _stacked(*parts: Channel) -> Channel:
    weight, excess, dark = jnp.stack([jnp.stack(jnp.broadcast_arrays(*p[:3])) for p in parts], 1)
    return Channel(weight, excess, dark)


@functools.partial(jax.jit, static_argnames="choices")
def _model(parameters: dict[str, Any], choices: tuple[tuple[str, str], ...]) -> tuple[Any, ...]:
    """Quantities by name, the light, and each protocol's slopes and means by channel."""
    point = Point(parameters | dict(choices))
    names = [name.replace("*", p) for name in _REPORTED for p in PROTOCOLS]
    names += ["window", "samples", "p_idler", "range_resolution"]
    regime = point["regime_qi"]
    noise = signal_noise(regime)
    light = Light(
        _stacked(*heralded_channels(regime)),
        _stacked(*[classical_channel(replace(regime, classical="thermal"))] * 2),
        _stacked(classical_channel(point["regime_ci"])),
    )
    terms = {}
    for protocol in PROTOCOLS:
        each = [coefficients(c, noise) for c in channels(point[f"regime_{protocol}"], protocol)]
        terms[protocol] = jnp.array(
            [[llv.slope for llv in each], [llv.mean_absent(noise.p0, noise.q0) for llv in each]]
        )
    return {name: point[name] for name in names} | noise._asdict(), light, terms


class Plan:
    """Arrays here have the inspected distances, from near to far, on their last axis."""

    def __init__(self, sweep: Sweep, device: str) -> None:
        assert sweep.ranging is not None
        self.workers = LocalWorkers(device)
        self.sweep, self.ranging = sweep, sweep.ranging
        self.distances = np.array(self.ranging.distances)
        self._values, self.light, self._coefficients = self._at(self.distances)
        self.window, self.p_idler = float(self["window"]), float(self["p_idler"])
        self.p0, self.q0 = float(self["p0"]), float(self["q0"])
        self._check()
        self.target, self.target_delay = self._target()

    def __getitem__(self, name: str) -> np.ndarray:
        return self._values[name]

    def _at(self, distances: np.ndarray) -> tuple[dict[str, np.ndarray], Light, dict[str, Any]]:
        fixed = {name: values.data for name, values in self.sweep.parameters.items()}
        with settings(self.workers.devices[0]):
            choices = tuple(self.sweep.choices.items())
            return jax.device_get(_model(fixed | {"distance": distances}, choices))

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
        found = self._at(np.full_like(self.distances, self.ranging.target))[:2]
        values, light = jax.tree.map(lambda x: x[..., 0] if x.ndim else x, found)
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
        slopes, means = self._coefficients[protocol][..., index]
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

    def dataset(self, variables: Mapping[str, Any], protocols: tuple[Protocol, ...]) -> xr.Dataset:
        """A result with these variables, and what the model says of each distance."""
        result = skeleton(self.sweep, "float64", self.workers.environment)
        result.coords["distance"] = "distance", self.distances, PARAMETERS["distance"].attributes
        for name in dict.fromkeys(name.replace("*", p) for name in _REPORTED for p in protocols):
            values = self[name].astype(np.int64) if name == "delay_shots" else self[name]
            result[name] = "distance", values, lookup(name).attributes
        result["status"] = "distance", np.zeros(self.distances.size, np.int8), STATUS_ATTRIBUTES
        result = result.assign(variables)
        return result.assign_attrs(listing(result.variables))


def described(dims: str, values: Any, meaning: str, unit: str = "1") -> tuple[Any, ...]:
    """A variable for `Plan.dataset`, on the space-separated `dims`."""
    return dims.split(), values, {"long_name": meaning, "units": unit}
