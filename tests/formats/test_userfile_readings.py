"""Users files from MATLAB, NumPy and pandas: each is read rightly, or refused with choices that work."""

import dataclasses
import io
import ntpath
import re
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hydra.core.override_parser.overrides_parser import OverridesParser

import pinchcast
from pinchcast.errors import UsageError
from pinchcast.formats import export, parquet
from pinchcast.formats.userfile import choices, file_of, read_users, variables
from tests.helpers import DATA

STACK = np.round(np.random.default_rng(0).uniform([4, -3], [30, -0.1], (5, 4, 2)), 3)
XY = STACK[0]
X, Y = XY.T
XYZ = np.c_[XY, np.zeros(4)]
AP = np.array([[0.0, -1], [0, 1]])
LONG = pd.DataFrame(STACK.reshape(-1, 2), columns=["x", "y"])
COUNTER = np.arange(5).repeat(4)


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    """Also load .mat files in this process: a child for each would take most of the time."""
    monkeypatch.chdir(tmp_path)

    def load(data, source):
        return {k: v for k, v in scipy.io.loadmat(io.BytesIO(data)).items() if not k.startswith("__")}

    monkeypatch.setattr(variables, "load_variables", load)


def save(kind, content):
    name = f"u.{kind}"
    if isinstance(content, str):
        with open(name, "w", encoding="utf-8") as file:
            file.write(content)
    elif kind == "mat":
        scipy.io.savemat(name, content)
    elif kind == "npz":
        np.savez_compressed(name, **content)
    elif kind == "parquet":
        content.to_parquet(name)
    elif kind == "xlsx":
        with pd.ExcelWriter(name) as book:
            for sheet, frame in content.items():
                frame.to_excel(book, sheet_name=sheet)
    else:
        (np.save if kind == "npy" else np.savetxt)(name, content)
    return name


def cells(items):
    array = np.empty(len(items), object)
    array[:] = list(items)
    return array


def lines(pattern, rows):
    return "".join(pattern.format(*row) + "\n" for row in rows)


def offered(name):
    """What each choice in the refusal gives."""
    with pytest.raises(UsageError) as caught:
        read_users(name)
    arguments = re.findall(r"users=\S+", str(caught.value))
    for argument in arguments:
        assert re.fullmatch(r"[\w=:@.-]+", argument, re.ASCII)
        assert OverridesParser.create().parse_override(argument).value() == argument[6:]
    return {argument.partition(":")[2]: read_users(argument[6:]) for argument in arguments}


