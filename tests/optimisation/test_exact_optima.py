"""Exact outputs as objectives and constraints, and their sensitivities."""

import numpy as np
import pytest
import xarray as xr
from helpers import close
from scipy import optimize, stats

import qisweep

LAB = {"eta_signal": 0.5, "eta_idler": 0.5, "rep_rate": 5e8}
REQUIREMENT = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6}


@pytest.mark.long
def test_the_least_aperture_against_binomial_tails():
    given = LAB | REQUIREMENT | {"n_signal": 0.02, "n_background": 0.05, "distance": [3, 3000]}
    problem = {"minimise": "aperture", "free": {"aperture": [0.01, 2]}}
    problem["constraints"] = {"time_to_detect_ci": {"max": 1}}
    best = qisweep.optimise({"parameters": given, "optimise": problem})

    def surplus(aperture):
        returned = 0.02 * 0.5 * aperture**2 / (16 * 3**2)
        count = stats.binom.isf(1e-6, 5e8, 0.05 / 1.05)
        return stats.binom.sf(count, 5e8, 1 - 1 / (1.05 + returned)) - 0.9

    close(best.aperture[0], optimize.brentq(surplus, 0.01, 2), 5e-4)
    assert 0.998 < best.time_to_detect_ci[0] <= 1 and best.active_time_to_detect_ci[0] == 1
    assert best.status.values.tolist() == [0, 7] and "gaussian_valid_ci" not in best


@pytest.mark.long
def test_an_optimum_among_the_ripples_of_few_counts_against_a_scan():
    def price(shots_exact_ci, n_signal):
        return shots_exact_ci * n_signal**1.3

    given = {"n_background": np.geomspace(1e-6, 1e-3, 8), "xi": 0.01}
    problem = {"minimise": price, "free": {"n_signal": [1e-4, 1]}}
    best = qisweep.optimise({"parameters": given, "optimise": problem})
    scan = qisweep.evaluate(**given, n_signal=np.geomspace(1e-4, 1, 4000), outputs=price).price
    assert (best.price < 1.005 * scan.min("n_signal")).all() and (best.active_n_signal == 0).any()
    there = {"n_signal": xr.DataArray(best.n_signal.variable), "outputs": price}
    close(best.price, qisweep.evaluate(**given, **there).price, 1e-9)


@pytest.mark.long
def test_two_free_parameters_on_an_exact_limit_against_a_scan():
    def cost(aperture, n_signal):
        return aperture + 10 * n_signal

    given = LAB | REQUIREMENT | {"n_background": [1e-5, 0.01], "distance": 10}
    free = {"aperture": [0.01, 2], "n_signal": [1e-3, 0.3]}
    problem = {"minimise": cost, "free": free, "constraints": {"time_to_detect_ci": {"max": 0.1}}}
    best = qisweep.optimise({"parameters": given, "optimise": problem})
    axes = {name: np.geomspace(*ends, 200) for name, ends in free.items()}
    scan = qisweep.evaluate(**given, **axes, outputs=[cost, "time_to_detect_ci"])
    assert (best.cost < 1.001 * scan.cost.where(scan.time_to_detect_ci <= 0.1).min(free)).all()
    assert (best.time_to_detect_ci <= 0.1).all()


@pytest.mark.parametrize(
    ("output", "backgrounds"),
    [
        ("shots_to_detect_ci", [0.05]),
        *(
            pytest.param(output, [0.05, 1e-4, 1e-6], marks=pytest.mark.long)
            for output in ("shots_to_detect_qi", "shots_exact_ci")
        ),
    ],
)
def test_a_sensitivity_is_the_slope_of_the_trend(output, backgrounds):
    given = LAB | REQUIREMENT | {"n_signal": 0.02, "n_background": backgrounds}
    slopes = qisweep.evaluate(**given, xi=0.01, outputs=f"dlog_{output}_dlog_xi")
    reach = 8 if "exact" in output else 2  # so that it spans several jumps
    xi = np.geomspace(0.01 / reach, 0.01 * reach, 61)
    values = qisweep.evaluate(**given, xi=xi, outputs=output)[output]
    fitted = np.polyfit(np.log(xi), np.log(values.T), 1)[0]
    close(slopes[f"dlog_{output}_dlog_xi"], fitted, 0.06 if len(backgrounds) > 1 else 2e-3)
