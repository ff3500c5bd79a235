"""Bad sweeps get clear errors."""

import re

import numpy as np
import pytest
import xarray as xr
from helpers import write

import qisweep

BASE = "[parameters]\nn_signal = 0.1\nn_background = 0.1\n"
GOOD = BASE + "xi = 0.1\n"
FREE = "[parameters]\nn_background = 0.1\nxi = 0.1\n[optimise]\nmaximise = 'advantage'\n"
RANGING = BASE + "rep_rate = 5e8\n[ranging]\ndistances = [3]\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            GOOD + "eta_signl = 1",
            "parameters.eta_signl: is not a parameter. Did you mean eta_signal?",
        ),
        (GOOD + "receiver = 'full'", "Move it under [model]"),
        (GOOD + "outputs = ['xi']", "Move it to the top"),
        ("xi = 0.1\n" + BASE, "xi: is not a known key. Move it under [parameters]"),
        (GOOD + "[modle]", "Did you mean model?"),
        (
            GOOD + "[model]\nreceiver = 'half'",
            "model.receiver: is 'half'. Use 'full', 'coincidence' or 'tracking'",
        ),
        (GOOD + "XI = 0.2", "parameters.xi: is given twice"),
        (GOOD + "xi = 0.2", "line 5"),
        ("parameters = 3", "is not a table"),
        (BASE + "xi = 1.5", "parameters.xi: 1.5 is out of range. It must be from 0 to 1"),
        (BASE + "xi = [0.1, nan]", "nan (value 2 of 2) is not a finite number"),
        (BASE + "xi = true", "True is not a number"),
        (BASE + "xi = []", "is empty"),
        (BASE + "xi = [[0.1]]", "is not a number"),
        (BASE + "xi = 1" + "0" * 400, "not a finite number"),
        (GOOD + "phi_target = 1", "above 0 and below 1"),
        (GOOD + "samples = 1.5", "a whole number"),
        (GOOD + "distance = 3", "xi and distance each set xi"),
        (
            BASE,
            "xi is missing, and is needed for shots_qi, shots_ci, advantage and others. "
            "Give xi, or loss_db, or distance",
        ),
        ("[parameters]\nn_signal = 1\nxi = 1\ntemperature = 300", "wavelength is missing"),
        (
            "outputs = ['time_qi']\n" + GOOD,
            "window is missing, and is needed for time_qi. Give window, or rep_rate",
        ),
        ("outputs = ['advantge']\n" + GOOD, "Did you mean advantage?"),
        ("outputs = []\n" + GOOD, "Give a list of names"),
        ("outputs = ['dlog_delay_shots_dlog_xi']\n" + GOOD, "Only a smooth output"),
        ("outputs = ['dlog_shots_qi_dlog_distance']\n" + GOOD, "distance is missing"),
        (
            "outputs = ['range_precision_ci']\n" + GOOD + "window = 1e-9\ntime_budget = 1",
            "only for statistics = poisson",
        ),
        (GOOD + "window = 1e-9\njitter = 1e-10", 'only with statistics = "poisson"'),
        (BASE + "distance = 3\n[model]\ntarget = 'specular'", "beam_waist is missing"),
        (BASE + "xi = {start = 0, stop = 1, num = 5, scale = 'log'}", "both ends above 0"),
        (BASE + "xi = {start = 0, stop = 1, step = 5}", "xi: step: is not a known key"),
        (BASE + "xi = {start = 0, stop = 1}", "xi: num: is missing"),
        (BASE + "xi = {start = 0, stop = 1, num = 1}", "at least two points"),
        (BASE + "xi = {start = 0, stop = 1, num = 1e9}", "from 1 to 20,000,000"),
        (
            "[parameters]\n"
            + "".join(
                f"{n} = {{start = 0, stop = 1, num = 2e7}}\n"
                for n in ("xi", "n_signal", "n_background")
            ),
            "8e+21 points",
        ),
        (BASE + "distance = '3 s'", "'s' has the wrong dimension"),
        (BASE + "distance = '3 blorps'", "not a known unit"),
        (BASE + "distance = '3 m**9**9**9'", "cannot be read as a unit"),
        (BASE + "distance = '3 __import__(\"os\")'", "cannot be read as a unit"),
        (BASE + "distance = '1,000 m'", "ambiguous"),
        (BASE + "distance = '1.000,5'", "has thousands separators"),
        (BASE + "xi = '3 dB'", "Give a plain number"),
        (BASE + "loss_db = -3", "0 or more"),
        (GOOD + "rep_rate = '1 rad/s'", "wrong dimension"),
        (
            BASE + "distance = 3 m",
            "line 4: Expected newline or end of document after a statement in "
            "'distance = 3 m'. Put a value with a unit in quotes",
        ),
        (BASE + "xi = 0,5", "Write decimals with a point"),
        (BASE + "loss_db = [0,5, 1,5]", "may hold decimal commas"),
        (BASE + "distance = “3 m”", "straight quotes"),
        ('title = "$\\beta$"\n' + GOOD, "Use single quotes"),
        ('cases = "data\\points.csv"\n' + GOOD, "single quotes"),
        ('cases = "nowhere.csv"\n' + GOOD, "nowhere.csv: cannot be read"),
        pytest.param("a = " + "[" * 100_000, "nests over 16 deep", id="brackets"),
        pytest.param("a." * 100_000 + "b = 1", "nests over 16 deep", id="dots"),
        pytest.param("#" * 4_000_001, "over the limit of 4 MB", id="size"),
        (FREE, "optimise.free: is missing"),
        (FREE + "minimise = 'shots_qi'\nfree.n_signal = [0.1, 1]", "needs one objective"),
        (FREE + "free.n_signal = [1, 0.1]", "leave no room"),
        (FREE + "free.xi = [0.1, 1]", "is also given a value"),
        (
            FREE + "free = {n_signal = [0.1, 1], shots = [1, 9]}",
            "optimise.free.shots: has no effect",
        ),
        (FREE + "free.n_signal = [0.1, 1]\nconstraints.shots_qi = 3", "Write { min = ... }"),
        (FREE + "free.n_signal = [0.1, 1]\nconstraints.delay_shots.max = 3", "has no gradient"),
        (FREE + "free.n_signal = [0.1, 1]\nconstraints.time_qi.max = '3 m'", "wrong dimension"),
        (RANGING + "runs = 0", "ranging.runs"),
        (RANGING.replace("0.1", "[0.1, 0.2]", 1), "Rangefinding needs a single value"),
        (RANGING + "[tags]\nsignal_channel = 1", "are the same"),
        (RANGING + "[tags]\ntime_unit = 'm'", "wrong dimension"),
        (RANGING + "[tags]\noffset = 0.5", "seconds or ticks"),
    ],
)
def test_the_error_names_the_file_and_the_fault(text, message):
    with pytest.raises(qisweep.InputError, match=f"(?m)^bad.toml: .*{re.escape(message)}"):
        qisweep.run(write("bad.toml", text))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"xi": np.ones((2, 2))}, "DataArray with named dimensions"),
        ({"xi": np.array([0.1, np.inf])}, "not a finite number"),
        ({"xi": np.array([True])}, "not a number"),
        ({"xi": 1j}, "not a number"),
        ({"xi": None}, "not a number"),
        ({"xi": 0.1, "reciever": "full"}, "Did you mean receiver?"),
        ({"xi": 0.1, "precision": "half"}, "Use float64 or float32"),
        (
            {"xi": xr.DataArray([0.1], dims="a"), "eta_signal": xr.DataArray([0.1, 1], dims="a")},
            "values along a",
        ),
        (
            {"xi": xr.DataArray([0.1], {"a": [1]}), "eta_signal": xr.DataArray([1], {"a": [2]})},
            "Align the arrays",
        ),
        ({"xi": xr.DataArray([0.1], dims="n_signal")}, "names both a dimension and a quantity"),
    ],
)
def test_bad_python_arguments(arguments, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        qisweep.evaluate(n_signal=0.1, n_background=0.1, **arguments)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("window", "2 ns", 2e-9),
        ("window", "2µs", 2e-6),
        ("rep_rate", "0,5 GHz", 5e8),
        ("wavelength", "810 nm", 8.1e-7),
        ("detector_area", "5 cm^2", 5e-4),
        ("detector_area", "5 cm²", 5e-4),
        ("pair_rate", "100 kcps", 1e5),
        ("pair_rate", "1e6/s", 1e6),
        ("extinction", "2 km^-1", 2e-3),
        ("extinction", "10 dB/km", np.log(10) / 1000),
        ("divergence", "90 deg", np.pi / 2),
        ("temperature", "20 °C", 293.15),
        ("reflectivity", "18%", 0.18),
        ("distance", xr.DataArray(3, attrs={"units": "km"}), 3000),
    ],
)
def test_units(name, value, expected):
    given = {name: value} | ({} if name in ("window", "rep_rate") else {"window": 1})
    result = qisweep.evaluate(**given, outputs="range_resolution", chunks="auto")
    assert result[name].item() == pytest.approx(expected, rel=1e-14, abs=0)
