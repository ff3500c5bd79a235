"""Writes a result as one HTML file, which needs no network."""

import base64
import gc
import io
import math
from collections.abc import Callable, Iterator
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import xarray as xr

from .. import _api
from .._errors import InputError, without_warnings
from .._hints import capital, listed
from .._numbers import with_error
from .._version import __version__
from ..model.choices import PROTOCOLS
from ..plot._auto import auto
from ..plot._budget import budget_figure
from ..plot._derived import require_values
from ..plot._figure import JournalFigure
from ..plot.notes import warnings_as_notes
from ..plot.times import RANGES, TIMES
from ..quantities import FLAGS
from ..quantities.measured import DURATION
from ..store.destination import Destination
from ..store.export import grid_dims, in_words, is_coded, rows, without_blanks
from ..store.fitted import is_whole_fit
from ..store.record import Record
from ..store.shown import as_given
from .answer import sentences, terms_in
from .checking import checked
from .design import design_point
from .fitted import parameter_table, row_table
from .inputs import CASES_FILE, inputs_table, repeating_files
from .limits import caveats_of
from .link_budget import LinkBudget
from .located import peak_table
from .methods import methods, references
from .phrases import at_place, verified_place
from .sampling import count_of, first_stem, reference_index, whole_place
from .tables import TextTable, in_parts
from .variance import main_causes

_MARK = b'<meta name="generator" content="qisweep'  # tells a report from a user's own page
_MOST_ROWS = 24  # a result with more points has no table of values
# A name with one of these endings shows that the user expects something other than HTML.
_OTHER_FORMATS = {
    *(".pdf", ".docx", ".doc", ".odt", ".rtf", ".tex", ".md", ".txt", ".pptx", ".xlsx", ".csv"),
    *(".png", ".jpg", ".svg", ".nc", ".toml", ".json", ".ipynb"),
}
_DPI, _PHONE_DPI = 200, 300
_PHONE_WIDTH = "90 mm"  # at which a journal's type is about 10 pixels high on a phone


class Picture(NamedTuple):
    """A figure, drawn once for a wide screen and once for a narrow one."""

    png: str  # in base 64
    narrow_png: str  # for a phone
    description: str


def _png(draw: Callable[..., object], figure: JournalFigure, dpi: int) -> str:
    gc.collect()  # frees the arrays of the previous figure, which refers to itself
    draw(figure=figure)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
    return base64.b64encode(image.getvalue()).decode()


def _pictures(record: Record, notes: list[str]) -> Iterator[Picture]:
    """The result's figure, or for a single link the chart of what each imperfection costs.

    Any warning about it, or the reason why there is none, is added to `notes`.
    """
    result, prefix = record.result, f"{record.source}: "
    is_feasible = "feasible" not in result or bool(result.feasible.any())
    is_one_link = count_of(result) == 1 and first_stem(result, TIMES) and is_feasible
    draw = partial(budget_figure, result, None) if is_one_link else partial(auto, result)
    with warnings_as_notes() as said:
        try:
            wide = _png(draw, JournalFigure(), _DPI)
            narrow = _png(draw, JournalFigure(width=_PHONE_WIDTH, is_stacked=True), _PHONE_DPI)
        except InputError as error:
            notes.append(f"There is no figure. {capital(str(error).removeprefix(prefix))}")
            return
    notes += (each.removeprefix(prefix) for each in said)
    description = "The time that each imperfection adds" if is_one_link else "The result's figure"
    yield Picture(wide, narrow, description)


def _values(record: Record) -> Iterator[TextTable]:
    """The tables of a fit, of the objects that were located, or of a small result's values."""
    result = record.result
    if is_whole_fit(result):
        yield parameter_table(result)
        yield from (
            in_parts(row_table(result), 1) if result[DURATION.name].size <= 10 * _MOST_ROWS else ()
        )
        return
    if result.sizes.get("peak"):
        yield TextTable("The objects that were found", *peak_table(result))
    if count_of(result) > _MOST_ROWS or record.ranging is not None:
        return
    if not np.any(result.get("feasible", True)):  # so it has no values
        return
    result = without_blanks(result)
    labels = [
        n for n, x in result.coords.items() if x.dims and (n in result.dims or x.dtype.kind in "OU")
    ]
    shown = {*record.outputs, "status", FLAGS}  # so not how an optimiser's search ended
    names = [
        *labels,
        *(n for n, x in result.items() if x.dtype.kind == "f" or n in shown),
    ]
    worded = result.assign({name: in_words(x) for name, x in result.items() if is_coded(x)})
    cells = [
        [
            as_given(result[n], x, 4) if isinstance(x, float) else str(x)
            for n, x in zip(names, row, strict=True)
        ]
        for row in rows(worded, names)
    ]
    if grid_dims(result):
        yield from in_parts(TextTable("The values", list(map(str, names)), cells), len(labels))
    else:
        meanings = (result[name].attrs.get("long_name", "") for name in names)
        yield TextTable(
            "The values",
            ("Name", "Value", "Meaning"),
            list(zip(map(str, names), cells[0], meanings, strict=True)),
        )


