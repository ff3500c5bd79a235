"""Detection at a false-alarm rate, and the exact tails, against enumeration."""

import warnings

import enumeration
import numpy as np
import oracle
import pytest
from helpers import DETECTORS, PAPER, at_cases, close, exactly, exactly_at_cases, reference
from scipy import stats

import qisweep

DEMAND = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6}


def likely(n, *chances, sigmas=9):
    reach = [
        n * p + s * (sigmas * np.sqrt(n * p * (1 - p)) + 2 * sigmas)
        for p in chances
        for s in (-1, 1)
    ]
    return np.arange(max(0, int(min(reach))), min(n, int(max(reach))) + 1)


def enumerated(protocol, n, point, sigmas=5):
    """Every likely set of counts: its LLV, and its probability with no object and with it."""
    (share, *first), *quiet = np.array(oracle.channels(protocol, **point), float)
    found = []
    for heralds in [n] if protocol == "ci" else likely(n, share, sigmas=sigmas):
        llv, absent, present = 0, *[stats.binom.pmf(heralds, n, share)] * 2
        for trials, (p1, p0) in zip(
            (heralds, n - heralds), (first, *(q[1:] for q in quiet)), strict=False
        ):
            x = likely(trials, p1, p0)
            dark = np.log1p(-p1) - np.log1p(-p0)
            llv = np.add.outer(llv, x * np.log(p1 / p0) + (trials - x) * dark)
            absent = np.multiply.outer(absent, stats.binom.pmf(x, trials, p0))
            present = np.multiply.outer(present, stats.binom.pmf(x, trials, p1))
        found.append(np.reshape([llv, absent, present], (3, -1)))
    return np.hstack(found)


def best_detection(protocol, n, point, false_alarm):
    """Spend the false alarms on the likeliest counts first."""
    llv, absent, present = enumerated(protocol, int(n), point)
    order = np.argsort(-llv)
    return np.interp(false_alarm, *(np.append(0, p[order].cumsum()) for p in (absent, present)))


def test_the_reference_table():
    table = reference("detection")
    given = {name: column for name, column in table.items() if not name.startswith("shots")}
    full = exactly_at_cases(given, ["shots_to_detect_*"])
    coincidence = exactly_at_cases(given, ["shots_to_detect_qi"], receiver="coincidence")
    found = full.shots_to_detect_qi, coincidence.shots_to_detect_qi, full.shots_to_detect_ci
    close(found, [table[f"shots_to_detect_{n}"] for n in ("qi", "qi_coincidence", "ci")], 1e-3)
    paper = {name: [value] for name, value in (PAPER | DEMAND | {"xi": 0.00884}).items()}
    close(exactly_at_cases(paper, ["shots_to_detect_*"]).shots_to_detect_ci, [2.17188e8], 1e-3)


def demands(count, seed, **powers):
    rng = np.random.default_rng(seed)
    points = {name: 10 ** rng.uniform(*ends, count) for name, ends in powers.items()}
    points["p_detect_target"] = rng.choice([0.1, 0.5, 0.9, 0.99, 0.9999], count)
    points["p_false_alarm_target"] = rng.choice([0.01, 1e-4, 1e-6, 1e-9, 1e-12], count)
    return points | {name: np.full(count, value) for name, value in DETECTORS.items()}


@pytest.mark.parametrize(
    ("protocol", "model", "count", "powers"),
    [
        pytest.param(
            "ci",
            {},
            250,
            {"n_signal": (-3, 1), "n_background": (-9, -1), "xi": (-2.5, 0)},
            marks=pytest.mark.long,
        ),
        ("qi", {}, 25, {"n_signal": (-1.5, 0.5), "n_background": (-9, -1), "xi": (-0.7, 0)}),
        (
            "qi",
            {"receiver": "coincidence"},
            25,
            {"n_signal": (-2, 0), "n_background": (-9, -1), "xi": (-1, 0)},
        ),
    ],
)
def test_shots_to_detect_against_enumeration(protocol, model, count, powers):
    points = demands(count, 0, **powers)
    shots = exactly_at_cases(
        points, ["shots_to_detect_*" if not model else "shots_to_detect_qi"], **model
    )
    for n, row in zip(
        shots[f"shots_to_detect_{protocol}"].values, oracle.rows(points), strict=True
    ):
        wanted, allowed, slack = (
            row.pop("p_detect_target"),
            row.pop("p_false_alarm_target"),
            n // 500,
        )
        assert best_detection(protocol, n + slack + 1, row | model, allowed) >= wanted
        assert (
            n < slack + 3 or best_detection(protocol, n - slack - 2, row | model, allowed) < wanted
        )