MATRICES = {
    "Kx2": XY,
    "2xK": XY.T,
    "Kx3": XYZ,
    "3xK": XYZ.T,
    "complex": X + 1j * Y,
    "heights": np.c_[XY, X / 20],
}
READ = {
    f"{shape} in {kind}": (kind, {"loc": array} if kind in ("mat", "npz") else array, XY)
    for shape, array in MATRICES.items()
    for kind in ("mat", "npy", "npz", "txt")
} | {
    "RxKx2": ("npy", STACK, STACK),
    "RxKx3": ("npy", np.dstack([STACK, np.zeros((5, 4))]), STACK),
    "RxKx2 in mat": ("mat", {"loc": STACK}, STACK),
    "cells of Kx2": ("mat", {"loc": cells(STACK)}, STACK),
    "counter, x, y": ("mat", {"U": np.c_[COUNTER, LONG], "K": 4}, STACK),
    "struct array": ("mat", {"s": np.array(list(map(tuple, XY)), [("x", "O"), ("y", "O")])}, XY),
    "records": ("npy", LONG.assign(drop=COUNTER).to_records(index=False), STACK),
    "other pair": ("mat", {"xu": X, "yu": Y, "Dx": 30, "Dy": 6}, XY),
    "complex z": ("mat", {"z": X + 1j * Y}, XY),
    "same users twice": ("mat", {"x": X, "y": Y, "loc": XY}, XY),
    "leftover counters": ("mat", {"x": X, "y": Y, "trial": 7, "samples": np.arange(9)}, XY),
    "beside access points": ("mat", {"x": X, "y": Y, "APpositions": AP}, XY),
    "complex beside access points": ("mat", {"UEpositions": X + 1j * Y, "APpositions": AP}, XY),
    "beside user numbers": (
        "mat",
        {"x": X[:3], "y": Y[:3], "user": [1, 2, 3], "E": np.eye(0, 2)},
        XY[:3],
    ),
    "beside a channel": ("mat", {"loc": XY, "H": np.full((4, 4), 1j)}, XY),
    "beside settings": ("mat", {"U": XY, "p": {"room": [30, 6], "c": cells([{"a": 1}, "b", XY])}}, XY),
    "MATLAB's complex": ("txt", lines("{}{}i", XY), XY),
    "complex row": ("csv", ",".join(map(str, X + 1j * Y)), XY),
    "complex column": ("csv", pd.DataFrame({"trial": COUNTER, "p": LONG.x + 1j * LONG.y}).to_csv(), STACK),
    "pandas index": ("csv", LONG[:4].to_csv(), XY),
    "pandas defaults": ("csv", pd.DataFrame(XY).to_csv(), XY),
    "pandas defaults, 2xK": ("csv", pd.DataFrame(XY.T).to_csv(), XY),
    "pandas defaults, complex": ("csv", pd.DataFrame(X + 1j * Y).to_csv(), XY),
    "pandas defaults in a sheet": ("xlsx", {"A": pd.DataFrame(XYZ)}, XY),
    "names down the side": ("csv", LONG[:4].T.to_csv(), XY),
    "a layout in each row": (
        "csv",
        "x1,y1,x2,y2\n" + lines("{},{},{},{}", STACK[:, :2].reshape(5, 4)),
        STACK[:, :2],
    ),
    "numbered columns in any order": (
        "csv",
        "User X 2,User Y 2,User X 1,User Y 1\n" + lines("{2},{3},{0},{1}", XY.reshape(2, 4)),
        XY.reshape(2, 2, 2),
    ),
    "pandas defaults, reformatted": ("csv", ",0.0,1.0\n" + lines("{:.1f},{},{}", np.c_[0:4, XY]), XY),
    "parquet": ("parquet", LONG.assign(trial=COUNTER), STACK),
    "JSON lists": ("json", str(STACK.tolist()), STACK),
}
READ |= {
    f"JSON {form}": ("json", LONG[["y", "x"]][:4].to_json(orient=form), XY) for form in ("columns", "records")
}
READ |= {
    name: ("csv", LONG.assign(**{name: COUNTER + 1}).to_csv(index=False), STACK)
    for name in ("trial", "Drop", "layout_id", "Run #", "snapshot", "MC iter", "seed")
}


@pytest.mark.parametrize(("kind", "content", "expected"), READ.values(), ids=READ)
def test_read(kind, content, expected):
    users = read_users(save(kind, content))
    assert users.xy.tolist() == expected.reshape(-1, *expected.shape[-2:]).tolist()
    assert (users.noise_dbm, users.groups) == (None, None)


