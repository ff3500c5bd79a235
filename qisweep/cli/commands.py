"""The commands. Each imports what it needs only when it runs, so that --help is quick."""

import os
import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import qisweep

from .._errors import InputError, quoted

app = typer.Typer(
    help="Find how long it takes to detect an object with photon pairs (quantum illumination, QI) "
    "or with classical light (CI). To begin, write an example with `qisweep init`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _use_device(device: str) -> str:
    """Keeps JAX off the GPU if the CPU is asked for. It works only before JAX is imported."""
    if device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
    return device


File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A sweep file, or a result whose sweep to repeat.")
]
Result = Annotated[Path, typer.Argument(metavar="RESULT", help="A result file (.nc).")]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", help="The file to write. By default it is named after the input."
    ),
]
Device = Annotated[
    str,
    typer.Option(
        metavar="auto|cpu|gpu",
        callback=_use_device,
        help="Compute on the CPU or a GPU. auto takes a GPU if JAX has one.",
    ),
]
Precision = Annotated[
    str | None,
    typer.Option(
        metavar="float64|float32", help="The precision of the arithmetic. By default it is float64."
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Compute on the Dask cluster at this address, or give 'local' to start one here.",
    ),
]
Compress = Annotated[
    bool, typer.Option("--compress", help="Compress the result with zlib, which is slow.")
]
Force = Annotated[
    bool,
    typer.Option(
        "--force",
        help="Replace the output file even if qisweep did not write it, or it was changed.",
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Do not show progress.")]
With = Annotated[
    list[Path] | None,
    typer.Option(
        "--with",
        metavar="FILE.py",
        help="Run this Python file, so that its functions can be outputs or set parameters.",
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a setting, as in --set xi=0.01, or remove it, as in --set xi=. Repeatable.",
    ),
]
At = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUE",
        help="Keep only the slice that is nearest to this value, as in --at xi=0.01. Repeatable.",
    ),
]


def _dimension(flag: str, role: str) -> Any:
    return typer.Option(flag, metavar="NAME", help=f"The dimension {role}.")


def _scale(what: str) -> Any:
    return typer.Option(metavar="linear|log", help=f"The scale of {what}.")


def _levels(text: str | None) -> int | list[str] | None:
    """Reads --levels: one whole number is a count of bands, and a list is their edges."""
    if text is None:
        return None
    return int(text) if text.strip().isdecimal() else text.replace(",", " ").split()


def _output(given: Path | None, source: Path, suffix: str = ".nc") -> Path:
    """The path to write: the given one, or the input's name with this suffix in this folder."""
    if given is None and source.suffix == suffix:
        raise InputError(
            f"{source}: the output would have the same name, and replace it. Give another with -o."
        )
    return given or Path(source.stem + suffix)


def _pairs(at: list[str] | None) -> dict[str, str]:
    """Reads the --at options, as the text of a value for each name."""
    if bad := [item for item in at or () if "=" not in item]:
        raise InputError(f"--at {quoted(bad[0])}: write NAME=VALUE, such as --at xi=0.01.")
    pairs: dict[str, str] = {}
    for name, _, value in (item.partition("=") for item in at or ()):
        if pairs.setdefault(name.strip(), value.strip()) != value.strip():
            raise InputError(f"--at {quoted(name.strip())}: is given twice. Give one value.")
    return pairs


def _slice(result: Any, at: list[str] | None) -> Any:
    """The slice that --at picks. A note is printed if the result has only a nearby value."""
    from ..store.selection import NOTES, select

    part = select(result, _pairs(at))
    for note in part.encoding[NOTES]:
        print(note, file=sys.stderr)
    return part


def _changed(source: Any, changes: list[str] | None) -> Any:
    """The sweep with the changes that the --set options make."""
    from ..running.sources import Changed
    from ..spec.changes import read_changes

    return Changed(source, read_changes(changes or ()))


def _finish(result: Any, output: Path, functions: list[Path] | None = None) -> None:
    """Prints what a command found, and closes its result."""
    from .reports import print_outcome

    with result:
        print_outcome(result, functions)
    print(f"Wrote {output}")


def _version(asked: bool) -> None:
    if asked:
        print(f"qisweep {qisweep.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def init(
    example: Annotated[
        str, typer.Argument(help="The name of the example to write.")
    ] = "advantage_map",
    output: Output = None,
    force: Force = False,
) -> None:
    """Write an example sweep file, and list the other examples."""
    from .examples import write_example

    (written, *companions), others = write_example(example, output, force)
    print(f"Wrote {written}. Its first lines say how to run it.")
    for companion in companions:
        print(f"Wrote {companion}, which it needs.")
    print(f"For another example, give its name, as in `qisweep init {others[-1]}`:")
    print(textwrap.fill(", ".join(others), initial_indent="  ", subsequent_indent="  "))


