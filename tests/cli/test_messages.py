"""A message says what happened, to what, and what to do."""

import re
from pathlib import Path

import pytest
from helpers import PAPER, SWEEPS, TESTS, write
from in_process import command
from matplotlib.figure import Figure

import qisweep

SWEEP, SIMULATED, LOCATED = (
    TESTS / "results" / f"{name}.nc" for name in ("0.2_sweep", "0.4_simulate", "0.2_locate")
)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["init", "firstsweep"], "is not an example. Did you mean first_sweep?"),
        (["init", "laboratory", "-o", "laboratory.py"], "has another file of that name"),
        (["check", SWEEPS / "table_1.toml", "--set", "outputs=shots_c"], "Did you mean shots_ci?"),
        (["run", SWEEPS / "rangefinding.toml", "--compress"], "compress: simulate cannot compress"),
        (["plot", SWEEP, "--y", "distance", "--hue", "receiver"], "y makes a map, but hue makes"),
        (["plot", SWEEP, "--x", "distance", "--y", "distance"], "x and y name distance, but"),
        (["plot", SWEEP, "--y", "receiver"], "two axes of numbers, and receiver is not one"),
        (["plot", SWEEP, "--at", "receiver=full", "--hue", "distance"], "distance. Leave out hue."),
    ],
)
def test_a_command_refuses(arguments, message):
    done = command(*arguments)
    assert (done.returncode, done.stdout) == (2, "") and message in done.stderr
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("path", "call", "message"),
    [
        (SWEEP, lambda ds: qisweep.run(ds, ["time_qi"]), "output: is ['time_qi']. Give the path"),
        (SWEEP, lambda ds: qisweep.report(ds.isel(distance=[]), "a.html"), "distance: has no val"),
        (SWEEP, lambda ds: qisweep.plot.auto(SWEEP), "qisweep.load opens one"),
        (SWEEP, lambda ds: qisweep.plot.roc(SWEEP), "qisweep.load opens one"),
        (SWEEP, lambda ds: qisweep.plot.optimum(SWEEP), "qisweep.load opens one"),
        (SWEEP, lambda ds: qisweep.plot.auto(ds, ["time_qi"]), "var: is of the type list"),
        (SWEEP, lambda ds: qisweep.plot.auto(ds, at="distance=2"), "at: is of the type str"),
        (SWEEP, lambda ds: qisweep.plot.auto(ds, figure=Figure().gca()), "figure: is of the type"),
        (SWEEP, qisweep.plot.correlation, "Give a result of locate."),
        (LOCATED, qisweep.plot.llv_by_distance, "has parameters, and distances under [ranging]"),
        (LOCATED, qisweep.plot.p_correct, "Give a result of simulate."),
        (SIMULATED, lambda ds: qisweep.plot.trajectories(ds, "xi"), "xi has no value for each"),
    ],
)
def test_a_function_refuses(path, call, message):
    with qisweep.load(path) as result, pytest.raises(qisweep.InputError, match=re.escape(message)):
        call(result)


def test_a_result_under_the_name_of_a_table_draws_a_warning():
    with pytest.warns(qisweep.SweepWarning, match=r"out\.csv: a result is saved as netCDF"):
        qisweep.run({"outputs": ["xi"], "parameters": {"xi": 0.1}}, "out.csv").close()


def test_init_names_every_file_that_it_writes():
    written = re.findall(r"Wrote (\w+\.\w+)", command("init", "laboratory").stdout)
    assert sorted(written) == sorted(path.name for path in Path().iterdir()) and len(written) == 3


def test_one_of_a_thing_is_not_plural():
    given = "".join(f"{name} = {value}\n" for name, value in PAPER.items())
    write("one.toml", f"[parameters]\n{given}rep_rate = 5e8\n[ranging]\ndistances = [3]")
    assert "1 distance," in command("check", "one.toml").stdout


def test_a_printed_table_has_its_units():
    shown = command("show", SWEEP, "--var", "time_qi").stdout
    assert re.search(r"receiver +distance \(m\) +time_qi \(s\)\n", shown)
