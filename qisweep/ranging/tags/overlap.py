"""Finds the time in which both detectors were recording.

Rates and accidentals are counts over a duration, so a pause that was left in would make them too
low.
"""

import itertools

import numpy as np

from ..._errors import InputError, warn
from .stream import Span, Stream, blocks, span_of

_SILENCE = 40  # mean gaps. Poisson clicks leave a gap this long with probability exp(-40).
_LONGEST_PAUSE = 20e-3  # seconds. A shorter gap may only lie between two pulses of the source,
_LEAST_SHARE = 0.02  # so it counts only if it is at least this share of the recording.
_FEWEST_CLICKS = 10  # from which a rate is estimated


def _silences(stream: Stream, whole: Span, tick: float) -> list[Span]:
    """The gaps in a detector's clicks that are too long for chance. `tick` is in seconds.

    The gaps between Poisson clicks are exponential, with 80% of them under ln 5 times their mean.
    The mean is taken from that quantile, which the silences themselves hardly move.
    """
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
    if whole.stop - last > least:
        found.append(Span(last + 1, whole.stop))
    return found


def _outside(silences: list[Span], whole: Span) -> list[Span]:
    """The parts of `whole` that no silence covers."""
    runs, start = [], whole.start
    for silence in sorted([*silences, Span(whole.stop, whole.stop)]):
        if silence.start > start:
            runs.append(Span(start, silence.start))
        start = max(start, silence.stop)
    return runs


def find_overlap(name: str, idler: Stream, signal: Stream, tick: float) -> list[Span]:
    """The runs: the spans in which neither detector was silent. It warns of any time left out."""
    whole = span_of(idler, signal)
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
        pauses = (
            f"the {which} was silent for {seconds(x):.4g} s" for which, x in silent.items() if x
        )
        warn(
            f"{name}: both detectors were recording for {seconds(runs):.4g} s of "
            f"{seconds([whole]):.4g} s, and the rest is left out: {', and '.join(pauses)}."
        )
    return runs


def closing_shifts(runs: list[Span], step: float, grid: int) -> list[int]:
    """The ticks by which to make each run earlier, so that it follows the one before.

    Each shift is a whole number of steps of `step` ticks, rounded to a multiple of `grid` ticks.
    """
    gaps = np.cumsum(
        [0] + [after.start - before.stop for before, after in itertools.pairwise(runs)]
    )
    return [grid * round(gap // step * step / grid) for gap in gaps.tolist()]
