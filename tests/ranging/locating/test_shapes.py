"""Peaks as real detectors make them: with tails, echoes, fringes and depth.

Every histogram is drawn photon by photon, from the place of each object and a detector's delays.
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import close, warnings_of, write
from in_process import command
from photons import C, Scene

import qisweep

NS = 1e-9


def gaussian(rng, size, sigma=0.1):
    return rng.normal(0, sigma * NS, size)


def tailed(rng, size):
    return gaussian(rng, size) + rng.exponential(NS, size) * (rng.random(size) < 0.3)


def lopsided(rng, size):
    return gaussian(rng, size, 0.06) + rng.exponential(0.7 * NS, size)


def power_law(rng, size):
    """A tail that the fitted response cannot have."""
    return gaussian(rng, size, 0.05) + 0.15 * NS * rng.pareto(1.5, size)


def fringed(rng, size):
    return 0.5 * NS * np.round(rng.laplace(0, 5, size)) + gaussian(rng, size, 0.08)


def histogram(response, objects, seed=0, floor=20.0, step=0.025, length=60):
    """`objects` has each one's distance and pairs, and may have its depth. Times are in ns."""
    rng, edges = np.random.default_rng(seed), np.arange(0, length, step) * NS
    counts = rng.poisson(floor, edges.size - 1)
    for distance, pairs, *depth in objects:
        places = distance + sum(depth) * rng.uniform(-0.5, 0.5, pairs)
        counts += np.histogram(2 * places / C + response(rng, pairs), edges)[0]
    return xr.DataArray(counts, {"delay": edges[1:] - step * NS / 2})


def located(*arguments, ranging=None, **options):
    return qisweep.locate({"ranging": ranging or {}}, histogram(*arguments, **options))


def calibrated(response, pairs=200_000, **options):
    wall = histogram(response, [(4, pairs)], seed=99, **options)
    return {"calibration": wall, "calibration_distance": "4 m"}


@pytest.mark.parametrize("pairs", [1000, 20_000, 2_000_000])
def test_a_tail_is_no_second_object_and_its_pairs_count(pairs):
    result = located(tailed, [(1.499, pairs)], floor=2)
    assert result.sizes["peak"] == 1 and result.peak_depth[0] == 0
    assert abs(result.detected_distance - 1.499) < min(0.005, 3 * result.distance_error)
    close(result.peak_pairs, [pairs], 0.06)


def test_the_heralding_efficiency_of_tags_counts_the_tail():
    rng = np.random.default_rng(0)
    idler, noise = rng.uniform(0, 0.1, (2, 100_000))
    twins = idler[:10_000] + 10 * NS + tailed(rng, 10_000)
    tags = tuple((x * 1e12).astype(int) for x in (idler, np.append(noise, twins)))
    result = qisweep.locate({}, tags)
    close(result.peak_distance, [1.499], 3e-3)
    close(result.heralding_efficiency, 0.1, 0.02)
    density = np.histogram(tailed(rng, 10**6), np.arange(-1, 9, 0.02) * NS, density=True)[0]
    close(result.measured_jitter, 1 / (2 * np.pi**0.5 * density @ density * 0.02 * NS), 0.05)


@pytest.mark.parametrize("response", [lopsided, power_law])
def test_a_lopsided_peak_stays_in_place_whatever_its_strength(response):
    results = [located(response, [(3, n)], seed=n) for n in (4000, 30_000, 200_000, 2_000_000)]
    assert [each.sizes["peak"] for each in results] == [1] * 4
    distances = np.array([each.detected_distance for each in results])
    assert np.abs(distances - distances[-1]).max() < 0.005
    assert all(abs(x.detected_distance - 3) < 3 * x.distance_error < 0.1 for x in results)


