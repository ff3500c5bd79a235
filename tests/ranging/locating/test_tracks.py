"""Objects that move, in recordings that are drawn photon by photon."""

import tomllib
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import close
from in_process import command
from photons import Scene

import qisweep

MOVING = Scene(0.5, 2e5, 2e5, objects=((30, 1e-3),), speed=17)  # 100 twins
BRIEF = Scene(0.05, 2e5, 5e5, objects=((10, 0.01),), speed=-60)


def followed(tags, radial_speed=100, tick=1e-12, **ranging):
    ranging = {"radial_speed": radial_speed, "distances": [1, 20]} | ranging
    return qisweep.locate({"ranging": ranging, "tags": {"time_unit": tick}}, tags)


def test_a_hundred_twins_at_17_metres_a_second():
    tags = MOVING.record(0)
    result = qisweep.locate({"ranging": {"radial_speed": "20 m/s"}}, tags)
    assert abs(result.detected_speed - 17) < 4 * result.speed_error < 0.2
    assert abs(result.detected_distance - 30) < 4 * result.distance_error < 0.05
    close(result.peak_pairs, [100], 0.3)
    close(result.measured_jitter, MOVING.jitter, 0.3)
    track = qisweep.plot.peak_history(result).lines[0]
    close(track.get_ydata(), [30, 38.5], 1e-3)
    plt.close("all")


@pytest.mark.parametrize(
    "changes",
    [{}, {"speed": 0}, {"speed": 0.5}, {"tick": 81e-12}, {"rep_rate": 76e6, "pulsed_share": 0.5}],
)
def test_a_track_is_found_whatever_the_source_and_the_tagger(changes):
    scene = replace(BRIEF, **changes)
    result = followed(scene.record(1), tick=scene.tick)
    assert result.sizes["peak"] == 1
    assert abs(result.detected_speed - scene.speed) < 4 * result.speed_error < 0.6
    assert abs(result.detected_distance - 10) < 4 * result.distance_error


@pytest.mark.parametrize("speed", [1e-6, 1])
def test_tracks_that_hardly_move_are_searched_too(speed):
    result = followed(replace(BRIEF, speed=speed / 2).record(0), speed)
    assert abs(result.detected_speed - speed / 2) < 4 * result.speed_error < 0.6


def test_a_strong_reflection_that_stands_still_hides_nothing():
    idler, signal = BRIEF.record(2)
    reflected = idler[::2] + np.random.default_rng(0).normal(60_000, 100, idler[::2].size)
    result = followed((idler, np.append(signal, reflected.astype(int))), [-80, 0])
    np.testing.assert_allclose(result.peak_distance, [8.994, 10], atol=0.015)
    np.testing.assert_allclose(result.peak_speed, [0, -60], atol=0.5)


def test_what_cannot_be_followed_is_named():
    idler, signal = BRIEF.record(3)
    with pytest.raises(qisweep.InputError, match="has pauses"):
        followed(tuple(np.append(x, x + 10**13) for x in (idler, signal)))
    with pytest.raises(qisweep.InputError, match="shorter recording or lower speeds"):
        followed((idler, signal), "50 km/s")
    with pytest.raises(qisweep.InputError, match=r"ranging\.radial_speed"):
        followed((idler, signal), "3 kg")
    with pytest.warns(qisweep.SweepWarning, match="beyond the speeds"):
        followed(replace(BRIEF, objects=((10, 0.3),)).record(0), 55)


@pytest.mark.long
def test_the_command_gives_the_speed():
    np.savez("a.npz", **dict(zip(("idler", "signal"), BRIEF.record(0), strict=True)))
    said = command("locate", "a.npz", "--set", "radial_speed=100").stdout
    assert "Its speed is -" in said and "radial_speed = 100" in said
    assert not command("plot", "a.nc").stderr and not command("report", "a.nc").stderr


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=pytest.mark.long),
        pytest.param({"rep_rate": 76e6, "pulsed_share": 0.7}, marks=pytest.mark.exhaustive),
        pytest.param({"bunch_time": 1e-9}, marks=pytest.mark.exhaustive),
    ],
)
def test_false_alarms_keep_their_rate_over_all_tracks(changes):
    scene = Scene(0.01, tick=32e-12, **changes)
    found = [
        followed(scene.record(seed), 300, scene.tick, false_alarm=0.1).sizes["peak"]
        for seed in range(40)
    ]
    print(f"{np.count_nonzero(found)} of 40")
    assert np.count_nonzero(found) <= 8  # 4 at the most are expected


@pytest.mark.exhaustive
def test_the_errors_cover_the_truth():
    results = [followed(replace(BRIEF, duration=0.03).record(seed)) for seed in range(30)]
    speeds = np.array([(x.detected_speed + 60) / x.speed_error for x in results])
    distances = np.array([(x.detected_distance - 10) / x.distance_error for x in results])
    assert all(0.7 < np.sqrt(np.mean(each**2)) < 1.4 for each in (speeds, distances))


@pytest.mark.exhaustive
def test_the_models_time_holds_within_one_and_a_half_times():
    sweep = """outputs = ["time_to_detect_qi"]
    model = {statistics = "poisson", receiver = "coincidence"}
    [parameters]
    pair_rate = 2e5
    background_rate = 2e5
    xi = 1e-3
    jitter = "100 ps"
    window = "400 ps"
    search_depth = 19.6
    radial_speed = 20
    p_detect_target = 0.9
    p_false_alarm_target = 1e-3"""
    time = float(qisweep.run(tomllib.loads(sweep)).time_to_detect_qi)

    def share(duration):
        scene = replace(MOVING, duration=duration, objects=((10, 1e-3),))
        return np.mean([followed(scene.record(seed), 20).sizes["peak"] for seed in range(30)])

    shorter, longer = share(time / 1.5), share(1.5 * time)
    print(f"{time:.3g} s: {shorter:.0%} and {longer:.0%}")
    assert shorter < 0.9 <= longer
