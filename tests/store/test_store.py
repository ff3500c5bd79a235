"""Result files: what they hold, who can open them, and what may be replaced."""

import csv
import io
import json
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import netCDF4
import numpy as np
import oracle
import pytest
import xarray as xr
from helpers import PAPER, TESTS, close, write
from in_process import command

import qisweep

CASES = "site,distance,n_background\nZürich,3,0.05\n=1+1,6,0\n"
TOML = """title = 'Costs $5 \\ {x}'
cases = "points.csv"
outputs = ["shots_qi", "gaussian_valid_qi", "delay_shots"]
[model]
counts = "gaussian"
[parameters]
n_signal = { start = 1e-3, stop = 1, num = 4, scale = "log" }
rep_rate = "0.5 GHz"
"""


@pytest.fixture
def sweep():
    write("données/points.csv", CASES)
    return write("données/my sweep.toml", TOML)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_plain_xarray_reads_what_memory_holds(sweep, engine, compress):
    qisweep.run(sweep, "données/résultat 1.nc", compress=compress)
    with xr.open_dataset("données/résultat 1.nc", engine=engine) as stored:
        xr.testing.assert_identical(stored, qisweep.run(sweep))
        assert stored.shots_qi.encoding["zlib"] == compress
        assert stored.gaussian_valid_qi.dtype == bool
    assert {path.name for path in Path("données").iterdir()} == {
        "points.csv",
        "my sweep.toml",
        "résultat 1.nc",
    }


@pytest.mark.long
@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("xi", [0.1, np.geomspace(1e-6, 1, 300_001)])
def test_one_point_and_many_tiles_are_stored_whole(xi, compress):
    sweep = {
        "parameters": PAPER | {"xi": xi, "phi_target": [0.8, 0.9, 0.7] if np.ndim(xi) else 0.8}
    }
    with qisweep.run(sweep, "out.nc", compress=compress, precision="float32") as stored:
        xr.testing.assert_identical(stored, qisweep.run(sweep, precision="float32"))


def test_a_result_describes_itself(sweep):
    result = qisweep.run(sweep, "out.nc")
    assert result.shots_qi.dims == ("case", "n_signal")
    assert result.site.values.tolist() == ["Zürich", "=1+1"]
    assert (result.rep_rate.dims, result.rep_rate, result.phi_target) == ((), 5e8, 0.8)
    numbers = (each for each in result.variables.values() if each.dtype.kind not in "OU")
    assert all({"long_name", "units"} <= set(each.attrs) for each in numbers)
    assert result.status.flag_meanings.split()[int(result.status[1, 0])] == "no_background"
    assert result.title == "Costs $5 \\ {x}"
    assert json.loads(result.sweep)["parameters"]["n_signal"]["num"] == 4
    assert {"qisweep_format_version", "jax_version", "device", "precision"} <= set(result.attrs)


@pytest.mark.skipif(not shutil.which("ncdump"), reason="needs the netCDF command-line tools")
def test_ncdump_reads_it(sweep):
    qisweep.run(sweep, "out.nc")
    dump = subprocess.run(
        ["ncdump", "out.nc"], capture_output=True, encoding="utf-8", check=True
    ).stdout
    assert "double shots_qi(case, n_signal)" in dump and "10, 10, 10, 10" in dump


@pytest.mark.long
def test_the_file_alone_repeats_the_run(sweep):
    first = qisweep.run(sweep, "first.nc", precision="float32")
    shutil.rmtree("données")
    assert command("run", "first.nc", "-o", "again.nc").returncode == 0
    again = qisweep.load("again.nc")
    xr.testing.assert_equal(again, first)
    assert (again.precision, again.title) == ("float32", first.title)
    close(qisweep.run(first.isel(case=0)).shots_qi, first.shots_qi[0], 1e-6)


def test_format_1_loads_whole():
    stored = qisweep.load(TESTS / "results" / "format_1.nc")
    assert stored.qisweep_format_version == 1 and stored.title == "Format 1"
    assert dict(stored.sizes) == {"case": 2, "n_signal": 3}
    assert stored.site.values.tolist() == ["Zürich", "dark room"]
    assert stored.status.values.tolist() == [[0, 0, 0], [2, 2, 2]]
    assert stored.delay_shots.values.tolist() == [[10] * 3, [20] * 3]
    assert stored.gaussian_valid_qi.values.tolist() == [[True] * 3, [False] * 3]
    expected = [
        oracle.shots("qi", n_signal=n, n_background=0.05, xi=1 / (36 * np.pi), eta_signal=0.5)
        for n in (1e-3, 1e-2, 0.1)
    ]
    close(stored.shots_qi[0], expected, 1e-12)
    assert np.isnan(stored.shots_qi[1]).all()
    xr.testing.assert_allclose(qisweep.run(stored)[list(stored)], stored, rtol=1e-12)


