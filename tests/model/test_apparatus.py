"""Dead time, afterpulses, drift, the tracking receiver, and values from datasheets."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
import xarray as xr
from apparatus import Lidar
from helpers import PAPER, at_cases, close, write
from scipy import constants, special

import qisweep

AT_3_M = PAPER | {"distance": 3, "rep_rate": 5e8}
BRIGHT = Lidar(n_signal=0.1, n_background=0.2, xi=0.18, eta_idler=0.8, n_background_idler=1e-3)
CW = replace(BRIGHT, n_background=0.1, xi=0.12, statistics="poisson")


def dead(time):
    return {"dead_time_signal": time, "dead_time_idler": time}


def predicted(lidar, outputs, **more):
    """Every lidar is given in the same form, so that few kernels are compiled."""
    return qisweep.evaluate(**lidar.given | more, window=1, outputs=outputs)


def test_the_known_values_with_dead_time():
    outputs = ["shots_*", "advantage", "live_fraction_signal", "live_fraction_idler"]
    with pytest.warns(qisweep.SweepWarning, match="1 of 3 points have a detector that is blind"):
        result = at_cases(dead([0, 50e-9, 10e-6]), outputs, **AT_3_M)
    close(result.shots_qi, [1.73761e6, 4.70534e6, 6.89230e9], 3e-6)
    close(result.shots_ci, [3.91822e7, 8.45146e7, 9.48154e9], 3e-6)
    missed = np.array([0, 24, 4999])
    close(result.live_fraction_signal, 1 / (1 + missed * 0.0506 / 1.0506), 1e-12)
    close(result.live_fraction_idler, 1 / (1 + missed * 0.011399 / 1.011399), 1e-12)


def test_pulses_miss_whole_shots_and_cw_light_counts_at_the_textbook_rate():
    given = {"n_background": 1e-3, "window": 1e-9, "outputs": ["live_fraction_signal", "p_absent"]}
    times = np.array([0.4, 1, 1.01, 3, 1000]) * 1e-9
    for pulsed in ({}, {"statistics": "poisson", "gate": 1e-10}):
        result = qisweep.evaluate(dead_time_signal=times, **given, **pulsed)
        missed = (1 / result.live_fraction_signal - 1) / result.p_absent
        np.testing.assert_allclose(missed, [0, 0, 1, 2, 999], atol=1e-9)
    result = qisweep.evaluate(dead_time_signal=times[1:], statistics="poisson", **given)
    close(result.live_fraction_signal * result.p_absent / 1e-9, 1e6 / (1 + 1e6 * times[1:]), 1e-6)


@pytest.mark.long
def test_the_known_values_with_drift():
    drifts, receivers = [0, 5e-4, 0.01, 0.05], ["full", "coincidence", "tracking"]
    result = qisweep.evaluate(
        **AT_3_M, background_drift=drifts, receiver=receivers, outputs="shots_*"
    )
    close(result.shots_qi[0], [1.73761e6, 1.73908e6, 2.62870e6, np.inf], 3e-6)
    close(result.shots_qi[1], [1.75646e6, 1.75684e6, 1.92331e6, np.inf], 3e-6)
    close(result.shots_qi[2, :3], [1.81527e6] * 3, 1e-4)
    close(result.shots_qi[2, 3], 1.81527e6, 2e-3)  # the true counts, to their own accuracy
    close(result.shots_ci[0], [3.91822e7, 7.10583e7, np.inf, np.inf], 3e-6)
    assert result.status[0].values.tolist() == [0, 0, 9, 9]


@pytest.mark.parametrize("statistics", ["thermal", "poisson"])
def test_tracking_matches_its_formula_on_the_whole_domain(statistics):
    points = oracle.scattered(60, 5, statistics) | {"phi_target": np.full(60, 0.8)}
    result = at_cases(
        points, "shots_qi", receiver="tracking", statistics=statistics, counts="gaussian"
    )
    for row, shots in zip(oracle.rows(points), result.shots_qi.values, strict=True):
        (w, hit, p0), (_, quiet, _) = oracle.channels("qi", **row, statistics=statistics)
        variances = (
            p0 * (1 - p0) / (w * (1 - w)),
            hit * (1 - hit) / w + quiet * (1 - quiet) / (1 - w),
        )
        x = [(hit - quiet) / 2 * oracle.mp.sqrt(shots / (2 * v)) for v in variances]
        close(float(sum(map(oracle.mp.erf, x))) / 2, 0.8, 1e-9)


@pytest.mark.long
@pytest.mark.parametrize(
    ("lidar", "protocol"),
    [
        (replace(BRIGHT, **dead(6), afterpulse_signal=0.1, afterpulse_idler=0.15), "qi"),
        (replace(BRIGHT, dead_time_signal=4, background_drift=0.015), "ci"),
        (replace(BRIGHT, **dead(21), xi=0.15), "qi"),
        (replace(BRIGHT, dead_time_idler=100), "qi"),
        (replace(BRIGHT, afterpulse_signal=0.2), "ci"),
        (replace(BRIGHT, background_drift=0.1), "qi"),
        (replace(BRIGHT, dead_time_signal=12, dead_time_idler=5, receiver="coincidence"), "qi"),
        (replace(BRIGHT, **dead(5), background_drift=0.3, receiver="tracking"), "qi"),
        (replace(BRIGHT, n_background=0.02, n_signal=0.02, xi=0.1, **dead(30)), "qi"),
        (replace(CW, **dead(7.3), afterpulse_signal=0.05, afterpulse_idler=0.05), "qi"),
        (replace(CW, dead_time_signal=9.6, afterpulse_signal=0.1), "ci"),
        (replace(CW, afterpulse_signal=0.15, background_drift=0.2, receiver="tracking"), "qi"),
    ],
)
def test_phi_at_the_predicted_shots_photon_by_photon(lidar, protocol):
    result = predicted(lidar, ["shots_*", "apparatus_valid_*"])
    assert result[f"apparatus_valid_{protocol}"]
    shots = round(float(result[f"shots_{protocol}"]))
    assert abs(lidar.phi(protocol, shots, samples=6000) - 0.8) < 0.02


def test_afterpulses_come_in_clusters():
    """Clicks with geometric clusters have (1 + P)/(1 − P) times their mean as their variance."""
    given = {
        "n_signal": 1e-3,
        "n_background": 1e-4,
        "xi": 1e-5,
        "shots": 1e9,
        "statistics": "poisson",
    }
    outputs = ["llv_std_absent_ci", "llv_mean_present_ci", "llv_mean_absent_ci"]
    result = qisweep.evaluate(**given, afterpulse_signal=[0, 0.2], outputs=outputs)
    apart = (result.llv_mean_present_ci - result.llv_mean_absent_ci) / result.llv_std_absent_ci
    close(apart**2, 1e9 * 1e-16 / 1e-4 / np.array([1, 1.2]), 1e-3)


def test_values_from_datasheets():
    outputs = ["n_signal", "n_background", "n_background_idler", "xi"]
    result = qisweep.evaluate(
        sky_radiance=["0.02 W/m^2/sr/nm", "2 µW/(cm^2 sr nm)", "20 W m-2 sr-1 um-1"],
        **{"filter_width": "2 nm", "field_of_view": "0.1 mrad", "aperture": "10 cm"},
        **{"wavelength": "1550 nm", "power": "5 pW", "rep_rate": "100 MHz", "gate": "1 ns"},
        **{"signal_dark_rate": "2 kcps", "idler_dark_rate": "300 cps", "eta_signal": "25 %"},
        **{"target": "matt", "distance": "1 km", "reflectivity": 0.3, "extinction": "0.1 /km"},
        outputs=outputs,
    )
    photon, area = constants.h * constants.c / 1550e-9, np.pi * 0.05**2
    sky = 0.25 * 0.02 * 2 * area * np.pi * 0.05e-3**2 / photon
    close(result.n_background, [(sky + 2000) * 1e-9] * 3, 1e-12)
    close(result.n_signal[0], 5e-12 / photon / 1e8, 1e-12)
    close(result.n_background_idler[0], 3e-7, 1e-12)
    close(result.xi[0], 0.3 * area / (np.pi * 1e6) * np.exp(-0.2), 1e-12)


@pytest.mark.long
def test_photons_that_miss_a_short_gate_are_lost():
    """The references are by Monte Carlo, to 1%."""
    given = {"window": 1e-8, "gate": 5e-10, "pair_rate": 1e7, "background_rate": 1e7, "xi": 0.1}
    given |= {"eta_signal": 0.6, "eta_idler": 0.6, "jitter": [1e-10, 2e-10, 4e-10]}
    given |= {"p_detect_target": 0.9, "p_false_alarm_target": 0.01, "statistics": "poisson"}
    found = qisweep.evaluate(**given, outputs="shots_to_detect_qi")
    close(found.shots_to_detect_qi, [1210, 1640, 3480], 0.01)


@pytest.mark.long
def test_a_gate_is_what_jitter_and_rates_are_judged_against():
    common = {"statistics": "poisson", "xi": 0.01, "outputs": ["shots_qi", "time_qi"]}
    gated = qisweep.evaluate(
        pair_rate=1e6,
        background_rate=1e6,
        rep_rate=1e8,
        gate=[3e-9, 1e-8, 2e-8],
        jitter=3e-10,
        **common,
    )
    plain = qisweep.evaluate(
        n_signal=0.01, background_rate=1e6, window=[3e-9, 1e-8], jitter=3e-10, **common
    )
    close(gated.shots_qi[:2], plain.shots_qi, 1e-6)
    close(gated.time_qi[:2], plain.shots_qi / 1e8, 1e-6)
    assert gated.status.values.tolist() == [0, 0, 10] and np.isnan(gated.shots_qi[2])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"signal_dark_rate": 100}, "n_background and signal_dark_rate each set"),
        ({"power": "5 pW"}, "n_signal and power each set"),
        ({"n_signal": None, "power": "-80 dBm"}, "dBm is not converted. Give watts"),
        ({"aperture": 0.1, "detector_area": 1}, "detector_area and aperture each set"),
        ({"gate": "3 ns"}, "gate: is longer than a shot"),
        ({"n_background": None, "sky_radiance": "1 W/m^2/nm"}, "wrong dimension.*W/m\\^2/sr/nm"),
        ({"n_background": None, "sky_radiance": 1}, "filter_width is missing"),
        ({"outputs": "dlog_time_qi_dlog_dead_time_idler"}, "dead_time_idler is missing"),
    ],
)
def test_what_cannot_be_meant_or_is_not_modelled_is_refused(given, message):
    with pytest.raises(qisweep.InputError, match=message):
        qisweep.evaluate(**{name: x for name, x in (AT_3_M | given).items() if x is not None})


def test_columns_of_labels_may_have_the_name_of_an_everyday_parameter():
    write(
        "runs.csv",
        "gate,power,date,n_signal\nnorth,5 mW,2026-01-05,0.01\nsouth,9 mW,2026-01-06,0.02\n",
    )
    with pytest.warns(qisweep.SweepWarning, match="power is only a label"):
        result = qisweep.evaluate(cases="runs.csv", n_background=0.05, xi=0.01)
    assert result.power.values.tolist() == ["5 mW", "9 mW"] and result.gate[1] == "south"
    assert qisweep.run(result).equals(result)


@pytest.mark.long
def test_sensitivities_match_finite_differences():
    lidar = replace(
        CW, **dead(7.3), afterpulse_signal=0.05, afterpulse_idler=0.1, background_drift=0.1
    )
    names = ["dead_time_idler", "afterpulse_signal", "background_drift"]
    slopes = predicted(lidar, [f"dlog_shots_qi_dlog_{name}" for name in names], counts="gaussian")
    for name in names:
        ends = (
            predicted(lidar, "shots_qi", counts="gaussian", **{name: getattr(lidar, name) * f})
            for f in (0.9999, 1.0001)
        )
        low, high = (float(end.shots_qi) for end in ends)
        close(
            slopes[f"dlog_shots_qi_dlog_{name}"], np.log(high / low) / np.log(1.0001 / 0.9999), 1e-6
        )


def test_with_pulses_the_sensitivity_to_dead_time_is_its_trend():
    outputs = ["shots_ci", "dlog_shots_ci_dlog_dead_time_signal"]
    result = qisweep.evaluate(**AT_3_M, dead_time_signal=[1e-9, 50e-9, 52e-9], outputs=outputs)
    over_a_step = np.log(result.shots_ci[2] / result.shots_ci[1]) / np.log(52 / 50)
    assert result[outputs[1]][0] == 0
    close(result[outputs[1]][1], over_a_step, 0.02)


@pytest.mark.long
@pytest.mark.parametrize(
    ("free", "bounds", "rtol"), [("n_signal", [1e-5, 0.5], 1e-4), ("rep_rate", [1e6, 1e10], 3e-7)]
)
def test_the_optimiser_finds_the_optimum_that_dead_time_makes(free, bounds, rtol):
    given = {"xi": 1e-4, "background_rate": 1e5, "idler_dark_rate": 1e3, **dead(1e-6)}
    given |= {"rep_rate": 1e9} if free == "n_signal" else {"n_signal": 1e-3, "gate": 1e-10}
    problem = {"minimise": "time_qi", "free": {free: bounds}}
    model = {"receiver": "tracking" if free == "n_signal" else "full", "counts": "gaussian"}
    best = qisweep.optimise({"parameters": given, "model": model, "optimise": problem})
    values = {free: np.geomspace(*bounds, 4000)}
    scan = qisweep.evaluate(**given, **model, **values, outputs="time_qi")
    assert best.converged and best[f"active_{free}"] == 0
    # At the last rate the gate fills the shot, and the optimiser keeps 2e-7 inside such a limit.
    assert best.time_qi <= scan.time_qi[:-1].min()
    close(best.time_qi, scan.time_qi.min(), rtol)


def test_the_optimum_is_that_of_the_staircase_of_missed_pulses():
    problem = {
        "maximise": "rep_rate",
        "free": {"rep_rate": ["1 MHz", "100 MHz"]},
        "constraints": {"live_fraction_idler": {"min": 0.9}},
    }
    given = {"n_signal": [0.5, 0.05, 0.01], "dead_time_idler": "50 ns"}
    best = qisweep.optimise({"parameters": given, "optimise": problem})
    close(best.rep_rate, [20e6, 60e6, 100e6], 1e-8)  # 0, 2 and 4 pulses are missed
    close(best.live_fraction_idler, [1, 1 / (1 + 2 / 21), 1 / (1 + 4 / 101)], 1e-12)
    assert best.converged.all() and not best.active_live_fraction_idler.any()
    assert best.active_rep_rate.values.tolist() == [0, 0, 1]


@pytest.mark.long
def test_phi_and_the_range_agree_with_the_shots_under_drift():
    given = AT_3_M | dead(50e-9) | {"background_drift": 0.01, "afterpulse_signal": 0.02}
    given |= {"counts": "gaussian"}
    shots = float(qisweep.evaluate(**given, outputs="shots_qi").shots_qi)
    outputs = ["phi_qi", "p_detect_qi", "p_false_alarm_qi", "max_range_*"]
    result = qisweep.evaluate(**given, shots=shots, time_budget=[shots / 5e8, 1e9], outputs=outputs)
    close([result.phi_qi[0], (result.p_detect_qi - result.p_false_alarm_qi)[0]], [0.8, 0.8], 1e-10)
    close(result.max_range_qi[0], 3, 1e-9)
    # With endless time CI reaches as far as its return stands 2·z standard deviations of drift.
    z = np.sqrt(2) * special.erfinv(0.8)
    xi = 2 * z * 0.01 * 0.0506 / (0.5 * 0.0219)
    close(result.max_range_ci[1], (4 * np.pi * xi) ** -0.5, 0.03)


def test_the_cramer_rao_bound_with_an_unknown_background():
    point, shots = PAPER | {"xi": 0.01}, 1e7

    def chances(**changes):
        return np.array(oracle.channels("qi", **point | changes), float)

    weights, p, _ = chances().T
    slopes = np.array(
        [
            (chances(**{n: point[n] + 1e-6}) - chances(**{n: point[n] - 1e-6}))[:, 1] / 2e-6
            for n in ("xi", "n_background")
        ]
    )
    fisher = shots * (slopes * weights / (p * (1 - p))) @ slopes.T
    priors = np.diag([0, (0.01 * 0.0506) ** -2]), 0
    result = qisweep.evaluate(
        **point,
        shots=shots,
        background_drift=0.01,
        receiver=["full", "tracking"],
        outputs="crlb_qi",
    )
    close(result.crlb_qi, [np.linalg.inv(fisher + prior)[0, 0] for prior in priors], 1e-6)


def _click_counts(p, missed, shots):
    """The chance of each number of clicks in a sample, by following the detector's state."""
    state = np.zeros((missed + 1, 400))  # by the blind shots to come, and the clicks so far
    state[:, 0] = np.append(1, np.full(missed, p)) / (1 + missed * p)
    for _ in range(shots):
        live, state = state[0], np.roll(state, -1, axis=0)
        state[-1] = np.roll(p * live, 1)
        state[0] += (1 - p) * live
    return state.sum(axis=0)


