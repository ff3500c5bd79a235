"""Time taggers' files, written here byte by byte from their makers' layouts.

These tests look at the tags as they were read, and in small chunks, because a result of `locate`
would not show one wrong tag, and a search of each file would take many times as long.
"""

import errno
import struct
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, close, write
from photons import Scene

import qisweep
from qisweep.ranging.tags import source, text
from qisweep.ranging.tags.formats import open_file
from qisweep.ranging.tags.pairs import shifted_histograms
from qisweep.ranging.tags.recording import open_recording
from qisweep.spec.sections import Tags

IDLER, SIGNAL = (4 * (x + 1000) for x in Scene(2e-3, objects=((3, 0.2),), tick=4e-12).record(0))
_ORDER = np.argsort(np.append(IDLER, SIGNAL), kind="stable")
TIME = np.append(IDLER, SIGNAL)[_ORDER]  # picoseconds, in steps of 4
CHANNEL = np.repeat([1, 2], [IDLER.size, SIGNAL.size])[_ORDER]


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(source, "CHUNK", 500)
    monkeypatch.setattr(text, "_BLOCK", 5000)


def ptu(record_type, records, resolution, fine=1e-12, offset=0):
    def tag(name, kind, value):
        return struct.pack("<32siI", name.encode(), -1, kind) + value

    whole = {
        "Measurement_Mode": record_type >> 8 & 3,
        "TTResultFormat_TTTRRecType": record_type,
        "TTResultFormat_BitsPerRecord": 32,
        "TTResult_NumberOfRecords": len(records),
        "MeasDesc_Offset": offset,
    }
    real = {"MeasDesc_GlobalResolution": resolution, "MeasDesc_Resolution": fine}
    header = [tag(name, 0x10000008, struct.pack("<q", n)) for name, n in whole.items()]
    header += [tag(name, 0x20000008, struct.pack("<d", x)) for name, x in real.items()]
    header.append(tag("Header_End", 0xFFFF0008, bytes(8)))
    return b"PQTTTR\0\0" + b"1.0.00\0\0" + b"".join(header) + np.array(records, "<u4").tobytes()