@app.command()
def check(
    file: File, precision: Precision = None, functions: With = None, changes: Set = None
) -> None:
    """Check a sweep file and give its size, without running it."""
    from ..running.sources import read_sweep
    from .reports import print_check

    _use_device("cpu")
    print_check(read_sweep(_changed(file, changes), functions=functions), precision)


@app.command()
def run(
    file: File,
    output: Output = None,
    device: Device = "auto",
    precision: Precision = None,
    scheduler: Scheduler = None,
    functions: With = None,
    compress: Compress = False,
    force: Force = False,
    quiet: Quiet = False,
    changes: Set = None,
) -> None:
    """Run a sweep, and write its result to a netCDF file.

    If it is interrupted, the same command resumes it.
    """
    output = _output(output, file)
    result = qisweep.run(
        _changed(file, changes),
        output,
        device=device,
        precision=precision,
        scheduler=scheduler,
        functions=functions,
        compress=compress,
        force=force,
        progress=not quiet,
    )
    _finish(result, output, functions)


@app.command()
def show(
    result: Result,
    at: At = None,
    var: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Show only this variable. Repeatable.")
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print every value as CSV.")] = False,
    wide: Annotated[
        bool, typer.Option("--wide", help="Print CSV with a column for each curve.")
    ] = False,
    x: Annotated[str | None, _dimension("--x", "whose values are the rows under --wide")] = None,
) -> None:
    """Print what a result holds, with its values if there are few."""
    from ..store.export import write_csv, write_wide_csv
    from ..store.fitted import is_whole_fit
    from ..store.selection import variable_name
    from .reports import print_result

    if x and not wide:
        raise InputError("--x: chooses the rows of a wide CSV. Add --wide, or leave --x out.")
    _use_device("cpu")
    with qisweep.load(result) as whole:
        part = _slice(whole, at)
        part = part[[variable_name(part, name) for name in var]] if var else part
        if (csv or wide) and is_whole_fit(part):  # its rows, without the covariance across them
            part = part.drop_dims(["parameter", "other_parameter"])
        if (csv or wide) and hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding="utf-8")
        if wide:
            write_wide_csv(part, sys.stdout, x)
        elif csv:
            write_csv(part, sys.stdout)
        else:
            print_result(part)


@app.command()
def report(
    result: Result,
    output: Output = None,
    at: At = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Also check some numbers, as `qisweep verify` does.")
    ] = False,
    force: Force = False,
) -> None:
    """Write a report of a result, as one self-contained HTML file."""
    _use_device("cpu")
    output = _output(output, result, ".html")
    with qisweep.load(result) as whole:
        qisweep.report(_slice(whole, at), output, verify=verify, force=force)
    print(f"Wrote {output}")


@app.command()
def verify(
    result: Result,
    at: At = None,
    points: Annotated[
        int | None, typer.Option(help="How many points to check. They are picked at random.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The seed of the random numbers.")] = 0,
    seconds: Annotated[
        float, typer.Option(help="About how long to simulate. Longer finds smaller errors.")
    ] = 20,
    quiet: Quiet = False,
) -> None:
    """Check a result against a simulation of single photons.

    The exit status is 1 if a number disagrees, and 3 if no number could be checked.
    """
    from .verdicts import print_verdicts

    with qisweep.load(result) as whole:
        part = _slice(whole, at)
        checked = qisweep.verify(
            part, points=points, seed=seed, seconds=seconds, progress=not quiet
        )
    if "disagrees" in (verdicts := print_verdicts(checked)):
        raise typer.Exit(1)
    if "agrees" not in verdicts:
        raise typer.Exit(3)


