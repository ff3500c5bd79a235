"""Smooth forms of the exact outputs, for their sensitivities and to guide the optimiser.

The LLV keeps its first three cumulants, and its tails are those of a Poisson count with the same.
That follows the exact outputs through their ripples, down to no background. See "Trends".
"""

import math
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from ..counting.demand import Demand
from ..counting.mixture.response import Response
from ..numerics import deviance
from ..numerics.arithmetic import normal_tail, polynomial
from ..numerics.bracket import rising_root
from ..numerics.plateau import shortfall
from .choices import Protocol
from .clicks import signal_noise
from .fading import Fade
from .link import Path
from .moments import over_channels, slopes
from .receivers import channels, signal_live
from .regime import Regime, as_arrays
from .subtraction import for_sample, for_shortest_sample

_FAINTEST = 1e-12  # background, over the return
_LEAST_XI = 1e-30
_WIDEST = 40.0  # by which log N may differ from a first guess


class _Counted(Response):
    def skewness(self, effect: Array | float) -> Array:
        return polynomial(self.third, effect) / self.variance_at(effect) ** 1.5

    def score(self, effect: Array | float) -> Array:
        deviations = (self.threshold - effect) / jnp.sqrt(self.variance_at(effect))
        return deviance.score(deviations, self.skewness(effect))


class Trend(NamedTuple):
    fade: Fade
    third: tuple[Array, Array]  # cumulant of one shot's LLV, without the object and with it
    regime: Regime

    @classmethod
    def of(cls, regime: Regime, protocol: Protocol) -> "Trend":
        faintest = _FAINTEST * regime.n_signal * regime.xi
        regime = replace(regime, n_background=jnp.maximum(regime.n_background, faintest))
        background, parts = signal_noise(regime), channels(regime, protocol)
        own, live = slopes(regime, protocol, parts), signal_live(regime, protocol)

        def third(chances: list[Array]) -> Array:
            each = zip(own, chances, strict=True)
            return over_channels(parts, (m**3 * p * (1 - p) * (1 - 2 * p) for m, p in each))

        absent = live.absent * third([background.p0 for _ in parts])
        present = live.present * third([part.click(background) for part in parts])
        fading = jnp.zeros(()) if regime.fading is None else regime.fading
        return cls(Fade.of(replace(regime, fading=fading), protocol), (absent, present), regime)

    def _response(self, shots: Array, samples: Array | float, threshold: Array | float) -> _Counted:
        absent, present = (x / self.fade.rise**3 / (shots * samples) ** 2 for x in self.third)
        of_drift: Array | float = 0.0
        if self.fade.drift is not None:  # a gamma distribution's
            of_drift = 2 * self.regime.background_drift * self.fade.drift[0] ** 3 / samples**2
        response = self.fade.response(shots, samples, threshold)
        return _Counted(*response._replace(third=(absent + of_drift, present - absent)))

    def _miss(self, response: _Counted, shots: Array, samples: Array | float = 1.0) -> Array:
        if self.regime.fading is None:
            return normal_tail(-response.score(1.0))
        return response.averaged(self.fade.shape(shots, samples)).below

    def false_alarm(self, shots: Array, samples: Array, threshold: Array) -> Array:
        return self._response(shots, samples, threshold).false_alarm

    def detection(self, shots: Array, samples: Array, threshold: Array) -> Array:
        return 1 - self._miss(self._response(shots, samples, threshold), shots, samples)

    def lack(self, shots: Array, samples: Array | float = 1.0) -> Array:
        """1 − φ."""
        response = self._response(shots, samples, 0.0)
        return response.false_alarm + self._miss(response, shots, samples)

    def gap(self, shots: Array, demand: Demand) -> Array:
        """log(d' reached/d' needed), at the threshold that has the false alarms allowed."""
        response, alarm = self._response(shots, 1.0, 0.0), -ndtri(demand.false_alarm)
        deviations = deviance.deviations_for(alarm, response.skewness(0.0))
        response = _Counted(deviations * jnp.sqrt(response.variance_at(0.0)), *response[1:])
        if self.regime.fading is None:
            return jnp.log(jnp.maximum(alarm - response.score(1.0), 1e-9) / demand.sigmas)
        return demand.gap(self._miss(response, shots))

    def _steady_guess(self, sigmas: Array) -> Array:
        """The shots for this deflection d', with the variance of half the return."""
        return lax.stop_gradient(sigmas**2 * polynomial(self.fade.noise, 0.5) / self.fade.rise)

    def shots_to_threshold(self, phi_target: Array) -> Array:
        guess = self._steady_guess(-2 * ndtri((1 - phi_target) / 2))

        def spare(log_factor: Array) -> Array:
            return -jnp.log1p(shortfall(self.lack(guess * jnp.exp(log_factor)), 1 - phi_target))

        return guess * jnp.exp(rising_root(spare, -_WIDEST, _WIDEST, start=0.0))

    def shots_to_detect(self, p_detect: Array, p_false_alarm: Array) -> Array:
        demand = Demand(p_false_alarm, 1 - p_detect)
        guess = self._steady_guess(demand.sigmas)

        def spare(log_factor: Array) -> Array:
            return self.gap(guess * jnp.exp(log_factor), demand)

        return guess * jnp.exp(rising_root(spare, -_WIDEST, _WIDEST, start=0.0))


def for_detection(
    regime: Regime, protocol: Protocol, p_detect: Array, p_false_alarm: Array
) -> Regime:
    """The regime with its receiver set for the sample that meets a detection requirement."""
    demand = lax.stop_gradient((p_detect, p_false_alarm))
    return for_shortest_sample(
        regime, protocol, lambda x: Trend.of(x, protocol).shots_to_detect(*demand)
    )


def range_trend(
    source: Regime,
    protocol: Protocol,
    p_detect: Array,
    p_false_alarm: Array,
    shots: Array,
    path: Path,
) -> Array:
    demand = Demand(p_false_alarm, 1 - p_detect)
    source = for_sample(as_arrays(source), protocol, shots)

    def spare(log_xi: Array) -> Array:
        return Trend.of(as_arrays(replace(source, xi=jnp.exp(log_xi))), protocol).gap(shots, demand)

    return path.distance_for(rising_root(spare, math.log(_LEAST_XI), 0.0, start=-7.0))
