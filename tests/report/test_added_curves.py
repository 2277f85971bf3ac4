"""A study's own functions, data files and styles."""

import csv
import shutil
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from pinchcast import UsageError
from pinchcast.config import identity
from pinchcast.config.composition.compose import Composer
from pinchcast.formats.userfile.curve import read_curve
from pinchcast.report import publish
from pinchcast.report.render import sheets
from pinchcast.studies import study
from tests.helpers import ROOT, records

CONFIG = "config: {M: 1, N: 1, K: [1, 4], Pt_dbm: [0, 10], algo: candidate, baseline: none, realizations: 4}"
THEORY = """
def rate(system): return 2 + system.Pt_dbm / system.K
def outage(system, target_rate): return target_rate / 10
def broken(system): return 1 / (5 - int(system.Pt_dbm))
def wordy(system): return "high"
def undefined(system): return float("nan")
"""
LABEL = r"=Scheme of [12] <b> & \input{x}"


@pytest.fixture
def write(here):
    """Writes a study into a folder of its own, beside its function and its data."""
    (folder := here / "study").mkdir()
    (folder / "mine.py").write_text(THEORY)
    (folder / "theirs.csv").write_text("P (dBm);R\n7,5;4\n2;3,5\n")
    (folder / "csv.py").write_text(THEORY)
    (folder / "wide.csv").write_text("1,2,3\n")

    def write(*curves, head="x: Pt_dbm", config=""):
        config = CONFIG.replace("K: [1, 4]", "K: 1").replace("}", f"{config}}}")
        (folder / "s.yaml").write_text(f"{head}\n{config}\ncurves: [{', '.join(curves)}]")
        return "study/s.yaml"

    return write


def planned(name, *overrides):
    return study.plan([study.load(name)], overrides, Composer())


def points(path, scheme):
    with Path(path).open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["scheme"] == scheme]
    return np.array([(row["x"], row["mean"]) for row in rows], float)


@pytest.mark.slow
def test_functions_data_and_styles_reach_every_file_and_a_pack(
    cli, store, here, write, without_plots, monkeypatch
):
    name = write(
        "{label: Simulation, line: none, marker: x, color: C1}",
        "{function: mine.rate, label: Analysis, line: '--'}",
        f"{{data: theirs.csv, label: '{LABEL}', color: red}}",
    )
    cli("paper", name)
    stem = store / "reports" / "s" / "s"
    x, y = points(f"{stem}.csv", "Analysis").T
    assert len(x) > 50
    assert y == pytest.approx(2 + x)
    assert points(f"{stem}.csv", f"'{LABEL}").tolist() == [[2, 3.5], [7.5, 4]]
    latex = Path(f"{stem}.tex").read_text("utf-8")
    styles = [line for line in latex.splitlines() if "/.style" in line]
    assert ["only marks" in styles[0], "dash pattern" in styles[1], "mark=none" in styles[1]] == [True] * 3
    assert (latex.count("{FF7F0E}"), latex.count("{FF0000}")) == (2, 1)  # the analysis follows its simulation
    assert r"\input{x}" not in latex
    assert Path(f"{stem}.table.tex").read_text("utf-8").count("\\\\\n") == 6  # no row for the fine grid
    assert "&lt;b&gt; &amp; \\input{x}: from the file theirs.csv" in stem.with_name("report.html").read_text()

    def write_only_the_numbers(figure, stem):
        styles = [str(line.entry.style) for line in figure[0].lines]
        sheets.write_csv(figure, Path(f"{stem}.csv"))
        for ending in set(publish.ENDINGS) - {".csv"}:
            Path(f"{stem}{ending}").write_text(" ".join(styles))

    monkeypatch.setattr(publish, "write", write_only_the_numbers)
    Path("study/mine.py").write_text(THEORY.replace("2 +", "3.0 +"))
    cli("paper", name)
    assert points(f"{stem}.csv", "Analysis")[0, 1] == 3
    assert len(records()) == 2

    cli("pack", name, "folder=sent")
    shutil.rmtree("study")
    del sys.modules["mine"]
    monkeypatch.chdir("sent")
    assert "s: 2 identical." in cli("reproduce", "studies/s").out
    for ending in (".csv", ".tex"):
        assert Path(f"redrawn/s{ending}").read_text() == Path(f"{stem}{ending}").read_text()
    packed = Path("studies/s/s.yaml")
    packed.write_text(packed.read_text().replace("mine.rate", "pprint.pformat"))
    assert "not code of the working folder" in cli("reproduce", "studies/s", code=2).err


def test_no_style_or_added_curve_changes_a_hash(write):
    styled = ("{label: A, line: ':', marker: s, color: 0.5}", "{function: mine.rate}", "{data: theirs.csv}")
    plain, other = (
        [identity.config_hash(point.job) for _, point in planned(write(*curves))]
        for curves in (["{}"], styled)
    )
    assert plain == other


