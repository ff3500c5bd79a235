"""Real processes, real signals and failing writes: nothing is lost, and the run resumes.

These tests look inside, to make a fault at a chosen moment, to shorten a wait, and to list the
checks whose bits a result stores.
"""

import errno
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import filelock
import psutil
import pytest
import xarray as xr
from helpers import COMMAND, cli, write

import qisweep
from qisweep import _memory as memory
from qisweep.model.limits import Limit
from qisweep.quantities import BUILT_IN, Approximation, Requirements
from qisweep.quantities.flags import MASKS, bits_of
from qisweep.quantities.graph import Checked
from qisweep.quantities.records import Check
from qisweep.store import locking, netcdf, reading
from qisweep.store.stream import _RECORD, TileFile

TOML = """outputs = ["shots_qi"]
[parameters]
n_signal = { start = 1e-3, stop = 1, num = 24, scale = "log" }
n_background = { start = 1e-3, stop = 1, num = 700, scale = "log" }
xi = { start = 1e-6, stop = 1e-4, num = 700, scale = "log" }
"""
B = {"parameters": {"n_signal": [0.01, 0.1], "n_background": 0.05, "xi": 0.01}}
JOURNAL, DATA = Path("out.nc.partial/journal"), Path("out.nc.partial/data")


@pytest.fixture
def earlier():
    write("sweep.toml", TOML)
    qisweep.run({"parameters": {"n_signal": 0.1, "n_background": 0.1, "xi": 0.1}}, "out.nc")
    return Path("out.nc").read_bytes()


def paused_mid_run():
    """A run that has stored some tiles, stopped where it stands."""
    process = subprocess.Popen(
        [*COMMAND, "run", "sweep.toml", "-o", "out.nc"], stderr=subprocess.PIPE, text=True
    )
    two_tiles = 2 * _RECORD.itemsize - 1
    while process.poll() is None:
        process.send_signal(signal.SIGSTOP)  # so that it cannot finish while we look
        if JOURNAL.exists() and len(JOURNAL.read_bytes().partition(b"\n")[2]) > two_tiles:
            return process
        process.send_signal(signal.SIGCONT)
        time.sleep(0.005)
    pytest.fail(process.stderr.read())


def assert_complete(source="sweep.toml", **options):
    with qisweep.load("out.nc") as result:
        xr.testing.assert_identical(result, qisweep.run(source, **options))
    assert not JOURNAL.parent.exists()


def assert_resumes():
    done = cli("run", "sweep.toml", "-o", "out.nc")
    assert done.returncode == 0
    assert 2 <= int(re.search(r"Resuming: (\d+) of 24 tiles", done.stderr)[1]) < 24
    assert_complete()


@pytest.mark.long
@pytest.mark.parametrize(
    ("number", "code"),
    [("SIGINT", 130), pytest.param("SIGTERM", 130, marks=pytest.mark.long), ("SIGKILL", -9)],
)
def test_a_signal_loses_nothing(earlier, number, code):
    process = paused_mid_run()
    process.send_signal(getattr(signal, number))
    process.send_signal(signal.SIGCONT)
    message = process.communicate()[1]
    assert "Traceback" not in message and ("again to resume" in message) == (code == 130)
    assert process.returncode == code
    assert Path("out.nc").read_bytes() == earlier
    assert_resumes()


@pytest.mark.skipif(sys.platform != "linux", reason="limits a running process")
@pytest.mark.long
def test_running_out_of_space_loses_nothing(earlier):
    process = paused_mid_run()
    psutil.Process(process.pid).rlimit(psutil.RLIMIT_FSIZE, (50_000_000, 50_000_000))
    process.send_signal(signal.SIGCONT)
    message = process.communicate()[1]
    assert process.returncode == 1
    assert "out.nc: cannot be written" in message and "will resume" in message
    assert Path("out.nc").read_bytes() == earlier
    assert_resumes()


@pytest.mark.long
def test_a_second_run_to_the_same_path_is_turned_away(earlier):
    process = paused_mid_run()
    try:
        with pytest.raises(qisweep.RunError, match="another run is writing it"):
            qisweep.run("sweep.toml", "out.nc", precision="float32")
    finally:
        process.send_signal(signal.SIGCONT)
        process.communicate()
    assert process.returncode == 0
    assert_complete()


@pytest.fixture
def interrupted(earlier, monkeypatch):
    """Leaves tiles 0 to 5 behind, and returns the list of tiles written from then on."""
    original, written = TileFile.write, []

    def write_six(self, tile, *rest):
        if tile >= 6:
            while len(written) < 6:
                time.sleep(0.001)
            raise KeyboardInterrupt
        original(self, tile, *rest)
        written.append(tile)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(TileFile, "write", write_six)
        qisweep.run("sweep.toml", "out.nc")
    written.clear()
    monkeypatch.setattr(
        TileFile,
        "write",
        lambda self, tile, *rest: written.append(tile) or original(self, tile, *rest),
    )
    return written


def overwrite(path, position, data):
    with path.open("r+b") as file:
        file.seek(position)
        file.write(data)


@pytest.mark.long
@pytest.mark.parametrize(
    ("harm", "recomputed"),
    [
        (lambda: None, 18),
        (lambda: overwrite(DATA, 1_000_000, bytes(4096)), 19),
        (lambda: JOURNAL.write_bytes(JOURNAL.read_bytes()[:-5]), 19),
        (lambda: overwrite(DATA, 100, b"broken"), 24),
        (lambda: JOURNAL.write_bytes(b"\xff{"), 24),
        (lambda: DATA.unlink(), 24),
    ],
)
def test_only_tiles_that_check_out_are_kept(interrupted, harm, recomputed):
    harm()
    qisweep.run("sweep.toml", "out.nc").close()
    assert len(interrupted) == recomputed
    assert_complete()


