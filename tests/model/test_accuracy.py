"""The paper's formulas against high-precision references, over the whole domain."""

import functools

import helpers
import numpy as np
import oracle
import pytest
from helpers import PAPER, SWEEPS, close, reference

import qisweep

CLICKS = ["p_idler", "p_absent", "p_present_ci", "p_coincidence", "p_noncoincidence"]
SHOTS = ["shots_qi", "shots_ci"]
MODELS = {
    "paper": {},
    "alternatives": {"receiver": "coincidence", "classical": "coherent"},
    "poisson": {"statistics": "poisson"},
}
evaluate = functools.partial(qisweep.evaluate, counts="gaussian")
at_cases = functools.partial(helpers.at_cases, counts="gaussian")


def inputs(table):
    return {name: table[name] for name in [*oracle.DOMAIN, "phi_target"]}


@pytest.mark.parametrize("statistics", ["thermal", "poisson"])
def test_reference_table(statistics):
    table, names = reference(statistics), [*CLICKS, *SHOTS, "advantage"]
    result = at_cases(inputs(table), names, statistics=statistics)
    for name in names:
        close(result[name], table[name], 1e-12)
    assert not result.status.any()


def test_reference_table_for_the_other_receiver_and_beam():
    table = reference("thermal")
    result = at_cases(inputs(table), SHOTS, **MODELS["alternatives"])
    close(result.shots_qi, table["shots_qi_coincidence"], 1e-12)
    close(result.shots_ci, table["shots_ci_coherent"], 1e-12)


@functools.cache
def whole_domain(model):
    points = oracle.scattered(250, seed=1, statistics=MODELS[model].get("statistics"))
    rows = [row | MODELS[model] for row in oracle.rows(points)]
    shots = {
        f"shots_{p}": np.array([oracle.shots(p, **row) for row in rows], float)
        for p in ("qi", "ci")
    }
    return points, shots | {name: [oracle.clicks(**row)[name] for row in rows] for name in CLICKS}


@pytest.mark.parametrize("model", MODELS)
def test_whole_domain(model):
    points, expected = whole_domain(model)
    result = at_cases(points, list(expected), **MODELS[model])
    for name, values in expected.items():
        close(result[name], values, 1e-11)


@pytest.mark.parametrize("model", MODELS)
def test_float32_is_right_or_says_it_is_out_of_range(model):
    points, expected = whole_domain(model)
    for name in SHOTS:
        result = at_cases(points, [name], precision="float32", **MODELS[model])
        held = result.status.values == 0
        assert result[name].dtype == np.float32
        assert held[(expected[name] < 1e30) & (expected[name] > 1e-25)].all()
        close(result[name][held], expected[name][held], 1e-4)
        assert set(result.status.values[~held]) == {5}
        assert not np.isfinite(result[name][~held]).any()


@pytest.mark.parametrize("model", MODELS)
def test_float32_keeps_a_loss_that_is_below_its_resolution(model):
    point = {"n_signal": 1e-3, "n_background": 1e-9, "eta_idler": 1 - 1e-8} | MODELS[model]
    xi = 1 - np.geomspace(1e-9, 1e-3, 7)
    result = evaluate(**point, xi=xi, outputs=["shots_qi"], precision="float32")
    close(result.shots_qi, [oracle.shots("qi", **point, xi=x) for x in xi], 1e-5)


@pytest.mark.parametrize("protocol", ["qi", "ci"])
def test_outputs_at_a_number_of_shots(protocol):
    points = oracle.scattered(40, seed=2)
    del points["phi_target"]
    rows, mp = oracle.rows(points), oracle.mp
    shots = np.array([oracle.shots(protocol, **row) / 3 for row in rows], float)
    names = ["llv_mean_present", "llv_mean_absent", "llv_std_present", "llv_std_absent"]
    names += ["phi", "p_detect", "p_false_alarm", "snr", "crlb"]
    outputs = [f"{name}_{protocol}" for name in names]
    result = at_cases(points | {"shots": shots}, outputs, llv_threshold=0.5, samples=2)
    for i, (row, n) in enumerate(zip(rows, shots, strict=True)):
        parts = oracle.channels(protocol, **row)
        mean1, mean0, variance1, variance0 = (n * m for m in oracle.moments_of(parts))
        h = mp.mpf(row["xi"]) * mp.mpf(10) ** -30
        nudged = oracle.channels(protocol, **row | {"xi": row["xi"] - h})
        information = sum(
            w * ((p - other[1]) / h) ** 2 / (p * (1 - p))
            for (w, p, _), other in zip(parts, nudged, strict=True)
        )
        expected = [
            *(mean1, mean0, mp.sqrt(variance1), mp.sqrt(variance0)),
            oracle.phi(protocol, 2 * n, **row),
            mp.ncdf((mean1 - 0.5) / mp.sqrt(variance1 / 2)),
            mp.ncdf((mean0 - 0.5) / mp.sqrt(variance0 / 2)),
            parts[0][1] / parts[0][2],
            1 / (n * information),
        ]
        close([result[name][i] for name in outputs], expected, 1e-10)


