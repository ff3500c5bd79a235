"""Smooth approximations to the outputs under the true counts, for sensitivities and the optimiser.

Counts are whole numbers, so those outputs have steps and ripples, and their own slopes would
mislead. A *trend* replaces the LLV by a scaled Poisson count with the same first three cumulants,
whose tails are smooth functions. That follows the true outputs through their ripples, even with
almost no background. See "Trends".
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from ..counting.demand import Demand, surplus
from ..counting.experiment import Experiment
from ..counting.gaussian import Response
from ..numerics import deviance
from ..numerics.arithmetic import normal_tail, polynomial
from ..numerics.secant import rising_root
from .choices import Protocol
from .clicks import over_channels
from .clock import Budget
from .declaring import gives
from .fading import Fade
from .link import Path
from .moments import afterpulse_gain, afterpulse_score, lasting_share, live_trials
from .receivers import Receiver, receiver_for, receiver_for_shortest
from .regime import Regime, as_arrays
from .threshold import for_threshold

_FAINTEST = 1e-12  # the least background, relative to the returned photons
_LEAST_XI = 1e-30
_WIDEST = 40.0  # the most by which log N may differ from a first guess


def _with_background(regime: Regime) -> Regime:
    """The regime with at least a very faint background, so that the LLV's moments are finite."""
    faintest = _FAINTEST * regime.n_signal * regime.xi
    return replace(regime, n_background=jnp.maximum(regime.n_background, faintest))


class _Counted(NamedTuple):
    """The first three cumulants of a sample's LLV, as functions of the object's effect h.

    As in `Fade`, h is 0 with no object and 1 at the mean return.
    """

    response: Response
    third: tuple[Array, Array]  # the third cumulant, as a polynomial in h

    def skewness(self, effect: Array | float) -> Array:
        """The third cumulant over the cube of the standard deviation."""
        return polynomial(self.third, effect) / self.response.variance_at(effect) ** 1.5

    def score(self, effect: Array | float) -> Array:
        """The z for which the chance of exceeding the threshold is the Gaussian tail Q(z)."""
        return deviance.score(self.response.score(effect), self.skewness(effect))

    @property
    def false_alarm(self) -> Array:
        """P_FA: the chance of exceeding the threshold with no object."""
        return normal_tail(self.score(0.0))