@pytest.mark.long
def test_every_point_of_the_domain_has_an_answer_that_tends_to_the_gaussian_one():
    points = demands(1500, 1) | oracle.scattered(1500, seed=2)
    del points["phi_target"]
    result = exactly_at_cases(points, ["shots_to_detect_*"])
    assert not result.status.any()
    assert (result.shots_to_detect_qi <= 1.005 * result.shots_to_detect_ci + 1).all()
    compared = 0
    for n, row in zip(result.shots_to_detect_qi.values, oracle.rows(points), strict=True):
        if n * min(row["n_background"], 1e-4) * row["n_signal"] * row["eta_idler"] > 1e10:
            z = stats.norm.ppf(row.pop("p_detect_target")) + stats.norm.isf(
                row.pop("p_false_alarm_target")
            )
            close(n, z**2 / (2 * oracle.moments_of(oracle.channels("qi", **row))[0]), 2e-3)
            compared += 1
    assert compared > 200


@pytest.mark.parametrize("protocol", ["qi", "ci"])
@pytest.mark.long
def test_the_range_is_where_the_time_is_the_budget(protocol):
    backgrounds = np.repeat([0, 1e-9, 1e-5, 0.05, 3], 3)
    points = demands(15, 3) | {"n_background": backgrounds, "n_signal": np.full(15, 0.02)}
    budgets = np.resize([1e-3, 1, 1e3], 15)
    ranges = at_cases(
        points | {"time_budget": budgets}, f"range_to_detect_{protocol}", rep_rate=5e8
    )
    far = ranges[f"range_to_detect_{protocol}"].values
    is_reached = np.isfinite(far)
    assert is_reached.sum() >= 14 and (ranges.status[~is_reached] == 6).all()
    xi = 1 / (4 * np.pi * np.where(is_reached, far, 0.2821) ** 2)
    shots = exactly_at_cases(points | {"xi": xi}, ["shots_to_detect_*"])[
        f"shots_to_detect_{protocol}"
    ]
    close(shots[is_reached] * 2e-9, budgets[is_reached], 3e-3)
    assert (shots[~is_reached] * 2e-9 > budgets[~is_reached]).all()


def test_with_no_background_one_click_is_enough():
    points = demands(1, 0) | {"n_background": [0], "n_signal": [0.01], "xi": [0.1]}
    points |= {"p_detect_target": [0.9], "p_false_alarm_target": [0.2]}
    shots = exactly_at_cases(points, ["shots_to_detect_*"]).shots_to_detect_ci
    assert shots == np.ceil(np.log(0.1 / 0.8) / -np.log1p(0.5 * 0.1 * 0.01))


@pytest.mark.parametrize(
    ("protocol", "model"), [("ci", {}), ("qi", {}), ("qi", {"receiver": "coincidence"})]
)
@pytest.mark.long
def test_exact_tails_against_enumeration(protocol, model):
    points = demands(40, 4, n_signal=(-2.5, 0), n_background=(-9, -1), xi=(-2, 0), shots=(0, 3.3))
    points = {name: np.repeat(x, 6) for name, x in points.items() if "target" not in name}
    points["llv_threshold"] = np.resize([-2.03, 0, 0.37, 4.1, 11.3, 23.7], 240)
    names = [f"p_false_alarm_exact_{protocol}", f"p_detect_exact_{protocol}"]
    found = exactly_at_cases(points, names, **model)[names].to_dataarray().values.T
    expected = []
    for row in oracle.rows(points)[::6]:
        llv, absent, present = enumerated(protocol, int(row.pop("shots")), row | model, 9)
        expected += [
            (absent[llv > t].sum(), present[llv > t].sum()) for t in points["llv_threshold"][:6]
        ]
    assert (np.array(expected) < 1e-9).sum() > 20
    np.testing.assert_allclose(found, expected, rtol=0.01, atol=1e-18)


@pytest.mark.long
def test_a_gaussian_tail_that_misleads_draws_a_warning():
    point = PAPER | {"xi": 0.00884, "n_background": 1e-4, "receiver": "coincidence"}
    names = ["p_false_alarm_qi", "p_false_alarm_exact_qi"]
    at = {"shots": 81_806, "llv_threshold": 1.794}
    with pytest.warns(qisweep.SweepWarning, match='Gaussian tail .* counts = "auto"'):
        gaussian = qisweep.evaluate(**point, **at, outputs=names[0], counts="gaussian")[names[0]]
    close([gaussian, exactly(names[1:], **point, **at)[names[1]]], [1e-6, 4.0e-3], 0.02)

    trusted = 0
    for background in (7e-3, 0.05, 0.5):
        for shots in (1e6, 1e8, 1e10):
            changes = {"n_background": background, "shots": shots}
            parts = oracle.channels("qi", **point | {"n_background": background})
            _, mean, _, variance = (float(x) * shots for x in oracle.moments_of(parts))
            for sigmas in (1, 3, 4.75):
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", qisweep.SweepWarning)
                    at = point | changes | {"llv_threshold": mean + sigmas * variance**0.5}
                    gaussian = qisweep.evaluate(**at, outputs=names[0], counts="gaussian")[names[0]]
                error = abs(np.log(gaussian / exactly(names[1:], **at)[names[1]]))
                assert error < 0.3 if not caught else error > 0.05
                trusted += not caught
    assert 12 < trusted < 27


