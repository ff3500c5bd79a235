"""The choice `counts`, and the chance to detect. The references are SciPy's binomial."""

import tomllib

import jax
import numpy as np
import oracle
import pytest
import xarray as xr
from helpers import DETECTORS, PAPER, SWEEPS, TESTS, at_cases, close, status_code, warnings_of
from scipy import optimize, stats

import qisweep

NIGHT = {"n_signal": 0.01, "n_background": 1e-6, "xi": 0.1, "eta_signal": 0.5, "eta_idler": 0.5}
COUNTS = ["auto", "exact", "gaussian"]


def binomial_phi(shots, p0, p1):
    """That of the best threshold on one count."""
    darks = np.log1p(-p0) - np.log1p(-p1)
    counts = np.floor(shots * darks / (np.log(p1 / p0) + darks)) + np.arange(-2, 3)
    return (stats.binom.cdf(counts, shots, p0) - stats.binom.cdf(counts, shots, p1)).max()


def binomial_power(shots, p0, p1, false_alarm):
    count = stats.binom.isf(false_alarm, shots, p0)
    ties = (false_alarm - stats.binom.sf(count, shots, p0)) / stats.binom.pmf(count, shots, p0)
    return stats.binom.sf(count, shots, p1) + ties * stats.binom.pmf(count, shots, p1)


def ci_chances(**point):
    [(_, p1, p0)] = oracle.channels("ci", **point)
    return float(p0), float(p1)


