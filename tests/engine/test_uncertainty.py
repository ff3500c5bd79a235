"""The [uncertainty] table, held to plain draws."""

import numpy as np
import pytest
import xarray as xr
from helpers import at_cases, close, write
from in_process import command
from scipy import stats

import qisweep

POINT = {"n_signal": 0.02, "n_background": 0.05, "xi": 0.01, "eta_signal": 0.95}
SPREAD = {"eta_signal": 0.05, "n_background": {"relative": 0.4}, "xi": "0.1 %", "eta_idler": 0.1}
ENDS = [15.8655, 84.1345]


def plain_draws(count):
    rng = np.random.default_rng(0)

    def within_one(mean, deviation):
        ends = -mean / deviation, (1 - mean) / deviation
        return stats.truncnorm.rvs(*ends, mean, deviation, count, random_state=rng)

    return {
        "eta_signal": within_one(0.95, 0.05),
        "eta_idler": within_one(1, 0.1),
        "xi": within_one(0.01, 0.001),
        "n_background": rng.lognormal(np.log(0.05), 0.4, count),
    }


@pytest.mark.parametrize(
    "name", ["shots_qi", pytest.param("shots_exact_ci", marks=pytest.mark.long)]
)
def test_the_percentiles_are_those_of_a_million_plain_draws(name):
    result = qisweep.evaluate(**POINT, uncertainty=SPREAD, outputs=name)
    draws = at_cases(plain_draws(1_000_000), name, n_signal=0.02)[name]
    close([result[f"{name}_low"], result[f"{name}_high"]], np.percentile(draws, ENDS), 0.01)
    close(result[name], qisweep.evaluate(**POINT, outputs=name)[name], 1e-14)


def wait(delay):
    import jax.numpy as jnp

    return jnp.where(delay > 1, jnp.inf, jnp.where(delay < -1, jnp.nan, delay))


def test_inf_counts_as_large_and_nan_is_reported():
    with pytest.warns(qisweep.SweepWarning, match="1 of 2 points have draws .* NaN"):
        result = qisweep.evaluate(delay=[-0.9, 0.95], uncertainty={"delay": 0.1}, outputs=wait)
    kept = stats.truncnorm(-1, np.inf, -0.9, 0.1).ppf(np.divide(ENDS, 100))
    close([result.wait_low, result.wait_high], [[kept[0], 0.85], [kept[1], np.inf]], 1e-3)
    assert result.status[0] == 0 != result.status[1]


@pytest.mark.long
def test_a_result_is_stored_repeated_reduced_lazy_and_drawn_with_its_band():
    tables = {"outputs": ["shots_qi"], "uncertainty": SPREAD}
    tables["parameters"] = POINT | {"n_signal": np.geomspace(0.01, 0.1, 4)}
    result = qisweep.run(tables, "stored.nc")
    xr.testing.assert_equal(qisweep.run("stored.nc"), result)
    close(qisweep.run(tables, chunks="auto").shots_qi_high, result.shots_qi_high, 1e-12)
    reduced = qisweep.run(tables | {"reduce": {"over": ["n_signal"], "by": ["max"]}})
    close(reduced.shots_qi_high_max, result.shots_qi_high.max(), 1e-12)
    [band] = qisweep.plot.curves(result).collections
    close(band.get_paths()[0].vertices[:, 1].max(), result.shots_qi_high.max(), 1e-12)


@pytest.mark.long
def test_one_point_is_printed_with_its_interval_and_its_causes():
    write(
        "point.toml",
        'outputs = ["shots_ci"]\n[parameters]\nn_signal = 0.02\nn_background = 0.05\nxi = 1e-3\n'
        "[uncertainty]\nxi = { relative = 0.1 }\nn_signal = { relative = 0.05 }\n",
    )
    printed = command("run", "point.toml").stdout
    assert "xi 80%, n_signal 20%" in printed and "68% interval" in printed


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"eta_signl": 0.1}, "uncertainty.eta_signl: is not a parameter. Did you mean eta_signal"),
        ({"xi": 0.1}, "is computed. Give the uncertainty of distance"),
        ({"jitter": "5 ps"}, "has no value to vary about"),
        ({"distance": "3 %"}, "write { relative"),
        ({"distance": -1}, "0 or more"),
        ({"distance": {"sigma": 1}}, "sigma: is not a known key"),
    ],
)
def test_what_cannot_be_uncertain_is_refused(table, message):
    with pytest.raises(qisweep.InputError, match=message):
        qisweep.evaluate(n_signal=0.02, n_background=0.05, distance=3, uncertainty=table)


def test_an_argument_may_be_called_uncertainty():
    def doubled(uncertainty):
        return 2 * uncertainty

    assert qisweep.evaluate(uncertainty=3, outputs=doubled).doubled == 6
