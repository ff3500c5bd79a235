"""Tiles, the table of roots, the shares of a variance, and independence from JAX's settings.

Most tests here look inside. No result shows how it was cut or whether it read the table, tiles of
the usual size would need millions of points, and the shares are printed only to the nearest 1%.
"""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import oracle
import pytest
import xarray as xr
from helpers import DETECTORS, PAPER, at_cases, close, python
from hypothesis import given
from hypothesis import strategies as st

import qisweep
from qisweep.engine.kernel import SweepKernel, TileSize
from qisweep.engine.tiling import Tiling
from qisweep.numerics.root_series import RootSeries
from qisweep.numerics.root_table import RootTable
from qisweep.running.sources import read_sweep
from qisweep.running.spread import causes_of_spread
from qisweep.spec import Values
from qisweep.store.stream import TileFile

SHOTS = ["shots_qi", "shots_ci"]


@given(
    st.lists(st.sampled_from([1, 2, 3, 7, 64, 300]), max_size=3),
    st.sampled_from([500, 777, 5000]),
    st.randoms(),
)
def test_tiles_cover_the_grid_once_with_one_shape(shape, most, random):
    shape = [min(n, 7) if math.prod(shape) > 1e5 and i == 0 else n for i, n in enumerate(shape)]
    sizes = dict(zip("abc", shape, strict=False))
    dims = tuple(random.sample(list(sizes), random.randint(0, len(sizes))))
    lengths = [sizes[dim] for dim in dims]
    parameters = {
        "some": Values(dims, np.arange(math.prod(lengths)).reshape(lengths)),
        "all": Values(tuple(sizes), np.arange(math.prod(shape)).reshape(shape)),
    }
    tiling, seen, shapes = Tiling(sizes, most), [], set()
    for tile in map(tiling.tile, range(tiling.count)):
        inputs = {name: tiling.cut(tile, values) for name, values in parameters.items()}
        some, everything = (
            x.ravel()[: tile.stop - tile.start] for x in np.broadcast_arrays(*inputs.values())
        )
        np.testing.assert_array_equal(everything, np.arange(tile.start, tile.stop))
        assert tile.stop - tile.start <= most
        seen.append(some)
        shapes.add(tuple(x.shape for x in inputs.values()))
    expected = xr.Variable(dims, parameters["some"].data).set_dims(sizes)
    np.testing.assert_array_equal(np.concatenate(seen), expected.values.ravel())
    assert len(shapes) == 1


@pytest.fixture
def table_reads(monkeypatch, as_new_process):
    reads = []
    for kind in (RootTable, RootSeries):
        monkeypatch.setattr(kind, "read", lambda *a, read=kind.read: reads.append(1) or read(*a))
    return reads


def by_newton(points, protocol, **model):
    regime = qisweep.Regime(**{k: v for k, v in points.items() if k != "phi_target"}, **model)
    with jax.enable_x64(True):
        return np.asarray(
            jax.jit(qisweep.shots_required, static_argnums=1)(
                regime, protocol, points["phi_target"]
            )
        )


@pytest.mark.parametrize("phis", [[0.05], [0.5], [0.8], [0.999999], np.linspace(0.9999, 0.05, 12)])
def test_the_table_matches_newton(phis):
    points = oracle.scattered(150_000, seed=7)
    points["xi"] *= 0.9  # a lossless link can be off the table
    points["n_background"] *= 1 if len(phis) == 1 else 1e3
    points["phi_target"] = np.resize(phis, 150_000)
    result = at_cases(points, SHOTS, counts="gaussian")
    for protocol in ("qi", "ci"):
        exact = by_newton(points, protocol)
        close(result[f"shots_{protocol}"], exact, 5e-12)
        assert (result[f"shots_{protocol}"] != exact).mean() > 0.5  # so Newton did not stand in


@pytest.mark.exhaustive
def test_the_float32_table_and_sensitivities_match_newton(table_reads):
    points = oracle.scattered(150_000, seed=8) | {"phi_target": np.full(150_000, 0.999)}
    outputs = ["shots_qi", "dlog_shots_qi_dlog_xi"]
    single = at_cases(points, outputs, precision="float32")
    few = at_cases({name: x[:4000] for name, x in points.items()}, outputs)
    held = few.shots_qi.values < 1e30
    assert table_reads
    for name in outputs:
        close(single[name][:4000][held], few[name][held], 1e-4)


def test_points_off_the_table_fall_back_to_newton(table_reads):
    n = np.geomspace(1e-3, 100, 140_000)
    point = {"n_background": 1e-3, "xi": 1, "classical": "coherent", "phi_target": 0.6}
    result = qisweep.evaluate(n_signal=n, **point, outputs=["shots_ci"], counts="gaussian")
    assert table_reads and not result.status.any()
    close(
        result.shots_ci[-1],
        oracle.shots("ci", n_signal=100, **point),
        1e-11,
    )


def test_the_table_keeps_the_statuses(table_reads):
    result = qisweep.evaluate(
        n_signal=[0, 0.1],
        n_background=[0, 0.1],
        distance=np.geomspace(0.1, 10, 40_000),
        counts="gaussian",
    )
    assert table_reads
    assert result.status[..., [0, -1]].values.tolist() == [[[3, 1], [3, 1]], [[3, 2], [3, 0]]]
    assert np.isposinf(result.shots_qi[0, 1, -1])