def drawn_links(count, seed):
    """Their clicks add from about 0.03 to 10 to the LLV, so that half are near the seam."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    links = {"n_signal": spread(1e-3, 1), "n_background": spread(1e-6, 3)}
    per_shot = np.where(rng.random(count) < 0.5, 1, links["n_signal"])
    links["xi"] = np.minimum(spread(0.03, 30) * links["n_background"] / per_shot, 0.9)
    links["phi_target"] = np.where(rng.random(count) < 0.5, 0.8, rng.uniform(0.1, 0.999, count))
    return links | {"eta_idler": spread(0.1, 1), "classical_duty_cycle": spread(1e-3, 1)}


def test_the_default_is_right_at_night_and_says_nothing():
    result, warned = warnings_of(qisweep.evaluate, **NIGHT)
    assert (result.shots_qi, result.shots_ci, result.status, warned) == (3246, 3246, 0, "")
    assert result.counts == "auto"
    formula, warned = warnings_of(qisweep.evaluate, **NIGHT, counts="gaussian")
    close(formula.shots_qi, oracle.shots("qi", **NIGHT), 1e-11)
    assert "outside the Gaussian regime" in warned


def test_where_any_click_is_proof_pairs_need_just_the_lasers_shots():
    result = qisweep.evaluate(**NIGHT | {"n_signal": np.geomspace(0.04, 1, 200), "xi": 0.2})
    np.testing.assert_array_equal(result.shots_qi, result.shots_ci)


def test_where_the_formula_holds_the_default_has_its_digits():
    result = qisweep.evaluate(**PAPER, xi=[0.00884, 0.9], outputs="shots_*")
    close(result.shots_qi[0], oracle.shots("qi", **PAPER, xi=0.00884), 1e-11)
    close(result.shots_ci, [oracle.shots("ci", **PAPER, xi=x) for x in (0.00884, 0.9)], 1e-11)
    assert result.shots_qi[1] % 1 == 0


def test_a_quarter_of_a_pulse_does_not_win():
    link = {"pair_rate": 1e6, "background_rate": 1e3, "loss_db": 16, "window": 1e-9}
    link |= {"eta_signal": 0.6, "eta_idler": 0.6, "classical_duty_cycle": 1e-5}
    result = qisweep.evaluate(**link, statistics="poisson")
    assert result.shots_ci == 2e5  # one pulse is missed with the chance exp(−1.5) = 0.22
    close(result.advantage, 1.36, 4e-3)


def test_with_no_background_the_default_waits_for_one_click():
    result = qisweep.evaluate(**NIGHT | {"n_background": 0})
    assert result.shots_ci == np.ceil(np.log(0.2) / -np.log1p(5e-4)) and result.status == 0


@pytest.mark.parametrize(
    "effects",
    [
        {},
        pytest.param(
            {"window": 1e-9, "dead_time_signal": 5e-8, "dead_time_idler": 5e-8},
            marks=pytest.mark.long,
        ),
        pytest.param({"afterpulse_signal": 0.1}, marks=pytest.mark.long),
        pytest.param({"fading": 0.5}, marks=pytest.mark.long),
        pytest.param({"background_drift": 0.3}, marks=pytest.mark.exhaustive),
        pytest.param({"receiver": "tracking"}, marks=pytest.mark.exhaustive),
    ],
    ids=lambda effects: next(iter(effects), "steady"),
)
def test_the_default_shots_are_the_formulas_or_the_true_ones_and_within_3_per_cent(effects):
    links = drawn_links(250, seed=len(effects))
    result = at_cases(links, ["shots_*", "advantage"], counts=COUNTS, **effects)
    result = result.isel(case=(result.status != status_code("beyond_model")).all("counts"))
    assert result.sizes["case"] > 150
    default, exact, formula = (result.sel(counts=each, drop=True) for each in COUNTS)
    for name in ("shots_qi", "shots_ci"):
        is_formula = np.isclose(default[name], formula[name], rtol=1e-12)
        assert (is_formula | (default[name] == exact[name])).all()
        np.testing.assert_allclose(default[name], exact[name], rtol=0.03, atol=1)
        assert 0.03 < is_formula.mean() < 0.9
        assert not np.allclose(formula[name], exact[name], rtol=0.2)
    np.testing.assert_allclose(default.advantage, exact.advantage, rtol=0.03)


@pytest.mark.long
def test_the_default_chances_and_ranges_are_within_3_per_cent():
    links, rng = drawn_links(250, seed=5), np.random.default_rng(5)
    links["xi"][::2] /= 30  # since a Gaussian chance needs more counts than a Gaussian N_t does
    shots = at_cases(links, "shots_qi").shots_qi.values * 10 ** rng.uniform(-1, 1, 250)
    asked = links | {"time_budget": shots * 1e-9, "llv_threshold": rng.uniform(-1, 9, 250)}
    outputs = ["phi_*", "p_detect_*", "p_false_alarm_*", "max_range_*"]
    result = at_cases(asked, outputs, window=1e-9, counts=COUNTS[:2])
    for name, (default, exact) in result.drop_vars(["status", "approximation_flags"]).items():
        allowed = xr.where((exact < 1e-3) & name.startswith("p_"), 0.1, 0.03) * exact + 1e-18
        assert ((abs(default - exact) <= allowed) | (default.isnull() & exact.isnull())).all(), name
        assert 0.05 < (default != exact).mean() < 0.9, name  # so both forms were tried


def test_one_count_has_the_fewest_shots_that_scipy_finds():
    links = drawn_links(40, seed=2)
    del links["classical_duty_cycle"], links["eta_idler"]
    links["n_background"][:6] = 2, 3, 5, 8, 10, 20  # so that it is the dark shots that count
    links["n_signal"][:6], links["xi"][:6] = 10, 0.9
    demand = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6}
    result = at_cases(links, ["shots_exact_ci", "shots_to_detect_ci"], **demand)
    for i, row in enumerate(oracle.rows(links)):
        chances, target = ci_chances(**row), row["phi_target"]
        for shots, reached, wanted in (
            (result.shots_exact_ci[i].item(), binomial_phi, target),
            (result.shots_to_detect_ci[i].item(), lambda *x: binomial_power(*x, 1e-6), 0.9),
        ):
            fewer, more = np.floor(shots * (1 - 2e-3) - 0.5), np.floor(shots * (1 + 2e-3))
            assert reached(fewer, *chances) < wanted <= reached(more, *chances), row


def test_the_range_under_the_true_counts_is_where_their_shots_fill_the_budget():
    link = {"n_signal": 0.02, "n_background": 1e-6, "time_budget": 1e-2, "rep_rate": 5e8}
    result = qisweep.evaluate(**link, outputs="max_range_ci")

    def surplus(distance):
        xi = 1 / (4 * np.pi * distance**2)
        return binomial_phi(5e6, *ci_chances(n_signal=0.02, n_background=1e-6, xi=xi)) - 0.8

    close(result.max_range_ci, optimize.brentq(surplus, 10, 100), 1e-3)


@pytest.mark.long
def test_slopes_float32_reductions_intervals_and_function_all_use_the_true_counts():
    xi = [1e-7, 0.1]  # many counts, and then so few that any click is proof
    link = NIGHT | {"n_background": 1e-6, "xi": xi}
    found = qisweep.evaluate(**link, outputs=["shots_ci", "dlog_shots_ci_dlog_xi"])
    np.testing.assert_allclose(found.dlog_shots_ci_dlog_xi, [-2, -1], atol=0.11)  # as a trend is
    close(qisweep.evaluate(**link, precision="float32").shots_ci, found.shots_ci, 1e-5)
    reduced = qisweep.evaluate(**link, reduce={"over": "xi", "by": "min"})
    assert reduced.shots_ci_min == 3246
    spread = qisweep.evaluate(**NIGHT, outputs="shots_ci", uncertainty={"xi": {"relative": 0.1}})
    close([spread.shots_ci_low, spread.shots_ci_high], 3246 * np.exp([-0.1, 0.1]), 0.01)

    f = qisweep.function(**link, outputs="shots_ci")
    with jax.enable_x64(True):
        shots, slopes = jax.vmap(jax.value_and_grad(lambda x: f(xi=x)["shots_ci"]))(np.array(xi))
    close(shots, found.shots_ci, 1e-9)
    close(np.asarray(slopes) * xi / np.asarray(shots), found.dlog_shots_ci_dlog_xi, 1e-6)


@pytest.mark.long
def test_optima_cross_the_seam_without_sticking_to_it():
    """The least return that a number of shots detects, where the formula promises too much."""
    backgrounds = np.geomspace(1e-4, 1e-2, 25)
    best = qisweep.optimise(
        {
            "parameters": {"n_signal": 0.1, "n_background": backgrounds},
            "optimise": {
                "minimise": "xi",
                "free": {"xi": [1e-5, 1]},
                "constraints": {"shots_ci": {"max": 3e4}},
            },
        }
    )

    def least_xi(background):
        def surplus(xi):
            chances = ci_chances(n_signal=0.1, n_background=background, xi=xi)
            return binomial_phi(3e4, *chances) - 0.8

        return optimize.brentq(surplus, 1e-4, 0.5)

    errors = abs(best.xi / [least_xi(each) for each in backgrounds] - 1)
    is_true = best.shots_ci % 1 == 0
    assert best.converged.all() and (best.shots_ci <= 3e4 * (1 + 1e-6)).all()
    assert errors.max() < 0.015 and errors[is_true].max() < 2e-3 and 5 < is_true.sum() < 20
    close(best.shots_ci, np.full(25, 3e4), 3e-3)


@pytest.mark.long
def test_the_optimiser_is_not_drawn_to_less_than_one_pulse():
    given = {"n_signal": 1e-3, "n_background": 1e-6, "xi": 0.015}
    problem = {"minimise": "shots_ci", "free": {"classical_duty_cycle": [1e-7, 1]}}
    tables = {"model": {"statistics": "poisson"}, "parameters": given, "optimise": problem}
    # Some photon must come back with the chance 0.8, and one pulse may bring them all.
    close(qisweep.optimise(tables).shots_ci, np.log(5) / 1.5e-5, 0.02)


def test_a_result_of_an_older_release_is_of_the_formula_until_that_is_changed():
    stored = qisweep.load(TESTS / "results" / "0.4_few_counts.nc")
    again, warned = warnings_of(qisweep.run, stored)
    xr.testing.assert_allclose(again[list(stored)], stored, rtol=1e-10)
    assert again.counts == "gaussian" and "outside the Gaussian regime" in warned
    assert qisweep.run(stored.assign_coords(counts="auto")).shots_qi[0, 0] == 3246


def test_the_chance_to_detect_is_the_best_tests():
    point = {"n_signal": 0.0219, "xi": 0.00884, "eta_signal": 0.5}
    cases = {"n_background": [0.0506] * 3 + [1e-4] * 2, "shots": [4e7, 1e8, 2e8, 4e5, 1e6]}
    found = at_cases(cases, "chance_to_detect_ci", **point, p_false_alarm_target=1e-6)
    expected = [
        binomial_power(shots, *ci_chances(**point, n_background=background), 1e-6)
        for background, shots in zip(*cases.values(), strict=True)
    ]
    close(expected, [0.01526, 0.2550, 0.8500, 0.7188, 0.99965], 1e-4)
    close(found.chance_to_detect_ci, expected, 1e-3)
    close(1 - found.chance_to_detect_ci, 1 - np.array(expected), 1e-2)


@pytest.mark.long
@pytest.mark.parametrize("effects", [{}, {"fading": 0.5, "dead_time_signal": 5e-8}], ids=len)
def test_the_chance_after_the_time_to_detect_is_the_one_that_was_asked_for(effects):
    link = DETECTORS | effects | {"n_signal": 0.02, "n_background": [0, 1e-5, 0.05], "xi": 0.01}
    link |= {"rep_rate": 5e8, "p_false_alarm_target": 1e-5, "search_depth": 30}
    times = qisweep.evaluate(**link, p_detect_target=[0.3, 0.99], outputs="time_to_detect_qi")
    budget = times.time_to_detect_qi.reset_coords(drop=True)
    chances = qisweep.evaluate(**link, time_budget=budget, outputs="chance_to_detect_qi")
    close(1 - chances.chance_to_detect_qi, [[0.7, 0.01]] * 3, 0.02)


def test_the_time_budget_gives_the_shots_unless_they_are_given():
    link = PAPER | {"xi": 0.00884, "time_budget": "2 ms", "rep_rate": 5e8, "outputs": "phi_qi"}
    close(qisweep.evaluate(**link).phi_qi, oracle.phi("qi", 1e6, **PAPER, xi=0.00884), 1e-10)
    given = qisweep.evaluate(**link, shots=2e6)
    close(given.phi_qi, oracle.phi("qi", 2e6, **PAPER, xi=0.00884), 1e-10)
    with pytest.raises(qisweep.InputError, match="Give shots, or time_budget"):
        qisweep.evaluate(**PAPER, xi=0.1, outputs="phi_qi")


@pytest.mark.long
def test_the_simulator_bears_out_a_chance_to_detect_and_faults_a_wrong_one():
    link = {"n_signal": 0.1, "n_background": 0.02, "xi": 0.2, "shots": 150}
    result = qisweep.evaluate(**link, p_false_alarm_target=0.02, outputs="chance_to_detect_qi")
    assert qisweep.verify(result, seconds=2).agrees_qi.all()
    for factor in (0.85, 1.1):
        wrong = result.assign(chance_to_detect_qi=factor * result.chance_to_detect_qi)
        assert ";" in qisweep.verify(wrong, seconds=2).reason_qi.item()  # and not only the model


@pytest.mark.long
def test_a_listed_tail_keeps_its_digits_beyond_the_range_of_float32():
    point = {"n_signal": 0.1, "n_background": 1e-6, "xi": 0.01, "shots": 1000}
    p0, p1 = ci_chances(**{name: x for name, x in point.items() if name != "shots"})
    dark = np.log1p(-p1) - np.log1p(-p0)
    step, counts = np.log(p1 / p0) - dark, np.array([2, 8, 12])
    thresholds = point["shots"] * dark + (counts + 0.5) * step
    found = qisweep.evaluate(**point, llv_threshold=thresholds, outputs="p_false_alarm_exact_ci")
    close(found.p_false_alarm_exact_ci, stats.binom.sf(counts, point["shots"], p0), 1e-4)


@pytest.mark.long
def test_the_pulsed_lasers_range_at_night_on_the_front_link():
    """The paper's formula gives 184 m."""
    link = tomllib.loads((SWEEPS / "worth_building.toml").read_text(encoding="utf-8"))
    link["parameters"] |= {"sky_radiance": 0, "classical_duty_cycle": 4e-5}
    for unused in ("distance", "p_detect_target", "p_false_alarm_target"):
        del link["parameters"][unused]
    close(qisweep.run(link, outputs="max_range_ci").max_range_ci, 148, 0.01)
