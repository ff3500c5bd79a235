"""Why a point is inf or NaN, and why a finite one may not be trusted."""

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

    GAUSSIAN = auto()
    TAIL = auto()
    SATURATION = auto()
    DIFFRACTION = auto()
    RANDOMISED = auto()
    DRAWS = auto()
    STRONG_PULSE = auto()


# These can fail only under counts = "gaussian".
OF_GAUSSIAN_COUNTS = Approximation.GAUSSIAN, Approximation.TAIL
# The model's numbers are right there, though real parts may not follow it, so no figure marks them.
UNMARKED = Approximation.SATURATION, Approximation.STRONG_PULSE
Flagged = Approximation | Limit
# Each follows "So many points".
FLAG_WARNINGS: dict[Flagged, str] = {
    Approximation.GAUSSIAN: (
        "are outside the Gaussian regime, where the Gaussian outputs can be far off. "
        'gaussian_valid_* marks them. Set counts = "auto" to use the true counts there.'
    ),
    Approximation.TAIL: (
        "have a Gaussian tail that cannot be trusted: p_false_alarm_* or p_detect_* can be off by "
        '10%, or by orders of magnitude, there. Set counts = "auto" to use the true counts.'
    ),
    Approximation.SATURATION: (
        "have a detector that is blind over 90% of the time. The model allows for that, but real "
        "detectors there often latch or lose efficiency. See live_fraction_signal and "
        "live_fraction_idler, and dim the source or the background."
    ),
    Approximation.DIFFRACTION: (
        "have a field_of_view under the diffraction limit, wavelength/aperture, or a divergence "
        "under its own, wavelength/(pi*beam_waist). No optics do that. Widen one of the two."
    ),
    Approximation.STRONG_PULSE: (
        "have classical pulses that each bring the detector over 3 photons. A real detector then "
        "fires early, and one pulse can blind it for longer than its dead time. That cost is left "
        "out. Raise classical_duty_cycle, or dim the laser."
    ),
    Approximation.DRAWS: (
        "have draws of the uncertain inputs for which an output is NaN, as where xi is above 1. "
        "The *_low and *_high there are percentiles of the other draws."
    ),
    Approximation.RANDOMISED: (
        "have a threshold_to_detect_* or clicks_to_detect_* that keeps the false alarms, but "
        "misses more often than the best test, and can need 20% more shots than shots_to_detect_*. "
        "With few counts the best test is randomised at a tie. QI's also weighs clicks that a "
        "count of coincidences leaves out. Try your threshold with p_detect_*."
    ),
}
FLAG_WARNINGS |= {
    limit: f"are beyond the model, and so are NaN: {meaning}"
    for limit, meaning in LIMIT_MEANINGS.items()
}
EDGE = "active_model_limit"  # the variable that says which limit held an optimum back
FLAGS = "approximation_flags"  # the variable that says where those fail
STATUS_ATTRIBUTES = {
    "long_name": "why a point is inf or NaN",
    "units": "1",
    "flag_values": np.array(list(Status), np.int8),
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}
