"""The paper's protocol on time tags, against a dense shot-by-shot count.

One test shrinks the blocks that tags are handled in, since real ones would take millions of tags.
"""

import re
import warnings
from pathlib import Path

import numpy as np
import oracle
import pytest
import xarray as xr
from helpers import PAPER, SWEEPS, close, write
from in_process import command
from scipy import constants

import qisweep
from qisweep.ranging.locating import matching
from qisweep.ranging.tags import source, stream

BRIGHT = {"n_signal": 0.2, "n_background": 0.05, "eta_idler": 0.6}
DISTANCES, DELAYS, SHOTS = [1.2, 1.5, 3, 60], [4, 5, 10, 200], 400_000


def point(distance):
    return BRIGHT | {"xi": 1 / (4 * np.pi * distance**2)}


def setup(parameters=None, tags=None, model=None, **ranging):
    return {
        "parameters": BRIGHT | {"rep_rate": 5e8, "samples": 3} | (parameters or {}),
        "ranging": {"distances": DISTANCES, "rule": "llv"} | ranging,
        "tags": tags or {},
        "model": {"counts": "gaussian"} | (model or {}),  # as the oracle has the shots
    }


def dense_streams(distance=1.5, delay=5, seed=0):
    rng, p = (
        np.random.default_rng(seed),
        {k: float(v) for k, v in oracle.clicks(**point(distance)).items()},
    )
    idler = rng.random(SHOTS) < p["p_idler"]
    signal = np.roll(
        rng.random(SHOTS) < np.where(idler, p["p_coincidence"], p["p_noncoincidence"]), delay
    )
    idler[[0, -1]] = True
    return idler, signal


def as_tags(idler, signal, start=0, period=2000, lag=0):
    shots = np.concatenate([np.flatnonzero(idler), np.flatnonzero(signal)])
    channel = np.repeat([1, 2], [idler.sum(), signal.sum()])
    time = start + np.round(shots * period + lag * (channel == 2)).astype(np.int64)
    order = time.argsort(kind="stable")
    return channel[order], time[order]


def locate(channel, time, **options):
    np.savez("tags.npz", channel=channel, time=time)
    return qisweep.locate(setup(**options), "tags.npz")


def assert_counts(result, idler, signal, delays=DELAYS):
    """Every stored number, from a plain count over the dense streams."""
    for i, (distance, delay) in enumerate(zip(result.distance.values[:3], delays, strict=False)):
        one, n = result.isel(distance=i), int(oracle.mp.ceil(oracle.shots("qi", **point(distance))))
        heralds, clicks = idler[: SHOTS - delay], signal[delay:]
        steps = [
            [float(oracle.mp.log(x)) for x in ((1 - p1) / (1 - p0), p1 / p0)]
            for _, p1, p0 in oracle.channels("qi", **point(distance))
        ]
        per_shot = np.array(steps)[1 - heralds, 1 * clicks]
        taken = (SHOTS - delay) // n
        for name, dense in (
            ("idler_clicks", heralds),
            ("coincidences", heralds & clicks),
            ("noncoincidences", ~heralds & clicks),
            ("llv_qi", per_shot),
        ):
            sums = dense[: taken * n].reshape(taken, n).sum(axis=1)
            np.testing.assert_allclose(one[name][:taken], sums, atol=1e-9, rtol=0)
        assert one.samples_taken == taken and one.llv_qi[taken:].isnull().all()
        close(one.llv_mean_qi, sums.mean(), 1e-9)
        np.testing.assert_allclose(
            one.running_mean_qi[:taken], sums.cumsum() / np.arange(1, taken + 1), atol=1e-9
        )
        np.testing.assert_allclose(
            one.rolling_mean_qi[2:taken], np.convolve(sums, np.ones(3) / 3, "valid"), atol=1e-9
        )
        ends = np.round(one.elapsed.values[[250, 400]] * float(result.rep_rate)).astype(int)
        close(one.rolling_llv_qi[[250, 400]], [per_shot[end - n : end].sum() for end in ends], 1e-8)


