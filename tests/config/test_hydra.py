"""What works in a plain Hydra app composes the same jobs here, and no key is dropped in silence."""

import json
import subprocess
import sys

import hydra
import omegaconf
import pytest
import yaml

from tests.helpers import ROOT, SMALL, records

pytestmark = pytest.mark.usefixtures("without_plots")

GLOBAL = "# @package _global_\n"
FILES = {
    "experiment/small.yaml": f"{GLOBAL}M: 2\nN: 3\n",
    "experiment/whole.yaml": f"{GLOBAL}defaults:\n- override /algo: anneal\n- override /scenario: single\n"
    "algo: {effort: 0.5}\nK: ${N}\n",
    "experiment/child.yaml": f"{GLOBAL}defaults: [whole, _self_]\nN: 5\n",
    "experiment/swept.yaml": GLOBAL + "hydra: {sweeper: {params: {K: 'range(2,5)', algo: 'ao,mm'}}}",
    "grid.yaml": "defaults: [config, _self_]\nhydra: {mode: MULTIRUN, sweeper: {params: {N: '2,4'}}}",
    "mine.yaml": "defaults: [config, {override channel: rician}, _self_]\nDy: ${Dx}\nchannel: {k_db: 3}\n",
    "open.yaml": "defaults: [config, {extra: '???'}, _self_]\n",
    "extra/low.yaml": f"{GLOBAL}h: 2\n",
    "extra/high.yaml": f"{GLOBAL}h: 8\n",
    "scenario/tunnel.yaml": f"{GLOBAL}defaults: [single]\nDx: 200\n",
    "algo/quick.yaml": "defaults: [mm, _self_]\nmax_iterations: 2\n",
    "../elsewhere/scenario/hall.yaml": f"{GLOBAL}M: 3\nh: 9\n",
}
COMMANDS = [
    "N=4 ++K=3 algo=ao algo.tolerance=0.01",
    "+experiment=small",
    "+experiment=small N=7",
    "+experiment=whole",
    "+experiment=child algo=mm_unscaled ~algo.effort",
    "+experiment=[small,whole]",
    "-m +experiment=small,child seed=1,2",
    "-m +experiment=swept",
    "-m +experiment=swept K=6",
    "-cn grid",
    "-cn grid K=2,3",
    "-cn mine Dx=8",
    "-m -cn open extra=low,high",
    "scenario=tunnel algo=quick",
    "-m algo=glob(m*)",
    "-m algo=glob(*,exclude=[candidate,exhaustive,fixed,mm*])",
    "-m scenario=glob([s*,t*]) Pt_dbm=range(0,1,0.5)",
    "-m N=choice(2,3) Dx=sort(9,3,5) K=int(2.0,4.0)",
    "-m N=2,4 export=out_${N}.csv",
    "K=${N} store=runs_${M} noise_dbm='${oc.decode:${oc.env:NOT_SET,-80}}'",
    "noise_dbm=[-90,-80,-70,-60] algo={tolerance:0.5}",
    "hydra.searchpath=[file://elsewhere] scenario=hall",
]


def write(folder, files):
    for name, content in files.items():
        (folder / "conf" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "conf" / name).write_bytes(content if isinstance(content, bytes) else content.encode())


def jobs(text):
    return [yaml.safe_load(job.partition("\n")[2]) for job in text.split("# hash ")[1:]]


@pytest.fixture(scope="module")
def hydras(tmp_path_factory, pytestconfig):
    """The plain app's jobs for each command. It is slow, so it runs again only if an input has changed."""
    script = ROOT / "tests" / "config" / "plain_hydra.py"
    texts = {str(path): path.read_text("utf-8") for path in (script, *ROOT.glob("conf/**/*.yaml"))}
    inputs = [texts, FILES, COMMANDS, hydra.__version__, omegaconf.__version__]
    earlier_inputs, found = pytestconfig.cache.get("plain_hydra/answers", (None, None))
    if inputs != earlier_inputs:
        write(folder := tmp_path_factory.mktemp("plain"), FILES)
        app = [sys.executable, script, ROOT / "conf", json.dumps([command.split() for command in COMMANDS])]
        out = subprocess.run(app, cwd=folder, capture_output=True, text=True, check=True).stdout
        found = [json.loads(line) for line in out.splitlines() if line.startswith(("[{", "null"))]
        pytestconfig.cache.set("plain_hydra/answers", (inputs, found))
    return dict(zip(COMMANDS, found, strict=True))


