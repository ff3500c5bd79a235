"""The bits of a result's flags. Each check and each limit has one, which is set where it fails."""

import re
from typing import Any

import numpy as np

from ..model.choices import PROTOCOLS
from ..model.limits import Limit
from .catalogue import BUILT_IN
from .graph import Requirements
from .status import Approximation, Flagged

# Each check, and what its bit means. One that ends in _p has a bit for QI, and then one for CI.
# Results are stored and joined, so a bit never moves or is used again. Add a new check at the end.
_IN_ORDER = {
    "gaussian_valid_p": "not_gaussian",
    "valid_at_budget_p": "not_gaussian_at_range",
    "view_resolvable": "view_under_diffraction",
    "beam_can_be_made": "beam_under_diffraction",
    "uncertain draws": "draws_without_value",
    "unsaturated_p": "saturated",
    "pulse_is_weak_p": "strong_pulse",
    **{limit.name: f"beyond_{limit}" for limit in Limit},
    "valid_at_shots_p": "not_gaussian_at_shots",
    "valid_detection_tail_p": "detection_tail_not_gaussian",
    "valid_false_alarm_tail_p": "false_alarm_tail_not_gaussian",
    "plain_test_suffices_p": "threshold_misses_more",
    "counting_suffices_p": "counting_misses_more",
}
_ENDINGS = [f"_{protocol}" for protocol in PROTOCOLS]
_MEANINGS = {
    check.removesuffix("_p") + ending: meaning + ending
    for check, meaning in _IN_ORDER.items()
    for ending in (_ENDINGS if check.endswith("_p") else [""])
}
_BITS = {check: 1 << place for place, check in enumerate(_MEANINGS)}
FAILED_DRAWS = _BITS.pop("uncertain draws")
_OF_LIMITS: dict[Flagged, int] = {limit: _BITS.pop(limit.name) for limit in Limit}
BEYOND_MODEL = sum(_OF_LIMITS.values())
# The bits of all the checks of each approximation, and the bit of each limit.
MASKS: dict[Flagged, int] = {
    each: sum(bit for check, bit in _BITS.items() if BUILT_IN.approximation(check) == each)
    for each in Approximation
}
MASKS[Approximation.DRAWS] = FAILED_DRAWS
MASKS |= _OF_LIMITS


def bits_of(needs: Requirements) -> int:
    """The bits that can be set at a point of a sweep with these requirements.

    A copy of a check, such as "unsaturated_qi (exact)", has the bit of the check that it copies.
    """
    words = {word for check in needs.flags for word in re.findall(r"\w+", check)}
    return sum(_BITS[word] for word in words & _BITS.keys()) | BEYOND_MODEL * bool(needs.limits)


def type_for(bits: int) -> np.dtype[Any]:
    """The narrowest integer type that holds these bits. It is signed, as classic netCDF needs."""
    return np.min_scalar_type(-1 - bits)


def flag_masks(bits: int) -> dict[str, Any]:
    """The attributes that name each bit of the flags' variable, by the CF conventions."""
    meanings = list(_MEANINGS.values())[: 8 * type_for(bits).itemsize - 1]
    return {
        "long_name": "checks and limits of the model that fail",
        "units": "1",
        "flag_masks": (1 << np.arange(len(meanings))).astype(type_for(bits)),
        "flag_meanings": " ".join(meanings),
    }


def meanings_of(flags: int) -> list[str]:
    """The names of the bits that are set in one point's flags."""
    return [meaning for place, meaning in enumerate(_MEANINGS.values()) if flags >> place & 1]