ASKED = {
    "loop scalars": ("mat", {"loc": XY, "x": 1.5, "y": 2.5}, "loc", XY),
    "two matrices": ("mat", {"pos": AP, "U": XY}, "U", XY),
    "Kx2xR": ("mat", {"loc": STACK.transpose(1, 2, 0)}, "Kx2xR", STACK),
    "2xKxR": ("mat", {"loc": STACK.T}, "2xKxR", STACK),
    "cells of 2xK": ("mat", {"loc": cells(STACK.transpose(0, 2, 1))}, "Rx2xK", STACK),
    "only access points": ("npz", {"bs_pos": AP}, "bs_pos", AP),
    "only a channel": ("mat", {"h": XY @ [1e-4, 1e-4j]}, "h", XY * 1e-4),
    "only a setting": ("mat", {"x": X, "p": {"room": [30, 6]}}, "p.room", np.array([[30, 6]])),
    "x1 and y1": ("csv", "x1,y1\n" + lines("{},{}", XY), "x@x1:y@y1", XY),
    "savez without names": ("npz", {"arr_0": X, "arr_1": Y}, "x@arr_0:y@arr_1", XY),
    "three users, no names": ("npz", {"a": X[:3], "b": Y[:3]}, "x@a:y@b", XY[:3]),
    "parquet without names": ("parquet", pd.DataFrame(XY), "x@0:y@1", XY),
    "grid axes": ("mat", {"x": np.arange(5), "y": np.arange(5), "xu": X, "yu": Y}, "x@xu:y@yu", XY),
    "two structs": ("mat", {"a": {"x": X, "y": Y}, "b": {"x": Y, "y": X}}, "x@a.x:y@a.y", XY),
    "two questions": ("npz", {"a": XYZ[:2].T, "b": XY}, "a:3xK", XY[:2]),
    "3x2": ("mat", {"loc": XYZ[:2].T}, "3xK", XY[:2]),
    "3x2 at a height": ("txt", np.c_[XY[:2], [1.5, 1.5]].T, "3xK", XY[:2]),
    "2x3": ("npy", XYZ[:2], "Kx3", XY[:2]),
    "matrices": ("mat", {"x": STACK[..., 0], "y": STACK[..., 1]}, "RxK", STACK),
    "complex matrix": ("mat", {"p": (STACK @ [1, 1j]).T}, "p:KxR", STACK),
    "complex matrix in text": ("txt", STACK @ [1, 1j], "RxK", STACK),
    "Rx2xK": ("npy", STACK.transpose(0, 2, 1), "Rx2xK", STACK),
    "Kx2x2": ("mat", {"loc": STACK[:2].transpose(1, 2, 0)}, "Kx2xR", STACK[:2]),
    "pandas header": ("csv", pd.DataFrame(XY).to_csv(index=False), "header", XY),
    "a user at 0, 1": ("csv", "0,1\n5,2\n", "noheader", np.array([[0, 1], [5, 2]])),
    "sample numbers users": ("csv", LONG[:4].to_csv(index_label="sample"), "realization@none", XY),
    "two counters": ("csv", LONG.assign(seed=1, run=COUNTER).to_csv(), "realization@run", STACK),
    "numbered users": ("txt", np.c_[1:5, XY], "Kx3:realization@none:x@2:y@3", XY),
    "unknown names": ("csv", "Var1,Var2\n" + lines("{},{}", XY), "x@Var1:y@Var2", XY),
    "sheets": ("xlsx", {"Hall (old)": LONG[4:], "Hall 2, west": LONG[:4]}, "Hall_2_west", XY),
    "sheets in Chinese": ("xlsx", {"甲": LONG[4:], "乙": LONG[:4]}, "2", XY),
}


@pytest.mark.parametrize(("kind", "content", "choice", "expected"), ASKED.values(), ids=ASKED)
def test_a_refusal_offers_the_right_reading(kind, content, choice, expected):
    users = offered(save(kind, content))[choice]
    assert users.xy.tolist() == expected.reshape(-1, *expected.shape[-2:]).tolist()


WARNED = {
    "joined frames": ("csv", LONG.set_axis(np.arange(20) % 4).to_csv(), "K@4"),
    "joined, no names": ("csv", pd.DataFrame(LONG.values, np.arange(20) % 4).to_csv(), "K@4"),
    "index of layouts": ("csv", LONG.set_axis(COUNTER).to_csv(), "realization@1"),
    "unknown counter": ("csv", LONG.assign(**{"t (s)": COUNTER / 2}).to_csv(), "realization@t_s"),
    "unknown vector": ("mat", {"loc": LONG.values, "n": COUNTER}, "realization@n"),
}