@pytest.mark.process
@pytest.mark.skipif(sys.version_info >= (3, 14), reason="@hydra.main fails in the argparse of Python 3.14")
@pytest.mark.parametrize("command", COMMANDS)
def test_a_plain_hydra_app_composes_the_same_jobs(cli, here, hydras, command):
    write(here, FILES)
    ours = jobs(cli(*command.split(), "--cfg").out)
    assert len(ours) == len(hydras[command])
    for own, theirs in zip(ours, hydras[command], strict=True):
        del theirs["baseline"]  # pinchcast spells ``all`` out
        for group in ("algo", "channel", "objective", "compute"):
            assert theirs.pop(group).items() <= own[group].items()
        assert theirs == {key: own[key] for key in theirs}


@pytest.mark.parametrize(
    "content",
    [
        b"M: 1\nDx: 200\n",
        f"{GLOBAL}M: 1\nDx: 200\n".encode("utf-8-sig"),
        f"{GLOBAL}M: 1\r\nDx: 200\r\n".encode("utf-16"),
        f"---\n{GLOBAL}M: 1\nDx: 200\n".encode(),
        f"\n# Ours\n\n{GLOBAL}M: 1\nDx: 200\n".encode(),
        f"{GLOBAL}# Büro\nM: 1\nDx: 200\n".encode("latin-1"),
    ],
    ids=["no header", "mark", "utf-16", "dashes", "comments", "latin"],
)
def test_a_scenario_applies_however_it_was_saved(cli, here, content):
    write(here, {"scenario/own.yaml": content})
    (job,) = jobs(cli("scenario=own", "--cfg").out)
    assert (job["M"], job["Dx"]) == (1, 200)


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("scenario/own.yaml", f'{GLOBAL}M: "1"\n', "own.yaml quotes"),
        ("scenario/own.yaml", f"{GLOBAL}dx: 200\n", "own.yaml dx Dx?"),
        ("scenario/own.yaml", "# @package room\nM: 1\n", "own.yaml room.M"),
        ("scenario/own.yaml", f"{GLOBAL}M: 1\nM: 2\n", "own.yaml M"),
        *(
            ("scenario/own.yaml", f"{GLOBAL}{choice}\n", "own.yaml override")
            for choice in (
                "algo: ao",
                "channel: rician",
                "baseline: none",
                "baseline: [massive]",
                "compute: dask",
            )
        ),
        ("scenario/own.yaml", f"{GLOBAL}algo: {{effort: 3}}\n", "effort"),
    ],
)
def test_a_key_that_would_reach_no_job_is_refused(cli, here, file, content, words):
    write(here, {file: content})
    message = cli("scenario=own", "--cfg", code=2).err
    assert [word for word in words.split() if word not in message] == []


@pytest.mark.parametrize(
    ("files", "command", "words"),
    [
        ({}, "--config-dir nowhere", "nowhere is not a folder"),
        ({}, "-cn confg", "confg is in none of the config folders"),
        ({}, "hydra.mode=BOTH", "give RUN or MULTIRUN"),
        ({}, "hydra.sweeper.params=3", "write lines such as"),
        ({}, "hydra.searchpath=here", "give a list"),
        ({}, "hydra/sweeper=optuna", "List the values after -m"),
        ({}, "-m N=interval(1,4)", "is a continuous range"),
        ({}, "-m N=range(1,4,0)", "has a step of 0"),
        ({}, "-m N=range(4,1)", "must give 1 to 10,000 values"),
        ({}, "-m N=sort(range(4,1))", "must give 1 to 10,000 values"),
        ({}, "-m N=range(1,200) seed=range(200)", "the sweep has over 10,000 jobs"),
        ({}, "-m algo=glob(z*)", "matches none of the files"),
        ({}, "baseline=massive baseline.effort=2", "neither a baseline nor an option"),
        ({}, "baseline=massive baseline.tdma.effort=2", "add baseline=tdma"),
        ({"scenario/own.yml": "M: 1"}, "scenario=own", "rename it to own.yaml"),
        ({"scenario/own.yaml": "- 1"}, "scenario=own", "holds a list"),
        ({"scenario/own.yaml": "M:1"}, "scenario=own", "a space after the colon"),
        ({"scenario/own.yaml": "hydra: {searchpath: []}"}, "scenario=own", "move it to the main config"),
        ({"own.yaml": "defaults: [own]"}, "-cn own", "includes itself"),
        ({"own.yaml": "M: 2"}, "-cn own", "names no algorithm"),
        ({"own.yaml": "defaults: [config, _self_]\nscenario: single"}, "-cn own", "chooses no file"),
        (FILES, "-cn open", "extra"),
    ],
)
def test_a_config_that_cannot_be_composed_is_explained(cli, here, files, command, words):
    write(here, files)
    assert words in cli(*command.split(), "--cfg", code=2).err


