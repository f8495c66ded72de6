"""Opens the report in headless Chromium, which must be on the PATH."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright


@pytest.mark.parametrize("width", [1200, 375])
def test_the_report_shows_its_numbers_without_errors_or_requests(wh, width):
    estimates = wh.demo()
    wh.report("demo", out="report.html")
    address, chromium = Path("report.html").absolute().as_uri(), shutil.which("chromium")
    assert chromium, "Install Chromium to run this test."
    errors, requests = [], []
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        page = playwright.chromium.launch(executable_path=chromium, args=quiet).new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        text = page.inner_text("main")
        drawn = page.evaluate(
            "[...document.images].map(image => image.naturalWidth > 0 && !!image.alt)"
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    for row in estimates.itertuples():
        assert f"{row.estimate:.2f}" in text
        assert f"{row.se:.4f}" in text
    assert drawn == [True] * 6
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [address]
