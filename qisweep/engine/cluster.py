"""Runs tiles on a Dask cluster."""

import inspect
import itertools
import pickle
import site
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from .._errors import InputError, RunError, quoted, warn
from .._version import __version__
from .local import Deliver, Inputs, LocalWorkers
from .task import Computed, Task
from .tile_data import TileInputs
from .tiling import Tile

_CONNECT_SECONDS = 5
_MOST_IN_FLIGHT = 256
_pickling = threading.Lock()


def _environment(device: str) -> dict[str, str]:
    return LocalWorkers(device).environment | {"qisweep_version": __version__}


def require_same_environment(found: dict[str, str], expected: dict[str, str]) -> None:
    if found != expected:
        raise RunError(f"a Dask worker has {found}, not {expected}. Install the same on each.")


def _on_worker(task: Task, tile: Tile, inputs: TileInputs, expected: dict[str, str]) -> Computed:
    workers = LocalWorkers(expected["device"])
    require_same_environment(workers.environment | {"qisweep_version": __version__}, expected)
    return task(inputs, tile, workers.devices[tile.number % len(workers.devices)])


class _Call:
    """Pickles as a call, which is made where it is unpickled."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _submit(client: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    """The scheduler sees only bytes, so it needs no qisweep and finds no keys in the arguments."""
    import cloudpickle

    return client.submit(pickle.loads, cloudpickle.dumps(_Call(function, *arguments)), pure=False)


def by_value(task: Task) -> bytes:
    """The task with the code and the values of the user's functions, which workers may not have."""
    import cloudpickle

    installed = tuple(site.getsitepackages())
    functions = task.kernels[0].catalogue.functions.values()
    modules = {inspect.getmodule(inspect.unwrap(function)) for function in functions}
    own = [m for m in modules if m and not getattr(m, "__file__", "").startswith(installed)]
    with _pickling, ExitStack() as stack:
        for module in (
            m for m in own if m.__name__ not in cloudpickle.list_registry_pickle_by_value()
        ):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return cloudpickle.dumps(task)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"functions: cannot be sent to the workers ({error}). Let them use only numbers, "
                "arrays and other functions."
            ) from None


class ClusterWorkers:
    """Sends each tile's inputs to a worker, and delivers its result here."""

    def __init__(self, client: Any, device: str) -> None:
        self._client = client
        if not client.nthreads():
            warn("the Dask cluster has no workers yet. Waiting for one.")
        found = _submit(client, _environment, device).result()
        self.count = max(len(client.nthreads()), 1)
        self.environment = found | {"qisweep_version": __version__}

    def run(
        self, task: Task, tiles: Iterable[Tile], inputs: Inputs, deliver: Deliver
    ) -> Generator[Tile, None, None]:
        from distributed import as_completed

        frozen = _Call(pickle.loads, by_value(task))
        client, waiting, finished = self._client, iter(tiles), as_completed(loop=self._client.loop)
        running: dict[Any, Tile] = {}
        most, asked = 0, -float("inf")
        try:
            while True:
                if time.monotonic() - asked > 2:  # workers come and go
                    most = min(2 * sum(client.nthreads().values()) + 2, _MOST_IN_FLIGHT)
                    asked = time.monotonic()
                for tile in itertools.islice(waiting, max(most - len(running), 0)):
                    future = _submit(
                        client, _on_worker, frozen, tile, inputs(tile), self.environment
                    )
                    running[future] = tile
                    finished.add(future)
                if not running:
                    return
                future = next(finished)
                with _cluster_failures():
                    result = future.result()
                deliver(running[future], result)
                future.release()
                yield running.pop(future)
        finally:
            for future in running:
                future.release()


@contextmanager
def _cluster_failures() -> Iterator[None]:
    try:
        yield
    except (InputError, RunError):
        raise
    except ImportError as error:
        raise RunError(
            f"a Dask worker lacks {error.name or 'a module'}. Install it on every worker, with "
            "the same qisweep and JAX as here."
        ) from None
    except (Exception, CancelledError) as error:
        raise RunError(f"the Dask cluster failed: {type(error).__name__}: {error}") from error


@contextmanager
def cluster_workers(scheduler: Any, device: str) -> Iterator[ClusterWorkers]:
    """Workers for a `distributed.Client`, a cluster, an address, or "local" to start a cluster."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'scheduler: needs the dask extra, qisweep[dask] (in a clone: pip install ".[dask]").'
        ) from None
    with ExitStack() as stack:
        if scheduler == "local":
            from .local_cluster import local_cluster

            scheduler = stack.enter_context(local_cluster(device))
        if not isinstance(scheduler, distributed.Client):
            try:
                client = distributed.Client(
                    scheduler, timeout=_CONNECT_SECONDS, set_as_default=False
                )
            except (ValueError, TypeError):
                raise InputError(
                    f"scheduler: {quoted(scheduler)} is no address. Use tcp://HOST:PORT or local."
                ) from None
            except OSError:
                raise RunError(
                    f"scheduler: no Dask scheduler answered at {scheduler} in "
                    f"{_CONNECT_SECONDS} s. Check the address, or use --scheduler local."
                ) from None
            scheduler = stack.enter_context(client)
        with _cluster_failures():
            workers = ClusterWorkers(scheduler, device)
        yield workers