def with_overflows(counts, wrap, overflow, record):
    records, laps = [], 0
    for channel, count, time in zip(CHANNEL.tolist(), counts.tolist(), TIME.tolist(), strict=True):
        records += [overflow] * (count // wrap - laps)
        laps = count // wrap
        records.append(record(channel, count % wrap, time))
    return records


def hydraharp_t2(idler_on_sync=False):
    def record(channel, count, _):
        return count | (1 << 31 if idler_on_sync and channel == 1 else (channel - 1) << 25)

    records = with_overflows(TIME, 1 << 25, 0xFE000001, record)
    return ptu(0x01010204, records if idler_on_sync else [1 << 31, *records], 1e-12)


def hydraharp_t3():
    def record(channel, count, time):
        return (channel - 1) << 25 | time % 12_500 // 4 << 10 | count

    return ptu(0x01010304, with_overflows(TIME // 12_500, 1024, 0xFE000001, record), 12.5e-9, 4e-12)


def picoharp_t2():
    records = with_overflows(TIME // 4, 210_698_240, 15 << 28, lambda c, n, _: (c - 1) << 28 | n)
    return ptu(0x00010203, records, 4e-12)


def picoharp_t3():
    def record(channel, count, time):
        return channel << 28 | time % 12_500 // 4 << 16 | count

    return ptu(
        0x00010303, with_overflows(TIME // 12_500, 1 << 16, 15 << 28, record), 12.5e-9, 4e-12
    )


def packed(layout, *columns):
    return b"".join(struct.pack(layout, *row) for row in zip(*columns, strict=True))


def lines(template, header=""):
    return header + "".join(
        template(c, t) + "\n" for c, t in zip(CHANNEL, TIME.tolist(), strict=True)
    )


def saved(saver, *arrays, **named):
    with Path("saved").open("wb") as file:
        saver(file, *arrays, **named)
    return Path("saved").read_bytes()


def qutools_header(options):
    return struct.pack("<4s8xI24x", bytes.fromhex("87b391fa"), options)


QUTAG = qutools_header(0x73)
ZEROS = 0 * CHANNEL
FILES = {
    "HydraHarp T2": hydraharp_t2,
    "HydraHarp T2 with the idler on sync": lambda: hydraharp_t2(idler_on_sync=True),
    "HydraHarp T3": hydraharp_t3,
    "PicoHarp T2": picoharp_t2,
    "PicoHarp T3": picoharp_t3,
    "quTAG": lambda: QUTAG + packed("<qH", TIME, CHANNEL),
    "quTAG with its millisecond tick": lambda: (
        QUTAG + packed("<qH", [1, *TIME], [104, *CHANNEL + 2])
    ),
    "quTAG, compressed": lambda: (
        QUTAG
        + b"".join(
            ((t + 2**37 - 10**9) % 2**37 | c << 37).to_bytes(5, "little")
            for t, c in zip(TIME.tolist(), CHANNEL.tolist(), strict=True)
        )
    ),
    "qutools with no header": lambda: packed("<qH", TIME, CHANNEL),
    "qutools with another header": lambda: b"\1" * 40 + packed("<qH", TIME, CHANNEL),
    "Swabian": lambda: packed("<BBHiq", ZEROS, ZEROS, ZEROS, CHANNEL + 4, TIME),
    "qutools text": lambda: lines(lambda c, t: f"{t},{c}"),
    "UQDevices text": lambda: lines(lambda c, t: f"{c}\t{t}"),
    "usual names": lambda: lines(lambda c, t: f"0;{t};{c};x", "Index;Timestamp;channels;Note\n"),
    "seconds since 1970": lambda: lines(lambda c, t: f"{c},1700000000.{t:012}", "ch,Time (s)\n"),
    "trimmed decimals": lambda: lines(lambda c, t: f"{c},{t / 1000:.15g}", "detector,time_ns\n"),
    "a row of units": lambda: lines(lambda c, t: f"{c},{t / 1000:.3f}", "channel,time\n-,[ns]\n"),
    "a unit alone": lambda: lines(lambda c, t: f"{c} {t / 1e6:.6f}", "channel time\n\n   µs\n"),
    "a row of ticks": lambda: lines(lambda c, t: f"{t};{c}", "time;channel\nticks;\n"),
    "savetxt": lambda: saved(np.savetxt, np.c_[CHANNEL, TIME * 1e-12], header="channel time/s"),
    "UTF-16": lambda: lines(lambda c, t: f"{c},{t}", "channel,time\n").encode("utf-16"),
    "NPZ of detectors": lambda: saved(np.savez_compressed, signal=SIGNAL, idler=IDLER),
    "NPZ with usual names": lambda: saved(np.savez, Timestamps=TIME, channels=CHANNEL),
    "NPY": lambda: saved(np.save, np.c_[TIME, CHANNEL]),
}


def picoseconds(tags, **settings):
    """The two streams, counted from the first idler click."""
    with open_recording(tags, Tags(**settings)) as recording:
        streams = [s.between(*recording.span) for s in (recording.idler, recording.signal)]
        return [(times - streams[0][0]) * (recording.tick / 1e-12) for times in streams]


def assert_read_right(tags, tolerance=1e-3, **settings):
    for found, expected in zip(picoseconds(tags, **settings), (IDLER, SIGNAL), strict=True):
        np.testing.assert_allclose(found, expected - IDLER[0], atol=tolerance, rtol=0)


@pytest.mark.parametrize("kind", FILES)
def test_a_format_is_told_by_its_content(kind):
    unit = {"time_unit": "ps"} if "header" in kind else {}
    assert_read_right(write("recording.dat", FILES[kind]()), **unit)


@pytest.mark.parametrize("form", ["plain", "swapped", "hexadecimal"])
def test_s_fifteen_with_dummies_and_a_rollover(form):
    ticks = (np.round(TIME * 0.256).astype(np.int64) - 200_000_000) % 2**54
    words = [t << 10 | (1 if c == 1 else 8) for t, c in zip(ticks.tolist(), CHANNEL, strict=True)]
    words.insert(5, words[5] | 16)
    data = {
        "plain": packed("<Q", words),
        "swapped": packed("<II", [w >> 32 for w in words], [w % 2**32 for w in words]),
        "hexadecimal": "".join(f"{w:016x}\n" for w in words),
    }
    with pytest.warns(qisweep.SweepWarning, match="54-bit counter rolls over"):
        assert_read_right(write("a.ts", data[form]), tolerance=4)


@pytest.mark.parametrize(
    "tags",
    [
        (IDLER, SIGNAL),
        (CHANNEL, TIME),
        np.c_[TIME, CHANNEL],
        {"ch3": IDLER, "ch7": SIGNAL},
        pd.DataFrame({"Timestamp": TIME, "Channel": CHANNEL}),
        np.rec.fromarrays([CHANNEL, TIME], names="channel,time"),
        [(x // 4).astype("m8[4ps]") for x in (IDLER, SIGNAL)],
    ],
)
def test_arrays_from_python(tags):
    assert_read_right(tags)


@pytest.mark.parametrize("save", [np.ndarray.tofile, lambda x, name: np.savetxt(name, x, "%d")])
def test_a_file_for_each_detector(save):
    save(IDLER, "a.bin"), save(SIGNAL, "b.bin")
    with pytest.warns(qisweep.SweepWarning, match="does not say what a tick is"):
        assert_read_right(("a.bin", "b.bin"))
    with pytest.raises(qisweep.InputError, match=r"a\.bin: has times but no channels"):
        qisweep.locate({}, "a.bin")


@pytest.mark.parametrize("period", [100_000, 10**8])
@pytest.mark.parametrize("form", ["binary", "text"])
def test_times_from_reference_events(period, form):
    for name, times in (("a.bin", IDLER), ("b.bin", SIGNAL)):
        index, since = np.divmod(times, period)
        text = "".join(f"{t};{n}\n" for t, n in zip(since, index, strict=True))
        write(name, packed("<QQ", since, index) if form == "binary" else text)
    with pytest.warns(qisweep.SweepWarning, match=f"taken to be {period * 1e-12:g} s apart"):
        assert_read_right(("a.bin", "b.bin"), time_unit="ps")
    assert_read_right(("a.bin", "b.bin"), time_unit="ps", reference_period=period * 1e-12)


def test_a_t3_file_whose_idler_is_the_sync_input():
    last = IDLER.searchsorted(SIGNAL) - 1
    since = (SIGNAL - IDLER[last]) // 4
    seen = (last >= 0) & (since < 1 << 15)
    records = (since[seen] << 10 | last[seen]).tolist()
    with pytest.warns(qisweep.SweepWarning, match="sync input is taken for the idler"):
        result = qisweep.locate({}, write("a.ptu", ptu(0x01010304, records, 3.3e-6, 4e-12)))
    assert abs(result.detected_distance - 3) < 4 * result.distance_error < 0.01
    two = [record | n % 2 << 25 for n, record in enumerate(records)]
    write("b.ptu", ptu(0x01010304, two, 3.3e-6, 4e-12))
    with pytest.warns(qisweep.SweepWarning, match="set tags.idler_channel = -1"):
        qisweep.locate({}, "b.ptu")
    named = qisweep.locate({"tags": {"idler_channel": -1}}, "b.ptu")
    assert named.detected_distance == result.detected_distance


def pt3(records, offset=0):
    header = bytearray(b"PicoHarp 300".ljust(16, b"\0") + b"2.0".ljust(712, b"\0"))
    struct.pack_into("<i", header, 360, offset)
    struct.pack_into("<f", header, 584, 0.004)
    struct.pack_into("<i", header, 704, 80_000_000)
    struct.pack_into("<i", header, 720, len(records))
    return write("a.pt3", bytes(header) + records.tobytes())


def ht3(records, offset):
    header = bytearray(b"HydraHarp".ljust(16, b"\0") + b"1.0".ljust(704, b"\0"))
    struct.pack_into("<di", header, 352, 4, offset)
    struct.pack_into("<i12xQ", header, 696, 80_000_000, len(records))
    return write("a.ht3", bytes(header) + records.tobytes())


@pytest.mark.long
@pytest.mark.parametrize("kind", ["ptu", "ht3", "pt3"])
def test_a_t3_files_offset_is_added_back_and_its_syncs_are_counted(kind):
    """There are 600 photons, each 10.692 ns after the offset, and the last follows sync 4,200."""
    since = np.random.default_rng(0).normal(2673, 25, 600).round().astype(int).tolist()
    channel, shift, wrap, overflow = (
        (1 << 28, 16, 1 << 16, 15 << 28) if kind == "pt3" else (1 << 25, 10, 1 << 10, 0xFE000001)
    )
    records = []
    for pulse, bins in zip(range(6, 4200, 7), since, strict=True):
        records += [overflow] * (pulse >= wrap and pulse % wrap < 7)
        records.append(channel | bins << shift | pulse % wrap)
    save = {"pt3": pt3, "ht3": ht3}.get(
        kind, lambda x, offset: write("a.ptu", ptu(0x01010304, x, 12.5e-9, 4e-12, offset))
    )
    path = save(np.array(records, "<u4"), 990)
    close(qisweep.locate({}, path).peak_distance, [150], 2e-5)
    with open_recording(path, Tags()) as histogram:
        assert histogram.syncs == 4200
    assert next(open_file(path, Tags()).chunks).time[0] == 6 * 12_500 + 990_000 + 4 * since[0]
    with pytest.warns(qisweep.SweepWarning, match=f"cut short, with {len(records) - 10} of its"):
        qisweep.locate({}, write(path, Path(path).read_bytes()[:-40]))


def test_picoquants_older_pt3_with_markers_and_with_no_overflow(capfd):
    records = np.frombuffer(picoharp_t3().partition(b"Header_End")[2][38:], "<u4")
    marked = np.insert(records, np.arange(0, records.size, 50), 15 << 28 | 2 << 16)
    assert_read_right(pt3(marked), tolerance=1)
    close(qisweep.locate({}, pt3(records[:600])).peak_distance, [3], 0.01)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("options", range(8))
def test_a_qutools_file_that_does_not_settle_its_tick_asks_for_it(options):
    ticks = np.round(TIME / 80.955).astype(int)
    write("a.bin", qutools_header(options) + packed("<qH", ticks, CHANNEL))
    with pytest.raises(qisweep.InputError, match=r'^a\.bin: .*tags\.time_unit .*"1 ps".*"80\.955'):
        picoseconds("a.bin")
    assert_read_right("a.bin", tolerance=81, time_unit="80.955 ps")


@pytest.mark.parametrize("header", [qutools_header(0), qutools_header(3), b""], ids=["0", "3", ""])
@pytest.mark.parametrize("tick", [1, 80.955])
def test_millisecond_marks_give_a_qutools_files_tick(header, tick):
    time = np.append(TIME, [10**8, 11 * 10**8 + 5000])
    order, channel = time.argsort(), np.append(CHANNEL, [104, 104])
    write("a.bin", header + packed("<qH", np.round(time[order] / tick).astype(int), channel[order]))
    assert_read_right("a.bin", tolerance=tick)


def test_the_user_can_overrule_a_files_tick():
    for content, tick in ((FILES["quTAG"](), 1), (picoharp_t2(), 4)):
        with pytest.warns(qisweep.SweepWarning, match="tags.time_unit is used"):
            result = qisweep.locate({"tags": {"time_unit": "8 ps"}}, write("a.bin", content))
        close(result.duration, 2e-3 * 8 / tick, 0.01)


def test_only_a_full_disk_is_blamed_on_the_temporary_file():
    for number, message in ((errno.ENOSPC, "TMPDIR"), (errno.EMFILE, "searched: .*the reason$")):
        with (
            pytest.raises(qisweep.RunError, match=message),
            open_recording((IDLER, SIGNAL), Tags()),
        ):
            raise OSError(number, "the reason")


def test_columns_and_format_can_be_given():
    write("a.txt", lines(lambda c, t: f"{t + 5} {c} {t}"))
    with pytest.raises(qisweep.InputError, match=r"a\.txt: line 1: .*columns ="):
        qisweep.locate({}, "a.txt")
    assert_read_right("a.txt", columns=["other", "channel", "time"])
    few = write("few.bin", packed("<BBHiq", *[[0, 0]] * 3, [1, 2], [5, 9]))
    assert picoseconds(few, format="swabian")[1].tolist() == [4]


def test_a_bad_first_row_with_no_header_is_named():
    body = lines(lambda c, t: f"{c},{t}")
    for row in ("1,", "1,NaN", "17", "#DIV/0!,5"):
        with pytest.raises(qisweep.InputError, match=r"^a\.csv: line 1: .* is not a number"):
            picoseconds(write("a.csv", f"{row}\n{body}"))
    for above in ("1,x", "1,5\nx"):
        with pytest.warns(qisweep.SweepWarning, match="line 1: '1,.' is taken for a heading"):
            assert_read_right(write("a.csv", f"{above}\n{body}"))
    write("a.txt", "2026-01-05\n" + "\n".join(map(str, IDLER))), np.savetxt("b.txt", SIGNAL, "%d")
    with pytest.warns(qisweep.SweepWarning, match="line 1: '2026-01-05' is taken for a heading"):
        assert_read_right(("a.txt", "b.txt"))


@pytest.mark.parametrize("comment", ["", "# which is read cell by cell\n"])
def test_decimal_times_of_every_shape_are_exact(comment):
    cells = ["7", "7.", ".5", "12.25", "8999999999999999999.999", "0.000000000001", "1.5E+00"]
    cells += ["1.234567890123456789e+18", "9.007199254740993000e+15", "2.5e-03", "4.000e+01"]
    write("a.csv", f"ch,time\n{comment}" + "".join(f"1,{cell}\n" for cell in cells))
    [tags] = open_file(Path("a.csv"), Tags()).chunks
    whole, part = zip(*(divmod(Fraction(cell), 1) for cell in cells), strict=True)
    assert tags.time.tolist() == list(whole)
    close(tags.part, part, 1e-15)


def test_a_counter_that_rolls_over_is_unwrapped_or_named():
    with pytest.warns(qisweep.SweepWarning, match="28-bit counter rolls over"):
        assert_read_right({"channel": CHANNEL, "time": TIME % 2**28})
    with pytest.warns(qisweep.SweepWarning, match="leaps back .* rolled over"):
        picoseconds({"channel": CHANNEL, "time": TIME % 700_000_000})
    with warnings.catch_warnings():
        warnings.simplefilter("error", qisweep.SweepWarning)
        assert_read_right({"channel": np.sort(CHANNEL), "time": np.append(IDLER, SIGNAL)})


@pytest.mark.parametrize(
    ("name", "content", "settings", "message"),
    [
        ("a.bin", np.random.default_rng(0).bytes(9000), {}, "binary file .* ptu, numpy, swabian"),
        ("a.bin", b"\1\0" * 900, {}, "no rows of numbers"),  # which is valid UTF-16
        ("a.bin", b"\1\0\0\0\2\0" * 301, {}, "binary file"),
        ("a.ttbin", b"\0" * 99, {}, "FileReader"),
        ("a.spc", IDLER.tobytes(), {}, "Becker & Hickl's spc format.* SPCM"),
        ("a.ptu", b"PQTTTR\0\0 and no more", {}, "a PTU file, but is damaged"),
        (
            "a.ptu",
            hydraharp_t2().replace(b"\4\2\1\1", b"\4\3\1\1", 1),
            {},
            "records are of T3 mode",
        ),
        ("a.phd", b"PicoHarp 300".ljust(999, b"\0"), {}, "PicoQuant's phd format"),
        ("a.ht3", b"HydraHarp".ljust(999, b"\0"), {}, "PicoQuant's ht3 format"),
        ("a.json", '{"counts": [1, 2]}', {}, "json.load, and call qisweep.locate"),
        ("a.mat", b"MATLAB 5.0".ljust(200, b"\0"), {}, "scipy.io.loadmat"),
        ("a.ptu", picoharp_t2(), {"offset": 500}, "Give tags.offset with its unit"),
        ("a.csv", "ch,time\n3,1\n4,2\n5,3\n5,4\n", {}, r"3 \(1 tag\), 4 \(1 tag\), 5 \(2 tags\)"),
        ("a.csv", lines(lambda c, t: f"{c},{t * 1e-12:.12f}", "channel,time\n"), {}, "time_unit"),
        (
            "a.csv",
            lines(lambda c, t: f"{c},{t}", "ch,time\n") + "1,x\n",
            {},
            f"line {TIME.size + 2}",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_cannot_be_read_is_named(name, content, settings, message):
    with pytest.raises(qisweep.InputError, match=f"^{name}: .*{message}"):
        qisweep.locate({"tags": settings}, write(name, content))


def test_pairs_are_counted_as_every_difference_would_be():
    with open_recording((IDLER, SIGNAL), Tags()) as recording:
        shifts, bounds = {-3_000_000: 0, 10: 0}, np.array([-(2**60), 2**60])
        counts = shifted_histograms(
            recording.idler, recording.signal, shifts, bounds, 0, 7000, 1000
        )
    differences = np.subtract.outer(SIGNAL, IDLER).ravel()
    for row, start in zip(counts, (-3_000_000, 10), strict=True):
        expected = np.histogram(differences, start - 0.5 + 7000 * np.arange(1001))[0]
        np.testing.assert_array_equal(row, expected)


@pytest.mark.long
def test_the_command_needs_only_the_tags():
    write("run 1.ptu", hydraharp_t3())
    done = cli("locate", "run 1.ptu")
    assert done.stderr == "" and done.stdout.count("[parameters]") == 1
    stored = qisweep.load("run 1.nc")
    assert f"Object at {float(stored.detected_distance):.4f} ± " in done.stdout
    assert abs(stored.detected_distance - 3) < 4 * stored.distance_error < 0.01
    SIGNAL[::2].tofile("a.bin"), SIGNAL[1::2].tofile("b.bin")
    assert "No object from 0 to 150 m." in cli("locate", "a.bin", "b.bin").stdout
    assert qisweep.load("a.nc").peak_distance.size == 0
