"""A recording's clicks on the grid of shots that the paper's protocol counts in."""

from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from ..._errors import InputError, warn
from ..simulation.plan import RangingPlan
from ..tags.clock import Clock
from ..tags.recording import Recording
from ..tags.stream import Stream, blocks

_MOST_STRADDLE = 0.25
_ALIGNING_TAGS = 1 << 16


@dataclass(frozen=True)
class ShotStreams:
    idler: Stream  # the shots that have a click
    signal: Stream
    first: int  # the shot of the first tag
    count: int  # from there to the last
    delays: np.ndarray  # the shot, after the idler's, in which a return from each distance falls


def _delays(plan: RangingPlan, clock: Clock) -> np.ndarray:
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
    """`file` is an empty temporary file to keep them in."""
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
