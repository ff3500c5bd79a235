"""The public functions that take a sweep: each reads its arguments and hands on the work."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from ._errors import InputError, quoted, warn
from .running.options import Options
from .running.sources import Changed, Source, opened, read_sweep
from .running.sweeping import quietly, run_sweep
from .spec import Sweep, build_sweep
from .spec.sweep import Kind
from .store.netcdf import write_dataset
from .store.reading import load
from .store.record import Record
from .store.repeating.comparing import Earlier

_Path = str | PathLike[str]
_Output = str | Callable[..., Any]
# A name with one of these endings shows that the user expects something other than netCDF.
_OTHER_FORMATS = {".csv", ".txt", ".xlsx", ".json", ".npz", ".zarr", ".html", ".png", ".pdf"}


def as_path(output: _Path) -> Path:
    """The argument `output` as a path, with any ~ expanded."""
    if not isinstance(output, str | PathLike):
        raise InputError(f"output: is {quoted(output)}. Give the path of the file to write.")
    return Path(output).expanduser()


def _path(output: _Path | None) -> Path | None:
    """Where to save a result, if anywhere."""
    path = None if output is None else as_path(output)
    if path and path.suffix.lower() in _OTHER_FORMATS:
        warn(
            f"{path}: a result is saved as netCDF, whatever its name. Give a name that ends in "
            ".nc. From that file, qisweep show --csv makes a table, and qisweep plot a figure."
        )
    return path


def opened_result(result: xr.Dataset | _Path) -> AbstractContextManager[xr.Dataset]:
    """The result, for a `with` block. A file is closed afterwards, and a dataset is left open."""
    if isinstance(result, xr.Dataset):
        return nullcontext(result)
    if isinstance(result, str | PathLike):
        return load(result)
    raise InputError(
        f"result: is of the type {type(result).__name__}. Give a whole dataset, or its file. To "
        "keep one variable of a dataset ds, write ds[[name]]."
    )


def _saved(compute: Callable[[], xr.Dataset], options: Options, *inputs: Path) -> xr.Dataset:
    """Compute a whole result, and write it if there is an output path.

    A path that cannot be used, or that is one of the `inputs`, is refused before the work starts.
    """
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


# These jobs are computed whole, in memory. The others go through their grid a tile at a time.
_WHOLE = {"simulate": _simulated, "fit": _fitted}


def _lazily(sweep: Sweep, options: Options, chunks: Any) -> xr.Dataset:
    """A dataset of dask arrays, whose values are computed when they are asked for."""
    from .running.lazy import lazy_dataset

    if sweep.kind != "sweep" or sweep.reduction:
        raise InputError(
            "chunks: is only for a plain sweep, with no reduce, [optimise], [fit] or [ranging]. "
            "Leave chunks out."
        )
    if options.output or options.compress or options.scheduler is not None:
        raise InputError(
            "chunks: puts off the computing, so it takes no output, compress or scheduler. Leave "
            "those out, and call the dataset's to_zarr or compute. For a cluster, start a "
            "distributed.Client first."
        )
    return lazy_dataset(sweep, options, chunks)


def _read(
    source: Source, kind: Kind | None, functions: Any, is_lazy: bool = False
) -> tuple[Sweep, Earlier | None]:
    """Read a sweep. If the source is a result of the same job, also keep values to compare with.

    The comparison lets a repeated run warn if this release computes other numbers.
    """
    with opened(source, kind, functions) as (sweep, stored):
        is_repeat = stored is not None and Record.of(stored).kind == sweep.kind
        is_repeat = is_repeat and sweep.kind not in ("locate", "fit")
        return sweep, Earlier.of(stored, sweep, is_lazy, quietly) if is_repeat else None


def _of_keywords(
    kind: Kind | None, functions: Any, parameters: dict[str, Any], **settings: Any
) -> Sweep:
    """Build a sweep from keywords, which mix the [parameters] and [model] tables of a file."""
    tables = {key: value for key, value in settings.items() if value is not None}
    tables |= {"parameters": parameters}
    return build_sweep(tables, kind=kind, parameters_key="", functions=functions)


def _computed(sweep: Sweep, options: Options, earlier: Earlier | None) -> xr.Dataset:
    """Refuse any option that this kind of job cannot use, and then run the job."""
    if sweep.kind == "locate":
        raise InputError(
            f"{sweep.source}: is for time tags. Give it to qisweep locate, with a recording."
        )
    if sweep.kind != "sweep" and options.precision != "float64":
        raise InputError(f"precision: {sweep.kind} works in float64 only. Leave precision out.")
    if sweep.kind in _WHOLE and options.scheduler is not None:
        raise InputError(f"scheduler: {sweep.kind} runs on this machine only. Leave scheduler out.")
    if sweep.kind in _WHOLE and options.compress:
        raise InputError(f"compress: {sweep.kind} cannot compress its result. Leave compress out.")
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
    """Compute the outputs of a sweep file, or compute an earlier result again.

    Args:
        source: A sweep file, its tables as a dict, or a result (a file or a dataset). A bare number
            in it is in SI units, and text such as "3 km" carries its own. A source with an
            [optimise], [fit] or [ranging] table is optimised, fitted or simulated.
        output: A netCDF file to save the result in. A sweep is written as it is computed, so it
            need not fit in memory, and an interrupted one resumes when you run it again.
        outputs: The outputs to compute, in place of those that the source lists.
        device: "auto", "cpu" or "gpu". Every local device of that kind is used.
        precision: "float64" or "float32". The default is float64, or that of a repeated result.
        scheduler: To compute with Dask, a `distributed.Client`, a scheduler's address, or "local".
        functions: Your own JAX functions, as a list, a module or a Python file. The outputs may
            name them, and one that is named after a parameter computes that parameter.
        chunks: "auto", or a dict with a number of points for each dimension. The result then holds
            dask arrays, which are computed only when you ask for their values.
        compress: Compress the file with zlib, which is slow.
        force: Replace `output` even if it is not a result of qisweep.
        progress: Whether to show a progress bar. By default there is one for a slow run in a
            terminal or a notebook.

    Returns:
        A dataset with a variable for each output and a dimension for each swept parameter, in SI
        units. Its variable `status` says why a value is inf or NaN, and is 0 elsewhere.

    Raises:
        InputError: The sweep has a mistake, or is too large. Nothing has been written.
        RunError: The run failed. An earlier file at `output` is unchanged.

    Examples:
        >>> import qisweep
        >>> link = {"n_signal": 0.02, "n_background": 0.05, "distance": ["3 m", "6 m"]}
        >>> ds = qisweep.run({"parameters": link})
        >>> print(ds.advantage.dims, ds.advantage.round(1).values)
        ('distance',) [47.4 50. ]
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
    """Compute outputs over a grid of parameters that you give as keywords.

    Args:
        outputs: The names of the outputs, which `qisweep list` prints with their units, or JAX
            functions whose arguments name what they need. By default they are the shots that QI and
            CI need, and their ratio, the `advantage`.
        functions: Your own functions, as for `run`.
        cases: A DataFrame or a CSV file, with a row for each set of parameters that vary together.
            Its numbers are in SI units, unless a heading or a cell gives a unit.
        reduce: Such as `{"over": ["n_signal"], "by": ["min"]}`, to keep only the min, max, argmin,
            argmax or mean over some dimensions.
        chunks: "auto" or a dict of lengths, for dask arrays, as for `run`.
        precision: "float64" or "float32".
        device: "auto", "cpu" or "gpu". Every local device of that kind is used.
        scheduler: To compute with Dask, a `distributed.Client`, a scheduler's address, or "local".
        progress: Whether to show a progress bar. By default there is one for a slow run in a
            terminal or a notebook.
        parameters: The parameters and the model choices, which `qisweep list` prints too. A scalar
            is fixed, a 1-D sequence becomes a dimension, and DataArrays broadcast by the names of
            their dimensions. A bare number is in SI units. Text such as "3 km", timedeltas and pint
            or astropy quantities are converted. The keyword `uncertainty` takes a dict of standard
            deviations by parameter, or a result of `fit`, whose values are then used. It adds
            `<output>_low` and `<output>_high`, the ends of a 68% interval.

    Returns:
        A dataset in SI units, as from `run`. It does not copy an array of over a million values
        that you gave, so do not change such an array afterwards.

    Examples:
        >>> import qisweep
        >>> ds = qisweep.evaluate(n_signal=0.02, n_background=0.05, distance=["3 m", "6 m"])
        >>> print(f"{float(ds.shots_qi.sel(distance=3)):.3g} shots")
        2.45e+05 shots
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
        source: A sweep file, its tables as a dict, or a result. A bare number in it is in SI units.
            It may be left out.
        outputs: The outputs to compute, in place of those that the source lists.
        functions: Your own functions, as for `run`.
        cases: A table of parameters that vary together, in SI units or with their own, as for
            `evaluate`.
        parameters: Fixed values and model choices, in SI units or with their own, as for
            `evaluate`. They replace those of the source.

    Returns:
        A function that takes parameters as keywords, in place of their fixed values. It takes
        numbers or arrays in SI units, which broadcast, and model choices as text. It returns a dict
        with an array in SI units for each output, and `status`. Its derivatives agree with the
        outputs `dlog_*`. It needs JAX's 64-bit mode.

    Examples:
        >>> import jax, qisweep
        >>> f = qisweep.function(n_signal=0.02, n_background=0.05, outputs="shots_ci",
        ...                      counts="gaussian")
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
    """Find the best values of a sweep's free parameters, at every point of its grid.

    Args:
        source: A sweep file, its tables as a dict, or a result, as for `run`. Its [optimise] table
            names the output to `minimise` or `maximise`, the bounds of the `free` parameters, and
            any `constraints`. Bounds and limits are in SI units, or text with a unit.
        output: A netCDF file to save the result in. An interrupted run resumes.
        device: "auto", "cpu" or "gpu". Every local device of that kind is used.
        scheduler: To compute with Dask, a `distributed.Client`, a scheduler's address, or "local".
        functions: Your own functions, as for `run`.
        compress: Compress the file with zlib, which is slow.
        force: Replace `output` even if it is not a result of qisweep.
        progress: Whether to show a progress bar. By default there is one for a slow run in a
            terminal or a notebook.

    Returns:
        A dataset with each free parameter, the objective and each constrained output at the
        optimum, in SI units. They are NaN where `feasible` is false, because no point was found
        that meets the constraints. `converged` says whether no small step from the optimum does
        better.

    Examples:
        The dimmest source with which QI needs at most a million shots:

        >>> import qisweep
        >>> best = qisweep.optimise({
        ...     "parameters": {"n_background": 0.05, "xi": 0.01},
        ...     "optimise": {"minimise": "n_signal", "free": {"n_signal": [1e-4, 1]},
        ...                  "constraints": {"shots_qi": {"max": 1e6}}}})
        >>> print(f"{float(best.n_signal):.3g} photons a shot, {float(best.shots_qi):.3g} shots")
        0.00392 photons a shot, 1e+06 shots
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
    """Fit a sweep's free parameters to a laboratory's counts, by maximum likelihood.

    Args:
        source: A sweep file, or its tables as a dict. Its `cases` have a row for each measurement,
            with the settings, the `duration` in seconds, and any of `idler_counts`, `signal_counts`
            and `coincidences`. Its [fit] table has the bounds of the `free` parameters, in SI units
            or as text with a unit.
        output: A netCDF file to save the result in.
        device: "auto", "cpu" or "gpu".
        functions: Your own functions, as for `run`. Their arguments may be free too.
        force: Replace `output` even if it is not a result of qisweep.

    Returns:
        A dataset with each free parameter and its standard error `<name>_error`, in SI units, their
        `covariance`, and each row's measured and fitted counts. The `deviance` and its `p_value`
        say how well the model fits. Give the dataset to a sweep as its `uncertainty` to predict
        with these values and their errors.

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
    """Simulate the rangefinding protocol of arXiv:2307.10785, by drawing random click counts.

    At each inspected distance the protocol takes samples of the log-likelihood value (LLV), and
    reports an object if their mean is above zero. Its answer is the nearest such distance.

    Args:
        source: A sweep file, its tables as a dict, or a result, as for `run`. Its [ranging] table
            has the `distances` to inspect and that of the `target`, in metres, and the number of
            `runs`.
        output: A netCDF file to save the result in.
        device: "auto", "cpu" or "gpu".
        force: Replace `output` even if it is not a result of qisweep.
        progress: Whether to show a progress bar. By default there is one for a slow run in a
            terminal or a notebook.

    Returns:
        A dataset with the dimensions `distance` and `sample`, whose variables end in `_qi` or
        `_ci`. `detected_distance_*` is the likeliest answer in metres, or NaN for no object.
        `p_correct_*` is the chance of the right decision after `elapsed_*` seconds.

    Examples:
        >>> import qisweep
        >>> ds = qisweep.simulate({
        ...     "parameters": {"n_signal": 0.02, "n_background": 0.05, "rep_rate": "0.5 GHz"},
        ...     "ranging": {"distances": [1.2, 3, 6], "target": 3, "runs": 100}})
        >>> float(ds.detected_distance_qi)
        3.0
    """
    options = Options(output=_path(output), device=device, force=force, progress=progress)
    sweep, earlier = _read(source, "simulate", None)
    return _computed(sweep, options, earlier)


def simulate_tags(source: Source, output: _Path, *, force: bool = False) -> None:
    """Simulate a recording of idler and signal clicks, and write it as time tags for `locate`.

    Args:
        source: A sweep file or its tables, as for `simulate`. Its [ranging] table also gives the
            `duration` of the recording in seconds, and may say when the object `appears` and
            `leaves`.
        output: The .npz or .csv file to write. It has each click's `channel` and `time`. The time
            is in picoseconds, unless the [tags] table gives another `time_unit`.
        force: Replace `output` even if it does not hold simulated tags.

    Returns:
        None. The clicks are in the file.

    Examples:
        >>> import qisweep
        >>> qisweep.simulate_tags({
        ...     "parameters": {"n_signal": 0.02, "n_background": 0.05, "rep_rate": "0.5 GHz"},
        ...     "ranging": {"distances": [1.2, 3, 6], "target": 1.2, "duration": "0.2 ms"},
        ... }, "tags.npz")
        >>> print(f"{float(qisweep.locate({}, 'tags.npz').detected_distance):.1f} m")
        1.2 m
    """
    from .ranging.simulation.tag_writing import write_tags

    write_tags(read_sweep(source, "simulate"), as_path(output), force)


def verify(
    result: xr.Dataset | _Path,
    *,
    points: int | None = None,
    seed: int = 0,
    seconds: float = 20,
    progress: bool | None = None,
) -> xr.Dataset:
    """Check some of a result's numbers, by simulating its lidar photon by photon.

    A point that would take too long to simulate is first made easier, for example by a stronger
    return. The model is then checked at that easier point.

    Args:
        result: A result of `run`, `evaluate` or `optimise`, or its file. Slice it to choose points.
        points: The number of points to draw at random. The default is six, or one for each output
            if that is more.
        seed: The seed of the random numbers. The same seed gives the same answer.
        seconds: About how long to simulate, in seconds. With more, fewer points are made easier.
        progress: Whether to show a progress bar. By default there is one in a terminal or a
            notebook.

    Returns:
        A dataset with the dimension `point`, whose variables end in `_qi` or `_ci`. `agrees_*` is
        the verdict. `p_detect_simulated_*` and `p_false_alarm_simulated_*` are the probabilities
        that came out, with the standard errors `p_detect_error_*` and `p_false_alarm_error_*`.
        `changed_*` says how a point was made easier. The coordinates give each point's swept
        parameters, in SI units. The attribute `not_checked` names the result's other variables.

    Examples:
        >>> import qisweep
        >>> result = qisweep.evaluate(n_signal=0.1, n_background=0.2, xi=0.2, outputs="shots_qi")
        >>> bool(qisweep.verify(result, seconds=1).agrees_qi.all())
        True
    """
    from .verifying.verification import verify_result

    with opened_result(result) as dataset:
        return verify_result(dataset, points, seed, seconds, progress)


def locate(
    source: Source, tags: Any, output: _Path | None = None, *, force: bool = False
) -> xr.Dataset:
    """Find the distances of objects in recorded time tags, or in a histogram of delays.

    An object is a peak in the histogram of the delays from idler clicks to signal clicks. Its
    distance is c·delay/2.

    Args:
        source: A sweep file or its tables, all of which are optional. `{}` searches 0 to 150 m. A
            bare number in it is in SI units, so distances are in metres and times in seconds.
        tags: A time tagger's file; a pair `(idler, signal)` of files or of arrays; or a DataFrame
            or a dict with `channel` and `time`. Whole times with no unit are in picoseconds, unless
            the [tags] table gives another `time_unit`. It may instead be a histogram, as a file or
            as a DataArray with the dimension `delay`.
        output: A netCDF file to save the result in.
        force: Replace `output` even if it is not a result of qisweep.

    Returns:
        A dataset whose `detected_distance` is that of the nearest object in metres, or NaN if there
        is none. Its standard error `distance_error` is in metres too. `p_value` is the chance that
        accidental coincidences alone give so strong a peak. `peak_distance` lists every object, and
        `correlation` is the number of pairs of clicks in each bin, against `delay` in seconds.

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
