"""Draws binomial click counts in JAX, at a cost that does not grow with the number of shots.

A sample may have 10¹⁵ shots or more, and the LLV depends on the small difference between a count
and its mean. So it is that difference that is drawn. A count with a small variance is drawn
exactly. One with a large variance is drawn from a normal law that is corrected for skewness, which
is quicker and keeps its digits.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

_NEARLY_NORMAL = 1e4  # the variance above which the corrected normal is within 1e-5 of the binomial
_MOST_TRIALS = 1e10  # with more trials, the rejection test in JAX's sampler loses its digits


def binomial_deviation(key: Array, trials: Array, p: Array, q: Array) -> Array:
    """Draws binomial counts, less their means trials·p.

    `q` is 1 − p, given apart so that it keeps its digits when p is near 1. The rarer of the two
    outcomes is the one that is counted.
    """
    rarer, sign = jnp.minimum(p, q), jnp.where(p <= q, 1, -1)
    mean, variance = trials * rarer, trials * p * q
    few = variance < _NEARLY_NORMAL

    def skewed_normal() -> Array:
        """The Cornish-Fisher expansion to first order: z·σ + (1 − 2p)·(z² − 1)/6."""
        z = jax.random.normal(key, trials.shape, trials.dtype)
        deviation = z * jnp.sqrt(variance) + (1 - 2 * rarer) * (z * z - 1) / 6
        # The count is rounded to a whole number wherever a float can still hold its fraction.
        return jnp.where(mean < 2.0**50, jnp.round(mean + deviation) - mean, deviation)

    def exact() -> Array:
        # Few successes in very many trials follow Poisson's law, which depends only on the mean. So
        # the trials can be capped, and the chance raised to match.
        capped = jnp.where(few, jnp.minimum(trials, _MOST_TRIALS), 0)
        chance = jnp.where(few, rarer * jnp.maximum(trials / _MOST_TRIALS, 1), 0)
        count = jax.random.binomial(key, capped, chance, dtype=trials.dtype)
        return jnp.where(few & (mean > 0), count - mean, jnp.where(few, 0, skewed_normal()))

    return sign * lax.cond(few.any(), exact, skewed_normal)


def draw_channels(
    shape: tuple[int, ...],
    is_heralded: bool,
    key: Array,
    shots: Array,
    weights: Array,
    p: Array,
    q: Array,
) -> tuple[Array, Array]:
    """Draws each channel's shots and signal clicks, for samples of a given number of shots.

    Args:
        shape: The shape of the array of samples.
        is_heralded: Whether an idler splits the shots at random. A laser's code splits them in
            fixed numbers.
        key: The random key.
        shots: The live shots in a sample.
        weights: Each channel's mean share of the shots. There are one, two or three channels.
        p: Each channel's chance of a signal click in a shot.
        q: Each channel's chance of no click, 1 − p.

    Returns:
        The shots, and the clicks less their mean, each with a first axis for the channels.
    """
    keys = jax.random.split(key, len(p) + 1)
    trials = jnp.full((1, *shape), shots)
    if len(p) > 1:
        others = weights[1:].sum()
        swing = binomial_deviation(keys[-1], trials[0], weights[0], others) * is_heralded
        trials = jnp.round(jnp.stack([shots * weights[0] + swing, shots * others - swing]))
    if len(p) > 2:  # without a herald, the idler either stayed dark or was dead
        quiet = jnp.round(trials[1] * (weights[1] / others))
        trials = jnp.stack([trials[0], quiet, trials[1] - quiet])
    return trials, lax.map(lambda x: binomial_deviation(*x), (keys[:-1], trials, p, q))
