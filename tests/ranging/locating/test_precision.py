"""`range_precision_qi`, and the scatter of `locate` that it predicts."""

import numpy as np
import pytest
from helpers import close
from photons import C, Scene

import qisweep


def precision(scene, **more):
    [(_, chance)] = scene.objects
    return qisweep.evaluate(
        statistics="poisson",
        window=1e-9,
        pair_rate=scene.idler_rate,
        background_rate=scene.background_rate,
        xi=chance,
        jitter=scene.jitter,
        time_budget=scene.duration,
        outputs="range_precision_qi",
        **more,
    ).range_precision_qi.item()


def test_the_known_value_and_both_limits():
    close(precision(Scene(1, 1e5, 5e5 - 100, ((3, 1e-3),), jitter=3e-10)), 6.97e-3, 1e-3)
    close(precision(Scene(1, 10, 0, ((3, 0.5),), jitter=3e-10)), C / 2 * 3e-10 / 5**0.5, 1e-4)
    many = C / 2 * (4 * np.pi**0.5 * 3e-10**3 * 1e14 / 1e4 / 1000) ** 0.5
    close(precision(Scene(1000, 1e6, 1e8, ((3, 1e-4),), jitter=3e-10)), many, 1e-3)
    with pytest.warns(qisweep.SweepWarning, match="too weak to be found"):
        assert np.isnan(precision(Scene(1, 1e6, 1e8, ((3, 1e-4),), jitter=3e-10)))


@pytest.mark.exhaustive
@pytest.mark.parametrize("background", [1e5, 3e7])
def test_locate_scatters_as_predicted(background):
    scene = Scene(2e-3, 2e6, background, ((3, 0.04),), jitter=2e-10, tick=8e-12)
    settings = {"ranging": {"distances": [2, 4]}, "tags": {"time_unit": scene.tick}}
    found = [qisweep.locate(settings, scene.record(seed)).peak_distance[0] for seed in range(150)]
    close(np.std(found), precision(scene), 0.2)
