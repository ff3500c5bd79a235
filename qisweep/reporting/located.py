"""The sentences that say what rangefinding found.

The command line imports this as it starts, so it must not import xarray, which is slow to load.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .._numbers import with_error
from ..model.constants import SPEED_OF_LIGHT
from ..store.definition import Definition

if TYPE_CHECKING:
    import xarray as xr


def _chance(p_value: float) -> str:
    """A peak's p-value as text. It needs true counts, which a normalised histogram lacks."""
    if math.isnan(p_value):
        return "none can be given, since the counts are normalised"
    return f"{p_value:.2g}" if p_value > 1e-15 else "under 1e-15"


def peak_table(result: "xr.Dataset") -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """The headings and the rows of a table with a row for each object that was found."""

    def with_errors(name: str) -> list[str]:
        return list(map(with_error, result[name].values, result[f"{name}_error"].values))

    columns = {"peak (m)": with_errors("peak_distance")}
    if "peak_depth" in result and result.peak_depth.any():
        columns["depth (m)"] = [f"{depth:.3g}" for depth in result.peak_depth.values]
    if "peak_speed" in result:
        columns["speed (m/s)"] = with_errors("peak_speed")
    columns["pairs"] = [f"{pairs:,.0f}" for pairs in result.peak_pairs.values]
    columns["chance of a false peak as strong"] = list(map(_chance, result.peak_p_value.values))
    return tuple(columns), list(zip(*columns.values(), strict=True))


def _depth_and_speed(result: "xr.Dataset") -> Iterator[str]:
    """Give the depth and the speed of the nearest object, if they were measured."""
    if "peak_depth" in result and (depth := float(result.peak_depth[0])):
        front, back = (float(result.peak_distance[0]) + x * depth for x in (-0.5, 0.5))
        yield f"It is {depth:.3g} m deep, from {front:.4g} to {back:.4g} m."
    if not math.isnan(speed := float(result.get("detected_speed", math.nan))):
        measured = with_error(speed, float(result.speed_error))
        yield (
            f"That distance is at the start of the recording. Its speed is {measured} m/s, where "
            "positive is away from the lidar."
        )


def _by_llv(result: "xr.Dataset") -> Iterator[str]:
    """Give the decision of the paper's protocol, from the LLV at each inspected distance."""
    found = float(result.detected_distance)
    undecided = result.distance.values[result.decision.values < 0]
    if not math.isnan(found):
        yield f"Object at {found:g} m."
    elif not undecided.size:
        yield "No object at any inspected distance."
    elif undecided.size < result.distance.size:
        yield f"No object nearer than {undecided[0]:g} m."
    if undecided.size:
        yield f"Undecided from {undecided[0]:g} m on: one sample is longer than the recording."


def _by_peaks(result: "xr.Dataset") -> Iterator[str]:
    """Give the decision from the peaks in the histogram of delays."""
    found, undecided = float(result.detected_distance), float(result.undecided_from)
    distances, errors = result.peak_distance.values, result.peak_distance_error.values
    if distances.size:
        measured = f"{with_error(distances[0], errors[0])} m"
        inspected = f"{found:g} m. That is an inspected distance, and the peak is at {measured}"
        place = measured if found == distances[0] else inspected
        chance = _chance(float(result.p_value))
        yield f"Object at {place}. Chance of a false peak as strong: {chance}."
        yield from _depth_and_speed(result)
    elif not math.isnan(excess := float(result.get("excess_distance", math.nan))):
        yield f"There is an excess of pairs around {excess:.3g} m, too wide and smooth to place."
    elif math.isnan(undecided):
        nearest, farthest = float(result.searched_from), float(result.searched_to)
        yield f"No object from {nearest:.4g} to {farthest:.4g} m."
    else:
        if "decision" not in result or (result.decision == 0).any():
            yield f"No object nearer than {undecided:.4g} m."
        yield (
            f"Undecided from {undecided:.4g} m on: the recording is too short to have shown a "
            "return as weak as the parameters predict there."
        )


def _classical_return(result: "xr.Dataset") -> Iterator[str]:
    """Describe the echo of a classical pulse train, whose distance is ambiguous by its period."""
    if not (period := float(result.get("classical_period", math.nan))) > 0:
        return
    place = with_error(float(result.classical_distance), float(result.classical_distance_error))
    time = f"{period * 1e6:.6g} µs" if period >= 1e-6 else f"{period * 1e9:.6g} ns"
    yield (
        f"Classical return at {place} m, from pulses. It repeats every {time}, or "
        f"{period * SPEED_OF_LIGHT / 2:,.7g} m. Only an excess of pairs over that pattern counts "
        "as an object."
    )


def _doubtful_pulses(result: "xr.Dataset") -> Iterator[str]:
    """Name the evenly spaced peaks that were taken for pulses, but could be a row of objects."""
    if (teeth := result.get("tooth_distance")) is not None and teeth.size:
        yield (
            f"The evenly spaced peaks from {float(teeth.min()):.4g} to {float(teeth.max()):.4g} m "
            'were taken for pulses. If they are objects, set ranging.evenly_spaced = "objects".'
        )


def is_whole_ranging(result: "xr.Dataset") -> bool:
    """Whether this is a rangefinding result with nothing left out that its report needs."""
    if "distance" in result.coords and "distance" not in result.dims:
        return False
    if "peak_distance" in result:
        return "peak" in result.dims and {"detected_distance", "searched_to"} <= set(result)
    return "distance" in result.dims and {"llv_mean_qi", "status", "xi"} <= set(result)


def ranging_sentences(result: "xr.Dataset") -> list[str]:
    """What `locate` found in a recording, or the likeliest answer in `simulate`."""
    if result.attrs["kind"] == "locate":
        answer = _by_peaks if "peak_distance" in result else _by_llv
        return [*_classical_return(result), *answer(result), *_doubtful_pulses(result)]
    found = float(result.detected_distance_qi)
    likeliest = "no object" if math.isnan(found) else f"an object at {found:g} m"
    target = (Definition.parsed(result.attrs).ranging or {}).get("target")
    return [
        "The simulation has no object."
        if target is None
        else f"The simulated object is at {target:g} m.",
        f"With photon pairs, the likeliest answer of the simulated searches is {likeliest}.",
    ]
