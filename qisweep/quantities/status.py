"""The reasons for which a point is inf or NaN, and for which a finite value may be wrong."""

from enum import Enum, IntEnum, auto

import numpy as np

from ..model.limits import LIMIT_MEANINGS, Limit


class Status(IntEnum):
    """The values of a result's `status` variable. They are stored, so none is ever renumbered."""

    OK = 0
    NO_SIGNAL = 1
    NO_BACKGROUND = 2
    XI_ABOVE_ONE = 3
    NO_CONVERGENCE = 4
    OUT_OF_RANGE = 5
    OUT_OF_REACH = 6
    INFEASIBLE = 7
    NO_LOSS = 8
    DRIFT_LIMITED = 9
    GATE_TOO_LONG = 10
    OUT_OF_DOMAIN = 11
    FADING_LIMITED = 12
    NO_TIMING = 13
    TARGET_LEAVES = 14
    NEVER_NOTICED = 15
    BEYOND_MODEL = 16


class Approximation(Enum):
    """What a run warns of at a point that has a value. `flags` has the bits that are stored."""

    GAUSSIAN = auto()  # the counts are Gaussian, by the paper's test
    TAIL = auto()  # so is the tail of the LLV beyond the threshold
    SATURATION = auto()  # no detector is nearly always blind
    DIFFRACTION = auto()  # no angle is under its diffraction limit
    RANDOMISED = auto()  # a plain threshold does about as well as the best test
    DRAWS = auto()  # every draw of the uncertain inputs has a value
    STRONG_PULSE = auto()  # a classical pulse brings only a few photons


# These approximations are checked only under counts = "gaussian".
OF_GAUSSIAN_COUNTS = Approximation.GAUSSIAN, Approximation.TAIL
# Where these fail the model's own numbers are still right, though real detectors may not follow the
# model. So a run warns of them, but a figure does not mark them.
UNMARKED = Approximation.SATURATION, Approximation.STRONG_PULSE
Flagged = Approximation | Limit
# The warning for each. It follows words such as "3 of 40 points".
FLAG_WARNINGS: dict[Flagged, str] = {
    Approximation.GAUSSIAN: (
        "are outside the Gaussian regime, where the Gaussian outputs can be far off. "
        'gaussian_valid_* marks them. Set counts = "auto" to use the true counts there.'
    ),
    Approximation.TAIL: (
        "have a Gaussian tail that cannot be trusted, so p_false_alarm_* or p_detect_* can be off "
        'by anything from 10% to orders of magnitude. Set counts = "auto" to use the true counts.'
    ),
    Approximation.SATURATION: (
        "have a detector that is blind over 90% of the time. The model allows for that, but real "
        "detectors there often latch or lose efficiency. See live_fraction_signal and "
        "live_fraction_idler, and dim the source or the background."
    ),
    Approximation.DIFFRACTION: (
        "have a field_of_view under the diffraction limit, wavelength/aperture, or a divergence "
        "under its diffraction limit, wavelength/(pi*beam_waist). No real optics can do that. "
        "Widen the angle, or enlarge the aperture or the waist."
    ),
    Approximation.STRONG_PULSE: (
        "have classical pulses that each bring over 3 photons to the detector. A real detector "
        "then clicks early, and one pulse can blind it for longer than its dead time. That cost "
        "is left out of the model. Raise classical_duty_cycle, or dim the laser."
    ),
    Approximation.DRAWS: (
        "have draws of the uncertain inputs for which an output is NaN, for example because xi is "
        "above 1. Their *_low and *_high are percentiles of the remaining draws only."
    ),
    Approximation.RANDOMISED: (
        "have a threshold_to_detect_* or clicks_to_detect_* that keeps to the allowed false "
        "alarms, but misses more often than the best test, and can need 20% more shots than "
        "shots_to_detect_*. That is because the best test is randomised at a tie with its "
        "threshold, and for QI also uses the clicks that are not coincidences. To see what your "
        "threshold achieves, give it as llv_threshold and ask for p_detect_*."
    ),
}
FLAG_WARNINGS |= {
    limit: f"are beyond the model, and so are NaN: {meaning}"
    for limit, meaning in LIMIT_MEANINGS.items()
}
EDGE = "active_model_limit"  # the variable that says which limit of the model stopped an optimum
FLAGS = "approximation_flags"  # the variable that says which checks and limits fail at a point
STATUS_ATTRIBUTES = {
    "long_name": "why a point is inf or NaN",
    "units": "1",
    "flag_values": np.array(list(Status), np.int8),
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}
