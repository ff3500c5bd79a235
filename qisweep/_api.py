"""The public functions that take a sweep."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from ._errors import InputError, warn
from .running.options import Options
from .running.sources import Changed, Source, opened, read_sweep
from .running.sweeping import quietly, run_sweep
from .spec import Sweep, build_sweep
from .spec.sweep import Kind
from .store.netcdf import write_dataset
from .store.record import Record
from .store.repeating.comparing import Earlier

_Path = str | PathLike[str]
_Output = str | Callable[..., Any]


def _path(output: _Path | None) -> Path | None:
    return None if output is None else Path(output).expanduser()


def _saved(compute: Callable[[], xr.Dataset], options: Options, *inputs: Path) -> xr.Dataset:
    """Compute a whole result and write it. A bad output path is refused before the work."""
    if destination := options.destination(*inputs):
        destination.check()
    result = compute()
    if destination:
        destination.write(lambda path: write_dataset(result, path))
    return result


def _simulated(sweep: Sweep, options: Options) -> xr.Dataset:
    from .ranging.simulation.counts import simulate_ranging

    return _saved(
        lambda: simulate_ranging(sweep, options.device, options.progress), options, *sweep.files
    )


def _fitted(sweep: Sweep, options: Options) -> xr.Dataset:
    from .fitting.result import fit_counts

    return _saved(lambda: fit_counts(sweep, options.device), options, *sweep.files)


_WHOLE = {"simulate": _simulated, "fit": _fitted}  # the jobs that are not done a tile at a time


def _lazily(sweep: Sweep, options: Options, chunks: Any) -> xr.Dataset:
    from .running.lazy import lazy_dataset

    if sweep.kind != "sweep" or sweep.reduction:
        raise InputError("chunks: is only for a plain sweep with no reduce. Leave one of them out.")
    if options.output or options.compress or options.scheduler is not None:
        raise InputError(
            "chunks: computes nothing yet, so it takes no output, compress or scheduler. Start a "
            "distributed.Client, and call the dataset's to_zarr or compute."
        )
    return lazy_dataset(sweep, options, chunks)


def _read(
    source: Source, kind: Kind | None, functions: Any, is_lazy: bool = False
) -> tuple[Sweep, Earlier | None]:
    with opened(source, kind, functions) as (sweep, stored):
        is_repeat = stored is not None and Record.of(stored).kind == sweep.kind
        is_repeat = is_repeat and sweep.kind not in ("locate", "fit")
        return sweep, Earlier.of(stored, sweep, is_lazy, quietly) if is_repeat else None


def _of_keywords(
    kind: Kind | None, functions: Any, parameters: dict[str, Any], **settings: Any
) -> Sweep:
    tables = {key: value for key, value in settings.items() if value is not None}
    tables |= {"parameters": parameters}
    return build_sweep(tables, kind=kind, parameters_key="", functions=functions)


def _computed(sweep: Sweep, options: Options, earlier: Earlier | None) -> xr.Dataset:
    if sweep.kind == "locate":
        raise InputError(f"{sweep.source}: is for time tags. Use qisweep locate, with the tags.")
    if sweep.kind != "sweep" and options.precision != "float64":
        raise InputError(f"precision: {sweep.kind} works in float64 only. Leave precision out.")
    if sweep.kind in _WHOLE and (options.scheduler is not None or options.compress):
        raise InputError(f"scheduler, compress: {sweep.kind} uses neither. Leave them out.")
    if options.compress and not options.output:
        warn("compress has no effect without an output file.")
    result = _WHOLE.get(sweep.kind, run_sweep)(sweep, options)
    if earlier:
        earlier.compare(result)
    return result


def run(
    source: Source,
    output: _Path | None = None,
    *,
    outputs: Sequence[_Output] | _Output | None = None,
    device: str = "auto",
    precision: str | None = None,
    scheduler: Any = None,
    functions: Any = None,
    chunks: Any = None,
    compress: bool = False,
    force: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run a sweep file, or repeat a result.

    Args:
        source: A sweep file, its tables as a dict, or a result (a file or a dataset). One with an
            [optimise], [fit] or [ranging] table is optimised, fitted or simulated.
        output: A netCDF file to stream to, in bounded memory. An interrupted run resumes.
        outputs: Outputs to compute in the place of the source's own.
        device: "auto", "cpu" or "gpu". Every local device of that kind is used.
        precision: "float64" or "float32". By default float64, or that of a repeated result.
        scheduler: A `distributed.Client`, a Dask scheduler's address, or "local".
        functions: Your own functions: a list, a module or a Python file. The outputs may name
            them, and one that is named after a parameter gives that parameter.
        chunks: "auto", or a dict of lengths, for dask arrays that are computed on demand.
        compress: Compress the file with zlib, which is slow.
        force: Replace `output` even if it is no qisweep result.
        progress: Show a progress bar. By default, for a slow run in a terminal or a notebook.

    Raises:
        InputError: The sweep is wrong or does not fit. Nothing has been written.
        RunError: The run failed. An earlier file at `output` is unchanged.

    Examples:
        >>> import qisweep
        >>> link = {"n_signal": 0.02, "n_background": 0.05, "distance": ["3 m", "6 m"]}
        >>> qisweep.run({"outputs": ["advantage"], "parameters": link}).advantage.dims
        ('distance',)
    """
    source = source if outputs is None else Changed(source, {"outputs": outputs})
    sweep, earlier = _read(source, None, functions, is_lazy=chunks is not None)
    precision = precision or sweep.precision
    options = Options(
        output=_path(output),
        device=device,
        precision=precision,
        scheduler=scheduler,
        compress=compress,
        force=force,
        progress=progress,
    )
    if chunks is None:
        return _computed(sweep, options, earlier)
    lazy = _lazily(sweep, options, chunks)
    if earlier:
        earlier.spot_check()
    return lazy


