"""--set, `run(outputs=...)`, and cases that differ in their model."""

import re

import pandas as pd
import pytest
from helpers import close, write
from in_process import command

import qisweep

LINK = {"n_signal": 0.02, "n_background": 0.05, "distance": 3}


def with_settings(verb, settings, more=""):
    """Run a command on LINK's sweep file, with these settings, which are separated by &."""
    lines = "".join(f"{name} = {value}\n" for name, value in LINK.items())
    write("link.toml", f'title = "a"\noutputs = "xi"\n[parameters]\n{lines}{more}')
    return command(verb, "link.toml", *(f"--set={each}" for each in settings.split("&")))


def test_set_changes_what_is_run_and_recorded():
    write("link.toml", "[parameters]\nn_signal = 0.02\nn_background = 0.05\ndistance = 30\n")
    command("run", "link.toml", "--set", "distance=300 cm", "--set", "RECEIVER=coincidence")
    result = qisweep.load("link.nc")
    assert result.distance == 3 and result.attrs["receiver"] == "coincidence"
    close(result.shots_qi, qisweep.evaluate(**LINK, receiver="coincidence").shots_qi, 1e-12)


def test_set_takes_lists_tables_and_other_ways_to_give_a_quantity():
    settings = "xi=[0.1, 0.2]&outputs=shots_*,advantage&uncertainty.xi={relative=0.1}&eta_idler="
    checked = with_settings("check", settings, more="eta_idler = [0.5, 0.6]")
    assert "xi takes the place of distance" in checked.stderr and ": 2 points" in checked.stdout
    variables = set(re.search("variables +(.*)", checked.stdout)[1].split(", "))
    outputs = ("shots_qi", "shots_ci", "advantage")
    expected = {name + end for name in outputs for end in ("", "_low", "_high")}
    assert variables - {"status", "approximation_flags"} == expected


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("distance", "write NAME=VALUE"),
        ("distnace=3", "Did you mean distance"),
        ("xi=", "cannot be removed"),
        ("distance={start=", "not written as in a sweep file"),
        ("title.x=1", "title"),
        ("distance=1,5", r"Write 1\.5 for one value, or \[1, 5\] for two"),
        ("parameters.distance=1,5 km", r"1\.5 km for one value, or \[1 km, 5 km\]"),
        ("eta_signal=50,60 %", r"50\.60 % for one value, or \[50 %, 60 %\]"),
        ("distance=1,500", r"1\.500 or 1500 for one value, or \[1, 500\]"),
        ("eta_signal=0,1", "ambiguous"),
        ("ranging.distances=1,5", "ambiguous"),
        ("xi=0.1,0.2", r"xi=\[0\.1, 0\.2\]"),
        ("n_signal=[0,05]", "decimal commas"),
        ("distance=[1,5, 2,5]", "decimal commas"),
        ("distance=1&Parameters.Distance=2", "parameters.distance: undoes --set distance"),
        ("model.receiver=full&receiver=tracking", "undoes"),
        ("distance=1&DISTANCE=2", "twice"),
        ("parameters.distance.num=5&distance={start=1, stop=2, num=3}", "undoes"),
        ("distance={start=1, stop=2, NUM=3}&parameters.distance.num=5", "undoes"),
        ("parameters.xi=0.1&parameters.distance=2", "xi.*distance|distance.*xi"),
    ],
)
def test_a_bad_change_is_refused(written, message):
    refused = with_settings("check", written)
    assert refused.returncode == 2 and re.search(f"(?m)^error: .*({message})", refused.stderr)


@pytest.mark.parametrize(
    ("written", "name", "expected"),
    [
        ("n_signal=0,05", "n_signal", 0.05),
        ("eta_signal=0,5", "eta_signal", 0.5),  # no efficiency is 5
        ('distance="1,5"', "distance", 1.5),
        ('distance=["1,5", "2,5"]', "distance", [1.5, 2.5]),
        ("distance=[1,5]", "distance", [1, 5]),
        ("distance=2&parameters.distance=2", "distance", 2),
        ("distance={start=1, stop=2}&parameters.distance.num=3", "distance", [1, 1.5, 2]),
        ("uncertainty.distance=0,5", "distance", 3),
    ],
)
def test_a_change_with_one_meaning_is_read(written, name, expected):
    assert with_settings("run", written).returncode == 0
    assert qisweep.load("link.nc")[name].data.tolist() == expected


def test_a_dimension_is_fixed_once():
    sites = pd.DataFrame({"site": ["roof", "yard"], "eta_signal": [0.5, 0.6]})
    qisweep.run({"parameters": LINK, "cases": sites}, "sites.nc")

    def at_the_yard(other):
        return command("show", "sites.nc", "--at", "site=yard", "--at", other)

    assert re.search(r"(?m)^eta_signal +0\.6$", at_the_yard("case=1").stdout)
    assert "at eta_signal: fixes case a second time" in at_the_yard("eta_signal=0.5").stderr
    assert "twice" in at_the_yard("site=roof").stderr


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


@pytest.mark.filterwarnings("error:.*nan has no unit")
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
