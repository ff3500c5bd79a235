"""Private steps that say how near a point is to the model's limits. Beyond one, an output is NaN.

Each gives the *load* on some limits: the ratio of what a point has to the most that is allowed.
"""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import TYPE_CHECKING

from .. import model
from ..model.limits import Limit
from .declaration import declare
from .parameters import PARAMETERS
from .records import ONE_MODE, Choice

if TYPE_CHECKING:
    from collections.abc import Callable

    from jax import Array

    from ..model import Budget, Loads, Peak, Regime
    from ..model.choices import Protocol
    from ..model.detectors import Timing
    from ..model.link import Path

    LoadsOf = Callable[..., Loads]

_APPROXIMATED = tuple(name for name, each in PARAMETERS.items() if each.is_approximate)
_TRACKING = Choice("receiver", "tracking")

# The apparatus, in a sample of each length that an output can have.


@declare(gives="loads_of_p", if_given=_APPROXIMATED)
def loads_of_a_real_apparatus(
    protocol: Protocol, timing: Timing, window: Array | None = None
) -> LoadsOf:
    """A function of a regime and its shots. Only an apparatus that has limits has this step."""
    return functools.partial(model.apparatus_loads, protocol, timing == "continuous", window)


@declare(gives="loads_of_p", if_chosen=_TRACKING)
def loads_of_a_tracking_receiver(protocol: Protocol, timing: Timing) -> LoadsOf:
    return loads_of_a_real_apparatus(protocol, timing)


_of_the_apparatus = functools.partial(declare, if_given=("loads_of_p",))


@_of_the_apparatus()
def loads_at_shots_p(loads_of_p: LoadsOf, regime64_p: Regime, shots: Array) -> Loads:
    return loads_of_p(regime64_p, shots)


@_of_the_apparatus()
def loads_over_samples_p(loads_of_p: LoadsOf, sampled64_p: Regime, all_shots: Array) -> Loads:
    return loads_of_p(sampled64_p, all_shots)


@_of_the_apparatus()
def loads_at_threshold_p(loads_of_p: LoadsOf, regime64_p: Regime, shots_p: Array) -> Loads:
    return loads_of_p(regime64_p, shots_p)


@_of_the_apparatus()
def loads_at_max_range_p(
    loads_of_p: LoadsOf, source_p: Regime, range_budget: Budget, path: Path, max_range_p: Array
) -> Loads:
    regime = replace(source_p, xi=path.xi(max_range_p))
    return loads_of_p(regime, range_budget.shots_at(max_range_p))


@_of_the_apparatus()
def loads_of_best_test_p(loads_of_p: LoadsOf, regime64_p: Regime, shots: Array) -> Loads:
    return loads_of_p(regime64_p, shots, is_best_test=True)


@_of_the_apparatus()
def loads_at_detection_p(
    loads_of_p: LoadsOf, regime64_p: Regime, shots_to_detect_p: Array
) -> Loads:
    return loads_of_best_test_p(loads_of_p, regime64_p, shots_to_detect_p)


@_of_the_apparatus()
def loads_at_detection_range_p(
    loads_of_p: LoadsOf,
    source_p: Regime,
    shots_at_detection_range_p: Array,
    path: Path,
    range_to_detect_p: Array,
) -> Loads:
    regime = replace(source_p, xi=path.xi(range_to_detect_p))
    return loads_of_best_test_p(loads_of_p, regime, shots_at_detection_range_p)


# The true counts of a tracking receiver. The best test has this limit among its others.

_of_tracking = functools.partial(declare, if_chosen=_TRACKING)


@_of_tracking()
def load_of_tracking_p(protocol: Protocol, regime64_p: Regime, all_shots: Array) -> Loads:
    return model.tracking_load(regime64_p, protocol, all_shots)


@_of_tracking()
def load_of_tracking_at_threshold_p(
    protocol: Protocol, regime64_p: Regime, shots_p: Array
) -> Loads:
    return model.tracking_load(regime64_p, protocol, shots_p)


@_of_tracking()
def load_of_tracking_at_max_range_p(
    protocol: Protocol, source_p: Regime, range_budget: Budget, path: Path, max_range_p: Array
) -> Loads:
    regime = replace(source_p, xi=path.xi(max_range_p))
    return model.tracking_load(regime, protocol, range_budget.shots_at(max_range_p))


# Whole counts, which dead time can tip over a threshold.


@declare(if_given=("dead_time_signal", "dead_time_idler"))
def load_of_a_threshold_p(
    protocol: Protocol, sampled64_p: Regime, all_shots: Array, total_threshold: Array
) -> Loads:
    is_clear = model.is_clear_of_clicks(sampled64_p, protocol, all_shots, total_threshold)
    return {Limit.UNCERTAIN_COUNT: 2.0 * ~is_clear}


@declare(if_given=("dead_time_signal",))
def load_of_a_count_p(regime64_p: Regime, timing: Timing, clicks_to_detect_p: Array) -> Loads:
    return model.count_load(regime64_p, timing == "continuous", clicks_to_detect_p)


# The band, the target's motion, and the peak.


@declare(if_given=("source_bandwidth", "filter_width"), and_given=("wavelength",))
def spread_of_the_band(
    wavelength: Array, source_bandwidth: Array | None = None, filter_width: Array | None = None
) -> Array:
    return model.transform_limit(wavelength, model.least_of(source_bandwidth, filter_width))


@declare(if_given=("window", "rep_rate"), and_given=("spread_of_the_band",), if_chosen=ONE_MODE)
def load_of_the_band(exposure: Array, spread_of_the_band: Array) -> Loads:
    """With many modes, that spread is modelled."""
    return model.band_load(exposure, spread_of_the_band)


@declare(if_given=("radial_speed",), and_given=("distance",))
def load_of_travel_p(
    radial_speed: Array, shots_to_detect_p: Array, window: Array, distance: Array
) -> Loads:
    return model.travel_load(radial_speed * shots_to_detect_p * window, distance)


@declare(if_given=("radial_speed",))
def load_of_travel_at_the_range_p(
    radial_speed: Array, shots_at_detection_range_p: Array, window: Array, range_to_detect_p: Array
) -> Loads:
    return load_of_travel_p(radial_speed, shots_at_detection_range_p, window, range_to_detect_p)


def load_of_the_peak_p(delay_peak_p: Peak) -> Loads:
    return {Limit.WEAK_PEAK: delay_peak_p.weakness()}


AT_SHOTS = loads_at_shots_p, load_of_the_band
OVER_SAMPLES = loads_over_samples_p, load_of_the_band
OF_BEST_TEST = loads_of_best_test_p, load_of_the_band
AT_DETECTION = loads_at_detection_p, load_of_the_band, load_of_travel_p
