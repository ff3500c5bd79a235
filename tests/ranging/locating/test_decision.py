"""What `locate` decides, on recordings made photon by photon."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import PAPER, close
from in_process import command
from photons import BEACONS, EMPTY, C, Scene

import qisweep

long = pytest.mark.long


def locate(scene, seed=0, parameters=None, tags=None, **ranging):
    tables = {"ranging": ranging, "tags": {"time_unit": scene.tick} | (tags or {})}
    return qisweep.locate(tables | {"parameters": parameters or {}}, scene.record(seed))


def printed(result):
    result.to_netcdf("result.nc")
    return command("show", "result.nc").stdout


def at_the_papers_point(distance=None, strength=1, **changes):
    """Its click rates, from a pulsed source. The return is what a Lambertian target gives."""
    objects = ((distance, strength * 0.5 / (4 * np.pi * distance**2)),) if distance else ()
    scene = Scene(
        0.03, 5.7e6, 2.5e7, objects, jitter=70e-12, rep_rate=5e8, pulsed_share=0, tick=16e-12
    )
    return replace(scene, **changes)


@pytest.mark.parametrize(
    ("scene", "declared", "expected"),
    [
        (at_the_papers_point(3, background_rate=500), {"n_background": 1e-6}, 3),
        (at_the_papers_point(background_rate=2.525e7), {}, None),
        pytest.param(at_the_papers_point(swing=0.2), {}, None, marks=long),
        pytest.param(at_the_papers_point(afterpulse=0.01), {}, None, marks=long),
        pytest.param(at_the_papers_point(3, strength=0.4), {}, 3, marks=long),
        pytest.param(at_the_papers_point(3, dead_time=22e-9), {}, 3, marks=long),
        pytest.param(at_the_papers_point(3, background_rate=2.375e7), {}, 3, marks=long),
        (at_the_papers_point(4.5), {}, pytest.approx(4.5, abs=0.01)),
        pytest.param(at_the_papers_point(3.15, rep_rate=5e8 * (1 + 1e-5)), {}, 3.15, marks=long),
    ],
)
def test_what_fools_the_papers_rule(scene, declared, expected):
    distances = [1.5, 3, 3.15, 3.3, 6]
    result = locate(scene, parameters=PAPER | {"rep_rate": 5e8} | declared, distances=distances)
    found = float(result.detected_distance)
    assert np.isnan(found) if expected is None else found == expected
    assert result.distance[result.decision == 1].values.tolist() == [found] * (found in distances)
    assert {"llv_qi", "rolling_llv_qi", "samples_taken", "shots_qi", "status"} <= set(result)


@pytest.mark.long
def test_a_short_recording_is_undecided_and_not_empty():
    scene, parameters = at_the_papers_point(duration=0.01), PAPER | {"rep_rate": 5e8}
    result = locate(scene, parameters=parameters, distances=[1.2, 1.5, 3.3, 6, 30])
    # At N_t a return stands 2.56σ high, so here it would stand 18σ high at 1.5 m and 3.6σ at 3.3 m.
    assert result.decision.values.tolist() == [0, 0, -1, -1, -1]
    assert "No object nearer than 3.3 m.\nUndecided from 3.3 m" in printed(result)
    assert 1.5 < locate(scene, parameters=parameters).undecided_from < 3.3


def test_every_peak_is_reported_nearest_first():
    objects = ((40, 0.3), (7.0, 0.01), (7.4, 0.05), (41.5, 0.3), (90, 0.02), (120, 0.1))
    result = locate(Scene(objects=objects, tick=16e-12))
    close(result.peak_distance, [7, 7.4, 40, 41.5, 90, 120], 2e-3)
    assert result.detected_distance == result.peak_distance[0] and result.p_value < 1e-6
    assert f"Object at {float(result.detected_distance):.4f} ± " in printed(result)
    peak = result.sel(delay=2 * 40 / C, method="nearest")
    assert peak.correlation > peak.threshold > peak.accidentals


@pytest.mark.parametrize(
    ("scene", "message"),
    [
        (
            Scene(objects=((-15, 0.1),)),
            r'-100.0\d+ ± .*tags.offset = "-110 ns" would put it at 1.49 m',
        ),
        (Scene(objects=((200, 0.1),)), "outside the searched 0 to 150 m.*tags.offset"),
        (Scene(objects=((750, 0.1),)), r'5003.4.*tags.offset = "5000 ns"'),
        (Scene(objects=((-1.2e5, 0.1),)), r"-800553.8.*tags.offset"),
        (EMPTY["shared bunches"], "hump"),
        (Scene(0.1, objects=((3, 0.1),), clock_drift=4e-7), "drifting clocks"),
    ],
)
def test_what_is_no_object_draws_a_hint(scene, message):
    with pytest.warns(qisweep.SweepWarning, match=message):
        assert np.isnan(locate(replace(scene, tick=32e-12)).detected_distance)


def test_a_peak_nearer_than_the_search_is_not_sent_farther():
    with pytest.warns(qisweep.SweepWarning, match=r"searched 9\.7 to 20\.3 m.*widen the search"):
        result = locate(Scene(objects=((3, 0.1),), tick=32e-12), distances=[10, 20])
    assert np.isnan(result.detected_distance)


def test_an_offset_is_taken_off():
    with warnings.catch_warnings():
        warnings.simplefilter("error", qisweep.SweepWarning)
        result = locate(Scene(objects=((-15, 0.1),), tick=16e-12), tags={"offset": "-120 ns"})
    assert abs(result.detected_distance - (60e-9 * C - 15)) < 4 * result.distance_error


def test_a_moving_object_shows_in_the_history():
    with pytest.warns(qisweep.SweepWarning, match=r"moves by \+0\.[45]\d* m"):
        result = locate(Scene(0.1, objects=((10, 0.2),), speed=10, tick=16e-12))
    track = result.history.idxmax("history_delay") * C / 2
    np.testing.assert_allclose(track, 10 + 10 * result.history_time, atol=0.06)
    assert all(ax.has_data() for ax in qisweep.plot.auto(result).axes[:3])


def test_ticks_that_were_rounded_to_picoseconds():
    scene = Scene(2e-3, 5e6, 2e7, ((9.87, 0.05),), rep_rate=76e6, pulsed_share=0.5, tick=78.125e-12)
    tags = [np.round(times * 78.125).astype(np.int64) for times in scene.record(0)]
    result = qisweep.locate({}, tags)
    close(result.peak_distance, [9.87], 1e-3)


@pytest.mark.long
def test_a_simulation_warns_where_the_objects_own_light_fools_it():
    link = PAPER | {"rep_rate": 5e8}
    ranging = {"distances": [1.2, 1.5, 3], "target": 3, "runs": 10}
    with pytest.warns(qisweep.SweepWarning, match="own light .* at 1.5 m"):
        result = qisweep.simulate({"parameters": link | {"n_background": 1e-6}, "ranging": ranging})
    assert result.llv_mean_qi[1] > 0
    with warnings.catch_warnings():
        warnings.simplefilter("error", qisweep.SweepWarning)
        qisweep.simulate({"parameters": link, "ranging": ranging})


@pytest.mark.parametrize("kind", BEACONS)
def test_a_beacon_is_a_classical_return_and_no_object(kind):
    scene = BEACONS[kind]
    alone, twins = locate(scene), locate(replace(scene, objects=((9, 0.02),)))
    assert np.isnan(alone.detected_distance) and alone.heralding_efficiency.isnull()
    close([alone.classical_period, twins.classical_period], [1 / scene.beacon_rate] * 2, 1e-4)
    assert abs(alone.classical_distance - 3.2) < 4 * alone.classical_distance_error < 0.5
    close(twins.coincidence_rate, 0.02 * scene.idler_rate, 0.3)
    nearest, farthest = qisweep.plot.correlation(alone, zoom=True).get_xlim()
    assert (3.2 - nearest) / (scene.beacon_width * C / 2) > 4 and 3.2 < farthest < 10
    assert "Classical return at 3." in printed(alone)


def test_a_chance_comb_in_the_correlation_does_not_hide_a_beacon():
    """The accidentals of this recording happen to line up with the beacon's peak, every 74 ns."""
    scene = BEACONS["31415.9 Hz beacon"]
    tables = {"tags": {"time_unit": scene.tick}, "ranging": {"distances": [3.2, 60]}}
    result = qisweep.locate(tables, scene.record(15))
    assert np.isnan(result.detected_distance)
    close(result.classical_period, 1 / scene.beacon_rate, 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_beacon_with_wider_pulses_is_found_under_many_twins(seed):
    beacon = {"beacon_rate": 99.995, "beacon": (1, 1), "beacon_width": 2.5e-9}
    scene = Scene(1, 6e4, 3e4, ((3.2, 0.012),), jitter=2e-9, tick=250e-12, **beacon)
    close(
        qisweep.locate({"tags": {"time_unit": scene.tick}}, scene.record(seed)).classical_period,
        1 / 99.995,
        1e-5,
    )


def test_the_zoom_is_scaled_to_the_peak():
    result = locate(Scene(objects=((30, 0.3),), jitter=3e-9, tick=64e-12))
    ax = qisweep.plot.correlation(result, zoom=True)
    assert 8 < np.ptp(ax.get_xlim()) / (3e-9 * C / 2) < 16 and len(ax.lines[0].get_xdata()) > 25
