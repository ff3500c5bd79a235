"""The multinomial coefficient, in a form that keeps its digits for any number of trials."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import log, log1p, once, polynomial, reciprocal, total

SHIFT = 5  # Stirling's series is taken so far beyond a count


class _Stirling(NamedTuple):
    """k! = exp((k + 1/2)·log(k + 5) − k − 5 + series)/product."""

    series: Array
    product: Array

    @classmethod
    def of(cls, count: Array) -> "_Stirling":
        inverse = reciprocal(count + SHIFT)
        series = inverse * polynomial([1 / 12, -1 / 360, 1 / 1260, -1 / 1680], inverse**2)
        product = jnp.asarray(math.prod((count + k) * inverse for k in range(1, SHIFT)))
        return cls(math.log(math.tau) / 2 + series, product)


def log_ways(trials: Array, counts: Array) -> Array:
    """The logarithm of the multinomial coefficient, over (N + 5) for each listed count."""
    taken = jnp.minimum(total(counts), trials)
    whole, left, each = _Stirling.of(trials), _Stirling.of(trials - taken), _Stirling.of(counts)
    factorials = once((counts + 0.5) * log(counts + SHIFT) - (counts + SHIFT) + each.series)
    products = once(math.prod(each.product, start=left.product) / whole.product)
    falling = -(trials - taken + 0.5) * log1p(-taken * (1 / (trials + SHIFT))) - taken
    found = falling + whole.series - left.series - total(factorials) + log(products)
    return jnp.where(total(counts) > trials, -1e300, found)
