"""What `locate` decides, on recordings made photon by photon."""

import os
import re
import tomllib
import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import PAPER, close
from photons import BEACONS, EMPTY, C, Scene
from scipy import stats

import qisweep
from qisweep.cli.measured_tables import measured_settings
from qisweep.cli.ranging_reports import print_ranging
from qisweep.ranging.locating.search import PeakQuery
from qisweep.ranging.locating.survey import Survey
from qisweep.ranging.tags.recording import open_recording
from qisweep.spec.sections import Tags

long = pytest.mark.long


def many(count):
    """The number of recordings of one kind in a long test."""
    return 40 if os.environ.get("QISWEEP_FEWER_RECORDINGS") else count


def objects_in(scene, seed, false_alarm=1e-3):
    """The search of `locate` alone. Its hints would multiply the time of thousands of runs."""
    with open_recording(scene.record(seed), Tags(time_unit=scene.tick)) as recording:
        return Survey(recording, PeakQuery(0, 60 / C, false_alarm)).findings.objects


def locate(scene, seed=0, parameters=None, tags=None, **ranging):
    tables = {"ranging": ranging, "tags": {"time_unit": scene.tick} | (tags or {})}
    return qisweep.locate(tables | {"parameters": parameters or {}}, scene.record(seed))


@pytest.mark.parametrize(
    ("kind", "count"),
    [(kind, 6) for kind in EMPTY | BEACONS]
    + [pytest.param(kind, many(2000), marks=long) for kind in EMPTY]
    + [pytest.param(kind, many(300), marks=long) for kind in BEACONS],
)
def test_false_alarms_stay_within_their_bound(kind, count):
    """One search at 0.1 tests the lower levels too, since each object has its p-value."""
    found = (objects_in((EMPTY | BEACONS)[kind], seed, 0.1) for seed in range(count))
    least = np.array([min((peak.p_value for peak in each), default=1) for each in found])
    alarms = {level: int((least <= level).sum()) for level in (0.1, 0.01, 0.001)}
    print(f"{kind}: false objects in {count} recordings, by false_alarm: {alarms}")
    assert all(n <= stats.binom.isf(0.01, count, level) for level, n in alarms.items())


def matched_filter(idler, signal, scene):
    """The p-value of the best of three Gaussian filters of the true width at the true delay."""
    delay, sigma = 2 * scene.objects[0][0] / C / scene.tick, scene.jitter / scene.tick
    first, last = (signal.searchsorted(idler + delay + side * 7 * sigma) for side in (-1, 1))
    pairs = np.concatenate([signal[a:b] - t for a, b, t in zip(first, last, idler, strict=True)])
    density = idler.size * signal.size / (scene.duration / scene.tick)
    sums = [np.exp(-(((pairs - delay) / sigma - shift) ** 2) / 2).sum() for shift in (-1, 0, 1)]
    z = (max(sums) - density * sigma * (2 * np.pi) ** 0.5) / (density * sigma * np.pi**0.5) ** 0.5
    return stats.norm.sf(z)


@pytest.mark.parametrize("count", [15, pytest.param(many(300), marks=long)])
@pytest.mark.parametrize("jitter", [100e-12, 2e-9])
def test_power_is_close_to_a_matched_filters(jitter, count):
    """The filter is told the place and the width. It has a search's threshold for that width."""
    empty = Scene(2e-3, 5e6, 2e7, jitter=jitter, tick=32e-12)
    noise = np.sqrt(2 * np.pi**0.5 * jitter * 5e6 * 2e7 * 2e-3) / (5e6 * 2e-3)
    theirs, ours = (replace(empty, objects=((12.3, z * noise),)) for z in (6, 1.25 * 6))
    threshold = 1e-3 / (60 / C / jitter)
    filtered = np.mean(
        [matched_filter(*theirs.record(s), theirs) < threshold for s in range(count)]
    )
    searched = np.mean([bool(objects_in(ours, seed)) for seed in range(count)])
    print(f"jitter {jitter}: filter {filtered:.2f}; search, on 1.25 times that, {searched:.2f}")
    assert filtered > 0.7 and searched > filtered - 2 * np.sqrt(0.2 / count)


