"""Private flags that say why an output is inf or NaN, where no single value shows it.

The simple causes are declared with their quantities, as `if_zero`, `if_above_one` or `if_nan`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import model
from .declaration import declare
from .records import Choice
from .status import Status

if TYPE_CHECKING:
    from jax import Array

    from ..model import Regime
    from ..model.choices import Protocol


@declare(
    explains=Status.NO_SIGNAL, if_used=("source_qi",), if_chosen=Choice("receiver", "coincidence")
)
def no_heralds(p_idler: Array) -> Array:
    return p_idler == 0


@declare(
    explains=Status.NO_SIGNAL, if_used=("source_qi",), if_chosen=Choice("receiver", "tracking")
)
def no_true_heralds(eta_idler: Array) -> Array:
    return eta_idler == 0


@declare(explains=Status.OUT_OF_RANGE, if_used=("n_background",))
def background_underflows(n_background: Array, precision: str) -> Array:
    return n_background < float(np.finfo(precision).tiny)


@declare(
    explains=Status.NO_LOSS, if_used=("regime64_qi",), if_chosen=Choice("statistics", "poisson")
)
def every_twin_is_seen(
    xi: Array, eta_signal: Array, pair_fraction: Array, n_background_idler: Array
) -> Array:
    """One heralded shot that stays dark is then proof, and the LLV has no moments."""
    return (xi * eta_signal * pair_fraction == 1) & (n_background_idler == 0)


@declare(explains=Status.NO_TIMING, if_used=("range_precision_ci",))
def beam_is_steady(has_timing_ci: Array | bool) -> Array | bool:
    return has_timing_ci == 0


@declare(explains=Status.DRIFT_LIMITED, if_used=("background_drift", "gaussian_shots_p"))
def drift_limited_p(protocol: Protocol, regime_p: Regime, phi_target: Array) -> Array:
    return model.is_drift_limited(regime_p, protocol, phi_target)


@declare(explains=Status.DRIFT_LIMITED, if_used=("background_drift", "true_live_shots_p"))
def exactly_drift_limited_p(
    protocol: Protocol, regime64_p: Regime, true_live_shots_p: Array, phi_target: Array
) -> Array:
    is_steady = regime64_p.fading is None or regime64_p.fading == 0
    is_to_blame = is_steady | drift_limited_p(protocol, regime64_p, phi_target)
    return (true_live_shots_p == np.inf) & is_to_blame


@declare(explains=Status.DRIFT_LIMITED, if_used=("background_drift", "live_shots_to_detect_p"))
def drift_prevents_detection_p(live_shots_to_detect_p: Array, background_drift: Array) -> Array:
    return (live_shots_to_detect_p == np.inf) & (background_drift > 0)


@declare(explains=Status.FADING_LIMITED, if_used=("fading", "shots_p"))
def fading_limited_p(shots_p: Array, fading: Array) -> Array:
    return (shots_p == np.inf) & (fading > 0)


@declare(explains=Status.FADING_LIMITED, if_used=("fading", "shots_homodyne"))
def homodyne_fading_limited(shots_homodyne: Array, fading: Array) -> Array:
    return fading_limited_p(shots_homodyne, fading)


@declare(explains=Status.TARGET_LEAVES, if_used=("dwell_time", "time_p"))
def leaves_before_threshold_p(shots_p: Array, time_p: Array) -> Array:
    return (time_p == np.inf) & (shots_p < np.inf)


@declare(explains=Status.TARGET_LEAVES, if_used=("dwell_time", "time_to_detect_p"))
def leaves_before_detection_p(shots_to_detect_p: Array, time_to_detect_p: Array) -> Array:
    return leaves_before_threshold_p(shots_to_detect_p, time_to_detect_p)


@declare(explains=Status.NEVER_NOTICED, if_used=("time_to_notice_p",))
def never_noticed_p(time_to_notice_p: Array) -> Array:
    return time_to_notice_p == np.inf
