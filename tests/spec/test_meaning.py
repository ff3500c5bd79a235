"""Values keep their meaning: units, named dimensions, tables of cases, and hints for names."""

import datetime
import re

import astropy.table
import astropy.units as u
import h5py
import numpy as np
import oracle
import pandas as pd
import pint
import pytest
import xarray as xr
from helpers import close, write

import qisweep

Q = pint.UnitRegistry().Quantity
TWO_NS = np.timedelta64(2, "ns")


def value_of(name, value):
    timing = {} if name == "window" else {"window": 1}
    tables = {"outputs": ["range_resolution"], "parameters": {name: value} | timing}
    return qisweep.run(tables, chunks="auto")[name].data


def noted(value, **attrs):
    value.attrs = attrs
    return value


class Foreign(np.ndarray):
    units = "km"


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("window", TWO_NS, 2e-9),
        ("window", np.timedelta64(250, "ps"), 2.5e-10),
        ("window", np.array([1, 3], "m8[10us]"), [1e-5, 3e-5]),
        ("window", [TWO_NS, "3 ns", 4e-9], [2e-9, 3e-9, 4e-9]),
        ("window", pd.Timedelta(2, "ns"), 2e-9),
        ("window", pd.to_timedelta([2, 3], "ns"), [2e-9, 3e-9]),
        ("window", pd.Series(pd.to_timedelta([2, 3], "ms")), [2e-3, 3e-3]),
        ("window", datetime.timedelta(minutes=2, microseconds=5), 120.000005),
        ("window", xr.DataArray([TWO_NS], dims="a"), [2e-9]),
        ("window", {"start": TWO_NS, "stop": Q(4, "ns"), "num": 3}, [2e-9, 3e-9, 4e-9]),
        ("distance", xr.DataArray(Q([0.5], "km"), dims="a"), [500]),
        ("distance", xr.DataArray([0.5], dims="a", attrs={"Unit": "km"}), [500]),
        ("distance", xr.Variable("a", [0.5], {"units": "km"}), [500]),
        ("distance", noted(pd.Series([0.5]), units="km"), [500]),
        ("distance", 0.5 * u.km, 500),
        ("distance", [0.5, 1] * u.km, [500, 1000]),
        ("distance", astropy.table.Column([0.5], unit="km"), [500]),
        ("distance", np.array([0.5]).view(Foreign), [500]),
        (
            "distance",
            [Q(0.5, "km"), 30 * u.cm, xr.DataArray(2, attrs={"units": "km"})],
            [500, 0.3, 2000],
        ),
        ("detector_area", 5 * u.cm**2, 5e-4),
        ("pair_rate", 3 * u.ct / u.ms, 3000),
        ("extinction", 10 * u.dB / u.km, np.log(10) / 1000),
        ("loss_db", 30 * u.dB, 30),
        ("temperature", 20 * u.deg_C, 293.15),
        ("divergence", 90 * u.deg, np.pi / 2),
        ("eta_signal", 50 * u.percent, 0.5),
        ("eta_signal", Q(50, "percent"), 0.5),
    ],
)
def test_a_unit_is_converted(name, value, expected):
    close(value_of(name, value), expected, 1e-14)


def test_a_unit_in_an_hdf5_file_is_converted():
    with h5py.File("link.h5", "w") as file:
        file.create_dataset("distance", data=[0.5]).attrs["units"] = np.bytes_("km")
        assert value_of("distance", file["distance"]) == 500


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("distance", TWO_NS, "wrong dimension"),
        ("xi", pd.Timedelta(1, "ns"), "not a unit of this quantity"),
        ("distance", 3 * u.s, "wrong dimension"),
        ("rep_rate", 3 * u.rad / u.s, "wrong dimension"),
        ("window", np.timedelta64(2), "no fixed length"),
        ("window", np.timedelta64(2, "M"), "no fixed length"),
        ("window", np.timedelta64("NaT", "ns"), "not a finite number"),
        ("window", pd.Timestamp(2), "a date"),
        ("window", xr.Dataset({"window": ("x", [1e-9])}), "Give one of its variables"),
        ("window", np.array([2], "M8[ns]"), "a date"),
        ("distance", astropy.table.MaskedColumn([1, 2], mask=[0, 1], unit="km"), "masked"),
    ],
)
def test_a_unit_that_does_not_fit_is_refused(name, value, message):
    with pytest.raises(qisweep.InputError, match=f"{name}: .*{message}"):
        value_of(name, value)


A, B = xr.DataArray([0.01, 0.1], {"a": [1, 2]}), xr.DataArray([0.05, 0.5], {"b": [1, 2]})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qisweep.Regime(A, B, 0.01), "n_background: .* by position"),
        (lambda: qisweep.Regime(A * B, B * A, 0.01), "by position"),
        (lambda: qisweep.Regime(A, A[::-1], 0.01), "Align them"),
        (lambda: qisweep.Regime(0.1, 0.1, 1 * u.percent), "xi: has the unit"),
        (lambda: qisweep.Regime(0.1, 0.1, [Q(1, "percent")]), "xi: has the unit"),
        (lambda: qisweep.shots_required(qisweep.Regime(A, 1, 1), "qi", B), "phi_target"),
        (lambda: qisweep.llv_moments(qisweep.Regime(A, 1, 1), "qi", B), "shots"),
        (lambda: qisweep.distinguishability(qisweep.Regime(1, 1, 1), "qi", A, B), "samples"),
        (
            lambda: qisweep.evaluate(xi=A.rename(a="n_signal"), n_signal=[3, 4], n_background=1),
            "differs",
        ),
        (
            lambda: qisweep.evaluate(xi=A.rename(a="eta_signal"), n_signal=1, n_background=1),
            "not given",
        ),
    ],
)
def test_what_would_be_paired_wrongly_or_stripped_is_refused(call, message):
    with pytest.raises(qisweep.InputError, match=message):
        call()


