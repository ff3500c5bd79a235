"""Assigns a recording's clicks to shots, the time bins that the paper's protocol counts in.

If the idler's clicks show pulses, the edges of the shots are put between the pulses. Otherwise the
shots count from the tagger's time zero. Two clicks of one detector in a shot count as one.
"""

from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from ..._errors import InputError, warn
from ..simulation.plan import RangingPlan
from ..tags.clock import Clock
from ..tags.recording import Recording
from ..tags.stream import Stream, blocks

_MOST_STRADDLE = 0.25  # the share of a CW return that may fall in the next shot without a warning
_ALIGNING_TAGS = 1 << 16  # idler clicks from which the phase of the pulses is measured


@dataclass(frozen=True)
class ShotStreams:
    """The numbers of the shots in which each detector clicked."""

    idler: Stream
    signal: Stream
    first: int  # the shot of the first tag
    count: int  # the shots from the first tag to the last
    delays: np.ndarray  # for each distance, the shots from an idler click to its twin's return


def _delays(plan: RangingPlan, clock: Clock) -> np.ndarray:
    """The delay of each distance in whole shots: Eq. (25), allowing for where the shots begin.

    A sharp pulse comes a little after the start of its shot, which can carry its return into the
    next one. CW light fills the shot, so its return is split between two.
    """
    exact, whole = plan.distances / plan["range_resolution"], plan["delay_shots"].astype(np.int64)
    if clock.guard is not None:
        return np.maximum(whole, np.floor(exact + clock.guard).astype(np.int64))
    if plan.ranging.rule == "llv" and (astride := exact - whole > _MOST_STRADDLE).any():
        warn(
            f"the tags show no sharp pulses, so a return from {plan.distances[astride][0]:g} m is "
            "split over two delay bins, and may be missed. Set ranging.distances to multiples of "
            f"{plan['range_resolution']:.6g} m."
        )
    return whole


def in_shots(recording: Recording, plan: RangingPlan, file: IO[bytes]) -> ShotStreams:
    """The recording's clicks as shots. They are kept in `file`, an empty temporary file."""
    clock = Clock.of(plan.window, recording.tick)
    if recording.duration / plan.window > 2**61:
        raise InputError(
            f"{recording.name}: lasts {recording.duration:.3g} s, which is too many shots to "
            "count. Check that tags.time_unit is the tagger's tick."
        )
    clock = replace(clock, origin=recording.origin % clock.period.numerator)
    heralds = next(recording.idler.stretches(1))[:_ALIGNING_TAGS]
    clock = clock.aligned(heralds, plan.distances / plan["range_resolution"])
    idler, signal = Stream(file), Stream(file)
    for span in blocks(recording.idler):
        idler.add(clock.shots(recording.idler.between(*span)))
    offset = recording.settings.offset / recording.tick
    for span in blocks(recording.signal):
        signal.add(clock.shots(recording.signal.between(*span), offset))
    index_times = np.append(idler.index_times(), signal.index_times())
    first, count = int(index_times.min()), int(np.ptp(index_times)) + 1
    return ShotStreams(idler, signal, first, count, _delays(plan, clock))
