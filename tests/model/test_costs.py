"""Whatever a designer can turn to gain has its cost, or the run names the cost that it left out.

The reference times come from enumerating binomial counts.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import PAPER, TEST_LINK, at_cases, cli, close, status_code, warnings_of, write
from scipy import integrate, optimize, special
from scipy.constants import speed_of_light

import qisweep

SOURCE = TEST_LINK | {"source_bandwidth": "10 nm"}
CHEAP = {
    "statistics": "poisson",
    "window": 1e-9,
    "pair_rate": 1e8,
    "xi": 0.1,
    "wavelength": 1.55e-6,
}
DEMAND = {"p_detect_target": 0.9, "p_false_alarm_target": 0.01}


def value(output, **given):
    return qisweep.evaluate(**given, outputs=output)[output].values


def test_filters_and_channels_give_the_reference_times():
    columns = {
        "filter_width": [1e-8] * 4 + [1e-9],
        "spectral_channels": [1, 16, 256, 4096, 1],
    }
    found = at_cases(columns, "time_to_detect_qi", **SOURCE | {"background_rate": [1e6, 100]})
    by_day, by_night = found.time_to_detect_qi.transpose("background_rate", "case")
    close(by_day, [31.369, 2.1872, 0.34135, 2.0277, 314.81], 2e-3)
    close(by_night, [0.10809, 0.10672, 0.11615, 1.2902, 1.0820], 2e-3)


@pytest.mark.exhaustive
def test_a_shot_of_many_channels_is_as_many_shots_of_one_in_every_output():
    """With no band given, one channel is the same lidar with a quarter of the light."""
    stems = ["phi", "p_detect", "p_false_alarm", "crlb", "llv_std_present", "range_precision"]
    outputs = [f"{stem}_{p}" for stem in (*stems, "shots") for p in ("qi", "ci")]
    both = CHEAP | {
        "jitter": 2e-10,
        "dead_time_signal": 2e-8,
        "signal_dark_rate": 1e6,
        "fading": 0.2,
    }
    both |= {"background_drift": 0.01, "classical_duty_cycle": 0.1, "llv_threshold": 0.5}

    def run(light, length, **more):
        rates = {"pair_rate": 1e8 * light, "background_rate": 4e7 * light}
        times = {"fading_time": 1e-6, "drift_time": 5e-7, "time_budget": 4e-6, "shots": 4000}
        times = {name: x * length for name, x in times.items()}
        return qisweep.evaluate(**both | rates | times | more, outputs=outputs, counts="gaussian")

    split, one = run(1, 1, spectral_channels=4), run(1 / 4, 4)
    for name in outputs:
        close(split[name] * (4 if name.startswith("shots") else 1), one[name], 1e-6)


def test_a_laser_passes_the_filter_and_sees_one_channel_of_sky():
    laser = TEST_LINK | {"classical": "coherent"}
    split = value("time_ci", **laser, source_bandwidth=1e-8, filter_width=1e-9, spectral_channels=8)
    close(split, value("time_ci", **laser | {"background_rate": 1e6 / 8}), 1e-9)
    thermal = value("time_ci", **SOURCE, filter_width=1e-9)
    close(thermal, value("time_ci", **TEST_LINK | {"pair_rate": 1e6}), 1e-9)


def test_the_pulsed_rival_pays_for_jitter():
    given = {"classical_duty_cycle": 1e-3, "window": [4e-10, 5e-11], "jitter": [1e-10, 0]}
    found = qisweep.evaluate(**TEST_LINK | given, outputs="time_to_detect_ci").time_to_detect_ci
    close(found.transpose("window", "jitter"), [[5.929, 5.874], [74.81, 5.873]], 2e-3)


def test_the_rivals_precision_is_the_cramer_rao_bound_and_a_steady_beam_has_none():
    given = {"classical_duty_cycle": [1e-3, 1], "time_budget": 100, "classical_jitter": 8e-11}
    found = qisweep.evaluate(**TEST_LINK | given, outputs="range_precision_ci")
    returns, floor = 1e7 * 1e-5 * 0.8, 1e-3 / 4e-10 * (1e6 + 180) * 8e-11  # the last in one sigma

    def information(x):
        peak = returns * np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
        return (x * peak) ** 2 / (peak + floor)

    bound = speed_of_light / 2 * 8e-11 / np.sqrt(100 * integrate.quad(information, -9, 9)[0])
    close(found.range_precision_ci[0], bound, 1e-3)
    assert found.range_precision_ci[1] == np.inf and found.status[1] == status_code("no_timing")


def test_no_band_places_a_photon_better_than_its_inverse():
    widths = np.geomspace(1e-12, 1e-8, 9)
    given = SOURCE | {"source_bandwidth": widths, "jitter": 0, "time_budget": 1e4}
    pairs = 1e4 * 1e7 * 1e-5 * 0.8 * 0.8
    one_photon = value("range_precision_qi", **given) * np.sqrt(pairs) * 2 / speed_of_light
    assert (one_photon * speed_of_light * widths / 1.55e-6**2 > 0.39).all()
    times = value(
        "time_qi", **SOURCE | {"source_bandwidth": 1e-11, "window": [1e-10, 1e-11, 1e-12]}
    )
    assert (np.diff(times) > 0).all()  # a window shorter than the photons only loses them


def test_a_filter_spreads_the_peak_as_a_source_of_its_width_does():
    given = TEST_LINK | {"filter_width": 1e-11, "window": 2e-10, "jitter": 0}
    spread = 1.55e-6**2 / (speed_of_light * 1e-11 * np.sqrt(2 * np.pi))
    as_jitter = value("shots_qi", **TEST_LINK | {"window": 2e-10, "jitter": spread})
    close(value("shots_qi", **given), as_jitter, 1e-9)
    close(value("shots_qi", **given, source_bandwidth=1e-11), as_jitter, 1e-9)


def test_a_field_of_view_that_sees_less_sky_sees_as_much_less_of_a_wide_spot():
    link = {"target": "matt", "reflectivity": 0.2, "target_size": 0.3, "distance": 200}
    link |= {"divergence": 0.01, "aperture": [0.3, 0.03], "field_of_view": [1e-4, 1e-5]}
    sky = {"sky_radiance": 2e7, "filter_width": 1e-9, "wavelength": 1.55e-6, "window": 1e-9}
    found = qisweep.evaluate(**link, **sky, outputs=["xi", "n_background"])
    close(found.xi[0, 0], 5.625e-12, 1e-3)
    ratio = (found.xi / found.n_background).values
    close(ratio, np.full((2, 2), ratio[0, 0]), 1e-3)


def test_a_drift_that_does_not_last_is_averaged_away():
    n, background, xi, drift, level_shots = 0.02, 0.05, 1e-3, 0.01, np.array([1e3, 1e6, 1e9])
    given = {"n_signal": n, "n_background": background, "xi": xi, "statistics": "poisson"}
    given |= {"background_drift": drift, "window": 1e-9}
    found = value("shots_ci", **given, drift_time=level_shots * 1e-9)
    p0, effect = -np.expm1(-background), np.exp(-background) * n * xi
    counting, drifting = p0 * (1 - p0), (drift * background * (1 - p0)) ** 2
    close(found, (2 * special.ndtri(0.9) / effect) ** 2 * (counting + level_shots * drifting), 1e-3)
    lasting, said = warnings_of(value, "shots_ci", **given)
    assert lasting == np.inf and '"tracking"' in said and "drift_time" in said


def test_visibility_follows_kims_model():
    found = value("extinction", visibility=[400, 800, 3000, 23e3, 60e3], wavelength="1100 nm")
    close(
        found,
        3.912 / np.array([400, 800, 3000, 23e3, 60e3]) / 2 ** np.r_[0, 0.3, 0.82, 1.3, 1.6],
        1e-12,
    )


def test_a_spread_may_be_a_full_width_and_is_shown_back_as_a_deviation():
    half = optimize.brentq(lambda x: np.exp(-x * x / 2) - 0.5, 0, 2)
    tables = [
        {"parameters": {"jitter": ["350 ps FWHM"]}},
        {"parameters": {"jitter": {"start": "0.35 ns fwhm", "stop": "1 ns FWHM", "num": 2}}},
        {"cases": str(write("a.csv", "jitter (ps FWHM)\n350\n"))},
        {"cases": str(write("b.csv", "jitter\n350 ps (FWHM)\n"))},
        {"cases": pd.DataFrame({"jitter [ps FWHM]": [350]})},
    ]
    for each in tables:
        given = {"n_signal": 0.1, "n_background": 0.1, "xi": 0.1, "window": 1e-9}
        given |= each.get("parameters", {})
        found = qisweep.run(each | {"parameters": given, "model": {"statistics": "poisson"}})
        close(found.jitter[0], 350e-12 / (2 * half), 1e-9)
        assert found.jitter.given_units in ("ps", "ns")
    with pytest.raises(qisweep.InputError, match="window: FWHM is only for a standard deviation"):
        qisweep.evaluate(**PAPER, xi=0.1, window="1 ns FWHM")


def test_homodyne_detection_of_cw_light_sees_one_mode_of_the_background():
    given = CHEAP | {"background_rate": 6e10, "filter_width": 1e-9}
    in_a_mode = 6e10 * 1.55e-6**2 / (speed_of_light * 1e-9)
    expected = special.ndtri(0.9) ** 2 * (2 * in_a_mode + 1) / (0.1 * 0.1)
    close(value("shots_homodyne", **given), expected, 1e-9)


@pytest.mark.parametrize(
    ("given", "output", "message"),
    [
        ({"filter_width": [1e-9, 2e-9]}, "time_qi", "narrow filter throws pairs away"),
        ({"classical_duty_cycle": 1e-7}, "time_ci", "one pulse can blind it"),
        ({"divergence": 1e-6, "beam_waist": 0.01}, "time_qi", "diffraction limit"),
    ],
)
def test_a_gain_that_is_not_paid_for_is_named(given, output, message):
    link = {"statistics": "poisson", "power": 5e-12, "wavelength": 1.55e-6, "window": 4e-10}
    link |= {"distance": 2, "aperture": 0.1, "sky_radiance": 2e7, "field_of_view": 2e-5}
    link |= {"filter_width": 1e-9}
    assert message in warnings_of(value, output, **link | given)[1]
    assert message not in warnings_of(value, output, **link)[1]


@pytest.mark.parametrize("absurd", [{"spectral_channels": 1e9}, {"search_depth": 1e12}])
def test_an_absurd_value_is_refused(absurd):
    with pytest.raises(qisweep.InputError, match=f"{next(iter(absurd))}.* to 1"):
        qisweep.evaluate(**TEST_LINK, **absurd)


def test_channels_are_refused_where_they_are_not_modelled():
    with pytest.raises(qisweep.InputError, match="spectral_channels is modelled only with"):
        qisweep.evaluate(**PAPER, xi=0.1, spectral_channels=4)
    with pytest.raises(qisweep.InputError, match="spectral_channels: is not modelled in rangef"):
        given = PAPER | {"spectral_channels": 4, "window": 1e-9}
        qisweep.simulate({"parameters": given, "ranging": {"distances": [3]}})


def test_the_names_that_mislead_are_explained_where_they_are_met():
    text = "[parameters]\nn_signal=0.1\ndistance=3\nbackground_rate=1e6\nwindow=1e-9"
    for said in (cli("list").stdout, checked := cli("check", write("a.toml", text)).stdout):
        assert "before dead time" in said and 'four times as much, and is "matt"' in said
    assert "Taken to be ideal, since not given: source_bandwidth, divergence," in checked


def tables_of(link):
    chosen = ("statistics", "receiver", "target", "classical", "counts")
    model = {name: link[name] for name in chosen if name in link}
    return {"model": model, "parameters": {n: x for n, x in link.items() if n not in chosen}}


@pytest.mark.parametrize(
    "name", ["time_qi", pytest.param("time_to_detect_qi", marks=pytest.mark.long)]
)
def test_the_optimiser_finds_the_best_whole_number_of_channels(name):
    link = (
        SOURCE
        | {"background_rate": [1e6, 100]}
        | ({"counts": "gaussian"} if name == "time_qi" else {})
    )
    problem = {"minimise": name, "free": {"spectral_channels": [1, 1000]}}
    best = qisweep.optimise(tables_of(link) | {"optimise": problem})
    scan = qisweep.evaluate(**link, spectral_channels=np.arange(1, 1001), outputs=name)[name]
    assert best.converged.all() and (best.spectral_channels % 1 == 0).all()
    close(best[name], scan.min("spectral_channels"), 1e-9 if name == "time_qi" else 1e-3)


_DAYLIGHT = {"statistics": "poisson", "classical": "coherent", "power": 5e-12, "window": 4e-10}
_DAYLIGHT |= {"wavelength": 1.55e-6, "aperture": 0.1, "field_of_view": 1e-4, "sky_radiance": 2e7}
_DAYLIGHT |= {"filter_width": 1e-9, "target": "matt", "distance": 20}
_PAID = {"source_bandwidth": 2.4e-9, "jitter": 6e-11, "divergence": 2e-5, "signal_dark_rate": 100}
_PAID |= {"dead_time_signal": 3e-8, "dead_time_idler": 3e-8, "idler_dark_rate": 100}
LINKS = {
    "hopeful": _DAYLIGHT,
    "daylight": _DAYLIGHT | _PAID,
    "mirror": _DAYLIGHT | _PAID | {"target": "specular", "distance": 5e3, "beam_waist": 0.03},
}
BOUNDS = {
    "filter_width": [1e-13, 1e-7],
    "source_bandwidth": [1e-13, 1e-7],
    "spectral_channels": [1, 1e5],
    "field_of_view": [1e-7, 1e-2],
    "divergence": [1e-8, 1e-2],
    "window": [1e-14, 1e-7],
    "power": [1e-15, 1e-7],
    "wavelength": [4e-7, 1e-5],
    "classical_duty_cycle": [1e-10, 1],
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("free", BOUNDS)
@pytest.mark.parametrize("link", LINKS)
def test_an_optimum_is_held_back_by_a_cost_or_the_run_names_one(link, free):
    fixed = {name: x for name, x in LINKS[link].items() if name != free}
    objective = "time_ci" if "classical" in free else "time_qi"
    problem = {"minimise": objective, "free": {free: BOUNDS[free]}}
    best, said = warnings_of(qisweep.optimise, tables_of(fixed) | {"optimise": problem})
    print(link, free, best[free].item(), best[objective].item(), said)
    is_named = "leaves out a cost" in said or "is left out" in said or "diffraction" in said
    assert best[f"active_{free}"] == 0 or is_named


_SPECTRA = {"source_bandwidth": 1e-10, "filter_width": 5e-11, "spectral_channels": 4}
_PULSES = {"classical_duty_cycle": 0.05, "classical_jitter": 4e-10, "xi": 0.02}


@pytest.mark.parametrize(
    ("given", "output"),
    [
        (_SPECTRA | {"signal_dark_rate": 5e6}, "shots_exact_qi"),
        pytest.param(_PULSES, "shots_ci", marks=pytest.mark.long),
        *(
            pytest.param(given | DEMAND, output, marks=pytest.mark.long)
            for given, output in [
                (_SPECTRA | {"dead_time_signal": 1e-8, "fading": 0.3}, "shots_to_detect_qi"),
                (_SPECTRA | _PULSES | {"search_depth": 0.2}, "shots_to_detect_ci"),
                ({"background_drift": 0.2, "drift_time": 3e-7}, "shots_to_detect_ci"),
            ]
        ),
    ],
)
def test_the_simulator_agrees(given, output):
    result = qisweep.evaluate(**CHEAP | {"background_rate": 2e7} | given, outputs=output)
    checked = qisweep.verify(result, seconds=3)
    assert checked[f"agrees_{output[-2:]}"].all(), checked[f"reason_{output[-2:]}"].values
