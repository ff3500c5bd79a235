"""Histograms and tags with the flaws of real instruments, at counts high enough to show them."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from helpers import close, warnings_of
from histograms import draw, first_photons, judged
from photons import C, Scene
from scipy import stats

import qisweep

METRES = 1e-9 * C / 2  # in a nanosecond of delay


def located(mean, step, seed=0, **tables):
    """Of a histogram with these mean counts, in bins of `step` nanoseconds from zero."""
    counts = np.random.default_rng(seed).poisson(mean)
    delays = (np.arange(counts.size) + 0.5) * step * 1e-9
    return warnings_of(qisweep.locate, tables, xr.DataArray(counts, {"delay": delays}))


def peaks(bins, step, places, sigma, wait=0.0):
    """`places` maps delays to pairs. A negative `wait` puts the tail before the peak."""
    edges, sign = step * np.arange(bins + 1), np.sign(wait) or 1
    shape = stats.exponnorm(abs(wait) / sigma, scale=sigma) if wait else stats.norm(0, sigma)
    return sum(n * np.abs(np.diff(shape.cdf(sign * (edges - x)))) for x, n in places.items())


@pytest.mark.parametrize("pairs", [40_000, 40_000_000])
@pytest.mark.parametrize(
    ("early", "late", "wait"), [(24, 24, 0), (24, 26.5, 0.5), (22, 22, 5), (24, 400, 2)]
)
def test_afterpulses_on_either_side_of_a_peak_are_no_objects(pairs, early, late, wait):
    mean = 2 + peaks(2000, 0.1, {40: pairs}, 0.2)
    mean += peaks(2000, 0.1, {40 - early: 0.017 * pairs}, 0.2, -wait)
    mean += peaks(2000, 0.1, {40 + late: 0.012 * pairs}, 0.2, wait)
    result, said = located(mean, 0.1)
    close(result.peak_distance, [40 * METRES], 1e-4)
    assert "afterpulses" in said and result.classical_distance.isnull()


def test_echoes_at_nearly_even_steps_are_no_comb():
    echoes = {3: 3e6, 4.37: 9000, 5.7: 1700, 7.05: 20_000, 11.2: 5000}
    result, _ = located(8 + peaks(3800, 0.003, echoes, 0.02, 0.06), 0.003)
    close(result.peak_distance, (np.array(list(echoes)) + 0.025) * METRES, 3e-3)


def test_a_steep_peak_on_no_floor_keeps_the_zeros_before_it():
    mean = peaks(4000, 0.02, {40: 150}, 0.01, 0.25)
    mean[2300] = 30  # a count or more, far behind it
    result, said = located(mean, 0.02)
    assert abs(result.detected_distance - 40 * METRES) < 3 * result.distance_error and not said


def test_a_weak_object_with_no_mirror_image_is_no_afterpulse():
    result, _ = located(2 + peaks(2000, 0.1, {16: 400, 40: 40_000}, 0.2, 0.3), 0.1)
    close(result.peak_distance, np.array([16.2, 40.2]) * METRES, 5e-3)


@pytest.mark.parametrize("period", [12.2, 12.2013])
@pytest.mark.parametrize("counts", [6e3, 6e5, 6e6, 1e8])
def test_a_train_of_equal_pulses_is_no_object_however_bright(counts, period):
    teeth = dict.fromkeys(5 + period * np.arange(7), counts)
    result, _ = located(3 + peaks(21_000, 0.004, teeth, 0.013), 0.004)
    assert result.sizes["peak"] == 0
    close([result.classical_period * 1e9, result.classical_distance], [period, 5 * METRES], 1e-3)


@pytest.mark.parametrize("bins", [4096, pytest.param(65_536, marks=pytest.mark.long)])
@pytest.mark.parametrize("period", [2, 12.5])
def test_teeth_that_vary_smoothly_in_height_hide_no_twins_and_are_none(bins, period):
    step = 0.128 if period > 4 else 0.032
    places = np.arange(1, bins * step, period)
    heights = 1e5 * (1 + np.exp(-np.abs(places / places[-1] - 0.4) * 6))
    mean = np.full(bins, 50.0)
    for place, height in zip(places, heights, strict=True):
        first = max(int(place / step) - 25, 0)
        own = mean[first : first + 50]
        own += peaks(own.size, step, {place - first * step: height}, 2.5 * step)
    assert located(mean, step)[0].sizes["peak"] == 0
    twins = peaks(bins, step, {places[9]: 50_000}, 2.5 * step)
    result, _ = located(mean + twins, step)
    close(result.peak_distance, [places[9] * METRES], 1e-3)
    close(result.peak_pairs, [50_000], 0.1)


@pytest.mark.long
def test_objects_in_neighbouring_periods_of_a_comb_are_all_found():
    objects = tuple((distance, 0.02) for distance in (3, 3 + C / 1e9, 3 + 2 * C / 1e9))
    scene = Scene(0.01, 5e6, 2e7, objects, rep_rate=5e8, pulsed_share=0.5, tick=16e-12)
    result = qisweep.locate({"tags": {"time_unit": scene.tick}}, scene.record(0))
    close(result.peak_distance, [distance for distance, _ in objects], 1e-3)


@pytest.mark.parametrize("floor", [0, 15])
@pytest.mark.parametrize("first", [0, 1])
def test_bins_that_are_by_turns_wide_and_narrow_are_no_structure(floor, first):
    widths = 1 + 0.4 * (-1) ** (first + np.arange(100))
    result, said = located((floor + peaks(100, 0.081, {2.57: 36_000}, 0.35)) * widths, 0.081)
    close(result.peak_pairs, [36_000], 0.02)
    assert abs(result.detected_distance - 2.57 * METRES) < 3 * result.distance_error < 0.01
    assert not said


def test_a_bright_lopsided_peak_gives_its_top_and_its_echoes():
    """Its rise is too steep, and its shoulder too high, for any of the fitted shapes."""
    places = (np.arange(3800) + 0.5) * 0.003

    def response(delay):
        return stats.lognorm.pdf(places - delay, 0.55, -0.074, 0.1) + 0.1 * stats.norm.pdf(
            places - delay, 0.13, 0.04
        )

    echoes = {2.04: 4e7, 3.4: 2e5, 7.02: 2e4, 7.42: 2e4}
    result, _ = located(15 + 0.003 * sum(n * response(x) for x, n in echoes.items()), 0.003)
    tops = np.array([places[response(x).argmax()] for x in echoes]) * METRES
    np.testing.assert_allclose(result.peak_distance, tops, atol=0.002)
    assert (result.peak_distance_error > 0.002).all() and not result.peak_depth.any()


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_object_with_a_tail_is_listed_once(seed):
    places = {4: 2e6, 21: 1500}
    mean = (
        20 + 0.65 * peaks(2400, 0.025, places, 0.07) + 0.35 * peaks(2400, 0.025, places, 0.07, 0.7)
    )
    result, _ = located(mean, 0.025, seed)
    close(result.peak_distance, np.array([4, 21]) * METRES, 2e-3)
    close(result.peak_pairs, [2e6, 1500], 0.15)


@pytest.mark.parametrize("seed", range(4))
def test_a_faint_fringe_before_a_peak_is_no_nearer_object(seed):
    fringes = {8: 1400, 7.5: 800, 8.5: 800, 7: 450, 9: 250}
    result, _ = located(330 + peaks(7000, 0.02, fringes, 0.05), 0.02, seed)
    close(result.peak_distance, [8 * METRES], 2e-3)


@pytest.mark.parametrize("background", [0, 0.1])
@pytest.mark.parametrize("photons", [0.3, 2, 5])
def test_pile_up_is_corrected_if_the_pulses_are_known(photons, background):
    result = qisweep.locate({"tags": {"pulses": 200_000}}, first_photons(photons, background))
    assert result.sizes["peak"] == 1
    assert abs(result.detected_distance - 20 * METRES) < 3 * result.distance_error < 0.005


@pytest.mark.parametrize(("photons", "background"), [(0.5, 0.1), (2, 0), (5, 0), (5, 0.1)])
def test_pile_up_is_otherwise_in_the_error(photons, background):
    result, said = warnings_of(qisweep.locate, {}, first_photons(photons, background))
    miss = 20 * METRES - result.detected_distance
    assert 0.3 < miss / result.distance_error < 2 and "tags.pulses" in said


def test_a_calibration_at_another_count_rate_serves_if_the_pulses_are_known():
    wall = {"file": first_photons(3, 0.05), "pulses": 200_000}
    ranging = {"calibration": wall, "calibration_distance": 3}
    result = qisweep.locate(
        {"ranging": ranging, "tags": {"pulses": 200_000}}, first_photons(0.5, 0.05)
    )
    np.testing.assert_allclose(result.peak_distance, [3], atol=0.002)


def test_fewer_pulses_than_counts_are_refused():
    with pytest.raises(qisweep.InputError, match=r"tags\.pulses is only 1,000"):
        qisweep.locate({"tags": {"pulses": 1000}}, first_photons(1, 0))


@pytest.mark.long
def test_a_lasers_return_in_tags_is_corrected_for_pile_up():
    rng, pulses = np.random.default_rng(0), 50_000
    sync, first = np.arange(pulses) * 200_000, np.full(pulses, np.inf)
    owners = np.arange(pulses).repeat(rng.poisson(5, pulses))
    np.minimum.at(first, owners, rng.normal(20_000, 350, owners.size))
    clicks = (sync + first)[np.isfinite(first)].astype(int)
    result = qisweep.locate({}, (sync, clicks))
    assert result.sizes["peak"] == 0
    assert abs(result.classical_distance - 20 * METRES) < 3 * result.classical_distance_error < 0.01


@pytest.mark.long
def test_a_search_of_a_thousand_kilometres_is_as_precise_as_a_short_one():
    tags = Scene(0.01, 1e5, 1e5, ((3, 0.3),), jitter=5e-11).record(0)
    far, near = (qisweep.locate({"ranging": {"distances": [1, x]}}, tags) for x in (1e6, 10))
    close(
        [far.peak_distance, far.peak_distance_error],
        [near.peak_distance, near.peak_distance_error],
        1e-2,
    )
    assert abs(far.detected_distance - 3) < 3 * far.distance_error < 0.002


@pytest.mark.parametrize(("speeds", "duration"), [([5, 5], 0.01), ([4.9, 5.1], 0.05)])
def test_a_speed_at_the_end_of_those_searched_is_measured(speeds, duration):
    scene = replace(Scene(objects=((10, 0.05),), speed=5), duration=duration)
    ranging = {"radial_speed": speeds, "distances": [5, 15]}
    result = qisweep.locate({"ranging": ranging}, scene.record(0))
    assert abs(result.detected_speed - 5) < 4 * result.speed_error < 2


def test_a_still_object_is_named_when_only_a_speed_was_asked_for():
    tags = Scene(0.05, objects=((3, 0.05),)).record(0)
    with pytest.warns(qisweep.SweepWarning, match="slower than the 5 to 5 m/s"):
        result = qisweep.locate({"ranging": {"radial_speed": [5, 5], "distances": [1, 9]}}, tags)
    assert abs(result.detected_speed) < 3 * result.speed_error < 0.2


@pytest.mark.parametrize("place", [-1, 0])
@pytest.mark.parametrize("floor", [0, 30])
def test_a_peak_in_the_first_or_the_last_bin_is_found(place, floor):
    mean = np.full(500, float(floor))
    mean[place] += 300
    result, _ = located(mean, 0.1, tags={"offset": "-1 ns"})
    distance = (1 + 0.1 * (place % 500 + 0.5)) * METRES
    assert abs(result.detected_distance - distance) < 2 * result.distance_error < 0.1 * METRES


@pytest.mark.parametrize("count", [15, pytest.param(1000, marks=pytest.mark.exhaustive)])
def test_drawn_histograms_give_few_false_objects_and_honest_errors(count):
    drawn = [draw(seed) for seed in range(5000, 5000 + count)]
    results = [warnings_of(qisweep.locate, {}, each.counts)[0] for each in drawn]
    false, missed, scores = zip(*map(judged, drawn, results), strict=True)
    scores = np.concatenate(scores)
    within = [np.mean(scores < sigmas) for sigmas in (1, 2, 3)]
    print(f"of {count}: {np.count_nonzero(false)} with false objects, {sum(missed)} missed, "
          f"{scores.size} found, within 1, 2 and 3 errors {np.round(within, 3)}")  # fmt: skip
    assert np.count_nonzero(false) <= stats.binom.isf(0.01, count, 0.01)
    assert sum(missed) <= stats.binom.isf(0.01, count, 0.002)
    assert within[0] > 0.68 and within[1] > 0.9 and scores.max() < 8
    for result in results:  # no fit is degenerate
        assert (result.peak_pairs > 1).all()
        assert (result.peak_distance_error < 3 * (result.peak_width * C / 2 + 0.015)).all()
