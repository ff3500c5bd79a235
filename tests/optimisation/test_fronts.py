"""Constraints whose limits are swept, against closed forms, SciPy and runs with fixed limits."""

import html
import re
import tomllib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from helpers import cli, close, warnings_of, write
from in_process import command
from jax.experimental import serialize_executable
from scipy import optimize

import qisweep

LINK = {"time_budget": "1 s", "eta_signal": 0.5, "rep_rate": "0.5 GHz"}
RANGES = {"start": "100 cm", "stop": "10000 cm", "num": 5, "scale": "log"}
FRONT = """
[model]
counts = "gaussian"
[parameters]
n_background = [0.01, 0.1]
time_budget = "1 s"
eta_signal = 0.5
rep_rate = "0.5 GHz"
[optimise]
minimise = "n_signal"
free = { n_signal = [1e-8, 1] }
constraints.max_range_qi.min = { start = "1 m", stop = "100 m", num = 5, scale = "log" }
"""


def dimmest(limits, counts="gaussian", **parameters):
    return {
        "model": {"counts": counts},
        "parameters": {"n_background": [0.01, 0.1], **LINK, **parameters},
        "optimise": {
            "minimise": "n_signal",
            "free": {"n_signal": [1e-8, 1]},
            "constraints": {"max_range_qi": limits},
        },
    }


def miss(x, x0):
    return (x - x0) ** 2 + 1


def cube(x):
    return x**3


def nearest(limits, x0, **options):
    """The x nearest to x0 whose cube is within the limits, so x0 clipped to their cube roots."""
    problem = {"minimise": "miss", "free": {"x": [-4, 4]}, "constraints": {"cube": limits}}
    tables = {"parameters": {"x0": x0}, "optimise": problem}
    return qisweep.run(tables, functions=[miss, cube], **options)


@pytest.fixture(scope="module")
def front():
    return qisweep.optimise(dimmest({"min": RANGES}))


@pytest.mark.long
def test_the_dimmest_source_for_each_range_against_a_root(front):
    reach = qisweep.function(outputs="max_range_qi", counts="gaussian", **LINK)
    reach = jax.jit(lambda n, b, f=reach: f(n_signal=jnp.exp(n), n_background=b)["max_range_qi"])
    limit = front.max_range_qi_min
    assert front.n_signal.dims == ("n_background", "max_range_qi_min") and limit.units == "m"
    assert limit.long_name == f"lower limit on {front.max_range_qi.long_name}"
    close(limit, np.logspace(0, 2, 5), 1e-12)
    with jax.enable_x64(True):
        for background, row in zip((0.01, 0.1), front.n_signal.values, strict=True):

            def short(log_n, wanted, background=background):
                return float(reach(log_n, background)) - wanted

            roots = [optimize.brentq(short, -18, 0, args=(x,)) for x in limit.values[:4]]
            close(row[:4], np.exp(roots), 1e-6)
            farthest = front.nearest_max_range_qi.sel(n_background=background)[-1]
            close(farthest, short(0.0, 0), 1e-6)
    assert (front.status == 7 * (limit > 99)).all() and front.n_signal[:, -1].isnull().all()
    assert (front.active_max_range_qi[:, :4] == -1).all() and front.converged[:, :4].all()


def test_both_limits_swept_through_zero_equality_and_each_other():
    low, high = np.array([-8, -1, 0, 1, 8.0]), [-1, 0, 1 + 2e-16, 27]
    best = nearest({"min": low, "max": high}, [-3, 0.5, 3.5])
    assert best.x.dims == ("x0", "cube_min", "cube_max")
    has_room = (best.cube_min <= best.cube_max).broadcast_like(best.x)
    assert (best.feasible == has_room).all() and (best.status == 7)[:, 4, :3].all()
    expected = np.minimum(np.maximum(best.x0, np.cbrt(best.cube_min)), np.cbrt(best.cube_max))
    assert abs(best.cube - expected**3).max() < 1e-6 and (best.x.isnull() == ~has_room).all()
    is_regular = has_room & (expected != 0)  # at 0, the cube has no slope
    assert best.converged.where(is_regular, True).all()
    crossed = best.isel(x0=0, cube_min=4, cube_max=0)
    assert not qisweep.run(crossed, functions=[miss, cube]).feasible


