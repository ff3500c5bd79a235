"""Several channels, runs with pauses, and histograms."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import close, warnings_of, write
from in_process import command
from photons import C, Scene
from scipy import optimize, stats

import qisweep

SCENE = Scene(0.02, objects=((3, 0.1),), tick=1e-12)
IDLER, SIGNAL = SCENE.record(0)
OTHER = Scene(0.02).record(1)[0]


def test_a_pair_that_was_not_used_is_named_with_every_rate():
    with pytest.warns(qisweep.SweepWarning, match="idler_channel = 0 and tags.signal_channel = 1"):
        result = qisweep.locate({}, {"ch0": IDLER, "ch1": SIGNAL, "ch2": OTHER})
    assert result.channel_number.values.tolist() == [0, 1, 2]
    close(result.channel_rate, [x.size / 0.02 for x in (IDLER, SIGNAL, OTHER)], 1e-3)


def test_a_list_of_channels_is_one_detector_also_in_two_files():
    halves = {"ch1": IDLER[::2], "ch2": IDLER[1::2], "ch3": SIGNAL, "ch4": OTHER}
    tags = {"idler_channel": [1, 2], "signal_channel": 3}
    expected = qisweep.locate({}, (IDLER, SIGNAL)).heralding_efficiency
    close(qisweep.locate({"tags": tags}, halves).heralding_efficiency, expected, 1e-12)
    np.savez("a.npz", ch1=IDLER[::2], ch2=IDLER[1::2]), np.savez("b.npz", ch1=SIGNAL, ch2=OTHER)
    with pytest.warns(qisweep.SweepWarning, match="a.npz: its channels 1, 2 are taken as one"):
        result = qisweep.locate({"tags": {"signal_channel": 1}}, ("a.npz", "b.npz"))
    close(result.heralding_efficiency, expected, 1e-12)


@pytest.mark.parametrize(
    ("idler", "signal", "seconds"),
    [
        (*(np.append(x, x + 60 * 10**12) for x in (IDLER, SIGNAL)), 0.04),
        (IDLER, SIGNAL[SIGNAL < 5e9], 0.005),
        (IDLER[IDLER > 1e10], SIGNAL, 0.01),
    ],
)
def test_rates_are_measured_while_both_detectors_record(idler, signal, seconds):
    with pytest.warns(qisweep.SweepWarning, match="the rest is left out"):
        result = qisweep.locate({}, (idler, signal))
    close(result.duration, seconds, 2e-3)
    close([result.idler_rate, result.signal_rate], [3e5, 1.03e6], 0.05)
    close(result.heralding_efficiency, 0.1, 0.2)


def test_detectors_that_never_overlap_are_an_error():
    with pytest.raises(qisweep.InputError, match="never record at the same time"):
        qisweep.locate({}, (IDLER, SIGNAL + 10**12))


DELAYS = np.arange(-20_000, 60_000, 50.0)  # picoseconds


def counts(seed=0, floor=40, peaks=((20_013.8, 900),), width=120):
    shapes = (pairs * 50 * stats.norm.pdf(DELAYS, centre, width) for centre, pairs in peaks)
    return np.random.default_rng(seed).poisson(floor + sum(shapes, 0 * DELAYS))


def rows(template, header=""):
    return header + "".join(template(d, n) + "\n" for d, n in zip(DELAYS, counts(), strict=True))


HISTOGRAMS = {
    "heading": rows(lambda d, n: f"{d},{n}", "Delay (ps),Counts\n"),
    "savetxt": rows(lambda d, n: f"{d:.18e} {n:.18e}"),
    "seconds": rows(lambda d, n: f"{d * 1e-12:.6e}\t{n}", "# tau\tcounts\n"),
    "German": rows(
        lambda d, n: f"{d / 1e3:.2f};{n}".replace(".", ","), "Messung 3\n\nZeit;N\nns;\n"
    ),
    "UTF-16": rows(lambda d, n: f'"{d / 1e3} ns",{n},', "time,coincidences,\n").encode("utf-16"),
    "columns": rows(lambda d, n: f"{d / 50 + 400:.0f},{d},{n // 9},{n}", "bin,time_ps,a,b\n"),
    "total": rows(lambda d, n: f"{d - 25},{n}", "left edge (ps),counts\n") + "Total,5\n",
}


@pytest.mark.parametrize("kind", HISTOGRAMS)
def test_a_histogram_is_told_by_its_content(kind):
    expected = qisweep.locate({}, xr.DataArray(counts(), {"delay": DELAYS * 1e-12}))
    result = qisweep.locate({}, write("delays.csv", HISTOGRAMS[kind]))
    close([result.detected_distance, result.p_value + 1], [expected.detected_distance, 1], 1e-6)
    assert abs(result.detected_distance - 3) < 4 * result.distance_error < 0.005


def test_a_histograms_columns_unit_and_offset_can_be_given():
    write("a.txt", rows(lambda d, n: f"{n} {d / 50} {n * 2}"))
    tags = {"columns": ["counts", "delay", "other"], "time_unit": "50 ps", "offset": "-10 ns"}
    with warnings.catch_warnings():
        warnings.simplefilter("error", qisweep.SweepWarning)
        result = qisweep.locate({"tags": tags}, "a.txt")
    close([result.detected_distance, result.peak_pairs[0] / 900], [3 + 5e-9 * C, 1], 0.1)
    frame = pd.DataFrame({"delay (ps)": DELAYS, "near": counts(), "far": counts(1, peaks=())})
    assert np.isnan(qisweep.locate({"tags": {"columns": ["far"]}}, frame).detected_distance)


@pytest.mark.parametrize("normalised", [lambda n: n / 40.3, lambda n: n - 40])
def test_normalised_counts_have_no_chance(normalised):
    with pytest.warns(qisweep.SweepWarning, match="no chance can be given"):
        result = qisweep.locate({}, {"delay_ps": DELAYS, "counts": normalised(counts())})
    assert result.p_value.isnull() and result.peak_p_value.isnull().all()
    close(result.peak_distance, [3], 1e-3)
    close(result.peak_pairs, [normalised(940) - normalised(40)], 0.15)


def test_a_comb_and_sidelobes_in_a_histogram_are_no_objects():
    repeats = [(1000 + 12_500 * k, 2000) for k in range(-1, 5)]
    comb = qisweep.locate({}, {"delay_ps": DELAYS, "counts": counts(peaks=repeats)})
    assert comb.peak_distance.size == 0
    close([comb.classical_period, comb.classical_distance], [12.5e-9, 0.5e-9 * C], 0.01)
    lobes = [(20_013.8, 2000), (19_000, 900), (21_027.6, 900)]
    with pytest.warns(qisweep.SweepWarning, match="sidelobes"):
        result = qisweep.locate({}, {"delay_ps": DELAYS, "counts": counts(peaks=lobes)})
    close(result.peak_distance, [3], 1e-3)


@pytest.mark.long
def test_a_histogram_keeps_its_false_alarms_and_follows_a_stage_as_a_gaussian_fit_does():
    def located(values, **ranging):
        return qisweep.locate({"ranging": ranging}, {"delay_ps": DELAYS, "counts": values})

    alarms = sum(located(counts(s, peaks=()), false_alarm=0.1).sizes["peak"] for s in range(200))
    assert alarms <= 20

    def gaussian(x, floor, height, centre, width):
        return floor + height * np.exp(-(((x - centre) / width) ** 2) / 2)

    ours, theirs = [], []
    for seed, centre in enumerate(np.linspace(10_000, 11_000, 60)):
        values = counts(seed, 400, [(centre, 1500)], 50)
        ours.append(located(values).peak_distance[0] / C * 2e12 - centre)
        theirs.append(
            optimize.curve_fit(gaussian, DELAYS, values, (400, 500, centre, 50))[0][2] - centre
        )
    assert np.sqrt(np.mean(np.square(ours))) < 1.1 * np.sqrt(np.mean(np.square(theirs)))


@pytest.mark.long
def test_the_commands_take_a_histogram():
    write("delays.csv", HISTOGRAMS["heading"])
    assert "Object at " in command("locate", "delays.csv").stdout
    assert (
        "Object at " in command("show", "delays.nc").stdout
        and not command("plot", "delays.nc").stderr
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HISTOGRAMS["heading"].replace("\n150.0,", "\n150.0,x"), "line 405: 'x"),
        (HISTOGRAMS["heading"].replace("\n150.0,", "\n100.0,"), "not evenly spaced"),
        ("delay,counts\n1,2\n2,3\n3,3\n4,1\n", "no histogram of 16"),
    ],
    ids=["text", "uneven", "short"],
)
def test_a_bad_histogram_is_named(content, message):
    with pytest.raises(qisweep.InputError, match=f"^a.csv: .*{message}"):
        qisweep.locate({}, write("a.csv", content))


def test_every_key_that_a_histogram_does_not_use_is_named():
    tags = {"idler_channel": 1, "signal_channel": 2}
    _, said = warnings_of(qisweep.locate, {"tags": tags}, {"delay_ps": DELAYS, "counts": counts()})
    assert all(f"tags.{key} has no effect" in said for key in tags)


def test_a_detectors_file_with_no_tags_is_named():
    np.save("a.npy", IDLER), np.save("b.npy", SIGNAL[:0])
    with pytest.raises(qisweep.InputError, match=r"^b\.npy: has no tags\."):
        qisweep.locate({}, ("a.npy", "b.npy"))