def test_a_result_that_a_notebook_holds_open_is_replaced_safely():
    qisweep.run({"parameters": PAPER | {"xi": [0.01, 0.02]}}, "out.nc")
    with xr.open_dataset("out.nc") as held:
        new = qisweep.run({"parameters": PAPER | {"xi": [0.3]}}, "out.nc")
        close(held.shots_qi[1], oracle.shots("qi", **PAPER, xi=0.02), 1e-12)
    assert new.xi.values.tolist() == [0.3]


def test_only_force_replaces_a_foreign_file_and_nothing_replaces_an_input(sweep):
    notes = write("notes.nc", "years of work")
    with pytest.raises(qisweep.InputError, match="--force"):
        qisweep.run(sweep, notes)
    assert notes.read_text() == "years of work"
    assert "shots_qi" in qisweep.run(sweep, notes, force=True)
    for path in (sweep, "données/points.csv"):
        with pytest.raises(qisweep.InputError, match="is an input"):
            qisweep.run(sweep, path, force=True)
    for path, message in (
        ("données", "is not a file"),
        ("missing/out.nc", "folder does not exist"),
    ):
        with pytest.raises(qisweep.InputError, match=message):
            qisweep.run(sweep, path, force=True)


@pytest.mark.parametrize(
    ("output", "place"), [(None, "of memory is free"), ("out.nc", "is free in")]
)
def test_a_sweep_that_cannot_fit_is_refused_with_its_size(tmp_path, output, place):
    axis = {"start": 0.1, "stop": 1, "num": 10_000}
    outputs = ["shots_*", "advantage", "snr_*", "p_idler"]
    with pytest.raises(qisweep.InputError, match=f"1,000,000,000,000 points need 49 TB.*{place}"):
        qisweep.run(
            {
                "outputs": outputs,
                "parameters": dict.fromkeys(["n_signal", "n_background", "xi"], axis),
            },
            output,
        )
    assert not list(tmp_path.iterdir())


def damage(kind, path):
    if kind == "truncated":
        path.write_bytes(path.read_bytes()[:-100])
    elif kind == "foreign":
        xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(path)
    elif kind == "newer":
        with netCDF4.Dataset(path, "a") as file:
            file.qisweep_format_version = 2
    elif kind == "missing":
        path.unlink()
    else:
        path.write_text({"empty": "", "text": "a,b\n"}[kind])


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("truncated", "truncated or damaged"),
        ("foreign", "not a qisweep result"),
        ("newer", "version 2, newer.*Upgrade"),
        ("missing", "no such file"),
        ("empty", "is empty"),
        ("text", "not a netCDF file"),
    ],
)
def test_a_bad_result_gets_a_clear_message(kind, message):
    path = Path(shutil.copyfile(TESTS / "results" / "format_1.nc", "bad.nc"))
    damage(kind, path)
    with pytest.raises(qisweep.InputError, match=f"bad.nc: .*{message}"):
        qisweep.load(path)
    if kind in ("truncated", "newer"):
        for name in ("show", "plot"):
            done = command(name, path)
            assert done.returncode == 2 and done.stderr.startswith("error: bad.nc: ")


def as_csv(path, *options):
    return io.StringIO(command("show", path, "--csv", *options).stdout)


def test_csv_keeps_every_digit_and_no_formula(sweep):
    result = qisweep.run(sweep, "out.nc")
    rows = list(csv.DictReader(as_csv("out.nc", "--at", "n_signal=0.1")))
    assert [row["site"] for row in rows] == ["Zürich", "'=1+1"]
    assert float(rows[0]["shots_qi"]) == result.shots_qi[0, 2]
    assert rows[1]["shots_qi"] == "nan" and rows[1]["status"] == "2"


def test_csv_ends_in_the_meanings_of_codes_the_fixed_choices_and_the_units():
    best = qisweep.evaluate(
        n_signal=0.02, n_background=0.05, distance=["3 m", "1 km"], outputs="shots_qi",
        receiver=["coincidence", "full"], classical="coherent", eta_idler=0.5,
        reduce={"over": ["receiver"], "by": "argmin"},
    )  # fmt: skip
    best.to_netcdf("best.nc")
    row = list(csv.DictReader(as_csv("best.nc")))[1]
    assert (row["distance"], row["distance_unit"]) == ("1000.0", "m")
    assert row["receiver_at_shots_qi_min_meaning"] == "full" and row["status_meaning"] == "ok"
    assert row["classical"] == "coherent" and "receiver" not in row


