"""Checks a sweep's parameters and model choices against each other, before anything is computed."""

from collections.abc import Mapping

import numpy as np

from .._errors import Problems
from ..model.choices import PROTOCOLS
from .graph import Requirements

Variants = list[dict[str, str]]  # each is one value of every model choice


def check_consistency(
    given: Mapping[str, np.ndarray], variants: Variants, needs: Requirements, problems: Problems
) -> None:
    """Add an error or a warning for each combination of inputs that is impossible or misleading."""
    if "gate" in given and given.keys() & {"window", "rep_rate"}:
        longest = given["window"].max() if "window" in given else 1 / given["rep_rate"].min()
        if given["gate"].min() > longest * (1 + 1e-12):
            problems.add(
                "gate",
                f"is longer than a shot, which lasts {longest:g} s. Shorten the gate, or lengthen "
                "the shot with window or rep_rate.",
            )
    is_gated_off = any(choices["gating"] == "hardware" for choices in variants)
    if is_gated_off and all(map(needs.uses, ("search_depth", "gate", "dead_time_signal"))):
        problems.warn(
            "a hardware gate sees one distance at a time, so these values are for each position of "
            'the gate. A detector that watches all of search_depth has gating = "software".'
        )
    if needs.uses("sky_radiance") and "detector_area" in needs.defaults:
        problems.warn(
            "no aperture is given, so the sky's light is collected over the default area of 1 m². "
            "Give your telescope's aperture or detector_area."
        )


def gaussian_flags(needs: Requirements) -> list[str]:
    """The names of the outputs `gaussian_valid_*`, for the protocols that a sweep uses.

    If the sweep has an output that always takes the true counts, a protocol counts only if its
    Gaussian N_t is used too.
    """
    stem = "gaussian_shots" if needs.is_costly else "source"
    return [f"gaussian_valid_{p}" for p in PROTOCOLS if needs.uses(f"{stem}_{p}")]
