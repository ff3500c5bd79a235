"""Exact counting statistics against the reference table, enumeration and Monte Carlo."""

import numpy as np
import oracle
import pytest
from enumeration import TooMany
from helpers import DETECTORS, PAPER, at_cases, close, exactly, exactly_at_cases, reference
from multinomial import Multinomial, is_fewest
from scipy import stats

import qisweep

SHOTS = ["shots_exact_qi", "shots_exact_ci"]
PHIS = ["phi_exact_qi", "phi_exact_ci"]


def channels(protocol, point):
    return np.array(oracle.channels(protocol, **point), float)


def likely(n, *chances):
    """Every count of n trials that has any real probability."""
    spans = [n * p + sign * (7 * np.sqrt(n * p * (1 - p)) + 9) for p in chances for sign in (-1, 1)]
    return np.arange(max(0, int(min(spans))), min(n, int(max(spans))) + 1)


def enumerated(protocol, n, point):
    """Half the summed difference between the two distributions of all the counts."""
    (share, p1, p0), *quiet = channels(protocol, point)
    total = 0
    for k in [n] if protocol == "ci" else likely(n, share):
        x = likely(k, p1, p0)
        present, absent = stats.binom.pmf(x, k, p1), stats.binom.pmf(x, k, p0)
        for _, p_quiet, _ in quiet:
            y = likely(n - k, p_quiet, p0)
            present = np.outer(present, stats.binom.pmf(y, n - k, p_quiet))
            absent = np.outer(absent, stats.binom.pmf(y, n - k, p0))
        total += stats.binom.pmf(k, n, share) * np.abs(present - absent).sum() / 2
    return total


def ci_phi(n, point):
    """One binomial has one threshold, so two tail probabilities give φ at any n."""
    [(_, p1, p0)] = oracle.channels("ci", **point)
    slope = oracle.mp.log(p1 * (1 - p0) / (p0 * (1 - p1)))
    threshold = float(oracle.mp.floor(n * oracle.mp.log((1 - p0) / (1 - p1)) / slope))
    return stats.binom.cdf(threshold, n, float(p0)) - stats.binom.cdf(threshold, n, float(p1))


def random_points(count, seed, **powers):
    rng = np.random.default_rng(seed)
    return {name: 10 ** rng.uniform(*ends, count) for name, ends in powers.items()}


def test_reference_table():
    table = reference("exact")
    result = exactly_at_cases(
        {name: table[name] for name in [*oracle.DOMAIN, "shots"]},
        [*PHIS, *SHOTS],
    )
    for phi, shots in zip(PHIS, SHOTS, strict=True):
        np.testing.assert_allclose(result[phi], table[phi], atol=2e-6, rtol=0)
        is_summed = shots.endswith("ci")  # QI's are from an integral, in float32
        np.testing.assert_allclose(
            result[shots], table[shots], *(1e-5, 0) if is_summed else (1e-4, 1)
        )


@pytest.mark.long
def test_the_exact_advantage_and_points_with_no_answer():
    table = reference("exact")
    columns = {name: np.append(table[name], table[name][[0, 0]]) for name in oracle.DOMAIN}
    columns["n_signal"][-2] = 0
    columns["distance"] = np.append(4 * np.pi * columns.pop("xi")[:-1], 100) ** -0.5
    result = at_cases(columns, [*SHOTS, "advantage_exact"])
    close(result.advantage_exact[:-2], table["shots_exact_ci"] / table["shots_exact_qi"], 2e-4)
    assert result.status[-3:].values.tolist() == [0, 1, 3] and np.isposinf(
        result.shots_exact_qi[-2]
    )


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"receiver": "coincidence"},
        pytest.param({"statistics": "poisson"}, marks=pytest.mark.long),
    ],
)
def test_against_enumeration(model):
    points = random_points(
        40, 1, n_signal=(-3, 0.7), n_background=(-6, 1), xi=(-2, 0), eta_idler=(-1, 0), shots=(0, 3)
    )
    result = exactly_at_cases(points, PHIS, n_background_idler=1e-3, **model)
    for i, row in enumerate(oracle.rows(points)):
        n = int(row.pop("shots"))
        for protocol in ("qi", "ci"):
            expected = enumerated(protocol, n, row | model | {"n_background_idler": 1e-3})
            assert abs(result[f"phi_exact_{protocol}"][i] - expected) < min(3e-5, 0.02 * expected)


def test_ci_shots_from_a_handful_to_1e15():
    points = random_points(400, 2, n_signal=(-5, 1), n_background=(-9, 3), xi=(-6, 0))
    points["phi_target"] = np.resize([0.05, 0.2, 0.5, 0.8, 0.99, 0.999999], 400)
    shots = exactly_at_cases(points, ["shots_exact_ci"]).shots_exact_ci.values
    assert shots.min() < 10 and shots.max() > 1e15
    for n, row in zip(shots, oracle.rows(points), strict=True):
        if n < 3e15:
            slack = np.floor(1e-3 * n)
            assert ci_phi(n - slack - 1, row) < row["phi_target"] <= ci_phi(n + slack, row)


def test_shots_on_the_plateaus_where_the_threshold_count_steps():
    point = {"n_signal": 0.01, "n_background": 2e-5, "xi": 1e-3}
    shots = np.unique(np.geomspace(2e4, 6e5, 700).round())
    targets = np.array([ci_phi(n, point) for n in shots])
    close(
        exactly(["shots_exact_ci"], **point, phi_target=targets).shots_exact_ci,
        shots,
        2e-3,
    )


