"""Reading time tags and correlating them, beside pandas and pycorrelate."""

import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
from scale import command
from timing import medians, table

import qisweep
from qisweep.ranging.tags.pairs import shifted_histograms
from qisweep.ranging.tags.recording import open_recording
from qisweep.spec.sections import Tags

RNG = np.random.default_rng(0)


def _recording(tags: int, start: int = 0) -> pd.DataFrame:
    """A million clicks a second on each channel, with a peak at 20 ns. Times are in ps."""
    time = start + RNG.exponential(5e5, tags).cumsum().astype(np.int64)
    channel = RNG.integers(1, 3, tags)
    time[1::100], channel[::100], channel[1::100] = time[::100] + 20_000, 1, 2
    return pd.DataFrame({"channel": channel, "time": time})


def _read(path: str) -> None:
    with open_recording(path, Tags()):
        pass


def _reading() -> None:
    tags = _recording(2_000_000)
    tags.to_csv("whole.csv", index=False)
    seconds = pd.DataFrame({"channel": tags.channel, "time (s)": tags.time * 1e-12})
    seconds.to_csv("decimal.csv", index=False, float_format="%.12f")
    rows = []
    for name, path in (("whole picoseconds", "whole.csv"), ("seconds to 12 places", "decimal.csv")):
        times = medians({"ours": partial(_read, path), "pandas": partial(pd.read_csv, path)}, 3)
        (ours, _), (theirs, _) = times.values()
        rows.append((name, f"{len(tags) / ours / 1e6:.1f}", f"{ours / theirs:.1f}"))
    table(("CSV of", "million tags/s, read and sorted", "time against `pandas.read_csv`"), *rows)


def _correlating() -> None:
    import pycorrelate

    tags, rows = _recording(400_000), []
    with open_recording(tags, Tags()) as recording:
        idler, signal = (s.between(*recording.span) for s in (recording.idler, recording.signal))
        for bins in (10, 1000):
            step = 1_000_000 // bins
            ours = partial(
                shifted_histograms,
                recording.idler,
                recording.signal,
                {0: 0},
                np.array(recording.span),
                0,
                step,
                bins,
            )
            theirs = partial(pycorrelate.pcorrelate, idler, signal, step * np.arange(bins + 1))
            np.testing.assert_allclose(ours()[0], theirs() * step, rtol=1e-12)
            (our_time, _), (their_time, _) = medians({"ours": ours, "theirs": theirs}, 3).values()
            rows.append((f"{bins:,}", f"{our_time * 1e3:.0f}", f"{their_time / our_time:.1f}"))
    table(("bins in 1 µs", "400,000 tags (ms)", "speed-up over pycorrelate"), *rows)


def tags() -> None:
    _reading()
    _correlating()


def _cpu_seconds(call: Callable[..., object], *arguments: object) -> float:
    return min(timeit.repeat(partial(call, *arguments), timer=process_time, repeat=4, number=1))


PULSED = {
    "model": {"statistics": "poisson"},
    "parameters": {
        "rep_rate": 5e8,
        "n_signal": 0.03,
        "n_background": 0.04,
        "eta_idler": 0.5,
        "eta_signal": 0.5,
        "jitter": 40e-12,
    },
    "ranging": {"distances": [2.4], "target": 2.4, "duration": 0.2},
}


def _write_steady() -> None:
    tags = _recording(5_000_000)
    tags.loc[tags.channel == 2, "time"] += RNG.normal(0, 100, (tags.channel == 2).sum()).astype(int)
    np.savez("tags.npz", **tags)
    tags.to_csv("tags.csv", index=False)


def _write_pulsed() -> None:
    for name in ("tags.npz", "tags.csv"):
        qisweep.simulate_tags(PULSED, name, force=True)


def locating() -> None:
    """About five million tags."""
    rows = []
    for name, write in (("CW", _write_steady), ("pulsed every 2 ns", _write_pulsed)):
        write()
        binary, text = (_cpu_seconds(qisweep.locate, {}, x) for x in ("tags.npz", "tags.csv"))
        extra = (text - binary) / _cpu_seconds(pd.read_csv, "tags.csv")
        rows.append((name, f"{binary:.1f}", f"{extra:.1f}"))
    table(("source", "`locate` (s of CPU)", "extra for CSV, against `pandas.read_csv`"), *rows)


def long_recording() -> None:
    """A quTAG's file of 1e7 and then 1e8 tags, through the whole command."""
    rows, end, written = [], 0, 0
    Path("long.bin").write_bytes(bytes.fromhex("87b391fa 00000000 00000000 73").ljust(40, b"\0"))
    for count in (10**7, 10**8):
        with Path("long.bin").open("ab") as file:
            while written < count:
                part = _recording(10**6, end)
                np.rec.fromarrays([part.time, part.channel], formats="<i8,<u2").tofile(file)
                end, written = int(part.time.max()), written + len(part)
        seconds, peak = command("locate", "long.bin")
        rows.append((f"{count:.0e}", f"{seconds:.1f}", f"{peak:.0f}"))
    table(("tags", "`locate` (s)", "`locate` (MB)"), *rows)
