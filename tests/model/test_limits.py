"""Beyond one of the model's limits there is no number, and nearly every link is within them."""

import re

import jax
import numpy as np
import pytest
from helpers import ROOT, at_cases, close, status_code, warnings_of
from scipy import stats

import qisweep

LINK = {"n_signal": 0.05, "n_background": 0.02, "xi": 0.01, "window": 1e-9, "counts": "gaussian"}
CW = {"statistics": "poisson"}
DEMAND = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6}
DEAD = {"dead_time_signal": 5e-8}
_PULSES = CW | DEAD | {"classical_duty_cycle": 1e-3}
_BUSY = CW | {"dead_time_signal": 2e-9}
_COINCIDENCES = DEAD | {"receiver": "coincidence", "eta_idler": 0.1, "n_background": 1e-3}
# The limit, an output, what else is given, and a parameter with a value within it and one beyond.
CASES = [
    ("short_sample", "shots_ci", {"xi": 0.5}, "dead_time_signal", [1e-8, 1e-5]),
    (
        "shared_blindness",
        "shots_qi",
        DEAD | {"dead_time_idler": 5e-8, "n_background": 0.005},
        "xi",
        [0.01, 0.9],
    ),
    ("busy_detector", "shots_ci", _BUSY, "n_background", [0.5, 2]),
    ("regular_heralds", "shots_qi", {"dead_time_idler": 5e-8}, "xi", [0.05, 0.5]),
    ("mistimed_photons", "shots_ci", _PULSES, "jitter", [1e-10, 1e-9]),
    ("afterpulses", "shots_ci", {}, "afterpulse_signal", [0.3, 0.6]),
    ("strong_drift", "phi_qi", {"shots": 1e5}, "background_drift", [0.5, 0.9]),
    ("strong_fading", "phi_ci", {"shots": 1e4, "fading": 1}, "xi", [0.1, 0.9]),
    ("few_to_track", "phi_exact_qi", {"receiver": "tracking"}, "shots", [3e3, 100]),
    ("narrow_band", "shots_qi", {"wavelength": 1.55e-6}, "filter_width", [1e-9, 1e-11]),
    (
        "far_travel",
        "shots_to_detect_qi",
        DEMAND | {"xi": None, "distance": 30},
        "radial_speed",
        [0.01, 1e3],
    ),
    ("weak_peak", "range_precision_qi", CW | {"jitter": 1e-10}, "time_budget", [1, 1e-6]),
    ("uncertain_count", "clicks_to_detect_ci", _BUSY | DEMAND, "n_background", [1e-4, 0.3]),
    ("unheralded_light", "shots_qi", _COINCIDENCES, "xi", [0.01, 0.1]),
]
# Words of each limit's warning, which say what has happened.
WARNED = {
    "short_sample": "a sample lasts only a few dead times",
    "shared_blindness": "true coincidences blind both detectors",
    "busy_detector": "a detector with a dead time clicks in so many shots",
    "regular_heralds": "the idler's dead time spaces the heralds evenly",
    "mistimed_photons": "jitter moves many of the returning photons",
    "afterpulses": "afterpulses come in clusters that are too large",
    "strong_drift": "background_drift is over 0.7",
    "strong_fading": "the return is so strong that, at the peaks of its fading",
    "few_to_track": "a sample has under 20 heralds",
    "narrow_band": "the filter or the source is so narrow",
    "far_travel": "at radial_speed the target travels",
    "weak_peak": "the peak of coincidences is too weak",
    "uncertain_count": "the number of shots that dead time takes varies",
    "unheralded_light": "the object returns so much light without a herald",
}
_SLOW = (
    "few_to_track",
    "uncertain_count",
    "strong_drift",
    "strong_fading",
    "far_travel",
)


def flags_at(result, place):
    """The names of the flags that are set at one point, as the CF conventions give them."""
    flags = result.approximation_flags
    masks = zip(flags.flag_meanings.split(), flags.flag_masks, strict=True)
    return [name for name, mask in masks if flags[place] & mask]


