"""Takes a sweep through the engine, into memory or into a file."""

import math
import sys
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from .._errors import without_warnings
from .._progress import progress_bar
from ..quantities import Approximation, Tally
from ..quantities.tally import NO_POINTS
from ..spec import Sweep
from ..spec.reduction import is_reduced
from ..store.computed import as_computed
from ..store.definition import listing
from ..store.destination import Destination
from ..store.netcdf import write_dataset
from ..store.reading import load
from ..store.reduced import result_variables
from ..store.room import require_room, result_bytes
from ..store.skeleton import skeleton
from ..store.stream import TileFile
from .options import Options
from .report import (
    ideal_parts,
    print_statuses,
    suggest_tracking,
    warn_of_free_optima,
    warn_of_the_edge,
    warn_of_violations,
)

if TYPE_CHECKING:
    from ..engine.kernel import Kernel
    from ..engine.local import Workers
    from ..engine.task import Computed
    from ..engine.tiling import Tile


@contextmanager
def _workers(options: Options) -> Iterator["Workers"]:
    """What computes the tiles: this machine's devices, or a Dask cluster."""
    if options.scheduler is None:
        from ..engine.local import LocalWorkers

        yield LocalWorkers(options.device)
    else:
        from ..engine.cluster import cluster_workers

        with cluster_workers(options.scheduler, options.device) as workers:
            yield workers


def kernels_for(sweep: Sweep, precision: str) -> tuple["Kernel", ...]:
    """A kernel for each combination of the model choices, with any intervals and optimiser."""
    from ..engine.kernel import SweepKernel

    kernels = tuple(
        SweepKernel(sweep.outputs, tuple(choices.items()), precision, sweep.catalogue)
        for choices in sweep.variants
    )
    reported: tuple[Kernel, ...] = kernels
    if outputs := sweep.uncertain_outputs:
        from ..engine.uncertain import UncertainKernel

        reported = tuple(UncertainKernel(each, sweep.uncertainty, outputs) for each in kernels)
    if sweep.optimisation is None:
        return reported
    from ..optimisation.kernel import OptimiseKernel

    return tuple(
        OptimiseKernel(sweep.optimisation, *each) for each in zip(kernels, reported, strict=True)
    )


class _TiledRun:
    """One pass over a sweep's tiles. Its `tally` counts their statuses and failed checks."""

    def __init__(self, sweep: Sweep, workers: "Workers", options: Options) -> None:
        from ..engine.preparation import prepare
        from .layout import layout_for

        self._sweep, self._workers, self._options = sweep, workers, options
        kernels = kernels_for(sweep, options.precision)
        self._job = prepare(sweep, kernels, workers.environment["device"], workers.count)
        self._variables = result_variables(sweep, options.precision)
        self._layout = layout_for(sweep, options.precision, self._job.tiling)
        self._skeleton = skeleton(sweep, options.precision, workers.environment)
        self._skeleton.attrs |= listing([*self._skeleton.coords, *self._variables])
        self.tally = NO_POINTS

    def _compute(
        self, store: Callable[["Tile", "Computed"], None], finished: Mapping[int, Tally]
    ) -> None:
        """Compute every tile that is not `finished`, and `store` each. Threads may call that."""
        job, counting = self._job, threading.Lock()
        self.tally = sum(finished.values(), NO_POINTS)

        def deliver(tile: "Tile", computed: "Computed") -> None:
            store(tile, computed)
            with counting:
                self.tally += computed.tally

        numbers = (number for number in range(job.tiling.count) if number not in finished)
        done = self._workers.run(job.task, map(job.tiling.tile, numbers), job.inputs, deliver)
        points = self._sweep.points
        noun = "point" if points == 1 else "points"
        with (
            progress_bar(self._options.progress, points, noun, self.tally.points) as advance,
            closing(done),
        ):
            for tile in done:
                advance(tile.points)

    def _dataset(self, stored: Mapping[str, np.ndarray]) -> xr.Dataset:
        """The result, from the flat arrays that the tiles filled."""
        sizes, arrays = self._sweep.kept_sizes, self._layout.finished(stored)
        dims, shape = tuple(sizes), tuple(sizes.values())
        return self._skeleton.assign(
            {
                name: as_computed(dims, arrays[name].reshape(shape), variable.attributes)
                for name, variable in self._variables.items()
            }
        )

    def in_memory(self) -> xr.Dataset:
        layout = self._layout
        length = math.prod(layout.sizes.values())
        arrays = {name: np.zeros(length, each.dtype) for name, each in layout.variables.items()}

        def store(tile: "Tile", computed: "Computed") -> None:
            start, found = layout.piece(tile, computed)
            for name, array in arrays.items():
                if name != "status" or found[name].any():  # Zeros need not be written.
                    array[start : start + found[name].size] = found[name]

        self._compute(store, {})
        return self._dataset(arrays)

    def _unlabelled(self) -> list[np.ndarray]:
        """The inputs that a reduction leaves out of the coordinates.

        A resumed run must be shown these too, to be sure that its sweep is the same.
        """
        sweep = self._sweep
        inputs = *sweep.parameters.values(), *sweep.swept_choices.values()
        return [values.data for values in inputs if is_reduced(values, sweep.reduction)]

    def to_file(self, destination: Destination) -> xr.Dataset:
        """Stream the tiles to a file, resuming an interrupted run, and open the result."""
        layout, count = self._layout, self._job.tiling.count
        file = TileFile(
            destination, self._skeleton, layout.sizes, layout.variables, count, self._unlabelled()
        )

        def store(tile: "Tile", computed: "Computed") -> None:
            file.write(tile.number, *layout.piece(tile, computed), computed.tally)

        with file:
            if file.finished and self._options.progress:
                done = len(file.finished)
                print(f"Resuming: {done:,} of {count:,} tiles are done.", file=sys.stderr)
            self._compute(store, file.finished)
        if layout.is_final:
            file.publish(self._options.compress)
        else:
            write_dataset(self._dataset(file.read()), destination.packed)
            destination.publish(destination.packed)
        return load(destination.path)


def run_sweep(sweep: Sweep, options: Options, marked: Collection[Approximation] = ()) -> xr.Dataset:
    """Compute a sweep or an optimisation, and warn of whatever the user should know.

    `marked` are the approximations whose failures a figure will show, and that need no warning.
    """
    size = result_bytes(sweep, options.precision)
    destination = options.destination(*sweep.files)
    if destination is None:
        require_room(sweep, size, None)
        with _workers(options) as workers:
            run = _TiledRun(sweep, workers, options)
            result = run.in_memory()
    else:
        with destination.claimed():
            copies = 2 if options.compress else 1
            require_room(sweep, copies * size, destination.folder.parent, destination.bytes_held())
            with _workers(options) as workers:
                run = _TiledRun(sweep, workers, options)
                result = run.to_file(destination)
    if options.progress:
        print_statuses(run.tally)
        if sentence := ideal_parts(sweep):
            # A notebook shows stderr in red, as if it were an error.
            print(sentence, file=sys.stdout if "ipykernel" in sys.modules else sys.stderr)
    warn_of_violations(run.tally, marked)
    warn_of_free_optima(sweep, result)
    warn_of_the_edge(result)
    suggest_tracking(sweep, run.tally)
    return result


def quietly(sweep: Sweep) -> xr.Dataset:
    """Compute a few of a result's points again on the CPU, without repeating its warnings."""
    with without_warnings():
        return run_sweep(sweep, Options(device="cpu", progress=False))
