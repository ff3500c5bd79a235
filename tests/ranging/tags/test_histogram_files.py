"""Histograms as instruments export them, written here from their makers' layouts."""

import struct
import sys

import numpy as np
import pytest
import sdtfile
import xarray as xr
from helpers import close, warnings_of, write
from histograms import first_photons
from photons import C
from scipy import stats

import qisweep

STEP, BINS = 50e-12, 1024


def counts(seed=0, floor=20, pairs=2000, distance=1.5, bins=BINS):
    """Bin n is centred on n steps."""
    density = stats.norm.pdf(STEP * np.arange(bins), 2 * distance / C, 120e-12)
    return np.random.default_rng(seed).poisson(floor + pairs * STEP * density)


CURVES = [counts(pairs=500, distance=3), counts(1)]


def picoharp_text():
    head = "#PicoHarp 300  Histogram Data   1/2/2024 10:00:00\n#channels per curve\n1024\n"
    head += "#display curve no.\n0\t1\t\n#ns/channel\n0.0500\t0.0500\t\n#counts\n"
    return head + "".join(f"{a:6}\t{b:6}\t\r\n" for a, b in zip(*CURVES, strict=True))


def becker_hickl_text(row=lambda bin, count: f"{count}"):
    blocks = (
        f"*BLOCK {n}\n" + "".join(f"{row(*each)}\n" for each in enumerate(curve)) + "*END\n"
        for n, curve in enumerate(CURVES, 1)
    )
    return "  Title : wall\n  Version : 1 725\n  Revision : 10 bits ADC\n\n" + "\n".join(blocks)


def phu(offset=0, curves=CURVES, **of_curves):
    def tag(name, value, index=-1):
        kind, code = (0x20000008, "d") if isinstance(value, float) else (0x10000008, "q")
        return struct.pack(f"<32siI{code}", name.encode(), index, kind, value)

    tags = [tag("Measurement_Mode", 0), tag("HistoResult_NumberOfCurves", 2)]
    tags.append(tag("MeasDesc_Offset", offset))
    for n in range(2):
        tags += [tag(f"HistResDscr_{name}", values[n], n) for name, values in of_curves.items()]
        tags.append(tag("HistResDscr_DataOffset", 2000 + 4 * len(curves[0]) * n, n))
        tags.append(tag("HistResDscr_HistogramBins", len(curves[0]), n))
        tags.append(tag("HistResDscr_HWBaseResolution", 1e-12, n))
        tags.append(tag("HistResDscr_MDescResolution", STEP, n))
    tags.append(struct.pack("<32siI8x", b"Header_End", -1, 0xFFFF0008))
    header = b"PQHISTO\0" + b"1.1.00\0\0" + b"".join(tags)
    return header.ljust(2000, b"\0") + np.array(curves, "<u4").tobytes()


def sdt(kinds=(1,), compress=bytes):
    """A block of each kind. A trace's counts are five times a decay's, and in reverse."""
    info = b"*IDENTIFICATION\r\n  ID : SPC Setup & Data File\r\n*END\r\n"
    decay, measure = np.array(CURVES, "<u2"), bytearray(512)
    struct.pack_into("<fh", measure, 64, 4 * BINS * STEP, 4)  # the converter's range and gain
    struct.pack_into("<h", measure, 82, BINS)
    places = (
        15,
        42,
        len(info),
        0,
        0,
        1024,
        len(kinds),
        decay.nbytes,
        256,
        1,
        512,
        0x5555,
        1,
        0,
        0x55AA,
    )
    header = (struct.pack("<hihiHihIihhHIHH", *places) + info).ljust(256, b"\0") + measure
    content = bytes(header).ljust(1024, b"\0")
    for kind in kinds:
        data = compress((5 * decay[:, ::-1] if 0x20 <= kind < 0x60 else decay).tobytes())
        at = len(content) + 22
        content += struct.pack("<BBIIHhII", 0, 0, at, at + len(data), kind, 0, 0, decay.nbytes)
        content += data
    return content


