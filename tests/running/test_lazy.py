"""Datasets that are computed on demand.

These tests look inside only to count the points that the engine computes.
"""

import tracemalloc

import numpy as np
import oracle
import pytest
import xarray as xr
from helpers import close

import qisweep
from qisweep.engine.task import Task

GRID = {"n_signal": [0, 0.01, 0.1], "n_background": np.geomspace(1e-3, 1, 10), "xi": 0.01}


@pytest.fixture
def computed(monkeypatch):
    """The points of each tile that is computed."""
    points, call = [], Task.__call__
    monkeypatch.setattr(Task, "__call__", lambda *a: points.append(a[2].points) or call(*a))
    return points


def test_a_lazy_dataset_is_the_eager_one_and_a_slice_computes_only_its_chunks(computed):
    given = GRID | {"receiver": ["full", "coincidence"]}
    lazy = qisweep.evaluate(**given, chunks={"n_background": 4, "n_signal": 1})
    assert lazy.chunks["n_background"] == (4, 4, 2) and not computed
    lazy.isel(n_signal=1, n_background=5).compute()
    assert sum(computed) == 8
    xr.testing.assert_identical(
        lazy.compute().drop_attrs(deep=False), qisweep.evaluate(**given).drop_attrs(deep=False)
    )


@pytest.mark.long
def test_a_million_million_points_take_little_memory(computed):
    axis = np.geomspace(1e-4, 1, 10_000)
    qisweep.evaluate(**GRID, chunks="auto")  # imports what is needed
    tracemalloc.start()
    lazy = qisweep.evaluate(
        n_signal=axis, n_background=axis, xi=axis, outputs="shots_ci", chunks="auto"
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert lazy.shots_ci.size == 10**12 and peak < 50e6
    point = lazy.isel(n_signal=7000, n_background=9999, xi=123)
    expected = oracle.shots("ci", n_signal=axis[7000], n_background=1, xi=axis[123])
    close(point.shots_ci, expected, 1e-11)
    assert sum(computed) <= 2**24


def test_a_function_keeps_the_values_that_it_had_and_doubts_are_raised_when_computed():
    gain = [2]

    def amplified(shots_qi):
        return gain[0] * shots_qi

    point = {"n_signal": 0.1, "n_background": 1e-6, "xi": 0.1}
    lazy = qisweep.evaluate(**point, outputs=[amplified], chunks="auto", counts="gaussian")
    gain[0] = 3
    with pytest.warns(qisweep.SweepWarning, match="some points are outside the Gaussian regime"):
        close(lazy.amplified, 2 * oracle.shots("qi", **point), 1e-11)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chunks": {"n_signl": 1}}, "'n_signl' is not a dimension.*n_signal"),
        ({"chunks": {"n_signal": 0}}, "chunks: has 0"),
        ({"chunks": "all"}, "chunks: has 'all'"),
        ({"chunks": "auto", "scheduler": "local"}, "takes no output, compress or scheduler"),
        ({"chunks": "auto", "reduce": {"over": "n_signal", "by": "max"}}, "with no reduce"),
    ],
)
def test_bad_chunks_are_refused(options, message):
    with pytest.raises(qisweep.InputError, match=message):
        qisweep.evaluate(**GRID, **options)