@pytest.mark.parametrize(("kind", "content", "choice"), WARNED.values(), ids=WARNED)
def test_a_column_that_may_number_layouts_is_named(caplog, kind, content, choice):
    name = save(kind, content)
    assert read_users(name).xy.shape == (1, 20, 2)
    assert f"users={name}:{choice}" in caplog.text
    caplog.clear()
    assert read_users(f"{name}:{choice}").xy.tolist() == STACK.tolist()
    assert "one layout" not in caplog.text


@pytest.mark.parametrize("wrong", ["lco", "3xK", "group@g", "K@3", "x@7:y@8"])
def test_a_choice_that_fits_nothing_is_refused(wrong):
    found = offered(save("npz", {"loc": XY, "b": AP}) + f":{wrong}")
    assert found["loc"].xy.tolist() == [XY.tolist()]


def test_a_broken_candidate_is_not_passed_over():
    with pytest.raises(UsageError, match=r"users=u\.npz:b .* fails: .*y is 'nan'"):
        read_users(save("npz", {"a": XY * [1, np.nan], "b": AP}))


def test_what_was_read_is_logged_with_the_other_reading(caplog):
    with caplog.at_level("INFO", "pinchcast"):
        read_users(save("mat", {"loc": np.array([[1, 2], [3, 4]])}))
    assert caplog.messages == [
        "u.mat: reading these 2x2 numbers as Kx2; for another order, give users=u.mat:2xK.",
        "u.mat: read x = #1, y = #2 from 'loc', 2x2 numbers as Kx2: 1 layout of 2 users, the first at 1, 2.",
    ]
    assert read_users("u.mat:2xK").xy.tolist() == [[[1, 3], [2, 4]]]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([2, 1, 2.0, 3], [1, 0, 1, 2]),
        (list("baab"), [0, 1, 1, 0]),
        ([7] * 4, None),
        ([1, 1, 2, 2], [0, 0, 1, 1]),
    ],
)
def test_groups(labels, expected):
    for name in (
        save("csv", LONG[:4].assign(group=labels).to_csv()),
        save("mat", {"loc": XY, "group": cells(labels)}),
    ):
        users = read_users(name)
        assert users.xy.shape == (1, 4, 2)
        np.testing.assert_array_equal(users.groups, expected and np.array([expected], np.int64), strict=True)


def test_noise_and_groups_follow_the_axes_of_a_stack():
    noise = -80.0 - np.arange(20).reshape(5, 4)
    users = read_users(
        save("mat", {"loc": STACK.T, "noise_dbm": noise.T, "g": [1, 2, 2, 1]}) + ":2xKxR:group@g"
    )
    assert users.noise_dbm.tolist() == noise.tolist()
    assert users.groups.tolist() == [[0, 1, 1, 0]] * 5
    assert read_users(save("mat", {"loc": XY, "noise_dbm": -85})).noise_dbm.tolist() == [[-85] * 4]


def test_groups_of_an_export():
    groups, noise = np.array([[1, 0, 0, 1]] * 5), np.full((5, 4), -90.0)
    fields = {"users": STACK, "user_rates": noise, "noise_dbm": noise, "groups": groups}
    table = pd.DataFrame({name: array.tolist() for name, array in fields.items()}).assign(bound=np.nan)
    spread = {"user_x": STACK[..., 0], "user_y": STACK[..., 1], "user_rate": noise, "group": groups}
    wide = pd.DataFrame({f"{name}_{k + 1}": array[:, k] for name, array in spread.items() for k in range(4)})
    for name in (
        save("mat", fields),
        save("parquet", table),
        save("json", f'{{"hash": "0", "realizations": {table.to_json(orient="records")}}}'),
        save("csv", wide.to_csv(index=False)),
    ):
        users = read_users(name)
        assert (users.xy.tolist(), users.groups.tolist()) == (STACK.tolist(), groups.tolist())


