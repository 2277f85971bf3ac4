"""The figures that seaborn draws: heat maps over two keys, and the picture of ``compare``."""

import itertools
import os
import re
from pathlib import Path

import numpy as np
import pandas
import pytest

import pinchcast
from pinchcast.errors import UsageError
from pinchcast.report import comparison
from pinchcast.report.publish import ENDINGS
from pinchcast.tracking.store import Location, Store
from pinchcast.tracking.stored import find
from tests.helpers import SMALL, records
from tests.report.test_figures import compiled, needs_latex, text_of

STUDY = """
plot: heatmap
x: N
y: K
config: {scenario: single, algo: fussy, N: [1, 2], K: [10, 2, 3], L: 50, realizations: 3}
curves: [{baseline: conventional, label: "Ours [3], 10% & up"}]
"""


def frame(**columns):
    """Made-up results of a sweep over N and K, which lacks one combination."""
    usual = {"N": [2, 4, 2], "K": [10, 10, 3], "hash": list("abc"), "algo": "ao", "value_mean": [1.0, 2, 4]}
    return pandas.DataFrame(usual | {"feasible_share": 1.0} | columns)


def maps(table):
    return pinchcast.plot(table, x="N", y="K", kind="heatmap").axes[::2]


def cells(axes):
    columns, rows = (
        [t.get_text() for t in ticks] for ticks in (axes.get_xticklabels(), axes.get_yticklabels())
    )
    places = [(*map(int, text.get_position()), text.get_text()) for text in axes.texts]
    return {(columns[x], rows[y]): text for x, y, text in places}


def test_each_cell_shows_its_own_run_and_the_gain_is_centred_on_zero():
    value, gain = maps(frame(conventional_rate_mean=1.0, gain_mean=[0.5, -0.25, 3]))
    assert cells(value) == {("2", "10"): "1.00", ("4", "10"): "2.00", ("2", "3"): "4.00", ("4", "3"): "–"}
    assert [tick.get_text() for tick in value.get_yticklabels()] == ["3", "10"]
    assert cells(gain)["4", "10"] == "−0.25"
    assert gain.collections[0].get_clim() == (-3, 3)


def test_a_third_key_gets_its_own_maps_on_one_scale_and_no_baseline_means_no_gain():
    first, second = maps(pandas.concat([frame(), frame(algo="mm", hash=list("def"), value_mean=9.0)]))
    assert ("ao" in first.get_title(), "mm" in second.get_title()) == (True, True)
    assert first.collections[0].get_clim() == second.collections[0].get_clim() == (1, 9)


def test_the_objective_gives_label_and_direction_and_infeasible_layouts_are_named():
    power = {"objective_label": "Power", "objective_unit": "dBm", "lower_is_better": True}
    results = {"value_mean": [1, 2, np.nan], "feasible_share": [1, 0.999, 0], "gain_mean": [1, 2, np.nan]}
    value, gain = maps(frame(**power, **results, conventional_rate_mean=1.0))
    assert "Power where feasible (dBm)" in value.get_title()
    assert gain.get_title().endswith("(dB)")
    assert (cells(value)["4", "10"], cells(value)["2", "3"]) == ("2.00\n99% feasible", "infeasible")
    assert value.collections[0].to_rgba(1) == maps(frame())[0].collections[0].to_rgba(4)  # the best of each


@pytest.mark.parametrize("wrong", [{"y": "value"}, {"y": "N"}, {"log_x": True}, {"kind": "heat"}])
def test_plot_refuses_what_a_heat_map_cannot_show(wrong):
    with pytest.raises(UsageError, match="heat"):
        pinchcast.plot(frame(), **{"x": "N", "y": "K", "kind": "heatmap"} | wrong)


@pytest.mark.parametrize(
    ("old", "new"),
    [("y: K", ""), ("y: K", "y: N"), ("y: K", "y: M"), ("heatmap", "rate"), ("x:", "log_x: true\nx:")],
)
def test_a_study_that_is_no_grid_is_refused(cli, here, old, new):
    (here / "grid.yaml").write_text(STUDY.replace(old, new))
    assert re.search("second key|heat map", cli("paper", "grid.yaml", code=2).err)


