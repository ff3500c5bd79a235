"""Threads, forks, file systems without locks, clusters and broken devices."""

import errno
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import SWEEPS, cli, python, write

import qisweep

B = {"parameters": {"n_signal": [0.01, 0.1], "n_background": 0.05, "xi": 0.01}}
TABLE = SWEEPS / "table_1.toml"
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")

THREADS = f"""
from concurrent.futures import ThreadPoolExecutor
import numpy as np, qisweep, xarray as xr
expected = qisweep.run({B})
def ours(n):
    for i in range(6):
        xr.testing.assert_identical(qisweep.run({B}, f"{{n}}.nc", compress=i % 2), expected)
def theirs():
    while not all(job.done() for job in jobs):
        expected.to_netcdf("theirs.nc", engine="netcdf4")
        xr.load_dataset("theirs.nc", engine="netcdf4")
with ThreadPoolExecutor(4) as pool:
    jobs = [pool.submit(ours, n) for n in range(3)]
    print([job.result() for job in [*jobs, pool.submit(theirs)]])
"""


@pytest.mark.long
def test_runs_in_threads_beside_the_users_own_xarray():
    assert python(THREADS, timeout=300).strip() == "[None, None, None, None]"


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EACCES, None])
def test_only_a_full_disk_is_told_to_free_space(code, monkeypatch):
    def fail(descriptor):
        raise OSError(code, "failed")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(qisweep.RunError, match="cannot be written") as caught:
        qisweep.run(B, "out.nc")
    assert ("Free some space" in str(caught.value)) == (code in (errno.ENOSPC, errno.EDQUOT))


SHIM = """#include <errno.h>
#include <stdlib.h>
int flock(int file, int how) {
    if (!getenv("FLOCK_ERRNO")) abort();
    errno = atoi(getenv("FLOCK_ERRNO"));
    return -1;
}
"""
WITHOUT_LOCKS = f"""
import os, qisweep
for code in {errno.ENOSYS, errno.ENOLCK, 524}:
    os.environ["FLOCK_ERRNO"] = str(code)
    for compress in (False, True):
        print(qisweep.run({B}, "out.nc", compress=compress).status.size, *os.listdir())
os.environ["HDF5_USE_FILE_LOCKING"] = "TRUE"
try:
    qisweep.run({B}, "other.nc")
except qisweep.RunError as error:
    print(error)
"""


@linux
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.long
def test_a_file_system_without_locks(tmp_path_factory):
    shim = tmp_path_factory.mktemp("shim") / "shim.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-", "-o", shim], input=SHIM.encode(), check=True
    )
    env = os.environ | {"LD_PRELOAD": str(shim)}
    *runs, refusal = python(WITHOUT_LOCKS, env=env).splitlines()
    assert runs == ["2 out.nc"] * 6 and "set HDF5_USE_FILE_LOCKING=FALSE" in refusal
    # Any call of flock now aborts.
    never = env | {"HDF5_USE_FILE_LOCKING": "FALSE"}
    assert cli("run", TABLE, "-o", "out.nc", env=never).returncode == 0


def test_a_result_that_is_being_appended_to_is_in_use():
    qisweep.run(B, "out.nc")
    code = "import netCDF4; file = netCDF4.Dataset('out.nc', 'a'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as holder:
        holder.stdout.readline()
        for use in (lambda: qisweep.load("out.nc"), lambda: qisweep.run(B, "out.nc")):
            with pytest.raises(qisweep.InputError, match=r"^out\.nc: is in use") as caught:
                use()
            assert "force" not in str(caught.value)
        holder.communicate(b"\n")
    assert "advantage" in qisweep.load("out.nc")


BROKEN_PLUGIN = """
from pathlib import Path
from jax.extend.backend import register_backend_factory
def start():
    Path("started").touch()
    raise RuntimeError("the driver is too old")
def initialize():
    register_backend_factory("accelerator", start, priority=500, fail_quietly=False)
"""


@pytest.mark.long
def test_a_broken_backend_does_not_stop_the_cpu():
    write("plugins/jax_plugins/broken/__init__.py", BROKEN_PLUGIN)
    env = {k: v for k, v in os.environ.items() if k != "JAX_PLATFORMS"} | {"PYTHONPATH": "plugins"}
    assert cli("run", TABLE, "--device", "cpu", env=env).returncode == 0
    assert not Path("started").exists()
    refused = cli("run", TABLE, env=env)
    assert refused.returncode == 2 and "driver is too old" in refused.stderr
    assert "--device cpu" in refused.stderr
    assert (
        python(f"import qisweep; print(qisweep.run({B}, device='cpu').device)", env=env) == "cpu\n"
    )


ON_ANOTHER_DEFAULT = """
import jax, qisweep
used, fetch = set(), jax.device_get
def watched(found):
    used.update(device.id for x in jax.tree.leaves(found) for device in x.devices())
    return fetch(found)
jax.device_get = watched
jax.config.update("jax_default_device", jax.devices()[1])
link = {"n_signal": 0.1, "n_background": 0.1, "rep_rate": 5e8}
ranging = {"distances": [3], "duration": 1e-5}
qisweep.simulate_tags({"parameters": link, "ranging": ranging}, "a.npz")
print(used)
"""


@pytest.mark.long
def test_rangefinding_plans_on_the_device_that_it_records():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    assert python(ON_ANOTHER_DEFAULT, env=os.environ | flags) == "{0}\n"


FORKS = f"""
import multiprocessing, pathlib, threading, jax
def as_another_library():
    pathlib.Path("/proc/thread-self/comm").write_text("allocator")
    threading.Event().wait()
def child():
    import qisweep
    threading.Thread(target=as_another_library, daemon=True).start()
    try:
        print(qisweep.run({B}).status.size, flush=True)
    except qisweep.RunError as error:
        print(error, flush=True)
def fork():
    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(100)
fork()
jax.numpy.ones(3).sum().block_until_ready()
fork()
child()
fork()
"""


@linux
@pytest.mark.long
def test_a_fork_works_before_jax_starts_and_is_refused_after():
    before, after_jax, parent, after_qisweep = python(FORKS).splitlines()
    assert before == parent == "2"
    assert after_jax == after_qisweep and 'get_context("spawn")' in after_jax


@pytest.mark.long
def test_a_local_cluster_needs_no_main_guard():
    write("script.py", f"import qisweep\nprint(qisweep.run({B}, scheduler='local').status.size)\n")
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=300
    )
    assert (done.stdout, done.stderr) == ("2\n", "")


@pytest.mark.long
def test_only_the_workers_need_qisweep():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    address, started = f"tcp://127.0.0.1:{port}", []

    def start(program, *arguments, hidden):
        hide = "import sys; sys.modules['qisweep'] = None; " * hidden
        code = f"{hide}from distributed.cli.dask_{program} import main; main()"
        command = [sys.executable, "-c", code, "--host=127.0.0.1", "--no-dashboard", *arguments]
        started.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        assert any("Scheduler at" in line or "Registered" in line for line in started[-1].stderr)

    try:
        start("scheduler", f"--port={port}", "--dashboard-address=127.0.0.1:0", hidden=True)
        start("worker", address, "--no-nanny", hidden=True)
        with pytest.raises(qisweep.RunError, match="a Dask worker lacks qisweep"):
            qisweep.run(B, scheduler=address)
        started[-1].kill()
        start("worker", address, "--no-nanny", hidden=False)
        assert qisweep.run(B, scheduler=address).identical(qisweep.run(B))
    finally:
        for process in started:
            process.kill()
            process.communicate()
