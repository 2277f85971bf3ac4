"""What pinchcast writes, it reads back whole."""

import csv
import json
import shutil
import tarfile
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy.io import loadmat, savemat

from pinchcast.errors import UsageError
from pinchcast.formats import export, parquet
from pinchcast.formats.userfile import read_users, write_users
from pinchcast.model.results import Results, join
from pinchcast.model.system import System
from pinchcast.simulation.direct import simulate
from tests.config.composing import request_of
from tests.helpers import DATA

pytestmark = pytest.mark.usefixtures("without_plots")

ENDINGS = (".json", ".csv", ".mat", ".parquet")
NOISE = (-90.0, -85.0, -80.0, -70.0, -75.0)
SMALL = {"M": 2, "N": 2, "L": 50}


def written(folder, ending, count=3, **keys):
    """The results of a small system, and a file that holds them."""
    results = simulate(System(**SMALL, **keys), "ao", realizations=count)
    path = folder / f"first{ending}"
    if ending == ".parquet":
        list(parquet.write([results], path))
    else:
        export.write(path, "0", {"users": None, "noise_dbm": keys.get("noise_dbm", -90)}, [results])
    return results, path


def job_of(users, *overrides):
    return request_of(["algo=ao", f"users={users}", *overrides]).job


def drop_the_noise_of_eavesdroppers(path):
    """Make an export what earlier releases wrote."""
    name = "eavesdropper_noise_dbm"
    if path.suffix == ".json":
        content = json.loads(path.read_text())
        for row in content["realizations"]:
            del row[name]
        path.write_text(json.dumps(content))
    elif path.suffix == ".mat":
        savemat(path, {key: value for key, value in loadmat(path).items() if key != name and key[0] != "_"})
    else:
        columns = [
            each
            for each in zip(*csv.reader(path.read_text().splitlines()), strict=True)
            if name not in each[0]
        ]
        path.write_text("\n".join(map(",".join, zip(*columns, strict=True))))


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(("count", "K", "E"), [(3, 3, 2), (1, 1, 1)])
@pytest.mark.slow
def test_an_export_keeps_each_receivers_role_and_noise(here, ending, count, K, E):
    results, path = written(here, ending, count, K=K, eavesdroppers=E, noise_dbm=NOISE[: K + E])
    job = job_of(path, *[f"eavesdroppers={E}"] * (count == 1))
    layouts = job.layouts(0, count)
    assert (job.system.K, job.system.eavesdroppers) == (K, E)
    assert np.array_equal(layouts.users, results.users)
    assert np.array_equal(layouts.eavesdroppers.users, results.eavesdroppers)
    assert (layouts.receivers.noise_dbm == NOISE[: K + E]).all()


@pytest.mark.parametrize("ending", ENDINGS)
def test_an_export_keeps_the_groups(here, ending):
    results, path = written(here, ending, K=3, G=2)
    assert np.array_equal(job_of(path).layouts(0, 3).groups, results.groups)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.slow
def test_another_number_of_eavesdroppers_is_refused_with_a_way_out(here, ending):
    _, path = written(here, ending, K=3, eavesdroppers=1)
    with pytest.raises(UsageError, match=r"eavesdroppers=0 disagrees .* have 1.*:role@none"):
        job_of(path, "eavesdroppers=0")
    assert job_of(f"{path}:role@none", "eavesdroppers=0").system.K == 4


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_last_users_of_an_export_can_become_eavesdroppers(here, ending):
    results, path = written(here, ending, K=3)
    layouts = job_of(path, "eavesdroppers=1").layouts(0, 3)
    assert np.array_equal(layouts.eavesdroppers.users, results.users[:, 2:])


@pytest.mark.parametrize("ending", [".json", ".mat"])
@pytest.mark.parametrize("noise", [NOISE, -80.0])
def test_an_older_export_has_the_noise_in_its_config(here, ending, noise):
    _, path = written(here, ending, K=3, eavesdroppers=2, noise_dbm=noise)
    drop_the_noise_of_eavesdroppers(path)
    assert (read_users(path).noise_dbm == noise).all()


def test_an_older_csv_export_says_that_it_lacks_the_noise(here, caplog):
    _, path = written(here, ".csv", K=3, eavesdroppers=2, noise_dbm=-80)
    drop_the_noise_of_eavesdroppers(path)
    assert read_users(path).noise_dbm.tolist() == [[-80] * 5] * 3
    assert "lacks the noise of its eavesdroppers" in caplog.text
    written(here, ".csv", K=3, eavesdroppers=2, noise_dbm=NOISE)
    drop_the_noise_of_eavesdroppers(path)
    with pytest.raises(UsageError, match=r"lacks the noise .*:noise_dbm@none"):
        read_users(path)
    job = job_of(f"{path}:noise_dbm@none", f"noise_dbm={list(NOISE)}")
    assert job.layouts(0, 1).eavesdroppers.noise_dbm.tolist() == [[-70, -75]]