@pytest.mark.long
def test_the_roc_is_exact_on_a_logarithmic_axis():
    point = {"n_signal": 0.5, "n_background": 1e-3, "xi": 0.5} | DETECTORS
    ax = qisweep.plot.roc(qisweep.evaluate(**point, shots=30, outputs="phi_qi"))
    assert ax.get_xscale() == "log"
    for line, protocol in zip(ax.lines[:4:2], ("qi", "ci"), strict=True):
        x, y = line.get_xydata()[100::100].T
        np.testing.assert_allclose(y, best_detection(protocol, 30, point, x), atol=0.01)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "point"),
    [
        (
            "shots_exact_ci",
            (0.09203, 2.264e-8, 5.853e-5, {"eta_signal": 0.04044, "phi_target": 0.95}),
        ),
        ("shots_exact_qi", (0.009410908, 1.893995e-8, 0.999999, {"phi_target": 0.49})),
        ("shots_to_detect_qi", (0.01, 0, 1, {"p_detect_target": 0.9, "p_false_alarm_target": 0.1})),
        (
            "shots_to_detect_ci",
            (0.00703, 5.83e-9, 0.484, {"p_detect_target": 0.002, "p_false_alarm_target": 1e-4}),
        ),
        (
            "shots_to_detect_qi",
            (0.01, 1e-12, 0.116, {"p_detect_target": 0.5, "p_false_alarm_target": 0.3}),
        ),
        (
            "shots_to_detect_qi",
            (
                0.0063256,
                2.2087e-5,
                0.12287,
                {"p_detect_target": 0.01, "p_false_alarm_target": 1e-6},
            ),
        ),
        (
            "shots_to_detect_qi",
            (
                0.00116,
                3.96e-6,
                0.00936,
                {"eta_idler": 0.488, "p_detect_target": 0.00454, "p_false_alarm_target": 1.92e-6},
            ),
        ),
        (
            "p_false_alarm_exact_qi",
            (0.02, 0.01, 0.01, {"eta_idler": 0.999999, "shots": 1, "llv_threshold": 0}),
        ),
    ],
)
def test_corners_where_a_series_or_its_search_could_mislead(name, point):
    *values, more = point
    point = dict(zip(("n_signal", "n_background", "xi"), values, strict=True)) | more
    assert enumeration.agrees(name, float(exactly([name], **point)[name]), point)


@pytest.mark.long
def test_dead_time_costs_nothing_after_the_deciding_click():
    """The k-th click comes within N shots if N − (k − 1)·m live ones have k clicks."""
    points = demands(60, 5, n_signal=(-3, -1), n_background=(-12, -3), xi=(-2, 0))
    points = {name: x for name, x in points.items() if name not in DETECTORS}
    points["p_detect_target"] = np.maximum(points["p_detect_target"], 0.5)
    for name, value in zip(points, (0.01, 1e-12, 0.01, 0.5, 1e-6), strict=True):
        points[name][0] = value
    missed = np.round(0.05 / (points["n_signal"] * points["xi"]))
    timing = {"dead_time_signal": (missed + 1) * 1e-9, "window": np.full(60, 1e-9)}
    shots = at_cases(points | timing, "shots_to_detect_ci").shots_to_detect_ci.values
    assert abs(shots[0] - 6932) <= 1
    for n, m, row in zip(shots, missed, oracle.rows(points), strict=True):
        [(_, p1, p0)] = np.array(oracle.channels("ci", **row), float)
        k = np.arange(int(2 * n * p1) + 100, -1, -1)
        for factor, is_enough in ((0.994, False), (1.006, True)):
            live = np.maximum(np.round(n * factor + 2 * is_enough - 1) - (k - 1) * m, 0)
            absent, present = (stats.binom.sf(k - 1, live, p) for p in (p0, p1))
            reached = np.interp(row["p_false_alarm_target"], absent, present)
            assert (reached >= row["p_detect_target"]) == is_enough
