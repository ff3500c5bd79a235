"""Large sweeps of exact outputs, which are compiled with optimisation and solved tile by tile."""

import functools

import numpy as np
import oracle
import pytest
from enumeration import TooMany
from faded import Faded
from helpers import DETECTORS
from multinomial import Multinomial, is_fewest

import qisweep

pytestmark = pytest.mark.exhaustive

# Every tile has both few counts and many, and some are part full.
GRID = {
    "n_signal": np.geomspace(1e-4, 1, 17),
    "n_background": np.append([1e-8, 1e-6, 1e-4], np.geomspace(0.01, 10, 60)),
    "xi": np.geomspace(1e-5, 0.1, 22),
}
FADING_GRID = {
    "fading": [0.3, 0.6, 1],
    "n_background": np.geomspace(1e-7, 1, 15),
    "n_signal": np.geomspace(0.01, 1, 9),
    "xi": np.geomspace(1e-4, 0.05, 15),
}
DARK = {"n_background": slice(3)}
SWEEPS = {
    "exact": ("shots_exact", {"phi_target": [0.3, 0.8, 0.999]} | GRID),
    "detect": ("shots_to_detect", {"p_detect_target": [0.5, 0.9, 0.999]} | GRID),
    "fading": ("shots_to_detect", {"p_detect_target": [0.9]} | FADING_GRID),
}
FALSE_ALARM = 1e-6


@functools.cache
def swept(name):
    """Each protocol's shots, and the status."""
    stem, grid = SWEEPS[name]
    demand = {"p_false_alarm_target": FALSE_ALARM} if "p_detect_target" in grid else {}
    result = qisweep.evaluate(**grid, **demand, **DETECTORS, outputs=f"{stem}_*")
    return result.rename({f"{stem}_qi": "qi", f"{stem}_ci": "ci"}).transpose(*grid)


def unanswered(result):
    table = result.to_dataframe()[["qi", "ci", "status"]]
    return table[(table.status != 0) | ~np.isfinite(table).all(axis=1)]


@pytest.mark.parametrize("name", SWEEPS)
def test_every_point_has_an_answer(name):
    failed = unanswered(swept(name))
    assert failed.empty, failed.to_string(max_rows=10)


def sample(shots, count):
    """The first point, the last, and one from each of `count` equal parts, with their shots."""
    edges = np.linspace(0, shots.size, count + 1).astype(int)
    for index in (0, *np.random.default_rng(0).integers(edges[:-1], edges[1:]), shots.size - 1):
        at = shots[np.unravel_index(index, shots.shape)]
        yield at.item(), DETECTORS | {name: at[name].item() for name in shots.dims}


def assert_more_light_needs_fewer_shots(result, rtol):
    """So a point out of place shows, though it is not in the sample."""
    for shots in (result.qi.values, result.ci.values):
        assert not (shots[..., 1:] > (1 + 2 * rtol) * shots[..., :-1] + 1).any()


def assert_fewest(result, reached, target, rtol):
    """`reached` gives what a Multinomial reaches in a number of shots."""
    for protocol in ("qi", "ci"):
        points = [*sample(result[protocol], 80), *sample(result[protocol][DARK], 40)]
        clicks = []  # of the background, at the points that the reference decides
        for n, point in points:
            counts = Multinomial(protocol, point, fineness=0.04, most_sets=30_000)
            try:
                verdict = is_fewest(n, functools.partial(reached, counts), point[target], rtol)
            except TooMany:
                continue
            assert verdict is not False, (protocol, n, point)
            clicks += [n * point["n_background"]] if verdict else []
        assert len(clicks) >= 0.9 * len(points)
        assert np.histogram(clicks, [0, 10, 1e3, 1e6, np.inf])[0].min() >= 3
    assert_more_light_needs_fewer_shots(result, rtol)
    assert not (result.qi > (1 + 2 * rtol) * result.ci + 1).any()


def test_exact_shots():
    assert_fewest(swept("exact"), Multinomial.phi, "phi_target", 2e-3)


def test_shots_to_detect():
    detection = functools.partial(Multinomial.best_detection, allowed=FALSE_ALARM)
    assert_fewest(swept("detect"), detection, "p_detect_target", 5e-3)


def faded_detection(protocol, point, n):
    """P_D at 1% fewer shots and 1% more, and whether the counts are many."""
    faded, lengths = Faded(protocol, point, point["fading"] ** -2, 150), np.array([0.99, 1.01]) * n
    share, _, p_absent = oracle.channels(protocol, **point)[0]
    if n * share * p_absent < 1000:
        return [faded.best_detection(x, FALSE_ALARM) for x in lengths], False
    counts = Multinomial(protocol, point, fineness=0.05)
    return [faded.gaussian_detection(x, counts.threshold(x, FALSE_ALARM)) for x in lengths], True


def test_shots_to_detect_with_fading():
    result = swept("fading")
    assert_more_light_needs_fewer_shots(result, 0.01)
    for protocol in ("qi", "ci"):
        are_many = []
        for n, point in sample(result[protocol], 30):
            try:
                (short, long), is_many = faded_detection(protocol, point, n)
            except TooMany:  # for QI, between few counts and many
                continue
            assert short < point["p_detect_target"] < long, (protocol, n, point)
            are_many.append(is_many)
        assert len(are_many) >= {"qi": 20, "ci": 32}[protocol]
        assert min(are_many.count(False), are_many.count(True)) >= 8
