"""Draws click counts, at a cost that does not grow with the number of shots."""

import jax
import jax.numpy as jnp
from jax import Array, lax

_NEARLY_NORMAL = 1e4  # the variance above which a skewed normal is within 1e-5 of the binomial
_MOST_TRIALS = 1e10  # beyond this JAX's rejection test loses its digits


def binomial_deviation(key: Array, trials: Array, p: Array, q: Array) -> Array:
    """A binomial count less its mean, which keeps its digits however large the count is."""
    rarer, sign = jnp.minimum(p, q), jnp.where(p <= q, 1, -1)
    mean, variance = trials * rarer, trials * p * q
    few = variance < _NEARLY_NORMAL

    def skewed_normal() -> Array:
        z = jax.random.normal(key, trials.shape, trials.dtype)
        deviation = z * jnp.sqrt(variance) + (1 - 2 * rarer) * (z * z - 1) / 6
        return jnp.where(mean < 2.0**50, jnp.round(mean + deviation) - mean, deviation)

    def exact() -> Array:
        # So few clicks in so many trials are Poisson, and stay so with fewer, likelier trials.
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
    """For samples of this many shots: each channel's shots, and its clicks less their mean.

    With more than one, the shots are split by `weights`: at random, if an idler does it. `p` and
    `q` are each channel's chances of a signal click and of none.
    """
    keys = jax.random.split(key, len(p) + 1)
    trials = jnp.full((1, *shape), shots)
    if len(p) > 1:
        others = weights[1:].sum()
        swing = binomial_deviation(keys[-1], trials[0], weights[0], others) * is_heralded
        trials = jnp.round(jnp.stack([shots * weights[0] + swing, shots * others - swing]))
    if len(p) > 2:  # the shots with no herald are quiet or blind
        quiet = jnp.round(trials[1] * (weights[1] / others))
        trials = jnp.stack([trials[0], quiet, trials[1] - quiet])
    return trials, lax.map(lambda x: binomial_deviation(*x), (keys[:-1], trials, p, q))
