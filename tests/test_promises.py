"""Programs and results of version 0.1 keep working.

release_0.1/ is from commit 0b661ce: its example files, what interface.py printed there, and each
example's variables at their first point, a third of the way along, and their last.
"""

import json

import interface
import netCDF4
import numpy as np
import pytest
from helpers import ROOT, TESTS
from matplotlib.figure import Figure

import qisweep
from qisweep.cli.reports import print_result
from qisweep.running.sources import read_sweep

RELEASE = TESTS / "release_0.1"
THEN = json.loads((RELEASE / "interface.json").read_text())
VALUES = json.loads((RELEASE / "values.json").read_text())
NOW = interface.describe()


@pytest.mark.parametrize("name", THEN["names"])
def test_a_call_that_worked_still_binds_the_same(name):
    then, now = THEN["names"][name], NOW["names"][name]
    if not (then and isinstance(then[0], list)):  # no function, so it keeps its base classes
        assert set(then) <= set(now)
        return
    positional = [each for each in then if each[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    assert all(each in now for each in then)
    assert all(default is not None for *rest, default in now if [*rest, default] not in then)


def test_flags_parameters_outputs_and_choices_are_all_still_there():
    for command, flags in THEN["flags"].items():
        assert set(flags) <= set(NOW["flags"][command])
    for kind in ("parameters", "outputs"):
        assert {name: NOW[kind][name] for name in THEN[kind]} == THEN[kind]
    for name, values in THEN["choices"].items():
        assert NOW["choices"][name][: len(values)] == values


@pytest.mark.filterwarnings("error::qisweep.SweepWarning")
@pytest.mark.parametrize("name", VALUES)
def test_a_released_sweep_file_is_still_valid(name):
    assert read_sweep(RELEASE / f"{name}.toml").outputs


@pytest.mark.long
@pytest.mark.parametrize("name", VALUES)
def test_a_released_sweep_file_gives_the_same_values(name):
    result = qisweep.run(RELEASE / f"{name}.toml")
    assert set(VALUES[name]) <= set(result)
    is_drawn_at_random = result.kind == "simulate"
    for variable in ("xi", "shots_qi", "shots_ci") if is_drawn_at_random else VALUES[name]:
        values = np.ravel(result[variable]).astype(float)
        rtol = 4e-3 if "exact" in variable else 1e-6 if result.kind == "optimise" else 1e-10
        np.testing.assert_allclose(values[[0, values.size // 3, -1]], VALUES[name][variable], rtol)


@pytest.mark.parametrize("kind", ["", "_optimise", "_simulate", "_locate"])
def test_a_stored_result_opens_whole_and_can_be_shown_and_drawn(kind, capsys):
    path = TESTS / "results" / f"format_1{kind}.nc"
    result = qisweep.load(path)
    assert result.kind == (kind[1:] or "sweep") and result.qisweep_version == "0.1.0"
    with netCDF4.Dataset(path) as raw:
        raw.set_auto_mask(False)
        assert set(raw.variables) == set(result.variables)
        assert set(raw.ncattrs()) - {"coordinates"} == set(result.attrs)
        for name, variable in raw.variables.items():
            np.testing.assert_array_equal(result[name], variable[...])
    print_result(result)
    assert result.title in capsys.readouterr().out
    assert qisweep.plot.auto(result, figure=Figure()).axes[0].has_data()


def test_the_citation_has_the_version():
    assert f"\nversion: {qisweep.__version__}\n" in (ROOT / "CITATION.cff").read_text()
