"""Links, ranges, laboratory inputs and yardsticks."""

import numpy as np
import oracle
import pytest
from helpers import DETECTORS, PAPER, close
from scipy import constants, optimize, special

import qisweep

SPECULAR = {"target": "specular", "beam_waist": 5e-3, "divergence": 1e-4, "detector_area": 2e-3}


def link_xi(distance, reflectivity=1, detector_area=1, extinction=0, target=None, **beam):
    collected = detector_area / (4 * np.pi * distance**2)
    if target:
        width = beam["beam_waist"] ** 2 + (2 * distance * beam["divergence"]) ** 2
        collected = -np.expm1(-2 * detector_area / (np.pi * width))
    return reflectivity * collected * np.exp(-2 * extinction * distance)


def test_max_range_at_the_papers_parameters():
    result = qisweep.evaluate(**PAPER, rep_rate="0.5 GHz", time_budget=1, outputs=["max_range_*"])
    close([result.max_range_qi, result.max_range_ci], [12.46567, 5.67118], 1e-6)


@pytest.mark.long
@pytest.mark.parametrize(
    "link", [{"reflectivity": 0.3, "extinction": 0.05}, SPECULAR | {"extinction": 1e-3}]
)
def test_links_and_their_max_range(link):
    def farthest(budget):
        def spare(log_distance):
            return np.log(
                budget
                * 5e8
                / float(oracle.shots("qi", **PAPER, xi=link_xi(np.exp(log_distance), **link)))
            )

        return np.exp(optimize.brentq(spare, 0, 9 if "target" in link else 5, xtol=1e-14))

    distances = np.array([1, 30, 2000.0])
    close(
        qisweep.evaluate(distance=distances, outputs=["xi"], **link).xi,
        link_xi(distances, **link),
        1e-12,
    )
    outputs = ["max_range_qi", "dlog_max_range_qi_dlog_time_budget"]
    for precision, rtol in (("float64", 1e-10), ("float32", 1e-5)):
        result = qisweep.evaluate(
            **PAPER,
            **link,
            rep_rate=5e8,
            time_budget=[0.01, 100],
            outputs=outputs,
            precision=precision,
        )
        close(result.max_range_qi, [farthest(0.01), farthest(100)], rtol)
    close(
        result[outputs[1]][1],
        np.log(farthest(100.01) / farthest(99.99)) / np.log(100.01 / 99.99),
        1e-4,
    )


@pytest.mark.long
@pytest.mark.parametrize("link", [{}, SPECULAR])
def test_max_range_on_the_whole_domain_meets_the_budget(link):
    import xarray as xr

    points = {
        n: xr.DataArray(x, dims="case") for n, x in oracle.scattered(2000, 6).items() if n != "xi"
    }
    points["counts"] = "gaussian"
    budget = xr.DataArray(np.geomspace(1e2, 1e22, 2000), dims="case")
    reach = qisweep.evaluate(
        **points, **link, window=1, time_budget=budget, outputs=["max_range_qi"]
    )
    best = qisweep.evaluate(**points, xi=1, outputs=["shots_qi"]).shots_qi
    np.testing.assert_array_equal(reach.status, np.where(best < budget, 0, 6))
    there = qisweep.evaluate(
        **points, **link, distance=reach.max_range_qi.fillna(1), outputs=["shots_qi"]
    )
    close(there.shots_qi[reach.status == 0], budget[reach.status == 0], 1e-10)


def test_delay_is_k_at_exactly_k_bins():
    bins = np.arange(1, 4001)
    for rate in (5e8, 76e6, 1e9 / 3):
        depth = constants.c / (2 * rate)
        for distances, expected in ((bins * depth, bins), (bins * depth * (1 - 1e-12), bins - 1)):
            result = qisweep.evaluate(
                distance=distances,
                rep_rate=rate,
                outputs=["delay_shots", "range_resolution"],
                precision="float32",
            )
            np.testing.assert_array_equal(result.delay_shots, expected)
        close(result.range_resolution, depth, 1e-7)


def test_rates_loss_and_jitter():
    result = qisweep.evaluate(
        pair_rate="2 MHz", background_rate="100 kcps", idler_dark_rate="200 /s", window="0.8 ns",
        jitter=["0 ps", "250 ps"], loss_db="30 dB", eta_idler="50 %", statistics="poisson",
        outputs=["n_signal", "n_background", "n_background_idler", "xi", "time_qi"],
        counts="gaussian",
    )  # fmt: skip
    point = {"n_signal": 1.6e-3, "n_background": 8e-5, "n_background_idler": 1.6e-7, "xi": 1e-3}
    for name, value in point.items():
        close(result[name], value, 1e-14)
    for time, f in zip(result.time_qi, (1, special.erf(0.8 / (8**0.5 * 0.25))), strict=True):
        close(
            time,
            0.8e-9
            * oracle.shots("qi", **point, eta_idler=0.5, pair_fraction=f, statistics="poisson"),
            1e-11,
        )


def test_planck_background():
    result = qisweep.evaluate(
        wavelength=["810 nm", "3 cm"], temperature=["26.85 degC", 5800], outputs=["n_background"]
    )
    energy = constants.h * constants.c / np.outer([810e-9, 0.03], [300, 5800]) / constants.k
    close(result.n_background, 1 / np.expm1(energy), 1e-12)


def test_yardsticks():
    outputs = ["shots_homodyne", "shots_quantum_limit"]
    result = qisweep.evaluate(**PAPER, distance=3, outputs=outputs)
    assert [f"{float(result[name]):.2e}" for name in outputs] == ["1.87e+04", "1.11e+04"]
    weak = qisweep.evaluate(
        **DETECTORS, n_signal=0.1, n_background=2, xi=1e-14, phi_target=0.9, outputs=outputs
    )
    close(weak.shots_homodyne, special.erfinv(0.9) ** 2 * 10 / 5e-16, 1e-12)
    close(weak.shots_quantum_limit, np.log(0.19) / (0.1 * np.log1p(-5e-15 / 3)), 1e-12)
