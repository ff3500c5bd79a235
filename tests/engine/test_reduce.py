"""Reductions, against xarray on the whole grid."""

import numpy as np
import pytest
import xarray as xr
from helpers import cli, write

import qisweep
from qisweep.engine.kernel import SweepKernel, TileSize
from qisweep.store.stream import TileFile

WAYS = ["min", "max", "argmin", "argmax", "mean"]
# With no background, or too near, a point is NaN. With no signal the shots are inf.
GRID = {
    "n_signal": [0.3, 0, 0.01, 0.1, 0.03],
    "n_background": [0, 0.05, 1e-4],
    "distance": np.geomspace(0.1, 30, 67),
    "outputs": ["advantage", "shots_qi", "gaussian_valid_ci"],
}


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(SweepKernel, "tile_size", lambda *_: TileSize(150, 1))


def assert_as_xarray(reduced, whole, over):
    assert set(reduced.dims) == set(whole.dims) - set(over)
    for name in set(whole) - {"status"}:
        values = whole[name]
        for way in ("min", "max", "mean"):
            expected = getattr(values, way)(over)
            assert reduced[f"{name}_{way}"].dtype == expected.dtype
            xr.testing.assert_allclose(reduced[f"{name}_{way}"], expected, rtol=1e-12, atol=0)
        xr.testing.assert_equal(reduced[f"{name}_skipped"], values.isnull().sum(over))
        for way in ("min", "max"):
            is_best = values == getattr(values, way)(over)
            for dim, index in is_best.argmax(over).items():
                expected = np.where(is_best.any(over), whole[dim].values[index], np.nan)
                np.testing.assert_array_equal(reduced[f"{dim}_at_{name}_{way}"], expected)


@pytest.mark.long
@pytest.mark.parametrize(
    "over", [["n_signal"], ["distance", "n_signal"], ["n_background", "distance", "n_signal"]]
)
def test_a_reduction_is_xarrays(small_tiles, over):
    """Tiles here hold many groups, part of a group, and padding."""
    reduced = qisweep.evaluate(**GRID, reduce={"over": over, "by": WAYS})
    whole = qisweep.evaluate(**GRID)
    assert_as_xarray(reduced, whole, over)
    has_failed = ~np.isfinite(reduced.shots_qi_max + reduced.advantage_mean)
    np.testing.assert_array_equal(reduced.status != 0, has_failed)
    xr.testing.assert_identical(qisweep.run(reduced), reduced)


def test_cases_and_choices_can_be_reduced():
    write("sites.csv", "site,distance\nroof,3\nyard,6\nlab,1\n")
    given = {"cases": "sites.csv", "n_signal": [0.01, 0.1], "n_background": 0.05}
    given |= {"receiver": ["coincidence", "full"], "outputs": "shots_qi", "eta_idler": 0.5}
    best = qisweep.evaluate(**given, reduce={"over": ["receiver", "case"], "by": "argmin"})
    assert set(best) == {
        "receiver_at_shots_qi_min",
        "case_at_shots_qi_min",
        "shots_qi_skipped",
        "status",
    }
    whole, which = qisweep.evaluate(**given), best.receiver_at_shots_qi_min
    assert which.flag_meanings.split()[int(which[0]) + 1] == "full"
    assert whole.site.sel(case=best.case_at_shots_qi_min[0]) == "lab"
    xr.testing.assert_identical(qisweep.run(best), best)


@pytest.mark.parametrize("over", [["n_signal"], ["distance", "n_signal"]])
def test_a_reduction_resumes_unless_a_reduced_axis_changed(small_tiles, monkeypatch, over):
    parameters = {name: GRID[name] for name in ("n_signal", "n_background", "distance")}
    sweep = {
        "outputs": GRID["outputs"],
        "parameters": parameters,
        "reduce": {"over": over, "by": WAYS},
    }
    written, original, limit = [], TileFile.write, 4

    def write_some(file, tile, *rest):
        if tile >= limit:
            raise KeyboardInterrupt
        original(file, tile, *rest)
        written.append(tile)

    monkeypatch.setattr(TileFile, "write", write_some)
    monkeypatch.setattr("qisweep.store.skeleton._LONGEST_NOTE", 0)
    for is_changed in (False, True):
        limit, written = 4, []
        with pytest.raises(KeyboardInterrupt):
            qisweep.run(sweep, "best.nc")
        limit, before, written = 99, written, []
        parameters["n_signal"] = [0.2 if is_changed else 0.3, *GRID["n_signal"][1:]]
        result = qisweep.run(sweep, "best.nc")
        assert before and (
            set(before) <= set(written) if is_changed else not set(before) & set(written)
        )
        assert_as_xarray(result, qisweep.evaluate(**parameters, outputs=GRID["outputs"]), over)
    with pytest.raises(qisweep.InputError, match="n_signal: was reduced away"):
        qisweep.run(result)


@pytest.mark.long
def test_the_command_checks_runs_shows_and_plots_a_reduction():
    text = """outputs = ["advantage"]
        [parameters]
        n_signal = { start = 1e-3, stop = 1, num = 9, scale = "log" }
        n_background = { start = 1e-3, stop = 1, num = 9, scale = "log" }
        xi = 0.01
        [reduce]
        over = ["n_signal"]
        by = ["max", "argmax"]"""
    write("huge.toml", text.replace("num = 9", "num = 1e6"))
    assert "1,000,000,000,000 points, 41 MB" in cli("check", "huge.toml").stdout
    result = qisweep.run(write("best.toml", text), "best.nc")
    assert "n_signal_at_advantage_max" in cli("show", "best.nc").stdout
    ax = qisweep.plot.auto(result).axes[0]
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.advantage_max)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"over": "n_signl", "by": "max"}, "reduce.over: 'n_signl' is not a dimension.*n_signal"),
        ({"over": "n_signal", "by": "median"}, "reduce.by: is 'median'. Use min"),
        ({"over": "n_signal"}, "reduce.by: is missing"),
        ({"over": [], "by": "max"}, "needs axes"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(qisweep.InputError, match=message):
        qisweep.evaluate(**GRID, reduce=table)
