"""A sweep as one pure function, under a user's own jit, vmap and grad."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import DETECTORS, PAPER, SWEEPS, close, warnings_of, write
from scipy import optimize, stats

import qisweep

pytestmark = pytest.mark.usefixtures("x64")
REQUIREMENT = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6}


def slope(function, x):
    """d log f / d log x, by a central difference."""
    return float(np.log(float(function(x * 1.0001) / function(x / 1.0001))) / np.log(1.0001**2))


def shots_at(distance, n_signal=0.0219, **choices):
    xi = 1 / (4 * np.pi * distance**2)
    return float(oracle.shots("qi", **PAPER | {"n_signal": n_signal, "xi": xi}, **choices))


@pytest.mark.long
def test_values_and_slopes_from_laboratory_names_against_the_oracle():
    f = qisweep.function(**PAPER, rep_rate="0.5 GHz", outputs=["time_qi", "gaussian_valid_qi"])

    def log_time(logs):
        return jnp.log(f(distance=jnp.exp(logs[0]), n_signal=jnp.exp(logs[1]))["time_qi"])

    points = np.array([[3, 0.02], [40, 0.5]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(log_time)))(np.log(points))
    close(np.exp(values), [shots_at(*point) / 5e8 for point in points], 1e-10)
    close(slopes[:, 0], [slope(lambda x, n=n: shots_at(x, n), d) for d, n in points], 1e-7)
    close(slopes[:, 1], [slope(lambda x, d=d: shots_at(d, x), n) for d, n in points], 1e-7)
    found = f(distance=3)
    assert found["gaussian_valid_qi"].dtype == bool and found["status"] == 0


def test_second_derivatives_and_a_users_own_function():
    def cube(gain, p_absent):
        return gain**3 * p_absent

    f = qisweep.function(outputs=cube)
    hessian = jax.hessian(lambda x: f(gain=x[0], n_background=x[1])["cube"])(jnp.array([2.0, 1]))
    close(hessian, [[6, 3], [3, -2]], 1e-12)  # of g³·n/(1 + n)


def test_a_call_replaces_values_rivals_and_choices_and_the_other_axes_stay():
    write("link.toml", "[model]\nreceiver = ['full', 'coincidence']\n[parameters]\nxi = [0.1, 1]")
    f = qisweep.function("link.toml", outputs="shots_qi", counts="gaussian", **PAPER)
    receivers = "full", "coincidence"
    expected = [
        [oracle.shots("qi", **PAPER, xi=x, receiver=r) for x in (0.1, 1)] for r in receivers
    ]
    close(f()["shots_qi"], expected, 1e-10)
    found, warned = warnings_of(f, distance=[3, 6, 9], receiver="coincidence")
    close(found["shots_qi"], [shots_at(x, receiver="coincidence") for x in (3, 6, 9)], 1e-10)
    assert "distance takes the place of xi" in warned
    with pytest.raises(
        qisweep.InputError, match=r"do not broadcast: .*xi \(1, 2\).*n_signal \(3,\)"
    ):
        f(n_signal=np.ones(3))


def test_an_axis_that_changes_nothing_is_named_and_left_out():
    cases = pd.DataFrame({"eta_idler": [0.1, 0.2]})
    f = qisweep.function(cases=cases, n_background=0.25, outputs="p_absent")
    found, warned = warnings_of(f)
    assert found["p_absent"].shape == () and "eta_idler has no effect" in warned


@pytest.mark.long
def test_a_result_or_an_optimisation_is_a_source():
    result = qisweep.evaluate(**PAPER, distance=[3, 6], outputs="shots_qi")
    close(qisweep.function(result)(distance=9.0)["shots_qi"], shots_at(9), 1e-10)
    found = qisweep.function(SWEEPS / "best_advantage.toml")(n_signal=0.00838907)
    close([found["advantage"], found["time_qi"]], [53.3702, 0.01], 1e-5)


@pytest.mark.long
def test_a_point_with_no_value_has_a_status_and_spoils_no_slope():
    f = qisweep.function(**PAPER, outputs="shots_qi")
    distances = jnp.array([3, 0.01, -1, jnp.nan])
    found = f(distance=distances, n_signal=0.0219)
    statuses = [qisweep.quantities.Status(int(x)).name for x in found["status"]]
    assert statuses == ["OK", "XI_ABOVE_ONE", "OUT_OF_DOMAIN", "OUT_OF_DOMAIN"]
    assert np.isnan(found["shots_qi"][1:]).all()
    change = jax.grad(lambda n: jnp.nansum(f(distance=distances, n_signal=n)["shots_qi"]))(0.0219)
    close(change * 0.0219 / shots_at(3), slope(lambda n: shots_at(3, n), 0.0219), 1e-7)


@pytest.mark.parametrize(
    ("made", "called", "message"),
    [
        ({"outputs": "shot_qi"}, None, "Did you mean shots_qi"),
        ({"n_signal": "3 m"}, None, "n_signal"),
        ({}, {"distanse": 3}, "distanse: is not a parameter. Did you mean distance"),
        ({}, {}, "xi is missing"),
        ({}, {"xi": 0.1, "distance": 3}, "each set xi"),
        ({}, {"distance": "3 m"}, "distance: is '3 m'. Give a number or an array, in SI"),
        ({}, {"distance": None}, "distance: is None"),
        ({}, {"distance": np.timedelta64(1, "s")}, "has the unit"),
        ({}, {"xi": 0.1, "receiver": "ful"}, "receiver: is 'ful'. Use 'full'"),
        ({}, {"xi": 0.1, "window": 1e-9, "jitter": 1e-10}, "jitter is modelled only with"),
    ],
)
def test_a_mistake_gets_the_usual_message(made, called, message):
    with pytest.raises(qisweep.InputError, match=message):
        f = qisweep.function(**PAPER | made)
        assert called is not None, "it should have been refused when it was made"
        f(**called)


def test_a_gradient_through_evaluate_is_pointed_to_function():
    with pytest.raises(qisweep.InputError, match=r"xi: is being traced .* qisweep\.function"):
        jax.grad(lambda xi: qisweep.evaluate(**PAPER, xi=xi).shots_qi.item())(0.1)


def test_the_error_says_how_to_turn_on_64_bits():
    f = qisweep.function(**PAPER)
    with jax.enable_x64(False), pytest.raises(qisweep.InputError, match="jax_enable_x64"):
        f(xi=0.1)


def binomial_shots(n_background, returned):
    """For CI, whose best test is on one count, randomised at a tie."""
    absent, present = (n / (1 + n) for n in (n_background, n_background + returned))

    def surplus(log_shots):
        shots = round(np.exp(log_shots))
        count = stats.binom.isf(1e-6, shots, absent)
        chance = (1e-6 - stats.binom.sf(count, shots, absent)) / stats.binom.pmf(
            count, shots, absent
        )
        at_tie = chance * stats.binom.pmf(count, shots, present)
        return stats.binom.sf(count, shots, present) + at_tie - 0.9

    return np.exp(optimize.brentq(surplus, 1, 30))


@pytest.mark.long
def test_a_detection_output_is_one_computation_with_the_slopes_of_dlog():
    given, name = REQUIREMENT | {"n_signal": 0.02}, "shots_to_detect_ci"
    f, backgrounds = qisweep.function(**given, outputs=name), np.array([1e-7, 1e-4, 0.05])

    def log_shots(log_xi, background):
        return jnp.log(f(xi=jnp.exp(log_xi), n_background=background)[name])

    each = jax.jit(jax.vmap(jax.value_and_grad(log_shots), (None, 0)))
    assert "callback" not in each.lower(np.log(0.01), backgrounds).as_text()
    values, slopes = each(np.log(0.01), backgrounds)
    close(np.exp(values), [binomial_shots(b, 2e-4) for b in backgrounds], 5e-3)
    sensitivity = f"dlog_{name}_dlog_xi"
    swept = qisweep.evaluate(**given, xi=0.01, n_background=backgrounds, outputs=sensitivity)
    close(slopes, swept[sensitivity], 1e-8)


@pytest.mark.exhaustive
def test_a_range_with_and_without_fading_is_that_of_a_sweep():
    given = DETECTORS | REQUIREMENT | {"n_signal": 0.02, "rep_rate": 5e8, "time_budget": 1e-3}
    given |= {"outputs": "range_to_detect_ci", "n_background": [1e-6, 0.05]}
    found = jax.vmap(lambda x: qisweep.function(**given)(fading=x))(jnp.array([0, 0.3]))
    swept = qisweep.evaluate(fading=[0, 0.3], **given)
    close(found["range_to_detect_ci"], swept.range_to_detect_ci, 1e-3)
    returned = 0.02 * 0.5 / (4 * np.pi * found["range_to_detect_ci"][0, 0] ** 2)
    close(binomial_shots(1e-6, float(returned)), 5e5, 5e-3)