def test_objects_are_never_unpickled():
    with pytest.raises(UsageError, match="never unpickled"):
        read_users(save("npz", {"loc": XY.astype(object)}))


@pytest.mark.parametrize(
    ("part", "content", "kind"),
    [
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet", "OpenDocument"),
        ("xl/workbook.xml", '<workbook xmlns="http://purl.oclc.org/ooxml/spreadsheetml/main"/>', "Strict"),
    ],
)
def test_other_workbooks_are_named(part, content, kind):
    with zipfile.ZipFile("u.zip", "w") as archive:
        archive.writestr(part, content)
    with pytest.raises(UsageError, match=rf"{kind}.* Save it as an Excel Workbook"):
        read_users("u.zip")


def test_the_file_behind_a_name(monkeypatch):
    assert file_of(save("npz", {"loc": XY}) + ":loc:Kx2").name == "u.npz"
    assert file_of("absent.mat:loc").name == "absent.mat:loc"
    files = {"C", r"C:\a.mat", r"C:\b.mat", r"C:\b.mat:loc"}
    windows = SimpleNamespace(splitdrive=ntpath.splitdrive, expanduser=str, isfile=files.__contains__)
    monkeypatch.setattr(choices, "os", SimpleNamespace(path=windows))
    names = [r"C:\a.mat:loc", r"C:\b.mat:loc", r"C:\absent.mat"]
    assert [str(file_of(name)) for name in names] == [r"C:\a.mat", *names[1:]]


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 11)])
@pytest.mark.parametrize("name", ["out.json", "out.csv", "out.mat", "results.parquet"])
def test_exports_read_back_bit_for_bit(name, shape):
    count, K = shape
    system = pinchcast.System(M=1, N=2, K=K, L=50, noise_dbm=[-90.0 + k for k in range(K)])
    results = pinchcast.simulate(system, "ao", baseline="conventional", realizations=count)
    results = dataclasses.replace(results, bound=np.full(count, np.nan))
    if name.endswith(".parquet"):
        list(parquet.write([results], Path(name)))
    else:
        export.write(Path(name), "0" * 12, {}, [results])
    users = read_users(name)
    np.testing.assert_array_equal(users.xy, results.users, strict=True)
    np.testing.assert_array_equal(users.noise_dbm, results.noise_dbm, strict=True)
    assert users.groups is None


FOUR = [[[3.5, 1], [12.25, -1.5], [20, 2], [27.5, -0.5]]]


@pytest.mark.parametrize(
    "name",
    [
        "2xK.mat",
        "Kx2.npy",
        "Kx3.mat",
        "Kx3.txt",
        "complex.mat",
        "complex_plus_ap.mat",
        "workspace_loop_xy.mat:loc",
    ],
)
def test_files_that_matlab_and_numpy_wrote(name):
    assert read_users(DATA / "faults" / name).xy.tolist() == FOUR


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("columns_3x2.mat", [(1, 3, 2), (1, 2, 2)]),
        ("pandas_default.csv", [(1, 2, 2), (1, 3, 2)]),
        ("workspace_loop_xy.mat", [(1, 1, 2), (1, 4, 2)]),
    ],
)
def test_each_reading_that_a_refusal_offers_works(name, shapes):
    with pytest.raises(UsageError) as refusal:
        read_users(DATA / "faults" / name)
    offers = re.findall(r"users=(\S+) \(", str(refusal.value))
    assert [read_users(offer).xy.shape for offer in offers] == shapes


def test_trials_are_layouts_and_a_format_that_is_not_read_is_named():
    assert read_users(DATA / "faults" / "trial.csv").xy.shape == (3, 4, 2)
    with pytest.raises(UsageError, match=r"OpenDocument.*\.xlsx"):
        read_users(DATA / "faults" / "users.ods")
