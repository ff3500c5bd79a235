"""What a trial can show, what each outcome scores, and how the background changes that."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.arithmetic import exp_remainder, expm1, log1p, log_and_remainder, total
from ..outcomes import Outcomes
from .levels import Levels

Rows = Any  # one array for each outcome: a tuple of them, until they are `stacked`


def gains(outcomes: Outcomes) -> Array:
    """P1 − P0, also where they are nearly equal."""
    is_close = jnp.abs(outcomes.llv) < 0.5
    by_ratio = outcomes.absent * expm1(jnp.where(is_close, outcomes.llv, 0))
    return jnp.where(is_close, by_ratio, outcomes.present - outcomes.absent)


class Group(NamedTuple):
    """Independent events of one kind."""

    share: Array  # how many go with each trial
    mean: Array  # of the score, with no object
    score: Rows
    absent: Rows  # the chances with no object
    bare: Rows  # the chances with no background either

    @property
    def steps(self) -> Array:
        """What each outcome adds to the sum, in the place of the likeliest."""
        is_likeliest = self.absent == self.absent.max(axis=0)
        usual = jnp.where(is_likeliest, self.score, jnp.inf).min(axis=0)
        return jnp.where((self.absent > 0) & (self.share > 0), self.score - usual, 0)


class Drift(NamedTuple):
    """The chance that the background causes an event, relative to its mean: a shifted gamma."""

    deviation: Array
    skewness: Array
    of_gain: Array  # the relative change in the object's effect that goes with one deviation

    def cumulant(self, linear: Array) -> Array:
        """log E[exp(x·linear)], for x in standard deviations. It is inf where that diverges."""
        scale = jnp.where(jnp.abs(self.skewness) > 1e-9, self.skewness / 2, 1e-9)
        rest = 1 - scale * linear
        remainder = log_and_remainder(-scale * linear, jnp.maximum(rest, 1e-300))[1]
        return jnp.where(rest > 0, -remainder / scale**2, jnp.inf)


class Tilt(NamedTuple):
    """The sum with no object, less its mean, under an exponential tilt."""

    mean: Array
    variance: Array
    rarity: Array  # Chernoff's bound on the tail beyond that mean is exp(−rarity)


class Mixture(NamedTuple):
    groups: tuple[Group, ...]
    gain: Rows  # what the object at the level 1 adds to the chances of the first group
    levels: Levels
    drift: Drift | None
    is_needed: Array  # false where the plain test of a question's outcomes is the same
    lean: Rows | None = None  # see `about`

    def stacked(self) -> "Mixture":
        groups = (
            each._replace(**{n: jnp.stack(getattr(each, n)) for n in ("score", "absent", "bare")})
            for each in self.groups
        )
        lean = None if self.lean is None else jnp.stack(self.lean)
        return self._replace(groups=tuple(groups), gain=jnp.stack(self.gain), lean=lean)

    def about(self, threshold: Array | float) -> "Mixture":
        """For this threshold a trial.

        A test of a ratio of two sums is a test of one sum, whose scores lean with the threshold.
        """
        if self.lean is None:
            return self
        first, *others = self.groups
        leaning = first._replace(score=first.score + (threshold - self.mean) * self.lean)
        return self._replace(groups=(leaning, *others))

    @property
    def is_lattice(self) -> bool:
        return len(self.groups) == 1 and len(self.gain) == 2

    def summed(self, of_group: Callable[[Group], Array]) -> Array:
        """For one trial."""
        return jnp.asarray(sum(group.share * of_group(group) for group in self.groups))

    @property
    def mean(self) -> Array:
        return self.summed(lambda group: group.mean)

    @property
    def jump(self) -> Array:
        """The most that one event changes the sum by."""
        return jnp.abs(jnp.concatenate([group.steps for group in self.groups])).max(axis=0)

    @property
    def dilution(self) -> Array:
        """The variance of a trial's score, over that of its first group."""
        first, *others = (x.share * total(x.absent * (x.score - x.mean) ** 2) for x in self.groups)
        return 1 + sum(others) / jnp.where(first > 0, first, 1)

    def swing(self, power: int) -> Array:
        """What one deviation of the background adds to this central moment of a trial's score."""
        assert self.drift is not None
        change = self.summed(lambda x: total((x.absent - x.bare) * (x.score - x.mean) ** power))
        return self.drift.deviation * change

    def _cumulant(self, trials: Array, tilt: Array) -> Array:
        def rest(group: Group) -> Array:
            x = tilt * (group.score - group.mean)
            return total(group.absent * jnp.where(abs(x) < 0.5, exp_remainder(x), expm1(x) - x))

        def change(group: Group) -> Array:
            rises = expm1(tilt * (group.score - group.mean))
            return total((group.absent - group.bare) * rises) / (1 + rest(group))

        steady = trials * self.summed(lambda group: log1p(rest(group)))
        if self.drift is None:
            return steady
        return steady + self.drift.cumulant(trials * self.drift.deviation * self.summed(change))

    def tilted(self, trials: Array, tilt: Array) -> Tilt:
        ones = jnp.ones_like(tilt)

        def with_slope(tilt: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda t: self._cumulant(trials, t), (tilt,), (ones,))

        (cumulant, mean), (_, variance) = jax.jvp(with_slope, (tilt,), (ones,))
        is_finite = cumulant < jnp.inf
        mean = jnp.where(is_finite, mean, tilt * jnp.inf)
        return Tilt(mean, variance, jnp.where(is_finite, tilt * mean - cumulant, jnp.inf))
