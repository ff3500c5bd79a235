"""The commands. Each imports what it needs when it runs, so that help is instant."""

import os
import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import qisweep

from .._errors import InputError, quoted

app = typer.Typer(
    help="Shots to detect an object with photon pairs (QI) or classical light (CI).",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _use_device(device: str) -> str:
    """JAX starts every backend that it has, unless it is told otherwise before it is imported."""
    if device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
    return device


File = Annotated[Path, typer.Argument(metavar="FILE", help="A sweep file, or a result to repeat.")]
Result = Annotated[Path, typer.Argument(metavar="RESULT", help="A result file.")]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", help="Where to write. By default, named after the input."),
]
Device = Annotated[
    str,
    typer.Option(metavar="auto|cpu|gpu", callback=_use_device, help="The kind of device to use."),
]
Precision = Annotated[
    str | None, typer.Option(metavar="float64|float32", help="By default float64.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, or 'local' to start one.")
]
Compress = Annotated[bool, typer.Option("--compress", help="Compress with zlib, which is slow.")]
Force = Annotated[
    bool, typer.Option("--force", help="Replace a file that is not all qisweep's work.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
With = Annotated[
    list[Path] | None,
    typer.Option(
        "--with", metavar="FILE.py", help="Run this file, and offer its functions as outputs."
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Change a value of the sweep. With no VALUE, remove it."
    ),
]
At = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="Fix a dimension at its nearest value."),
]


def _dimension(flag: str, role: str) -> Any:
    return typer.Option(flag, metavar="NAME", help=f"The dimension {role}.")


def _scale(what: str) -> Any:
    return typer.Option(metavar="linear|log", help=f"The scale of {what}.")


def _levels(text: str | None) -> int | list[str] | None:
    if text is None:
        return None
    return int(text) if text.strip().isdecimal() else text.replace(",", " ").split()


def _output(given: Path | None, source: Path, suffix: str = ".nc") -> Path:
    if given is None and source.suffix == suffix:
        raise InputError(f"{source}: the output would have the same name. Give another with -o.")
    return given or Path(source.stem + suffix)


def _pairs(at: list[str] | None) -> dict[str, str]:
    if bad := [item for item in at or () if "=" not in item]:
        raise InputError(f"--at {quoted(bad[0])}: write NAME=VALUE, such as --at xi=0.01.")
    pairs: dict[str, str] = {}
    for name, _, value in (item.partition("=") for item in at or ()):
        if pairs.setdefault(name.strip(), value.strip()) != value.strip():
            raise InputError(f"--at {quoted(name.strip())}: is given twice. Give one value.")
    return pairs


def _slice(result: Any, at: list[str] | None) -> Any:
    """It says so if the slice is only the nearest to the one that was asked for."""
    from ..store.selection import NOTES, select

    part = select(result, _pairs(at))
    for note in part.encoding[NOTES]:
        print(note, file=sys.stderr)
    return part


def _changed(source: Any, changes: list[str] | None) -> Any:
    from ..running.sources import Changed
    from ..spec.changes import read_changes

    return Changed(source, read_changes(changes or ()))


def _finish(result: Any, output: Path, functions: list[Path] | None = None) -> None:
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
    example: Annotated[str, typer.Argument(help="Which example.")] = "advantage_map",
    output: Output = None,
    force: Force = False,
) -> None:
    """Write a commented example sweep file, and list the other examples."""
    from .examples import write_example

    written, others = write_example(example, output, force)
    print(f"Wrote {written}. Its first lines say how to run it.")
    print(f"For another example, give its name, as in `qisweep init {others[-1]}`:")
    print(textwrap.fill(", ".join(others), initial_indent="  ", subsequent_indent="  "))


@app.command()
def check(
    file: File, precision: Precision = None, functions: With = None, changes: Set = None
) -> None:
    """Report a sweep's size and problems, computing nothing."""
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
    """Run a sweep into a netCDF file. An interrupted run resumes."""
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
        list[str] | None, typer.Option(metavar="NAME", help="Only this variable.")
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print every value as CSV.")] = False,
    wide: Annotated[
        bool, typer.Option("--wide", help="Print CSV with one axis down, and a column a curve.")
    ] = False,
    x: Annotated[str | None, _dimension("--x", "that goes down a wide CSV")] = None,
) -> None:
    """Say what a result holds, as a table where it is small."""
    from ..store.export import write_csv, write_wide_csv
    from ..store.fitted import is_whole_fit
    from ..store.selection import variable_name
    from .reports import print_result

    with qisweep.load(result) as whole:
        part = _slice(whole, at)
        part = part[[variable_name(part, name) for name in var]] if var else part
        if (csv or wide) and is_whole_fit(part):  # its rows, without the covariance across them
            part = part.drop_dims(["parameter", "other_parameter"])
        if x and not wide:
            raise InputError("--x: is for a wide CSV. Add --wide.")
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
    verify: Annotated[bool, typer.Option("--verify", help="Add the simulator's check.")] = False,
    force: Force = False,
) -> None:
    """Write a result as one HTML file to hand on."""
    _use_device("cpu")
    output = _output(output, result, ".html")
    with qisweep.load(result) as whole:
        qisweep.report(_slice(whole, at), output, verify=verify, force=force)
    print(f"Wrote {output}")


@app.command()
def verify(
    result: Result,
    at: At = None,
    points: Annotated[int | None, typer.Option(help="How many points to draw.")] = None,
    seed: Annotated[int, typer.Option(help="Of the random numbers.")] = 0,
    seconds: Annotated[float, typer.Option(help="About how long two cores may simulate.")] = 20,
    quiet: Quiet = False,
) -> None:
    """Check a result's numbers photon by photon.

    The exit status is 1 if one disagrees, and 3 if none could be checked.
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
        str | None, typer.Option(metavar="N|A,B,...", help="A map's contours, or how many bands.")
    ] = None,
    width: Annotated[
        str | None, typer.Option(metavar="column|page|LENGTH", help="The width, as printed.")
    ] = None,
    budget: Annotated[
        bool, typer.Option("--budget", help="Draw what each imperfection costs at one point.")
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
            raise InputError(f"--{given[0]}: is for a grid. Leave it out with --budget.")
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
    """Print a GPU's accuracy and speed beside the CPU's. It takes about a minute."""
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
    """Find the best regime within constraints, at every point."""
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
    """Fit parameters to a laboratory's singles and coincidences."""
    output, source = _output(output, file), _changed(file, changes)
    _finish(qisweep.fit(source, output, device=device, functions=functions, force=force), output)


@app.command()
def simulate(
    file: File,
    output: Output = None,
    tags: Annotated[
        Path | None, typer.Option(help="Also save simulated time tags, as .npz or .csv.")
    ] = None,
    device: Device = "auto",
    force: Force = False,
    quiet: Quiet = False,
    changes: Set = None,
) -> None:
    """Simulate rangefinding by Monte Carlo."""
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
            help="Time tags: one file, or the idler's and then the signal's. Or a histogram. "
            "A sweep file may come first.",
        ),
    ],
    output: Output = None,
    force: Force = False,
    changes: Set = None,
) -> None:
    """Find the object's distance in recorded time tags."""
    from ..running.sources import is_sweep_file

    _use_device("cpu")
    has_settings = len(files) > 2 or is_sweep_file(files[0])
    tags = files[has_settings:]
    if not 1 <= len(tags) <= 2:
        raise InputError(
            f"{files[0]}: give one file of time tags after it, or one for each detector."
        )
    output = _output(output, tags[0])
    source = _changed(files[0] if has_settings else {}, changes)
    _finish(qisweep.locate(source, tags, output, force=force), output)