def test_arrays_that_line_up_make_a_regime(x64):
    shots = qisweep.shots_required(qisweep.Regime(*xr.broadcast(A, B), 0.01), "qi")
    close(shots[0, 1], oracle.shots("qi", n_signal=0.01, n_background=0.5, xi=0.01), 1e-11)


def cases(source):
    source = write("points.csv", source) if isinstance(source, str) else source
    return qisweep.run({"cases": source, "parameters": {"n_signal": 0.1}}, chunks="auto")


@pytest.mark.parametrize("units", [",km,", "name,[km],[-]", ",(km),1", "text, km ,none"])
def test_a_row_of_units(units):
    result = cases(f"site,distance,n_background\n{units}\nroof,0.5,1\nyard,30 m,2\n")
    assert result.distance.data.tolist() == [500, 30]
    assert result.site.data.tolist() == ["roof", "yard"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("distance (m),n_background\nkm,\n1,1\n", "line 2: .*headed 'm', but has 'km'"),
        ("distance,n_background\nfar,\n1,1\n", "line 2: .*'far' is not a known unit"),
        ("distance,n_background\nkm,1e-3\n1,1\n", "line 2: distance: 'km' is not a number"),
    ],
)
def test_a_doubtful_row_of_units_is_refused(text, message):
    with pytest.raises(qisweep.InputError, match=message):
        cases(text)


@pytest.mark.parametrize("last", ["Total,9,3", "TOTAL:,,3", "Grand Total,9,3"])
@pytest.mark.parametrize("as_frame", [False, True])
def test_a_total_is_left_out_with_a_word(last, as_frame):
    text = f"site,distance,n_background\nroof,3,1\nyard,6,2\n{last}\n"
    with pytest.warns(qisweep.SweepWarning, match="(line 4|row 3): is labelled .* left out"):
        result = cases(pd.read_csv(write("a.csv", text), index_col=0) if as_frame else text)
    assert result.distance.data.tolist() == [3, 6]


def test_a_sum_by_another_name_draws_a_warning():
    with pytest.warns(qisweep.SweepWarning, match="line 4: is the sum of the rows above"):
        result = cases("site,distance,n_background\nroof,3,1\nyard,6,2\nyhteensä,9,3\n")
    assert result.sizes == {"case": 3}


def test_a_dataframe_of_cases():
    frame = pd.DataFrame(
        {"Distance (km)": [0.003, 0.006], "window": pd.to_timedelta([2, 4], "ns")},
        pd.Index(["roof", "yard"], name="site"),
    )
    result = qisweep.evaluate(cases=frame, n_signal=[0.1], n_background=0.05, outputs="time_qi")
    assert result.time_qi.dims == ("case", "n_signal") and list(result.site) == ["roof", "yard"]
    shots = oracle.shots("qi", n_signal=0.1, n_background=0.05, xi=1 / (144 * np.pi))
    close(result.time_qi[1], [shots * 4e-9], 1e-11)
    plain = pd.DataFrame({"distance": [0.5], "n_background": [1]})
    two_rows = pd.read_csv(write("a.csv", "distance,n_background\nkm,\n0.5,1\n"), header=[0, 1])
    for each in (noted(plain, units={"distance": "km"}), two_rows):
        assert cases(each).distance.data == 500
    with pytest.raises(qisweep.InputError, match=r"column 'distnce'.*Did you mean distance"):
        cases(pd.DataFrame({"distnce": [1], "n_background": [1]}))
    with pytest.raises(qisweep.InputError, match="row 2: distance: is empty"):
        cases(pd.DataFrame({"distance": [1, None], "n_background": [1, 1]}))


def test_cases_may_be_columns_by_name():
    in_file = """
        parameters = { n_signal = 0.1 }
        [cases]
        site = ["roof", "yard"]
        "distance (km)" = [0.5, "30 m"]
        n_background = [1, 2]
    """
    columns = {"site": ["roof", "yard"], "distance": [0.5, 0.03] * u.km, "n_background": [1, 2]}
    for result in (qisweep.run(write("a.toml", in_file), chunks="auto"), cases(columns)):
        close(result.distance.data, [500, 30], 1e-15)
        assert result.site.data.tolist() == ["roof", "yard"] and result.sizes == {"case": 2}
    for distance in ([1, 2, 3], 1, {"start": 1, "stop": 2}):
        with pytest.raises(qisweep.InputError, match="cases: needs lists of one length"):
            cases(columns | {"distance": distance})


@pytest.mark.parametrize(
    ("written", "offered", "never"),
    [
        ("dark_rate", "idler_dark_rate", "pair_rate"),
        ("dark_counts", "idler_dark_rate", "pair_rate"),
        ("p_detect", "p_detect_target", "detector_area"),
        ("efficiency", "eta_signal or eta_idler", "extinction"),
        ("range", "distance", "rate"),
        ("albedo", "reflectivity", "samples"),
        ("nsignal", "n_signal", "eta_signal"),
        ("signal_eta", "eta_signal", "n_signal"),
        ("wavelenght", "wavelength", "window"),
        ("advantage", "is an output", "Did you mean"),
        ("colour", "qisweep list", "Did you mean"),
        ("frame_rate", "qisweep list", "Did you mean"),
        ("pump_rate", "qisweep list", "Did you mean"),
    ],
)
def test_a_hint_follows_meaning_or_is_left_out(written, offered, never):
    with pytest.raises(qisweep.InputError) as caught:
        qisweep.evaluate(n_signal=1, n_background=1, xi=1, **{written: 1})
    hint = re.sub(".*is not a parameter", "", str(caught.value))
    assert offered in hint and never not in hint
