"""Private flags that say where an approximation holds. A run warns of points where one is false."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import model
from .declaration import declare
from .status import Approximation

if TYPE_CHECKING:
    from jax import Array

    from ..model import Regime
    from ..model.choices import Protocol

# The Gaussian approximation.


@declare(approximation=Approximation.GAUSSIAN)
def valid_at_budget_p(
    protocol: Protocol, source_p: Regime, shots_at_gaussian_range_p: Array
) -> Array:
    return model.gaussian_valid(source_p, protocol, shots_at_gaussian_range_p)


@declare(approximation=Approximation.GAUSSIAN)
def valid_at_shots_p(protocol: Protocol, source_p: Regime, all_shots: Array) -> Array:
    return model.gaussian_valid(source_p, protocol, all_shots)


@declare(approximation=Approximation.TAIL)
def valid_detection_tail_p(
    protocol: Protocol, sampled64_p: Regime, all_shots: Array, total_threshold: Array
) -> Array:
    return model.gaussian_tail_valid(sampled64_p, protocol, True, all_shots, total_threshold)


@declare(approximation=Approximation.TAIL)
def valid_false_alarm_tail_p(
    protocol: Protocol, sampled64_p: Regime, all_shots: Array, total_threshold: Array
) -> Array:
    return model.gaussian_tail_valid(sampled64_p, protocol, False, all_shots, total_threshold)


# Inputs that real parts may not live up to.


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


@declare(approximation=Approximation.STRONG_PULSE, if_given=("classical_duty_cycle",))
def pulse_is_weak_p(protocol: Protocol, regime64_p: Regime) -> Array | bool:
    return protocol == "qi" or model.pulse_is_weak(regime64_p)


# The best test.

_MOST_MORE_MISSES = 1.05  # which about 1% more shots make up for


@declare(approximation=Approximation.RANDOMISED)
def plain_test_suffices_p(plain_detection_p: Array, p_detect_target: Array) -> Array:
    return 1 - plain_detection_p <= _MOST_MORE_MISSES * (1 - p_detect_target)


@declare(approximation=Approximation.RANDOMISED)
def counting_suffices_p(counted_detection_p: Array, p_detect_target: Array) -> Array:
    return plain_test_suffices_p(counted_detection_p, p_detect_target)


OF_THE_PARTS = unsaturated_p, pulse_is_weak_p