@pytest.mark.long
@pytest.mark.parametrize("change", ["value", "precision", "version"])
def test_leftovers_of_another_run_are_never_mixed_in(interrupted, monkeypatch, change):
    options = {"precision": "float32"} if change == "precision" else {}
    if change == "value":
        write("sweep.toml", TOML.replace("1e-6", "2e-6"))
    if change == "version":
        monkeypatch.setattr("qisweep.store.skeleton.__version__", "99")
    qisweep.run("sweep.toml", "out.nc", **options).close()
    assert len(interrupted) == 24
    assert_complete(**options)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_failure_inside_hdf5_keeps_its_cause(monkeypatch):
    result, opener = qisweep.run(B), Path.open
    monkeypatch.setattr(Path, "open", lambda _, *a, **k: opener(Path("/dev/full"), *a, **k))
    with pytest.raises(OSError) as caught:
        netcdf.write_dataset(result, Path("out.nc"))
    assert caught.value.errno == errno.ENOSPC


def test_without_locks_a_second_run_is_still_turned_away(monkeypatch):
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "FALSE")
    monkeypatch.setattr(locking, "_LEASE_SECONDS", 1.5)
    Path("out.nc.partial").mkdir()
    with (
        filelock.SoftFileLease("out.nc.partial/lease", lease_duration=1.5),
        pytest.raises(qisweep.RunError, match="another run is writing it"),
    ):
        qisweep.run(B, "out.nc")
    assert "advantage" in qisweep.run(B, "out.nc")


@pytest.mark.parametrize("version", [1, 2])
def test_the_memory_guard_sees_a_batch_jobs_limit(tmp_path, monkeypatch, version):
    """The job has 9 MB and uses 7, of which 2 are cache. Its step has no limit of its own."""
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    system = "cgroup2 cgroup2 rw" if version == 2 else "cgroup cgroup rw,memory"
    write(
        "mountinfo", f"1 0 0:1 / / rw - ext4 disk rw\n2 1 0:2 / {tmp_path}/groups rw - {system}\n"
    )
    write("cgroup", f"5:cpu:/other\n{'0:' if version == 2 else '4:memory'}:/slurm/job_7/step_0\n")
    limit, usage, total, none = {
        2: ("max", "current", "", "max"),
        1: ("limit_in_bytes", "usage_in_bytes", "total_", "9223372036854771712"),
    }[version]
    write(f"groups/slurm/job_7/step_0/memory.{limit}", none)
    write(f"groups/slurm/job_7/memory.{limit}", "9000000\n")
    write(f"groups/slurm/job_7/memory.{usage}", "7000000\n")
    write("groups/slurm/job_7/memory.stat", f"anon 5000000\n{total}inactive_file 2000000\n")
    axis = {"start": 0.1, "stop": 1, "num": 500}
    with pytest.raises(qisweep.InputError, match="only 4 MB of memory is free"):
        qisweep.evaluate(n_signal=axis, n_background=axis, xi=0.1)


@pytest.fixture
def windows_rules(monkeypatch):
    """An open file can be neither removed nor replaced."""

    def guard(name, affected):
        original = getattr(os, name)

        def guarded(*paths, **options):
            held = {each.path for each in psutil.Process().open_files()}
            if os.path.realpath(paths[affected]) in held:
                raise PermissionError(errno.EACCES, "Access is denied")
            return original(*paths, **options)

        monkeypatch.setattr(os, name, guarded)

    guard("unlink", 0)
    guard("replace", 1)


def test_under_windows_rules_nothing_is_left_and_an_open_result_is_named(
    windows_rules, monkeypatch
):
    monkeypatch.setattr(reading, "_READ_WHOLE", 0)
    with qisweep.run(B, "out.nc"):
        assert [path.name for path in Path().iterdir()] == ["out.nc"]
        with pytest.raises(qisweep.RunError, match=r"out\.nc: .*still open.*work is kept"):
            qisweep.run(B, "out.nc")
    qisweep.run("out.nc", "out.nc").close()
    assert [path.name for path in Path().iterdir()] == ["out.nc"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("start_up", "message"),
    [("import time; time.sleep(3)", "took more than 1 s"), ("raise OSError('no disk')", "no disk")],
)
def test_local_workers_that_do_not_start_say_why(monkeypatch, start_up, message):
    write("site/slow_start.py", start_up)
    monkeypatch.syspath_prepend(str(Path("site").resolve()))
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PRELOAD", "['slow_start']")
    if "sleep" in start_up:
        monkeypatch.setattr("qisweep.engine.local_cluster._MOST_SECONDS", 1)
    with pytest.raises(qisweep.RunError, match=f"did not start .*{message}"):
        qisweep.run(B, scheduler="local")


def test_every_check_has_one_bit_and_the_stored_ones_never_move():
    checks = [name for name, each in BUILT_IN.built_in.items() if isinstance(each, Check)]

    def bit(name):
        return bits_of(Requirements(checks={Checked("any", name)}))

    assert all(bit(name).bit_count() == 1 for name in checks)
    assert {BUILT_IN.approximation(name) for name in checks} | {Approximation.DRAWS} == {
        *Approximation
    }
    known = ["gaussian_valid_qi", "view_resolvable", "counting_suffices_ci"]
    assert [bit(name) for name in known] == [1, 1 << 4, 1 << 34]
    assert MASKS[Limit.SHORT_SAMPLE] == 1 << 11 and MASKS[Limit.UNHERALDED_LIGHT] == 1 << 24
