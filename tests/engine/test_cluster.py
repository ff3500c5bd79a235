"""Dask, on a real cluster of worker processes on the loopback interface."""

import importlib
import os
import signal
import socket

import dask
import distributed
import numpy as np
import pytest
import xarray as xr
from helpers import DETECTORS, SWEEPS, cli, write

import qisweep

SWEEP = {
    "outputs": ["shots_qi"],
    "parameters": DETECTORS
    | {
        "n_signal": np.geomspace(1e-3, 1, 32),
        "n_background": np.geomspace(1e-3, 1, 500),
        "xi": np.geomspace(1e-9, 1, 600),
    },
}


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.long
def test_a_cluster_gives_the_local_result(client, monkeypatch):
    """In both precisions, with a bounded number of tiles in flight, and with a worker killed."""
    for precision, scheduler in (("float64", client), ("float32", client.scheduler.address)):
        remote = qisweep.run(SWEEP, scheduler=scheduler, precision=precision)
        xr.testing.assert_identical(remote, qisweep.run(SWEEP, precision=precision))
        assert remote.shots_qi.dtype == precision

    submit, in_flight, victim = client.submit, [], min(client.run(os.getpid).values())

    def watched(*arguments, **options):
        in_flight.append(len(client.futures))
        if len(in_flight) == 10:  # by when three tiles are stored
            os.kill(victim, signal.SIGKILL)
        return submit(*arguments, **options)

    monkeypatch.setattr(client, "submit", watched)
    with qisweep.run(SWEEP, "remote.nc", scheduler=client) as remote:
        xr.testing.assert_identical(remote, qisweep.run(SWEEP))
    assert len(in_flight) > 13 and max(in_flight) <= 7
    assert victim not in client.run(os.getpid, on_error="ignore").values()


@pytest.mark.long
def test_the_command_starts_a_local_cluster():
    assert cli("run", SWEEPS / "table_1.toml", "--scheduler", "local").returncode == 0
    xr.testing.assert_identical(qisweep.load("table_1.nc"), qisweep.run(SWEEPS / "table_1.toml"))


@pytest.mark.long
def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    with socket.socket() as reserved:  # ours, and never listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        done = cli("run", SWEEPS / "table_1.toml", "--scheduler", address)
    assert done.returncode == 1 and f"no Dask scheduler answered at {address}" in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_users_function_goes_to_the_workers_with_its_values(client, monkeypatch):
    write("only_here.py", "GAIN = 1\ndef amplified(x):\n    return GAIN * x\n")
    monkeypatch.syspath_prepend(".")
    module = importlib.import_module("only_here")
    for module.GAIN in (2, 3):
        result = qisweep.evaluate(x=[1, 2], outputs=module.amplified, scheduler=client)
        assert result.amplified.values.tolist() == [module.GAIN, 2 * module.GAIN]


@pytest.mark.long
def test_workers_reduce_and_write_for_themselves(client, tmp_path):
    whole = qisweep.run(SWEEP)
    reduced = qisweep.run(SWEEP | {"reduce": {"over": "xi", "by": "min"}}, scheduler=client)
    xr.testing.assert_allclose(reduced.shots_qi_min, whole.shots_qi.min("xi"), rtol=1e-12)

    lazy, store = qisweep.run(SWEEP, chunks={"n_signal": 8}), tmp_path / "result.zarr"
    with dask.config.set(scheduler=client), distributed.get_task_stream(client) as stream:
        mean = lazy.shots_qi.mean("xi").compute()
        lazy.to_zarr(store, consolidated=False)
    assert len({task["worker"] for task in stream.data}) == 2
    xr.testing.assert_allclose(mean, whole.shots_qi.mean("xi"), rtol=1e-12)
    xr.testing.assert_allclose(xr.open_zarr(store, consolidated=False), whole, rtol=1e-12)
