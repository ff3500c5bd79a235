"""Tries the explorer and the progress bar in JupyterLab, in headless Chromium.

python tests/explorer/browser_check.py [FOLDER FOR SCREENSHOTS]
"""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import nbformat
from playwright.sync_api import expect, sync_playwright

CELLS = [
    """import numpy as np, qisweep
axis = np.geomspace(1e-3, 1, 200)
ds = qisweep.evaluate(n_signal=axis, n_background=axis, xi=0.02, eta_idler=0.5, progress=True)""",
    """tables = {"parameters": dict(n_signal=axis, n_background=axis, xi=0.02, eta_idler=0.5)}
qisweep.plot.explore(tables | {"reduce": {"over": ["n_signal"], "by": ["max"]}})""",
]
QUIET = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)
PATIENCE = 120_000  # ms


@contextmanager
def jupyterlab(folder):
    """Yields the address of a notebook, on a server with its own settings that fetches nothing."""
    cells = [nbformat.v4.new_code_cell(code) for code in CELLS]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), folder / "try.ipynb")
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        port = spare.getsockname()[1]
    token = secrets.token_hex()
    options = [
        *("--no-browser", "--ip=127.0.0.1", f"--port={port}", "--port-retries=0"),
        *(f"--IdentityProvider.token={token}", "--LabApp.news_url=None"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        *(["--allow-root"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]
    own = {f"JUPYTER_{kind}_DIR": str(folder / kind) for kind in ("CONFIG", "DATA", "RUNTIME")}
    own["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [sys.executable, "-m", "jupyterlab", *options]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with (folder / "log").open("w+") as log:
        server = subprocess.Popen(command, cwd=folder, env=os.environ | own, stderr=log)
        try:
            for _ in range(600):
                assert server.poll() is None, (folder / "log").read_text()
                with suppress(OSError), direct.open(f"http://127.0.0.1:{port}/api", timeout=5):
                    break
                time.sleep(0.2)
            yield f"http://127.0.0.1:{port}/lab/tree/try.ipynb?token={token}"
        finally:
            server.terminate()
            server.wait(60)


def redrawn(page, picture, action):
    """The seconds from an action until the picture has changed."""
    before, start = picture.get_attribute("src"), time.perf_counter()
    action()
    page.wait_for_function(
        "([image, old]) => image.src != old", arg=[picture.element_handle(), before]
    )
    return time.perf_counter() - start


def write_and_save(page, box, path):
    """An edit is saved, the user's file is replaced only if they agree, and a warning stays."""
    path.write_text("# mine")
    box.fill(box.input_value() + "# a note\n")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_text("Press Replace")).to_be_visible()
    assert path.read_text() == "# mine"
    page.get_by_role("button", name="Replace", exact=True).click()
    expect(page.get_by_text("Saved view.toml.")).to_be_visible()
    expect(page.get_by_text("[reduce] is left out")).to_be_visible()
    assert path.read_text("utf-8") == box.input_value() and "# a note" in box.input_value()
    return tomllib.loads(box.input_value())


def try_notebook(page, folder, screenshots):
    page.set_default_timeout(PATIENCE)
    expect.set_options(timeout=PATIENCE)
    expect(page.locator("#jp-main-statusbar")).to_contain_text("Idle")
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    expect(page.locator(".jp-OutputArea-output progress")).to_have_attribute("value", "40000")
    expect(page.locator(".jp-OutputArea-output").first).to_contain_text("100% of 40,000 points")
    picture = page.locator("img.widget-image")
    page.wait_for_function("() => document.querySelector('img.widget-image')?.naturalWidth > 600")
    picture.scroll_into_view_if_needed()
    page.screenshot(path=screenshots / "map.png")

    row = page.locator(".widget-hbox .widget-hbox", has=page.locator("label:text-is('xi')"))
    readout = row.locator("input[type=text]")
    seconds = []
    for value in ("0.2", "1e-9", "10 %"):
        readout.fill(value)
        seconds.append(redrawn(page, picture, lambda: readout.press("Enter")))
    print(f"A slider redraws the map in {min(seconds):.2f} s.")
    page.get_by_placeholder("to", exact=True).fill("0.1")
    redrawn(page, picture, lambda: page.get_by_placeholder("to", exact=True).press("Enter"))
    redrawn(page, picture, page.get_by_role("button", name="Reset").click)
    expect(page.get_by_placeholder("to", exact=True)).to_have_value("1")
    page.get_by_label("counts", exact=True).select_option("gaussian")
    expect(page.get_by_text("Computing…")).to_be_visible()
    expect(page.get_by_text("Computing…")).to_have_count(0)
    page.screenshot(path=screenshots / "marked.png")
    track = page.locator(".widget-slider", has_text="eta_idler").locator(".noUi-base")
    track.scroll_into_view_if_needed()
    expect(picture).to_be_in_viewport(ratio=0.9)
    redrawn(page, picture, lambda: track.click(position={"x": 20, "y": 1}, force=True))
    redrawn(
        page, picture, lambda: page.get_by_label("y", exact=True).select_option("none (curves)")
    )
    page.get_by_role("button", name="Sweep file").click()
    text = page.locator(".widget-textarea textarea")
    expect(text).to_be_in_viewport(ratio=0.5)
    saved = write_and_save(page, text, folder / "view.toml")
    assert "against" in saved["title"], saved
    parameters = saved["parameters"]
    assert parameters["xi"] == "10 %" and parameters["eta_idler"] < 0.3, parameters
    assert isinstance(parameters["n_background"], float), parameters
    page.screenshot(path=screenshots / "curves.png")
    expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)


def main():
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if browser is None:
        sys.exit("This check needs Chromium on the PATH.")
    with (
        tempfile.TemporaryDirectory() as scratch,
        jupyterlab(Path(scratch)) as address,
        sync_playwright() as driver,
    ):
        screenshots = Path(sys.argv[1] if sys.argv[1:] else scratch)
        page = driver.chromium.launch(executable_path=browser, args=list(QUIET)).new_page(
            viewport={"width": 1280, "height": 800}
        )
        page.goto(address)
        try:
            try_notebook(page, Path(scratch), screenshots)
        except Exception:
            page.screenshot(path=screenshots / "failure.png")
            raise
    print("The explorer and the progress bar work in JupyterLab.")


if __name__ == "__main__":
    main()
