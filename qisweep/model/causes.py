"""Flags that say why an output is inf or NaN, where no single value shows the reason.

Each is consulted only at a point that has failed, and gives it the status that it `explains`. The
simple causes are declared with their quantities instead, as `if_zero`, `if_above_one` or `if_nan`.
"""

import jax.numpy as jnp
from jax import Array

from .choices import Protocol
from .declaring import gives
from .drift import is_drift_limited
from .regime import Regime


@gives(
    "no_heralds",
    heralds="p_idler",
    explains="no_signal",
    if_used=("source_qi",),
    if_chosen=("receiver", "coincidence"),
)
@gives(
    "no_true_heralds",
    heralds="eta_idler",
    explains="no_signal",
    if_used=("source_qi",),
    if_chosen=("receiver", "tracking"),
)
def has_no_heralds(heralds: Array) -> Array:
    """A receiver that relies on the idler learns nothing if the idler detector sees no pairs."""
    return heralds == 0


@gives("background_underflows", explains="out_of_range", if_used=("n_background",))
def background_underflows(n_background: Array, precision: str) -> Array:
    """The background is too small for the floating-point type of the run."""
    return n_background < float(jnp.finfo(precision).tiny)


@gives(
    "every_twin_is_seen",
    explains="no_loss",
    if_used=("regime64_qi",),
    if_chosen=("statistics", "poisson"),
)
def every_twin_is_seen(
    xi: Array, eta_signal: Array, pair_fraction: Array, n_background_idler: Array
) -> Array:
    """With no loss at all, one herald without a coincidence proves that there is no object.

    The LLV of that outcome is infinite, so the LLV has no mean or variance.
    """
    return (xi * eta_signal * pair_fraction == 1) & (n_background_idler == 0)


@gives("beam_is_steady", explains="no_timing", if_used=("range_precision_ci",))
def beam_is_steady(has_timing_ci: Array | bool) -> Array | bool:
    """A steady classical beam cannot measure a distance."""
    return has_timing_ci == 0


@gives(
    "exactly_drift_limited_p",
    regime="regime64_p",
    shots="true_live_shots_p",
    explains="drift_limited",
    if_used=("background_drift", "true_live_shots_p"),
)
def exactly_drift_limited(
    regime: Regime, protocol: Protocol, shots: Array, phi_target: Array
) -> Array:
    """Under the true counts φ never reaches its target, and drift alone is enough to prevent it."""
    is_steady = regime.fading is None or regime.fading == 0
    return (shots == jnp.inf) & (is_steady | is_drift_limited(regime, protocol, phi_target))


@gives(
    "drift_prevents_detection_p",
    shots="live_shots_to_detect_p",
    strength="background_drift",
    explains="drift_limited",
    if_used=("background_drift", "live_shots_to_detect_p"),
)
@gives(
    "fading_limited_p",
    shots="shots_p",
    strength="fading",
    explains="fading_limited",
    if_used=("fading", "shots_p"),
)
@gives(
    "homodyne_fading_limited",
    shots="shots_homodyne",
    strength="fading",
    explains="fading_limited",
    if_used=("fading", "shots_homodyne"),
)
def is_limited_by(shots: Array, strength: Array) -> Array:
    """No number of shots is enough, at a point that has some of this drift or fading."""
    return (shots == jnp.inf) & (strength > 0)


@gives(
    "leaves_before_threshold_p",
    shots="shots_p",
    time="time_p",
    explains="target_leaves",
    if_used=("dwell_time", "time_p"),
)
@gives(
    "leaves_before_detection_p",
    shots="shots_to_detect_p",
    time="time_to_detect_p",
    explains="target_leaves",
    if_used=("dwell_time", "time_to_detect_p"),
)
def target_leaves(shots: Array, time: Array) -> Array:
    """A finite number of shots would do, but the target leaves the beam before they are taken."""
    return (time == jnp.inf) & (shots < jnp.inf)


@gives("never_noticed_p", explains="never_noticed", if_used=("time_to_notice_p",))
def never_noticed(time_to_notice_p: Array) -> Array:
    """The observer cannot tell the beam from its background, however long it watches."""
    return time_to_notice_p == jnp.inf
