"""What a result stores about itself: its flags, its choices and its assumptions."""

import jax
import netCDF4
import numpy as np
import pytest
import xarray as xr
from helpers import PAPER

import qisweep

GRID = {"n_signal": [1e-3, 0.1], "n_background": [1e-7, 1e-3, 0.5], "xi": 0.01}
VALID = ["gaussian_valid_qi", "gaussian_valid_ci"]


def is_set(result, meaning):
    """As any reader of the CF conventions finds it."""
    flags = result.approximation_flags
    return flags.values & flags.flag_masks[flags.flag_meanings.split().index(meaning)] != 0


@pytest.fixture(scope="module")
def by_formula():
    return qisweep.evaluate(**GRID, counts="gaussian", outputs=["shots_*", *VALID])


def test_each_protocols_flag_is_set_where_its_counts_are_not_gaussian(by_formula):
    for protocol in ("qi", "ci"):
        is_valid = by_formula[f"gaussian_valid_{protocol}"].values
        assert is_valid.any() and not is_valid.all()
        np.testing.assert_array_equal(is_set(by_formula, f"not_gaussian_{protocol}"), ~is_valid)
    assert not by_formula.status.any() and by_formula.approximation_flags.dtype == np.int8


def crossed(result):
    """The points of the figure of shots_ci that are marked as failing, by their values."""
    alone = result.drop_vars("shots_qi", errors="ignore")
    lines = qisweep.plot.curves(alone, "shots_ci", x="n_background").lines
    return sorted(y for line in lines if line.get_marker() == "x" for y in line.get_ydata())


def not_gaussian(result):
    return sorted(result.shots_ci.values[~result.gaussian_valid_ci.values])


def test_a_figure_reads_the_flags_and_computes_nothing(by_formula, monkeypatch):
    monkeypatch.setattr(jax.stages.Compiled, "__call__", lambda *_: pytest.fail("it computed"))
    assert crossed(by_formula) == not_gaussian(by_formula)


def test_a_result_with_no_flags_is_marked_as_one_with_them(by_formula):
    assert crossed(by_formula[["shots_ci"]]) == not_gaussian(by_formula)


def test_a_join_marks_only_the_part_that_takes_the_formula(by_formula):
    right = qisweep.evaluate(**GRID, outputs=["shots_*", *VALID])
    joined = xr.concat([right, by_formula], "counts")
    for index in range(2):
        expected = not_gaussian(by_formula.isel(n_signal=index))
        assert crossed(joined.isel(n_signal=index)) == expected


def test_a_reduction_keeps_the_flags_of_any_of_its_points(by_formula):
    reduce = {"over": ["n_signal"], "by": ["min"]}
    least = qisweep.evaluate(**GRID, counts="gaussian", outputs="shots_qi", reduce=reduce)
    expected = ~by_formula.gaussian_valid_qi.all("n_signal")
    np.testing.assert_array_equal(is_set(least, "not_gaussian_qi"), expected)


def test_what_was_not_given_is_stored():
    result = qisweep.evaluate(n_signal=0.02, n_background=0.05, distance=3, eta_idler=0.5)
    assert "collects over 1 m²" in result.assumptions and "steady target" in result.assumptions
    assert "detector_area" in result.defaulted and "eta_idler" not in result.defaulted
    assert "eta_signal" in result.taken_as_ideal and "eta_idler" not in result.taken_as_ideal
    assert result.advantage.coords["receiver"].item() == "full"


_LINK = {"parameters": PAPER | {"xi": [0.01, 0.02]}, "model": {"counts": "gaussian"}}
_FREE = {"minimise": "n_signal", "free": {"n_signal": [1e-4, 1]}}
_TAGS = np.random.default_rng(0).integers(0, 10**10, (2, 2000))
WRITERS = {
    "sweep": lambda path: qisweep.run(_LINK, path),
    "compressed": lambda path: qisweep.run(_LINK, path, compress=True),
    "reduced": lambda path: qisweep.run(_LINK | {"reduce": {"over": ["xi"], "by": ["min"]}}, path),
    "uncertain": lambda path: qisweep.run(_LINK | {"uncertainty": {"eta_signal": 0.05}}, path),
    "optimised": lambda path: qisweep.run(
        {
            "parameters": {"n_background": 0.05, "xi": 0.01},
            "model": _LINK["model"],
            "optimise": _FREE | {"constraints": {"shots_qi": {"max": 1e6}}},
        },
        path,
    ),
    "simulated": lambda path: qisweep.simulate(
        {"parameters": PAPER | {"rep_rate": 5e8}, "ranging": {"distances": [3], "runs": 5}}, path
    ),
    "located": lambda path: qisweep.locate({}, tuple(_TAGS), path),
}


@pytest.mark.long
@pytest.mark.parametrize("kind", WRITERS)
def test_netcdf4_reads_every_kind_of_result(kind):
    result = WRITERS[kind]("out.nc")
    with netCDF4.Dataset("out.nc") as raw:
        raw.set_auto_mask(False)
        assert set(raw.variables) == set(result.variables) and raw.sweep == result.sweep
        for name, variable in raw.variables.items():
            np.testing.assert_array_equal(result[name], variable[...])
    xr.testing.assert_identical(xr.load_dataset("out.nc", engine="netcdf4"), qisweep.load("out.nc"))
