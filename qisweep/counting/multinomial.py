"""The logarithm of the multinomial coefficient, accurate for any number of trials.

With N = 1e15 trials, log N! is about 3e16, so a difference of log-gamma functions would have no
correct digits. Here the large terms of Stirling's series are cancelled analytically.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import log, log1p, once, polynomial, reciprocal, total

SHIFT = 5  # Stirling's series is evaluated at k + SHIFT, where it is accurate even for k = 0


class _Stirling(NamedTuple):
    """The two small parts of Stirling's formula for k!, shifted by 5:

        k! = exp((k + 1/2)·log(k + 5) − (k + 5) + series)/product,

    where the product of (k + j)/(k + 5), for j from 1 to 4, undoes the shift.
    """

    series: Array
    product: Array

    @classmethod
    def of(cls, count: Array) -> "_Stirling":
        inverse = reciprocal(count + SHIFT)
        series = inverse * polynomial([1 / 12, -1 / 360, 1 / 1260, -1 / 1680], inverse**2)
        product = jnp.asarray(math.prod((count + k) * inverse for k in range(1, SHIFT)))
        return cls(math.log(math.tau) / 2 + series, product)


def log_ways(trials: Array, counts: Array) -> Array:
    """log[N!/((N − K)!·Π k_i!)] − K·log(N + 5), for the counts k_i with the sum K.

    Adding Σ k_i·log((N + 5)·p_i) + (N − K)·log(1 − Σ p_i) gives the multinomial log-probability. In
    that form, no term is much larger than the counts. The counts are on the first axis. If they
    exceed the trials, the result is −1e300, which stands for a probability of 0.
    """
    taken = jnp.minimum(total(counts), trials)
    whole, left, each = _Stirling.of(trials), _Stirling.of(trials - taken), _Stirling.of(counts)
    factorials = once((counts + 0.5) * log(counts + SHIFT) - (counts + SHIFT) + each.series)
    products = once(math.prod(each.product, start=left.product) / whole.product)
    falling = -(trials - taken + 0.5) * log1p(-taken * (1 / (trials + SHIFT))) - taken
    found = falling + whole.series - left.series - total(factorials) + log(products)
    return jnp.where(total(counts) > trials, -1e300, found)