def test_every_limit_has_a_case_and_a_row_in_the_manual():
    found = qisweep.evaluate(**LINK, afterpulse_signal=[0.3, 0.37], outputs="shots_ci")
    stored = re.findall(r"beyond_(\w+)", found.approximation_flags.flag_meanings)
    manual = (ROOT / "docs" / "model.md").read_text(encoding="utf-8")
    table = manual.partition("### The model's limits")[2].partition("\n## ")[0]
    assert [case[0] for case in CASES] == stored == re.findall(r"\n\| `(\w+)` \|", table)


@pytest.mark.parametrize(
    ("limit", "output", "given", "name", "values"),
    [pytest.param(*x, id=x[0], marks=[pytest.mark.long] * (x[0] in _SLOW)) for x in CASES],
)
def test_beyond_a_limit_there_is_no_number_and_the_run_names_it(limit, output, given, name, values):
    given = {n: x for n, x in (LINK | given | {name: values}).items() if x is not None}
    found, warned = warnings_of(qisweep.evaluate, **given, outputs=[output, "p_absent"])
    assert np.isfinite(found[output][0]) and np.isnan(found[output][1])
    assert np.isfinite(found.p_absent).all()
    assert found.status.values.tolist() == [0, status_code("beyond_model")]
    assert f"beyond_{limit}" in flags_at(found, 1)
    assert f"1 of 2 points are beyond the model, and so are NaN: {WARNED[limit]}" in warned


def test_an_end_of_an_interval_that_is_beyond_the_model_is_nan_and_moves_no_other():
    given = LINK | {"afterpulse_signal": [0.3, 0.37], "outputs": "shots_ci"}
    found = qisweep.evaluate(**given, uncertainty={"afterpulse_signal": 0.06})
    ends = qisweep.evaluate(**given | {"afterpulse_signal": [0.24, 0.31, 0.36]}).shots_ci
    close([*found.shots_ci_low, found.shots_ci_high[0]], ends, 1e-3)
    assert np.isnan(found.shots_ci_high[1]) and np.isfinite(found.shots_ci).all()
    assert found.status.values.tolist() == [0, status_code("beyond_model")]


def test_a_jax_function_has_the_limits_too():
    function = qisweep.function(**LINK, outputs=["shots_ci", "apparatus_valid_ci"])
    with jax.enable_x64():
        found = function(afterpulse_signal=np.array([0.3, 0.6]))
    assert np.isnan(found["shots_ci"]).tolist() == [False, True]
    assert found["apparatus_valid_ci"].tolist() == [True, False]
    assert found["status"].tolist() == [0, status_code("beyond_model")]


@pytest.mark.long
def test_95_per_cent_of_ordinary_laboratory_links_get_a_number():
    rng = np.random.default_rng(0)

    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), 250))

    links = {"window": spread(2e-10, 5e-9), "pair_rate": spread(1e5, 1e7), "xi": spread(1e-5, 0.1)}
    links |= {
        "background_rate": spread(100, 1e6),
        "jitter": links["window"] * rng.uniform(0, 0.4, 250),
    }
    links |= {"classical_duty_cycle": np.minimum(spread(1e-5, 1e5), 1)}
    for side in ("signal", "idler"):
        links |= {f"eta_{side}": spread(0.2, 0.9), f"dead_time_{side}": spread(2e-8, 1e-7)}
        links |= {f"afterpulse_{side}": rng.uniform(0, 0.05, 250)}
    found = at_cases(links, "time_to_detect_*", **CW, **DEMAND)
    assert (found.status == 0).mean() >= 0.95
    assert set(found.status.values) <= {0, status_code("beyond_model")}