@pytest.mark.long
@pytest.mark.parametrize("point", [(0.1, 0.05, 0.2, 10), (0.1, 1e-3, 0.1, 20)])
def test_exact_outputs_with_dead_time_match_a_markov_chain(point):
    *values, missed = point
    given = dict(zip(("n_signal", "n_background", "xi"), values, strict=True))
    [(_, p1, p0)] = np.array(oracle.channels("ci", **given), float)
    demand = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-4}
    outputs = ["shots_exact_ci", "shots_to_detect_ci"]
    result = qisweep.evaluate(
        **given, **demand, dead_time_signal=missed + 1, window=1, outputs=outputs
    )
    absent, present = (_click_counts(p, missed, int(result.shots_exact_ci)) for p in (p0, p1))
    assert abs(np.maximum(present - absent, 0).sum() - 0.8) < 0.01
    absent, present = (_click_counts(p, missed, int(result.shots_to_detect_ci)) for p in (p0, p1))
    assert abs(np.interp(1e-4, absent[::-1].cumsum(), present[::-1].cumsum()) - 0.9) < 0.01


@pytest.mark.long
def test_exact_qi_outputs_with_real_detectors():
    lidar = Lidar(0.02, 2e-3, 0.1, 1, 0.6, 0, 30, 30, 0.02, 0.05)
    given = {name: x for name, x in lidar.given.items() if name != "background_drift"}
    given |= {"window": 1, "p_detect_target": 0.9, "p_false_alarm_target": 1e-6}
    result = qisweep.evaluate(**given, outputs=["shots_exact_qi", "time_to_detect_qi"])
    assert abs(lidar.phi("qi", int(result.shots_exact_qi), samples=8000) - 0.8) < 0.02
    del given["xi"]
    reach = qisweep.evaluate(
        **given, time_budget=float(result.time_to_detect_qi), outputs="range_to_detect_qi"
    )
    close(1 / (4 * np.pi * reach.range_to_detect_qi**2), 0.1, 5e-3)