@pytest.mark.parametrize(
    ("response", "objects"),
    [
        (tailed, [(0.5, 2_000_000), (3, 300)]),
        (lopsided, [(0.5, 2_000_000), (2.5, 1000)]),
        (tailed, [(1.5, 100_000), (1.725, 3000)]),
        (tailed, [(1.5, 3000), (1.725, 100_000), (2.1, 20_000)]),
    ],
    ids=["behind a reflection", "behind a lopsided one", "echo", "three"],
)
@pytest.mark.parametrize("is_calibrated", [False, True])
def test_a_weak_object_shows_beside_a_strong_one(response, objects, is_calibrated):
    ranging = calibrated(response) if is_calibrated else {}
    result = located(response, objects, floor=5, ranging=ranging)
    distances, pairs = np.transpose(objects)
    np.testing.assert_allclose(
        result.peak_distance, distances, atol=0.008 if is_calibrated else 0.03
    )
    close(result.peak_pairs, pairs, 0.3)


@pytest.mark.parametrize(("pairs", "length"), [(3000, 60), (100_000, 60), (30_000, 30)])
def test_a_deep_object_is_reported_with_its_depth(pairs, length):
    result = located(gaussian, [(2.625, pairs, 2.25)], floor=10, length=length)
    close([*result.peak_distance, *result.peak_depth], [2.625, 2.25], 0.02)
    close(result.peak_pairs, [pairs], 0.1)


@pytest.mark.long
def test_the_command_says_how_deep_and_never_calls_an_excess_nothing():
    def said(response, *objects, **options):
        counts = histogram(response, objects, **options)
        pd.DataFrame({"delay (s)": counts.delay, "counts": counts}).to_csv("a.csv", index=False)
        return command("locate", "a.csv").stdout

    assert "It is 2.25 m deep, from 1.5" in said(gaussian, (2.625, 100_000, 2.25))
    hump = said(lambda rng, size: gaussian(rng, size, 15), (30, 50_000), step=0.2, length=500)
    assert "excess of pairs around 30" in hump and "No object" not in hump
    assert "No object from 0 to " in said(gaussian)


@pytest.mark.parametrize("pairs", [8000, 40_000, 1_000_000])
def test_a_fringed_peak_is_one_object(pairs):
    options = {"floor": 250, "step": 0.02, "length": 100}
    plain = located(fringed, [(6, pairs)], **options)
    assert plain.sizes["peak"] == 1
    assert abs(plain.detected_distance - 6) < 3 * plain.distance_error < 0.3
    result = located(
        fringed, [(6.01, pairs)], ranging=calibrated(fringed, 60_000, **options), **options
    )
    np.testing.assert_allclose(result.peak_distance, [6.01], atol=0.003)


@pytest.mark.parametrize("pairs", [(20_000, 20_000), (100_000, 40_000), (10_000, 30_000)])
def test_a_calibration_tells_two_targets_apart_under_a_tail(pairs):
    distances = 2, 2 + 0.45 * NS * C / 2
    result = located(lopsided, zip(distances, pairs, strict=True), ranging=calibrated(lopsided))
    np.testing.assert_allclose(result.peak_distance, distances, atol=0.004)
    close(result.peak_pairs, pairs, 0.1)


def test_a_calibration_is_a_file_beside_the_sweep_and_gives_the_zero(tmp_path):
    (tmp_path / "lab").mkdir()
    for name, distance in (("lab/wall", 1), ("scene", 5)):
        idler, signal = Scene(objects=((distance, 0.2),)).record(distance)
        np.savez(name, idler=idler, signal=signal + 123_456)  # a longer cable
    write("lab/a.toml", '[ranging]\ncalibration = "wall.npz"\ncalibration_distance = "100 cm"')
    result = qisweep.locate("lab/a.toml", "scene.npz", "a.nc")
    assert abs(result.detected_distance - 5) < 3 * result.distance_error < 0.005
    assert '"calibration": "wall.npz"' in qisweep.load("a.nc").attrs["sweep"]
    with pytest.raises(qisweep.InputError, match=r"wall\.npz"):
        qisweep.locate("lab/a.toml", "scene.npz", "lab/wall.npz", force=True)