def evaluate(
    *,
    outputs: Sequence[_Output] | _Output | None = None,
    functions: Any = None,
    cases: Any = None,
    reduce: Mapping[str, Any] | None = None,
    chunks: Any = None,
    precision: str = "float64",
    device: str = "auto",
    scheduler: Any = None,
    progress: bool | None = None,
    **parameters: Any,
) -> xr.Dataset:
    """Compute outputs over a grid, in memory.

    Each other keyword is a parameter or a model choice: see `qisweep list`. A scalar is fixed, a
    1-D sequence is a dimension, and DataArrays broadcast by dimension name. Text, timedeltas and
    pint or astropy quantities are converted from their units. `cases` is a DataFrame, or a CSV
    file, of parameters that vary together.
    An output is a name, or a JAX function whose arguments name what it needs.
    `reduce={"over": [...], "by": [...]}` keeps only a min, max, argmin, argmax or mean over axes.
    `uncertainty={name: standard deviation}` adds `<output>_low` and `<output>_high`. So does a
    result of `fit`, whose values are then used.
    The result shares any array of over a million values. The options are those of `run`.

    Examples:
        >>> import qisweep
        >>> ds = qisweep.evaluate(n_signal=[0.01, 0.1], n_background=0.05, distance="3 m",
        ...                       outputs=["advantage"], receiver="coincidence")
        >>> ds.advantage.round(1).values
        array([93.8, 10.2])
    """
    sweep = _of_keywords(None, functions, parameters, outputs=outputs, cases=cases, reduce=reduce)
    options = Options(device=device, precision=precision, scheduler=scheduler, progress=progress)
    return run_sweep(sweep, options) if chunks is None else _lazily(sweep, options, chunks)


