"""The simulator against textbook results, and against counting shot by shot."""

import numpy as np
import pytest
from scipy import stats

from qisweep.photons import detectors, light
from qisweep.photons.lidar import Lidar
from qisweep.photons.samples import Samples
from qisweep.photons.shots import BLIND, CLICKED, DARK, busy_shots, tally
from qisweep.photons.windows import in_fixed_shots


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def counted(rng, lidar, protocol="qi", shots=1000, samples=2000):
    return Samples(lidar, protocol, shots, has_object=True).batch(rng, samples).counts[:, 0]


def test_arrivals_are_poisson_in_each_stretch(rng):
    edges, rates = np.arange(0.0, 60_001, 2), np.tile([0.1, 0, 3], 10_000)
    counts = np.histogram(light.poisson_times(rng, edges, rates), edges)[0].reshape(-1, 3)
    for moment in (counts.mean(axis=0), counts.var(axis=0)):
        np.testing.assert_allclose(moment, [0.2, 0, 6], rtol=0.07)


def test_thermal_pairs_have_the_statistics_of_a_squeezed_vacuum(rng):
    """With no background, m pairs leave a detector dark with the chance (1 − η)^m."""
    counts = counted(rng, Lidar(n_signal=0.5, n_background=0, xi=0.4, eta_idler=0.7)).mean(axis=0)
    pairs = np.arange(80)
    chances = stats.geom.pmf(pairs + 1, 1 / 1.5)
    idler, signal = (np.array([1 - left**pairs, left**pairs]) for left in (0.3, 0.6))
    np.testing.assert_allclose(counts[:2, :2] / 1000, idler * chances @ signal.T, rtol=0.02)


def test_dead_time_and_afterpulses_give_the_textbook_rates(rng):
    photons = light.poisson_times(rng, np.array([0, 2e7]), np.array([0.01]))
    blinded = detectors.clicks(rng, detectors.Detector(50.0, 0.0, 10.0, False), photons)
    assert blinded.size == pytest.approx(2e7 * 0.01 / 1.5, rel=0.01)
    assert np.diff(blinded).min() > 50 - 1e-6
    echoed = detectors.clicks(rng, detectors.Detector(0.0, 0.2, 10.0, False), photons)
    counts = np.histogram(echoed, 4000)[0]
    assert counts.mean() == pytest.approx(50 / 0.8, rel=0.01)
    assert counts.var() / counts.mean() == pytest.approx(1.2 / 0.8, rel=0.08)


def test_jitter_leaves_the_gaussians_share_of_the_pairs_in_a_window(rng):
    lidar = Lidar(n_signal=2e-3, n_background=0, xi=1, jitter=0.4, statistics="poisson")
    heralded = counted(rng, lidar, shots=10_000).sum(axis=0)[CLICKED]
    assert heralded[CLICKED] / heralded.sum() == pytest.approx(2 * stats.norm.cdf(1.25) - 1, 0.01)


@pytest.mark.parametrize(
    ("effect", "spread"),
    [
        ({"fading": 0.5}, 0.5 / 2),
        ({"fading": 0.5, "fading_time": 2500}, 0.25 / 2),
        ({"background_drift": 0.3}, 0.3 / 2),
    ],
)
def test_fading_and_drift_spread_the_counts_of_their_half_of_the_light(rng, effect, spread):
    lidar = Lidar(n_signal=0.1, n_background=0.005, xi=0.05, statistics="poisson", **effect)
    clicks = counted(rng, lidar, "ci", 10_000, 8000)[:, CLICKED, CLICKED]
    assert clicks.var() == pytest.approx(99 + (99 * spread) ** 2, rel=0.06)


def test_every_sample_has_the_same_number_of_pulses(rng):
    lidar = Lidar(n_signal=0.1, n_background=0.1, xi=0.1, classical_duty_cycle=0.0257)
    assert (counted(rng, lidar, "ci")[:, CLICKED].sum(axis=1) == 25).all()


def _states(clicks, dead_time, gate_share, shots):
    states = np.full(shots, DARK)
    for shot in range(shots):
        since = shot + 0.5 - clicks
        if (np.abs(since) <= gate_share / 2).any():
            states[shot] = CLICKED
        elif ((since >= 0) & (since < dead_time)).any():
            states[shot] = BLIND
    return states


@pytest.mark.parametrize("gate_share", [1.0, 0.3])
@pytest.mark.parametrize("dead_times", [(0.0, 0.0), (0.7, 4.2), (9.5, 1.3)])
def test_the_tally_is_that_of_looking_at_every_shot(rng, dead_times, gate_share):
    clicks = [np.cumsum(dead + rng.exponential(2, 2000)) for dead in dead_times]
    both = list(zip(clicks, dead_times, strict=True))
    idler, signal = (_states(*each, gate_share, 3000) for each in both)
    starts = np.arange(5, 2900, 60)
    found = tally(*(busy_shots(*each, gate_share) for each in both), 1.0 * starts, starts + 50.0)
    for counts, start in zip(found, starts, strict=True):
        kinds = (3 * idler + signal)[start : start + 50]
        assert counts.ravel().tolist() == np.bincount(kinds, minlength=9).tolist()


def test_sliding_the_windows_keeps_a_steady_background_steady(rng):
    heralds, times = (np.sort(rng.uniform(0, 1e5, count)) for count in (20_000, 300_000))
    moved = in_fixed_shots(heralds, times)
    is_heralded = np.isin(np.floor(moved), np.floor(heralds))
    assert is_heralded.mean() == pytest.approx(np.unique(np.floor(heralds)).size / 1e5, rel=0.02)
    assert stats.kstest(moved % 1, "uniform").pvalue > 1e-3
