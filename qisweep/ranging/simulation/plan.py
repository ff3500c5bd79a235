"""The model's predictions for each inspected distance, before any click is counted.

The protocol needs three things at each distance: the delay in shots, the number of shots N_t in a
sample, and the weights that turn a sample's counts into an LLV. The simulations and the analysis of
a recording all take them from here, so they cannot disagree.
"""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from ..._errors import Problems, warn
from ...engine.devices import settings
from ...engine.local import LocalWorkers
from ...model.choices import Protocol, Statistics
from ...model.clicks import Noise, afterpulsed, noise
from ...model.limits import LIMIT_MEANINGS, Limit
from ...quantities import BUILT_IN, STATUS_ATTRIBUTES, Status
from ...quantities.flags import MASKS
from ...quantities.status import FLAG_WARNINGS, OF_GAUSSIAN_COUNTS
from ...spec import Sweep
from .prediction import REPORTED, Light, predict


class RangingPlan:
    """The predictions for one sweep. `plan[name]` gives a value from `prediction.predict`.

    Arrays have the inspected distances, from near to far, on their last axis.

    Attributes:
        distances: The inspected distances, in metres.
        light: What a target at each of them would do to the signal detector.
        drift: The background's relative standard deviation, or 0 if it is steady.
        window: The length of a shot, in seconds.
        p_idler: The chance of an idler click in a shot.
        p0: The chance of a signal click in a shot with no object. `q0` is 1 − p0.
        target: What the simulated target does, or None if there is none.
        target_delay: That target's delay, in shots.
        target_xi: The share ξ of the light that returns from it.
        steady_shots: How long a level of drift or fading lasts if no time is given for it. This is
            one QI sample at the target, or else at the nearest distance.

    Raises:
        InputError: If the LLV is not defined at some distance.
    """

    def __init__(self, sweep: Sweep, device: str) -> None:
        assert sweep.ranging is not None
        self.workers = LocalWorkers(device)
        self.sweep, self.ranging = sweep, sweep.ranging
        self.distances = np.array(self.ranging.distances)
        predicted = predict(sweep, self.distances, self.workers)
        self._values, self.light, self._weights, self._flags = predicted
        self.drift = self.given("background_drift")
        self.window, self.p_idler = float(self["window"]), float(self["p_idler"])
        self.p0, self.q0 = float(self["p0"]), float(self["q0"])
        self._check()
        self.target: Light | None = None
        self.target_delay, self.target_xi = 0, 0.0
        self.steady_shots = int(min(self.sample_shots("qi")[0], 2**40))
        if self.ranging.target is not None and sweep.kind == "simulate":
            self._place_target()

    def __getitem__(self, name: str) -> np.ndarray:
        return self._values[name]

    def given(self, name: str) -> float:
        """The value that the sweep gives a parameter, in SI units, or 0 if it gives none."""
        return float(self.sweep.parameters[name].data) if name in self.sweep.parameters else 0.0

    def _check(self) -> None:
        """Refuses a sweep with no background, or with a distance that has no usable return."""
        problems = Problems(self.sweep.source)
        if self.p0 == 0:
            problems.add("parameters", "the LLV needs a background. Give n_background above 0.")
        elif (near := np.isnan(self["xi"])).any():
            problems.add(
                "ranging.distances",
                f"at {self.distances[near].max():g} m the link gives xi above 1, which is more "
                "light than was sent. Start farther out, or lower detector_area.",
            )
        elif (dark := ~np.isfinite(self["steady_shots_qi"] + self["steady_shots_ci"])).any():
            problems.add(
                "ranging.distances",
                f"no signal returns from {self.distances[dark].min():g} m. End nearer, or "
                "check n_signal, the efficiencies and the link.",
            )
        problems.raise_any()

    def _place_target(self) -> None:
        """Predicts the return of the simulated target, at its own distance."""
        # The target is repeated to the shape of the distances, so that nothing is compiled again.
        distances = np.full_like(self.distances, self.ranging.target)
        found = predict(self.sweep, distances, self.workers)
        values, light = jax.tree.map(
            lambda x: x[..., 0] if np.ndim(x) else x, (found.values, found.light)
        )
        problems = Problems(self.sweep.source)
        if np.isnan(values["xi"]):
            problems.add("ranging.target", "is so near that xi is above 1. Move it farther out.")
        problems.raise_any()
        self.target, self.target_xi = light, float(values["xi"])
        self.target_delay = int(values["delay_shots"])
        self.steady_shots = int(np.fmin(values["sample_shots_qi"], 2**40))

    def sample_shots(self, protocol: Protocol) -> np.ndarray:
        """The shots in one LLV sample at each distance: N_t of Eq. (20), rounded up.

        Where drift or fading makes N_t infinite, it is the N_t of a steady background and target.
        """
        return self[f"sample_shots_{protocol}"]

    @property
    def runs_free(self) -> bool:
        """Whether the detectors are gated only in software, and so also click between gates."""
        return self.sweep.choices["gating"] == "software" and "gate" in self.sweep.parameters

    def level_shots(self, lasting: str) -> float:
        """The shots for which one level lasts, where `lasting` is "fading_time" or "drift_time"."""
        return max(self.given(lasting) / self.window or self.steady_shots, 1)

    def signal_live(self, p_click: Any, brightness: Any = 1) -> Any:
        """The share of the shots in which the signal detector is not dead.

        For a non-paralysable detector this is 1/(1 + d·p), where p is the chance of a click in a
        live shot and d is the dead time in shots. Clicks between software gates add a further term,
        in proportion to the background's `brightness`.
        """
        return 1 / (1 + self["dead_shots_signal"] * p_click + self["stray_signal"] * brightness)

    def background_at(self, factor: np.ndarray) -> Noise:
        """The chances p0 and q0, afterpulses included, at this multiple of the background."""
        statistics = cast(Statistics, self.sweep.choices["statistics"])
        with settings(self.workers.devices[0]):
            photons = jnp.asarray(factor * self["n_background"])
            afterpulse = jnp.asarray(self.given("afterpulse_signal"))
            return jax.device_get(noise(afterpulsed(photons, afterpulse), statistics))

    def llv(self, counted: str, index: int, shots: Any, surplus: Any) -> np.ndarray:
        """The LLV of Eq. (13) at one distance.

        The paper has Σ (M·clicks + C·shots) over the channels. Its two terms are large and nearly
        cancel, so this takes Σ (M·surplus + (M·p0 + C)·shots), which is equal and keeps its digits.

        Args:
            counted: "qi" or "ci" for the simulated channels, or "recording" for QI with all the
                unheralded shots in one channel.
            index: Which distance's weights to use.
            shots: The live shots, with a row for each channel.
            surplus: The clicks less p0·shots, with a row for each channel.
        """
        slopes, means = (each[:, index] for each in self._weights[counted])
        # A receiver that compares rates divides each channel's clicks by the shots that it really
        # had.
        if counted != "ci" and self["compares_rates"]:
            expected = np.multiply.outer(self.light.qi.weight[:, index], np.sum(shots, axis=0))
            surplus = surplus * expected / np.where(shots > 0, shots, np.inf)
        terms = zip(slopes, means, shots, surplus, strict=False)  # a channel may be absent
        return np.asarray(sum(slope * extra + mean * n for slope, mean, n, extra in terms))

    def warn_of_limits(self, protocols: tuple[Protocol, ...]) -> None:
        """Warns of distances where drift or fading defeats a sample, or the model is in doubt."""
        for protocol in protocols:
            if (limited := np.isinf(self[f"shots_{protocol}"])).any():
                cause = "drift" if np.any(self[f"drift_limited_{protocol}"]) else "fading"
                warn(
                    f"from {self.distances[limited].min():g} m on, the {cause} keeps one "
                    f"{protocol.upper()} sample from reaching phi_target. Its samples there are as "
                    "long as they would be with no drift or fading, so they decide less surely."
                )
        flags = np.zeros(self.distances.shape, np.int64)
        for protocol in protocols:
            flags |= self._flags[protocol]
        for each, mask in MASKS.items():
            if (count := np.count_nonzero(flags & mask)) and each not in OF_GAUSSIAN_COUNTS:
                words = FLAG_WARNINGS[each]
                if isinstance(each, Limit):
                    words = f"have samples whose length can be over 5% off: {LIMIT_MEANINGS[each]}"
                warn(f"{count} of {flags.size} distances {words}")

    def warn_of_shared_bins(self, delays: np.ndarray) -> None:
        """Warns of distances with the same delay in shots, which timing cannot tell apart."""
        if (shared := np.flatnonzero(np.diff(delays) == 0)).size:
            near, far = self.distances[shared[0] : shared[0] + 2]
            more = f" This happens at {shared.size:,} places." if shared.size > 1 else ""
            warn(
                f"{near:g} m and {far:g} m share a delay bin, so timing cannot tell them apart."
                f"{more} Space ranging.distances by at least {self['range_resolution']:.4g} m."
            )

    def variables(self, protocols: tuple[Protocol, ...]) -> dict[str, xr.Variable]:
        """The predictions that a result stores for each distance, with their status."""
        variables = {}
        for name in (name.replace("*", p) for name in REPORTED for p in protocols):
            values = self[name].astype(np.int64) if name == "delay_shots" else self[name]
            variables[name] = xr.Variable("distance", values, BUILT_IN[name].attributes)
        is_limited = np.isinf([self[f"shots_{protocol}"] for protocol in protocols]).any(axis=0)
        by_drift = sum(self[f"drift_limited_{protocol}"] for protocol in protocols) > 0
        cause = np.where(by_drift, Status.DRIFT_LIMITED, Status.FADING_LIMITED)
        status = np.where(is_limited, cause, Status.OK).astype(np.int8)
        return variables | {"status": xr.Variable("distance", status, STATUS_ATTRIBUTES)}
