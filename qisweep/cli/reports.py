"""Prints the output of `list`, `devices`, `check` and `show`, and the outcome of a run."""

from pathlib import Path
from typing import TYPE_CHECKING

from .._errors import InputError, Problems, RunError, quoted, warn
from .._hints import counted, listed
from .._memory import in_bytes
from ..quantities.own import catalogue_with
from ..quantities.own_traces import with_traces
from ..quantities.tables import choice_rows, notes, output_rows, parameter_tables
from ..reporting.located import is_whole_ranging
from ..running.report import ideal_parts
from ..spec import Sweep
from ..spec.assumptions import notes_on
from ..spec.choices import variants_of
from ..spec.functions import read_functions
from ..store.reduced import result_variables
from ..store.room import require_room, result_bytes
from .formatting import MOST_ROWS, as_text, print_table, print_values
from .intervals import print_intervals, with_intervals
from .ranging_reports import print_ranging

if TYPE_CHECKING:
    import xarray as xr

_FEW_ROWS = 8  # a run prints its result if it has no more than this


def print_quantities(files: list[Path] | None) -> None:
    """Prints the parameters, model choices and outputs, with those of the user's files."""
    problems = Problems()
    functions = read_functions(files, (), problems)
    problems.raise_any()
    # The file's helper functions cannot be outputs. They are left out, and are no error here.
    catalogue = catalogue_with(functions, functions, Problems())
    catalogue = with_traces(catalogue, functions, (), variants_of({}), Problems())
    others = {"Model choices": choice_rows(), "Outputs": output_rows(catalogue)}
    for title, (header, *rows) in [*parameter_tables(catalogue).items(), *others.items()]:
        print(f"{title}\n")
        print_table(rows, header)
        print()
    print("\n".join(notes()))


def print_devices() -> None:
    import jax

    from ..running.device_report import available_devices, measurements

    devices = available_devices()
    kinds = ", ".join(f"{name} ({each.device_kind})" for name, each in devices.items())
    print(f"JAX {jax.__version__} has: {kinds}.\n", flush=True)
    found = list(measurements(list(devices)))
    rows = ((m.trial, m.device, f"{m.points_a_second:,.0f}", f"{m.difference:.1e}") for m in found)
    print_table(rows, ("sweep", "device", "points a second", "largest difference"), numeric=True)
    print("\nEach difference is relative to the value that the CPU gives in float64.")
    if "gpu" not in devices:
        print("JAX has no GPU here. For an NVIDIA one, install the cuda extra: qisweep[cuda].")
    if failures := [each.failure for each in found if each.failure]:
        raise RunError("\n".join(failures))


def print_check(sweep: Sweep, precision: str | None) -> None:
    """Prints the size of a sweep that was read without problems, and what it assumes."""
    precision = precision or sweep.precision
    if precision not in ("float64", "float32"):
        raise InputError(f"precision: is {quoted(precision)}. Use float64 or float32.")
    if sweep.kind != "sweep" and precision != "float64":
        raise InputError(f"precision: {sweep.kind} works in float64 only. Leave precision out.")
    if sweep.kind == "locate":
        print(f"{sweep.source}: holds settings for qisweep locate, and has no problems")
        return
    if sweep.fitting:
        rows, free = counted(sweep.fitting.duration.size, "row"), [x.name for x in sweep.free]
        print(f"{sweep.source}: {rows} of counts, to fit {listed(free)}")
        return
    if sweep.ranging:
        distances = counted(len(sweep.ranging.distances), "distance")
        print(f"{sweep.source}: {distances}, {sweep.ranging.runs:,} runs")
        return
    size = result_bytes(sweep, precision)
    print(f"{sweep.source}: {counted(sweep.points, 'point')}, {in_bytes(size)} on disk")
    print_table(
        [
            *(
                (dim, counted(n, "value") + ", reduced" * (dim not in sweep.kept_sizes))
                for dim, n in sweep.sizes.items()
            ),
            ("variables", ", ".join(result_variables(sweep, precision))),
        ]
    )
    for sentence in filter(None, [ideal_parts(sweep), *notes_on(sweep)]):
        print(sentence)
    try:
        require_room(sweep, size, Path.cwd())
    except InputError as error:
        warn(str(error))


def _points(result: "xr.Dataset") -> int:
    return max((variable.size for variable in result.values()), default=1)


def _print_small(result: "xr.Dataset", functions: list[Path] | None = None) -> None:
    """Prints every value of a small result, with the intervals apart if it is one point."""
    from ..store.export import without_blanks

    result = without_blanks(result) if "status" in result else result
    if _points(result) > 1 or not (names := with_intervals(result)):
        print_values(result)
        return
    print_intervals(result.squeeze(), functions)
    rest = result.drop_vars([name + end for name in names for end in ("", "_low", "_high")])
    if rest.data_vars:
        print()
        print_values(rest)


def _print_fit(result: "xr.Dataset") -> None:
    from ..reporting.fitted import fit_sentences, parameter_table

    table = parameter_table(result)
    print("\n".join(map(as_text, fit_sentences(result))), end="\n\n")
    print_table(table.rows, [heading.lower() for heading in table.headings])


def print_outcome(result: "xr.Dataset", functions: list[Path] | None = None) -> None:
    """Prints what a run has just found, with its values if there are very few."""
    from ..reporting.answer import sentences, terms_in

    if result.attrs["kind"] in ("simulate", "locate"):
        print_ranging(result)
        return
    if result.attrs["kind"] == "fit":
        _print_fit(result)
        return
    if _points(result) <= _FEW_ROWS and ("feasible" not in result or result.feasible.any()):
        _print_small(result, functions)
        print()
    said = sentences(result)
    print("\n".join(map(as_text, [*said, *terms_in(said)])))


def print_result(result: "xr.Dataset") -> None:
    """Prints a stored result: its settings, then its values or else a list of its variables."""
    from ..store.fitted import is_whole_fit
    from ..store.record import Record
    from ..store.shown import extent_of

    attrs, record = result.attrs, Record.of(result)
    print(as_text(attrs.get("title", "")))
    details = record.fixed_choices | {n: attrs[n] for n in ("precision", "device") if n in attrs}
    print(as_text(", ".join(f"{name} = {value}" for name, value in details.items())) + "\n")
    coordinates = [x for name, x in result.coords.items() if x.dims or not record.is_choice(name)]
    coordinates = [x for x in coordinates if not (record.fitted and "parameter" in str(x.name))]
    coordinates.sort(key=lambda coordinate: not coordinate.dims)
    print_table((c.name, extent_of(c, 7)) for c in coordinates)
    print()
    if is_whole_fit(result):
        _print_fit(result)
        return
    if record.fitted and "deviance" in result:  # its rows would repeat for each covariance
        result = result.drop_dims(["parameter", "other_parameter"], errors="ignore")
    is_ranging = is_whole_ranging(result)
    if _points(result) <= MOST_ROWS and not is_ranging:
        _print_small(result)
        return
    print_table(
        (
            (name, v.attrs.get("units", ""), v.attrs.get("long_name", ""))
            for name, v in result.data_vars.items()
        ),
        ("variable", "unit", "meaning"),
    )
    print()
    if is_ranging:
        print_ranging(result)
    else:
        print(
            f"Its {_points(result):,} points are too many to print. See a slice with "
            "--at NAME=VALUE, or export them with --csv."
        )
