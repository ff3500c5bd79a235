"""Builds the manual as a site. Its pages are the repository's own, so their links work in both."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import qisweep

project, release = "qisweep", qisweep.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # they are saved with their outputs, and are run by execute.py
autodoc_typehints = "none"  # a docstring says in words what each argument takes
napoleon_attr_annotations, napoleon_use_ivar = False, True
default_role = "literal"

html_theme = "furo"
html_title = f"qisweep {release}"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_extra_path = ["report.html"]
html_math_renderer = "mathml"


def _typeset(writer: HTML5Translator, formula: nodes.Element) -> None:
    """Writes a formula as MathML, which a browser sets with no script and no network."""
    display = "block" if isinstance(formula, nodes.math_block) else "inline"
    writer.body.append(convert(formula.astext().strip(), display=display))
    raise nodes.SkipNode


def _add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """The sidebar has the pages that the README's table lists, in its order."""
    if name == root_doc:
        table = source[0].partition("## Manual")[2]
        pages = re.findall(r"\]\(((?:docs|notebooks)/[\w-]+)\.\w+\)", table)
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```", ""])


def _open_report(app: Sphinx, name: str, source: list[str]) -> None:
    """A Markdown link to a file that is no page would download it."""
    source[0] = re.sub(
        r"\[([^]]+)\]\(report\.html\)", r'<a href="../report.html">\1</a>', source[0]
    )


def _index_names(app: Sphinx, page: nodes.document) -> None:
    """Makes each row of the tables of names a place that a search leads to."""
    seen = set()  # a parameter that can be computed is an output too
    for row in page.findall(nodes.row) if app.env.docname == "docs/quantities" else ():
        for cell in row[0].findall(nodes.literal):
            if (name := cell.astext()).isidentifier() and name not in seen:
                seen.add(name)
                row["ids"].append(place := f"name-{name}")
                app.env.get_domain("std").note_object("quantity", name, place, location=row)


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    app.connect("source-read", _add_contents)
    app.connect("source-read", _open_report)
    app.add_object_type("quantity", "quantity", objname="parameter or output")
    app.connect("doctree-read", _index_names)
    app.connect("build-finished", _add_index)