def test_a_calibration_that_does_not_fit_makes_the_error_grow():
    fitting, other = (
        located(response, [(3, 500_000)], ranging=calibrated(lopsided)).distance_error
        for response in (lopsided, tailed)
    )
    assert fitting < 0.001 and other > 0.005


@pytest.mark.parametrize(
    ("ranging", "message"),
    [
        ({"calibration": "a.csv"}, "calibration_distance: is missing"),
        ({"calibration_distance": 1}, "ranging.calibration: is missing"),
        ({"calibration": 3, "calibration_distance": 1}, "Give the path"),
        ({"calibration": "none.csv", "calibration_distance": 1}, "none.csv"),
        ({"calibration": {"file": "a.csv", "colums": "a"}, "calibration_distance": 1}, "columns"),
        ({"calibration": histogram(gaussian, []), "calibration_distance": 1}, "has no peak"),
    ],
)
def test_a_bad_calibration_is_named(ranging, message):
    with pytest.raises(qisweep.InputError, match=message):
        located(gaussian, [], ranging=ranging)


def test_twins_on_bunched_light_keep_their_own_pairs():
    def response(rng, size):
        return np.where(
            np.arange(size) < 3000, gaussian(rng, size), rng.laplace(-20e-9, 30e-9, size)
        )

    result = located(response, [(40, 300_000)], step=0.05, length=600, floor=50)
    close([*result.peak_distance, *result.peak_pairs / 75], [40, 40], 0.12)


def test_a_rippled_or_sloping_floor_is_no_object():
    delays, rng = np.arange(4000) * 25e-12, np.random.default_rng(0)
    for floor in (1e4 * np.exp(-delays / 50e-9), 1e3 + 200 * (delays > 40e-9)):
        counts = xr.DataArray(rng.poisson(floor), {"delay": delays})
        result, said = warnings_of(qisweep.locate, {}, counts)
        assert result.sizes["peak"] == 0 and not said


@pytest.mark.exhaustive
@pytest.mark.parametrize("response", [tailed, lopsided, power_law])
@pytest.mark.parametrize("is_calibrated", [False, True])
def test_one_object_is_one_at_any_strength_and_floor(response, is_calibrated):
    ranging, rng = calibrated(response) if is_calibrated else {}, np.random.default_rng(1)
    for seed in range(25):
        pairs, floor = int(10 ** rng.uniform(3.3, 6)), 10 ** rng.uniform(-2, 2)
        distance = rng.uniform(1, 5)
        result = located(response, [(distance, pairs)], seed, floor, ranging=ranging)
        assert result.sizes["peak"] == 1, (pairs, floor)
        assert abs(result.detected_distance - distance) < 4 * result.distance_error, (pairs, floor)


def test_a_calibrations_own_noise_neither_moves_a_peak_nor_shrinks_its_error():
    options = {"floor": 290, "step": 0.02, "length": 100}
    ranging, distances = calibrated(fringed, 44_000, **options), np.linspace(6, 6.006, 6)
    for seed, distance in enumerate(distances):
        result = located(fringed, [(distance, 8000)], seed, 60, 0.02, 100, ranging=ranging)
        assert result.sizes["peak"] == 1
        assert abs(result.detected_distance - distance) < min(3 * result.distance_error, 0.002)


def test_a_deep_object_keeps_its_depth_with_a_calibration():
    result = located(tailed, [(3, 50_000, 2)], ranging=calibrated(tailed))
    close([*result.peak_distance, *result.peak_depth], [3, 2], 0.03)


def test_coarse_or_uneven_bins_give_one_object_with_an_honest_error():
    coarse = histogram(tailed, [(30, 100_000)], step=2, length=600)
    uneven = histogram(tailed, [(30, 1_000_000)], length=300)
    uneven[::2] = np.random.default_rng(0).binomial(uneven[::2], 0.85)
    for result in (qisweep.locate({}, each) for each in (coarse, uneven)):
        assert result.sizes["peak"] == 1
        assert abs(result.detected_distance - 30) < 3 * result.distance_error