class Trend(NamedTuple):
    """The first three cumulants of one shot's LLV, from which the smooth outputs follow."""

    fade: Fade  # the mean and the variance
    third: tuple[Array, Array]  # the third cumulant, without the object and with it
    is_fading: bool = False
    background_drift: Array | None = None

    @classmethod
    def of_experiment(cls, experiment: Experiment) -> "Trend":
        """The trend of an experiment with one kind of trial, and no fading or drift."""
        [kind] = experiment.kinds
        rise, zero = jnp.maximum(kind.rise, 1e-60), jnp.zeros(())

        def moments(order: int) -> tuple[Array, Array]:
            absent = sum(x.absent * (x.score - kind.mean_absent) ** order for x in kind.outcomes)
            mean = kind.mean_absent + kind.rise
            present = sum(x.present * (x.score - mean) ** order for x in kind.outcomes)
            return jnp.asarray(absent), jnp.asarray(present)

        absent, present = (jnp.maximum(variance, 1e-60) / rise for variance in moments(2))
        noise = absent, present - absent, zero
        return cls(
            Fade(kind.mean_absent, rise, zero, noise, None, None, zero, zero + 1), moments(3)
        )

    @classmethod
    def of_receiver(cls, receiver: Receiver) -> "Trend":
        """The trend of a lidar's receiver."""
        regime, background, parts = receiver.regime, receiver.background, receiver.channels
        own, live = receiver.slopes(parts), live_trials(regime, receiver.protocol)
        later = 0 if regime.afterpulse_signal is None else afterpulse_score(receiver, parts)

        def third(chances: list[Array]) -> Array:
            """The third cumulant of a live trial's LLV, Σ w·M³·p·(1 − p)·(1 − 2p).

            A click's afterpulses add y·Σ w·M to its weight, which raises this by a share of about
            6y.
            """
            each = zip(own, chances, strict=True)
            cubes = (m * m * (m + 6 * later) * p * (1 - p) * (1 - 2 * p) for m, p in each)
            return over_channels(parts, cubes) / afterpulse_gain(receiver) ** 3

        absent = live.absent * third([background.p0 for _ in parts])
        present = live.present * third([part.click(background) for part in parts])
        return cls(
            Fade.of(receiver), (absent, present), regime.fading is not None, regime.background_drift
        )

    def _sums(self, shots: Array, threshold: Array | float) -> _Counted:
        """The cumulants of the LLV of a whole sample, with its threshold."""
        absent, present = (x / self.fade.rise**3 / shots**2 for x in self.third)
        of_drift: Array | float = 0.0
        if self.fade.drift is not None and self.background_drift is not None:
            # The background's level has a gamma distribution, whose skewness is 2δ.
            levels = 1 / lasting_share(self.fade.drift_shots, shots)
            of_drift = 2 * self.background_drift * self.fade.drift[0] ** 3 / levels**2
        response = self.fade.response(shots, threshold)
        return _Counted(response, (absent + of_drift, present - absent))

    def _miss(self, sums: _Counted, shots: Array) -> Array:
        """The chance of a miss, 1 − P_D, averaged over any fading."""
        if not self.is_fading:
            return normal_tail(-sums.score(1.0))
        return sums.response.averaged(self.fade.shape(shots), sums.score).below

    def _passing(self, sums: _Counted, shots: Array) -> Array:
        """P_D, computed apart from the chance of a miss so that a small P_D keeps its digits."""
        if not self.is_fading:
            return normal_tail(sums.score(1.0))
        return sums.response.averaged(self.fade.shape(shots), sums.score).above

    def lack(self, shots: Array) -> Array:
        """The sum of the two error probabilities at the threshold 0, which is 1 − φ."""
        sums = self._sums(shots, 0.0)
        return sums.false_alarm + self._miss(sums, shots)

    def _at_false_alarm(self, shots: Array, false_alarm: Array) -> _Counted:
        """The cumulants of a sample's LLV, with the threshold that has this P_FA."""
        sums = self._sums(shots, 0.0)
        deviations = deviance.deviations_for(-ndtri(false_alarm), sums.skewness(0.0))
        threshold = deviations * jnp.sqrt(sums.response.variance_at(0.0))
        return sums._replace(response=sums.response._replace(threshold=threshold))

    def power(self, shots: Array, false_alarm: Array) -> Array:
        """P_D at the threshold that has this P_FA."""
        return self._passing(self._at_false_alarm(shots, false_alarm), shots)

    def gap(self, shots: Array, demand: Demand) -> Array:
        """By how much these shots exceed the requirement: log(d' reached/d' needed).

        d' = Q⁻¹(P_FA) + Q⁻¹(1 − P_D) is the deflection, at the threshold that has the allowed P_FA.
        """
        demand = demand.after(shots)
        sums, alarm = self._at_false_alarm(shots, demand.false_alarm), -ndtri(demand.false_alarm)
        if not self.is_fading:
            return jnp.log(jnp.maximum(alarm - sums.score(1.0), 1e-9) / demand.sigmas)
        return demand.gap(self._miss(sums, shots))

    def _steady_guess(self, sigmas: Array) -> Array:
        """A first guess at the shots that give the deflection d', from the Gaussian formula."""
        return lax.stop_gradient(sigmas**2 * polynomial(self.fade.noise, 0.5) / self.fade.rise)

    def shots_to_threshold(self, phi_target: Array) -> Array:
        """The number of shots at which φ reaches its target."""
        guess = self._steady_guess(-2 * ndtri((1 - phi_target) / 2))

        def spare(log_factor: Array) -> Array:
            return surplus(self.lack(guess * jnp.exp(log_factor)), 1 - phi_target)

        return guess * jnp.exp(rising_root(spare, -_WIDEST, _WIDEST, start=0.0))

    def shots_to_detect(self, demand: Demand) -> Array:
        """The number of shots at which the detection requirement is just met."""
        guess = self._steady_guess(demand.sigmas)

        def spare(log_factor: Array) -> Array:
            return 2 * self.gap(guess * jnp.exp(log_factor), demand)

        return guess * jnp.exp(rising_root(spare, -_WIDEST, _WIDEST, start=0.0))


@gives("smooth_llv_p", regime="sampled64_p", shots="all_shots")
def smooth_llv(regime: Regime, protocol: Protocol, shots: Array) -> Trend:
    """The smooth distribution of the LLV, for a receiver that is set up for this many shots."""
    return Trend.of_receiver(receiver_for(_with_background(regime), protocol, shots))


