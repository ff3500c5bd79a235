"""Monte Carlo rangefinding."""

import numpy as np
import oracle
import pytest
import xarray as xr
from helpers import PAPER, close
from matplotlib import pyplot
from scipy import stats

import qisweep

DISTANCES = [1.2, 3, 3.3, 6]


def simulate(model=None, parameters=None, **ranging):
    parameters = PAPER | {"rep_rate": 5e8} | (parameters or {})
    ranging = {"distances": DISTANCES, "runs": 10_000, "max_samples": 10} | ranging
    return qisweep.simulate({"model": model or {}, "parameters": parameters, "ranging": ranging})


def assert_moments(result, protocol, means, stds):
    error = 4 * np.array(stds, float) / np.sqrt(100_000) + 1e-3
    assert (abs(result[f"llv_mean_{protocol}"] - np.array(means, float)) < error).all()
    assert (abs(result[f"llv_std_{protocol}"] - np.array(stds, float)) < error).all()


@pytest.mark.long
def test_the_tabulated_moments():
    assert_moments(
        simulate(target=3), "qi", [-3.016, 3.325, -2.906, -2.146], [2.318, 2.611, 2.526, 2.553]
    )
    empty = simulate()
    assert_moments(empty, "qi", [-3.066, -3.244, -3.251, -3.274], [2.316, 2.515, 2.523, 2.551])
    assert np.isnan(empty.detected_distance_qi) and not empty.object_present.any()


@pytest.mark.long
@pytest.mark.parametrize(
    "model",
    [
        {"statistics": "poisson"},
        {"receiver": "coincidence", "classical": "coherent"},
    ],
)
@pytest.mark.parametrize("distance", [3, 1e4])
def test_other_models_and_huge_samples_match_the_oracle(model, distance):
    result = simulate(model, distances=[distance], target=distance)
    point = PAPER | model | {"xi": 1 / (4 * np.pi * distance**2)}
    for protocol in ("qi", "ci"):
        mean, _, variance, _ = (
            oracle.shots(protocol, **point) * m
            for m in oracle.moments_of(oracle.channels(protocol, **point))
        )
        assert_moments(result, protocol, [mean], [variance**0.5])


@pytest.mark.long
def test_decisions_and_traces():
    result = simulate(parameters={"samples": 3}, target=3, distances=[30, 6, 3.3, 3, 1.2])
    assert result.distance.values.tolist() == [*DISTANCES, 30] and result.detected_distance_qi == 3
    far = result.isel(distance=[2, 3])
    gaussian = stats.norm.cdf(np.outer([2.906 / 2.526, 2.146 / 2.553], np.sqrt(result["sample"])))
    np.testing.assert_allclose(far.p_correct_qi, gaussian, atol=0.015)
    assert result.samples_needed_qi[:2].values.tolist() == [2, 2]
    close(result.time_resolution_qi[1], 2 * 1737607 / 5e8, 1e-6)
    assert result.p_correct_reached_qi.values.tolist() == [True] * 4 + [False]
    assert np.isnan(result.samples_needed_qi[-1])
    np.testing.assert_allclose(
        result.p_stop_qi[1], result.p_correct_qi[0] * result.p_correct_qi[1], atol=0.01
    )
    close(result.p_stop_qi.sum("distance") + result.p_none_qi, np.ones(10), 1e-12)
    xr.testing.assert_allclose(result.rolling_mean_qi, result.llv_qi.rolling(sample=3).mean())
    close(result.running_mean_qi[:, -1], result.llv_qi.mean("sample"), 1e-12)
    assert [len(ax.lines) > 1 for ax in qisweep.plot.auto(result).axes] == [True] * 6
    for name in result.data_vars:
        if result[name].dims[:1] == ("distance",):
            assert qisweep.plot.auto(result, name).axes[0].has_data()
            pyplot.close()


@pytest.mark.long
def test_the_seed_repeats_a_run():
    first = simulate(seed=1)
    xr.testing.assert_identical(first, simulate(seed=1))
    xr.testing.assert_equal(first, qisweep.run(first))
    assert (first.llv_qi != simulate(seed=2).llv_qi).mean() > 0.9


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"distances": [0.1]}, "xi above 1"),
        ({"target": 0.1}, "ranging.target"),
        ({"parameters": {"n_background": 0}}, "needs a background"),
    ],
)
def test_scenes_with_no_llv_are_refused(changes, message):
    with pytest.raises(qisweep.InputError, match=message):
        simulate(**changes)
