"""The sentences that say what rangefinding found."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..model.constants import SPEED_OF_LIGHT

if TYPE_CHECKING:
    import xarray as xr

PEAK_HEADINGS = "peak (m)", "pairs", "chance that it is false"


def _with_error(value: float, error: float) -> str:
    """With two digits of the error."""
    places = max(1 - math.floor(math.log10(error)), 0) if error > 0 else 3
    return f"{value:.{places}f} ± {error:.{places}f}"


def _chance(p_value: float) -> str:
    if math.isnan(p_value):
        return "none can be given, since the counts are normalised"
    return f"{p_value:.2g}" if p_value > 1e-15 else "under 1e-15"


def peak_rows(result: "xr.Dataset") -> list[tuple[str, ...]]:
    names = "distance", "distance_error", "pairs", "p_value"
    peaks = zip(*(result[f"peak_{name}"].values for name in names), strict=True)
    return [
        (_with_error(distance, error), f"{pairs:,.0f}", _chance(chance))
        for distance, error, pairs, chance in peaks
    ]


def _by_llv(result: "xr.Dataset") -> Iterator[str]:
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
    found, undecided = float(result.detected_distance), float(result.undecided_from)
    distances, errors = result.peak_distance.values, result.peak_distance_error.values
    if distances.size:
        measured = f"{_with_error(distances[0], errors[0])} m"
        place = measured if found == distances[0] else f"{found:g} m. Its peak is at {measured}"
        chance = _chance(float(result.p_value))
        yield f"Object at {place}. Chance of a false peak as strong: {chance}."
    elif math.isnan(undecided):
        nearest, farthest = float(result.searched_from), float(result.searched_to)
        yield f"No object from {nearest:.4g} to {farthest:.4g} m."
    else:
        if "decision" not in result or (result.decision == 0).any():
            yield f"No object nearer than {undecided:.4g} m."
        yield (
            f"Undecided from {undecided:.4g} m on: the recording is too short to have shown the "
            "declared return."
        )


def _classical_return(result: "xr.Dataset") -> Iterator[str]:
    if not (period := float(result.get("classical_period", math.nan))) > 0:
        return
    place = _with_error(float(result.classical_distance), float(result.classical_distance_error))
    time = f"{period * 1e6:.6g} µs" if period >= 1e-6 else f"{period * 1e9:.6g} ns"
    yield (
        f"Classical return at {place} m, from pulses. It repeats every {time}, or "
        f"{period * SPEED_OF_LIGHT / 2:,.7g} m. Only twins above it count as an object."
    )


def is_whole_ranging(result: "xr.Dataset") -> bool:
    """Whether this is a rangefinding result with nothing left out that its report needs."""
    if "distance" in result.coords and "distance" not in result.dims:
        return False
    if "peak_distance" in result:
        return "peak" in result.dims and {"detected_distance", "searched_to"} <= set(result)
    return "distance" in result.dims and {"llv_mean_qi", "status", "xi"} <= set(result)


def ranging_sentences(result: "xr.Dataset") -> list[str]:
    if result.attrs["kind"] == "locate":
        answer = _by_peaks if "peak_distance" in result else _by_llv
        return [*_classical_return(result), *answer(result)]
    found = float(result.detected_distance_qi)
    return [
        f"Most QI runs find {'no object' if math.isnan(found) else f'the object at {found:g} m'}."
    ]