def test_a_messy_recording_equals_the_dense_count(monkeypatch):
    """Late start, timing jitter, double tags, another channel, cable delay and disorder."""
    monkeypatch.setattr(source, "CHUNK", 5000)
    monkeypatch.setattr(stream, "_INDEX_TIMES_A_BLOCK", 3)
    monkeypatch.setattr(matching, "_HASH_SIZE", 256)
    rng, streams = np.random.default_rng(1), dense_streams()
    channel, time = as_tags(*streams, start=10**17 + 1990, lag=12_345)
    channel = np.concatenate([channel, channel[::7], np.full(500, 5)])
    time = np.concatenate([time, time[::7] + 30, rng.integers(0, 10**18, 500)]) + rng.integers(
        -100, 100, channel.size
    )
    for order in ((time + rng.integers(0, 10**5, time.size)).argsort(), rng.permutation(time.size)):
        with warnings.catch_warnings():
            warnings.simplefilter("error", qisweep.SweepWarning)
            result = locate(channel[order], time[order], tags={"offset": 12_345})
        assert_counts(result, *streams)
    # So bright an object also shows at 3 m, by its unmatched light. The nearest one counts.
    assert result.detected_distance == 1.5 and result.decision.values.tolist() == [0, 1, 1, -1]
    assert all(ax.has_data() for ax in qisweep.plot.auto(result).axes)


def test_a_period_that_is_no_whole_number_of_ticks():
    streams = dense_streams(3, delay=1)
    tags = as_tags(
        *streams, start=7 * 10**16, period=1e12 / 76e6, lag=(6 / constants.c - 1 / 76e6) * 1e12
    )
    result = locate(*tags, parameters={"rep_rate": "76 MHz"}, distances=[1.2, 3])
    assert_counts(result, *streams, delays=[0, 1])


def test_continuous_tags_are_binned_from_time_zero():
    streams = dense_streams()
    channel, time = as_tags(*streams, start=2000 * 10**12)
    assert_counts(
        locate(channel, time + np.random.default_rng(2).integers(0, 2000, time.size)), *streams
    )


@pytest.mark.parametrize(("unit", "places"), [("ps", 0), ("ns", 3), ("s", 12)])
def test_csv_with_decimals_is_read_exactly(unit, places):
    streams = dense_streams()
    channel, time = as_tags(*streams, start=36 * 10**15 + 1)
    cells = (
        f"{t // 10**places}" + (f",{t % 10**places:0{places}}" if places else "")
        for t in time.tolist()
    )
    write("tags.csv", f"Time ({unit});Channel\n" + "".join(map("{};{}\n".format, cells, channel)))
    assert_counts(qisweep.locate(setup(tags={"time_unit": unit}), "tags.csv"), *streams)


def test_a_long_sparse_recording_costs_clicks_and_is_thinned():
    time = np.arange(1000) * 36 * 10**12
    with pytest.warns(qisweep.SweepWarning, match="click rate"):
        result = locate(np.resize([1, 2], 1000), time)
    assert result.sizes["sample"] == 10_000 and result.samples_taken[0] > 10**9
    assert result.sample_number[0, -1] == result.samples_taken[0]


