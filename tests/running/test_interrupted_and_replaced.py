"""Runs that are interrupted, and open results whose files are replaced.

These tests look inside, to stop a run at a known tile and to have a small file read on demand.
"""

import pickle

import jax
import numpy as np
import oracle
import pytest
import xarray as xr
from helpers import close

import qisweep
from qisweep.engine.kernel import SweepKernel, TileSize
from qisweep.store import reading
from qisweep.store.stream import TileFile

B = {"n_signal": [0.01, 0.1], "n_background": 0.05, "xi": 0.01}
POINT = B | {"n_signal": 0.1}


@pytest.mark.parametrize(("gain", "recomputed"), [(2, 2), (3, 4)])
def test_a_run_resumes_only_the_same_computation(monkeypatch, gain, recomputed):
    def sweep(factor):
        @jax.jit
        def scaled(x):
            return factor * x

        return {"outputs": [scaled], "parameters": {"x": np.arange(20_000.0)}}

    original, written = TileFile.write, []

    def write_two(self, tile, *rest):
        if tile >= 2:
            raise KeyboardInterrupt
        original(self, tile, *rest)

    monkeypatch.setattr(SweepKernel, "tile_size", lambda *_: TileSize(5000, 1))
    monkeypatch.setattr("qisweep.engine.local._MOST_THREADS", 1)
    monkeypatch.setattr(TileFile, "write", write_two)
    with pytest.raises(KeyboardInterrupt):
        qisweep.run(sweep(2), "out.nc")
    monkeypatch.setattr(TileFile, "write", lambda *x: written.append(x) or original(*x))
    np.testing.assert_array_equal(
        qisweep.run(sweep(gain), "out.nc").scaled, gain * np.arange(20_000)
    )
    assert len(written) == recomputed


@pytest.mark.parametrize("how", ["closed", "evicted", "pickled"])
def test_a_lazy_result_never_shows_a_later_run(monkeypatch, how):
    monkeypatch.setattr(reading, "_READ_WHOLE", 0)
    with xr.set_options(file_cache_maxsize=1 if how == "evicted" else 128):
        first = qisweep.run({"parameters": B}, "out.nc")
        close(first.shots_qi[1], oracle.shots("qi", **POINT), 1e-11)
        saved = pickle.dumps(first)
        if how != "evicted":
            first.close()
        with qisweep.run({"parameters": B | {"xi": 0.5}}, "out.nc"):
            stale = pickle.loads(saved) if how == "pickled" else first
            with pytest.raises(qisweep.InputError, match=r"out\.nc: has been replaced"):
                stale.shots_qi.values  # noqa: B018


def test_an_open_lazy_result_keeps_its_own_values(monkeypatch):
    monkeypatch.setattr(reading, "_READ_WHOLE", 0)
    qisweep.run({"parameters": B}, "out.nc").close()
    with qisweep.load("out.nc") as first:
        first.close()
        close(first.shots_qi[1], oracle.shots("qi", **POINT), 1e-11)  # it reopens the same file
        qisweep.run({"parameters": B | {"xi": 0.5}}, "out.nc").close()
        close(first.shots_qi[1], oracle.shots("qi", **POINT), 1e-11)