def test_other_values_of_a_limit_are_not_compiled_again(front, monkeypatch):
    def refuse(*_):
        pytest.fail("it needed other code")

    monkeypatch.setattr(jax.stages.Traced, "lower", refuse)
    monkeypatch.setattr(serialize_executable, "deserialize_and_load", refuse)
    other = qisweep.optimise(dimmest({"min": ["10 m", "2 m", "1 m", "7 m", "0.03 km"]}))
    close(other.n_signal[:, [2, 0]], front.n_signal[:, [0, 2]], 1e-7)


@pytest.mark.long
def test_a_front_is_repeated_whole_in_slices_and_from_its_file(front):
    streamed = qisweep.optimise(dimmest({"min": RANGES}), output="front.nc")
    xr.testing.assert_equal(streamed, front)
    xr.testing.assert_equal(qisweep.run("front.nc"), front)
    pairs = {"n_background": ("pair", [0, 1]), "max_range_qi_min": ("pair", [3, 2])}
    pairs = {dim: xr.Variable(*index) for dim, index in pairs.items()}
    for index in ({"max_range_qi_min": [3, 1]}, {"max_range_qi_min": 2}, pairs):
        part = front.isel(index)
        again, said = warnings_of(qisweep.run, part)
        xr.testing.assert_allclose(again, part)
        xr.testing.assert_allclose(qisweep.run(again), part)
        assert not said and again.max_range_qi_min.attrs == part.max_range_qi_min.attrs

    point = front.isel(n_background=1, max_range_qi_min=1)
    moved, said = warnings_of(qisweep.run, point.assign_coords(max_range_qi_min=10.0))
    close(moved.n_signal, front.n_signal[1, 2], 1e-7)
    assert "max_range_qi_min was edited" in said and qisweep.run(moved).max_range_qi_min == 10
    in_km = (front.max_range_qi_min / 1000).assign_attrs(units="km")
    close(qisweep.run(front.assign_coords(max_range_qi_min=in_km)).max_range_qi[0, 2], 10, 1e-6)
    with pytest.raises(qisweep.InputError, match="has lost"):
        qisweep.run(point.drop_vars("max_range_qi_min"))


def changed(source, change):
    done = command("run", source, "-o", "changed.nc", "--set", change)
    assert done.returncode == 0, done.stderr
    return qisweep.load("changed.nc")


@pytest.mark.long
def test_a_limit_for_each_case_and_one_across_the_cases(front):
    write("sites.csv", "site,n_background,receiver\nroof,0.01,full\nyard,0.1,full\n")
    tables = dimmest({"min": RANGES}) | {"cases": "sites.csv", "parameters": LINK}
    close(qisweep.optimise(tables).n_signal[:, :4], front.n_signal[:, :4], 1e-7)
    each = xr.DataArray([0.01, 0.001], dims="case", attrs={"units": "km"})
    best = qisweep.optimise(tables | {"optimise": dimmest({"min": each})["optimise"]})
    close(best.n_signal, front.n_signal.values[[0, 1], [2, 0]], 1e-7)
    again, said = warnings_of(qisweep.run, best)
    xr.testing.assert_identical(again, best)
    assert not said
    best.to_netcdf("best.nc")
    fixed = changed("best.nc", "max_range_qi_min=2 m")
    assert "max_range_qi_min" not in fixed.coords
    close(fixed.max_range_qi, [2, 2], 1e-6)


