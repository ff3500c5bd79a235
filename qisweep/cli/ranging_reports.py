"""What the commands print of a rangefinding result."""

import json
import math
from typing import TYPE_CHECKING

from .formatting import MOST_ROWS, print_table, print_values

if TYPE_CHECKING:
    import xarray as xr


def _with_error(value: float, error: float) -> str:
    """With two digits of the error."""
    places = max(1 - math.floor(math.log10(error)), 0) if error > 0 else 3
    return f"{value:.{places}f} ± {error:.{places}f}"


def _chance(p_value: float) -> str:
    return f"{p_value:.2g}" if p_value > 1e-15 else "under 1e-15"


def _pulsed_settings(result: "xr.Dataset", heralded: float) -> list[str]:
    """The thermal model with ideal detectors that gives the measured click probabilities."""
    rate = float(result.pulse_rate)
    p_idler, p_signal = float(result.idler_rate) / rate, float(result.signal_rate) / rate
    p_absent = max(p_signal - p_idler * heralded / (1 - p_idler), 0)
    photons, q0 = p_idler / (1 - p_idler), 1 - p_absent
    excess = (p_signal + heralded - p_absent) / q0
    lines = [
        "[parameters]",
        f"rep_rate = {rate:.7g}",
        f"n_signal = {photons:.5g}",
        f"n_background = {p_absent / q0:.5g}",
    ]
    if heralded:
        lines.append(f"xi = {min(excess / (1 + photons * (1 - excess)) / q0, 1):.4g}")
    if (jitter := float(result.measured_jitter)) > 0:
        lines.append(f'# jitter = {jitter:.3g}    # for statistics = "poisson" only')
    return lines


def _continuous_settings(result: "xr.Dataset", heralded: float) -> list[str]:
    idler, signal = float(result.idler_rate), float(result.signal_rate)
    lines = [
        "[model]",
        'statistics = "poisson"',
        "[parameters]",
        f"pair_rate = {idler:.5g}",
        f"background_rate = {max(signal - heralded * idler, 0):.5g}",
    ]
    jitter, window = float(result.measured_jitter), max(float(result.delay_resolution), 1e-9)
    if heralded:
        lines.append(f"xi = {min(heralded, 1):.4g}")
    if jitter > 0:
        lines.append(f"jitter = {jitter:.3g}")
        window = 2.8 * jitter
    elif heralded:
        lines.append("# The jitter is too small for these ticks to show.")
    return [*lines, f"window = {window:.3g}    # yours to choose"]


def measured_settings(result: "xr.Dataset") -> str:
    """What a recording shows, as tables for a sweep file."""
    heralded = float(result.heralding_efficiency.fillna(0).clip(min=0))
    rates = float(result.idler_rate), float(result.signal_rate)
    is_pulsed = max(rates) < float(result.pulse_rate)
    lines = [
        f"# Measured: {rates[0]:.5g} idler and {rates[1]:.5g} signal clicks a second, "
        + ("pulsed." if is_pulsed else "with no pulses seen."),
        f"# Heralding efficiency {heralded:.4g}: true coincidences for each idler click."
        if heralded
        else "# With no peak, xi and jitter are not measured.",
        *(_pulsed_settings if is_pulsed else _continuous_settings)(result, heralded),
        "# The data cannot separate the source's brightness from eta_idler and the idler's dark",
        "# counts, nor xi from eta_signal, nor the unheralded return from the background.",
        "# So these values hold with both efficiencies left at 1.",
    ]
    return "\n".join(lines)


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


def _print_location(result: "xr.Dataset") -> None:
    if "peak_distance" in result:
        tags = json.loads(result.attrs["sweep"])["tags"]
        print(
            f"# {float(result.duration):.4g} s in ticks of {tags['time_unit']:.4g} s, with the "
            f"idler on channel {tags['idler_channel']} and the signal on {tags['signal_channel']}."
        )
        print(measured_settings(result), end="\n\n")
    if "decision" in result:
        _print_inspected(result)
    (_print_answer if "peak_distance" in result else _print_llv_answer)(result)


def is_whole_ranging(result: "xr.Dataset") -> bool:
    """Whether this is a rangefinding result with nothing left out that its report needs."""
    if "distance" in result.coords and "distance" not in result.dims:
        return False
    if "peak_distance" in result:
        return "peak" in result.dims and {"detected_distance", "idler_rate"} <= set(result)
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
