"""Algorithms from outside the package."""

import sys

import pytest

import pinchcast
from tests.helpers import ROOT, SMALL, exported, records

pytestmark = pytest.mark.usefixtures("store", "without_plots")


@pytest.mark.slow
def test_the_example_algorithm_agrees_with_ao_and_checks_its_options(cli):
    folder = ("--config-dir", ROOT / "examples" / "conf")
    cli(*folder, *SMALL, "realizations=20", "algo=greedy", "algo.sweeps=2", "n_jobs=1", "export=greedy.json")
    # With one waveguide it is ao, so the two must agree.
    ao = pinchcast.simulate(pinchcast.System(M=1, N=8, L=200), "ao", realizations=20, max_iterations=2)
    assert [row["rate"] for row in exported("greedy.json")] == pytest.approx(ao.rate)
    assert "algo.sweeps=many" in cli(*folder, "algo=greedy", "algo.sweeps=many", code=2).err


@pytest.mark.slow
def test_failing_jobs_are_all_named_and_do_not_stop_the_sweep(cli, plugin):
    plugin("crashes", "return 1 / 0")
    plugin("quits", "sys.exit(0)")
    plugin("cheats", "return Design(x, 2 * w)")
    plugin("boasts", "return Design(x, w, trace=[99])")
    outcome = cli("-m", *SMALL[2:], "algo=crashes,quits,cheats,boasts,ao", code=1)
    assert outcome.out.count("FAILED") == 4
    for cause in (
        "ZeroDivisionError",
        'crashes.py", line 6',
        "sys.exit",
        "not feasible",
        "trace that ends at 99",
    ):
        assert cause in outcome.err
    runs = records()
    assert [run.status for run in runs] == ["FINISHED"] + ["FAILED"] * 4
    assert runs[0].hash[:10] in outcome.out
    cli("show", runs[1].hash, code=2)


def test_a_result_is_not_reused_once_a_file_that_the_plugin_imports_has_changed(cli, spawn, plugin, here):
    plugin("scaled", "import factor\nreturn Design(x, w * factor.VALUE)")
    job = (*SMALL, "algo=scaled")
    (here / "factor.py").write_text("VALUE = 0.5\n")
    cli(*job)
    (here / "factor.py").write_text("VALUE = 0.25\n")
    del sys.modules["scaled"], sys.modules["factor"]
    text = cli("reproduce", records()[0].hash, code=1).out
    assert "different" in text
    assert "numerical code" in text
    assert "code has changed" in spawn(*job, forked=True).communicate()[1]
    second, first = records()
    assert second.hash == first.hash
    assert second.metrics["rate_mean"] < first.metrics["rate_mean"]


@pytest.mark.slow
def test_editing_conf_during_a_sweep_changes_nothing(cli, plugin):
    body = "pathlib.Path('conf/algo/editor.yaml').write_text('broken: [')\n"
    body += "return Design(x, w * options['share'])"
    plugin("editor", body, "share: 0.5\n")
    cli("-m", *SMALL, "algo=editor", "N=2,3")
    assert [(run.status, run.params["algo.share"]) for run in records()] == [("FINISHED", "0.5")] * 2


def test_a_plugin_that_cannot_be_imported_is_a_mistake(cli, plugin):
    plugin("typo", "return (")
    assert "SyntaxError" in cli("algo=typo", code=2).err
