"""Runs the named notebooks, or all, in an empty folder. With --save, stores the new outputs."""

import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

names = [name for name in sys.argv[1:] if name != "--save"] or ["*"]
for path in sorted(p for name in names for p in Path(__file__).parent.glob(f"{name}.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, timeout=600, record_timing=False)
    if "--save" in sys.argv:
        nbformat.write(notebook, path)
    print(f"Executed {path.name}")
