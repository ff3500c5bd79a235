"""Says in words why a value is inf or NaN, for legends and sentences alike."""

import numpy as np
from numpy.typing import ArrayLike

from ..quantities import Status

_MOST_GIVEN = 3
# Any other status reads well as its own name, such as "no signal".
_WORDS = {
    Status.XI_ABOVE_ONE: "too near for the link's formula",
    Status.OUT_OF_RANGE: "beyond floating-point range",
    Status.INFEASIBLE: "the constraints cannot be met",
    Status.DRIFT_LIMITED: "too much drift",
    Status.OUT_OF_DOMAIN: "your function gave an invalid value",
    Status.FADING_LIMITED: "too much fading",
    Status.NO_TIMING: "a steady beam has no timing",
    Status.TARGET_LEAVES: "the target leaves the beam",
    Status.BEYOND_MODEL: "beyond the model",
}


def reasons(codes: ArrayLike) -> str:
    """The reasons that these values of `status` give, or "" if they give none."""
    present = [status for status in Status if status and np.any(np.equal(codes, status))]
    words = [_WORDS.get(status, status.name.lower().replace("_", " ")) for status in present]
    return ", ".join(words[:_MOST_GIVEN])
