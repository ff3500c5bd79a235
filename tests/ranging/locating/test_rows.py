"""Evenly spaced objects, which must not be lost by being taken for pulses or for fringes."""

import numpy as np
import pytest
import xarray as xr
from helpers import cli, close, warnings_of
from photons import C
from scipy import stats

import qisweep


def histogram(distances, pairs, length, floor=20):
    """Of peaks with 100 ps of jitter at these distances, out to `length` metres."""
    edges = np.arange(0, 2 * length / C, 50e-12)
    shares = np.diff(stats.norm.cdf(edges, 2 * np.c_[distances] / C, 100e-12))
    counts = np.random.default_rng(1).poisson(floor + (np.c_[pairs] * shares).sum(axis=0))
    return xr.DataArray(counts, {"delay": edges[1:] - 25e-12})


def tags(distances, pairs):
    """10 ms of CW light, whose accidentals are 250 pairs in each nanosecond of delay."""
    rng = np.random.default_rng(0)
    idler, background = rng.integers(0, 10**10, (2, 50_000))  # in ps
    delays = np.repeat(distances, pairs) * 2e12 / C
    returns = idler[: delays.size] + rng.normal(delays, 100).astype(int)
    return idler, np.append(background, returns)


POSTS = np.arange(3.0, 11)
ROWS = {
    "a fence": (POSTS, 2000, 30),
    "a faint fence": (POSTS, 150, 15),
    "a fence up to the end": (POSTS, 2000, 10.5),
    "a fence from the start": (POSTS - 2.5, 2000, 10),
    "one post short of each end": (POSTS[:6] - 1, 2000, 8.9),
    "a fence that grows dimmer": (POSTS - 2, 2e5 / (POSTS - 2) ** 2, 12),
    "a fence before a wall": (np.append(POSTS[:5], 15), [1000] * 5 + [100_000], 20),
    "equal panes": (3 + 0.15 * np.arange(8), 2000, 9),
    "panes that shade each other": (3 + 0.1 * np.arange(6), 20_000 * 0.85 ** np.arange(6), 9),
    "unequal panes": (3 + 0.2 * np.arange(7), [900, 2100, 1200, 2600, 1000, 1900, 1300], 9),
    "panes in most of the bins": (0.5 + 0.15 * np.arange(14), 2000, 3.5),
}


@pytest.mark.parametrize("kind", ROWS)
def test_a_row_that_ends_within_a_histogram_is_objects(kind):
    distances, pairs, length = ROWS[kind]
    result, said = warnings_of(qisweep.locate, {}, histogram(distances, pairs, length))
    np.testing.assert_allclose(result.peak_distance, distances, atol=0.01)
    assert (abs(result.peak_pairs - pairs) < 0.05 * np.array(pairs) + 60).all()
    assert result.classical_period.isnull() and "tooth_distance" not in result and not said


def test_a_row_that_fills_a_histogram_is_named_with_its_distances():
    distances = np.arange(0.5, 10)
    with pytest.warns(
        qisweep.SweepWarning, match=r"every 1 m from 0\.[45]\d* to 9\.5\d* m.*evenly_spaced"
    ):
        result = qisweep.locate({}, histogram(distances, 2000, 10), "a.nc")
    assert result.sizes["peak"] == 0
    np.testing.assert_allclose(qisweep.load("a.nc").tooth_distance, distances, atol=0.005)
    assert "m were taken for pulses. If they are objects" in cli("show", "a.nc").stdout


def test_the_user_can_say_what_evenly_spaced_peaks_are():
    def located(distances, kind):
        tables = {"ranging": {"evenly_spaced": kind}}
        result, said = warnings_of(qisweep.locate, tables, histogram(distances, 2000, 10))
        assert not said and "tooth_distance" not in result
        return result

    distances = np.arange(0.5, 10)
    np.testing.assert_allclose(located(distances, "objects").peak_distance, distances, atol=0.005)
    close(located(distances, "pulses").classical_period, 2 / C, 1e-3)
    close(located(distances[:7], "pulses").classical_period, 2 / C, 1e-3)


@pytest.mark.parametrize("pairs", [500, 1e5])
@pytest.mark.parametrize("kind", ["bursts", "single photons"])
def test_pulses_with_empty_teeth_are_no_row(kind, pairs):
    """Bursts of 12 pulses give a triangle, and single photons lack the tooth at zero delay."""
    distances = np.arange(0.5, 34)
    heights = np.maximum(1 - abs(distances - 17.5) / 12, 0) if kind == "bursts" else distances > 1
    result, said = warnings_of(qisweep.locate, {}, histogram(distances, pairs * heights, 34))
    assert result.sizes["peak"] == 0 and "taken for pulses" in said


@pytest.mark.parametrize("pulses", [7, 9, 14])
def test_a_faint_burst_whose_last_teeth_are_lost_in_the_noise_is_no_row(pulses):
    distances = np.arange(0.5, 34)
    for top in (150, 200, 300):
        heights = top * np.maximum(1 - abs(distances - 17) / pulses, 0)
        assert qisweep.locate({}, histogram(distances, heights, 34)).sizes["peak"] == 0


@pytest.mark.parametrize(
    ("distances", "pairs"),
    [
        (range(20, 150, 20), 80),
        pytest.param(range(20, 150, 20), 150, marks=pytest.mark.long),
        pytest.param(range(2, 22, 2), 150, marks=pytest.mark.long),
        ((3, 9, 40, 44, 75, 110, 118, 125, 140, 147), 150),
    ],
)
def test_evenly_spaced_objects_in_time_tags_are_not_taken_for_pulses(distances, pairs):
    result = qisweep.locate({}, tags(distances, pairs))
    np.testing.assert_allclose(result.peak_distance, distances, atol=0.01)
    assert np.isnan(result.pulse_rate)


def test_a_row_that_is_too_faint_to_measure_is_named_and_undecided():
    posts = np.arange(2.1, 22, 2)  # each stands about five standard deviations high
    with pytest.warns(qisweep.SweepWarning, match=r"row of 10 .* from 2\.[01]\d* to 20\.[01]\d* m"):
        result = qisweep.locate({"ranging": {"distances": [*posts, 25]}}, tags(posts, 55))
    assert np.isnan(result.pulse_rate) and result.decision[-1] == 0
    assert (result.decision[:-1] != 0).all() and (result.decision == -1).any()


@pytest.mark.long
def test_peaks_beyond_the_fifty_strongest_are_named():
    distances = np.arange(3.0, 55)
    pairs = np.where(distances < 53, 2000, 1000)
    with pytest.warns(
        qisweep.SweepWarning, match=r"not measured \(at 5[23][.\d]*, 5[34][.\d]* m\)"
    ):
        result = qisweep.locate({}, histogram(distances, pairs, 60))
    close(result.peak_distance, distances[:50], 1e-3)
