"""The rangefinding protocol on a recording: LLV traces, and the near-to-far decision."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._errors import warn
from ..spec import Sweep
from ..store.variables import flag_attributes
from .matching import count_clicks
from .plan import Plan, described
from .recording import Recording, open_recording

_MOST_SAMPLES = 10_000  # stored for a distance. Longer traces are thinned; the decision uses all.
_MOST_STORED = 250_000  # over all distances
_ROLLING_POINTS = 500
_SIGMAS = 5
_IDLER_TOLERANCE = 0.02
_RETURN_TOLERANCE = 1.5  # a target may be this much brighter than declared without a warning


def _windows(plan: Plan, recording: Recording) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Every span of shots to be counted, as (start, stop), and where the traces' points lie."""
    usable = np.maximum(recording.shots - recording.delays, 0)[:, None]
    length = np.minimum(plan.sample_shots("qi"), recording.shots + 1).astype(np.int64)[:, None]
    taken = usable // length
    room = min(_MOST_SAMPLES, _MOST_STORED // plan.distances.size)
    stored = np.arange(1, np.clip(taken.max(), 1, room) + 1)
    number = np.where(taken > room, np.round(stored * (taken / room)).astype(np.int64), stored)
    ends = np.linspace(0, recording.shots, min(room, _ROLLING_POINTS) + 1)[1:].astype(np.int64)
    ends = np.unique(np.minimum(ends, max(usable.min(), recording.shots // 2)))
    spans = {
        "whole": (0, taken * length),
        "sample": ((number - 1) * length, number * length),
        "running": (0, number * length),
        "rolling": (
            (number - min(int(plan["samples"]), int(taken.max()) + 1)) * length,
            number * length,
        ),
        "by_shots": (ends - length, ends),
    }
    windows = {}
    for name, span in spans.items():
        start, stop, _ = np.broadcast_arrays(*span, usable)
        fits = (start >= 0) & (stop <= usable) & (stop > start)
        windows[name] = start * fits, stop * fits
    return windows, {"taken": taken[:, 0], "number": number, "ends": ends}


def _count(recording: Recording, windows: dict[str, Any]) -> dict[str, np.ndarray]:
    """Each window's shots, idler clicks, coincidences and non-coincidences. NaN if it is empty."""
    starts, stops = (np.hstack([window[end] for window in windows.values()]) for end in (0, 1))
    edges = recording.first + np.hstack([starts, stops])
    totals = count_clicks(recording.idler, recording.signal, recording.delays, edges)
    idler, signal, both = (np.subtract(*np.hsplit(total, 2)[::-1]) for total in totals)
    counts = np.where(stops > starts, [stops - starts, idler, both, signal - both], np.nan)
    cuts = np.cumsum([start.shape[1] for start, _ in windows.values()])[:-1]
    return dict(zip(windows, np.split(counts, cuts, axis=2), strict=True))


def _llv(plan: Plan, counts: np.ndarray) -> np.ndarray:
    shots = np.stack([counts[1], counts[0] - counts[1]])
    surplus = counts[2:] - plan.p0 * shots
    return np.array([plan.llv("qi", i, shots[:, i], surplus[:, i]) for i in range(counts.shape[1])])


def _check_rates(plan: Plan, counts: np.ndarray, brightest: int | None) -> None:
    """Warn if a detector's rate is not what the parameters allow, with or without an object."""
    shots, idler, both, alone = counts
    excess = (
        0 if brightest is None else _RETURN_TOLERANCE * plan.light.unmatched.excess[0, brightest]
    )
    allowed = {
        "idler": (
            idler,
            plan.p_idler * (1 + _IDLER_TOLERANCE * np.array([-1, 1])),
            "n_signal, eta_idler",
        ),
        "signal": (both + alone, plan.p0 + plan.q0 * np.array([0, excess]), "n_background"),
    }
    for name, (clicks, (low, high), suspects) in allowed.items():
        nearest = min(max(clicks / shots, low), high)
        if abs(clicks - shots * nearest) > _SIGMAS * (math.sqrt(shots * nearest) + 1):
            warn(
                f"the {name} click rate is {clicks / shots / plan.window:.5g}/s, which contradicts "
                f"the {nearest / plan.window:.5g}/s that the parameters allow, so the decision is "
                f"not reliable. Check {suspects}, the timing and the [tags] table"
                + (", or look for an object at another distance." if name == "signal" else ".")
            )


def locate_object(sweep: Sweep, path: Path) -> xr.Dataset:
    plan = Plan(sweep, "cpu")
    with open_recording(plan, path) as recording:
        plan.warn_of_shared_bins(recording.delays)
        windows, points = _windows(plan, recording)
        everything = np.full((plan.distances.size, 1), recording.shots)
        counts = _count(recording, windows | {"all": (0 * everything, everything)})
    llv = {name: _llv(plan, each) for name, each in counts.items()}
    taken, number = points["taken"], points["number"]
    mean = llv["whole"][:, 0] / np.maximum(taken, 1)
    decision = np.where(taken > 0, mean > 0, -1).astype(np.int8)
    possible = np.flatnonzero(decision != 0)
    _check_rates(plan, counts["all"][:, 0, 0], possible[0] if possible.size else None)

    found = np.append(plan.distances[decision == 1], np.nan)[0]
    number = np.where(number <= taken[:, None], number, np.nan)
    elapsed = number * plan.sample_shots("qi")[:, None] * plan.window
    both = "distance sample"
    variables = {
        "sample": described("sample", np.arange(1, number.shape[1] + 1), "stored sample"),
        "elapsed": described(
            "elapsed", points["ends"] * plan.window, "time since the first tag", "s"
        ),
        "detected_distance": described("", found, "nearest distance with an object", "m"),
        "duration": described("", recording.shots * plan.window, "length of the recording", "s"),
        "decision": (
            "distance",
            decision,
            flag_attributes("decision", "undecided empty object", -1),
        ),
        "delay_shots": described(
            "distance", recording.delays, "delay at which clicks were matched"
        ),
        "samples_taken": described("distance", taken, "whole samples in the recording"),
        "llv_mean_qi": described("distance", mean, "mean of all the LLV samples"),
        "sample_number": described(both, number, "which sample this is"),
        "elapsed_qi": described(both, elapsed, "elapsed time", "s"),
        "idler_clicks": described(both, counts["sample"][1], "idler clicks in the sample"),
        "coincidences": described(both, counts["sample"][2], "coincidences in the sample"),
        "noncoincidences": described(both, counts["sample"][3], "signal clicks after a dark idler"),
        "llv_qi": described(both, llv["sample"], "LLV sample"),
        "running_mean_qi": described(both, llv["running"] / number, "mean of the samples so far"),
        "rolling_mean_qi": described(
            both, llv["rolling"] / plan["samples"], "mean of the latest samples"
        ),
        "rolling_llv_qi": described(
            "distance elapsed", llv["by_shots"], "LLV of the latest N_t shots"
        ),
    }
    return plan.dataset(variables, ("qi",))