def test_warnings():
    tags = as_tags(*dense_streams())
    for options, message in (
        ({"parameters": {"eta_idler": 0.5}}, "idler click rate .* contradicts"),
        ({"parameters": {"n_background": 0.06}}, "signal click rate .* contradicts"),
        ({"distances": [1.5, 1.6]}, "1.5 m and 1.6 m share a delay bin"),
    ):
        with pytest.warns(qisweep.SweepWarning, match=message):
            locate(*tags, **options)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"channel": [1, 2], "t": [1, 2]}, "needs channel and time"),
        ({"channel": [1, 2], "time": [1]}, "differ in length"),
        ({"channel": [1, 3, 4], "time": [1, 2, 3]}, "no tag on channel 2.*1 .*, 3 .*, 4 "),
        ({"channel": [1, 2], "time": [1e18, 2e18]}, "too coarse"),
        ({"channel": [1, 2], "time": [1, np.nan]}, "NaN"),
        ({"channel": [1, 2], "time": np.array([1, None])}, "array of integers"),
        ("channel,time\n1,5\n2,1.23457E+13\n", "line 3: .* rounded"),
        ("channel,time\n1,5\n2,\n", "line 3: .* not a number"),
        ("channel,time\n", "no tag on channel 1"),
    ],
)
def test_bad_tags(arrays, message):
    path = (
        write("tags.csv", arrays)
        if isinstance(arrays, str)
        else np.savez("tags.npz", **arrays) or "tags.npz"
    )
    with pytest.raises(qisweep.InputError, match=f"{path}: .*{message}"):
        qisweep.locate(setup(tags={"time_unit": "ps"}), path)


@pytest.mark.parametrize("statistics", ["thermal", "poisson"])
@pytest.mark.long
def test_simulated_streams_agree_with_simulated_counts(statistics):
    sweep = setup(
        model={"statistics": statistics},
        tags={"offset": "-3 ns"},
        distances=DISTANCES[:3],
        target=1.5,
        duration=0.02,
    )
    qisweep.simulate_tags(sweep, "tags.npz")
    streams, counts = qisweep.locate(sweep, "tags.npz"), qisweep.simulate(sweep)
    error = 4 * counts.llv_std_qi * np.sqrt(1 / streams.samples_taken + 1 / 30_000)
    assert (abs(streams.llv_mean_qi - counts.llv_mean_qi) < error).all()
    assert (abs(streams.llv_qi.std("sample") - counts.llv_std_qi) < error).all()


def test_an_object_that_comes_and_goes():
    sweep = setup(target=1.5, duration="3 ms", appears="1 ms", leaves="2 ms")
    for name in ("tags.csv", "tags.npz", "tags.npz"):
        qisweep.simulate_tags(sweep, name)
    result = qisweep.locate(sweep, "tags.csv")
    xr.testing.assert_identical(result, qisweep.locate(sweep, "tags.npz"))
    thirds = (
        result.rolling_llv_qi.sel(distance=1.5)
        .groupby_bins("elapsed", [0, 1e-3, 2e-3, 3e-3])
        .mean()
    )
    assert thirds[1] > 2 and max(thirds[0], thirds[2]) < -2
    np.savez("recorded.npz", channel=[1], time=[1])
    with pytest.raises(qisweep.InputError, match="--force"):
        qisweep.simulate_tags(sweep, "recorded.npz")


@pytest.mark.exhaustive
def test_the_commands():
    assert (
        "object at 3 m"
        in command("simulate", SWEEPS / "rangefinding.toml", "--tags", "tags.npz").stdout
    )
    assert "Object at 3 m." in command("locate", SWEEPS / "rangefinding.toml", "tags.npz").stdout
    assert "Object at 3 m." in command("show", "tags.nc").stdout
    alone = command("locate", "tags.npz", "-o", "bare.nc").stdout
    assert re.search(r"Object at (2\.9[89]|3\.0[01])\d ± 0\.087 m", alone)  # one bin of 2 ns
    text = (SWEEPS / "rangefinding.toml").read_text()
    text = text.replace("target = 3", "").replace("0.2 s", "0.04 s")
    qisweep.simulate_tags(write("empty.toml", text), "empty.npz")
    said = command("locate", "empty.toml", "empty.npz").stdout
    assert "No object nearer than 6 m." in said and "Undecided from 6 m" in said
    assert np.isnan(qisweep.load(Path("empty.nc")).detected_distance)
    assert float(qisweep.load("tags.nc").n_signal) == PAPER["n_signal"]
