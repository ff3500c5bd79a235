"""A target that moves along the beam or across it. The times come from enumerating the counts."""

import numpy as np
import pytest
from helpers import TEST_LINK, close, status_code, warnings_of
from scipy import stats
from scipy.constants import speed_of_light

import qisweep

SEARCH = TEST_LINK | {"jitter": 0, "search_depth": 100}
MATT = {name: x for name, x in TEST_LINK.items() if name != "xi"}
MATT |= {"target": "matt", "aperture": 0.1, "time_budget": 1}


def test_a_search_over_tracks_takes_the_reference_times():
    found = qisweep.evaluate(**SEARCH, radial_speed=[0, 1, "108 km/h"], outputs="time_to_detect_qi")
    close(found.time_to_detect_qi, [42.55, 56.36, 62.71], 2e-3)


@pytest.mark.parametrize("background", [1e3, 1e9])
def test_the_pulsed_rivals_time_solves_its_own_equation_and_a_steady_one_pays_nothing(background):
    given = SEARCH | {"background_rate": background, "classical_duty_cycle": [1e-3, 1]}
    found = qisweep.evaluate(**given, radial_speed=[0, 30], outputs="time_to_detect_ci")
    pulsed, steady = found.time_to_detect_ci.values
    depth, floor = speed_of_light * 2e-10, (background + 100) * 4e-10

    def p_detect(time):
        pulses, each = round(time / 4e-10 * 1e-3), 1e-6 / (100 / depth * (1 + 60 * time / depth))
        absent, present = (stats.binom(pulses, -np.expm1(-floor - x)) for x in (0, 3.2e-5))
        counts = np.floor(absent.mean() + absent.std() * 5) + np.arange(int(9 * absent.std()) + 30)
        count = counts[(absent.sf(counts) <= each).argmax()]
        return present.sf(count) + present.pmf(count) * (each - absent.sf(count)) / absent.pmf(
            count
        )

    assert p_detect(0.995 * pulsed[1]) < 0.9 < p_detect(1.005 * pulsed[1])
    assert steady[0] == steady[1]


def test_a_time_longer_than_the_dwell_is_inf_and_says_why():
    outputs = ["time_to_detect_qi", "time_qi", "dwell_time"]
    given = TEST_LINK | {"target_size": 0.5, "crossing_speed": [0.01, 0.05, 1]}
    found = qisweep.evaluate(**given, outputs=outputs)
    close(found.dwell_time, [50, 10, 0.5], 1e-12)
    assert np.isinf([found.time_to_detect_qi, found.time_qi]).tolist() == [[0, 1, 1], [0, 0, 1]]
    assert found.status.values.tolist() == [
        0,
        status_code("target_leaves"),
        status_code("target_leaves"),
    ]


@pytest.mark.parametrize(
    ("reach", "time"),
    [("max_range_qi", "shots_qi"), ("range_to_detect_qi", "shots_to_detect_qi")],
)
@pytest.mark.long
def test_a_range_is_where_the_time_is_the_least_of_the_budget_and_the_dwell(reach, time):
    given = MATT | {"divergence": 1e-3, "target_size": 0.005, "radial_speed": 1}
    speeds = np.array([1e-4, 0.1, 30])
    found = qisweep.evaluate(**given, crossing_speed=speeds, outputs=reach)[reach]
    allowed = np.minimum(np.maximum(0.005, 2e-3 * found.values) / speeds, 1)
    assert allowed[0] == 1 and 2e-3 * found[2] < 0.005 < 2e-3 * found[1]
    close(
        qisweep.evaluate(
            **given,
            distance=found.rename(crossing_speed="case").drop_vars("case").reset_coords(drop=True),
            outputs=time,
        )[time]
        * 4e-10,
        allowed,
        5e-3,
    )
    short = qisweep.evaluate(**given, dwell_time=allowed[1], outputs=reach)[reach]
    close(short, found[1], 2e-3)


def test_a_target_that_travels_far_in_a_sample_is_beyond_the_model():
    given = MATT | {"distance": 10, "radial_speed": [0.1, 100], "outputs": "time_to_detect_qi"}
    found, warned = warnings_of(qisweep.evaluate, **given)
    assert (
        found.status.values.tolist() == [0, status_code("beyond_model")]
        and "of its distance" in warned
    )


def test_a_target_is_in_view_only_while_it_is_in_both_the_beam_and_the_field():
    given = {"target_size": 0.1, "distance": 100, "crossing_speed": 10, "divergence": 0.01}
    found = qisweep.evaluate(**given, field_of_view=[1e-4, 1e-3, 5e-3, 0.1], outputs="dwell_time")
    close(found.dwell_time, [0.01, 0.01, 0.05, 0.2], 1e-12)


_FAST = {"statistics": "poisson", "window": 1e-9, "pair_rate": 1e8, "background_rate": 2e7}
_FAST |= {"xi": 0.1, "p_detect_target": 0.9, "p_false_alarm_target": 0.02, "search_depth": 0.3}


@pytest.mark.parametrize(
    ("given", "protocol"),
    [
        pytest.param({"radial_speed": 1e5}, "qi", marks=pytest.mark.exhaustive),
        pytest.param({"radial_speed": 5e4, "jitter": 1e-10}, "qi", marks=pytest.mark.exhaustive),
        pytest.param(
            {"radial_speed": 1e6, "classical_duty_cycle": 0.1}, "ci", marks=pytest.mark.exhaustive
        ),
    ],
)
def test_the_simulator_follows_the_tracks_and_agrees(given, protocol):
    output = f"shots_to_detect_{protocol}"
    result = qisweep.evaluate(**_FAST | given, outputs=output)
    assert (
        result[output]
        > 1.05 * qisweep.evaluate(**_FAST | given | {"radial_speed": 0}, outputs=output)[output]
    )
    checked = qisweep.verify(result, seconds=12)
    assert checked[f"agrees_{protocol}"].all() and not checked[f"changed_{protocol}"].item()
