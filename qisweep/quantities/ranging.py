"""The names of the model's quantities that rangefinding uses, sets itself, or cannot model."""

from collections.abc import Collection

from .parameters import PARAMETERS, ways_to_give
from .records import Domain, Parameter

INSPECTED = PARAMETERS["distance"]  # the distances come from the [ranging] table
# The speeds of the tracks that `locate` searches. Unlike the link's parameter, they have a sign.
TRACK_SPEED = Parameter("radial_speed", unit="m s-1", domain=Domain(-1e5, 1e5))
TARGET_RETURN = [name for name in ways_to_give("xi") if name != INSPECTED.name]
SET_BY_RANGING = (*TARGET_RETURN, INSPECTED.name, "search_depth")
# The parameters that rangefinding refuses, each with what to do instead.
NOT_MODELLED = {
    "spectral_channels": "Remove it, and give the rates of one channel.",
    **dict.fromkeys(
        ["dwell_time", "crossing_speed"],
        "Remove it, and give the times appears and leaves under [ranging].",
    ),
}
RANGING_NEEDS = ("time_qi", "time_ci", "delay_shots", "samples")
# The variables of a result of version 0.1, which does not list them. Any may end in _qi or _ci.
UNLISTED_VARIABLES = (
    *("xi", "delay_shots", "shots", "gaussian_valid", "status", "object_present", "duration"),
    *("llv", "llv_mean", "llv_std", "running_mean", "rolling_mean", "rolling_llv", "elapsed"),
    *("p_correct", "p_correct_reached", "samples_needed", "time_resolution", "p_stop", "p_none"),
    *("detected_distance", "decision", "samples_taken", "sample_number", "idler_clicks"),
    *("coincidences", "noncoincidences"),
)


def shaping_tags(given: Collection[str]) -> set[str]:
    """The inputs that change simulated time tags, even where they change no output of the model."""
    return {"gating"} if "gate" in given else set()
