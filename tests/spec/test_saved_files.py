"""Sweep files, cases tables and time tags, as people really save them.

The tags are read with the reader itself, because `locate` shows no single tag's exact time.
"""

import re

import numpy as np
import pytest
from helpers import write

import qisweep
from qisweep.ranging.tags.formats import open_file
from qisweep.spec.sections import Tags

SWEEP = """title = "Café"
cases = "points.csv"
[parameters]
n_signal = {start = 0.1, stop = 1, num = 10}
"""
CASES = "site,xi,n_background\nZürich,0.5,1.25\n#2,0.001,2e-3\n"
TAGS = "channel,time\n1,9007199254740993\n2,9007199254742995\n"

ENCODINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "no last newline": str.rstrip,
}
TABLES = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "stray spaces": lambda text: text.replace(",", " , ").replace("\n", "\u00a0\n "),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "title": lambda text: "Time, xi and more\n# exported today\nsep=,\n" + text,
    "commented header": lambda text: "# " + text,
    "empty rows": lambda text: text.replace("\n", "\n,,\n"),
    "trailing commas": lambda text: text.replace("\n", ",,\n"),
    "case": lambda text: text.split("\n", 1)[0].upper() + "\n" + text.split("\n", 1)[1],
    "comment below": lambda text: text + "# the end\n",
}


def read(sweep=SWEEP, cases=CASES):
    write("a folder/points.csv", cases)
    return qisweep.run(write("a folder/é.toml", sweep), chunks="auto")


def assert_read_right(result):
    assert result.title == "Café" and dict(result.sizes) == {"case": 2, "n_signal": 10}
    assert result["site"].data.tolist() == ["Zürich", "#2"]
    assert result["xi"].data.tolist() == [0.5, 0.001]
    assert result["n_background"].data.tolist() == [1.25, 0.002]


@pytest.mark.parametrize("kind", ENCODINGS)
def test_sweep_files(kind):
    assert_read_right(read(sweep=ENCODINGS[kind](SWEEP)))


@pytest.mark.parametrize("kind", ENCODINGS | TABLES)
def test_cases_and_tags(kind):
    change = (ENCODINGS | TABLES)[kind]
    assert_read_right(read(cases=change(CASES)))
    [tags] = open_file(write("tags.csv", change(TAGS)), Tags()).chunks
    assert tags.channel.tolist() == [1, 2] and tags.time.tolist() == [2**53 + 1, 2**53 + 2003]


def test_a_code_page_is_not_guessed_silently():
    with pytest.warns(qisweep.SweepWarning, match="line 2: is not UTF-8.*Zürich"):
        read(cases=CASES.encode("cp1252"))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
def test_one_sign_in_a_short_file_survives_each_encoding(encoding):
    """A detector of encodings has little to go on here, and an even length also fits UTF-16."""
    for end in ("", "\n"):
        for label in ("É", "Zürich", "20 °C", "µ", "ÀÉÈÊ"):
            result = read(cases=f"name,xi,n_background\n{label},1,1{end}".encode(encoding))
            assert result["name"].data.tolist() == [label]
        tags = write("tags.csv", f"ch,time\n   µs\n1,5{end}".encode(encoding))
        assert open_file(tags, Tags()).tick == pytest.approx(1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "cp1252"])
def test_a_table_that_is_mostly_not_english_is_read(encoding):
    label = "ÀÉÈÊ" if encoding == "cp1252" else "Лаборатория"
    for rows in (1, 1000):
        text = "name,xi,n_background\n" + f"{label},1,1\n" * rows
        assert read(cases=text.encode(encoding))["name"].data.tolist() == [label] * rows


def test_the_encoding_of_a_table_is_told_from_all_of_it():
    text = "name,xi,n_background\n" + "roof,1,1\n" * 10_000 + "Zürich,1,1\n"
    assert read(cases=text.encode("cp1252"))["name"].data[-1] == "Zürich"


def test_a_label_in_quotes_may_run_over_lines():
    text = 'site,xi,n_background\n"north\nroof",0.5,1\n"yard, east",1,1\n'
    assert read(cases=text)["site"].data.tolist() == ["north\nroof", "yard, east"]
    with pytest.raises(qisweep.InputError, match="line 5: xi: 2 is out of range"):
        read(cases=text + "lab,2,1\n")


@pytest.mark.parametrize("header", ["distance (km),site (a)", "distance (km) n_background"])
def test_a_unit_belongs_to_its_own_heading(header):
    row, given = ("2,roof", "n_background = 1") if "," in header else ("2 1", "")
    assert read(SWEEP + given, f"{header}\n{row}\n")["distance"].data == 2000


def test_spelling():
    loose = (
        '[Model]\nReceiver = " Coincidence"\n[PARAMETERS]\nXI\u00a0= "0.1"\n'
        'n-background = { Start = "1", stop = 10, num = 1e3, scale = "Log" }\n'
    )
    result = read(loose + "n_signal = 1")
    assert result.receiver == "coincidence" and result.xi == 0.1
    np.testing.assert_array_equal(result.n_background, np.geomspace(1, 10, 1000))


def test_units_in_headings_and_cells():
    result = read(cases="distance (km);n_background\n1,250;0,5\n30 cm;1\n")
    assert result["distance"].data.tolist() == [1250, 0.3]


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        ("xi,n_background\n0,5,1\n", "line 2: has 3 values under 2 headings"),
        ("site,xi,n_background\na,1,1\n1\n", "line 3: has one value under 3 headings"),
        ('site,xi,n_background\na,1,1\n"b,1,1\n', "line 3: a quote is not closed"),
        ("xi,n_background\n0.5,1\n0.5,\n", "line 3: n_background: is empty"),
        ("xi,n_background\n0.5,1\n\nTotal,1\n", "line 4: xi: 'Total' is not a number"),
        ("xi,n_background\n0.5,1\n2,1\n", "line 3: xi: 2 is out of range"),
        ('xi,n_background\n0.5,"1,250"\n', "line 2: n_background: '1,250' is ambiguous"),
        ("xi;n_background\n0,5;1.250\n", "line 2: n_background: '1.250' is ambiguous"),
        ("xi;n_background\n1;1,250\n", "line 2: n_background: '1,250' is ambiguous"),
        ('site,xi,n_background\n"a,0.5,1\nb,0.5,1\nc",1,1\n', "line 2: a quote is not closed"),
        ("xi,n_background\n0.5,1\n#DIV/0!,1\n", "line 3: xi: '#DIV/0!' is not a number"),
        ("xi;n_background\n0,5;1 200,5\n", "line 2: n_background: '1 200,5' has thousands"),
        ("xi,n_backgrond\n0.5,1\n", "Did you mean n_background?"),
        ("xi,XI\n0.5,1\n", "two columns named xi"),
        ("xi,n_background,n_signal\n0.5,1,1\n", "is also a column"),
        ("xi,n_background\n", "has no rows"),
        ("0.5,1\nxi,n_background\n", "has no header row"),
        (b"PK\x03\x04\x00\x00\x08\x08 a workbook", "is not plain text"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(cases, message):
    with pytest.raises(qisweep.InputError, match=re.escape(message)):
        read(cases=cases)
