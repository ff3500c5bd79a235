"""Applies the paper's rangefinding protocol to a recording.

For each inspected distance D, the signal's clicks are moved back by D's delay in shots, Eq. (25).
They are then counted as coincidences or non-coincidences, by whether the idler clicked in the same
shot. Every N_t(D) shots give one sample of the log-likelihood value (LLV) of Eq. (13), and D has an
object if the mean of its samples is above zero.

The LLV is linear in the counts. So the sum of any run of samples is the LLV of that run's total
counts, and each stored trace needs only the cumulative counts at its points. Equation numbers are
those of Murchie, Pritchard and Jeffers, arXiv:2307.10785.
"""

import math
import tempfile
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._errors import warn
from ...store.ranging import described
from ..simulation.plan import RangingPlan
from ..tags.recording import Recording
from .matching import count_clicks
from .shots import ShotStreams, in_shots

# The most samples stored for one distance, and for all of them together. Longer traces are thinned,
# but the decision uses every sample.
_MOST_SAMPLES = 10_000
_MOST_STORED = 250_000
_ROLLING_POINTS = 500  # times at which the rolling LLV of Eq. (21) is stored
_SIGMAS = 5  # standard deviations by which a click rate must be off to draw a warning
_IDLER_TOLERANCE = 0.02  # the idler's rate may be off by this share without a warning
_RETURN_TOLERANCE = 1.5  # a target may be this much brighter than declared without a warning


class _ShotSpans(NamedTuple):
    """Runs of shots, from `start` up to `stop`, with a row for each distance.

    A run that does not fit in the recording is given no length.
    """

    start: np.ndarray
    stop: np.ndarray


class _SpanCounts(NamedTuple):
    """The shots and the clicks in each of some spans. They are NaN for a span with no length."""

    shots: np.ndarray
    idler_clicks: np.ndarray
    coincidences: np.ndarray
    noncoincidences: np.ndarray


class _Schedule(NamedTuple):
    """The points of the stored traces, and the spans of shots that each is counted over."""

    taken: np.ndarray  # whole samples at each distance
    number: np.ndarray  # which samples are stored
    ends: np.ndarray  # the shots at which the rolling LLV is stored
    spans: dict[str, _ShotSpans]


class Traces(NamedTuple):
    """The stored variables of the protocol, and its decision at each distance."""

    variables: dict[str, xr.Variable]
    decision: np.ndarray  # 1 if the mean LLV is above 0, else 0; −1 with no whole sample


