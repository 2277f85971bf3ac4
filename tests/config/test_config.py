import subprocess
import sys

import pytest
import yaml

from pinchcast.config import identity, schema
from pinchcast.config.composition.compose import Composer
from pinchcast.config.job import Sampling
from pinchcast.config.plugins import built_in, from_python
from pinchcast.model.system import System
from pinchcast.settings import values_of
from tests.config.composing import request_of
from tests.helpers import ROOT

HALL = f"users={ROOT / 'examples' / 'hall.csv'}"


def hash_of(*overrides):
    return identity.config_hash(request_of(overrides).job)


@pytest.mark.parametrize(
    ("overrides", "pinned"),
    [
        ([], "af316ba377a6406d"),
        (["scenario=single", "algo=ao"], "04814d3b909b1f62"),
        (["scenario=linear", "algo=candidate"], "fdc7aba7d4e5ee88"),
        (["algo=mm_unscaled", "baseline=none"], "381efbfec886a6f3"),
        (["algo=anneal", HALL, "position_error_mm=0.3"], "bb37f82f7db9b5b4"),
    ],
)
def test_published_hashes_never_change(overrides, pinned):
    assert hash_of(*overrides) == pinned


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ([], ["Dx=30", "L=1e3", "Pt_dbm=-0.0", "algo.tolerance=1e-4", "N=12.0"]),
        ([], ["n_jobs=1", "compute=dask", "export=a.json", "force=true", "store=elsewhere", "experiment=x"]),
        ([], ["baseline=[hybrid,massive,conventional]", "noise_dbm=[-90,-90,-90,-90]"]),
        ([], ["line_y=2", "position_error_draws=5"]),
        (["scenario=single"], ["N=8", "M=1"]),
        (["algo=mm_unscaled"], ["algo.scaled=false"]),
        (["algo=candidate"], ["algo=candidate", "L=77"]),
        (["algo=anneal", "algo.continuous=true"], ["algo=anneal", "algo.continuous=true", "L=77"]),
        ([HALL], [HALL, "K=6", "realizations=1", "placement=line"]),
    ],
)
def test_what_decides_no_number_leaves_the_hash_alone(one, other):
    assert hash_of(*one) == hash_of(*other)


@pytest.mark.slow
def test_everything_else_changes_it():
    changes = (
        "M=3 N=11 K=5 Dx=31 Dy=4 h=3 L=999 Pt_dbm=1 noise_dbm=-91 fc_ghz=30 n_eff=1.4 loss_db_per_m=0.1 "
    )
    changes += (
        "placement=line realizations=9 seed=1 position_error_mm=1 algo=ao baseline=none algo.solver=cvxpy "
    )
    changes += "algo.max_iterations=9 algo.tolerance=0"
    hashes = [hash_of(), hash_of(HALL), *map(hash_of, changes.split())]
    hashes += [
        hash_of("placement=line", "line_y=0"),
        hash_of("position_error_mm=1", "position_error_draws=9"),
    ]
    assert len(set(hashes)) == len(hashes)


@pytest.mark.parametrize(
    ("job", "change"),
    [
        ("algo=ao", "G=2"),
        ("algo=ao G=2", "G=3"),
        ("", "channel=rician"),
        ("channel=rician", "channel=blockage"),
        ("channel=rician", "channel.k_db=3"),
        ("channel=rician", "csi=los"),
        ("", "user_error_mm=10"),
        ("user_error_mm=10", "user_error_mm=20"),
        ("user_error_mm=10", "position_error_draws=9"),
        ("user_error_mm=10", "retune=true"),
        ("position_error_mm=1", "retune=true"),
        ("algo=anneal user_error_mm=10", "robust=true"),
        ("algo=anneal position_error_mm=1", "robust=true"),
    ],
)
def test_groups_channels_and_errors_change_it(job, change):
    assert hash_of(*job.split()) != hash_of(*job.split(), change)


def test_a_later_key_at_its_neutral_value_leaves_the_hash_alone(monkeypatch):
    job, before = request_of([]).job, hash_of()
    monkeypatch.setitem(identity.NEUTRAL, "coupling", 0)
    for value, same in ((0.0, True), (0.5, False)):
        later = job.config() | {"coupling": value}
        monkeypatch.setattr(type(job), "config", lambda self, later=later: later)
        assert (identity.config_hash(job) == before) is same


def test_a_users_file_counts_by_its_numbers(here):
    (here / "a.csv").write_text("x,y\n1.5,0\n20,-1\n")
    (here / "Halle (2), süd ${x}.txt").write_text("X (m);Y (m)\r\n1,50;-0,0\r\n20;-1\r\n", encoding="utf-16")
    (here / "c.csv").write_text("x,y\n1.5,0\n20,-1.001\n")
    (odd,) = Composer().expand(["users=Halle (2), süd ${x}.txt"])
    assert hash_of("users=a.csv") == hash_of(*odd) != hash_of("users=c.csv")