def test_a_function_follows_each_curve_its_own_keys_and_the_target(write):
    def lines(*curves, **more):
        pairs = planned(write(*curves, **more))
        return pairs[0][0].added[0].values(pairs[0][0].x, [point for _, point in pairs])

    assert [line.y[-1] for line in lines("{K: 1}", "{K: 2}", "{function: mine.rate}")] == [12, 7]
    assert [line.y[-1] for line in lines("{}", "{function: mine.rate, K: 5}")] == [4]
    assert lines("{K: [1, 4], Pt_dbm: 0}", "{function: mine.rate}", head="x: K")[0].x == [1, 2, 3, 4]
    assert lines("{Dy: '${Pt_dbm}'}", "{function: mine.rate}")[0].x == [0, 10]
    (line,) = lines("{target_rate: [1, 5], Pt_dbm: 0}", "{function: mine.outage}", head="x: target_rate")
    assert line.y == pytest.approx(np.linspace(0.1, 0.5, len(line.y)))


@pytest.mark.parametrize(
    ("curve", "head", "cause"),
    [
        ("{K: 2, color: bleu}", "", "color=bleu is not"),
        ("{K: 2, color: none}", "", "color=none is not"),
        ("{K: 2, marker: circle}", "", "marker=circle is unknown"),
        ("{K: 2, line: wavy}", "", "line=wavy is unknown"),
        ("{K: 2, line: none, marker: none}", "", "would not be seen"),
        ("{color: red}", "", "differ only in their style"),
        ("{function: mine.broken}", "", r"mine.broken fails at Pt_dbm=5.*ZeroDivisionError"),
        ("{function: mine.wordy}", "", "returns 'high'"),
        ("{function: mine.undefined}", "", "returns nan"),
        ("{function: mine.outage}", "", "target_rate"),
        ("{function: mine.absent}", "", "function=mine.absent, but mine has no function"),
        ("{function: absent.rate}", "", "cannot be imported"),
        ("{function: csv.reader}", "", "already has a module called csv"),
        ("{function: rate}", "", "module.name"),
        ("{function: mine.rate, algo: ao}", "", "cannot depend on algo"),
        ("{function: mine.rate, K: 0}", "", "K=0 is not valid"),
        ("{function: mine.rate, Pt_dbm: 3}", "", "cannot set Pt_dbm"),
        ("{function: mine.rate, scenario: single}", "", "has no panel"),
        ("{function: mine.rate}, {function: mine.rate}", "", "two curves are called rate"),
        ("{function: mine.rate}", "x: Pt_dbm\nplot: cdf", "needs a key along x"),
        ("{data: absent.csv}", "", "no such file"),
        ("{data: wide.csv}", "", r"line 1: .* has 3 value\(s\)"),
        ("{data: theirs.csv, K: 2}", "", "cannot use K=2"),
        ("{data: theirs.csv}", "x: algo", "algo=candidate is no number"),
        ("{data: theirs.csv}", "x: Pt_dbm\ny: K\nplot: heatmap", "a heat map has no lines"),
        ("{K: 2}", "x: Pt_dbm\nplot: cdf\nfeasibility: false", "feasibility needs"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(write, curve, head, cause):
    first = "{Pt_dbm: 0}" if head == "x: algo" else "{}"
    with pytest.raises(UsageError, match=cause):
        planned(write(first, curve, head=head or "x: Pt_dbm"))


@pytest.mark.parametrize(
    "content",
    [
        b"1,0.5\n2,1e-3\n",
        b"Figure 3\n# read off the plot\nerror (mm)\tP out\n2\t1e-3\n1\t.5\n",
        b"1; 0,5\r\n2; 0,001\r\n",
        b",snr,outage\n0,1,0.5\n1,2,0.001\n",
        b"y,x\n0.5,1\n0.001,2\n",
        "功率 中断\n1  0.5\n2  0.001".encode("utf-16"),
    ],
)
def test_a_data_file_may_be_spelt_in_many_ways(here, content):
    Path("curve.csv").write_bytes(content)
    assert read_curve("curve.csv") == ([1, 2], [0.5, 0.001])


def test_a_second_sheet_of_numbers_gets_a_warning(here, caplog):
    book = openpyxl.Workbook()
    for row in (["x", "y"], [1, 2]):
        book.active.append(row)
    book.create_sheet("later").append([3, 4])
    book.save("curve.xlsx")
    assert read_curve("curve.xlsx") == ([1], [2])
    assert "later" in caplog.text


def test_a_data_file_may_be_a_workbook_but_has_no_gaps(here):
    book = openpyxl.Workbook()
    for row in (["SNR", "Rate"], [1, 2.5], [2e7, 3]):
        book.active.append(row)
    book.save("curve.xlsx")
    assert read_curve("curve.xlsx") == ([1, 2e7], [2.5, 3])
    for text, cause in (
        ("1,2\n3,NaN\n", "line 2: y is 'NaN'"),
        ("x,y\n", "no numbers"),
        ("1,2\n3,", "line 2"),
    ):
        Path("curve.csv").write_text(text)
        with pytest.raises(UsageError, match=cause):
            read_curve("curve.csv")


def test_the_example_reaches_an_outage_of_one_in_a_thousand(here):
    pairs = planned(str(ROOT / "examples" / "outage.yaml"))
    (line,) = pairs[0][0].added[0].values("Pt_dbm", [point for _, point in pairs])
    assert 3 / pairs[0][1].job.sampling.realizations < line.y[-1] < 1e-3
