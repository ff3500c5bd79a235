"""Prints the results of `locate` and `simulate`."""

from typing import TYPE_CHECKING

from ..reporting.located import peak_table, ranging_sentences
from ..store.definition import Definition
from .formatting import MOST_ROWS, print_table, print_values
from .measured_tables import measured_settings

if TYPE_CHECKING:
    import xarray as xr


def _print_inspected(result: "xr.Dataset") -> None:
    """Prints the decision of the paper's protocol at each distance, if there are few."""
    words = result.decision.attrs["flag_meanings"].split()
    decisions = [words[code + 1] for code in result.decision.values]
    if len(decisions) <= MOST_ROWS:
        names = [name for name in ("delay_shots", "samples_taken", "llv_mean_qi") if name in result]
        print_values(result[[*names, "decision"]].assign(decision=("distance", decisions)))


def _print_recording(result: "xr.Dataset") -> None:
    """Prints what was read and measured, in a form that can be pasted into a sweep file."""
    tags = Definition.parsed(result.attrs).tables["tags"]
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


def print_ranging(result: "xr.Dataset") -> None:
    """Prints the main figures of a rangefinding result, and then its conclusion."""
    if "peak_distance" in result and "idler_rate" in result:
        _print_recording(result)
    if "delay" in result.coords and "comment" in result.delay.attrs:
        print(f"# {result.delay.attrs['comment']}")
    if "decision" in result:
        _print_inspected(result)
    if result.sizes.get("peak", 0) > 1:
        headings, rows = peak_table(result)
        print_table(rows, headings, numeric=True)
    if result.attrs["kind"] == "simulate":
        stems = "shots", "llv_mean", "llv_std", "samples_needed", "time_resolution"
        print_values(result[[f"{stem}_qi" for stem in stems]])
    print("\n".join(ranging_sentences(result)))
