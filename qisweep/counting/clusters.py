"""Counts that come in clusters, as a detector's afterpulses make them.

If each count causes another with the probability P, the total has the Pólya-Aeppli distribution.
That is exactly a Poisson distribution whose mean is itself random, being the sum of a Poisson
number of exponential variables (Tweedie's compound Poisson-gamma distribution). So clusters can be
treated like a drift: as a random factor g on the probabilities of all counts in a sample.

The factor has the mean 1, a variance v, and the third and fourth cumulants 3v²/2 and 3v³. With
a² = 2/v, it is 0 with the probability exp(−a²). Otherwise y = a·√g has the density

    2a·I₁(2ay)·exp(−a² − y²),

where I₁ is a modified Bessel function. For any a, this is close to a Gaussian of variance 1/2.

With the object, an afterpulse need not fall in the same kind of shot as the click that caused it.
There v is chosen to give Λ its true variance, which is still exact if Λ is a single count.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import i1e

from ..numerics.arithmetic import decay, once
from .saddle_point import Cumulants

_WIDTH = 5.6  # the range of y that the nodes cover: 4 standard deviations either way
_LEAST_VARIANCE = 1e-30
_LEAST = 1e-9  # the value of g that stands for 0, so that no outcome becomes impossible
_NEVER = 40.0  # above this a², the probability that g = 0 is negligible


def with_object(variance: Array, of_background: Array, of_object: Array) -> Array:
    """The variance v of the factor with the object, given its `variance` with no object.

    It is smaller by the background's share of the counts. `of_background` and `of_object` are what
    the background's counts and the object's add to the mean score.
    """
    return variance * abs(of_background) / (abs(of_background) + abs(of_object) + 1e-300)


def clustered(trial: Cumulants, variance: Array, swing: Array, growth: Array) -> Cumulants:
    """The cumulants of Λ for each trial, with the random factor, by the law of total cumulance.

    Args:
        trial: The cumulants of one trial's score at g = 1.
        variance: N·v, which does not depend on N.
        swing: The slope of a trial's mean score against g.
        growth: The slope of a trial's variance against g.
    """
    further = variance * swing  # twice the score that a count adds through its afterpulses
    third = further * (3 * growth + 1.5 * further * swing)
    fourth = further * (4 * trial.third + further * (9 * growth + 3 * further * swing))
    return Cumulants(
        trial.mean,
        trial.variance + further * swing,
        trial.third + third,
        trial.fourth + fourth + 3 * variance * growth**2,
    )


def nodes(variance: Array, pull: Array, stiffness: Array, count: int) -> tuple[Array, Array]:
    """Quadrature nodes g − 1 and their weights, for averaging a tail over the factor g.

    The first node is for g = 0. The others are those of the midpoint rule in y. A rare tail gets
    most of its probability from unusual values of g, so the nodes are centred on the peak of the
    density times the tail. To find that peak, Λ is modelled as a Poisson count.

    Args:
        variance: The variance v of the factor.
        pull: The counts by which the threshold exceeds the mean of that Poisson count, or 0 if the
            tail is not a rare one.
        stiffness: The mean of that count at g = 1.
        count: The number of nodes.
    """
    a = jnp.sqrt(2 / jnp.maximum(variance, _LEAST_VARIANCE))
    size, pull = stiffness / a**2, jnp.maximum(pull, -stiffness) / a**2
    root = jnp.sqrt(jnp.maximum((1 + 2 * size) ** 2 + 4 * (1 + size) * pull, 0))
    # The lower end of the nodes' range, as a value of t = y − a.
    first = jnp.maximum(2 * a * pull / (1 + 2 * size + root) - _WIDTH / 2, -a)

    spacing, (a, first) = _WIDTH / (count - 1), once((a, first))
    t = first + spacing * (np.arange(count - 1) + 0.5).reshape(-1, *[1] * first.ndim)
    weights = spacing * 2 * a * i1e(2 * a * (a + t)) * decay(t * t)[0]
    # If the range starts at y = 0, the midpoint rule overstates the integral. The leading
    # Euler-Maclaurin term for that error is taken from the weight of g = 0.
    of_none = decay(a * a)[0] * (1 - (first == -a) * (a * spacing) ** 2 / 12)
    changes = t * (2 * a + t) / a**2
    # A negligible node at g = 0 is moved to the next one. Otherwise it would widen the range of
    # counts that have to be enumerated.
    changes = jnp.concatenate([jnp.where(a * a < _NEVER, _LEAST - 1, changes[:1]), changes])
    return once((changes, jnp.concatenate([jnp.maximum(of_none, 0)[None], weights])))
