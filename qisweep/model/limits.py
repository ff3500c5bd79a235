"""The limits beyond which the model gives no number, and what a user is told of each.

`apparatus_limits.py` computes how near a point is to them. See "The model's limits".
"""

from enum import StrEnum, auto


class Limit(StrEnum):
    """One limit of the model. Results store each by its place here, so add a new one at the end."""

    SHORT_SAMPLE = auto()
    SHARED_BLINDNESS = auto()
    BUSY_DETECTOR = auto()
    REGULAR_HERALDS = auto()
    MISTIMED_PHOTONS = auto()
    AFTERPULSES = auto()
    STRONG_DRIFT = auto()
    STRONG_FADING = auto()
    FEW_TO_TRACK = auto()
    NARROW_BAND = auto()
    FAR_TRAVEL = auto()
    WEAK_PEAK = auto()
    UNCERTAIN_COUNT = auto()


# Each says what is so beyond the limit, and what brings a point back.
LIMIT_MEANINGS = {
    Limit.SHORT_SAMPLE: (
        "a sample lasts only a few dead times of the signal detector, or a few delays of its "
        "afterpulses. A weaker return, or a shorter dead_time_signal, is within the model."
    ),
    Limit.SHARED_BLINDNESS: (
        "true coincidences so often blind both detectors that those are not independent. Dim the "
        "source, or shorten the dead times."
    ),
    Limit.BUSY_DETECTOR: (
        "a detector with a dead time clicks in so many shots that it matters when in a shot it "
        "recovers. Shorten the window, or dim the light."
    ),
    Limit.REGULAR_HERALDS: (
        "the idler's dead time spaces the heralds evenly, and many of their twins return. Dim the "
        "source, or shorten dead_time_idler."
    ),
    Limit.MISTIMED_PHOTONS: (
        "jitter takes so many of the object's photons out of their window that those blind the "
        "signal detector, or cause afterpulses. Lengthen the window or the gate, or dim the pulses."
    ),
    Limit.AFTERPULSES: (
        "afterpulse_signal is over 0.41, or for pairs on a dark background over about 0.12."
    ),
    Limit.STRONG_DRIFT: (
        "background_drift is over 0.7, or is large for a detector that its background already "
        "blinds. Lower the drift, the background or dead_time_signal."
    ),
    Limit.STRONG_FADING: (
        "the return is so strong that its peaks saturate as it fades. A weaker return, or less "
        "fading, is within the model."
    ),
    Limit.FEW_TO_TRACK: (
        'a sample has under 20 heralds, or under 500 shots, for receiver = "tracking" to measure '
        'two rates in. Use receiver = "full".'
    ),
    Limit.NARROW_BAND: (
        "the band is so narrow that it spreads the light beyond its shot. That is modelled only "
        'for statistics = "poisson". Choose that, or widen the filter.'
    ),
    Limit.FAR_TRAVEL: (
        "at radial_speed the target travels over 0.3 of its distance in a sample, so its return "
        "changes on the way. Shorten time_budget, or lower the speed."
    ),
    Limit.WEAK_PEAK: (
        "the peak is too weak to be found within time_budget, so a distance would be off by far "
        "more than range_precision_* says. Lengthen the budget."
    ),
    Limit.UNCERTAIN_COUNT: (
        "the shots that dead time takes can tip a count over the threshold. For a chance, move "
        "llv_threshold half-way between two counts. For a rule, use threshold_to_detect_*. With "
        'receiver = "tracking", ask for shots_to_detect_*.'
    ),
}
