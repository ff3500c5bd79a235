"""What the commands print of a rangefinding result."""

import json
import math
from typing import TYPE_CHECKING

from ..model.constants import SPEED_OF_LIGHT
from .formatting import MOST_ROWS, print_table, print_values
from .measured_tables import measured_settings

if TYPE_CHECKING:
    import xarray as xr


def _with_error(value: float, error: float) -> str:
    """With two digits of the error."""
    places = max(1 - math.floor(math.log10(error)), 0) if error > 0 else 3
    return f"{value:.{places}f} ± {error:.{places}f}"


def _chance(p_value: float) -> str:
    if math.isnan(p_value):
        return "none can be given, since the counts are normalised"
    return f"{p_value:.2g}" if p_value > 1e-15 else "under 1e-15"


def _print_inspected(result: "xr.Dataset") -> None:
    words = result.decision.attrs["flag_meanings"].split()
    decisions = [words[code + 1] for code in result.decision.values]
    if len(decisions) <= MOST_ROWS:
        names = [name for name in ("delay_shots", "samples_taken", "llv_mean_qi") if name in result]
        print_values(result[[*names, "decision"]].assign(decision=("distance", decisions)))


def _print_llv_answer(result: "xr.Dataset") -> None:
    found = float(result.detected_distance)
    undecided = result.distance.values[result.decision.values < 0]
    if not math.isnan(found):
        print(f"Object at {found:g} m.")
    elif not undecided.size:
        print("No object at any inspected distance.")
    elif undecided.size < result.distance.size:
        print(f"No object nearer than {undecided[0]:g} m.")
    if undecided.size:
        print(f"Undecided from {undecided[0]:g} m on: one sample is longer than the recording.")


def _print_answer(result: "xr.Dataset") -> None:
    found, undecided = float(result.detected_distance), float(result.undecided_from)
    distances, errors = result.peak_distance.values, result.peak_distance_error.values
    if distances.size > 1:
        columns = distances, errors, result.peak_pairs.values, result.peak_p_value.values
        rows = (
            (_with_error(distance, error), f"{pairs:,.0f}", _chance(chance))
            for distance, error, pairs, chance in zip(*columns, strict=True)
        )
        print_table(rows, ("peak (m)", "pairs", "chance that it is false"), numeric=True)
    if distances.size:
        measured = f"{_with_error(distances[0], errors[0])} m"
        place = measured if found == distances[0] else f"{found:g} m. Its peak is at {measured}"
        chance = _chance(float(result.p_value))
        print(f"Object at {place}. Chance of a false peak as strong: {chance}.")
    elif math.isnan(undecided):
        nearest, farthest = float(result.searched_from), float(result.searched_to)
        print(f"No object from {nearest:.4g} to {farthest:.4g} m.")
    else:
        if "decision" not in result or (result.decision == 0).any():
            print(f"No object nearer than {undecided:.4g} m.")
        print(
            f"Undecided from {undecided:.4g} m on: the recording is too short to have shown the "
            "declared return."
        )


def _print_classical_return(result: "xr.Dataset") -> None:
    if not (period := float(result.get("classical_period", math.nan))) > 0:
        return
    place = _with_error(float(result.classical_distance), float(result.classical_distance_error))
    time = f"{period * 1e6:.6g} µs" if period >= 1e-6 else f"{period * 1e9:.6g} ns"
    print(
        f"Classical return at {place} m, from pulses. It repeats every {time}, or "
        f"{period * SPEED_OF_LIGHT / 2:,.7g} m. Only twins above it count as an object."
    )


def _print_recording(result: "xr.Dataset") -> None:
    tags = json.loads(result.attrs["sweep"])["tags"]
    print(
        f"# {float(result.duration):.4g} s in ticks of {tags['time_unit']:.4g} s, with the "
        f"idler on channel {tags['idler_channel']} and the signal on {tags['signal_channel']}."
    )
    if "channel_rate" in result:
        files, numbers, rates = (result[f"channel_{x}"].values for x in ("file", "number", "rate"))
        places = [f" of file {file}" * bool(files.max() > 1) for file in files]
        each = (f"{n}{x}: {rate:.5g}" for n, x, rate in zip(numbers, places, rates, strict=True))
        print(f"# Clicks a second on channel {'; '.join(each)}.")
    print(measured_settings(result), end="\n\n")


def _print_location(result: "xr.Dataset") -> None:
    if "peak_distance" in result and "idler_rate" in result:
        _print_recording(result)
    if "decision" in result:
        _print_inspected(result)
    _print_classical_return(result)
    (_print_answer if "peak_distance" in result else _print_llv_answer)(result)


def is_whole_ranging(result: "xr.Dataset") -> bool:
    """Whether this is a rangefinding result with nothing left out that its report needs."""
    if "distance" in result.coords and "distance" not in result.dims:
        return False
    if "peak_distance" in result:
        return "peak" in result.dims and {"detected_distance", "searched_to"} <= set(result)
    return "distance" in result.dims and {"llv_mean_qi", "status", "xi"} <= set(result)


def print_ranging(result: "xr.Dataset") -> None:
    """The decision, and the main figures."""
    if result.attrs["kind"] == "locate":
        _print_location(result)
        return
    names = ["shots_qi", "llv_mean_qi", "llv_std_qi", "samples_needed_qi", "time_resolution_qi"]
    print_values(result[names])
    found = float(result.detected_distance_qi)
    print(
        f"Most QI runs find {'no object' if math.isnan(found) else f'the object at {found:g} m'}."
    )
