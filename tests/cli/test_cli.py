"""The command, as a user runs it."""

import re
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from helpers import ROOT, SWEEPS, cli, python, write
from in_process import command

import qisweep


def test_the_main_job():
    assert cli("init").returncode == 0
    assert "1,080,000 points, 27 MB" in cli("check", "advantage_map.toml").stdout
    done = cli("run", "advantage_map.toml")
    *finding, last = done.stdout.splitlines()
    assert (done.returncode, last) == (0, "Wrote advantage_map.nc")
    assert "100% of 1,080,000 points" in done.stderr and "arning" not in done.stderr
    assert Path("advantage_map.nc").stat().st_size == pytest.approx(27e6, rel=0.01)
    shown = cli(
        "show", "advantage_map.nc", "--at", "n_signal=1e-3", "--at", "n_background=10"
    ).stdout
    with qisweep.load("advantage_map.nc") as result:
        assert f"{float(result.advantage[0, -1, 1]):.7g}" in shown
        least, most = float(result.advantage.min()), float(result.advantage.max())
        ends = re.search(r"advantage runs from (\S+) to (\S+)\.\n", done.stdout).groups()
        assert list(map(float, ends)) == pytest.approx([least, most], rel=1e-3)
        assert "Photon pairs win" in finding[1]
    terms = [line.split(" is ")[0] for line in finding[-3:]]
    assert terms == ["P_D", "A shot", "The advantage"]
    assert cli("plot", "advantage_map.nc", "--at", "xi=0.02").returncode == 0
    assert Path("advantage_map.png").read_bytes().startswith(b"\x89PNG")


def test_bad_input_lists_every_problem_and_writes_nothing(tmp_path):
    write(
        "bad.toml",
        "outputs = ['time_qi']\n"
        "[parameters]\nn_signl = 1\nn_background = nan\nxi = 2\ndistance = 3\n",
    )
    for name in ("run", "check"):
        done = command(name, "bad.toml")
        assert (done.returncode, done.stdout) == (2, "")
        for fragment in (
            "Did you mean n_signal?",
            "not a finite",
            "from 0 to 1",
            "xi and distance",
            "window is missing",
        ):
            assert fragment in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["bad.toml"]


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="needs a machine with no GPU")
def test_a_missing_gpu_names_the_extra(tmp_path):
    done = cli("run", SWEEPS / "table_1.toml", "--device", "gpu")
    assert done.returncode == 2 and "qisweep[cuda]" in done.stderr
    assert not list(tmp_path.iterdir())


def test_list_has_every_name():
    """test_project.py holds that the manual's tables have every name."""
    manual = (ROOT / "docs" / "quantities.md").read_text("utf-8")
    names = set(re.findall(r"(?m)^\| `(\w+)` \|", manual))
    assert {"n_signal", "shots_qi", "receiver"} < names <= set(command("list").stdout.split())


def test_init_keeps_an_edited_file():
    write("table_1.toml", "mine")
    assert command("init", "table_1").returncode == 2
    assert Path("table_1.toml").read_text() == "mine"
    assert command("init", "table_1", "--force").returncode == 0
    assert Path("table_1.toml").read_bytes() == (SWEEPS / "table_1.toml").read_bytes()
    assert "range_curve" in command("init", "nonsense").stderr


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], {"numpy", "jax", "pydantic"}),
        (["check", str(SWEEPS / "advantage_map.toml")], {"jax", "pint", "xarray"}),
    ],
)
def test_light_commands_import_nothing_heavy(arguments, absent):
    loaded = python(
        f"import sys, atexit; sys.argv = ['qisweep', *{arguments}]\n"
        "atexit.register(lambda: print(*sys.modules))\nfrom qisweep.cli import main; main()"
    )
    assert "qisweep.cli" in loaded.split() and not absent & set(loaded.split())


INTERRUPTED = """
import signal, qisweep, qisweep.cli
qisweep.load = lambda path: signal.raise_signal(signal.SIGINT)
qisweep.cli.main()
"""


@pytest.mark.parametrize(
    ("name", "said"), [("report", "it starts afresh"), ("verify", "No file was changed")]
)
def test_a_command_that_cannot_resume_does_not_say_that_it_can(name, said):
    arguments = [sys.executable, "-c", INTERRUPTED, name, "result.nc"]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.returncode == 130 and said in done.stderr and "resume" not in done.stderr


def test_check_fails_on_a_python_file_that_exits():
    write("own.py", "import sys\nsys.exit()\n")
    done = command("check", SWEEPS / "first_sweep.toml", "--with", "own.py")
    assert done.returncode and "own.py: line 2: SystemExit" in done.stderr


def test_check_refuses_a_precision_that_run_would():
    done = command("check", SWEEPS / "rangefinding.toml", "--precision", "float32")
    assert done.returncode and "simulate works in float64 only" in done.stderr


def test_check_names_rangefinding_settings_that_would_do_nothing():
    late = ["--set", "ranging.duration=1 ms", "--set", "ranging.appears=2 ms"]
    assert "never appears" in command("check", SWEEPS / "rangefinding.toml", *late).stderr
    write("tags.toml", '[model]\nreceiver = "tracking"\n[tags]\ntime_unit = "1 ps"\n')
    assert "locate makes no use of receiver" in command("check", "tags.toml").stderr
