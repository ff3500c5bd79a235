"""Real processes, real signals and failing writes: nothing is lost, and the run resumes."""

import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr
from helpers import COMMAND, cli, write

import qisweep
from qisweep.store.stream import _RECORD, TileFile

TOML = """outputs = ["shots_qi"]
[parameters]
n_signal = { start = 1e-3, stop = 1, num = 24, scale = "log" }
n_background = { start = 1e-3, stop = 1, num = 700, scale = "log" }
xi = { start = 1e-6, stop = 1e-4, num = 700, scale = "log" }
"""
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
