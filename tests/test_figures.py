"""What goes into a submission: labels, outage, looks, fonts and LaTeX."""

import contextlib
import csv
import itertools
import shutil
import subprocess

import numpy as np
import pandas
import pytest
from matplotlib.colors import to_rgb
from scipy.stats import binomtest

import pinchcast
from pinchcast.cli.main import main
from tests.helpers import SMALL, records

LABEL = "Ours [3], 10% & up"
STUDY = f"""
x: Pt_dbm
plot: PLOT
x_label: Power \\(P_t\\) in $ and <b>_#
names: {{conventional: "=Fixed \\\\input{{x}}"}}
config: {{scenario: single, Pt_dbm: [-5, 0, 5], realizations: 30, target_rate: 5, baseline: conventional}}
curves: [{{algo: ao, label: "{LABEL}"}}, {{algo: mm}}]
"""
DOCUMENT = r"""\documentclass{article}\usepackage{pgfplots,booktabs}\pgfplotsset{compat=1.16}\begin{document}
%s
\end{document}"""


@pytest.fixture(scope="module")
def figures(tmp_path_factory, empty_store):
    """The stems of a study's files, for three kinds of plot."""
    here = tmp_path_factory.mktemp("figures")
    store = shutil.copytree(empty_store, here / "mlruns")
    for plot in (plots := ("rate", "outage", "cdf")):
        (here / f"{plot}.yaml").write_text(STUDY.replace("PLOT", plot))
    with contextlib.chdir(here):
        assert main(["paper", *(f"{plot}.yaml" for plot in plots)]) == 0
    (page,) = store.glob("reports/*/report.html")
    return [page.with_name(plot) for plot in plots]


def test_labels_stay_text_and_pdfs_fit_a_column_without_type_3_fonts(figures):
    page = figures[0].with_name("report.html").read_text("utf-8")
    assert "Ours [3], 10% &amp; up" in page
    assert "<b>_#" not in page
    for stem in figures:
        pdf = stem.with_suffix(".pdf").read_bytes()
        assert b"/Type3" not in pdf
        assert b"/MediaBox [ 0 0 252 " in pdf
        assert r"10\% \& up" in stem.with_suffix(".tex").read_text("utf-8")
    with figures[0].with_suffix(".csv").open(encoding="utf-8-sig") as file:
        assert {row["scheme"] for row in csv.DictReader(file)} == {LABEL, "PASS, mm", r"'=Fixed \input{x}"}
    assert "ymode=log" in figures[1].with_suffix(".tex").read_text("utf-8")


@pytest.mark.process
@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs TeX and poppler"
)
def test_the_latex_files_compile(figures):
    inputs = "\n\n".join(rf"\input{{{stem.name}{end}}}" for stem in figures for end in (".tex", ".table.tex"))
    figures[0].with_name("main.tex").write_text(DOCUMENT % inputs)
    options = {"cwd": figures[0].parent, "capture_output": True, "text": True}
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "main"], **options)
    assert done.returncode == 0, done.stdout[-2000:]
    assert LABEL in subprocess.run(["pdftotext", "main.pdf", "-"], **options).stdout


def test_the_outage_of_a_stored_run_has_its_exact_interval(cli, store):
    job = (*SMALL, "realizations=40")
    cli(*job)
    rates = pinchcast.load(records()[0].hash).rate
    target = round(float(np.median(rates)), 2)
    (row,) = pinchcast.sweep(*job, target_rate=target).itertuples()
    exact = binomtest(int((rates < target).sum()), 40)
    assert (row.outage_mean, row.outage_ci_low, row.outage_ci_high) == pytest.approx(
        (exact.statistic, *exact.proportion_ci())
    )
    for command in (job, ("show", row.hash)):
        assert f"below {target:g} bit/s/Hz" in cli(*command, f"target_rate={target}").out
    assert len(records()) == 1


def test_one_label_has_one_meaning(cli, store):
    plain, erring = (cli(*SMALL, *more).out for more in ([], ["position_error_mm=0.2"]))
    percentiles = [text.partition("5th percentile of the layouts ")[2][:5] for text in (plain, erring)]
    assert percentiles[0] == percentiles[1] != ""
    assert erring.count("5th percentile") == 1


def test_a_dozen_curves_differ_in_greyscale_and_the_legend_hides_none():
    rows = [
        {
            "algo": algo,
            "K": K,
            "N": N,
            "hash": "",
            "rate_mean": N / K + i,
            "rate_ci_low": 0,
            "rate_ci_high": 9,
        }
        for i, algo in enumerate(["ao", "mm", "own", "other"])
        for K, N in itertools.product([1, 2, 3], [2, 4, 8])
    ]
    figure = pinchcast.plot(pandas.DataFrame(rows), x="N")
    figure.canvas.draw()
    (axes,), (legend,) = figure.axes, figure.legends
    looks = {
        (line.get_marker(), str(line._unscaled_dash_pattern), to_rgb(line.get_markerfacecolor()) == (1, 1, 1))
        for line in legend.legend_handles
    }
    assert len(looks) == len(legend.get_texts()) == 12
    assert not legend.get_window_extent().overlaps(axes.get_window_extent())
    assert figure.bbox.x0 <= legend.get_window_extent().x0 < legend.get_window_extent().x1 <= figure.bbox.x1
