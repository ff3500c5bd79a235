"""Gaussian scores for a skewed sum, taken as a scaled and shifted Poisson count.

They rest on the count's deviance, so they are smooth, and fair even for a mean far under one.
"""

import jax.numpy as jnp
from jax import Array

_SMALL = 0.01
_NEWTON_STEPS = 4


def score(deviations: Array, skewness: Array) -> Array:
    """The Gaussian score with the same tail as this many standard deviations from the mean."""
    shifted = deviations + skewness / 6
    x = jnp.maximum(skewness * shifted, -0.99)  # the count over its mean, less 1
    is_small = jnp.abs(x) < _SMALL
    safe = jnp.where(is_small, 1, x)
    deviance = 2 * ((1 + safe) * jnp.log1p(safe) - safe) / safe**2
    return shifted * jnp.sqrt(jnp.where(is_small, 1 - x / 3 + x**2 / 6 - x**3 / 10, deviance))


def deviations_for(score: Array, skewness: Array) -> Array:
    """The inverse of `score`."""
    product = jnp.maximum(skewness * score, -1)
    is_small = jnp.abs(product) < _SMALL
    safe = jnp.where(is_small, 1, product)
    x = safe + safe**2 / 6
    for _ in range(_NEWTON_STEPS):
        x = (safe**2 / 2 + x) / jnp.log1p(x) - 1
    return score * jnp.where(is_small, 1 + product / 6 - product**2 / 72, x / safe) - skewness / 6