def test_many_tiles_compile_once_and_land_in_place(monkeypatch, as_new_process):
    traces, original = [], SweepKernel.__call__
    monkeypatch.setattr(SweepKernel, "__call__", lambda *a: traces.append(1) or original(*a))
    monkeypatch.setattr(SweepKernel, "tile_size", lambda *_: TileSize(3000, 1))
    axes = {
        "xi": np.geomspace(1e-4, 1, 5),
        "phi_target": np.linspace(0.1, 0.9, 1013),
        "n_signal": np.array([0.1, 0.01, 1]),
    }
    result = qisweep.evaluate(**axes, n_background=0.05, outputs=["shots_qi"], counts="gaussian")
    assert len(traces) == 1
    assert result.shots_qi.dims == tuple(axes)
    mesh = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    close(result.shots_qi, by_newton(mesh | {"n_background": 0.05}, "qi"), 1e-13)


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


@pytest.mark.long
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


def shares(name, functions=None, **given):
    point = qisweep.evaluate(**given, outputs=functions or name)
    return causes_of_spread(read_sweep(point, functions=functions), point)[name]


@pytest.mark.parametrize(("of_xi", "share"), [(0.0055, 0.997), (0.03, 0.92)])
@pytest.mark.exhaustive
def test_an_input_at_its_optimum_has_the_share_that_plain_draws_give_it(of_xi, share):
    link = {"pair_rate": 1e6, "background_rate": 1e6, "jitter": 250e-12, "statistics": "poisson"}
    best, spread = {"window": 7.83e-10, "xi": 1e-3}, {"window": 0.5, "xi": of_xi}
    relative = {name: {"relative": x} for name, x in spread.items()}
    found = shares("time_qi", **link, **best, uncertainty=relative)

    rng = np.random.default_rng(0)
    draws = {name: best[name] * rng.lognormal(0, x, 2000) for name, x in spread.items()}
    logs = np.log(qisweep.evaluate(**link, **draws, outputs="time_qi").time_qi)
    of_window = float(logs.mean("xi").var() / logs.var())
    close([1 - found["window"], 1 - of_window], [1 - share] * 2, 0.15)


def together(x, y, z):
    return x * y + z


def cliff(x, y, z):
    import jax.numpy as jnp

    return jnp.where(z > 2, jnp.nan, jnp.where(x > 1, jnp.inf, 1 + 0 * y))


def test_shares_split_an_interaction_and_survive_inf_and_nan():
    given = dict.fromkeys("xyz", 0) | {"uncertainty": dict.fromkeys("xyz", 1)}
    expected = {"x": 0.25, "y": 0.25, "z": 0.5}  # x·y has the variance 1, as z has
    assert shares("together", [together], **given) == pytest.approx(expected, abs=0.015)
    assert shares("cliff", [cliff], **given) == {"x": 1}


def test_data_arrays_broadcast_by_name():
    xi = xr.DataArray(
        [[0.1, 0.2], [0.3, 0.4], [0.5, 0.6]], coords={"site": ["a", "b", "c"], "night": [1, 2]}
    )
    background = xr.DataArray([[1, 2, 3], [4, 5, 6]], dims=("night", "site"))
    result = qisweep.evaluate(
        xi=xi, n_signal=[0.1, 0.2], n_background=background, outputs="shots_ci"
    )
    assert result.shots_ci.dims == ("site", "night", "n_signal")
    for site, night in itertools.product("abc", (1, 2)):
        point = result.sel(site=site, night=night, n_signal=0.2)
        close(
            point.shots_ci,
            oracle.shots(
                "ci",
                n_signal=0.2,
                n_background="abc".index(site) + 3 * night - 2,
                xi=float(xi.sel(site=site, night=night)),
            ),
            1e-12,
        )


def test_only_what_is_asked_for_is_computed_and_idle_axes_are_filled():
    with pytest.warns(qisweep.SweepWarning, match="eta_idler, rep_rate have no effect"):
        result = qisweep.evaluate(
            n_signal=0.1,
            n_background=1,
            xi=0.1,
            eta_idler=np.linspace(0, 1, 5000),
            rep_rate=1e6,
            outputs=["p_present_ci", "xi"],
        )
    assert set(result.data_vars) == {"p_present_ci", "status"}
    close(result.p_present_ci, np.full(5000, 1 - 1 / 2.01), 1e-14)


def test_the_callers_jax_settings_do_not_matter():
    def strict():
        with jax.enable_x64(False), jax.debug_nans(True), jax.numpy_rank_promotion("raise"):
            return qisweep.evaluate(**DETECTORS, n_signal=0.0219, n_background=[0, 0.0506], xi=1e-9)

    with ThreadPoolExecutor() as pool:
        results = [strict(), pool.submit(strict).result()]
    for result in results:
        close(result.shots_qi[1], oracle.shots("qi", **PAPER, xi=1e-9), 1e-12)


def test_importing_and_running_change_no_global_setting():
    assert "same" in python(
        "import os, jax; jax.devices(); before = dict(jax.config.values), dict(os.environ)\n"
        "import qisweep; qisweep.evaluate(n_signal=0.1, n_background=0.1, xi=0.1)\n"
        "assert before == (dict(jax.config.values), dict(os.environ)); print('same')"
    )