def _schedule(plan: RangingPlan, shots: ShotStreams) -> _Schedule:
    """Chooses which samples to store, evenly spread, and the spans that the traces need.

    The spans are all the whole samples ("whole"), each stored sample ("sample"), everything up to
    its end ("running"), the latest samples for the rolling mean of Eq. (29) ("rolling"), the latest
    N_t shots for Eq. (21) ("by_shots"), and the entire recording ("all").
    """
    usable = np.maximum(shots.count - shots.delays, 0)[:, None]
    length = np.minimum(plan.sample_shots("qi"), shots.count + 1).astype(np.int64)[:, None]
    taken = usable // length
    room = min(_MOST_SAMPLES, _MOST_STORED // plan.distances.size)
    stored = np.arange(1, np.clip(taken.max(), 1, room) + 1)
    number = np.where(taken > room, np.round(stored * (taken / room)).astype(np.int64), stored)
    ends = np.linspace(0, shots.count, min(room, _ROLLING_POINTS) + 1)[1:].astype(np.int64)
    ends = np.unique(np.minimum(ends, max(usable.min(), shots.count // 2)))
    rolled = min(int(plan["samples"]), int(taken.max()) + 1)

    def within_recording(start: np.ndarray | int, stop: np.ndarray) -> _ShotSpans:
        first, last, _ = np.broadcast_arrays(start, stop, usable)
        fits = (first >= 0) & (last <= usable) & (last > first)
        return _ShotSpans(first * fits, last * fits)

    spans = {
        "whole": within_recording(0, taken * length),
        "sample": within_recording((number - 1) * length, number * length),
        "running": within_recording(0, number * length),
        "rolling": within_recording((number - rolled) * length, number * length),
        "by_shots": within_recording(ends - length, ends),
        "all": _ShotSpans(np.zeros_like(usable), np.full_like(usable, shots.count)),
    }
    return _Schedule(taken[:, 0], number, ends, spans)


def _count(shots: ShotStreams, spans: dict[str, _ShotSpans]) -> dict[str, _SpanCounts]:
    """The counts in every span, from one pass over the recording."""
    starts = np.hstack([each.start for each in spans.values()])
    stops = np.hstack([each.stop for each in spans.values()])
    edges = shots.first + np.hstack([starts, stops])
    before = count_clicks(shots.idler, shots.signal, shots.delays, edges)

    def inside(totals: np.ndarray) -> np.ndarray:
        at_start, at_stop = np.hsplit(totals, 2)
        return at_stop - at_start

    both = inside(before.coincidences)
    found = _SpanCounts(stops - starts, inside(before.idler), both, inside(before.signal) - both)
    stacked = np.where(stops > starts, found, np.nan)
    cuts = np.cumsum([each.start.shape[1] for each in spans.values()])[:-1]
    parts = np.split(stacked, cuts, axis=2)
    return {name: _SpanCounts(*part) for name, part in zip(spans, parts, strict=True)}


def _llv(plan: RangingPlan, counts: _SpanCounts) -> np.ndarray:
    """The LLV of each span, from its heralded shots and its unheralded ones."""
    shots = np.stack([counts.idler_clicks, counts.shots - counts.idler_clicks])
    # Each signal click blinds its detector for some shots. Those are taken from the heralded and
    # the unheralded shots in proportion.
    blind = plan["dead_shots_signal"] * (counts.coincidences + counts.noncoincidences)
    shots = shots * np.maximum(1 - blind / counts.shots, 0)
    surplus = np.stack([counts.coincidences, counts.noncoincidences]) - plan.p0 * shots
    indices = range(plan.distances.size)
    return np.array([plan.llv("recording", i, shots[:, i], surplus[:, i]) for i in indices])


def _check_rates(
    source: str, plan: RangingPlan, counts: _SpanCounts, brightest: int | None
) -> None:
    """Warns if a detector's rate contradicts the parameters, whether or not there is an object.

    The LLV trusts the declared rates, so a wrong one biases it.

    Args:
        source: The recording's name.
        plan: The model's predictions.
        counts: The counts of the entire recording.
        brightest: The index of the nearest distance that may hold an object, if any. Its return
            bounds what an object can add to the signal's rate.
    """
    shots = counts.shots[0, 0]
    affected = "the decision is" if plan.ranging.rule == "llv" else "the LLV variables are"

    def check(name: str, clicks: float, low: float, high: float, advice: str) -> None:
        """Warns if the clicks are far from every chance of a click from `low` to `high`."""
        nearest = min(max(clicks / shots, low), high)
        if abs(clicks - shots * nearest) > _SIGMAS * (math.sqrt(shots * nearest) + 1):
            warn(
                f"{source}: the {name} click rate is {clicks / shots / plan.window:.5g}/s, which "
                f"contradicts the {nearest / plan.window:.5g}/s that the parameters allow, so "
                f"{affected} not reliable. Check {advice}."
            )

    heralds = plan.p_idler * float(plan["live_fraction_idler"])
    low, high = (heralds * (1 + side * _IDLER_TOLERANCE) for side in (-1, 1))
    advice = "n_signal, eta_idler, the rep_rate or window, and the [tags] table"
    check("idler", counts.idler_clicks[0, 0], low, high, advice)
    excess = 0 if brightest is None else float(plan.light.unmatched.excess[0, brightest])
    clicks = counts.coincidences[0, 0] + counts.noncoincidences[0, 0]
    advice = "n_background, the rep_rate or window, the [tags] table, and for other objects"
    drift_margin = _SIGMAS * plan.drift * plan.p0
    allowed = plan.p0 - drift_margin, plan.p0 + drift_margin + plan.q0 * _RETURN_TOLERANCE * excess
    low, high = (max(p, 0) * float(plan.signal_live(max(p, 0))) for p in allowed)
    check("signal", clicks, low, high, advice)


def llv_traces(recording: Recording, plan: RangingPlan) -> Traces:
    """Runs the protocol on a recording, at each of the plan's distances."""
    with tempfile.TemporaryFile() as file:
        shots = in_shots(recording, plan, file)
        plan.warn_of_shared_bins(shots.delays)
        plan.warn_of_limits(("qi",))
        schedule = _schedule(plan, shots)
        counts = _count(shots, schedule.spans)
    llv = {name: _llv(plan, each) for name, each in counts.items()}
    taken, sample = schedule.taken, counts["sample"]
    mean = llv["whole"][:, 0] / np.maximum(taken, 1)
    decision = np.where(taken > 0, mean > 0, -1).astype(np.int8)
    possible = np.flatnonzero(decision != 0)
    _check_rates(recording.name, plan, counts["all"], possible[0] if possible.size else None)

    number = np.where(schedule.number <= taken[:, None], schedule.number, np.nan)
    elapsed = number * plan.sample_shots("qi")[:, None] * plan.window
    rolling, both = llv["rolling"] / plan["samples"], "distance sample"
    variables = {
        "sample": described("sample", np.arange(1, number.shape[1] + 1), "stored sample"),
        "elapsed": described(
            "elapsed", schedule.ends * plan.window, "time since the first tag", "s"
        ),
        "duration": described("", shots.count * plan.window, "length of the recording", "s"),
        "delay_shots": described("distance", shots.delays, "delay at which clicks were matched"),
        "samples_taken": described("distance", taken, "whole samples in the recording"),
        "llv_mean_qi": described("distance", mean, "mean of all the LLV samples"),
        "sample_number": described(both, number, "which sample this is"),
        "elapsed_qi": described(both, elapsed, "elapsed time", "s"),
        "idler_clicks": described(both, sample.idler_clicks, "idler clicks in the sample"),
        "coincidences": described(both, sample.coincidences, "coincidences in the sample"),
        "noncoincidences": described(
            both, sample.noncoincidences, "signal clicks after a dark idler"
        ),
        "llv_qi": described(both, llv["sample"], "LLV sample"),
        "running_mean_qi": described(both, llv["running"] / number, "mean of the samples so far"),
        "rolling_mean_qi": described(both, rolling, "mean of the latest samples"),
        "rolling_llv_qi": described(
            "distance elapsed", llv["by_shots"], "LLV of the latest N_t shots"
        ),
    }
    return Traces(variables, decision)
