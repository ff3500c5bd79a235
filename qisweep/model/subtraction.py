"""A receiver that measures a drifting background in its other shots, and subtracts it.

A search sees the background at every delay, and a pulsed rival that tracks sees it between its
pulses. Each click in those other shots then counts against the object. The weight that it gets is
the best one for Gaussian counts: none while the drift is small beside the noise of the measurement,
and that of the `tracking` receiver once it is large. So it depends on the length of a sample.

See "A drifting background".
"""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .choices import Protocol
from .clicks import Channel, afterpulsed, signal_noise
from .llv import coefficients
from .receivers import quiet_live, tracks
from .regime import Regime

_ENDLESS = 1e30  # shots
_MOST_ROUNDS = 30
_TOLERANCE = 0.01  # in the length. The weights are at an optimum, so the shots move far less.


def subtracts(regime: Regime, protocol: Protocol) -> bool:
    if regime.background_drift is None or tracks(regime, protocol):
        return False
    if protocol == "qi":
        return regime.other_bins is not None
    is_watching = regime.receiver == "tracking" or regime.other_bins is not None
    return is_watching and regime.classical_duty_cycle is not None


def for_sample(regime: Regime, protocol: Protocol, shots: ArrayLike) -> Regime:
    """The regime with its receiver set for samples of this length."""
    if not subtracts(regime, protocol):
        return regime
    shots = jnp.fmin(jnp.asarray(shots, regime.xi.dtype), _ENDLESS)
    return replace(regime, sample_shots=shots)


def for_shortest_sample(
    regime: Regime, protocol: Protocol, shots_needed: Callable[[Regime], Array]
) -> Regime:
    """The regime with its receiver set for the very sample that it then needs.

    Weights that suit one length need fewer shots than that, so each round shortens the sample.
    """
    if not subtracts(regime, protocol):
        return regime

    def needed(shots: Array | float) -> Array:
        return jnp.fmin(shots_needed(for_sample(lax.stop_gradient(regime), protocol, shots)), shots)

    def is_falling(state: tuple[Array, Array, int]) -> Array:
        before, now, rounds = state
        return (now < (1 - _TOLERANCE) * before).any() & (rounds < _MOST_ROUNDS)

    def shorten(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        _, now, rounds = state
        return now, lax.stop_gradient(needed(now)), rounds + 1

    shape = jax.eval_shape(needed, _ENDLESS)
    endless = jnp.full(shape.shape, _ENDLESS, shape.dtype)
    _, shots, _ = lax.while_loop(is_falling, shorten, (2 * endless, endless, 0))
    return for_sample(regime, protocol, shots)


def _drift_over_noise(regime: Regime, protocol: Protocol) -> Array:
    """X: the variance that the drift gives a sample's clicks, over that of their counting."""
    background = signal_noise(regime)
    photons = afterpulsed(regime.n_background, regime.afterpulse_signal)
    slope = background.q0 if regime.statistics == "poisson" else background.q0**2
    swing = regime.background_drift * photons * slope
    noise = jnp.where(background.p0 > 0, background.p0 * background.q0, 1)
    ratio = regime.sample_shots * quiet_live(regime) * swing * (swing / noise)
    is_always_watching = protocol == "ci" and regime.receiver == "tracking"
    return ratio if is_always_watching else ratio * jnp.minimum(regime.other_bins, 1)


def slopes(regime: Regime, protocol: Protocol, parts: tuple[Channel, ...]) -> tuple[Array, ...]:
    """Each channel's M, less X·M̄·(M₁ − M)/(M₁ + X·(M₁ − M̄)), where M̄ = Σ w·M.

    That is the inverse of the counts' covariance times the object's effect, scaled to keep M₁.
    """
    background, excess_variance = signal_noise(regime), _drift_over_noise(regime, protocol)
    own = [coefficients(part, background).slope for part in parts]
    mean = sum(part.weight * slope for part, slope in zip(parts, own, strict=True))
    contrast = sum(part.weight * (own[0] - slope) for part, slope in zip(parts, own, strict=True))
    scale = own[0] + excess_variance * contrast
    share = excess_variance * (mean / jnp.where(scale > 0, scale, 1))
    others = [slope - share * (own[0] - slope) for slope in own[1:]]
    if regime.receiver == "coincidence":  # it takes no evidence for the object from them
        others = [jnp.minimum(slope, 0) for slope in others]
    return own[0], *others
