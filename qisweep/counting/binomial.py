"""The errors of the best test where a trial has two outcomes, and nothing fades or drifts.

This is the case of a steady classical lidar, whose detector clicks or does not. The likelihood
ratio rises with the number of clicks K, which is binomial. So the Neyman-Pearson test reports an
object if K > k, and with some probability if K = k.

A binomial tail is summed term by term where few terms matter, and otherwise comes from the
saddle-point formula.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..numerics.arithmetic import decay, log, log_and_remainder, normal_tail, once, reciprocal
from .demand import Demand, sigmas
from .experiment import Experiment
from .multinomial import SHIFT, log_ways
from .saddle_point import Cumulants, gaussian_score

_TERMS = 24  # the number of terms of a tail that are summed
# Those terms are enough under either limit. Elsewhere the saddle-point formula is as accurate.
_SMALL_VARIANCE = 25.0  # of the count
_SMALL_RATIO = 0.65  # of each term to the one before it
_MOST_MOVES = 60  # Newton steps in the search for the threshold count
_TINY = 1e-300


class Split(NamedTuple):
    """P(K < k), P(K = k) and P(K > k). A small one keeps its relative precision."""

    below: Array
    at: Array
    above: Array


class Chance(NamedTuple):
    """The probability p that a trial adds to the count, and q = 1 − p, each to full precision."""

    p: Array
    q: Array

    def _of_count(self, trials: Array, count: Array) -> Array:
        """The binomial probability P(K = count)."""
        log_q = log_and_remainder(-self.p, self.q + _TINY)[0]
        exponent = count * log((trials + SHIFT) * self.p + _TINY) + (trials - count) * log_q
        return decay(-once(exponent + log_ways(trials, count[None])))[0]

    def split(self, trials: Array, count: Array) -> Split:
        """The probabilities that a binomial count is below, at and above `count`.

        The tail that leads away from the mean is computed, and the other is found by subtraction.
        """
        at, mean = once(self._of_count(trials, count)), trials * self.p
        is_upper = count >= mean

        # In the upper tail, P(k + 1)/P(k) = (N − k)/(k + 1)·p/q. The lower tail is the same with
        # the two outcomes exchanged. Horner's rule sums the terms as a single fraction, which takes
        # only one division.
        left, done = (
            jnp.where(is_upper, *both)
            for both in ((trials - count, count), (count, trials - count))
        )
        per_done = reciprocal(done + 1)
        odds = jnp.where(is_upper, self.p, self.q) / (jnp.where(is_upper, self.q, self.p) + _TINY)
        left, per_done, odds = once((left, per_done, odds * per_done))
        numerator, denominator = jnp.zeros(()), jnp.ones(())
        for j in reversed(range(_TERMS)):
            numerator = jnp.maximum(left - j, 0) * odds * (denominator + numerator)
            denominator *= 1 + j * per_done
        summed = at * numerator / denominator

        side, variance = jnp.where(is_upper, 1.0, -1.0), mean * self.q
        third, fourth = variance * (self.q - self.p), variance * (1 - 6 * self.p * self.q)
        zero, one = jnp.zeros(()), jnp.ones(())
        score = gaussian_score(
            Cumulants(mean, variance, third, fourth), count + side / 2, zero, one
        )
        is_summed = (variance < _SMALL_VARIANCE) | (left * odds < _SMALL_RATIO)
        tail = once(jnp.where(is_summed, summed, normal_tail(once(side * score))))
        rest = jnp.maximum(1 - at - tail, 0)
        return Split(jnp.where(is_upper, rest, tail), at, jnp.where(is_upper, tail, rest))


class Binomial(NamedTuple):
    """The two hypotheses, as distributions of the count K of the rarer outcome.

    If the object makes that outcome less likely, the hypotheses change places, and so do α and β.
    """

    lower: Chance  # the hypothesis under which the count is lower
    higher: Chance
    is_reversed: Array  # whether the object makes that outcome rarer
    balance: Array  # the value of K/N at which the likelihood ratio is 1

    @classmethod
    def of(cls, experiment: Experiment) -> "Binomial":
        """From an experiment in which the object makes the first outcome more likely."""
        absent, present, score, *_ = experiment.kinds[0].table
        is_reversed = absent[0] + present[0] > 1
        lower = jnp.where(is_reversed, present[::-1], absent)
        higher = jnp.where(is_reversed, absent[::-1], present)
        balance = jnp.where(is_reversed, score[0], -score[1]) / (score[0] - score[1])
        return cls(Chance(*lower), Chance(*higher), is_reversed, balance)

    def error_sum(self, trials: Array) -> Array:
        """α + β = 1 − φ, at the threshold Λ = 0."""
        both = Chance(*map(jnp.stack, zip(self.lower, self.higher, strict=True)))
        count = jnp.broadcast_to(jnp.floor(trials * self.balance), both.p.shape)
        below, at, above = both.split(trials, count)
        return above[0] + at[1] + below[1]

    def _threshold(self, trials: Array, allowed: Array) -> tuple[Array, Split]:
        """The count k with P(K > k) ≤ allowed < P(K ≥ k) under the lower hypothesis, and its split.

        The first guess is the Cornish-Fisher quantile. The logarithm of a binomial tail is concave
        in k, so Newton's method on it converges.
        """
        mean, z = trials * self.lower.p, sigmas(allowed)
        deviation = jnp.sqrt(mean * self.lower.q)
        skewed = (self.lower.q - self.lower.p) * (z * z - 1) / 6 * jnp.minimum(deviation, 1)

        def moved(state: tuple[Array, Array, Split, int]) -> tuple[Array, Array, Split, int]:
            count, step, _, moves = state
            count = jnp.clip(count + step, 0, trials)
            split = self.lower.split(trials, count)
            above = split.above + _TINY
            step = log(above / allowed) / jnp.maximum(log(1 + split.at / above), _TINY)
            return count, jnp.ceil(jnp.clip(step, -1 - deviation, 1 + deviation)), split, moves + 1

        def is_moving(state: tuple[Array, Array, Split, int]) -> Array:
            _, step, _, moves = state
            return (abs(step) > 0).any() & (moves < _MOST_MOVES)

        guess, zero = jnp.round(mean + z * deviation + skewed), jnp.zeros_like(mean)
        start = guess - 1, zero + 1, Split(zero, zero, zero), 0
        count, _, split, _ = lax.while_loop(is_moving, moved, start)
        return count, split

    def gap(self, trials: Array, demand: Demand) -> Array:
        """log(d' reached/d' needed) for the randomised Neyman-Pearson test.

        The error under the lower hypothesis is held at exactly its allowed value, and the other
        error is compared with the demand.
        """
        kept = jnp.where(self.is_reversed, demand.miss, demand.false_alarm)
        allowed = jnp.where(self.is_reversed, demand.false_alarm, demand.miss)
        count, lower = self._threshold(trials, kept)
        # The probability with which K = k is decided in favour of the higher hypothesis.
        passed = jnp.clip((kept - lower.above) / (lower.at + _TINY), 0, 1)
        higher = self.higher.split(trials, count)
        return Demand(kept, allowed).rough_gap(higher.below + (1 - passed) * higher.at)
