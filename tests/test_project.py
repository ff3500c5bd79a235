"""The manual, the examples, the public names and the direction of imports.

It reads the declarations, since it compares the manual and the source with them.
"""

import ast
import json
import re
import runpy
import shutil
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest
from helpers import PAPER, ROOT, SWEEPS, python, write
from in_process import command

import qisweep
from qisweep.quantities import OUTPUTS, PARAMETERS, Status

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    {"_errors", "_hints", "_memory", "_numbers", "_progress", "_version"},
    {"_units", "numerics", "photons"},
    {"counting"},
    {"model"},
    {"quantities"},
    {"spec"},
    {"engine", "store"},
    {"optimisation", "ranging"},
    {"running"},
    {"verifying", "fitting"},
    {"_api"},
    {"plot"},
    {"reporting"},
    {"cli"},
]


def blocks(language):
    found = (
        (page, re.findall(f"(?s)```{language}\n(.*?)```", page.read_text("utf-8")))
        for page in PAGES
    )
    return [pytest.param(code, id=page.name) for page, codes in found for code in codes]


def snippets(page):
    return re.findall("(?s)```python\n(.*?)```", page.read_text("utf-8"))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            page, id=page.name, marks=[pytest.mark.long] * (page.stem in ("tasks", "optimisation"))
        )
        for page in filter(snippets, PAGES)
    ],
)
def test_python_in_the_manual_runs(page):
    runpy.run_path(str(write("example.py", "\n".join(snippets(page)))))


def test_each_examples_figure_is_shown_once():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert all(text.count(f"figures/{path.stem}.png") == 1 for path in SWEEPS.glob("*.toml"))


@pytest.mark.parametrize(
    "text",
    blocks("toml")
    + [pytest.param(p.read_text("utf-8"), id=p.name) for p in sorted(SWEEPS.glob("*.toml"))],
)
def test_sweep_files_in_the_manual_and_the_examples_are_valid(text):
    for table in SWEEPS.glob("*.csv"):
        write(table.name, table.read_bytes())
    functions = [f"--with={path}" for path in SWEEPS.glob("*.py") if path.name in text]
    done = command("check", write("example.toml", text), *functions)
    assert (done.returncode, done.stderr) == (0, "")


def test_links_in_the_manual_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_manuals_tables_match_the_declarations():
    script = runpy.run_path(str(ROOT / "docs" / "update_quantities.py"))
    text = script["PAGE"].read_text("utf-8")
    assert script["updated"](text) == text, "run make docs"
    results = (ROOT / "docs" / "results.md").read_text("utf-8")
    assert all(f"| {status.value} | `{status.name.lower()}` |" in results for status in Status)


@pytest.mark.parametrize("name", ["paper", "optimise", "analysis", "datasheet"])
def test_notebooks_are_small_and_have_their_figures(name):
    text = (ROOT / "notebooks" / f"{name}.ipynb").read_text("utf-8")
    outputs = [out for cell in json.loads(text)["cells"] for out in cell.get("outputs", [])]
    assert len(text.encode()) < 1.5e6 and any("image/png" in out.get("data", ()) for out in outputs)
    assert not any(out.get("name") == "stderr" for out in outputs)


@pytest.mark.long
def test_results_follow_the_cf_conventions():
    write("points.csv", "site,distance\nroof,3\nyard,6\n")
    timed = PAPER | {"rep_rate": 5e8}
    outputs = ["time_qi", "gaussian_valid_qi", "delay_shots"]
    qisweep.run(
        {"cases": "points.csv", "outputs": outputs, "parameters": timed | {"n_signal": [0.1, 1]}},
        "sweep.nc",
    )
    ranging = {
        "parameters": timed,
        "ranging": {"distances": [1.2, 3], "runs": 10, "duration": 1e-3},
    }
    qisweep.simulate(ranging, "simulate.nc")
    qisweep.simulate_tags(ranging, "tags.npz")
    qisweep.locate(ranging, "tags.npz", "locate.nc")
    checker = [
        Path(sys.executable).with_name("compliance-checker"),
        "--test=cf:1.11",
        "--criteria=strict",
    ]
    report = subprocess.run(
        [*checker, "sweep.nc", "simulate.nc", "locate.nc"], capture_output=True, text=True
    )
    assert report.stdout.count("All tests passed!") == 3, report.stdout + report.stderr


def test_the_public_names():
    assert set(qisweep.__all__) == {
        *(
            "run",
            "evaluate",
            "function",
            "fit",
            "load",
            "optimise",
            "simulate",
            "simulate_tags",
            "locate",
            "verify",
            "report",
            "plot",
            "output",
        ),
        *("Regime", "click_probabilities", "llv_moments", "distinguishability", "shots_required"),
        *("InputError", "RunError", "SweepWarning", "__version__"),
    }


def test_imports_run_one_way_and_use_no_private_jax():
    rank = {part: level for level, parts in enumerate(LAYERS) for part in parts}
    for path in (ROOT / "qisweep").rglob("*.py"):
        parts, source = path.relative_to(ROOT).with_suffix("").parts, path.read_text("utf-8")
        # That module is documented, and is the only way to save code without a global setting.
        documented = source.replace("from jax.experimental import serialize_executable\n", "")
        assert "jax._src" not in source and "jax.experimental" not in documented
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and node.level and parts[1] in rank:
                module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                used = f"{module}.{node.names[0].name}".split(".")[1]
                assert used == parts[1] or rank[used] < rank[parts[1]], (
                    f"{path.name} imports {used}"
                )


def test_every_part_is_in_a_layer_and_has_its_tests():
    parts = {path.stem for path in (ROOT / "qisweep").iterdir() if not path.name.startswith("__")}
    assert parts - {"py"} == set().union(*LAYERS)
    folders = {part for part in parts if (ROOT / "qisweep" / part).is_dir()}
    assert all(list((ROOT / "tests" / folder).rglob("test_*.py")) for folder in folders)


@pytest.mark.parametrize("part", ["spec", "engine", "store", "numerics", "counting"])
def test_the_machinery_names_no_physical_quantity(part):
    for path in (ROOT / "qisweep" / part).glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
        assert not texts & {*PARAMETERS, *OUTPUTS}, path.name


@pytest.mark.long
def test_an_effect_can_be_added_as_the_manual_shows():
    shutil.copytree(ROOT / "qisweep", "qisweep")
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    changes = re.findall(r"(?s)`(\w+/\w+\.py)`:\n\n```diff\n(.*?)```", text)
    assert len(changes) == text.count("```diff") == 7
    for name, diff in changes:
        lines, path = diff.splitlines(keepends=True), Path("qisweep", name)
        old, new = ("".join(x[1:] for x in lines if x[0] != sign) for sign in "+-")
        assert path.read_text("utf-8").count(old) == 1, name
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    check = "".join(re.findall("(?s)```py\n(import qisweep.*?)```", text))
    assert python(check + "print(qisweep.__file__)").startswith(str(Path.cwd()))