def test_the_figure_is_the_objective_against_the_limit(front):
    figure = qisweep.plot.auto(front)
    [ax] = figure.axes
    assert re.fullmatch(r"Lower limit on .* \(cm\)", ax.get_xlabel().replace("\n", " "))
    curves = np.array([line.get_xydata() for line in ax.lines if line.get_linestyle() == "-"])
    close(curves[:, :, 0], [np.logspace(2, 4, 5)] * 2, 1e-12)
    close(curves[:, :4, 1], front.n_signal[:, :4], 1e-12)
    few = front.isel(max_range_qi_min=[0, 1]).reindex(n_background=[0.01, 0.05, 0.1])
    assert "Lower limit" in qisweep.plot.auto(few).axes[0].get_xlabel()

    figure = qisweep.plot.auto(front, at={"max_range_qi_min": "10 m", "n_background": 0.1})
    [limit] = [line for line in figure.axes[0].lines if line.get_label() == "Limit"]
    close(limit.get_ydata(), [10, 10], 1e-12)
    assert "≥ $10$ m" in figure.get_supxlabel()


def reported(result):
    return html.unescape(qisweep.report(result, "report.html").read_text("utf-8"))


@pytest.mark.long
def test_the_report_states_the_limit_of_its_point(front):
    page = reported(front.isel(n_background=1, max_range_qi_min=-1))
    assert "found in which max_range_qi is at least 100 m" in page and "0.376 times" in page
    for part in (front.isel(max_range_qi_min=[1, 2]), front):
        page = reported(part)
        [written] = [x for x in re.findall(r"(?s)<pre[^>]*>(.*?)</pre>", page) if "[optimise]" in x]
        again = qisweep.run(tomllib.loads(re.sub("</?code>", "", written)))
        close(again.max_range_qi_min, part.max_range_qi_min, 1e-12)
        assert "lower limit on" in page and "with the same values" in page
    assert "It is required that max_range_qi is at least 10 m" in page
    assert "least n_signal goes from 1.15e-6 at 100 cm to" in page


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("max_range_qi_min=[2 m, 3 m, 4 m, 5 m, 3 km]", [2, 3, 4, 5, 3000]),
        ("optimise.constraints.max_range_qi.min=[2, 3, 4, 5, 6]", [2, 3, 4, 5, 6]),
        ("max_range_qi_min=2 m", None),
    ],
)
def test_set_changes_a_limit(front, change, expected):
    front.to_netcdf("front.nc")
    for source in (write("front.toml", FRONT), "front.nc"):
        result = changed(source, change)
        if expected:
            assert result.max_range_qi_min.values.tolist() == expected
        else:
            assert "max_range_qi_min" not in result.coords
            assert (result.active_max_range_qi == -1).all()
            close(result.max_range_qi, [2, 2], 1e-6)


def test_set_adds_and_removes_a_constraint_and_refuses_unclear_commas():
    changes = "--set", "max_range_qi_min=", "--set", "max_range_ci_min=[1, 2]"
    said = command("check", write("front.toml", FRONT), *changes).stdout
    assert re.search(r"max_range_ci_min +2 values", said) and "max_range_qi" not in said
    for name in ("max_range_qi_min", "optimise.constraints.max_range_qi.min"):
        refused = command("check", "front.toml", "--set", f"{name}=10,20")
        assert refused.returncode == 2 and re.search(r"ambiguous.*\[10, 20\]", refused.stderr)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"min": []}, "min: is empty. Give at least one"),
        ({"max": ["1 m", "2 s"]}, "max: .*s"),
        ({"min": [1.0, np.nan]}, "min: nan .*Give a finite value"),
        ({"min": np.ones((2, 2))}, "min: has shape.*Give a list"),
        ({"min": {"start": 1, "stop": 2}}, "min.*num: is missing"),
        ({"min": RANGES | {"start": 0}}, "min: a log range needs"),
        (RANGES, "has a range, but does not say of which limit"),
        ({"min": [3, 4], "max": [1, 2]}, "min 3 is above max 2 at every point. Swap"),
        ({"min": xr.DataArray([1, np.nan], dims="case")}, "min: is empty, or nan, for a case"),
        ({"min": xr.DataArray([1, 2, 3], dims="n_background")}, "min: has 3 values along n_back"),
        ({"min": xr.DataArray([1, 2], {"n_background": [0.1, 0.01]})}, "min: its coordinate n_b"),
        ({"min": xr.DataArray([1], {"receiver": ["tracking"]})}, "min: its coordinate receiver"),
    ],
)
def test_bad_limits_are_named(limits, message):
    with pytest.raises(qisweep.InputError, match=f"optimise.constraints.max_range_qi.*{message}"):
        qisweep.optimise(dimmest(limits))


