"""The MLflow UI in headless Chromium. Run by ``make test-ui``.

Each page is saved as a picture in the test's folder. SCREENSHOT=file.png puts that of the sweep elsewhere.
"""

import json
import os
import re
import shutil

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.helpers import ROOT, SMALL, records

pytestmark = pytest.mark.browser
MARKUP = "# <b>a</b> *b* _c_ [d](e) `f` :smile: www.example.org &amp; @g"
QUIET = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip


def chromium():
    names = (os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None) or pytest.fail(
        "Install Chromium, or set CHROMIUM."
    )


def test_the_readmes_order_leads_to_values_plots_and_commands(cli, spawn, store, here):
    printed = cli("-m", "algo=ao,mm", "N=4,8,12", "realizations=20").out
    runs = records()
    cli("paper", "linear", "single_users", "realizations=2")
    (here / "experiments").mkdir()
    (here / "experiments" / "own.yaml").write_text(
        f"title: {json.dumps(MARKUP)}\nx: N\nconfig: {{N: [2, 3], algo: ao, baseline: none, realizations: 2}}"
    )
    cli("paper", "own")
    cli("-m", "objective=min_rate,power", "N=2", "realizations=2", "algo=anneal", "experiment=goals")
    server = spawn("ui", "--port=0")
    link = server.stdout.readline().strip()
    assert link.startswith("http://127.0.0.1:"), server.stderr.read()
    origin, said = link.split("/#")[0], [server.stdout.readline().strip() for _ in range(10)]
    links = dict(line.rsplit(maxsplit=1) for line in said[2:8])
    expect.set_options(timeout=40_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=QUIET)
        context = browser.new_context(viewport={"width": 1280, "height": 800})
        context.route(lambda url: not url.startswith(origin), lambda route: route.abort())
        page = context.new_page()

        def see(*columns):
            for column in columns:
                header = page.get_by_role("columnheader", name=column, exact=True).first
                expect(header).to_be_in_viewport(ratio=0.9)

        def see_plot(start, name):
            with context.expect_page() as opened:
                start.get_by_role("link", name=name).first.click()
            expect(opened.value.get_by_role("img", name=name)).not_to_have_js_property("naturalWidth", 0)
            opened.value.screenshot(path=here / "plot.png")
            opened.value.close()

        def see_charts(key, count):
            page.goto(f"{links['pinchcast']}&compareRunsMode=CHART")
            titles = page.get_by_test_id("experiment-view-compare-runs-card").get_by_role("heading")
            for i, title in enumerate([f"{key} vs. result_mean", f"{key} vs. gain_mean", "convergence"]):
                expect(titles.nth(i)).to_have_text(title)
            expect(page.locator(".scatterlayer").first.locator(".point")).to_have_count(count)
            expect(page.get_by_text("Model metrics")).to_be_attached()

        page.goto(link)
        see("objective.name", "value_mean")
        expect(page.get_by_role("link", name="anneal objective=power")).to_be_visible()
        page.screenshot(path=here / "objectives.png")

        page.get_by_role("link", name="Experiments", exact=True).first.click()
        expect(page.get_by_text("One antenna, users on a line")).to_be_visible()
        page.screenshot(path=here / "experiments.png")
        page.get_by_role("link", name="pinchcast", exact=True).click()
        see("algo.name", "N", "rate_mean", "bound_mean", "gain_mean", "config_hash")
        for run in runs:
            expect(page.get_by_role("link", name=run.name.split()[0]).first).to_be_visible()
            expect(page.get_by_role("gridcell", name=run.hash)).to_be_in_viewport()
        expect(page.get_by_text("MLflow Assistant")).to_be_hidden()
        assert page.request.get(f"{origin}/ajax-api/3.0/mlflow/assistant/config").status == 404
        page.mouse.move(0, 0)
        top = {"x": 0, "y": 0, "width": 1280, "height": 500}
        page.screenshot(path=ROOT / os.environ.get("SCREENSHOT", here / "sweep.png"), clip=top)
        see_plot(page, "sweep.png")

        see_charts("N", len(runs))
        page.screenshot(path=here / "charts.png")

        # While the page is open, an old experiment gets a new key, and a new experiment begins.
        cli("-m", "algo=mm", "K=2,3", "realizations=20")
        page.reload()
        see_charts("K", len(runs) + 2)
        page.goto(f"{links['pinchcast']}&compareRunsMode=TABLE")
        see("K", "N", "rate_mean")
        errors = cli("-m", "algo=mm", "user_error_mm=0,5,10", "realizations=4", "experiment=errors").err
        page.get_by_role("link", name="Experiments", exact=True).first.click()
        page.get_by_role("link", name="errors", exact=True).click()
        see("user_error_mm", "misplaced_mean", "rate_mean")
        page.screenshot(path=here / "errors.png")
        see_plot(page, "sweep.png")

        for row in range(3):
            page.locator(f'[row-index="{row}"] input[type="checkbox"]').first.check()
        page.get_by_role("button", name="Compare", exact=True).click()
        expect(page.locator(".axis-title").last).to_have_text("result_mean")
        drawn = page.locator(".js-plotly-plot").first.evaluate(
            "plot => plot.data[0].dimensions.at(-1).values"
        )
        values = sorted(map(float, re.findall(r": ([\d.]+) bit", errors)))
        assert sorted(drawn) == pytest.approx(values, abs=1e-3)
        page.screenshot(path=here / "compare.png")

        page.goto(links["All of them"])
        expect(page.get_by_role("link", name="mm user_error_mm=5")).to_be_visible()
        short = runs[0].hash[:10]
        assert short in printed
        search = page.get_by_placeholder("metrics.rmse")
        search.fill(re.sub("'.*%", f"'{short}%", said[-1].partition(": ")[2]))
        search.press("Enter")
        expect(page.get_by_text("1 matching run")).to_be_visible()
        page.screenshot(path=here / "search.png")
        page.get_by_role("link", name="mm N=12").click()
        command = page.get_by_text(f"pinchcast reproduce {runs[0].address}")
        assert command.evaluate("code => code.getClientRects().length") == 1  # it is on one line
        expect(page.get_by_role("button", name="Show more")).to_have_count(0)
        expect(page.get_by_text("higher is better").first).to_be_visible()
        page.screenshot(path=here / "run.png")
        see_plot(page, "sweep.png")

        page.goto(links["own"])
        expect(page.get_by_text(MARKUP)).to_be_visible()
        page.screenshot(path=here / "study.png")
        see_plot(page, "own.png")
        browser.close()

    process = psutil.Process(server.pid)
    assert {each.laddr.ip for each in process.net_connections() if each.status == "LISTEN"} == {"127.0.0.1"}
    assert process.children() == []
    server.terminate()
    assert len(server.communicate()[1].splitlines()) == 1  # it only says that it starts


def test_the_users_columns_and_the_mode_stay_and_foreign_pages_are_refused(cli, spawn, store, here):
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
        expect(page.get_by_role("columnheader", name="bound_mean").first).to_be_visible(timeout=60_000)
        page.get_by_role("button", name="Columns", exact=True).click()
        page.get_by_test_id("column-selector-tree").get_by_text("bound_mean", exact=True).click()
        expect(page.get_by_role("columnheader", name="bound_mean")).to_have_count(0)
        cli(*SMALL, "N=2")
        page.reload()
        expect(page.get_by_role("columnheader", name="rate_mean").first).to_be_visible(timeout=40_000)
        expect(page.get_by_role("columnheader", name="bound_mean")).to_have_count(0)
        page.get_by_role("link", name=records()[0].name, exact=True).click(timeout=60_000)
        page.get_by_role("tab", name="Artifacts").click()
        page.screenshot(path=here / "run.png")
        expect(page.get_by_role("link", name="Sessions", exact=True)).to_have_count(0)
        expect(page.locator("aside").get_by_role("link", name="Runs", exact=True)).to_be_visible()
        browser.close()
