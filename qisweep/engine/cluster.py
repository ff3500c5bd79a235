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
from .._hints import listed
from .._version import __version__
from .devices import find_devices
from .local import Deliver, Inputs, LocalWorkers
from .task import Computed, Task
from .tile_data import TileInputs
from .tiling import Tile

_CONNECT_SECONDS = 5
_MOST_IN_FLIGHT = 256  # tiles that have been sent to the cluster, and not yet stored here
_pickling = threading.Lock()


def _environment(device: str) -> dict[str, str]:
    """The kind of device, and the versions of JAX and qisweep, in the process that calls this."""
    return LocalWorkers(device).environment | {"qisweep_version": __version__}


def require_same_environment(found: dict[str, str], expected: dict[str, str]) -> None:
    """Refuses a worker that might compute other numbers than the rest do."""
    if unlike := [name for name in expected if found.get(name) != expected[name]]:
        has, wanted = (listed([f"{n} {x.get(n)}" for n in unlike]) for x in (found, expected))
        raise RunError(
            f"a Dask worker has {has}, but this run uses {wanted}. Give every worker the same "
            "kind of device, and the same qisweep and JAX as here."
        )


def _on_worker(task: Task, tile: Tile, inputs: TileInputs, expected: dict[str, str]) -> Computed:
    """Computes one tile. This runs in a worker's process."""
    require_same_environment(_environment(expected["device"]), expected)
    devices = find_devices(expected["device"])
    return task(inputs, tile, devices[tile.number % len(devices)])


class _Call:
    """Unpickling this calls the function with the arguments, and gives what that returns."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _submit(client: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    """Has a worker call the function, and returns Dask's future for the result.

    The call travels as bytes. So the scheduler needs no qisweep of its own, and Dask cannot mistake
    a string among the arguments for the key of another task.
    """
    import cloudpickle

    return client.submit(pickle.loads, cloudpickle.dumps(_Call(function, *arguments)), pure=False)


def by_value(task: Task) -> bytes:
    """Pickles a task with the code of the user's functions and the values that they use.

    A plain pickle would hold only their names, and a worker may lack the user's files, or have
    older ones. Functions from installed packages still go by name.
    """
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
            warn("the Dask cluster has no workers yet, so the run waits until one joins.")
        found = _submit(client, _environment, device).result()
        self.count = max(len(client.nthreads()), 1)
        # Every worker must have this one's device and JAX, and our own version of qisweep.
        self.environment = found | {"qisweep_version": __version__}

    def run(
        self, task: Task, tiles: Iterable[Tile], inputs: Inputs, deliver: Deliver
    ) -> Generator[Tile, None, None]:
        """See `Workers.run`. About two tiles are in flight for each thread of the cluster."""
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
    """Turns whatever Dask or a worker raises into a `RunError`."""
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
                    f"scheduler: {quoted(scheduler)} is not an address. Use tcp://HOST:PORT, "
                    "or local."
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
