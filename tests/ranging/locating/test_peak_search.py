"""The statistics of the search for peaks, over many recordings made photon by photon.

These tests call the search itself, because the hints and the summary that `locate` adds would
multiply the time of thousands of runs. Two more test steps whose faults a later step hides.
"""

import os
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from helpers import close
from in_process import command
from photons import BEACONS, EMPTY, C, Scene
from scipy import stats

import qisweep
from qisweep.ranging.locating.hints import _quick_search
from qisweep.ranging.locating.search import PeakQuery
from qisweep.ranging.locating.survey import Survey
from qisweep.ranging.locating.tracks import _sums_along_slopes
from qisweep.ranging.tags.recording import open_recording
from qisweep.spec.sections import Tags

long = pytest.mark.long


def many(count):
    """The number of recordings of one kind in a long test."""
    return 40 if os.environ.get("QISWEEP_FEWER_RECORDINGS") else count


def objects_in(scene, seed, false_alarm=1e-3):
    with open_recording(scene.record(seed), Tags(time_unit=scene.tick)) as recording:
        return Survey(recording, PeakQuery(0, 60 / C, false_alarm)).findings.objects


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
    tables = {"tags": {"time_unit": scene.tick}, "ranging": {"distances": [1, 30]}}
    qisweep.locate(tables, replace(scene, duration=1).record(0), "a.nc")
    text = re.search(r"(?s)# Measured:.*?\n\n", command("show", "a.nc").stdout)[0]
    time = float(qisweep.run(tomllib.loads(text)).time_to_detect_qi)
    close(float(re.search(r"recording of (\S+) s", text)[1]), time, 0.05)
    seeds = range(many(100))
    short, long = (
        np.mean([bool(objects_in(replace(scene, duration=time * x), seed)) for seed in seeds])
        for x in (1 / 1.5, 1.5)
    )
    print(f"predicted {time:.3g} s; found in {short:.0%} of 2/3 of it, and {long:.0%} of 3/2")
    assert short < 0.9 <= long


@pytest.mark.parametrize("twins", [0, 0.1])
def test_only_twins_suggest_an_offset_and_no_side_peak_of_a_laser(twins):
    """Through `locate`, the slower search that confirms a hint would hide a fault in this one."""
    scene = Scene(0.1, 3e4, 3e4, objects=((1000, twins),), beacon_rate=2e5, beacon=(0.05, 0.05))
    with open_recording(scene.record(0), Tags()) as recording:
        found = _quick_search(recording, 16e-6)
    assert (found and round(found[0] * C / 2)) == (1000 if twins else None)


def test_sums_along_slopes_follow_straight_lines():
    for slope in range(32):
        image = np.zeros((32, 60))
        image[np.arange(32), 5 + np.round(slope * np.arange(32) / 31).astype(int)] = 1
        assert _sums_along_slopes(image)[slope, 4:7].sum() == 32
