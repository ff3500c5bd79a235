"""The errors of the best test where a trial has two outcomes, and nothing fades or drifts.

The likelihood ratio then depends on one binomial count K, so the best test is "K is above k".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..numerics.arithmetic import decay, log, log_and_remainder, normal_tail, once, reciprocal
from .demand import Demand, sigmas
from .experiment import Experiment
from .multinomial import SHIFT, log_ways
from .saddle_point import Cumulants, gaussian_score

_TERMS = 24  # of a tail's series
# The series has converged if the count's variance is under the first, or if the ratio of its first
# two terms is under the second. Elsewhere the saddle-point formula is as good.
_SMALL_VARIANCE, _SMALL_RATIO = 25.0, 0.65
_MOST_MOVES = 60  # of a threshold
_TINY = 1e-300


class Split(NamedTuple):
    """The chances that K is below, at and above a given count. A small one keeps its digits."""

    below: Array
    at: Array
    above: Array


class Chance(NamedTuple):
    """That a trial adds to the count, and that it does not."""

    p: Array
    q: Array

    def _of_count(self, trials: Array, count: Array) -> Array:
        log_q = log_and_remainder(-self.p, self.q + _TINY)[0]
        exponent = count * log((trials + SHIFT) * self.p + _TINY) + (trials - count) * log_q
        return decay(-once(exponent + log_ways(trials, count[None])))[0]

    def split(self, trials: Array, count: Array) -> Split:
        """The tail that leads away from the mean is summed, and the other is what is left."""
        at, mean = once(self._of_count(trials, count)), trials * self.p
        is_upper = count >= mean

        # A term is the one before it times (left − j)·odds/(done + 1 + j). Horner's rule sums them
        # as one fraction, which spares the divisions.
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
    """Two hypotheses on the count of the rarer outcome. Their errors may change places."""

    lower: Chance  # under the hypothesis that has the fewer
    higher: Chance
    is_reversed: Array  # whether the object makes that outcome rarer
    balance: Array  # the count in each trial at which the two hypotheses are equally likely

    @classmethod
    def of(cls, experiment: Experiment) -> "Binomial":
        """The object must make the first outcome more likely."""
        absent, present, score, *_ = experiment.kinds[0].table
        is_reversed = absent[0] + present[0] > 1
        lower = jnp.where(is_reversed, present[::-1], absent)
        higher = jnp.where(is_reversed, absent[::-1], present)
        balance = jnp.where(is_reversed, score[0], -score[1]) / (score[0] - score[1])
        return cls(Chance(*lower), Chance(*higher), is_reversed, balance)

    def error_sum(self, trials: Array) -> Array:
        """α + β at the threshold 0."""
        both = Chance(*map(jnp.stack, zip(self.lower, self.higher, strict=True)))
        count = jnp.broadcast_to(jnp.floor(trials * self.balance), both.p.shape)
        below, at, above = both.split(trials, count)
        return above[0] + at[1] + below[1]

    def _threshold(self, trials: Array, allowed: Array) -> tuple[Array, Split]:
        """The k with P(K > k) ≤ allowed < P(K ≥ k) under the lower hypothesis.

        The tail's logarithm is concave in k, so Newton's method finds it.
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
        """log(d' reached/d' needed) for the best test, which decides a tie by chance."""
        kept = jnp.where(self.is_reversed, demand.miss, demand.false_alarm)
        allowed = jnp.where(self.is_reversed, demand.false_alarm, demand.miss)
        count, lower = self._threshold(trials, kept)
        passed = jnp.clip((kept - lower.above) / (lower.at + _TINY), 0, 1)  # of the ties
        higher = self.higher.split(trials, count)
        return Demand(kept, allowed).rough_gap(higher.below + (1 - passed) * higher.at)
