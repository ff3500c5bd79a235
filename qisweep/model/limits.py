"""The limits beyond which the model gives no number, and what a user is told of each.

`apparatus_limits.py` computes how near a point is to them. See "The model's limits".
"""

from enum import StrEnum, auto


class Limit(StrEnum):
    """One limit of the model. Results store each by its place here, so none is ever moved."""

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
    UNHERALDED_LIGHT = auto()


# Each follows a colon in a warning. It says what holds beyond the limit, and what to change.
LIMIT_MEANINGS = {
    Limit.SHORT_SAMPLE: (
        "a sample lasts only a few dead times of the signal detector, or only a few times the "
        "delay of its afterpulses. The model holds for a longer sample, such as a weaker return "
        "needs, or for a shorter dead_time_signal."
    ),
    Limit.SHARED_BLINDNESS: (
        "true coincidences blind both detectors at once so often that their dead times are no "
        "longer independent. Dim the source, or shorten the dead times."
    ),
    Limit.BUSY_DETECTOR: (
        "a detector with a dead time clicks in so many shots that it matters at which moment "
        "within a shot it recovers. Shorten the window, or dim the light."
    ),
    Limit.REGULAR_HERALDS: (
        "the idler's dead time spaces the heralds evenly, and so many signal photons return that "
        "the coincidences are evenly spaced too. Dim the source, or shorten dead_time_idler."
    ),
    Limit.MISTIMED_PHOTONS: (
        "jitter moves many of the returning photons out of their window, where they blind the "
        "signal detector or cause afterpulses. Lengthen the window or the gate, or dim the pulses."
    ),
    Limit.AFTERPULSES: (
        "afterpulses come in clusters that are too large. Lower afterpulse_signal to under 0.41, "
        "or to under about 0.12 for QI on a dark background."
    ),
    Limit.STRONG_DRIFT: (
        "background_drift is over 0.7, or it is large while the background keeps the signal "
        "detector blind for much of the time. Lower the drift, the background or dead_time_signal."
    ),
    Limit.STRONG_FADING: (
        "the return is so strong that, at the peaks of its fading, it saturates the detector or "
        "nears all of the light sent. The model holds for a weaker return, or for less fading."
    ),
    Limit.FEW_TO_TRACK: (
        "a sample has under 20 heralds, or under 500 shots, which is too few for receiver = "
        '"tracking" to compare two rates of clicks. Use receiver = "full".'
    ),
    Limit.NARROW_BAND: (
        "the filter or the source is so narrow that it spreads the light in time beyond its shot. "
        'Widen it, or set statistics = "poisson", which models that spread.'
    ),
    Limit.FAR_TRAVEL: (
        "at radial_speed the target travels over 0.3 of its distance during one sample, so its "
        "return changes on the way. Shorten time_budget, or lower radial_speed."
    ),
    Limit.WEAK_PEAK: (
        "the peak of coincidences is too weak to be found within time_budget, so a measured "
        "distance would be off by far more than range_precision_* says. Lengthen time_budget."
    ),
    Limit.UNCERTAIN_COUNT: (
        "the number of shots that dead time takes varies enough to change which counts pass the "
        "threshold. For p_detect_* or p_false_alarm_*, move llv_threshold half-way "
        "between two counts. In place of clicks_to_detect_*, use threshold_to_detect_*. With "
        'receiver = "tracking", ask for shots_to_detect_*.'
    ),
    Limit.UNHERALDED_LIGHT: (
        "the object returns so much light without a herald that it often blinds the signal "
        "detector, and this receiver does not take those clicks as evidence. Use receiver = "
        '"full", which does. Or dim the source, or shorten dead_time_signal.'
    ),
}
