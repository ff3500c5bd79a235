"""Writes a result as one HTML file, which needs no network."""

import base64
import io
import math
import warnings
from collections.abc import Iterator
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import xarray as xr

from .. import _api
from .._errors import InputError, SweepWarning
from .._version import __version__
from ..model.choices import PROTOCOLS
from ..plot._auto import auto
from ..plot._budget import budget_figure
from ..plot._figure import JournalFigure
from ..running.repeating.record import source_of, written_tables
from ..store.destination import Destination
from ..store.export import grid_dims, in_words, is_coded, rows
from ..store.reading import load
from ..store.shown import as_given
from .answer import TIMES, first_stem, sentences
from .inputs import CASES_FILE, inputs_table, repeating_files
from .limits import limits_of
from .link_budget import Link
from .located import peak_table
from .methods import methods, references
from .sampling import RIVALS, count_of, place_of, reference_index
from .tables import Table

_MARK = b'<meta name="generator" content="qisweep'
_MOST_ROWS = 24
_DPI = 150


class Picture(NamedTuple):
    png: str  # in base 64
    description: str


def _pictures(result: xr.Dataset, notes: list[str]) -> Iterator[Picture]:
    figure = JournalFigure()
    is_one_link = count_of(result) == 1 and first_stem(result, TIMES)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SweepWarning)
        try:
            if is_one_link:
                budget_figure(result, None, figure)
            else:
                auto(result, figure=figure)
        except InputError as error:
            notes.append(f"There is no figure. {str(error).removeprefix(source_of(result) + ': ')}")
            return
    notes += dict.fromkeys(
        str(x.message).removeprefix(source_of(result) + ": ")
        for x in caught
        if x.category is SweepWarning
    )
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DPI, metadata={"Software": None})
    description = "The time that each imperfection adds" if is_one_link else "The result's figure"
    yield Picture(base64.b64encode(image.getvalue()).decode(), description)


def _values(result: xr.Dataset) -> Iterator[Table]:
    if result.sizes.get("peak"):
        yield Table("The objects that were found", *peak_table(result))
    if count_of(result) > _MOST_ROWS or "ranging" in written_tables(result):
        return
    labels = [
        n for n, x in result.coords.items() if x.dims and (n in result.dims or x.dtype.kind in "OU")
    ]
    names = [*labels, *(n for n, x in result.items() if x.dtype.kind == "f" or n == "status")]
    worded = result.assign({name: in_words(x) for name, x in result.items() if is_coded(x)})
    cells = [
        [
            as_given(result[n], x, 4) if isinstance(x, float) else str(x)
            for n, x in zip(names, row, strict=True)
        ]
        for row in rows(worded, names)
    ]
    if grid_dims(result):
        yield Table("Every value", list(map(str, names)), cells)
    else:
        meanings = (result[name].attrs.get("long_name", "") for name in names)
        yield Table(
            "Every value",
            ("Output", "Value", "Meaning"),
            list(zip(map(str, names), cells[0], meanings, strict=True)),
        )


def _link(result: xr.Dataset) -> dict[str, Any]:
    """At the point that the first sentences speak of, against the rival with the rarest pulses."""
    index = reference_index(result)
    if RIVALS in result.dims:
        index.setdefault(RIVALS, int(result[RIVALS].values.argmin()))
    point = result.isel(index).compute()
    if "reduce" in written_tables(result) or not point.get("feasible", True):
        return {}
    try:
        link = Link(point)
    except InputError:  # a function of the user's gave what the result does not hold
        return {}
    place = place_of(
        point, [dim for dim in index if dim != RIVALS or dim not in result.dims], result
    )
    where = ", ".join(filter(None, [place and f"at {place}", link.remark]))
    return {"link": list(link.tables()), "link_place": where}


def _simulated(result: xr.Dataset) -> Table:
    checked, found = _api.verify(result, progress=False), []
    for number in range(checked.sizes["point"]):
        point = checked.isel(point=number)
        for protocol in (p for p in PROTOCOLS if point.get(f"verdict_{p}", "")):

            def chance(name: str, point: xr.Dataset = point, protocol: str = protocol) -> str:
                value, error = (
                    float(point[f"{name}_{x}_{protocol}"]) for x in ("simulated", "error")
                )
                return f"{value:.3g} ± {error:.1g}" if math.isfinite(value) else ""

            swept = (x for name, x in point.coords.items() if name != "output" and x.notnull())
            place = ", ".join(
                f"{x.name} = {as_given(x, x.item()) if x.dtype.kind == 'f' else x.item()}"
                for x in swept
            )
            verdict, reason, changed = (
                point[f"{x}_{protocol}"].item() for x in ("verdict", "reason", "changed")
            )
            row = f"{point.output.item()}_{protocol}", place, f"{verdict}: {reason}".strip(": ")
            found.append((*row, chance("p_detect"), chance("p_false_alarm"), changed))
    headings = "Output", "Point", "Verdict", "Simulated P_D", "Simulated P_FA", "Made easier by"
    return Table("Each point was run photon by photon", headings, found)


def _page(result: xr.Dataset, verify: bool) -> str:
    tables, figure_notes = written_tables(result), list[str]()
    check = _simulated(result) if verify else None
    parts: dict[str, Any] = {"pictures": list(_pictures(result, figure_notes))}
    if "ranging" not in tables:
        parts |= _link(result) | {"limits": limits_of(result)}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(
        parts,
        title=result.attrs.get("title", ""),
        version=__version__,
        answer=sentences(result),
        values=list(_values(result)),
        figure_notes=figure_notes,
        inputs=inputs_table(result),
        check=check,
        methods=methods(result),
        references=references(result),
        files=repeating_files(result),
        cases_file=CASES_FILE,
    )


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return _MARK in file.read(1000)


def report(
    result: xr.Dataset | str | PathLike[str],
    output: str | PathLike[str],
    *,
    verify: bool = False,
    force: bool = False,
) -> Path:
    """Write a result as one HTML file to hand on, and return its path.

    It has the answer in sentences, a figure, a link budget, the inputs, the limits and the methods.
    Of a large result it reads only a sample.

    Args:
        result: Any result, or its file. Slice it to choose the point of the link budget.
        output: The file to write.
        verify: Add the simulator's check.
        force: Replace `output` even if it is no report.
    """
    if isinstance(result, str | PathLike):
        with load(result) as stored:
            return report(stored, output, verify=verify, force=force)
    if not isinstance(result, xr.Dataset):
        raise InputError("result: give a whole dataset, or its file. For one variable, ds[[name]].")
    source = result.encoding.get("source")
    inputs = [Path(source)] if source else []
    destination = Destination(Path(output).expanduser(), _is_ours, force, inputs)
    destination.check()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SweepWarning)  # the page has them
        page = _page(result, verify)
    destination.write(lambda path: path.write_text(page, "utf-8", errors="replace"))
    return destination.path
