"""Private flags that say where an approximation holds. A run warns of points where one is false."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import TYPE_CHECKING

from .. import model
from .declaration import declare
from .parameters import PARAMETERS
from .records import Choice
from .status import Approximation

if TYPE_CHECKING:
    from jax import Array

    from ..model import Budget, Peak, Regime
    from ..model.choices import Protocol
    from ..model.detectors import Timing
    from ..model.link import Path

# The Gaussian approximation.


@declare(approximation=Approximation.GAUSSIAN)
def valid_at_budget_p(
    protocol: Protocol, source_p: Regime, shots_at_gaussian_range_p: Array
) -> Array:
    return model.gaussian_valid(source_p, protocol, shots_at_gaussian_range_p)


@declare(approximation=Approximation.GAUSSIAN)
def valid_at_shots_p(protocol: Protocol, source_p: Regime, shots: Array, samples: Array) -> Array:
    return model.gaussian_valid(source_p, protocol, shots * samples)


@declare(approximation=Approximation.TAIL)
def valid_detection_tail_p(
    protocol: Protocol, regime64_p: Regime, shots: Array, samples: Array, llv_threshold: Array
) -> Array:
    return model.gaussian_tail_valid(regime64_p, protocol, True, shots, samples, llv_threshold)


@declare(approximation=Approximation.TAIL)
def valid_false_alarm_tail_p(
    protocol: Protocol, regime64_p: Regime, shots: Array, samples: Array, llv_threshold: Array
) -> Array:
    return model.gaussian_tail_valid(regime64_p, protocol, False, shots, samples, llv_threshold)


# The apparatus. These apply only where it is given.

_APPROXIMATED = tuple(name for name, each in PARAMETERS.items() if each.is_approximate)


@declare(approximation=Approximation.APPARATUS, if_given=_APPROXIMATED)
def apparatus_holds_p(protocol: Protocol, regime64_p: Regime, gate: Array | None = None) -> Array:
    return model.apparatus_valid(regime64_p, protocol, is_gated=gate is not None)


@declare(approximation=Approximation.APPARATUS, if_given=_APPROXIMATED)
def apparatus_holds_at_max_range_p(
    protocol: Protocol, source_p: Regime, path: Path, max_range_p: Array, gate: Array | None = None
) -> Array:
    return apparatus_holds_p(protocol, replace(source_p, xi=path.xi(max_range_p)), gate)


@declare(approximation=Approximation.APPARATUS, if_given=_APPROXIMATED)
def apparatus_holds_at_detection_range_p(
    protocol: Protocol,
    source_p: Regime,
    path: Path,
    range_to_detect_p: Array,
    gate: Array | None = None,
) -> Array:
    return apparatus_holds_p(protocol, replace(source_p, xi=path.xi(range_to_detect_p)), gate)


@declare(approximation=Approximation.APPARATUS, if_given=("samples",), and_given=("fading",))
def samples_add_up_p(protocol: Protocol, regime64_p: Regime, samples: Array) -> Array:
    return (samples == 1) | model.levels_add_up(regime64_p, protocol)


@declare(approximation=Approximation.CLUSTERS, if_given=("afterpulse_signal",))
def clusters_negligible_p(protocol: Protocol, regime64_p: Regime) -> Array:
    return model.clusters_negligible(regime64_p, protocol)


@declare(approximation=Approximation.SATURATION, if_given=("dead_time_signal", "dead_time_idler"))
def unsaturated_p(protocol: Protocol, source_p: Regime) -> Array:
    return model.unsaturated(source_p, protocol)


@declare(approximation=Approximation.DIFFRACTION, if_given=("wavelength",))
def view_resolvable(field_of_view: Array, wavelength: Array, detector_area: Array) -> Array:
    return model.is_resolvable(field_of_view, wavelength, detector_area)


@declare(
    approximation=Approximation.DIFFRACTION, if_given=("wavelength",), and_given=("beam_waist",)
)
def beam_can_be_made(divergence: Array, beam_waist: Array, wavelength: Array) -> Array:
    return model.is_possible_beam(divergence, beam_waist, wavelength)


_LEAST_IN_A_SHOT = 0.95


@declare(
    approximation=Approximation.BANDWIDTH,
    if_given=("window", "rep_rate"),
    and_given=("wavelength",),
)
def band_fits_a_shot(
    exposure: Array,
    wavelength: Array,
    source_bandwidth: Array | None = None,
    filter_width: Array | None = None,
    channel_spread: Array | None = None,
) -> Array | bool:
    """Or else the spread that the band causes is modelled."""
    if channel_spread is not None:
        return True
    spread = model.transform_limit(wavelength, model.least_of(source_bandwidth, filter_width))
    return ~(model.pair_fraction(exposure, spread) < _LEAST_IN_A_SHOT)


@declare(approximation=Approximation.STRONG_PULSE, if_given=("classical_duty_cycle",))
def pulse_is_weak_p(protocol: Protocol, regime64_p: Regime) -> Array | bool:
    return protocol == "qi" or model.pulse_is_weak(regime64_p)


# The true counts with drift or tracking.

_unsteady = functools.partial(declare, approximation=Approximation.UNSTEADY)
_tracking = functools.partial(_unsteady, if_chosen=Choice("receiver", "tracking"))


@_unsteady(if_given=("background_drift",))
def drift_tail_holds_p(protocol: Protocol, source_p: Regime) -> Array:
    return model.drift_tail_holds(source_p, protocol)


@_tracking()
def tracks_at_shots_p(protocol: Protocol, source_p: Regime, shots: Array) -> Array:
    return model.tracking_holds(source_p, protocol, shots)


@_tracking()
def tracks_at_threshold_p(protocol: Protocol, source_p: Regime, shots_p: Array) -> Array:
    return tracks_at_shots_p(protocol, source_p, shots_p)


@_tracking()
def tracks_at_max_range_p(
    protocol: Protocol, source_p: Regime, range_budget: Budget, max_range_p: Array
) -> Array:
    return tracks_at_shots_p(protocol, source_p, range_budget.shots_at(max_range_p))


@_tracking()
def tracks_at_detection_p(protocol: Protocol, source_p: Regime, shots_to_detect_p: Array) -> Array:
    return tracks_at_shots_p(protocol, source_p, shots_to_detect_p)


@_tracking()
def tracks_at_budget_p(
    protocol: Protocol, source_p: Regime, shots_at_detection_range_p: Array
) -> Array:
    return tracks_at_shots_p(protocol, source_p, shots_at_detection_range_p)


# A moving target.


@declare(approximation=Approximation.TRAVEL, if_given=("radial_speed",), and_given=("distance",))
def return_is_constant_p(
    radial_speed: Array, shots_to_detect_p: Array, window: Array, distance: Array
) -> Array:
    return model.return_is_constant(radial_speed, shots_to_detect_p * window, distance)


@declare(approximation=Approximation.TRAVEL, if_given=("radial_speed",))
def return_is_constant_at_the_range_p(
    radial_speed: Array, shots_at_detection_range_p: Array, window: Array, range_to_detect_p: Array
) -> Array:
    return return_is_constant_p(radial_speed, shots_at_detection_range_p, window, range_to_detect_p)


# The best test.

_MOST_MORE_MISSES = 1.05  # which about 1% more shots make up for


@declare(approximation=Approximation.RANDOMISED)
def plain_test_suffices_p(plain_detection_p: Array, p_detect_target: Array) -> Array:
    return 1 - plain_detection_p <= _MOST_MORE_MISSES * (1 - p_detect_target)


@declare(approximation=Approximation.RANDOMISED)
def counting_suffices_p(counted_detection_p: Array, p_detect_target: Array) -> Array:
    return plain_test_suffices_p(counted_detection_p, p_detect_target)


@_unsteady(if_given=("dead_time_signal", "dead_time_idler"))
def threshold_is_clear_p(
    protocol: Protocol, regime64_p: Regime, shots: Array, samples: Array, llv_threshold: Array
) -> Array:
    return model.is_clear_of_clicks(regime64_p, protocol, shots * samples, llv_threshold * samples)


@_unsteady(if_given=("dead_time_signal",))
def count_is_known_p(
    regime64_p: Regime, clicks_to_detect_p: Array, dead_time_signal: Array, timing: Timing
) -> Array:
    is_gated = timing == "pulsed" and regime64_p.dead_gates_signal is None
    return is_gated | (dead_time_signal == 0) | model.count_is_known(regime64_p, clicks_to_detect_p)


@declare(approximation=Approximation.UNDETECTED)
def peak_is_detected_p(delay_peak_p: Peak) -> Array:
    return delay_peak_p.is_detected()


AT_THE_RETURN = apparatus_holds_p, unsaturated_p, pulse_is_weak_p
OVER_SAMPLES = (*AT_THE_RETURN, samples_add_up_p)
IN_THE_TAILS = tracks_at_shots_p, clusters_negligible_p, drift_tail_holds_p, threshold_is_clear_p
