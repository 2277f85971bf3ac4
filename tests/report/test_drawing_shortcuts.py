"""What makes drawing quick must not change a picture, or cost a result."""

import numpy as np
import pytest
from PIL import Image

from pinchcast import bundled
from pinchcast.report import line_styles, publish
from pinchcast.report.render.style import house_style
from pinchcast.report.run_plots import draw
from tests.helpers import records

STUDY = "x: N\nconfig: {scenario: single, algo: ao, baseline: none, realizations: 2, N: [%d]}"


@pytest.mark.parametrize("whole_x", [False, True])
def test_a_plot_from_kept_layers_has_the_pixels_of_one_drawn_whole(tmp_path, whole_x):
    sheet = draw._Sheet(x_label="x", y_label="y", legend=(("a", line_styles.BOUND.look),), whole_x=whole_x)
    path = tmp_path / "plot.png"
    for limits in [((0, 4), (0, 1)), ((0, 9), (0, 1)), ((0, 9), (0, 1e-8)), ((0, 4), (0, 1))]:
        with house_style():
            with draw._drawing(sheet, *limits, path) as axes:
                pass
            axes.figure.canvas.draw()
        with Image.open(path) as image:
            image.verify()
        with Image.open(path) as image:
            assert np.array_equal(image, np.asarray(axes.figure.canvas.buffer_rgba())[..., :3])
            assert image.info["dpi"] == pytest.approx((150, 150), abs=0.1)


@pytest.fixture
def two_studies(here, without_plots):
    for size in (2, 3):
        (here / f"own{size}.yaml").write_text(STUDY % size)
    return "own2.yaml", "own3.yaml"


@pytest.mark.slow
def test_a_figure_is_drawn_once_as_soon_as_its_study_is_done(cli, store, two_studies, monkeypatch):
    write, stored = publish.write, []

    def counting(*arguments):
        stored.append(len(records()))
        write(*arguments)

    monkeypatch.setattr(publish, "write", counting)
    cli("paper", *two_studies)
    assert stored == [1, 2]


def test_a_figure_that_fails_does_not_stop_later_studies(cli, store, two_studies, monkeypatch):
    monkeypatch.setattr(publish, "write", lambda *arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cli("paper", *two_studies)
    assert [run.status for run in records()] == ["FINISHED"] * 2


@pytest.mark.parametrize("pattern", publish._SOURCES)
def test_the_code_whose_change_redraws_a_figure_is_where_it_is_sought(pattern):
    assert list(bundled.PACKAGE.glob(pattern))
