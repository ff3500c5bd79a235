"""Each input acts on the result, or is refused, or is named in a warning."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import close, write
from in_process import command

import qisweep

LIGHT = {"n_signal": 0.02, "n_background": 0.05}
silent = pytest.mark.filterwarnings("error::qisweep.SweepWarning")


def lazily(tables):
    return qisweep.run(tables, chunks="auto")


def read(cases, as_frame=False, **parameters):
    path = write("points.csv", cases)
    given = LIGHT | {"rep_rate": 5e8} | parameters
    return lazily({"cases": pd.read_csv(path) if as_frame else path, "parameters": given})


@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize(
    ("cases", "message"),
    [
        ("target,distance\nmatt,30\nmatte,30\n", "(line 3|row 2): target: is 'matte'. Use"),
        ("target,distance\nwall,30\nSpecullar,30\n", "(line 2|row 1): target: is 'wall'"),
        ("receiver,distance\nfull,30\n,30\n", "(line 3|row 2): receiver: is"),
        ("recevier,distance\nfull,30\n", "Did you mean receiver"),
        ("gate,distance\n2 nsx,30\n", "gate.*'nsx' is not a known unit"),
        ("gate,distance\n1 ns,30\nwide,30\n", "gate.*'wide' is not a number"),
        ("distnce,xi\n3 kmm,0.1\n", "Did you mean distance"),
        ("DISTANCE (MM)\n3\n", r"'DISTANCE \(MM\)'.* may be mm or Mm"),
        ("DISTANCE,POWER (MW)\n3,1\n", r"'POWER \(MW\)'.* may be mW or MW"),
    ],
)
def test_a_column_that_was_meant_to_act_is_no_label(cases, message, as_frame):
    with pytest.raises(qisweep.InputError, match=message):
        read(cases, as_frame)


@silent
def test_a_column_of_targets_sets_each_row():
    write("points.csv", "target,distance\nMatt,30\nlambertian,30\n")
    result = qisweep.evaluate(
        **LIGHT, cases="points.csv", aperture="10 cm", rep_rate="0.5 GHz", outputs="time_qi"
    )
    close(result.time_qi, [4601, 73_622], 2e-4)


@pytest.mark.parametrize("as_frame", [False, True])
def test_a_unit_in_capitals_is_read_where_one_reading_fits(as_frame):
    result = read("DISTANCE (M),GATE (NS),APERTURE,EXTINCTION (DB/KM)\n3,1,10 CM,10\n", as_frame)
    close(
        [result[name].item() for name in ("distance", "gate", "aperture", "extinction")],
        [3, 1e-9, 0.1, np.log(10) / 1e3],
        1e-14,
    )


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        ("target,distance\nwall,3\n", "target is only a label"),
        ("gate,distance\nnorth,3\n", "gate is only a label"),
        (
            "surface,distance\nmatt,3\nspecular,3\n",
            "surface holds values of the model choice target",
        ),
        ("albedo,distance\n0.5,3\nn/a,3\n0.2,3\n", "albedo has numbers.*reflectivity"),
    ],
)
def test_a_label_that_looks_like_a_setting_is_named(cases, message):
    with pytest.warns(qisweep.SweepWarning, match=message):
        assert read(cases)[cases.partition(",")[0]].dtype == object


def test_a_label_does_not_replace_a_parameters_coordinate():
    with pytest.warns(qisweep.SweepWarning, match="kept as gate_label"):
        result = read("gate,distance\nnorth,3\n", gate="1 ns")
    assert result.gate == 1e-9 and result.gate_label.item() == "north"


@pytest.mark.parametrize(
    "wavelength",
    [1550, "1550", [8e-7, 1.55], ["800 nm", 1550], {"start": "1 um", "stop": 1550, "num": 2}],
)
def test_a_bare_number_that_cannot_be_meant_draws_a_warning(wavelength):
    given = {"n_signal": 0.1, "xi": 0.1, "temperature": 300}
    with pytest.warns(qisweep.SweepWarning, match=r"wavelength: 1[.\d]+ has no unit.* [nuµ]m"):
        lazily({"parameters": given | {"wavelength": wavelength}})
    with warnings.catch_warnings(action="error"):
        lazily({"parameters": given | {"wavelength": ["1550 m", 1.55e-6, 0.03]}})


def test_a_bare_number_is_found_in_cases_and_bounds():
    with pytest.warns(qisweep.SweepWarning, match="points.csv: line 4: jitter: 50 has no unit"):
        write("points.csv", "jitter,xi\n0,0.1\n1 s,0.1\n50,0.1\n")
        tables = {"cases": "points.csv", "model": {"statistics": "poisson"}}
        lazily(tables | {"parameters": LIGHT | {"window": 1e-9}})
    problem = '[optimise]\nminimise = "time_qi"\nfree.rep_rate = [1, 100]\n'
    write("best.toml", f"[parameters]\nn_signal = 0.02\nn_background = 0.05\nxi = 0.1\n{problem}")
    checked = command("check", "best.toml")
    assert checked.returncode == 0 and "optimise.free.rep_rate: 1 has no unit" in checked.stderr


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"model": {"target": "matt"}}, "target has no effect"),
        ({"model": {"statistics": "poisson", "classical": "coherent"}}, "classical has no effect"),
        ({"tags": {"idler_channel": 1}}, "tags has no effect"),
        (
            {"parameters": LIGHT | {"xi": xr.DataArray(0.1, {"eta_idler": 0.5})}},
            "eta_idler is only a coordinate",
        ),
        (
            {"parameters": LIGHT | {"xi": xr.DataArray(0.1, {"receiver": "tracking"})}},
            "receiver is only a coordinate",
        ),
    ],
)
def test_a_setting_that_does_nothing_is_named(tables, message):
    with pytest.warns(qisweep.SweepWarning, match=message):
        lazily({"parameters": LIGHT | {"xi": 0.1}} | tables)