@pytest.mark.filterwarnings("ignore:.*Zarr")
def test_a_zarr_store_opens_and_repeats_as_a_result():
    given = {"n_signal": [0.01, 0.1], "n_background": 0.05, "xi": 0.01}
    qisweep.evaluate(**given, chunks="auto").to_zarr("result.zarr")
    stored = qisweep.load("result.zarr")
    xr.testing.assert_allclose(stored, qisweep.evaluate(**given), rtol=1e-12)
    xr.testing.assert_allclose(qisweep.run("result.zarr"), stored, rtol=1e-12)
    assert ",ok," in as_csv("result.zarr").read() and qisweep.plot.curves(stored).has_data()
    xr.Dataset({"a": 1}).to_zarr("other.zarr")
    with pytest.raises(qisweep.InputError, match="is zarr, but not a qisweep result"):
        qisweep.load("other.zarr")


def test_csv_of_a_large_result_is_in_grid_order():
    result = qisweep.evaluate(
        n_signal=[0.1, 0.2], n_background=np.linspace(1, 2, 60_000), xi=0.1, outputs=["snr_ci"]
    )
    result.to_netcdf("large.nc")
    table = np.genfromtxt(as_csv("large.nc"), delimiter=",", names=True)
    np.testing.assert_array_equal(table["snr_ci"], result.snr_ci.values.ravel())
    np.testing.assert_array_equal(table["n_signal"], np.repeat([0.1, 0.2], 60_000))


@pytest.mark.exhaustive
def test_a_large_result_is_read_a_slice_at_a_time():
    axis = np.geomspace(1e-3, 1, 200)
    qisweep.run(
        {"parameters": dict.fromkeys(["n_signal", "n_background", "xi"], axis)}, "big.nc"
    ).close()
    small = dict.fromkeys(["n_signal", "n_background"], axis[::20])
    qisweep.plot.auto(qisweep.evaluate(**small, xi=0.1))  # so that imports are not counted
    command("show", TESTS / "results" / "format_1.nc")
    tracemalloc.start()
    assert "advantage" in command("show", "big.nc").stdout
    with qisweep.load("big.nc") as result:
        qisweep.plot.auto(result)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < result.advantage.nbytes / 2


def _swept_along(dim, values, **attrs):
    xi = xr.DataArray([0.1, 0.2], coords={dim: (dim, values, attrs)}, dims=[dim])
    return {"parameters": {"n_signal": 0.02, "n_background": 0.05, "xi": xi}}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (np.array([1.5, 2], np.longdouble), [1.5, 2]),
        (np.array([True, False]), [True, False]),
        (np.array([1j, 2]), ["1j", "(2+0j)"]),
        (np.array(["a", 2], object), ["a", "2"]),
        (np.array([b"a", b"b"]), ["a", "b"]),
        (np.array(["2026-01-01", "2026-01-02"], "M8[ns]"), None),
    ],
)
def test_any_coordinate_is_stored_so_that_every_reader_opens_it(values, expected):
    tables = _swept_along("site", values)
    tables["parameters"]["xi"].coords["half"] = "site", np.array([0.5, 2], np.float16)
    qisweep.run(tables, "out.nc")
    for engine in ("netcdf4", "h5netcdf"):
        stored = xr.load_dataset("out.nc", engine=engine)
        np.testing.assert_array_equal(stored.site, values if expected is None else expected)
        assert stored.half.values.tolist() == [0.5, 2] and stored.half.dtype == np.float32


def test_any_attribute_is_stored_and_none_changes_the_values():
    notes = {"calibrated": True, "by": None, "rig": {"a": [1]}, "a/b": 1, "scale_factor": 10}
    with pytest.warns(qisweep.SweepWarning, match="stored as given_"):
        qisweep.run(_swept_along("site", [1.0, 2.0], **notes), "out.nc")
    site = xr.load_dataset("out.nc", engine="netcdf4").site
    assert site.values.tolist() == [1, 2]
    assert (site.calibrated, site.rig, site.given_scale_factor) == (1, '{"a": [1]}', 10)


@pytest.mark.parametrize("dim", ["km/h", " site", "site "])
def test_a_name_that_netcdf_cannot_hold_is_refused_for_a_file_only(dim):
    assert qisweep.run(_swept_along(dim, [1, 2])).advantage.dims == (dim,)
    with pytest.raises(qisweep.InputError, match=f"'{dim}': cannot be a name in a netCDF file"):
        qisweep.run(_swept_along(dim, [1, 2]), "out.nc")
    assert not list(Path().iterdir())
