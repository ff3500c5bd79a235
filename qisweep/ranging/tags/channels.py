"""Which channels of a recording are the idler, and which the signal."""

from collections import Counter
from typing import NamedTuple

from ..._errors import InputError, warn
from ..._hints import counted
from ...spec.sections import Tags, as_channels


class DetectorChannels(NamedTuple):
    """The channels of each detector. The clicks of several channels are merged."""

    idler: tuple[int, ...]
    signal: tuple[int, ...]


def _lacking(channel: int, counts: Counter[int], fix: str) -> InputError:
    """The error for a channel with no tags, which lists the channels that have some."""
    listed = [f"{each} ({counted(counts[each], 'tag')})" for each in sorted(counts)[:20]]
    return InputError(
        f"has no tag on channel {channel}. Its channels are: {', '.join(listed) or 'none'}. {fix}"
    )


def in_one_file(counts: Counter[int], settings: Tags, syncs: tuple[int, ...]) -> DetectorChannels:
    """The detectors' channels in a file that holds both.

    They are the ones that the settings name. Where those name none, they are 1 and 2 if both have
    tags, or else the only channels that are left, in order. `counts` are the tags on each channel,
    and `syncs` are the channels that usually carry a laser's clock.
    """
    named = DetectorChannels(
        as_channels(settings.idler_channel), as_channels(settings.signal_channel)
    )
    if set(named.idler) & set(named.signal):
        raise InputError(
            "tags.idler_channel and tags.signal_channel are the same. Give each detector its "
            "own channel."
        )
    usual = DetectorChannels(named.idler or (1,), named.signal or (2,))
    if {*usual.idler, *usual.signal} <= counts.keys() and not {*usual.idler} & {*usual.signal}:
        return usual
    detectors = sorted(set(counts) - set(syncs))
    detectors = detectors if len(detectors) > 1 else sorted(counts)  # a detector on the sync input
    spare = [channel for channel in detectors if channel not in named.idler + named.signal]
    if len(spare) == named.count(()) and {*named.idler, *named.signal} <= counts.keys():
        return DetectorChannels(*(each or (spare.pop(0),) for each in named))
    wanted = named.idler + named.signal + usual.idler + usual.signal
    fix = "Set tags.idler_channel and tags.signal_channel to two of them."
    raise _lacking(
        next((channel for channel in wanted if channel not in counts), wanted[0]),
        counts,
        fix if len(counts) > 1 else "Give a recording of both detectors.",
    )


def in_own_file(name: str, counts: Counter[int], key: str, settings: Tags) -> tuple[int, ...]:
    """The channels of a detector that has a file to itself: those that `key` names, or else all."""
    named = as_channels(getattr(settings, key))
    if not counts:
        raise InputError("has no tags. Give a file with the clicks of one detector.")
    if lacking := [channel for channel in named if channel not in counts]:
        raise _lacking(lacking[0], counts, f"Set tags.{key} to one of them, or give another file.")
    if not named and len(counts) > 1:
        listed = ", ".join(map(str, sorted(counts)))
        warn(f"{name}: its channels {listed} are taken as one detector. To choose, set tags.{key}.")
    return named or tuple(sorted(counts))