@pytest.mark.parametrize("number", [3, 4])
def test_the_files_of_a_stored_run_keep_the_roles(here, number):
    with tarfile.open(DATA / f"store-format-{number}.tar.xz") as archive:
        archive.extractall(here, filter="data")
    (users,) = here.glob("mlruns/artifacts/*/artifacts/users.csv")
    table = users.with_name("results.parquet")
    results = next(parquet.read(table))
    for path in [users, table, *([shutil.copy(users, here)] if number > 3 else [])]:
        assert np.array_equal(job_of(path).layouts(0, 1).eavesdroppers.users, results.eavesdroppers[:1])


def test_a_role_column_is_read_and_only_users_need_a_group(here):
    (here / "a.csv").write_text("x,y,group,Role\n1,0,b,user\n2,0,a,user\n9,0,,Eavesdropper\n")
    write_users(read_users("a.csv"), here / "b.csv")
    for users in map(read_users, ["a.csv", "b.csv"]):
        assert (users.xy[0, :, 0].tolist(), users.groups.tolist()) == ([1, 2, 9], [[0, 1]])
        assert users.others == {"eavesdroppers": 1, "targets": 0}


def test_the_last_rows_are_written_as_eavesdroppers_whatever_their_group(here):
    (here / "a.csv").write_text("x,y,group\n1,0,0\n2,0,0\n9,0,1\n")
    write_users(job_of("a.csv", "eavesdroppers=1").users, here / "b.csv")
    assert job_of("b.csv").layouts(0, 1).eavesdroppers.users.tolist() == [[[9, 0]]]


def test_a_role_column_about_something_else_is_ignored(here, caplog):
    (here / "a.csv").write_text("x,y,role\n1,0,teacher\n2,0,student\n")
    assert read_users("a.csv").others is None
    assert "ignoring 'role'" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y,role\n1,0,user\n2,0,eve\n", "line 3: role is 'eve'. .* user, eavesdropper"),
        ("x,y,role\n1,0,user\n2,0,\n", "line 3: role is ''"),
        ("x,y,role\n1,0,eavesdropper\n", "needs a user"),
        ("x,y,role\n1,0,eavesdropper\n2,0,user\n", "line 2: .* in the order"),
        (
            "realization,x,y,role\n0,1,0,user\n0,2,0,user\n1,1,0,user\n1,2,0,eavesdropper\n",
            "line 5: .* the same roles",
        ),
        ('name,position\nrx0,"[1.0, 2.0, 1.5]"\nrx1,"[3.0, -4.0, 1.5]"\n', "list of coordinates"),
        ('id,position,gain\n0,"[1.0, 2.0, 1.5]",-80\n1,"[3.0, -4.0, 1.5]",-70\n', "list of coordinates"),
        ("0,[1.  2.  1.5],7\n1,[ 3.  -4.   1.5],8\n", "list of coordinates"),
        ("[1, 2, 1.5]\n[3, 4e-1, 1.5]\n", "list of coordinates"),
        ('position\n"(1, 2)"\n"(3, 4)"\n', "list of coordinates"),
    ],
)
def test_a_refusal_names_the_cause(here, text, cause):
    (here / "a.csv").write_text(text)
    with pytest.raises(UsageError, match=cause):
        read_users("a.csv")


def test_a_list_in_a_title_or_beside_x_and_y_does_no_harm(here):
    for text in [
        "Users in the hall of size [30 10] metres\n4,1\n5,2\n7,3\n",
        'x,y,v\n4,1,"[1, 2]"\n5,2,"[1, 2]"\n7,3,"[1, 2]"\n',
    ]:
        (here / "a.csv").write_text(text)
        assert read_users("a.csv").xy.tolist() == [[[4, 1], [5, 2], [7, 3]]]


@pytest.mark.parametrize(("limit", "value", "sizes"), [
    ("_MOST_BATCHES", 1024, [14]), ("_MOST_BATCHES", 3, [6, 6, 2]), ("_ROW_GROUP_BYTES", 1, [2] * 7),
])  # fmt: skip
def test_small_batches_share_row_groups_of_a_limited_size(here, monkeypatch, limit, value, sizes):
    monkeypatch.setattr(parquet, limit, value)
    results = simulate(System(**SMALL), "ao", realizations=14)
    columns, names = results.columns(), list(results.baselines)
    batches = [
        Results.from_columns({k: v[r : r + 2] for k, v in columns.items()}, names) for r in range(0, 14, 2)
    ]
    batches = [replace(each, trace=each.trace[:, : each.iterations.max()]) for each in batches]
    assert len({each.trace.shape for each in batches}) > 1
    passed_on = list(parquet.write(batches, here / "a.parquet"))
    assert list(map(id, passed_on)) == list(map(id, batches))
    read = list(parquet.read(here / "a.parquet"))
    assert [len(each.rate) for each in read] == sizes
    for name, values in join(read).columns().items():
        np.testing.assert_array_equal(values, columns[name], name, strict=True)


def test_a_stored_table_has_null_where_an_array_has_nan(here):
    results = simulate(System(**SMALL, K=2), "ao", realizations=3)
    results.value[1] = results.trace[1] = np.nan
    list(parquet.write([results], here / "a.parquet"))
    table = pq.read_table(here / "a.parquet")
    assert table["value"][1].as_py() is None
    assert table["trace"][1].as_py()[0] is None
    for name, values in next(parquet.read(here / "a.parquet")).columns().items():
        np.testing.assert_array_equal(values, results.columns()[name], name, strict=True)