def function(
    source: Source | None = None,
    /,
    *,
    outputs: Sequence[_Output] | _Output | None = None,
    functions: Any = None,
    cases: Any = None,
    **parameters: Any,
) -> Callable[..., dict[str, Any]]:
    """Make a sweep's outputs one pure JAX function, for `jax.jit`, `jax.vmap` and `jax.grad`.

    Args:
        source: A sweep file, its tables as a dict, or a result. It may be left out.
        outputs: Outputs to compute in the place of the source's own.
        functions: Your own functions, as for `run`.
        cases: A table of parameters that vary together, as for `evaluate`.
        parameters: Fixed values and model choices, as for `evaluate`. They replace the source's.

    Returns:
        A function of keywords, which take the place of the fixed values. It takes numbers or arrays
        in SI units, which broadcast, and model choices as text. It returns a dict with an array for
        each output, and `status`. Its slopes are those of `dlog_*`. It needs JAX's 64-bit mode.

    Examples:
        >>> import jax, qisweep
        >>> f = qisweep.function(n_signal=0.02, n_background=0.05, outputs="shots_ci")
        >>> def log_shots(distance):
        ...     return jax.numpy.log(f(distance=distance)["shots_ci"])
        >>> with jax.enable_x64(True):  # the shots grow as the fourth power of the distance
        ...     print(f"{30 * jax.grad(log_shots)(30.0):.2f}")
        4.00
    """
    from .running.function import SweepFunction

    if source is None:
        sweep = _of_keywords("function", functions, parameters, outputs=outputs, cases=cases)
    else:
        settings = {"outputs": outputs, "cases": cases}
        changes = parameters | {key: value for key, value in settings.items() if value is not None}
        sweep = read_sweep(Changed(source, changes), "function", functions)
    return SweepFunction(sweep)