TRACES = "".join(
    f"*BLOCK {heading}\n" + "".join(f"{n} 9000\n" for n in range(50)) + "*END\n"
    for heading in ("1\n( Time[µs]  FCS_value )", "2 Mcs  ( Time[s]  No_of_photons )")
)
FILES = {
    "a.dat": picoharp_text,
    "times.asc": lambda: becker_hickl_text(lambda bin, count: f"{bin * 0.05:.3f} {count}"),
    "commas.asc": lambda: becker_hickl_text(lambda bin, count: f"{bin * 0.05:.3f} ,  {count}"),
    "tight.asc": lambda: becker_hickl_text(lambda bin, count: f"{bin * 0.05:.3f},{count}"),
    "German.asc": lambda: FILES["times.asc"]().replace(".", ","),
    "long.asc": lambda: (
        "*SETUP\n" + "  #SP [SP_ITEM,I,0]\n" * 3000 + "*END\n" + FILES["times.asc"]()
    ),
    "traces.asc": lambda: TRACES + FILES["times.asc"](),
    "a.phu": phu,
    "a.sdt": sdt,
    "traces.sdt": lambda: sdt([0x28, 0x38, 0x08, 0x48, 0x58]),
}


@pytest.mark.parametrize("name", FILES)
def test_a_makers_histogram_gives_its_fullest_curve_or_the_one_named(name, capfd):
    result, said = warnings_of(qisweep.locate, {}, write(name, FILES[name]()))
    close(result.peak_distance, [1.5], 1e-3)
    assert "The fullest is used, 'curve 2'" in said
    close(qisweep.locate({"tags": {"columns": ["curve 1"]}}, name).peak_distance, [3], 1e-3)
    result, said = warnings_of(qisweep.locate, {"tags": {"time_unit": "100 ps"}}, name)
    close(result.peak_distance, [3], 1e-3)
    assert "tags.time_unit is used" in said and capfd.readouterr() == ("", "")


BOTH = {"columns": ["curve 1", "curve 2"]}


def test_picoquants_offset_is_added_back_to_each_curve():
    def distance(content, **tags):
        return qisweep.locate({"tags": tags}, write("a.phu", content)).peak_distance

    apart = phu(7, MDescOffset=[20, 990])  # light covers 0.149896 m and back in a nanosecond
    close(distance(apart), [149.897], 1e-5)
    close(distance(apart, columns=["curve 1"]), [5.998], 1e-3)
    close(distance(phu(990), **BOTH), [149.897, 151.397], 2e-5)
    with pytest.raises(qisweep.InputError, match=r"^a\.phu: .*tags\.columns .*\(20, 990 ns\)"):
        distance(apart, **BOTH)


@pytest.mark.parametrize(
    ("rates", "tags", "syncs"),
    [([10**5, 160_000], {}, 40_000), ([10**5, 160_000], BOTH, 240_000), ([0, 10**6], BOTH, None)],
)
def test_a_curves_syncs_are_those_of_the_time_measured(rates, tags, syncs):
    """They correct pile-up exactly as that many `pulses` do, and one more would not."""

    def distance(content, **pulses):
        return qisweep.locate({"tags": tags | pulses}, write("a.phu", content)).detected_distance

    found = distance(phu(SyncRate=rates, MDescAcquisTime=[9000] * 2, MDescStopAfter=[2000, 250]))
    assert found == distance(phu(), **({"pulses": syncs} if syncs else {}))
    assert found != distance(phu(), pulses=(syncs or 250_000) + 1)


@pytest.mark.parametrize(("photons", "most_error"), [(5, 0.002), (0.3, 0.01)])
def test_the_syncs_of_a_makers_file_are_its_pulses(photons, most_error):
    """With few counts for each sync, those may be heralds, so the correction is in the error."""
    curves = [first_photons(photons, 0.05).values] * 2
    write("a.phu", phu(curves=curves, SyncRate=[200_000] * 2, MDescStopAfter=[1000] * 2))
    tags = {"offset": "-25 ps"}  # the file gives its first bin no delay
    result, sure = (qisweep.locate({"tags": tags | x}, "a.phu") for x in ({}, {"pulses": 200_000}))
    np.testing.assert_allclose(result.peak_distance, [20e-9 * C / 2], atol=0.002, rtol=0)
    assert sure.distance_error <= result.distance_error < most_error
    assert (result.distance_error > sure.distance_error) == (photons < 0.7)


@pytest.mark.parametrize(
    ("content", "bins"),
    [(phu()[:-401], "1,947 of its 2,048"), (picoharp_text()[:-1600], "924 of its 1,024")],
    ids=["phu", "text"],
)
def test_a_histogram_that_ends_early_is_read_with_a_warning(content, bins):
    with pytest.warns(qisweep.SweepWarning, match=f"^a.dat: is cut short, with {bins} bins"):
        result = qisweep.locate({"tags": {"columns": ["curve 2"]}}, write("a.dat", content))
    close(result.peak_distance, [1.5], 1e-3)


