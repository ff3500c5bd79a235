"""The receivers. Each turns the clicks of a sample into the score, or LLV, on which it decides.

This is the only place that picks a receiver for a regime. All other code asks the `Receiver`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ..choices import PROTOCOLS, Protocol, require_choice
from ..regime import Regime
from .calibrated import Coincidence, Full
from .receiver import Receiver, Score
from .subtracting import Subtracting
from .tracking import Tracking

__all__ = ["Receiver", "Score", "receiver_for", "receiver_for_shortest"]

_FOR_PAIRS: dict[str, type[Receiver]] = {
    "full": Full,
    "coincidence": Coincidence,
    "tracking": Tracking,
}
_ENDLESS = 1e30  # a finite number of shots that stands for inf
_MOST_ROUNDS = 30
_TOLERANCE = 0.01  # relative, in the length. The weights are optimal, so N_t moves far less.


def _sees_its_drift(regime: Regime, protocol: Protocol) -> bool:
    """Whether a calibrated receiver can also measure a drifting background, and so subtract it.

    It can in the other bins of a search. A pulsed rival that tracks can also do so between its
    pulses.
    """
    if regime.background_drift is None:
        return False
    if protocol == "qi":
        return regime.other_bins is not None and regime.receiver != "tracking"
    is_watching = regime.receiver == "tracking" or regime.other_bins is not None
    return is_watching and regime.classical_duty_cycle is not None


def receiver_for(regime: Regime, protocol: Protocol, shots: ArrayLike | None = None) -> Receiver:
    """The receiver that the regime's choices describe, set up for samples of this many shots.

    The length matters only to a receiver that subtracts a drifting background. If no length is
    given, nothing is subtracted. The regime's numbers must be arrays: see `as_arrays`.
    """
    require_choice("protocol", protocol, PROTOCOLS)
    chosen = _FOR_PAIRS[regime.receiver] if protocol == "qi" else Coincidence
    receiver = chosen(regime, protocol)
    if shots is None or not _sees_its_drift(regime, protocol):
        return receiver
    shots = jnp.fmin(jnp.asarray(shots, regime.xi.dtype), _ENDLESS)
    if regime.drift_shots is not None:
        shots = jnp.minimum(shots, jnp.maximum(regime.drift_shots, 1))
    is_always_watching = protocol == "ci" and regime.receiver == "tracking"
    watched = shots if is_always_watching else shots * jnp.minimum(regime.other_bins, 1)
    return Subtracting(regime, protocol, receiver, watched)


def receiver_for_shortest(
    regime: Regime, protocol: Protocol, shots_needed: Callable[[Receiver], Array]
) -> Receiver:
    """The receiver, set up for the very length of sample that it then turns out to need.

    The best weights depend on the length, and the length that is needed depends on the weights. So
    this is a fixed-point iteration. Its first round takes the length that is needed with nothing
    subtracted, which may be endless, and each later round shortens that. It must not always start
    from an endless sample, because those weights need not detect at all where the counts are few.
    """
    if not _sees_its_drift(regime, protocol):
        return receiver_for(regime, protocol)

    def needed(shots: Array | float) -> Array:
        return shots_needed(receiver_for(lax.stop_gradient(regime), protocol, shots))

    def is_falling(state: tuple[Array, Array, int]) -> Array:
        before, now, rounds = state
        has_fallen = (now < (1 - _TOLERANCE) * before).any()
        return (rounds < 2) | (has_fallen & (rounds < _MOST_ROUNDS))

    def shorten(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        _, now, rounds = state
        shorter = jnp.fmin(needed(jnp.where(rounds == 0, 0, now)), now)
        return now, lax.stop_gradient(shorter), rounds + 1

    shape = jax.eval_shape(needed, _ENDLESS)
    endless = jnp.full(shape.shape, _ENDLESS, shape.dtype)
    _, shots, _ = lax.while_loop(is_falling, shorten, (endless, endless, 0))
    # If a weight is infinite, the formulas give no length. One shot can then decide, so nothing is
    # subtracted.
    plain = receiver_for(lax.stop_gradient(regime), protocol)
    is_finite = jnp.isfinite(plain.mean_slope(plain.channels))
    return receiver_for(regime, protocol, jnp.where(is_finite, shots, 0))