@pytest.mark.parametrize(
    ("point", "n"),
    [
        (PAPER | {"xi": 0.00884}, 1_737_607),
        (DETECTORS | {"n_signal": 1e-3, "n_background": 1e-4, "xi": 1e-3}, 20_000_000),
        ({"n_signal": 1e-7, "n_background": 1e-3, "xi": 1e-2}, 10**9),
        (DETECTORS | {"n_signal": 0.01, "n_background": 100, "xi": 4e-4}, 10**15),
    ],
)
def test_against_monte_carlo(point, n):
    rng, parts, runs = np.random.default_rng(3), oracle.channels("qi", **point), 1_000_000
    said_present = []
    for truth in (1, 2):
        heralds = rng.binomial(n, float(parts[0][0]), runs)
        llv = 0
        for trials, part in zip((heralds, n - heralds), parts, strict=True):
            clicks = rng.binomial(trials, float(part[truth]))
            llv += clicks * float(oracle.mp.log(part[1] / part[2]))
            llv += (trials - clicks) * float(oracle.mp.log((1 - part[1]) / (1 - part[2])))
        said_present.append((llv > 0).mean())
    phi = exactly(["phi_exact_qi"], **point, shots=n).phi_exact_qi
    assert 0.1 < phi < 0.99
    assert abs(phi - (said_present[0] - said_present[1])) < 3e-3


def test_phi_never_falls_and_has_no_seam():
    shots = np.unique(np.geomspace(1, 1e8, 250).round())
    result = exactly(
        **DETECTORS,
        n_signal=0.01,
        n_background=[1e-6, 1e-3, 0.1],
        xi=0.02,
        shots=shots,
        outputs=PHIS,
    )
    for name in PHIS:
        assert result[name].diff("shots").min() > -1e-9
    many = result.sel(n_background=0.1).phi_exact_ci[-100:]
    point = DETECTORS | {"n_signal": 0.01, "n_background": 0.1, "xi": 0.02}
    np.testing.assert_allclose(
        many, [ci_phi(n, point) for n in many.shots.values], atol=1e-5, rtol=0
    )


@pytest.mark.parametrize("receiver", ["full", pytest.param("coincidence", marks=pytest.mark.long)])
def test_no_background(receiver):
    point = DETECTORS | {"n_signal": 0.01, "n_background": 0, "xi": 0.1}
    result = exactly(**point, shots=2000, outputs=[*PHIS, *SHOTS], receiver=receiver)
    assert result.status == 0
    for protocol in ("qi", "ci"):
        silent = 1 - sum(w * p for w, p, _ in channels(protocol, point | {"receiver": receiver}))
        close(result[f"phi_exact_{protocol}"], 1 - silent**2000, 1e-10)
        assert result[f"shots_exact_{protocol}"] == np.ceil(np.log(0.2) / np.log(silent))


@pytest.mark.long
def test_points_with_no_answer_have_a_status():
    result = qisweep.evaluate(
        n_signal=[0, 0.1],
        n_background=[0, 0.1],
        distance=[0.1, 3],
        shots=10,
        outputs=[*PHIS, *SHOTS],
    )
    assert result.status.values.tolist() == [[[3, 1], [3, 1]], [[3, 0], [3, 0]]]
    assert (
        np.isposinf(result.shots_exact_qi[0, :, 1]).all()
        and (result.phi_exact_qi[0, :, 1] == 0).all()
    )
    assert np.isnan(result.phi_exact_ci[..., 0]).all()


def test_on_the_whole_domain_nothing_beats_the_quantum_limit_or_more_data():
    points = oracle.scattered(300, seed=5)
    result = at_cases(points, ["shots_quantum_limit", "shots_qi"]).assign(
        exactly_at_cases(points, SHOTS)
    )
    fewer = exactly_at_cases(points, ["shots_exact_qi"], receiver="coincidence")
    assert not result.status.any() and not fewer.status.any()
    assert (result.shots_exact_qi >= result.shots_quantum_limit).all()
    assert (
        result.shots_exact_qi <= 1.001 * np.minimum(result.shots_exact_ci, fewer.shots_exact_qi)
    ).all()
    rarest = (
        np.minimum(points["n_background"], 1 / points["n_background"])
        * points["n_signal"]
        * points["eta_idler"]
    )
    many = (result.shots_qi * np.minimum(rarest, 1e-3) > 1e9).values
    assert many.sum() > 50
    close(result.shots_exact_qi[many], result.shots_qi[many], 1e-3)


def test_a_run_says_how_many_points_are_outside_the_gaussian_regime():
    grid = {"n_signal": 0.01, "n_background": [1e-6, 1e-5, 1], "xi": 0.1}
    with pytest.warns(qisweep.SweepWarning, match='2 of 3 points .* counts = "auto"'):
        qisweep.evaluate(**grid, outputs=["advantage", "advantage_exact"], counts="gaussian")


@pytest.mark.parametrize(("protocol", "most_undecided"), [("qi", 20), ("ci", 0)])
@pytest.mark.long
def test_against_the_slow_method_on_the_whole_domain(protocol, most_undecided):
    points = oracle.scattered(2000, seed=11)
    names = f"shots_exact_{protocol}", f"phi_exact_{protocol}"
    shots = exactly_at_cases(points, names[:1])[names[0]].values
    phis = exactly_at_cases(points | {"shots": shots}, names[1:])[names[1]].values
    assert np.isfinite([shots, phis]).all() and shots.min() == 1 and shots.max() > 1e40
    undecided = 0
    for n, phi, row in zip(shots, phis, oracle.rows(points), strict=True):
        counts = Multinomial(protocol, row)
        try:
            expected = counts.phi(n)
            assert abs(phi - expected.value) <= 3e-5, row
            verdict = is_fewest(n, counts.phi, row["phi_target"], 2e-3)
        except TooMany:
            undecided += 1
            continue
        assert verdict is not False, row
        undecided += verdict is None or abs(phi - expected.value) + expected.error > 3e-5
    assert undecided <= most_undecided
