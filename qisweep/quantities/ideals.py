"""Says in sentences what a sweep takes to be ideal."""

from collections.abc import Collection, Mapping

from .._hints import listed

_TARGET = {"radial_speed": "still", "fading": "steady"}
_IF_ABSENT = {
    "dwell_time": "The target stays in view.",
    "divergence": "The whole beam falls on the target.",
    "reflectivity": "The target reflects all the light that reaches it.",
    "extinction": "The air is perfectly clear.",
    "background_drift": "The background is constant, and known.",
    "source_bandwidth": "The filter passes every pair, and the bandwidth adds no bunching.",
    "jitter": "The detectors have no timing jitter.",
}
_DETECTOR = {
    "eta_{}": "perfect efficiency",
    "{}_dark_rate": "no dark counts of its own",
    "dead_time_{}": "no dead time",
    "afterpulse_{}": "no afterpulses",
}


def in_sentences(ideal: Collection[str], defaults: Mapping[str, float]) -> list[str]:
    """Sentences that state a sweep's assumptions.

    `ideal` holds the parameters that are not given and would change an output. `defaults` holds
    those for which the sweep uses a default.
    """
    found = []
    adjectives = ", ".join(word for name, word in _TARGET.items() if name in ideal)
    if adjectives or "search_depth" in ideal:
        place = "at a known distance" * ("search_depth" in ideal)
        found.append(
            " ".join(filter(None, ["The model assumes a", adjectives, "target", place])) + "."
        )
    found += [sentence for name, sentence in _IF_ABSENT.items() if name in ideal]
    if area := defaults.get("detector_area"):
        found.append(f"The telescope collects over {area:g} m², since no aperture is given.")
    for which in ("signal", "idler"):
        if parts := [words for name, words in _DETECTOR.items() if name.format(which) in ideal]:
            found.append(f"The {which} detector has {listed(parts)}.")
    return found