def test_a_key_of_the_users_own_may_serve_an_interpolation(cli, here):
    write(here, {"scenario/own.yaml": "room: {side: 12}\nDx: ${room.side}\nDy: ${.room.side}\n"})
    (job,) = jobs(cli("scenario=own", "--cfg").out)
    assert (job["Dx"], job["Dy"], "room" in job) == (12, 12, False)


@pytest.mark.parametrize(
    "command",
    [
        "baseline=[massive,tdma] baseline.tdma.effort=2",
        "baseline=[massive,tdma] baseline.effort=2",
        "+experiment=flags",
    ],
)
def test_an_option_goes_to_the_baselines_that_have_it(cli, here, command):
    write(here, {"experiment/flags.yaml": "baseline: {all: false, massive: true, tdma: true, effort: 2}"})
    (job,) = jobs(cli(*command.split(), "--cfg").out)
    assert job["baseline"].keys() == {"massive", "tdma"}
    assert job["baseline"]["tdma"]["effort"] == 2
    assert "effort" not in job["baseline"]["massive"]


def test_a_printed_config_composes_the_same_job(cli, here):
    printed = cli("scenario=single", "algo=anneal", "baseline=tdma", "N=3", "--cfg").out
    write(here, {"printed.yaml": printed})
    assert cli("-cn", "printed", "--cfg").out == printed


def test_a_key_that_a_later_file_sets_again_gets_a_warning(cli, here):
    write(here, {"scenario/own.yaml": f"{GLOBAL}algo: {{tolerance: 0.5}}\n"})
    assert "own.yaml is not used, because algo/mm comes later" in cli("scenario=own", "--cfg").err


def test_an_empty_file_gets_a_warning(cli, here):
    write(here, {"scenario/own.yaml": ""})
    assert "own.yaml sets nothing" in cli("scenario=own", "--cfg").err


def test_an_option_goes_to_the_algorithms_that_have_it(cli):
    ao, anneal = jobs(cli("-m", "algo=ao,anneal", "algo.continuous=true", "--cfg").out)
    assert ("continuous" in ao["algo"], anneal["algo"]["continuous"]) == (False, True)
    assert "algo.continuous" in cli("-m", "algo=ao,mm", "algo.continuous=true", code=2).err


def test_flags_and_line_endings_may_come_anywhere(cli):
    assert cli("--cfg", "N=4\r").out == cli("N=4", "--cfg").out


def test_a_reversed_range_keeps_its_values(cli):
    assert [job["N"] for job in jobs(cli("-m", "N=sort(range(2,7,2),reverse=true)", "--cfg").out)] == [
        6,
        4,
        2,
    ]


def test_experiment_names_the_mlflow_experiment_if_no_file_has_that_name(cli):
    assert jobs(cli("experiment=trial", "--cfg").out)[0]["experiment"] == "trial"


@pytest.mark.process
def test_a_launcher_in_a_file_gets_the_same_advice_as_a_typed_one(cli, here):
    write(here, {"own.yaml": "defaults: [config, {override hydra/launcher: joblib}, _self_]\n"})
    for arguments in (["-cn", "own"], ["hydra/launcher=joblib"]):
        message = cli(*arguments, "--cfg").err
        assert "n_jobs" in message
        assert "compute=slurm" in message


@pytest.mark.slow
def test_swept_options_and_text_name_their_runs(cli, store, plugin):
    plugin("tagged", "return Design(x, w)", "version: none\n")
    cli("-m", *SMALL, "algo=tagged", "algo.version=1.0.1,1.0.2")
    assert len({run.name for run in records()}) == 2


def test_ui_needs_runs(cli, here):
    assert "store=" in cli("ui", code=2).err
    assert list(here.iterdir()) == []