def optimise(
    source: Source,
    output: _Path | None = None,
    *,
    device: str = "auto",
    scheduler: Any = None,
    functions: Any = None,
    compress: bool = False,
    force: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """Solve a sweep's [optimise] problem at every point of its grid. The arguments are `run`'s.

    Examples:
        >>> import qisweep
        >>> best = qisweep.optimise({
        ...     "parameters": {"n_background": 0.05, "xi": 0.01},
        ...     "optimise": {"minimise": "n_signal", "free": {"n_signal": [1e-4, 1]},
        ...                  "constraints": {"shots_qi": {"max": 1e6}}}})
        >>> bool(best.converged), round(float(best.shots_qi))
        (True, 1000000)
    """
    options = Options(
        output=_path(output),
        device=device,
        scheduler=scheduler,
        compress=compress,
        force=force,
        progress=progress,
    )
    sweep, earlier = _read(source, "optimise", functions)
    return _computed(sweep, options, earlier)


def fit(
    source: Source,
    output: _Path | None = None,
    *,
    device: str = "auto",
    functions: Any = None,
    force: bool = False,
) -> xr.Dataset:
    """Find the values of a sweep's free parameters that make a laboratory's counts likeliest.

    Args:
        source: A sweep file, or its tables as a dict. Its `cases` have a row for each run,
            with the settings, the `duration` in seconds, and any of `idler_counts`,
            `signal_counts` and `coincidences`. Its [fit] table has the bounds of what is `free`.
        output: A netCDF file to save the result in.
        device: "auto", "cpu" or "gpu".
        functions: Your own functions, as for `run`. Their arguments may be free too.
        force: Replace `output` even if it is no qisweep result.

    Returns:
        Each free parameter with its `<name>_error`, in SI units, their `covariance`, the `deviance`
        with its `p_value`, and each row's measured and fitted counts. Give it to a sweep as its
        `uncertainty`.

    Examples:
        >>> import pandas as pd, qisweep
        >>> counts = pd.DataFrame({"xi": [1, 0.5], "duration": 1, "idler_counts": [29900, 30100],
        ...                        "signal_counts": [20150, 9950], "coincidences": [5990, 3020]})
        >>> found = qisweep.fit({
        ...     "cases": counts, "model": {"statistics": "poisson"},
        ...     "parameters": {"window": "1 ns", "background_rate": 50},
        ...     "fit": {"free": {"pair_rate": [1e3, 1e7], "eta_idler": [0.01, 1],
        ...                      "eta_signal": [0.01, 1]}}})
        >>> print(f"{float(found.eta_idler):.3f} ± {float(found.eta_idler_error):.3f}")
        0.301 ± 0.003
    """
    sweep, _ = _read(source, "fit", functions)
    return _computed(sweep, Options(output=_path(output), device=device, force=force), None)


def simulate(
    source: Source,
    output: _Path | None = None,
    *,
    device: str = "auto",
    force: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """Simulate rangefinding for a sweep's [ranging] table, by drawing click counts.

    Examples:
        >>> import qisweep
        >>> ds = qisweep.simulate({
        ...     "parameters": {"n_signal": 0.02, "n_background": 0.05, "rep_rate": 5e8},
        ...     "ranging": {"distances": [1.2, 3, 6], "target": 3, "runs": 100}})
        >>> float(ds.detected_distance_qi)
        3.0
    """
    options = Options(output=_path(output), device=device, force=force, progress=progress)
    sweep, earlier = _read(source, "simulate", None)
    return _computed(sweep, options, earlier)


def simulate_tags(source: Source, output: _Path, *, force: bool = False) -> None:
    """Write simulated idler and signal clicks as time tags, to an .npz or .csv file for `locate`.

    The [ranging] table sets the `duration`, and when the object `appears` and `leaves`.
    """
    from .ranging.simulation.tag_writing import write_tags

    write_tags(read_sweep(source, "simulate"), Path(output).expanduser(), force)


def verify(
    result: xr.Dataset | _Path,
    *,
    points: int | None = None,
    seed: int = 0,
    seconds: float = 20,
    progress: bool | None = None,
) -> xr.Dataset:
    """Check some of a result's numbers by running its lidar photon by photon.

    The dataset has a dimension `point`, with `p_detect_simulated_*`, `p_false_alarm_simulated_*`,
    their standard errors and `agrees_*`. `changed_*` says how a costly point was made easier, and
    the attribute `not_checked` names the other variables.

    Args:
        result: A result of `run`, `evaluate` or `optimise`, or its file. Slice it to choose points.
        points: How many to draw at random. By default six, or one for each output if that is more.
        seed: Of the random numbers.
        seconds: About how long one core may simulate. With more, fewer points are made easier.
        progress: Show a progress bar. By default, in a terminal or a notebook.

    Examples:
        >>> import qisweep
        >>> result = qisweep.evaluate(n_signal=0.1, n_background=0.2, xi=0.2, outputs="shots_qi")
        >>> bool(qisweep.verify(result, seconds=1).agrees_qi.all())
        True
    """
    from .store.reading import load
    from .verifying.verification import verify_result

    if isinstance(result, xr.Dataset):
        return verify_result(result, points, seed, seconds, progress)
    if not isinstance(result, str | PathLike):
        raise InputError("result: give a whole dataset, or its file. For one variable, ds[[name]].")
    with load(result) as stored:
        return verify_result(stored, points, seed, seconds, progress)


def locate(
    source: Source, tags: Any, output: _Path | None = None, *, force: bool = False
) -> xr.Dataset:
    """Find an object's distance in recorded time tags, or in a histogram of delays.

    The result's `detected_distance` is NaN if there is none, and `distance_error` is its error.

    Args:
        source: A sweep file or its tables, all of which are optional: `{}` searches 0 to 150 m.
        tags: A time tagger's file; a pair `(idler, signal)` of files or of arrays; or a DataFrame
            or a dict with `channel` and `time`. Or a histogram: a file, or a DataArray on `delay`.
        output: A netCDF file to save the result in.
        force: Replace `output` even if it is no qisweep result.

    Examples:
        >>> import numpy as np, qisweep
        >>> rng = np.random.default_rng(0)
        >>> idler, noise = rng.integers(0, 10**10, (2, 5000))  # picoseconds
        >>> returns = idler[:50] + rng.normal(20_014, 100, 50).astype(int)
        >>> found = qisweep.locate({}, (idler, np.append(noise, returns)))
        >>> print(f"{float(found.detected_distance):.2f} m")
        3.00 m
    """
    from .ranging.locating.location import locate_object
    from .ranging.tags.recording import paths_of

    sweep, options = read_sweep(source, "locate"), Options(output=_path(output), force=force)
    return _saved(lambda: locate_object(sweep, tags), options, *sweep.files, *paths_of(tags))
