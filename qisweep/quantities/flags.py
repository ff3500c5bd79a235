"""A result's flags: a bit for each check of an approximation, set where that check fails."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..model.choices import PROTOCOLS
from .catalogue import BUILT_IN
from .status import Approximation

# Each check, and what its bit means. One that ends in _p has a bit for QI, and then one for CI.
# Results are stored and joined, so a bit never moves or is used again. Add a new check at the end.
_IN_ORDER = {
    "gaussian_valid_p": "not_gaussian",
    "apparatus_holds_p": "beyond_apparatus",
    "valid_at_budget_p": "not_gaussian_at_range",
    "band_fits_a_shot": "band_too_narrow",
    "unsaturated_p": "saturated",
    "pulse_is_weak_p": "strong_pulse",
    "view_resolvable": "view_under_diffraction",
    "beam_can_be_made": "beam_under_diffraction",
    "uncertain draws": "draws_without_value",
    "apparatus_holds_at_detection_range_p": "beyond_apparatus_at_range_to_detect",
    "apparatus_holds_at_max_range_p": "beyond_apparatus_at_max_range",
    "clusters_negligible_p": "afterpulse_clusters",
    "valid_at_shots_p": "not_gaussian_at_shots",
    "valid_detection_tail_p": "detection_tail_not_gaussian",
    "valid_false_alarm_tail_p": "false_alarm_tail_not_gaussian",
    "plain_test_suffices_p": "threshold_misses_more",
    "counting_suffices_p": "counting_misses_more",
    "threshold_is_clear_p": "threshold_can_tip",
    "count_is_known_p": "count_can_tip",
    "peak_is_detected_p": "peak_too_weak",
    "return_is_constant_p": "target_travels_far",
    "return_is_constant_at_the_range_p": "target_travels_far_at_range",
    "samples_add_up_p": "fading_samples_do_not_add",
    "drift_tail_holds_p": "drift_saturates",
    "tracks_at_shots_p": "too_few_to_track_at_shots",
    "tracks_at_threshold_p": "too_few_to_track_at_threshold",
    "tracks_at_max_range_p": "too_few_to_track_at_max_range",
    "tracks_at_detection_p": "too_few_to_track_at_detection",
    "tracks_at_budget_p": "too_few_to_track_at_range_to_detect",
}
_ENDINGS = [f"_{protocol}" for protocol in PROTOCOLS]
_MEANINGS = {
    check.removesuffix("_p") + ending: meaning + ending
    for check, meaning in _IN_ORDER.items()
    for ending in (_ENDINGS if check.endswith("_p") else [""])
}
_BITS = {check: 1 << place for place, check in enumerate(_MEANINGS)}
FAILED_DRAWS = _BITS.pop("uncertain draws")
# The bits of all the checks of each approximation.
MASKS = {
    each: sum(bit for check, bit in _BITS.items() if BUILT_IN.approximation(check) == each)
    for each in Approximation
} | {Approximation.DRAWS: FAILED_DRAWS}


def bits_of(checks: Iterable[str]) -> int:
    """A check that goes by an alias, as under the true counts, has the bit of its own name."""
    words = {word for check in checks for word in re.findall(r"\w+", check)}
    return sum(_BITS[word] for word in words & _BITS.keys())


def type_for(bits: int) -> np.dtype[Any]:
    """The narrowest that holds these. It is signed, as the classic netCDF formats need."""
    return np.min_scalar_type(-1 - bits)


def flag_masks(bits: int) -> dict[str, Any]:
    """The attributes that name every bit of the type that holds these, by the CF conventions."""
    meanings = list(_MEANINGS.values())[: 8 * type_for(bits).itemsize - 1]
    return {
        "long_name": "checks of an approximation that fail",
        "units": "1",
        "flag_masks": (1 << np.arange(len(meanings))).astype(type_for(bits)),
        "flag_meanings": " ".join(meanings),
    }


def meanings_of(flags: int) -> list[str]:
    return [meaning for place, meaning in enumerate(_MEANINGS.values()) if flags >> place & 1]