def _link(record: Record) -> dict[str, Any]:
    """The template's link budget, at the point that the answer speaks of."""
    result, index = record.result, reference_index(record.result)
    rivals = result.isel(index).compute()
    if not (record.has_regimes and np.all(rivals.get("feasible", True))):
        return {}
    link, place = LinkBudget(rivals), whole_place(rivals, list(index), result)
    where = ", ".join(filter(None, [place and f"at {place}", link.remark]))
    return {"link": list(link.tables()), "link_place": where}


def _shares_of_variance(record: Record) -> Iterator[str]:
    """Say which uncertain inputs matter most to the outputs that the answer quotes."""
    result = record.result
    if not (record.uncertain and record.has_regimes):
        return
    point = design_point(result).compute()
    stem = first_stem(result, RANGES + TIMES)
    quoted = record.optimisation.outputs if record.optimisation else [f"{stem}_qi"]
    causes = main_causes(point) if point.get("feasible", True) else {}
    opening = at_place(whole_place(point, list(result.dims), result))
    for name in [name for name in quoted if name in causes] or list(causes)[:1]:
        if causes[name] and np.isfinite(point[name]):
            yield capital(
                f"{opening}the uncertainty of {name} comes mostly from {listed(causes[name])}, as "
                "shares of its variance."
            )


def _chance(point: xr.Dataset, name: str, protocol: str) -> str:
    """A simulated probability with its standard error, or "" if it was not simulated."""
    value, error = (float(point[f"{name}_{part}_{protocol}"]) for part in ("simulated", "error"))
    return with_error(value, error) if math.isfinite(value) else ""


def _simulated(result: xr.Dataset) -> TextTable:
    """Run `verify`, and tabulate its verdicts."""
    checked, found = _api.verify(result, progress=False), []
    for number in range(checked.sizes["point"]):
        place = verified_place(point := checked.isel(point=number))
        for protocol in (p for p in PROTOCOLS if point.get(f"verdict_{p}", "")):
            verdict, reason, changed = (
                point[f"{x}_{protocol}"].item() for x in ("verdict", "reason", "changed")
            )
            row = f"{point.output.item()}_{protocol}", place, f"{verdict}: {reason}".strip(": ")
            chances = (_chance(point, name, protocol) for name in ("p_detect", "p_false_alarm"))
            found.append((*row, *chances, changed))
    headings = "Output", "Point", "Verdict", "Simulated P_D", "Simulated P_FA", "Made easier by"
    return TextTable("Each of these points was simulated photon by photon", headings, found)


def _page(given: xr.Dataset, verify: bool) -> str:
    """Gather every part of the report, and fill in the template."""
    record, figure_notes = Record.of(given).whole().in_si_units(), list[str]()
    result = record.result
    require_values(result)
    simulated = _simulated(result) if verify else None
    parts: dict[str, Any] = {"pictures": list(_pictures(record, figure_notes))}
    if record.ranging is None and not record.fitted:
        parts |= _link(record) | {"limits": caveats_of(record), "repeated": checked(record)}
    answer = [*sentences(result), *_shares_of_variance(record)]
    loader = jinja2.PackageLoader("qisweep", "reporting")
    pages = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return pages.get_template("page.html").render(
        parts,
        title=result.attrs.get("title", ""),
        version=__version__,
        answer=answer,
        terms=terms_in(answer),
        values=list(_values(record)),
        figure_notes=figure_notes,
        inputs=inputs_table(record),
        check=simulated,
        methods=methods(record),
        references=references(record),
        files=repeating_files(record),
        cases_file=CASES_FILE,
        is_recording=record.kind == "locate",
        functions=listed(list(record.own.needs)) if record.own.needs else "",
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
    """Write a result as one HTML file, which needs no network, to hand on to others.

    The page gives the answer in sentences, a figure, a link budget, the inputs in the units that
    they were given in, the assumptions, the warnings and the methods. Of a large result it reads
    only some of the points. It computes a few points again, and says at its top if they differ.

    Args:
        result: Any result, or its file. Slice it to choose the point of the link budget.
        output: The HTML file to write.
        verify: Also check the result with `qisweep.verify`, and add the verdicts.
        force: Replace `output` even if it is not a report of qisweep.

    Returns:
        The path of the file.

    Examples:
        >>> import qisweep
        >>> ds = qisweep.evaluate(n_signal=0.02, n_background=0.05, distance=["3 m", "6 m"])
        >>> path = qisweep.report(ds, "link.html")
        >>> "Photon pairs win" in path.read_text("utf-8")
        True
    """
    if (path := _api.as_path(output)).suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"{path}: a report is HTML, and cannot be written as {path.suffix}. Give a name that "
            "ends in .html. For a PDF, print that page from a browser."
        )
    with _api.opened_result(result) as dataset:
        source = dataset.encoding.get("source")
        destination = Destination(path, _is_ours, force, [Path(source)] if source else [])
        destination.check()
        with without_warnings():  # the page lists them
            page = _page(dataset, verify)
    destination.write(lambda path: path.write_text(page, "utf-8", errors="replace"))
    return destination.path