@needs_latex
@pytest.mark.slow
def test_a_study_keeps_failed_jobs_in_all_its_files(cli, store, plugin, here):
    plugin("fussy", "assert problem.system.K != 3\nreturn Design(x, w)")
    (here / "grid.yaml").write_text(STUDY)
    cli("paper", "grid.yaml", "n_jobs=1", code=1)
    stem = store / "reports" / "grid" / "grid"
    table = pandas.read_csv(f"{stem}.csv")
    assert list(table.variant[table.note == "failed"]) == ["K = 3"] * 4
    stored = {run.hash: run.metrics for run in records()}
    for row in table.dropna(subset="mean").itertuples():
        assert row.mean == pytest.approx(
            stored[row.hash]["gain_mean" if "Gain" in row.quantity else "value_mean"]
        )
    picture, numbers = text_of(compiled(Path(f"{stem}.tex"))), text_of(compiled(Path(f"{stem}.table.tex")))
    drawn = text_of(f"{stem}.pdf")
    assert sorted(re.findall(r"\d+\.\d+", picture)) == sorted(re.findall(r"\d+\.\d+", drawn))
    assert [text.count("failed") for text in (picture, numbers, drawn)] == [4, 4, 4]


@pytest.mark.slow
def test_only_a_sweep_over_two_numbers_imports_seaborn(spawn, store):
    script = (
        "import sys; from pinchcast.cli.main import main\n"
        "for swept in ('algo=ao,mm', 'K=2,3'):\n"
        "    main(['-m', 'scenario=single', 'L=50', 'realizations=2', 'n_jobs=1', 'N=1,2', swept])\n"
        "    print('seaborn', 'seaborn' in sys.modules)"
    )
    out, err = spawn(program=("-c", script), forked=True).communicate()
    assert re.findall(r"seaborn (\w+)", out) == ["False", "True"], err
    stem = re.search(r"Heat maps over N and K: (.*)\.png", err)[1]
    assert all(Path(stem + ending).is_file() for ending in ENDINGS)


@pytest.mark.slow
def test_compare_draws_every_run_and_pairs_only_equal_layouts(cli, store, monkeypatch):
    hashes = [pinchcast.run(*SMALL, change) for change in ("N=2", "N=3", "seed=5")]
    with Store(Location.at(store)) as opened:
        runs = [find(opened, each) for each in hashes]
        spread, paired = comparison.draw(runs, ["a", "b", "c"]).axes
    means = [run.record.metrics["value_mean"] for run in runs]
    assert [bar.lines[0].get_xdata()[0] for bar in spread.containers] == pytest.approx(means)
    assert [bar.lines[0].get_xdata()[0] for bar in paired.containers] == pytest.approx([means[1] - means[0]])
    monkeypatch.setattr("tempfile.tempdir", str(store.parent))
    for writable in (True, False):
        monkeypatch.setattr("os.access", lambda path, mode, writable=writable: writable or mode != os.W_OK)
        path = Path(cli("compare", *hashes).out.partition("Picture: ")[2].strip())
        assert path.is_file()
        assert path.is_relative_to(store) == writable


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([1236, 1239, 1242], ["1236.0", "1239.0", "1242.0"]),
        ([2e-6, 2.5e-6, 3e-6], ["2.00e−6", "2.50e−6", "3.00e−6"]),
        ([1.2361e6, 1.2362e6, 1.238e6], ["1.2361e6", "1.2362e6", "1.2380e6"]),
        ([0, 0, 0], ["0.00"] * 3),
    ],
)
def test_cells_have_the_digits_that_tell_them_apart(values, texts):
    shown = cells(maps(frame(value_mean=values))[0])
    assert [shown["2", "10"], shown["4", "10"], shown["2", "3"]] == texts


@pytest.mark.parametrize(("columns", "first"), [(4, "1.00\n50% feasible"), (8, "1.00*"), (32, "*")])
def test_a_wide_map_drops_text_before_it_overprints(columns, first):
    N = np.arange(1, columns + 1)
    (axes,) = maps(frame(N=N, K=2, hash=N, value_mean=N, feasible_share=np.where(N == 1, 0.5, 1)))
    assert axes.texts[0].get_text() == first
    assert ("*" in axes.get_title()) == ("*" in first)
    axes.figure.canvas.draw()
    for texts in (axes.texts, axes.get_xticklabels()):
        boxes = [text.get_window_extent() for text in texts if text.get_text()]
        assert all(left.x1 <= right.x0 for left, right in itertools.pairwise(boxes))


def test_the_gain_counts_infeasible_layouts_as_the_means_do():
    table = frame(feasible_share=[1, 0.5, 1], tdma_rate_mean=1.0, tdma_feasible_share=0.0)
    gain = pinchcast.plot(table, x="N", y="K", kind="heatmap", infeasible_value=-2).axes[2]
    assert cells(gain)["4", "10"] == "+2.00"