@pytest.mark.parametrize("cut", [len("*END\n"), 2006])
def test_a_becker_hickl_block_with_no_end_is_read_with_a_warning(cut):
    text = FILES["times.asc"]()[:-cut]
    bins = text.partition("*BLOCK 2\n")[2].count("\n")
    with pytest.warns(qisweep.SweepWarning, match=f"^a.asc: is cut short: .* {bins:,} whole lines"):
        result = qisweep.locate({"tags": {"columns": ["curve 2"]}}, write("a.asc", text))
    expected = qisweep.locate({}, xr.DataArray(CURVES[1][:bins], {"delay": STEP * np.arange(bins)}))
    for name in ("correlation", "accidentals", "searched_to"):
        close(result[name], expected[name], 1e-9)


def test_becker_hickls_times_keep_their_start_and_their_unit():
    text = becker_hickl_text(lambda bin, count: f"{10_000 + 50 * bin} {count}")
    write("a.asc", text.replace("*BLOCK 2", "*BLOCK 2 Decay  ( Time[ps]  No_of_photons )"))
    close(qisweep.locate({}, "a.asc").peak_distance, [2.999], 1e-3)


def test_an_lz4_block_is_read_or_what_it_needs_is_named(monkeypatch):
    if hasattr(sdtfile.BlockType, "lz4"):
        from lz4.frame import compress

        write("a.sdt", sdt([0x4001], compress))
        close(qisweep.locate({}, "a.sdt").peak_distance, [1.5], 1e-3)
        for module in ("imagecodecs", "lz4", "lz4.frame"):
            monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(qisweep.InputError, match=r"^a\.sdt: .*(missing .*lz4|LZ4, which needs)"):
        qisweep.locate({}, write("a.sdt", sdt([0x4001])))
    monkeypatch.setitem(sys.modules, "sdtfile", None)
    with pytest.raises(qisweep.InputError, match=r"missing .*sdtfile.*qisweep\[becker-hickl\]"):
        qisweep.locate({}, "a.sdt")


def test_a_file_with_no_bin_width_asks_for_one():
    write("a.asc", becker_hickl_text())
    with pytest.raises(qisweep.InputError, match=r"^a\.asc: .*tags\.time_unit"):
        qisweep.locate({}, "a.asc")
    close(qisweep.locate({"tags": {"time_unit": "50 ps"}}, "a.asc").peak_distance, [1.5], 1e-3)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.phu", phu()[:100], "is damaged"),
        ("a.sdt", sdt()[:300], "is damaged"),
        ("a.dat", picoharp_text() + "12\tx\n", "line 1033: 'x' is not a number"),
        ("a.sdt", sdt([0x28, 0x58]), "has no decay curve"),
        ("a.asc", becker_hickl_text(lambda bin, count: f"{bin**2} {count}"), "line 5: .* evenly"),
        ("a.txt", "1 " * 21 + "\n" + "2 " * 20, "has rows of 21 and 20 values"),
    ],
    ids=["phu", "sdt", "text", "traces", "uneven", "rows"],
)
def test_a_damaged_file_is_named(name, content, message, capfd):
    with pytest.raises(qisweep.InputError, match=f"^{name}: .*{message}"):
        qisweep.locate({}, write(name, content))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("heading", "columns", "part"),
    [
        ("right edge (ns)", [0.5], "ends"),
        ("Upper Edge [ns]", [0.5], "ends"),
        ("bin_end_ns", [0.5], "ends"),
        ("binStart (ns)", [-0.5], "starts"),
        ("edges (ns)", [-0.5], "starts"),
        ("bin_low (ns),bin_high (ns)", [-0.5, 0.5], "starts"),
        ("Start-Stop delay (ns)", [0], "middles"),
        ("delay from start to stop (ns)", [0], "middles"),
        ("range_m", [0], "distances in m"),
        ("Distance (mm)", [0], "distances in mm"),
    ],
)
def test_a_heading_says_which_part_of_a_bin_is_given(heading, columns, part):
    step = {"range_m": STEP * C / 2, "Distance (mm)": STEP * C * 500}.get(heading, 0.05)
    table = np.c_[step * np.add.outer(np.arange(BINS), columns), counts(pairs=50_000)]
    np.savetxt("a.csv", table, "%.8g", ",", header=f"{heading},counts", comments="")
    result, said = warnings_of(qisweep.locate, {}, "a.csv")
    assert abs(result.detected_distance - 1.5) < 0.0005
    assert part in result.delay.comment and (part in said) == (part != "middles")


