"""Finds the maximum-likelihood values within their bounds, by Fisher scoring.

The counts can fix a product of parameters a million times better than the parameters themselves.
The deviance then has a long, narrow valley, along which gradient descent would hardly move. Fisher
scoring is Newton's method with the Fisher information for the Hessian, and follows such a valley in
a few steps. The steps are damped as in the Levenberg-Marquardt method, and shortened by optax's
backtracking line search.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..engine.uncertain import even_shares
from ..quantities.measured import STEPPED
from .likelihood import Data, Likelihood

_STARTS = 64  # points, spread evenly within the bounds, at which the deviance is first evaluated
_SEARCHED_STARTS = 4  # the best of those, from which a search starts
_MOST_STEPS = 600
_CONVERGED = 1e-6  # a search ends when its next step is predicted to lower the deviance by less
_NEARLY_CONVERGED = 0.1  # a fit within this of the minimum is off by a third of a standard error


class BestFit(NamedTuple):
    """Where a search ended."""

    values: np.ndarray  # of the free parameters, in SI units
    deviance: float
    promised: float  # the fall in the deviance that was predicted for the last step

    @property
    def has_converged(self) -> bool:
        return self.promised < _NEARLY_CONVERGED + 1e-6 * self.deviance


class LikelihoodSearch:
    """The search for the values that minimise the deviance.

    It works on each parameter's *share*, which goes from 0 at the lower bound to 1 at the upper
    one. The share is linear in the parameter's logarithm if its lower bound is above 0, and
    otherwise in the parameter itself.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, low = likelihood, likelihood.low
        self._ratio = np.divide(likelihood.high, low, out=np.ones_like(low), where=low > 0)
        self._line_search = optax.scale_by_backtracking_linesearch(25, decrease_factor=0.4)
        self._step = jax.jit(self._one_step)

    def _values(self, shares: Array) -> Array:
        """The parameters at these shares, kept within their bounds."""
        low, high = self._likelihood.low, self._likelihood.high
        values = jnp.where(low > 0, low * self._ratio**shares, low + shares * (high - low))
        return jnp.clip(values, low, high)

    def _one_step(self, shares: Array, is_held: Array, data: Data) -> tuple[Array, Array, Array]:
        """The shares after one step, the deviance there, and the fall that was predicted for it.

        A parameter stays where it is if it `is_held`, or if it is at a bound that the gradient
        pushes it against. A step that does not lower the deviance is not taken.
        """

        def deviance(shares: Array) -> Array:
            return self._likelihood.deviance(self._values(shares), data)

        low, high, values = self._likelihood.low, self._likelihood.high, self._values(shares)
        scales = jnp.where(low > 0, values * np.log(self._ratio), high - low)  # d(value)/d(share)
        gradient, information = self._likelihood.slopes(values, data)
        gradient, information = gradient * scales, information * jnp.outer(scales, scales)
        is_free = ~(is_held | ((shares <= 0) & (gradient > 0)) | ((shares >= 1) & (gradient < 0)))
        gradient = jnp.where(is_free, gradient, 0)
        information = jnp.where(jnp.outer(is_free, is_free), information, 0)
        value = deviance(shares)
        # A little damping keeps the matrix invertible where the counts do not fix a parameter.
        damping = jnp.diag(1e-13 * information.diagonal()) + jnp.eye(shares.size)
        step = -jnp.linalg.solve(information + damping, gradient)
        promised = -gradient @ step
        # Far from the best fit, this further damping keeps a step within the range of the bounds.
        step = -jnp.linalg.solve(information + damping + promised * jnp.eye(shares.size), gradient)
        state = self._line_search.init(shares)
        step, _ = self._line_search.update(
            step, state, shares, value=value, grad=2 * gradient, value_fn=deviance
        )
        moved = jnp.clip(optax.apply_updates(shares, step), 0, 1)
        after = deviance(moved)
        return jnp.where(after < value, moved, shares), jnp.fmin(after, value), promised

    def _from(self, shares: Array, data: Data) -> BestFit:
        """The end of the search from one start.

        With pulsed light, the counts change with a dead time only in steps, so its gradient is that
        of a smooth stand-in and may stall the search. If a dead time is free, a second pass
        therefore holds it fixed and refines the other parameters.
        """
        is_stepped = np.isin(self._likelihood.names, STEPPED)
        all_free = np.zeros_like(is_stepped)
        for is_held in (all_free, is_stepped) if is_stepped.any() else (all_free,):
            last = np.inf
            for _ in range(_MOST_STEPS):
                shares, deviance, promised = self._step(shares, is_held, data)
                if not (promised > _CONVERGED and deviance < last):
                    break
                last = deviance
        return BestFit(np.asarray(self._values(shares)), float(deviance), float(promised))

    def run(self, data: Data) -> BestFit | None:
        """The best of several searches, or None if the model has no value at any start."""
        starts = jnp.asarray(even_shares(_STARTS, len(self._likelihood.names)).T)
        deviances = np.array([self._likelihood.deviance(self._values(x), data) for x in starts])
        best = [i for i in deviances.argsort()[:_SEARCHED_STARTS] if np.isfinite(deviances[i])]
        return min(
            (self._from(starts[i], data) for i in best), key=lambda x: x.deviance, default=None
        )
