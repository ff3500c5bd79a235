"""Starts a Dask cluster on this machine."""

import logging
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from typing import Any, NamedTuple

import distributed
from distributed.deploy.utils import nprocesses_nthreads

from .._errors import RunError
from .local import TILES_ON_A_GPU

_MOST_SECONDS = 1800  # for a worker to start, which is slow from a busy shared file system


def _reason(log: str) -> str:
    """Why the workers stopped. It is the first error, since the log's last lines never say."""
    if re.search("TimeoutError|Timed out|start timed out", log):
        return f"they took more than {_MOST_SECONDS} s"
    errors = re.findall(r"(?m)^[\w.]*(?:Error|Exception)\b.*", log)
    errors += re.findall(r"(?<= - ERROR - ).*", log)
    return errors[0].strip()[:200] if errors else "they ended with no error in their log"


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(10)
    process.kill()


class WorkerCommand(NamedTuple):
    """The settings for one `dask worker` command, which can start several processes."""

    processes: int
    threads: int
    environment: dict[str, str]  # the variables to add to this process's own


def visible_gpus() -> list[str]:
    """The GPUs' names, as CUDA_VISIBLE_DEVICES takes them.

    Another process counts them, because JAX would reserve their memory in this one.
    """
    if find_spec("jax_plugins") is None:
        return []
    count = "import jax; print(len(jax.local_devices(backend='gpu')))"
    found = subprocess.run([sys.executable, "-c", count], capture_output=True, text=True)
    gpus = int(found.stdout.split()[-1]) if found.returncode == 0 else 0
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = [name.strip() for name in listed.split(",")] if listed else map(str, range(gpus))
    return list(names)[:gpus]


def worker_commands(device: str) -> list[WorkerCommand]:
    """One worker for each GPU, or else Dask's usual workers for this machine's cores.

    Each worker sees only its own GPU, because JAX reserves most of the memory of each that it sees.
    """
    if gpus := visible_gpus() if device != "cpu" else []:
        return [WorkerCommand(1, TILES_ON_A_GPU, {"CUDA_VISIBLE_DEVICES": gpu}) for gpu in gpus]
    processes, threads = nprocesses_nthreads()
    return [WorkerCommand(processes, threads, {} if device == "gpu" else {"JAX_PLATFORMS": "cpu"})]


@contextmanager
def local_cluster(device: str) -> Iterator[Any]:
    """Starts workers on this machine, yields a Dask client for them, and stops them afterwards.

    They are started as commands. Python's multiprocessing would run the user's script again in each
    of them, unless it had a `__main__` guard.
    """
    commands = worker_commands(device)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile())
        cluster = distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
        )
        stack.enter_context(cluster)
        started = []
        for processes, threads, own in commands:
            command = [
                *(sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address),
                *("--host=127.0.0.1", "--no-dashboard", f"--death-timeout={_MOST_SECONDS}"),
                *(f"--nworkers={processes}", f"--nthreads={threads}"),
            ]
            process = subprocess.Popen(
                command, env=environment | own, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
            stack.callback(_stop, process)
            started.append(process)
        client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        while len(client.nthreads()) < sum(each.processes for each in commands):
            if any(process.poll() is not None for process in started):
                log.seek(0)
                reason = _reason(log.read().decode(errors="replace"))
                raise RunError(
                    f"scheduler: the local workers did not start ({reason}). Leave scheduler out, "
                    "to run on this machine's threads."
                )
            time.sleep(0.05)
        yield client