DELAYS = [f"{10 + 0.05 * n:.2f}" for n in range(BINS)]  # in ns, so the peak is 1.499 m farther


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("labels", [[], ["delay_ns", "near", "far"]])
def test_a_histogram_may_be_saved_in_rows(delimiter, labels):
    rows = [[*labels[n : n + 1], *map(str, row)] for n, row in enumerate([DELAYS, *CURVES])]
    text = "A wall\n" + "".join(delimiter.join(row) + "\n" for row in rows)
    write("a.txt", text.replace(".", ",") if delimiter in "; " else text)
    result, said = warnings_of(qisweep.locate, {}, "a.txt")
    close(result.peak_distance, [2.999], 1e-3)
    assert ("no unit" in said) == (not labels)


@pytest.mark.parametrize(
    ("row", "line"),
    [
        (",5", 2),
        ("NaN,5", 2),
        ("9.95,", 2),
        ("9.9,4\n,5", 3),
        (",5\n\n,6", 2),
        ("<10,5", 2),
        ("#DIV/0!,5", 2),
    ],
)
def test_an_early_row_that_lacks_a_value_is_no_header(row, line):
    body = "".join(f"{delay},{n}\n" for delay, n in zip(DELAYS, CURVES[1], strict=True))
    with pytest.raises(qisweep.InputError, match=f"^a.csv: line {line}: .* is not a number"):
        qisweep.locate({}, write("a.csv", f"delay (us),counts\n{row}\n{body}"))
    with pytest.raises(qisweep.InputError, match=f"^a.csv: line {line - 1}: .* is not a number"):
        qisweep.locate({}, write("a.csv", f"{row}\n{body}"))


@pytest.mark.parametrize(
    ("above", "warning"),
    [
        (",0", ""),
        ("delay (ns),counts\n-,-\n# run,2\n", ""),
        ("bin width (ps),50\nbins,1024", "line 2: 'bins,1024'"),
        ("about 9.95,5", "line 1: 'about 9.95,5'"),
    ],
)
def test_a_line_above_the_rows_that_may_be_one_is_named(above, warning):
    body = "".join(f"{delay},{n}\n" for delay, n in zip(DELAYS, CURVES[1], strict=True))
    result, said = warnings_of(qisweep.locate, {}, write("a.csv", f"{above}\n{body}"))
    close(result.peak_distance, [2.999], 1e-3)
    assert warning in said and ("taken for a heading" in said) == bool(warning)


def located(values, **ranging):
    tags = {"delay (s)": STEP * np.arange(len(values)), "rate (cps)": values}
    return warnings_of(qisweep.locate, {"ranging": ranging}, tags)


@pytest.mark.parametrize(("before", "after"), [(0, 750), (0, 65_000), (12, 20)])
@pytest.mark.parametrize("floor", [0.5, 20, 1000])
def test_zeros_beyond_the_sync_period_are_no_floor(before, after, floor):
    assert located(np.pad(counts(0, floor, 0, bins=250), (before, after)))[0].sizes["peak"] == 0
    result, said = located(
        np.pad(counts(1, floor, 30 + 40 * floor**0.5, bins=250), (before, after))
    )
    close(result.peak_distance, [1.5 + before * STEP * C / 2], 0.01)
    assert floor < 1 or "taken as not recorded" in said


def test_a_peak_with_no_accidentals_keeps_its_zeros():
    result, said = located(counts(floor=0, distance=0.2, pairs=10**6))
    close(result.peak_distance, [0.2], 1e-3)
    assert not said


@pytest.mark.parametrize(
    ("floor", "factor"), [(0.3, 10), (20, 10), (20, 1 / 0.3), (100, 1.7), (1e4, 0.1)]
)
def test_whole_rates_are_not_taken_for_counts(floor, factor):
    for seed in range(10):
        result, said = located(np.round(factor * counts(seed, floor, 0)), false_alarm=0.01)
        assert result.sizes["peak"] == 0 and "do not scatter as counts do" in said
    result, _ = located(np.round(factor * counts(0, floor, 30 + 40 * floor**0.5)))
    close(result.peak_distance, [1.5], 0.01)


@pytest.mark.parametrize("floor", [0.05, 1, 3, 10, 1e5])
def test_counts_are_not_taken_for_rates(floor):
    assert not any(located(counts(seed, floor, bins=400))[1] for seed in range(10))
