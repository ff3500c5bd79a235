"""Which channels of a recording are the idler, and which the signal."""

from collections import Counter
from typing import NamedTuple

from ..._errors import InputError, warn
from ...spec.sections import Tags, as_channels


class Detectors(NamedTuple):
    idler: tuple[int, ...]
    signal: tuple[int, ...]


def _lacking(channel: int, counts: Counter[int], fix: str) -> InputError:
    listed = [f"{each} ({counts[each]:,} tags)" for each in sorted(counts)[:20]]
    return InputError(
        f"has no tag on channel {channel}. Its channels are: {', '.join(listed) or 'none'}. {fix}"
    )


def in_one_file(counts: Counter[int], settings: Tags, syncs: tuple[int, ...]) -> Detectors:
    """As named, or else 1 and 2, or else the only two."""
    named = Detectors(as_channels(settings.idler_channel), as_channels(settings.signal_channel))
    if set(named.idler) & set(named.signal):
        raise InputError(
            "tags.idler_channel and tags.signal_channel are the same. Give each its own."
        )
    usual = Detectors(named.idler or (1,), named.signal or (2,))
    if {*usual.idler, *usual.signal} <= counts.keys() and not {*usual.idler} & {*usual.signal}:
        return usual
    detectors = sorted(set(counts) - set(syncs))
    detectors = detectors if len(detectors) > 1 else sorted(counts)  # a detector on the sync input
    spare = [channel for channel in detectors if channel not in named.idler + named.signal]
    if len(spare) == named.count(()) and {*named.idler, *named.signal} <= counts.keys():
        return Detectors(*(each or (spare.pop(0),) for each in named))
    wanted = named.idler + named.signal + usual.idler + usual.signal
    fix = "Set tags.idler_channel and tags.signal_channel to two of them."
    raise _lacking(
        next((channel for channel in wanted if channel not in counts), wanted[0]),
        counts,
        fix if len(counts) > 1 else "Give a recording of both detectors.",
    )


def in_own_file(name: str, counts: Counter[int], key: str, settings: Tags) -> tuple[int, ...]:
    """For a detector that has a file to itself: as named by this key, or else all of them."""
    named = as_channels(getattr(settings, key))
    for channel in (channel for channel in named or (0,) * (not counts) if channel not in counts):
        raise _lacking(channel, counts, f"Set tags.{key} to one of them, or give another file.")
    if not named and len(counts) > 1:
        listed = ", ".join(map(str, sorted(counts)))
        warn(f"{name}: its channels {listed} are taken as one detector. To choose, set tags.{key}.")
    return named or tuple(sorted(counts))
