"""Counts that come in clusters, as a random factor g on the chances of all the counts of a sample.

If each count causes another with the chance P, their number has the Pólya-Aeppli distribution. That
is exactly a Poisson distribution whose mean is itself random: a sum of a Poisson number of
exponential variables (Tweedie's compound Poisson-gamma). So g has the mean 1, a variance v, and the
cumulants 3v²/2 and 3v³. With a² = 2/v, it is 0 with the chance exp(−a²), and otherwise y = a·√g has
the density

    2a·I₁(2ay)·exp(−a² − y²),

which is nearly a Gaussian of variance 1/2, for any a.

With the object, a count's further ones need not fall where it did. There v is chosen to give Λ its
true variance, which is still exact if Λ is one count.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import i1e

from ..numerics.arithmetic import decay, once
from .saddle_point import Cumulants

_WIDTH = 5.6  # in y, that the nodes cover: 4 standard deviations either way
_LEAST_VARIANCE = 1e-30
_LEAST = 1e-9  # the g that stands for 0, so that no outcome is impossible
_NEVER = 40.0  # a², beyond which g is never 0


def with_object(variance: Array, of_background: Array, of_object: Array) -> Array:
    """v, from its value with no object, and from what each kind of count adds to the mean of Λ."""
    return variance * abs(of_background) / (abs(of_background) + abs(of_object) + 1e-300)


def clustered(trial: Cumulants, variance: Array, swing: Array, growth: Array) -> Cumulants:
    """The cumulants of Λ/N, by the law of total cumulance.

    `variance` is N·v. `swing` and `growth` are the slopes against g of a trial's mean and variance.
    """
    further = variance * swing  # what a count adds to Λ through those that it causes, twice
    third = further * (3 * growth + 1.5 * further * swing)
    fourth = further * (4 * trial.third + further * (9 * growth + 3 * further * swing))
    return Cumulants(
        trial.mean,
        trial.variance + further * swing,
        trial.third + third,
        trial.fourth + fourth + 3 * variance * growth**2,
    )


def nodes(variance: Array, pull: Array, stiffness: Array, count: int) -> tuple[Array, Array]:
    """Values of g − 1 and their weights, for the mean of a tail. The first is for g = 0.

    The others are the midpoint rule's in y, about the peak of the density times the tail. That tail
    is taken as a Poisson count's, with the mean `stiffness`·g, at `stiffness` + `pull`.
    """
    a = jnp.sqrt(2 / jnp.maximum(variance, _LEAST_VARIANCE))
    size, pull = stiffness / a**2, jnp.maximum(pull, -stiffness) / a**2
    root = jnp.sqrt(jnp.maximum((1 + 2 * size) ** 2 + 4 * (1 + size) * pull, 0))
    first = jnp.maximum(2 * a * pull / (1 + 2 * size + root) - _WIDTH / 2, -a)  # of y − a

    spacing, (a, first) = _WIDTH / (count - 1), once((a, first))
    t = first + spacing * (np.arange(count - 1) + 0.5).reshape(-1, *[1] * first.ndim)
    weights = spacing * 2 * a * i1e(2 * a * (a + t)) * decay(t * t)[0]
    # The rule overstates an integrand that rises from 0 at y = 0, and the first weight makes up.
    of_none = decay(a * a)[0] * (1 - (first == -a) * (a * spacing) ** 2 / 12)
    changes = t * (2 * a + t) / a**2
    # Where g = 0 has no weight to speak of, it must not widen the counts that are enumerated.
    changes = jnp.concatenate([jnp.where(a * a < _NEVER, _LEAST - 1, changes[:1]), changes])
    return once((changes, jnp.concatenate([jnp.maximum(of_none, 0)[None], weights])))
