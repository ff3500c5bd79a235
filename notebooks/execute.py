"""Runs every notebook, in an empty folder. With --save, stores the new outputs in it."""

import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

for path in sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, timeout=600, record_timing=False)
    if "--save" in sys.argv:
        nbformat.write(notebook, path)
    print(f"Executed {path.name}")
