"""A sweep as a dataset of dask arrays, whose chunks are computed when they are asked for."""

import math
import numbers
import operator
import pickle
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError, Problems, quoted, warn
from .._hints import suggestion
from .._version import __version__
from ..engine.cluster import by_value, require_same_environment
from ..engine.devices import find_devices
from ..engine.preparation import Job, prepare, tile_size
from ..engine.tiling import Tiling
from ..quantities.status import FLAG_WARNINGS
from ..quantities.tally import NO_POINTS
from ..spec import Sweep, Values
from ..store.computed import as_computed
from ..store.definition import listing
from ..store.skeleton import skeleton
from ..store.variables import point_variables
from .options import Options
from .sweeping import kernels_for

_VARIANT, _TABLE_ROW = "a variant", "a table's row"  # inputs that are not parameters
_TILES_IN_A_CHUNK = 8
_MOST_CHUNKS = 100_000  # Dask is slow with more, so a larger sweep gets larger chunks.
_MOST_POINTS = 1 << 24  # in a chunk


@dataclass(frozen=True)
class _ChunkTask:
    """Computes one chunk, tile by tile, from the slices of the parameters that belong to it."""

    task: bytes  # pickled at once, so that later changes to the user's functions do not count
    dims: tuple[str, ...]
    inputs: tuple[tuple[str, tuple[str, ...]], ...]  # each array's name and dimensions
    dtypes: Mapping[str, str]
    tile_sizes: Mapping[str, Any]  # for each kind of device
    device: str
    version: str = __version__

    def _job(self, arrays: tuple[np.ndarray, ...], platform: str) -> tuple[Job, dict[str, int]]:
        given = {n: Values(dims, x) for (n, dims), x in zip(self.inputs, arrays, strict=True)}
        lengths = {d: n for v in given.values() for d, n in zip(v.dims, v.data.shape, strict=True)}
        sizes = {dim: lengths[dim] for dim in self.dims}
        variant, row = given.pop(_VARIANT), given.pop(_TABLE_ROW, None)
        size = self.tile_sizes[platform]
        tiling = Tiling(sizes, size.most, size.least)
        return Job(pickle.loads(self.task), tiling, given, variant, row), sizes

    def __call__(self, *arrays: np.ndarray) -> dict[str, np.ndarray]:
        require_same_environment(
            {"qisweep_version": __version__}, {"qisweep_version": self.version}
        )
        devices = find_devices(self.device)
        job, sizes = self._job(arrays, "cpu" if devices[0].platform == "cpu" else "gpu")
        found = {
            name: np.empty(tuple(sizes.values()), dtype) for name, dtype in self.dtypes.items()
        }
        tally = NO_POINTS
        for tile in map(job.tiling.tile, range(job.tiling.count)):
            computed = job.task(job.inputs(tile), tile, devices[tile.number % len(devices)])
            tally += computed.tally
            for name, array in found.items():
                array.reshape(-1)[tile.start : tile.stop] = computed.variables[name]
        for approximation, count in tally.violations.items():
            if count:
                warn(f"some points {FLAG_WARNINGS[approximation]}")
        return found


def _chunk_sizes(written: Any, sizes: Mapping[str, int], points: int) -> dict[str, int]:
    """The length of a chunk along each dimension.

    A length that the user gives is kept. The others are chosen from the last dimension back, each
    as long as it can be while a chunk has at most about `points` points.
    """
    problems = Problems()
    asked = dict(written) if isinstance(written, Mapping) else dict.fromkeys(sizes, written)
    found = {}
    for dim, size in asked.items():
        is_count = isinstance(size, numbers.Real) and not isinstance(size, bool) and size % 1 == 0
        if dim not in sizes:
            problems.add(
                "chunks", f"{quoted(dim)} is not a dimension. {suggestion(str(dim), sizes)}"
            )
        elif size is None or (is_count and size == -1):
            found[dim] = sizes[dim]
        elif is_count and size > 0:
            found[dim] = min(int(size), sizes[dim])
        elif not (isinstance(size, str) and size == "auto"):
            problems.add(
                "chunks",
                f'has {quoted(size)}. Give "auto", or a dict of lengths that are above 0.',
            )
    problems.found = list(dict.fromkeys(problems.found))
    problems.raise_any()
    for dim in (dim for dim in reversed(list(sizes)) if dim not in found):
        room = max(points // math.prod(found.values()), 1)
        found[dim] = math.ceil(sizes[dim] / math.ceil(sizes[dim] / room))
    return found


def lazy_dataset(sweep: Sweep, options: Options, chunks: Any) -> xr.Dataset:
    """The result of a plain sweep, with Dask arrays as its variables. Nothing is computed yet."""
    try:
        import dask.array
    except ImportError:
        raise InputError(
            'chunks: needs the dask extra, qisweep[dask] (in a clone: pip install ".[dask]").'
        ) from None
    kernels = kernels_for(sweep, options.precision)
    job, variables = prepare(sweep, kernels, "cpu"), point_variables(sweep, options.precision)
    tile_sizes = {platform: tile_size(sweep, job.task, platform) for platform in ("cpu", "gpu")}
    usual = _TILES_IN_A_CHUNK * kernels[0].tile_size("cpu").most
    lengths = _chunk_sizes(
        chunks, sweep.sizes, min(max(usual, sweep.points // _MOST_CHUNKS), _MOST_POINTS)
    )

    given = (
        job.parameters
        | {_VARIANT: job.variant}
        | ({_TABLE_ROW: job.table_row} if job.table_row else {})
    )
    dims = tuple(sweep.sizes)
    chunk = _ChunkTask(
        task=by_value(job.task),
        dims=dims,
        inputs=tuple((name, values.dims) for name, values in given.items()),
        dtypes={name: variable.dtype for name, variable in variables.items()},
        tile_sizes=tile_sizes,
        device=options.device,
    )
    arguments: list[Any] = []
    for values in given.values():
        if values.dims:
            cut = tuple(lengths[dim] for dim in values.dims)
            arguments += [dask.array.from_array(values.data, cut, name=False), values.dims]
        else:
            arguments += [values.data, None]
    nothing = np.empty((0,) * len(dims))
    # Each block of this array is a dict of all the variables, so that they are computed together.
    every = dask.array.blockwise(
        chunk,
        dims,
        *arguments,
        name=f"qisweep-{uuid.uuid4().hex}",
        meta=nothing,
        align_arrays=False,
    )
    result = skeleton(sweep, options.precision, {"device": options.device})
    result.attrs |= listing([*result.coords, *variables])
    for name, (dtype, attributes) in variables.items():
        array = every.map_blocks(operator.itemgetter(name), meta=nothing.astype(dtype), dtype=dtype)
        result[name] = as_computed(dims, array, attributes)
    return result