@gives("phi_trend_p", llv="smooth_llv_p")
def phi_trend(llv: Trend, all_shots: Array) -> Array:
    """The trend of the distinguishability φ."""
    return 1 - llv.lack(all_shots)


@gives("p_detect_trend_p", llv="smooth_llv_p")
def p_detect_trend(llv: Trend, all_shots: Array, total_threshold: Array) -> Array:
    """The trend of P_D at a given threshold."""
    return llv._passing(llv._sums(all_shots, total_threshold), all_shots)


@gives("p_false_alarm_trend_p", llv="smooth_llv_p")
def p_false_alarm_trend(llv: Trend, all_shots: Array, total_threshold: Array) -> Array:
    """The trend of P_FA at a given threshold."""
    return llv._sums(all_shots, total_threshold).false_alarm


@gives("chance_to_detect_trend_p", regime="regime64_p", false_alarm="sample_false_alarm_p")
def power_trend(regime: Regime, protocol: Protocol, shots: Array, false_alarm: Array) -> Array:
    """The trend of the best test's P_D, at the P_FA that is allowed."""
    return smooth_llv(regime, protocol, shots).power(shots, false_alarm)


def _in_whole_pulses(regime: Regime, protocol: Protocol, shots: Array) -> Array:
    """A smooth form of rounding the shots up to a whole number of a rival's pulses.

    It adds half a pulse to a long sample, and never gives less than one pulse.
    """
    if protocol == "qi" or regime.classical_duty_cycle is None:
        return shots
    pulses = shots * regime.classical_duty_cycle
    return shots * jnp.sqrt(1 + (1 + 1 / pulses) / pulses)


@gives("shots_trend_p", regime="regime64_p")
def shots_trend(regime: Regime, protocol: Protocol, phi_target: Array) -> Array:
    """The trend of the shots to threshold N_t."""
    receiver = for_threshold(_with_background(regime), protocol, phi_target)
    shots = Trend.of_receiver(receiver).shots_to_threshold(phi_target)
    return _in_whole_pulses(regime, protocol, shots)


def for_detection(regime: Regime, protocol: Protocol, demand: Demand) -> Receiver:
    """The receiver, with the weights that suit the sample that meets a detection requirement."""
    fixed = lax.stop_gradient(demand)
    return receiver_for_shortest(
        regime, protocol, lambda receiver: Trend.of_receiver(receiver).shots_to_detect(fixed)
    )


@gives("shots_to_detect_trend_p", regime="regime64_p", demand="demand_p")
def detection_trend(regime: Regime, protocol: Protocol, demand: Demand) -> Array:
    """The trend of the shots that meet a detection requirement."""
    receiver = for_detection(_with_background(regime), protocol, demand)
    return _in_whole_pulses(regime, protocol, Trend.of_receiver(receiver).shots_to_detect(demand))


def _range_at(
    gap: Callable[[Trend, Array], Array],
    source: Regime,
    protocol: Protocol,
    budget: Budget,
    path: Path,
) -> Array:
    """The distance in m at which `gap`, a function of the trend and the budget's shots, is zero."""

    def spare(log_xi: Array) -> Array:
        regime = as_arrays(replace(source, xi=jnp.exp(log_xi)))
        shots = budget.shots_for(regime.xi, path)
        return gap(smooth_llv(regime, protocol, shots), shots)

    return path.distance_for(rising_root(spare, math.log(_LEAST_XI), 0.0, start=-7.0))


@gives("range_trend_p", source="source_p", demand="demand_p", budget="range_budget")
def range_trend(
    source: Regime, protocol: Protocol, demand: Demand, budget: Budget, path: Path
) -> Array:
    """The trend of the greatest range in m at which the budget meets a detection requirement."""
    return _range_at(lambda trend, shots: trend.gap(shots, demand), source, protocol, budget, path)


@gives("max_range_trend_p", source="source_p", budget="range_budget")
def max_range_trend(
    source: Regime, protocol: Protocol, phi_target: Array, budget: Budget, path: Path
) -> Array:
    """The trend of the greatest range in m at which N_t fits in the budget."""

    def gap(trend: Trend, shots: Array) -> Array:
        return surplus(trend.lack(shots), 1 - phi_target) / 2

    return _range_at(gap, source, protocol, budget, path)