@app.command()
def plot(
    result: Result,
    output: Output = None,
    var: Annotated[str | None, typer.Option(metavar="NAME", help="The variable to draw.")] = None,
    at: At = None,
    x: Annotated[str | None, _dimension("--x", "along the horizontal axis")] = None,
    y: Annotated[str | None, _dimension("--y", "up the vertical axis, which makes a map")] = None,
    hue: Annotated[str | None, _dimension("--hue", "with a curve for each value")] = None,
    col: Annotated[str | None, _dimension("--col", "with a panel for each value")] = None,
    xscale: Annotated[str | None, _scale("the horizontal axis")] = None,
    yscale: Annotated[str | None, _scale("the vertical axis")] = None,
    scale: Annotated[str | None, _scale("a map's colours")] = None,
    levels: Annotated[
        str | None,
        typer.Option(
            metavar="N|A,B,...", help="The number of a map's colour bands, or their edges."
        ),
    ] = None,
    width: Annotated[
        str | None,
        typer.Option(
            metavar="column|page|LENGTH",
            help="The printed width: a journal's column or page, or a length such as 12cm.",
        ),
    ] = None,
    budget: Annotated[
        bool,
        typer.Option(
            "--budget", help="Draw how much each imperfection slows detection, at one point."
        ),
    ] = False,
    force: Force = False,
) -> None:
    """Draw a result as PNG, PDF or SVG."""
    from ..plot._budget import budget_figure
    from ..plot._figure import JournalFigure
    from ..plot._saving import figure_destination, save

    _use_device("cpu")
    destination = figure_destination(_output(output, result, ".png"), force, result)
    with qisweep.load(result) as dataset:
        axes: dict[str, Any] = {"x": x, "y": y, "hue": hue, "col": col}
        axes |= {"xscale": xscale, "yscale": yscale, "scale": scale, "levels": _levels(levels)}
        figure = JournalFigure(width=width)
        if not budget:
            qisweep.plot.auto(dataset, var, at=_pairs(at), figure=figure, **axes)
        elif given := [name for name, value in axes.items() if value is not None]:
            raise InputError(
                f"--{given[0]}: does not apply to --budget, which draws one point. Leave it out."
            )
        else:
            budget_figure(_slice(dataset, at), var, figure)
        save(figure, destination)
    print(f"Wrote {destination.path}")


@app.command("list")
def list_quantities(functions: With = None) -> None:
    """List the parameters and outputs, with their units."""
    from .reports import print_quantities

    print_quantities(functions)


@app.command()
def devices() -> None:
    """Compare a GPU's accuracy and speed with the CPU's.

    This takes about a minute.
    """
    from .reports import print_devices

    print_devices()


@app.command("optimize", hidden=True)
@app.command()
def optimise(
    file: File,
    output: Output = None,
    device: Device = "auto",
    scheduler: Scheduler = None,
    functions: With = None,
    compress: Compress = False,
    force: Force = False,
    quiet: Quiet = False,
    changes: Set = None,
) -> None:
    """Find the best values of the free parameters at each point.

    The sweep file's [optimise] table gives the objective, the free parameters and the constraints.
    If it is interrupted, the same command resumes it.
    """
    output = _output(output, file)
    result = qisweep.optimise(
        _changed(file, changes),
        output,
        device=device,
        scheduler=scheduler,
        functions=functions,
        compress=compress,
        force=force,
        progress=not quiet,
    )
    _finish(result, output, functions)


@app.command()
def fit(
    file: File,
    output: Output = None,
    device: Device = "auto",
    functions: With = None,
    force: Force = False,
    changes: Set = None,
) -> None:
    """Fit parameters to measured singles and coincidences.

    The sweep file's [fit] table names the parameters, and its cases hold the counts.
    """
    output, source = _output(output, file), _changed(file, changes)
    _finish(qisweep.fit(source, output, device=device, functions=functions, force=force), output)


@app.command()
def simulate(
    file: File,
    output: Output = None,
    tags: Annotated[
        Path | None, typer.Option(help="Also write simulated time tags to this .npz or .csv file.")
    ] = None,
    device: Device = "auto",
    force: Force = False,
    quiet: Quiet = False,
    changes: Set = None,
) -> None:
    """Simulate the paper's rangefinding protocol by Monte Carlo.

    The sweep file's [ranging] table gives the distances to inspect.
    """
    output = _output(output, file)
    source = _changed(file, changes)
    if tags and tags.resolve() == output.resolve():
        raise InputError(f"{tags}: is given for both the tags and the result. Give two names.")
    if tags:
        qisweep.simulate_tags(source, tags, force=force)
        print(f"Wrote {tags}")
    _finish(
        qisweep.simulate(source, output, device=device, force=force, progress=not quiet), output
    )


@app.command()
def locate(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="[FILE] TAGS",
            help="One file of time tags, or the idler's file and then the signal's, or a histogram "
            "of delays. A sweep file of settings may come first.",
        ),
    ],
    output: Output = None,
    force: Force = False,
    changes: Set = None,
) -> None:
    """Find objects and their distances in recorded time tags."""
    from ..running.sources import is_sweep_file

    _use_device("cpu")
    has_settings = len(files) > 2 or is_sweep_file(files[0])
    tags = files[has_settings:]
    if not 1 <= len(tags) <= 2:
        raise InputError(
            f"{files[0]}: is taken to hold the settings, and is followed by {len(tags) or 'no'} "
            "files of time tags. Give one such file, or the idler's and then the signal's."
        )
    output = _output(output, tags[0])
    source = _changed(files[0] if has_settings else {}, changes)
    _finish(qisweep.locate(source, tags, output, force=force), output)
