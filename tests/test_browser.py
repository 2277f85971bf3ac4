"""The MLflow UI in headless Chromium. Run by ``make test-ui``; SCREENSHOT=file.png keeps a picture."""

import os
import shutil

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.helpers import ROOT, SMALL, records

pytestmark = pytest.mark.browser
QUIET = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip


def chromium():
    names = (os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None) or pytest.fail(
        "Install Chromium, or set CHROMIUM."
    )


def test_the_printed_link_lists_compares_and_shows_plots(cli, spawn, store):
    cli("-m", "algo=ao,mm", "N=4,8,12")
    runs, server = records(), spawn("ui", "--port=0")
    link = server.stdout.readline().strip()
    assert link.startswith("http://127.0.0.1:"), server.stderr.read()
    origin = link.split("/#")[0]
    expect.set_options(timeout=40_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=QUIET)
        page = browser.new_page(viewport={"width": 1500, "height": 580})
        page.route(lambda url: not url.startswith(origin), lambda route: route.abort())
        page.goto(link)
        for run in runs:
            expect(page.get_by_role("link", name=run.name, exact=True)).to_be_visible()
        for column in ("rate_mean", "bound_mean", "gain_mean", "algo.name", "N"):
            expect(page.get_by_role("columnheader", name=column, exact=True).first).to_be_in_viewport(ratio=1)
        for cell in ("8.04", "9.00", "1.23"):
            expect(page.get_by_role("gridcell", name=cell).first).to_be_in_viewport()
        expect(page.get_by_text("MLflow Assistant")).to_be_hidden()
        assert page.request.get(f"{origin}/ajax-api/3.0/mlflow/assistant/config").status == 404
        if target := os.environ.get("SCREENSHOT"):
            page.screenshot(path=ROOT / target)

        for row in (0, 1):
            page.locator(f'[row-index="{row}"] input[type="checkbox"]').first.check()
        page.get_by_role("button", name="Compare", exact=True).click()
        expect(page.get_by_text("Comparing 2 Runs").first).to_be_visible()
        expect(page.get_by_text("rate_mean", exact=True).first).to_be_attached()

        page.goto(link)
        page.get_by_role("link", name=runs[0].name, exact=True).click()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("rate_cdf.png").first.click()
        expect(page.get_by_role("img", name="rate_cdf.png")).to_have_js_property("naturalWidth", 720)
        browser.close()

    process = psutil.Process(server.pid)
    assert {each.laddr.ip for each in process.net_connections() if each.status == "LISTEN"} == {"127.0.0.1"}
    assert process.children() == []


def test_a_click_on_a_run_keeps_the_mode_and_foreign_pages_are_refused(cli, spawn, store, here):
    cli(*SMALL)
    link = spawn("ui", "--port=0").stdout.readline().strip()
    origin = link.split("/#")[0]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=QUIET)
        page = browser.new_page(viewport={"width": 1500, "height": 580})
        page.route(lambda url: not url.startswith(origin), lambda route: route.abort())
        search = f"{origin}/ajax-api/2.0/mlflow/experiments/search"
        for headers, status in [
            ({}, 200),
            ({"Host": "example.org"}, 403),
            ({"Origin": "http://example.org"}, 403),
        ]:
            assert page.request.post(search, data={"max_results": 1}, headers=headers).status == status
        page.goto(link)
        page.get_by_role("link", name=records()[0].name, exact=True).click(timeout=60_000)
        page.get_by_role("tab", name="Artifacts").click()
        page.screenshot(path=here / "run.png")
        expect(page.get_by_role("link", name="Sessions", exact=True)).to_have_count(0)
        expect(page.locator("aside").get_by_role("link", name="Runs", exact=True)).to_be_visible()
        browser.close()
