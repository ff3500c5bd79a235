"""The time in which both detectors were recording."""

import itertools
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, warn
from .stream import Span, Stream, blocks

_SILENCE = 40  # mean gaps between clicks, which chance does not give
_LONGEST_PAUSE = 20e-3  # seconds: any shorter one may be between two pulses ...
_LEAST_SHARE = 0.02  # ... unless it is this much of the recording
_FEWEST_CLICKS = 10  # that tell a rate


class Overlap(NamedTuple):
    runs: list[Span]
    is_whole: bool  # whether that is all of the recording


def _silences(stream: Stream, whole: Span, tick: float) -> list[Span]:
    gaps = np.concatenate([np.diff(times) for times in stream.stretches(4)])
    if gaps.size < _FEWEST_CLICKS:
        return []
    mean = np.quantile(gaps[:: 1 + gaps.size // 20_000], 0.8) / np.log(5)
    least = max(
        _SILENCE * mean, min(_LONGEST_PAUSE / tick, _LEAST_SHARE * (whole.stop - whole.start))
    )
    found, last = [], whole.start - 1
    for span in blocks(stream):
        times = np.append(last, stream.between(*span))
        found += [
            Span(int(times[i]) + 1, int(times[i + 1]))
            for i in np.flatnonzero(np.diff(times) > least)
        ]
        last = int(times[-1])
    return found + [Span(last + 1, whole.stop)] * bool(whole.stop - last > least)


def _outside(silences: list[Span], whole: Span) -> list[Span]:
    runs, start = [], whole.start
    for silence in sorted([*silences, Span(whole.stop, whole.stop)]):
        runs += [Span(start, silence.start)] * (silence.start > start)
        start = max(start, silence.stop)
    return runs


def find_overlap(name: str, idler: Stream, signal: Stream, tick: float) -> Overlap:
    """It says what is left out."""
    index_times = np.append(idler.index_times(), signal.index_times())
    whole = Span(int(index_times.min()), int(index_times.max()) + 1)
    silent = {"idler": _silences(idler, whole, tick), "signal": _silences(signal, whole, tick)}
    runs = _outside(silent["idler"] + silent["signal"], whole)

    def seconds(spans: list[Span]) -> float:
        return sum(span.stop - span.start for span in spans) * tick

    def extent(stream: Stream) -> str:
        times = (stream.index_times() - whole.start) * tick
        return f"from {times.min():.6g} to {times.max():.6g} s"

    if not runs:
        raise InputError(
            f"{name}: the two detectors never record at the same time: the idler has tags "
            f"{extent(idler)}, and the signal {extent(signal)}. Give tags from one run."
        )
    if runs != [whole]:
        pauses = (f"the {which} for {seconds(x):.4g} s" for which, x in silent.items() if x)
        warn(
            f"{name}: both detectors were recording for {seconds(runs):.4g} s of "
            f"{seconds([whole]):.4g} s, and the rest is left out. Silent: {', and '.join(pauses)}."
        )
    return Overlap(runs, runs == [whole])


def closing_shifts(runs: list[Span], step: float, grid: int) -> list[int]:
    """By how much to move each run back to follow the one before, in whole steps."""
    gaps = np.cumsum(
        [0] + [after.start - before.stop for before, after in itertools.pairwise(runs)]
    )
    return [grid * round(gap // step * step / grid) for gap in gaps.tolist()]