RETURNS = {
    "weak": (Scene(2e-3, 2e6, 2e7, jitter=300e-12, tick=32e-12), 0.02),
    "strong": (Scene(jitter=300e-12, tick=32e-12), 0.3),
    "nine pairs": (EMPTY["CW, few counts"], 0.035),
    "within a tick": (Scene(jitter=0, tick=81e-12), 0.05),
    "several ns": (Scene(2e-3, 2e6, 2e7, jitter=4e-9, tick=32e-12), 0.1),
    "pulses": (EMPTY["pulses that wander"], 0.03),
    "slow pulses": (EMPTY["slow pulses"], 0.2),
    "afterpulses": (
        Scene(0.01, 1e6, 1e4, dead_time=22e-9, afterpulse=0.05, afterpulse_time=3e-9, tick=32e-12),
        0.5,
    ),
}


@pytest.mark.parametrize("count", [6, pytest.param(many(400), marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("kind", RETURNS)
def test_the_error_covers_the_truth_as_often_as_it_claims(kind, count):
    scene, chance = RETURNS[kind]
    distances = np.random.default_rng(0).uniform(8, 18, count)
    found = [objects_in(replace(scene, objects=((d, chance),)), s) for s, d in enumerate(distances)]
    errors = np.array(
        [
            abs(f[0].delay - 2 * d / C) / f[0].error
            for f, d in zip(found, distances, strict=True)
            if f
        ]
    )
    print(f"{kind}: found {errors.size} of {count}; within 1σ {np.mean(errors < 1):.2f}, "
          f"2σ {np.mean(errors < 2):.2f}")  # fmt: skip
    assert errors.size >= 0.8 * count and sum(len(each) > 1 for each in found) <= count / 100
    for sigmas, share in ((1, 0.683), (2, 0.954)):
        slack = 3 * np.sqrt(share * (1 - share) / errors.size) + 0.03
        assert abs(np.mean(errors < sigmas) - share) < slack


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
def test_a_short_recording_is_undecided_and_not_empty(capsys):
    scene, parameters = at_the_papers_point(duration=0.01), PAPER | {"rep_rate": 5e8}
    result = locate(scene, parameters=parameters, distances=[1.2, 1.5, 3.3, 6, 30])
    # At N_t a return stands 2.56σ high, so here it would stand 18σ high at 1.5 m and 3.6σ at 3.3 m.
    assert result.decision.values.tolist() == [0, 0, -1, -1, -1]
    print_ranging(result)
    assert "No object nearer than 3.3 m.\nUndecided from 3.3 m" in capsys.readouterr().out
    assert 1.5 < locate(scene, parameters=parameters).undecided_from < 3.3


def test_every_peak_is_reported_nearest_first(capsys):
    objects = ((40, 0.3), (7.0, 0.01), (7.4, 0.05), (41.5, 0.3), (90, 0.02), (120, 0.1))
    result = locate(Scene(objects=objects, tick=16e-12))
    close(result.peak_distance, [7, 7.4, 40, 41.5, 90, 120], 2e-3)
    assert result.detected_distance == result.peak_distance[0] and result.p_value < 1e-6
    print_ranging(result)
    assert f"Object at {float(result.detected_distance):.4f} ± " in capsys.readouterr().out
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


@pytest.mark.parametrize("rep_rate", [0, 76e6])
def test_the_measured_table_gives_the_measured_rates_in_a_sweep(rep_rate):
    scene = Scene(0.05, 1e6, 2e6, ((3, 0.1),), rep_rate=rep_rate, pulsed_share=0, tick=16e-12)
    result = locate(scene)
    close([result.idler_rate, result.signal_rate], [1e6, 2.1e6], 0.02)
    close([result.heralding_efficiency, result.measured_jitter], [0.1, 1e-10], 0.05)
    text = measured_settings(result)
    tables = tomllib.loads(text)
    model = qisweep.run(tables | {"outputs": ["p_idler", "p_coincidence", "p_absent", "window"]})
    close(model.p_idler / model.window, result.idler_rate, 1e-3)
    window = tables["parameters"]["gate" if rep_rate else "window"]
    in_window = 2 * stats.norm.cdf(window / 2e-10) - 1
    close(model.p_coincidence - model.p_absent, in_window * result.heralding_efficiency, 0.02)
    assert ("rep_rate" in tables["parameters"]) == bool(rep_rate) and "cannot separate" in text
    is_raised = tables["parameters"]["background_rate"] > 1.1 * result.signal_rate
    assert ("where pulses raise it" in text) == is_raised == bool(rep_rate)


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
def test_a_beacon_is_a_classical_return_and_no_object(kind, capsys):
    scene = BEACONS[kind]
    alone, twins = locate(scene), locate(replace(scene, objects=((9, 0.02),)))
    assert np.isnan(alone.detected_distance) and alone.heralding_efficiency.isnull()
    close([alone.classical_period, twins.classical_period], [1 / scene.beacon_rate] * 2, 1e-4)
    assert abs(alone.classical_distance - 3.2) < 4 * alone.classical_distance_error < 0.5
    close(twins.coincidence_rate, 0.02 * scene.idler_rate, 0.3)
    nearest, farthest = qisweep.plot.correlation(alone, zoom=True).get_xlim()
    assert (3.2 - nearest) / (scene.beacon_width * C / 2) > 4 and 3.2 < farthest < 10
    print_ranging(alone)
    assert "Classical return at 3." in capsys.readouterr().out


def test_twins_on_a_beacon_are_counted_without_it():
    scene = Scene(0.5, 3e4, 3e4, ((3.2, 0.05),), jitter=4e-10, beacon_rate=2e4, tick=250e-12)
    result = locate(scene)
    close(result.coincidence_rate, 0.05 * 3e4, 0.15)  # the beacon has 1,200 pairs a second
    assert "where pulses raise it" in measured_settings(result)


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_beacon_with_wider_pulses_is_found_under_many_twins(seed):
    beacon = {"beacon_rate": 99.995, "beacon": (1, 1), "beacon_width": 2.5e-9}
    scene = Scene(1, 6e4, 3e4, ((3.2, 0.012),), jitter=2e-9, tick=250e-12, **beacon)
    close(
        qisweep.locate({"tags": {"time_unit": scene.tick}}, scene.record(seed)).classical_period,
        1 / 99.995,
        1e-5,
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "scene",
    [
        Scene(0.2, 3e5, 3e6, ((12, 0.002),), jitter=300e-12, tick=64e-12),
        Scene(0.1, 3e5, 3e6, ((12, 0.002),), rep_rate=1e7, pulsed_share=0, tick=64e-12),
        Scene(0.2, 3e4, 2e4, ((12, 0.01),), jitter=300e-12, tick=64e-12),
    ],
)
def test_the_printed_tables_predict_the_time_that_locate_needs(scene):
    text = measured_settings(locate(replace(scene, duration=1), distances=[1, 30]))
    time = float(qisweep.run(tomllib.loads(text)).time_to_detect_qi)
    close(float(re.search(r"recording of (\S+) s", text)[1]), time, 0.05)
    seeds = range(many(100))
    short, long = (
        np.mean([bool(objects_in(replace(scene, duration=time * x), seed)) for seed in seeds])
        for x in (1 / 1.5, 1.5)
    )
    print(f"predicted {time:.3g} s; found in {short:.0%} of 2/3 of it, and {long:.0%} of 3/2")
    assert short < 0.9 <= long


def test_the_zoom_is_scaled_to_the_peak():
    result = locate(Scene(objects=((30, 0.3),), jitter=3e-9, tick=64e-12))
    ax = qisweep.plot.correlation(result, zoom=True)
    assert 8 < np.ptp(ax.get_xlim()) / (3e-9 * C / 2) < 16 and len(ax.lines[0].get_xdata()) > 25