@pytest.mark.long
def test_the_roc_is_exact_with_dead_time_and_drift():
    point = qisweep.evaluate(**AT_3_M, **dead(50e-9), background_drift=1e-3, outputs="shots_qi")
    ax = qisweep.plot.roc(point)
    assert [text.get_text() for text in ax.get_legend().texts] == ["QI", "CI"]
    false_alarm, detect = ax.lines[1].get_xydata()[0]
    exact = qisweep.run(point.assign_coords(shots=float(point.shots_qi)), outputs="phi_exact_qi")
    close(detect - false_alarm, exact.phi_exact_qi, 1e-3)
    assert abs(detect - false_alarm - 0.8) < 0.005


def test_a_detectors_value_that_would_be_ignored_draws_a_warning():
    write("detectors.csv", "deadtime,n_signal\n50 ns,0.01\n")
    with pytest.warns(qisweep.SweepWarning, match="deadtime has values with units.*dead_time"):
        qisweep.evaluate(cases="detectors.csv", n_background=0.05, xi=0.01)
    efficiency = xr.DataArray([0.2, 0.8], {"dead_time_signal": [1e-5, 3e-8]})
    with pytest.warns(qisweep.SweepWarning, match="dead_time_signal is only a coordinate"):
        qisweep.evaluate(eta_signal=efficiency, n_signal=0.01, n_background=0.05, xi=0.01)
