"""What goes into a submission: labels, outage, looks, fonts and LaTeX."""

import contextlib
import csv
import itertools
import re
import shutil
import subprocess

import numpy as np
import pandas
import pytest
from matplotlib import font_manager
from matplotlib.colors import to_rgb
from PIL import Image
from scipy.ndimage import distance_transform_edt
from scipy.stats import binomtest, ttest_1samp

import pinchcast
from pinchcast.cli.main import main
from pinchcast.model.links import NO_WAVEGUIDE, Sites
from pinchcast.report import fonts, line_styles, markup, publish
from pinchcast.report.chart import Line, Panel
from pinchcast.report.render import figures as drawing
from pinchcast.report.run_plots import room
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
DOCUMENT = r"\documentclass{IEEEtran}%s\pagestyle{empty}\begin{document}\noindent%s\end{document}"
CHINESE = "发射功率"
needs_latex = pytest.mark.skipif(
    not all(map(shutil.which, ("pdflatex", "pdftotext", "pdftoppm")))
    or any(
        subprocess.run(["kpsewhich", f], capture_output=True).returncode
        for f in ("IEEEtran.cls", "pgfplots.sty")
    ),
    reason="needs pdfLaTeX with IEEEtran and pgfplots, and poppler",
)


def compiled(*files):
    """A PDF with a page for each file, made with only the packages that all of them name."""
    named = [re.findall(r"\\usepackage\{\w+\}", file.read_text("utf-8").partition("\n")[0]) for file in files]
    packages = "".join(name for name in named[0] if all(name in each for each in named))
    pages = r"\clearpage\noindent".join(rf"\input{{{file.name}}}" for file in files)
    files[0].with_name("main.tex").write_text(DOCUMENT % (packages, pages))
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "main"]
    done = subprocess.run(command, cwd=files[0].parent, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Overfull" not in done.stdout
    return files[0].with_name("main.pdf")


def text_of(pdf):
    return subprocess.run(["pdftotext", pdf, "-"], capture_output=True, encoding="utf-8").stdout


def coloured(pdf, page=1):
    """Which pixels within a figure's frame have a colour, on a grid of 200 by 200."""
    subprocess.run(
        ["pdftoppm", "-r", "200", "-f", str(page), "-singlefile", pdf, pdf.with_suffix("")], check=True
    )
    image = Image.open(pdf.with_suffix(".ppm"))
    dark = np.asarray(image).max(axis=2) < 150
    rows, columns = (np.flatnonzero(dark.sum(axis) > 0.75 * dark.sum(axis).max()) for axis in (1, 0))
    inside = image.crop((columns[0] + 3, rows[0] + 3, columns[-1] - 2, rows[-1] - 2)).resize((200, 200))
    return np.ptp(np.asarray(inside), axis=2) > 12


def panel(x, y, label="Rate", steps=False, **choices):
    y = np.array(y)
    entry = line_styles.Entry(name=label, look=line_styles.algorithm("mm").look)
    line = Line(entry=entry, x=x, y=y.tolist(), low=0.9 * y, high=1.1 * y, hashes=[""] * len(x), steps=steps)
    return Panel(x_label=label, y_label=label, lines=[line], **choices)


@pytest.fixture(scope="module")
def figures(tmp_path_factory, empty_store):
    """The stems of a study's files, for three kinds of plot."""
    here = tmp_path_factory.mktemp("figures")
    store = shutil.copytree(empty_store, here / "mlruns")
    for plot in (plots := ("rate", "outage", "cdf")):
        (here / f"{plot}.yaml").write_text(STUDY.replace("PLOT", plot))
    with contextlib.chdir(here), pytest.MonkeyPatch.context() as patch:
        patch.setattr("pinchcast.batch._draw", lambda *arguments: None)  # each run's own plots take seconds
        assert main(["paper", *(f"{plot}.yaml" for plot in plots)]) == 0
    (page,) = store.glob("reports/*/report.html")
    return [page.with_name(plot) for plot in plots]


@pytest.mark.slow
def test_labels_stay_text_and_pdfs_fit_a_column_without_type_3_fonts(figures):
    page = figures[0].with_name("report.html").read_text("utf-8")
    assert "Ours [3], 10% &amp; up" in page
    assert "<b>_#" not in page
    for stem in figures:
        pdf = stem.with_suffix(".pdf").read_bytes()
        assert b"/Type3" not in pdf
        assert b"/MediaBox [ 0 0 251 " in pdf
        assert r"10\% \& up" in stem.with_suffix(".tex").read_text("utf-8")
    with figures[0].with_suffix(".csv").open(encoding="utf-8-sig") as file:
        assert {row["scheme"] for row in csv.DictReader(file)} == {LABEL, "PASS, mm", r"'=Fixed \input{x}"}
    assert "ymode=log" in figures[1].with_suffix(".tex").read_text("utf-8")


def test_a_short_log_axis_has_round_numbers_and_no_other_ticks():
    (axes,) = drawing.draw([panel([1, 2], [3, 6], log_y=True, y_limits=(2, 8))]).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["2", "3", "4", "5", "6", "8"]
    assert len(axes.get_yticks(minor=True)) == 0


@pytest.mark.process
@needs_latex
@pytest.mark.parametrize("ending", [".tex", ".table.tex"])
def test_the_latex_files_compile(figures, ending):
    assert "Ours [3], 10% &" in text_of(compiled(*(stem.with_suffix(ending) for stem in figures)))


@pytest.mark.process
@needs_latex
def test_latex_draws_what_the_pdf_draws(tmp_path):
    x, y = [-100, 0, 100], [1e-9, 6.68, 40]
    panels = {
        "slope": panel(x, y, r"\(R_\text{min} \le \mathbb{E}[\boldsymbol{w}] \ge R_\max\)", x_limits=(-1, 1)),
        "narrow": panel(x, y, y_limits=(6.5, 6.501)),
        "log": panel(x, y, log_y=True, y_limits=(6, 7)),
        "tiny": panel([1e-10, 2e-10, 3e-10], [1e-10, 4e-10, 2e-10]),
        "zeros": panel([0, 1, 100], [0.5, 1e-4, 0], log_x=True, log_y=True),
        "steps": panel([1, 1, 2, 3], [0, 0.2, 0.7, 0.9], steps=True, x_limits=(1.5, 2.5)),
        "names": panel(["a", "b", CHINESE], [1, 3, 2], rf"{CHINESE} \(P_t\)"),
    }
    for name, each in panels.items():
        publish.write([each], tmp_path / name)
    compiled(tmp_path / "names.table.tex")
    compiled(tmp_path / "slope.table.tex")
    latex = compiled(*(tmp_path / f"{name}.tex" for name in panels))
    for page, name in enumerate(panels, 1):
        pictures = coloured(tmp_path / f"{name}.pdf"), coloured(latex, page)
        for one, other in itertools.permutations(pictures):
            assert distance_transform_edt(~one)[other].max() <= 4, name
    for pdf in (latex, tmp_path / "tiny.pdf"):
        assert "×10−10" in "".join(text_of(pdf).split())
        assert "1.25" in text_of(pdf)
    for pdf in (latex, tmp_path / "slope.pdf"):
        assert "≤" in text_of(pdf)


@pytest.mark.process
@needs_latex
def test_latex_knows_every_command_that_a_label_may_use(tmp_path):
    delimiters = {r"\left", r"\middle", r"\right"}
    formulas = [rf"${command}{{X}}{{Y}}$" for command in sorted(markup.shared_commands() - delimiters)]
    lines = [f"% {markup.latex_packages('', 'booktabs')}", r"$\left(a\middle|b\right)$", *formulas]
    (tmp_path / "all.tex").write_text("\n\n".join(lines))
    assert "≤" in text_of(compiled(tmp_path / "all.tex"))


@pytest.mark.parametrize("formula", [r"\mathscr{L}", r"\mathbb{1}", r"\input{x}", r"\text{\input{x}}"])
def test_a_formula_that_only_one_program_can_set_is_text_in_both(formula):
    assert "$" not in markup.for_latex(rf"\({formula}\)") + markup.for_matplotlib(rf"\({formula}\)")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("label", [CHINESE, rf"{CHINESE} \(P_t\)"])
def test_a_chinese_label_uses_an_installed_font(label, tmp_path, caplog):
    if not all(map(fonts.family_of, CHINESE)):
        pytest.skip("needs a Chinese font")
    publish.write([panel([1, 2], [1, 2], label)], tmp_path / "figure")
    assert not caplog.records
    assert r"\pgfpathlineto" in (tmp_path / "figure.table.tex").read_text("utf-8")


def test_a_font_that_was_just_installed_gets_its_regular_weight(monkeypatch):
    manager, family = font_manager.fontManager, "DejaVu Serif"
    files = sorted({each.fname for each in manager.ttflist if each.name == family})
    assert "Bold" in files[0]
    monkeypatch.setattr(manager, "ttflist", [each for each in manager.ttflist if each.name != family])
    monkeypatch.setattr(fonts, "_installed", lambda: files)
    monkeypatch.setattr(fonts, "HOUSE", ())
    assert fonts.family_of.__wrapped__("é") == family
    assert 400 in {each.weight for each in manager.ttflist if each.name == family}


@pytest.mark.process
@needs_latex
def test_latex_draws_a_chinese_label_at_the_size_of_the_text(tmp_path):
    if not all(map(fonts.family_of, CHINESE)):
        pytest.skip("needs a Chinese font")
    source = markup.for_latex(CHINESE)
    (tmp_path / "label.tex").write_text(f"% {markup.latex_packages(source, 'booktabs')}\n{source}")
    pdf = compiled(tmp_path / "label.tex")
    subprocess.run(["pdftoppm", "-r", "72", "-gray", "-singlefile", pdf, tmp_path / "page"], check=True)
    ink = np.argwhere(np.asarray(Image.open(tmp_path / "page.pgm")) < 200)
    assert np.ptp(ink, axis=0) == pytest.approx([10, 40], abs=3)  # four characters of 10 points


@pytest.mark.filterwarnings("error")
def test_without_a_font_there_is_one_warning(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(fonts, "_installed", list)
    monkeypatch.setattr(fonts, "family_of", fonts.family_of.__wrapped__)
    publish.write([panel([1, 2], [1, 2], "速率")], tmp_path / "figure")
    (record,) = caplog.records
    assert "No installed font has 速率" in record.getMessage()


@pytest.mark.parametrize("given", [[], ["channel.cylinders=[[5,1,0.8,2,30],[12,-1,0.5,2,20]]"]])
@pytest.mark.slow
def test_the_plots_of_a_room_show_the_obstacles_that_block_it(
    given, cli, store, monkeypatch, small_floor_maps
):
    drawn, draw_room = [], room.draw_room

    def watched(axes, job, *more, **options):
        draw_room(axes, job, *more, **options)
        drawn.append((job, [(*circle.center, circle.radius) for circle in axes.patches]))

    monkeypatch.setattr(room, "draw_room", watched)
    cli(*SMALL, "realizations=1", "seed=3", "channel=obstacles", *given)
    (job, circles), (_, on_floor_map) = drawn
    assert circles == on_floor_map
    assert len(circles) == (2 if given else 8)
    for x, y, _ in circles:  # a user at an obstacle's centre loses 20 dB or more, even straight upwards
        above = Sites(np.array([[x, y, 5]]), np.array([NO_WAVEGUIDE]))
        assert job.layouts(0, 1).factor(0, np.array([[x, y]]), above) < 0.11


@pytest.mark.slow
def test_the_outage_of_a_stored_run_has_its_exact_interval(cli, store, without_plots):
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


@pytest.mark.slow
def test_one_label_has_one_meaning(cli, store, without_plots):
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


def test_each_objective_gets_a_panel_and_infeasible_layouts_another():
    power = {"objective_label": "Cost in $ & 100%", "objective_unit": "dBm", "lower_is_better": True}
    rows = [
        {"N": 2, "objective": "cost", "hash": "a", "value_mean": -3.0, "feasible_share": 0.5} | power,
        {"N": 4, "objective": "cost", "hash": "b", "feasible_share": 0.0} | power,
        {"N": 2, "objective": "min_rate", "hash": "c"},
    ]
    frame = pandas.DataFrame(rows).assign(rate_mean=7.0)
    cost, shares, rate = pinchcast.plot(frame, "N").axes
    assert cost.get_ylabel().replace("\n", " ").endswith("& 100% where feasible (dBm)")
    assert [list(axes.lines[-1].get_ydata()) for axes in (cost, shares, rate)] == [[-3], [0.5, 0], [7]]
    assert rate.get_ylabel() == "Multicast rate (bit/s/Hz)"


def results(values, **columns):
    """The row of a sweep whose layouts have these values; NaN is infeasible."""
    found = pandas.Series(values).dropna()
    low, high = ttest_1samp(found, 0).confidence_interval() if len(found) > 1 else (np.nan, np.nan)
    means = {"value_mean": found.mean(), "value_ci_low": low, "value_ci_high": high}
    return columns | means | {"feasible_share": len(found) / len(values), "layouts": len(values)}


def demands():
    values = [[5, 6, 7, 6], [4, 5, 6, np.nan], [1, 15, np.nan, np.nan], [9, *[np.nan] * 3], [np.nan] * 4]
    return values, pandas.DataFrame([results(each, N=n, hash=str(n)) for n, each in enumerate(values)])


def test_a_mean_over_few_layouts_is_not_joined_and_its_band_does_not_stretch_the_axis():
    axes = pinchcast.plot(demands()[1], "N").axes[0]
    curve, lone = (line for line in axes.lines if line.get_label().startswith("PASS"))
    np.testing.assert_array_equal(curve.get_ydata(), [6, 5, np.nan, np.nan])
    np.testing.assert_array_equal(lone.get_ydata(), [np.nan, np.nan, 8, 9])
    assert (lone.get_label(), lone.get_linestyle()) == ("PASS, under 75% feasible", "None")
    assert lone.get_color() == curve.get_color()
    assert axes.get_ylim()[0] > 2
    assert pinchcast.plot(demands()[1], "N", bands=False).axes[0].get_ylim()[0] > 4.5


def test_an_infeasible_layout_can_count_as_a_value():
    values, frame = demands()
    filled = np.nan_to_num(values, nan=-1)
    axes = pinchcast.plot(frame, "N", infeasible_value=-1).axes[0]
    assert "with infeasible as −1" in axes.get_ylabel().replace("\n", " ")
    assert axes.lines[-1].get_ydata() == pytest.approx(filled.mean(axis=1))
    band = axes.collections[0].get_paths()[0].vertices
    for n, each in enumerate(filled[:-1]):
        assert np.unique(band[band[:, 0] == n, 1]) == pytest.approx(
            ttest_1samp(each, 0).confidence_interval()
        )
    for wrong in ({"y": "feasible_share"}, {"frame": frame.assign(misplaced_mean=1.0)}):
        with pytest.raises(pinchcast.errors.UsageError, match="infeasible_value"):
            pinchcast.plot(**{"frame": frame, "x": "N", "infeasible_value": 0} | wrong)


def test_a_study_refuses_a_value_for_infeasible_layouts_that_its_plot_would_ignore(cli, here):
    (here / "cdf.yaml").write_text(STUDY.replace("PLOT", "cdf\ninfeasible_value: 0"))
    assert "infeasible_value needs" in cli("paper", "cdf.yaml", code=2).err


@pytest.mark.parametrize("x", ["algo", "algo.refine"])
@pytest.mark.parametrize(("last", "count"), [(2.0, 1), (3.0, 3)])
def test_a_baseline_is_drawn_once_unless_it_depends_on_the_algorithm(x, last, count):
    jobs = {"algo": ["own", "mm", "mm"], "algo.refine": [None, False, True], "hash": list("abc")}
    frame = pandas.DataFrame(jobs).assign(rate_mean=[4.0, 5, 6], tdma_rate_mean=[2.0, 2.0, last])
    names = [text.get_text() for text in pinchcast.plot(frame, x).legends[0].get_texts()]
    assert sum("TDMA" in name for name in names) == (count if x == "algo" else min(count, 2))


def two_powers(**metrics):
    """A sweep along N at two powers, with a baseline."""
    rows = [{"N": N, "Pt_dbm": power, "hash": f"{N} {power}"} for power in (0, 20) for N in (2, 4, 8)]
    return pandas.DataFrame(rows).assign(
        rate_mean=[1, 2, 3, 4, 5, 6], tdma_rate_mean=[0, 1, 1, 2, 3, 3], **metrics
    )


def curves_of(axes):
    return {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_")}


def test_a_line_and_its_legend_entry_can_be_added_to_a_plot():
    figure = pinchcast.plot(two_powers(), "N")
    (axes,), before = figure.axes, [text.get_text() for text in figure.legends[0].get_texts()]
    axes.plot([2, 8], [7, 9], label="Mine")
    axes.legend()
    assert [text.get_text() for text in axes.legend(loc="upper left").get_texts()] == [*before, "Mine"]
    assert figure.legends == []
    assert axes.get_ylim()[1] > 9


def test_an_outage_spans_whole_decades_and_leaves_out_zeros():
    outage = [0.9, 0.02, 0.004, 0, 0, 0]
    frame = two_powers(outage_mean=outage, outage_ci_low=0.0, outage_ci_high=np.add(outage, 0.001))
    (axes,) = pinchcast.plot(frame, "N", "outage").axes
    assert axes.get_yticks() == pytest.approx([1e-3, 1e-2, 0.1, 1])
    assert axes.get_ylim()[0] == pytest.approx(1e-3)
    assert np.isnan([*curves_of(axes).values()][1].get_ydata()).all()
    assert axes.get_title() == "No outage counted: PASS, $P_t$ = 20 dBm"


def test_stacked_panels_share_their_axis_and_each_baseline_has_the_colour_of_its_curve():
    values = {"value_mean": [1, 2, np.nan, 4, 5, np.nan], "feasible_share": [1, 1, 0] * 2}
    frame = two_powers(
        **values, tdma_value_mean=[0, 1, np.nan, 2, 3, np.nan], tdma_feasible_share=[1, 1, 0] * 2
    )
    frame = frame.assign(label=["Low"] * 3 + ["High"] * 3, value_ci_low=-2.0, value_ci_high=6.0)
    rates, shares = pinchcast.plot(frame, "N").axes
    assert rates.get_xlim() == shares.get_xlim()
    assert rates.get_ylim()[0] == 0
    assert curves_of(rates).keys() == curves_of(shares).keys()
    low, high, *baselines = (line.get_color() for line in curves_of(rates).values())
    assert baselines == [low, high] != [high, low]
    assert len(pinchcast.plot(frame, "N", feasibility=False).axes) == 1


def test_a_long_legend_takes_two_columns():
    frame = pandas.DataFrame({"N": 2, "rate_mean": range(6)})
    frame["label"] = [f"The proposed scheme with perfect knowledge {number}" for number in range(6)]
    figure = pinchcast.plot(frame, "N")
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in figure.legends[0].get_texts()]
    assert len({round(box.x0) for box in boxes}) == 2
    assert max(box.x1 for box in boxes) <= figure.bbox.x1
