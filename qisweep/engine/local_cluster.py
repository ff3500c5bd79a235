"""Starts a Dask cluster on this machine."""

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import distributed
from distributed.deploy.utils import nprocesses_nthreads

from .._errors import RunError


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(10)
    process.kill()


@contextmanager
def local_cluster(device: str) -> Iterator[Any]:
    """A client of new workers.

    They are started as commands. Python's multiprocessing would run the user's script again in
    each of them, unless it had a `__main__` guard.
    """
    workers, threads = nprocesses_nthreads()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    if device == "cpu":
        environment["JAX_PLATFORMS"] = "cpu"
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
        command = [
            *(sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address),
            *("--host=127.0.0.1", "--no-dashboard", "--death-timeout=30"),
            *(f"--nworkers={workers}", f"--nthreads={threads}"),
        ]
        process = subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
        stack.callback(_stop, process)
        client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        while len(client.nthreads()) < workers:
            if process.poll() is not None:
                log.seek(0)
                reason = log.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise RunError(
                    f"scheduler: the local workers did not start ({reason}). Leave scheduler out."
                )
            time.sleep(0.05)
        yield client
