"""One trial with a few outcomes, under the two hypotheses and the exponential tilts between them.

An outcome has the probabilities P0 and P1, and the log-likelihood ratio l = log(P1/P0). The tilt s
gives it the weight P0·exp(s·l)/M(s), where M is the moment generating function of l. So s = 0 is
the first hypothesis and s = 1 the second. A tail of Λ is rare under those, and typical under the
right tilt.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..numerics.arithmetic import exp_remainder, log, log1p, total
from ..numerics.bracket import bisected

MOST_LLV = 200.0  # an outcome that one hypothesis rules out is made this unlikely instead


class Tilted(NamedTuple):
    """The distribution of one trial's l under a tilt."""

    tilt: Array
    weight: Array
    llv: Array
    mean: Array
    log_m: Array

    @property
    def variance(self) -> Array:
        return total(self.weight * (self.llv - self.mean) ** 2)

    @property
    def steps(self) -> Array:
        """What each outcome adds to a sum, when it takes the place of the likeliest."""
        is_likeliest = self.weight == self.weight.max(axis=0)
        return jnp.where(
            self.weight > 0, self.llv - jnp.where(is_likeliest, self.llv, jnp.inf).min(0), 0
        )

    @property
    def jump(self) -> Array:
        """The largest of the steps."""
        return jnp.abs(self.steps).max(axis=0)


class Outcomes(NamedTuple):
    """Outcomes that are `left_out` still count in the probabilities, but not in any tilt."""

    absent: Array  # P0
    present: Array  # P1
    llv: Array
    left_out: Array

    @classmethod
    def of(cls, absent: Array, present: Array, llv: Array) -> "Outcomes":
        """`llv` is given apart, since it cannot be had from two nearly equal probabilities."""
        is_possible = (absent > 0) | (present > 0)
        llv = jnp.where(is_possible, jnp.clip(llv, -MOST_LLV, MOST_LLV), 0)
        least = math.exp(-MOST_LLV)
        absent, present = jnp.maximum(absent, least * present), jnp.maximum(present, least * absent)
        return cls(absent, present, llv, ~is_possible)

    def tilted(self, tilt: Array | float) -> Tilted:
        """Σ (P1 − P0) = 0 is taken from each sum, which removes the first order that cancels."""
        tilt = jnp.broadcast_to(tilt, self.llv.shape[1:])
        power = tilt * self.llv
        greatest = jnp.where(self.left_out, -jnp.inf, power).max(axis=0)
        shift = jnp.where(jnp.abs(greatest) > 300, greatest, 0)
        raw = jnp.where(self.left_out, 0, self.absent * jnp.exp(power - shift))
        m = jnp.maximum(total(raw), 1e-300)

        is_close = (jnp.abs(self.llv) < 0.5) & (jnp.abs(power) < 0.5) & ~self.left_out
        gain = self.present - self.absent
        tilted_remainder, remainder = exp_remainder(power), exp_remainder(self.llv)
        m_terms = jnp.where(
            is_close,
            self.absent * (tilted_remainder - tilt * remainder),
            raw - self.absent - tilt * gain,
        )
        mean_terms = jnp.where(
            is_close,
            self.absent * (self.llv * (power + tilted_remainder) - remainder),
            raw * self.llv - gain,
        )
        is_mild = (jnp.abs(m - 1) < 0.5) & (shift == 0)
        # With outcomes left out, the plain sum can be the one whose terms are the smaller.
        plain_terms = raw * self.llv
        is_closer = is_mild & (total(jnp.abs(mean_terms)) < total(jnp.abs(plain_terms)))
        return Tilted(
            tilt=tilt,
            weight=raw / m,
            llv=self.llv,
            mean=jnp.where(is_closer, total(mean_terms), total(plain_terms)) / m,
            log_m=jnp.where(is_mild, log1p(total(m_terms)), log(m) + shift),
        )

    def extremes(self) -> tuple[Array, Array]:
        """The least and the greatest l of the outcomes that are kept."""
        least = jnp.where(self.left_out, jnp.inf, self.llv).min(axis=0)
        return least, jnp.where(self.left_out, -jnp.inf, self.llv).max(axis=0)


def saddle_tilt(outcomes: Outcomes, trials: Array, threshold: Array) -> Array:
    """The tilt under which the sum of l has its mean at the threshold, or as near as it can."""
    least, greatest = outcomes.extremes()
    span = jnp.where(greatest > least, greatest - least, 1)
    unit = 0.1 * lax.rsqrt(jnp.maximum(trials * outcomes.tilted(0.5).variance, span * span))

    def tilt(x: Array) -> Array:
        return 0.5 + unit * (jnp.exp(x) - jnp.exp(-x))

    def is_below(x: Array) -> Array:
        return trials * outcomes.tilted(tilt(x)).mean < threshold

    reach = log(2 + (1 + 150 / span) / unit)
    return tilt(bisected(is_below, -reach, reach, 18))
