"""--set, `run(outputs=...)`, and cases that differ in their model."""

import pandas as pd
import pytest
from helpers import cli, close, write

import qisweep
from qisweep.running.sources import Changed, read_sweep
from qisweep.spec.changes import read_changes

LINK = {"n_signal": 0.02, "n_background": 0.05, "distance": 3}


def test_set_changes_what_is_run_and_recorded():
    write("link.toml", "[parameters]\nn_signal = 0.02\nn_background = 0.05\ndistance = 30\n")
    cli("run", "link.toml", "--set", "distance=300 cm", "--set", "RECEIVER=coincidence")
    result = qisweep.load("link.nc")
    assert result.distance == 3 and result.attrs["receiver"] == "coincidence"
    close(result.shots_qi, qisweep.evaluate(**LINK, receiver="coincidence").shots_qi, 1e-12)


def test_set_takes_lists_tables_and_other_ways_to_give_a_quantity():
    written = ["xi=[0.1, 0.2]", "outputs=shots_*,advantage", "uncertainty.xi={relative=0.1}"]
    source = Changed(
        {"parameters": LINK | {"eta_idler": 0.5}}, read_changes([*written, "eta_idler="])
    )
    with pytest.warns(qisweep.SweepWarning, match="xi takes the place of distance"):
        sweep = read_sweep(source)
    assert list(sweep.parameters) == ["n_signal", "n_background", "xi"] and sweep.points == 2
    assert sweep.outputs == ("shots_qi", "shots_ci", "advantage") and sweep.uncertainty


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("distance", "write NAME=VALUE"),
        ("distnace=3", "Did you mean distance"),
        ("xi=", "cannot be removed"),
        ("distance={start=", "not written as in a sweep file"),
        ("title.x=1", "title"),
    ],
)
def test_a_bad_change_is_refused(written, message):
    with pytest.raises(qisweep.InputError, match=message):
        read_sweep(Changed({"title": "a", "parameters": LINK}, read_changes([written])))


def test_other_outputs_of_a_result_do_not_need_its_functions():
    def dose(shots_qi, scale):
        return shots_qi * scale

    result = qisweep.run(qisweep.evaluate(**LINK, scale=2, outputs=dose), outputs=["shots_ci"])
    assert set(result) == {"shots_ci", "status"} and set(qisweep.run(result)) == set(result)
    close(result.shots_ci, qisweep.evaluate(**LINK).shots_ci, 1e-12)


def test_cases_may_hold_only_choices():
    write("models.csv", "receiver,classical\nfull,thermal\ncoincidence,thermal\n")
    expected = qisweep.evaluate(**LINK, receiver=["full", "coincidence"]).advantage
    for cases in ("models.csv", pd.read_csv("models.csv")):
        close(qisweep.evaluate(**LINK, cases=cases).advantage, expected, 1e-12)


def test_a_cell_may_be_empty_only_where_its_model_does_not_use_it():
    header = "target,statistics,beam_waist,divergence,jitter\n"
    write("links.csv", header + "specular,poisson,1 cm,0.5,1 ns\nlambertian,thermal,,,\n")
    given = LINK | {"window": 2e-9, "outputs": "shots_qi"}
    mirror = {"beam_waist": 0.01, "divergence": 0.5, "jitter": 1e-9, "statistics": "poisson"}
    expected = [
        qisweep.evaluate(**given, **x).shots_qi for x in (mirror | {"target": "specular"}, {})
    ]
    for cases in ("links.csv", pd.read_csv("links.csv")):
        result = qisweep.evaluate(**given, cases=cases)
        close(result.shots_qi, expected, 1e-12)
    close(qisweep.run(result).shots_qi, expected, 1e-12)
    close(qisweep.run(result.isel(case=1)).shots_qi, expected[1], 1e-12)
    write("links.csv", header + "lambertian,thermal,,,\nspecular,thermal,,0.5,\n")
    with pytest.raises(qisweep.InputError, match="line 3: beam_waist: is empty"):
        qisweep.evaluate(**given, cases="links.csv")
