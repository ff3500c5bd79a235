"""Takes a sweep through the engine, into memory or into a file."""

import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ._errors import Problems, quoted, warn
from ._progress import progress_bar
from .quantities import Status
from .spec import Sweep
from .store.contents import listing
from .store.definition import skeleton
from .store.destination import Destination
from .store.reading import is_result, load
from .store.room import require_room, result_bytes
from .store.stream import TileFile
from .store.variables import result_variables

if TYPE_CHECKING:
    from .engine.kernel import Kernel
    from .engine.local import Workers
    from .engine.task import Computed
    from .engine.tiling import Tile


@dataclass(frozen=True)
class Options:
    """How to run, as against what to compute."""

    output: Path | None = None
    device: str = "auto"
    precision: str = "float64"
    scheduler: Any = None
    compress: bool = False
    force: bool = False
    progress: bool | None = None

    def __post_init__(self) -> None:
        problems = Problems()
        allowed = {"device": ("auto", "cpu", "gpu"), "precision": ("float64", "float32")}
        for name, choices in allowed.items():
            if (value := getattr(self, name)) not in choices:
                problems.add(name, f"is {quoted(value)}. Use {' or '.join(choices)}.")
        problems.raise_any()

    def destination(self, *inputs: Path) -> Destination | None:
        return Destination(self.output, is_result, self.force, inputs) if self.output else None


@contextmanager
def _workers(options: Options) -> Iterator["Workers"]:
    if options.scheduler is None:
        from .engine.local import LocalWorkers

        yield LocalWorkers(options.device)
    else:
        from .engine.cluster import cluster_workers

        with cluster_workers(options.scheduler, options.device) as workers:
            yield workers


class _Run:
    """One pass over a sweep's tiles. `tally` counts points by status, then outside the regime."""

    def __init__(self, sweep: Sweep, workers: "Workers", options: Options) -> None:
        from .engine.tiling import Tiling

        kernel = kernel_for(sweep, options.precision)
        self._sweep, self._kernel, self._workers, self._options = sweep, kernel, workers, options
        self._tiling = Tiling(sweep.sizes, *kernel.tile_points(workers.environment["device"]))
        self._variables = result_variables(sweep, options.precision)
        self._skeleton = skeleton(sweep, options.precision, workers.environment)
        self._skeleton.attrs |= listing([*self._skeleton.coords, *self._variables])
        self.tally = np.zeros(len(Status) + 1, np.int64)

    def _compute(
        self, store: Callable[["Tile", "Computed"], None], finished: Mapping[int, np.ndarray]
    ) -> None:
        from .engine.task import prepare

        tiling, counting = self._tiling, threading.Lock()
        task, values = prepare(self._sweep, self._kernel)
        self.tally += sum(finished.values())

        def deliver(tile: "Tile", computed: "Computed") -> None:
            store(tile, computed)
            with counting:
                self.tally += computed.tally

        tiles = (tiling.tile(number) for number in range(tiling.count) if number not in finished)
        done = self._workers.run(task, tiles, lambda tile: tiling.inputs(tile, values), deliver)
        resumed = int(self.tally[:-1].sum())
        noun = "point" if self._sweep.points == 1 else "points"
        with (
            progress_bar(self._options.progress, self._sweep.points, noun, resumed) as advance,
            closing(done),
        ):
            for tile in done:
                advance(tile.stop - tile.start)

    def in_memory(self) -> xr.Dataset:
        sizes = self._sweep.sizes
        arrays = {
            name: np.empty(self._sweep.points, v.dtype) for name, v in self._variables.items()
        }

        def store(tile: "Tile", computed: "Computed") -> None:
            for name, array in arrays.items():
                array[tile.start : tile.stop] = computed.variables[name]

        self._compute(store, {})
        return self._skeleton.assign(
            {
                name: (tuple(sizes), arrays[name].reshape(tuple(sizes.values())), v.attributes)
                for name, v in self._variables.items()
            }
        )

    def to_file(self, destination: Destination) -> xr.Dataset:
        count = self._tiling.count
        with TileFile(
            destination, self._skeleton, self._sweep.sizes, self._variables, count
        ) as file:
            if file.finished and self._options.progress:
                print(
                    f"Resuming: {len(file.finished):,} of {count:,} tiles are done.",
                    file=sys.stderr,
                )
            self._compute(
                lambda tile, done: file.write(tile.number, tile.start, *done), file.finished
            )
        file.publish(self._options.compress)
        return load(destination.path)


def kernel_for(sweep: Sweep, precision: str) -> "Kernel":
    from .engine.kernel import SweepKernel

    kernel = SweepKernel(sweep.outputs, tuple(sweep.choices.items()), precision)
    if sweep.optimisation is None:
        return kernel
    from .optimise.kernel import OptimiseKernel

    return OptimiseKernel(sweep.optimisation, kernel)


def _report(sweep: Sweep, tally: np.ndarray, options: Options, warn_of_regime: bool) -> None:
    if options.progress:
        for status in (status for status in Status if status and tally[status]):
            print(
                f"{tally[status]:,} of {sweep.points:,} points are inf or NaN, with status "
                f"{status.value}: {status.name.lower()}.",
                file=sys.stderr,
            )
    if tally[-1] and warn_of_regime:
        warn(
            f"{tally[-1]:,} of {sweep.points:,} points are outside the Gaussian regime, where the "
            "figures can be far off. gaussian_valid_* marks them. The outputs shots_exact_qi, "
            "shots_exact_ci, advantage_exact and phi_exact_* hold everywhere."
        )


def run_sweep(sweep: Sweep, options: Options, warn_of_regime: bool = True) -> xr.Dataset:
    size = result_bytes(sweep, options.precision)
    destination = options.destination(*sweep.files)
    if destination is None:
        require_room(sweep, size, None)
        with _workers(options) as workers:
            run = _Run(sweep, workers, options)
            result = run.in_memory()
    else:
        with destination.claimed():
            copies = 2 if options.compress else 1
            require_room(sweep, copies * size, destination.folder.parent, destination.bytes_held())
            with _workers(options) as workers:
                run = _Run(sweep, workers, options)
                result = run.to_file(destination)
    _report(sweep, run.tally, options, warn_of_regime)
    return result