@pytest.mark.exhaustive
@pytest.mark.parametrize("output", ["shots_qi", "shots_to_detect_qi"])
def test_an_optimiser_stays_within_the_model_and_says_that_its_edge_held_it(output):
    given = {
        "n_signal": 0.05,
        "n_background": 0.05,
        "window": 1e-9,
        "dead_time_idler": 5e-8,
    } | DEMAND
    problem = {"minimise": output, "free": {"xi": [1e-3, 1]}}
    best, warned = warnings_of(qisweep.optimise, {"parameters": given, "optimise": problem})
    assert best.status == 0 and "at the edge of the model" in warned and "heralds evenly" in warned
    edge = best.active_model_limit
    assert edge.flag_meanings.split()[int(edge)] == "regular_heralds"
    around = qisweep.evaluate(**given, xi=float(best.xi) * np.array([1, 1.01]), outputs=output)
    assert around.status.values.tolist() == [0, status_code("beyond_model")]


@pytest.mark.long
def test_pulses_that_dead_time_takes_by_chance_cost_what_a_binomial_says():
    """Each pulse always clicks if it finds the detector live, and so does half of the time."""
    given = {"n_signal": 0.02, "xi": 1, "classical_duty_cycle": 1e-3, "n_background": 0.01}
    given |= {"window": 1e-9, "dead_time_signal": 1.01e-7, "classical": "coherent"}
    pulses = np.array([3, 5, 8])
    found = qisweep.evaluate(**given, shots=1e3 * pulses, outputs="phi_ci").phi_ci
    live, p0 = 1 / (1 + 100 * 0.01 / 1.01), 0.01 / 1.01
    # With no object, a false alarm takes a click in every one of the pulses that are live.
    false_alarm = (1 - live + live * p0) ** pulses - (1 - live) ** pulses
    close(found, stats.binom.sf(0, pulses, live) - false_alarm, 3e-3)


def shots_to_a_coincidence(n_signal, xi, eta_idler, dead_shots, chance):
    """The shots that have a coincidence with this chance, for Poisson pairs and no background.

    After each click that has no herald, the signal detector misses `dead_shots` shots.
    """
    neither = np.exp(-n_signal * (xi + eta_idler - xi * eta_idler))
    dark, unheralded = np.exp(-n_signal * xi), np.exp(-n_signal * eta_idler) - neither
    none = [1.0] * (dead_shots + 1)  # the chance of none, in each number of shots so far
    while none[-1] > 1 - chance:
        none.append(dark * none[-1] + unheralded * none[-1 - dead_shots])
    return len(none) - dead_shots - 1


@pytest.mark.long
def test_a_coincidence_receiver_that_its_object_blinds_gets_the_right_shots_or_none():
    given, dead = {"n_signal": 0.05, "xi": 0.1, "eta_idler": 0.02}, np.array([1, 5, 20, 200])
    lidar = CW | given | {"n_background": 0, "receiver": "coincidence", "window": 1e-9}
    found = qisweep.evaluate(**lidar, dead_time_signal=(dead + 0.5) * 1e-9, outputs="shots_qi")
    right = np.array([shots_to_a_coincidence(**given, dead_shots=m, chance=0.8) for m in dead])
    close(found.shots_qi[:2], right[:2], 0.05)
    assert (right[2:] > 1.05 * right[0]).all() and np.isnan(found.shots_qi[2:]).all()


@pytest.mark.long
def test_a_count_of_clicks_is_not_stated_where_the_clicks_between_pulses_make_it_scatter():
    """In the simulator, the second lidar's count gave twice the allowed false alarms."""
    given = LINK | DEMAND | {"n_background": 0.082, "classical_duty_cycle": 0.32}
    found = qisweep.evaluate(**given, dead_time_signal=[3e-9, 9e-8], outputs="clicks_to_detect_ci")
    assert np.isfinite(found.clicks_to_detect_ci).values.tolist() == [True, False]
    assert "beyond_uncertain_count" in flags_at(found, 1)