def test_the_papers_two_checks():
    rng, mp = np.random.default_rng(3), oracle.mp
    points = {
        name: 10 ** rng.uniform(-3, top, 150)
        for name, top in (("n_signal", 1), ("n_background", 2), ("xi", 0))
    }
    result = at_cases(points, ["gaussian_valid_*", "idler_consistent"], eta_idler=0.5)
    expected = []
    for row in oracle.rows(points):
        row["eta_idler"] = 0.5
        (heralds, p1, p0), (_, p_quiet, _) = oracle.channels("qi", **row)
        n = oracle.shots("qi", **row)
        ends = [mp.floor(n * heralds + k * mp.sqrt(n * heralds * (1 - heralds))) for k in (-4, 4)]
        trials = ends[0], oracle.shots("ci", **row)
        valid = [t >= 1 and abs(1 - 2 * p0) / mp.sqrt(t * p0 * (1 - p0)) < 0.3 for t in trials]
        counts = [min(max(k, 0), n) for k in ends]
        phis = [
            sum(map(mp.erf, oracle.separations([(k, p1, p0), (n - k, p_quiet, p0)]))) / 2
            for k in counts
        ]
        expected.append([*valid, all(abs(phi / 0.8 - 1) <= 0.05 for phi in phis)])
    found = np.transpose(
        [result[n] for n in ("gaussian_valid_qi", "gaussian_valid_ci", "idler_consistent")]
    )
    np.testing.assert_array_equal(found, expected)
    assert found.any(axis=0).all() and not found.all(axis=0).any()


def test_table_1():
    table = qisweep.run(SWEEPS / "table_1.toml")
    assert [f"{n:.2e}" for n in table.shots_qi.values] == [
        "5.29e+04",
        "1.76e+06",
        "2.56e+06",
        "2.73e+07",
    ]
    assert [f"{x:.2e}" for x in table.xi.values] == ["5.53e-02", "8.84e-03", "7.31e-03", "2.21e-03"]
    assert table.delay_shots.values.tolist() == [4, 10, 11, 20]
    close(table.shots_ci.sel(distance=3), 3.91e7, 3e-3)


def test_the_full_receiver_at_the_distances_of_table_1():
    result = qisweep.evaluate(**PAPER, distance=[1.2, 3, 3.3, 6])
    close(result.shots_qi, [52279.57, 1737607, 2527971, 2.703536e7], 5e-7)


@pytest.mark.parametrize(
    ("changes", "status", "check"),
    [
        ({"xi": 0}, 1, np.isposinf),
        ({"xi": 0.1, "n_signal": 0}, 1, np.isposinf),
        ({"xi": 0.1, "eta_signal": 0}, 1, np.isposinf),
        (
            {"xi": 0.1, "eta_idler": 0, "n_background_idler": 0, "receiver": "coincidence"},
            1,
            np.isposinf,
        ),
        ({"xi": 0.1, "n_background": 0}, 2, np.isnan),
        ({"distance": 0.1}, 3, np.isnan),
        ({"xi": 1e-200}, 5, np.isposinf),
        ({"xi": 1, "eta_signal": 1, "n_background_idler": 0, "statistics": "poisson"}, 8, np.isnan),
        ({"xi": 0.01, "eta_idler": 0}, 0, np.isfinite),
    ],
)
def test_status_says_why(changes, status, check):
    result = evaluate(**PAPER | changes)
    assert result.status == status
    assert check(result.shots_qi)
    assert bool(result.gaussian_valid_qi) == (status == 0)


@pytest.mark.long
@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("statistics", ["thermal", "poisson"])
def test_status_is_set_exactly_where_a_value_is_not_finite(statistics, precision):
    edges = [0, 1e-300, 1e-30, 1]
    names = ["shots_*", "advantage", "phi_*", "p_detect_*", "snr_*", "crlb_*", "p_coincidence"]
    result = evaluate(
        n_signal=[*edges, 1e30], n_background=[*edges, 1e30], xi=edges, eta_idler=[0, 1], shots=1e6,
        outputs=names, statistics=statistics, precision=precision,
    )  # fmt: skip
    finite = np.isfinite(result.drop_vars("status").to_dataarray()).all("variable")
    np.testing.assert_array_equal(result.status == 0, finite)
    assert finite.any()
