"""Converts between standard deviations and Gaussian scores, for a sum that is skewed.

The *Gaussian score* of a value is the r for which Q(r) equals the true probability of exceeding
that value. The sum is modelled as a scaled and shifted Poisson count with the same skewness γ,
which has the mean μ = 1/γ². For a count of μ·(1 + x), r is then about the signed square root of the
Poisson deviance:

    r = sign(x)·√(2μ·[(1 + x)·log(1 + x) − x]).

Unlike the true tail, this is smooth in x, so it can be differentiated. It remains a fair
approximation even for a mean far below one count.
"""

import jax.numpy as jnp
from jax import Array

_SMALL = 0.01  # below this |x| a Taylor series is used, because the closed form tends to 0/0
_NEWTON_STEPS = 4


def score(deviations: Array, skewness: Array) -> Array:
    """The Gaussian score of a value that is `deviations` standard deviations above the mean."""
    shifted = deviations + skewness / 6  # the first-order correction for skewness, as in r*
    x = jnp.maximum(skewness * shifted, -0.99)  # the count is μ·(1 + x), and must stay positive
    is_small = jnp.abs(x) < _SMALL
    safe = jnp.where(is_small, 1, x)
    deviance = 2 * ((1 + safe) * jnp.log1p(safe) - safe) / safe**2
    return shifted * jnp.sqrt(jnp.where(is_small, 1 - x / 3 + x**2 / 6 - x**3 / 10, deviance))


def deviations_for(score: Array, skewness: Array) -> Array:
    """The standard deviations above the mean that have this Gaussian score.

    This inverts `score`, by Newton's method on the deviance.
    """
    product = jnp.maximum(skewness * score, -1)
    is_small = jnp.abs(product) < _SMALL
    safe = jnp.where(is_small, 1, product)
    x = safe + safe**2 / 6
    for _ in range(_NEWTON_STEPS):
        x = (safe**2 / 2 + x) / jnp.log1p(x) - 1
    return score * jnp.where(is_small, 1 + product / 6 - product**2 / 72, x / safe) - skewness / 6
