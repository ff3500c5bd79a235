"""Reads the built site in headless Chromium, with no network. `make test-browser` runs this."""

import shutil
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

import qisweep

SITE = Path(__file__).parent.parent / "build" / "site"
SWEEPS = Path(__file__).parent.parent / "sweeps"
BROKEN_IMAGES = "[...document.images].filter(each => !each.naturalWidth).map(each => each.src)"


def check(page):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    for path in [SITE / "index.html", *SITE.glob("docs/*.html"), *SITE.glob("notebooks/*.html")]:
        page.goto(path.as_uri())
        assert page.evaluate(BROKEN_IMAGES) == [], path
        assert "\\" not in "".join(page.locator("math").all_text_contents()), path
    assert [url for url in requests if not url.startswith(("file:", "data:"))] == []

    page.goto((SITE / "docs" / "model.html").as_uri())
    expect(page.locator("math[display=block] msqrt").first).to_be_visible()
    page.goto((SITE / "docs" / "reference.html").as_uri())
    for module in (qisweep, qisweep.plot):
        for name in set(module.__all__) - {"plot", "__version__"}:
            expect(page.locator(f'[id="{module.__name__}.{name}"] + dd')).not_to_be_empty()
    page.goto((SITE / "search.html").as_uri() + "?q=speckle")
    expect(page.locator("#search-results")).to_contain_text("The model")
    page.goto((SITE / "search.html").as_uri() + "?q=validation")
    page.locator("#search-results a").first.click()
    expect(page.locator("h1")).to_contain_text("Validation")
    page.goto((SITE / "search.html").as_uri() + "?q=fading")
    page.locator("#search-results a").first.click()
    page.locator("tr:target a").click()
    assert page.url.endswith("model.html#fading")

    page.goto((SITE / "docs" / "examples.html").as_uri())
    offered = page.locator("a.download").evaluate_all(
        "all => all.map(x => x.href.split('/').pop())"
    )
    assert set(offered) == {path.name for path in SWEEPS.iterdir() if path.is_file()}


def check_report(page):
    page.goto((SITE / "docs" / "figures.html").as_uri())
    page.get_by_role("link", name="An example").click()
    expect(page.locator("#answer")).to_contain_text("with photon pairs")
    assert page.evaluate(BROKEN_IMAGES) == []
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.reload()
    assert page.evaluate("document.images[0].currentSrc != document.images[0].src")
    assert page.pdf().count(b"/Type /Page\n") <= 5


if __name__ == "__main__":
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        check(browser.new_context(offline=True).new_page())
        check_report(browser.new_context(offline=True).new_page())
    print("The site's pages, formulas, reference, search and report work with no network.")