@pytest.mark.slow
def test_the_yaml_files_and_the_python_defaults_agree():
    config = yaml.safe_load((ROOT / "conf" / "config.yaml").read_text())
    for kind in (System, Sampling, schema.Execution):
        assert {key: config[key] for key in schema.keys(kind)}.items() <= values_of(kind()).items()
    assert set(Composer().tree().options("algo")) == set(built_in("algo"))
    for name in built_in("algo"):
        options = Composer().compose([f"algo={name}"])["algo"]
        algorithm = from_python("algo", name, {})
        assert options == {"name": name, "_target_": algorithm.target, **algorithm.options}


def test_sweeps_use_hydras_grammar():
    jobs = Composer().expand(["algo=ao,mm", "N=range(4,9,4)", "noise_dbm=[-90,-80]"])
    assert jobs == [[f"algo={a}", f"N={n}", "noise_dbm=[-90,-80]"] for a in ("ao", "mm") for n in (4, 8)]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("N=0", "N=0 from 1 to 1024"),
        ("N=abc", "N=abc whole"),
        ("N=2.5", "N=2.5 whole"),
        ("N=true", "N=True whole"),
        ("Dx=-1", "Dx=-1"),
        ("Pt_dbm=nan", "Pt_dbm=nan"),
        ("Pt_dbm=inf", "Pt_dbm=inf"),
        ("pt_dbm=3", "pt_dbm=3 unknown Pt_dbm?"),
        ("+colour=red", "colour=red unknown"),
        ("algo=aneal", "algo=aneal anneal?"),
        ("algo.effort=2", "algo.effort=2 algo=mm tolerance"),
        ("+algo.speed=2", "algo.speed=2 option"),
        ("algo.solver=mosek", "algo.solver=mosek cvxpy"),
        ("N=12 Dx=0.01", "N=12 fit N=2"),
        ("N=12 L=5", "N=12 L=5 fit"),
        ("baseline=analog", "baseline=analog M=4 hybrid"),
        ("algo=candidate N=2", "candidate N=2 ao anneal"),
        ("algo=exhaustive scenario=single", "2.41e+19 placements"),
        ("algo=fixed", "algo.positions"),
        ("algo=fixed M=1 N=2 algo.positions=[[1,1.001]]", "algo.positions closer"),
        ("algo=fixed algo.positions=[[1,2]]", "M=1 N=2"),
        ("noise_dbm=[-90,-80]", "noise_dbm K=4"),
        ("N=4,8", "N=4,8 -m"),
        ("-m N=4,8,0", "N=0"),
        ("-m algo=ao,mmm", "algo=mmm mm?"),
        ("-m seed=range(0,1000000000)", "seed 10,000"),
        ("N=(", "N=( read"),
        ("N=${nothing}", "nothing"),
        ("realizations=1e9", "realizations 10000000"),
        ("M=256 K=1024 L=10000000", "memory"),
        ("n_jobs=0", "n_jobs=0"),
        ("users=absent.csv", "absent.csv"),
        (f"{HALL} K=3", "K=3 hall.csv 6"),
        ("export=out.txt", "export=out.txt .json"),
        ("export=no/folder/out.json", "export=no/folder/out.json"),
        ("export=out.mat realizations=9000000 N=24", "export=out.mat GiB"),
        ("papr", "papr paper?"),
        ("--fast", "--fast"),
        ("paper nothing", "nothing single_users"),
        ("paper linear N=2", "linear N=2"),
        ("paper --pin realizations=5", "--pin"),
        ("show", "show HASH"),
        ("show 12345e67", "12345e67 no runs"),
        ("reproduce ';--", "not a config hash"),
    ],
)
@pytest.mark.slow
def test_a_mistake_exits_2_with_one_line_and_leaves_nothing(cli, here, command, words):
    outcome = cli(*command.split(), code=2)
    assert [word for word in words.split() if word not in outcome.err] == []
    assert len(outcome.err.partition("error: ")[2].splitlines()) == 1
    assert outcome.out == ""
    assert list(here.iterdir()) == []


@pytest.mark.process
@pytest.mark.parametrize("argument", ["--help", "--help all", "N=0", "algo.tolerance=abc"])
def test_help_and_mistakes_import_nothing_heavy(here, argument):
    script = "import sys; from pinchcast.cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script, *argument.split()], text=True)
    modules = output.splitlines()[-1].split()
    assert "pinchcast.model.system" in modules
    assert not {"mlflow", "cvxpy", "matplotlib", "pandas", "numba"} & set(modules)


@pytest.mark.process
def test_run_py_says_what_to_do_outside_the_venv():
    result = subprocess.run([sys.executable, "-S", ROOT / "run.py"], capture_output=True, text=True)
    assert result.returncode == 2
    assert "activate" in result.stderr