def test_a_limit_in_the_wrong_place_is_named():
    tables = dimmest({"min": 1}, time_qi_max=[1, 2])
    tables["optimise"]["constraints"] = {
        "max_range_qi_min": [1, 2],
        "gaussian_valid_qi": {"min": np.array([0, 1])},
    }
    with pytest.raises(qisweep.InputError) as error:
        qisweep.optimise(tables)
    for fix in ("time_qi = { max = ... }", "max_range_qi = { min = ... }", "valid_qi = true"):
        assert fix in str(error.value)


def test_a_limits_name_is_not_taken_silently():
    def cube_min(x):
        return x

    problem = {"minimise": cube_min, "free": {"x": [0, 1]}, "constraints": {cube: {"min": [0, 1]}}}
    with pytest.raises(qisweep.InputError, match="swept as cube_min, which is your name too"):
        qisweep.optimise({"optimise": problem})
    labelled = xr.DataArray([0.01, 0.1], {"max_range_qi_min": ("site", [5, 6])}, "site")
    _, said = warnings_of(qisweep.optimise, dimmest({"min": 2}, n_background=labelled))
    assert "max_range_qi_min is only a label" in said


@pytest.mark.exhaustive
def test_error_bars_and_true_counts_are_those_of_fixed_limits():
    spread = {"uncertainty": {"eta_signal": 0.05}}
    swept = qisweep.optimise(dimmest({"min": [1.5, 20]}, "auto", n_background=0.01) | spread)
    assert swept.gaussian_valid_qi.values.tolist() == [False, True]
    for limit in (1.5, 20):
        fixed = qisweep.optimise(dimmest({"min": limit}, "auto", n_background=0.01) | spread)
        assert "max_range_qi_min" not in fixed.coords
        for name in ("n_signal", "max_range_qi", "max_range_qi_low", "max_range_qi_high"):
            close(swept[name].sel(max_range_qi_min=limit), fixed[name], 1e-4)


@pytest.mark.long
def test_several_tiles_into_a_file():
    best = nearest({"max": np.linspace(0.5, 30, 300)}, [1, 3], output="tiles.nc")
    close(best.x, np.minimum(best.x0, np.cbrt(best.cube_max)), 1e-5)


@pytest.mark.exhaustive
def test_the_commands():
    write("front.toml", FRONT)
    assert re.search(r"max_range_qi_min +5 values", cli("check", "front.toml").stdout)
    ranges = "max_range_qi_min=[5 m, 10 m, 1 km]"
    done = cli("run", "front.toml", "--set", ranges, "--scheduler", "local")
    assert "No design was found at 2 of 6 points" in done.stdout, done.stderr
    shown = cli("show", "front.nc", "--at", "max_range_qi_min=10 m").stdout
    assert re.search(r"max_range_qi_min +10 m", shown) and "0.00995" in shown
    assert cli("plot", "front.nc").returncode == 0 and Path("front.png").exists()
    verified = cli("verify", "front.nc", "--points", "1")
    assert verified.returncode == 0 and "max_range_qi_min" in verified.stdout, verified.stderr
    again = cli("run", "front.nc", "-o", "again.nc")
    assert again.stdout.replace("again.nc", "front.nc") == done.stdout
