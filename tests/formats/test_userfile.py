"""Users files: every spelling of a table gives the same numbers, and every mistake names its cause."""

import contextlib
import io
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from pinchcast.errors import UsageError
from pinchcast.formats.userfile import MAX_FILE_BYTES, UsersFile, read_users, table, write_users

CLEAN = "realization,x,y\n0,13.452,2.363\n0,12.5,-0.868\n1,4,1.135\n1,0.422,0\n"
XY = [[[13.452, 2.363], [12.5, -0.868]], [[4.0, 1.135], [0.422, 0.0]]]
BODY = CLEAN.partition("\n")[2]
MATRIX = np.loadtxt(io.StringIO(BODY), delimiter=",")
VECTORS = dict(zip(("realization", "x", "y"), MATRIX.T, strict=True))
SHEET = [list(VECTORS), *MATRIX.tolist()]


def text_file(folder, content):
    path = folder / "u.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "u.xlsx")
    return folder / "u.xlsx"


def mat_file(folder, variables, **options):
    scipy.io.savemat(folder / "u.mat", variables, **options)
    return folder / "u.mat"


def refusal(path):
    """The message of the refusal, after the name of the file."""
    with pytest.raises(UsageError) as caught:
        read_users(path)
    message = str(caught.value)
    assert message.startswith(str(path))
    assert "\n" not in message
    return message.removeprefix(str(path))


SPELLINGS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.replace("real", "Réal").encode("cp1252"),
    "shift-jis title": ("ユーザー、位置\n" + CLEAN).encode("shift-jis"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs with decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"').replace(".", ",")[:-1],
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": "Realisation  x (m)  Y [m]\n" + BODY.replace(",", "   "),
    "header spelling": " Realization ID , X_m , y in metres\n" + BODY,
    "title": "Users x and y\nK,2\n\n" + CLEAN,
    "blank rows and columns": "," + CLEAN.replace("\n", ",,\n,,,,,\n\n,"),
    "minus signs": CLEAN.replace("-", "−").replace(",0\n", ",-0.0\n"),
    "footer comment": CLEAN + "# the end\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "no header": BODY,
    "no header, semicolons": BODY.replace(",", ";").replace(".", ","),
    "no header, spaces and decimal commas": BODY.replace(",", " ").replace(".", ","),
    "no header, title": "Hall 3 survey\n" + BODY,
    "any order": 'y,note,x,realization\n2.363,"a,\nb",13.452,B\n1.135,,4,A\n-0.868,,12.5,B\n0,,0.422,A\n',
    "equal labels": CLEAN.replace("\n1,4", "\n1.0e+00,4"),
    "long labels": CLEAN.replace("\n0,", f"\n{2**63},").replace("\n1,", f"\n{2**63 + 1},"),
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_bytes(tmp_path, content):
    users = read_users(text_file(tmp_path, content))
    assert users.xy.shape == (2, 2, 2)
    assert users.xy.flags.c_contiguous
    assert users.xy.tobytes() == np.array(XY).tobytes()
    assert users.noise_dbm is None


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("header", ["", "realization x y", "Hall B\nrealization,x,y"])
def test_savetxt(tmp_path, delimiter, header):
    np.savetxt(tmp_path / "u.txt", MATRIX, delimiter=delimiter, header=header)
    assert read_users(tmp_path / "u.txt").xy.tolist() == XY


@pytest.mark.parametrize("header", ["realization,x,y,Noise (dBm)\n", ""])
def test_noise(tmp_path, header):
    users = read_users(text_file(tmp_path, header + "1,7,2,-90\n1,3,4,-85.5\n"))
    assert users.xy.tolist() == [[[7, 2], [3, 4]]]
    assert users.noise_dbm.tolist() == [[-90, -85.5]]


@pytest.mark.parametrize(
    ("content", "start"),
    [
        ("", ": the file is empty."),
        ("\n,,\n", ": the file is empty."),
        ("x,y\n", ": there are no users below the header."),
        (b"\x89PNG\r\n\x1a\n\0\0", ", line 2: '\\x1a' is binary data"),
        (b"\xff\xfex\0,", ": the UTF-16 text is damaged at byte 4."),
        (b"\xd0\xcf\x11\xe0junk", ": this is an old .xls"),
        (b"PK\x03\x04junk", ": this is a damaged workbook"),
        (b"MATLAB 7.3 MAT-file", ": this is a MATLAB v7.3"),
        (b"MATLAB 5.0 MAT-file", ": this .mat file is damaged"),
        ("x,y\r\n\r\n1,\r\n", ", line 3: y is empty."),
        ("x,y\n1,2\n3\n", ", line 3: '3' has 1 cell(s), but the header has 2."),
        ("x\ty\tid\n1\t\t2\n", ", line 2: y is empty."),
        ("x y id\n1 2\n", ", line 2: '1 2' has 2 cell(s), but the header has 3."),
        ("x,y\n1_0,2\n", ", line 2: x is '1_0', not a number."),
        ("x,y\n1,inf\n", ", line 2: y is 'inf', not a finite number."),
        ("x,y\n1,2\n#N/A,2\n", ", line 3: x is '#N/A', not a finite number."),
        ("x,y\n2e6,2\n", ", line 2: x is '2e6', outside [-1000000, 1000000]."),
        ("x,y,noise_dbm\n1,2,101\n", ", line 2: noise_dbm is '101', outside [-200, 100]."),
        ("x (cm),y (cm)\n1,2\n", ", line 1: the column 'x (cm)' is not in metres."),
        ("x (in),y\n1,2\n", ", line 1: the column 'x (in)' is not in metres."),
        ("# x y_mm\n1 2\n", ", line 1: the column 'y_mm' is not in metres."),
        ("x,y,noise (W)\n1,2,3\n", ", line 1: the column 'noise (W)' is not in dBm."),
        ("x,y,noise\n1,2,3\n", ", line 1: the column 'noise' has no unit."),
        ("Positions in ft\nx,y\n1,2\n", ", line 1: 'Positions in ft' names the unit 'ft'."),
        ("x,y,X_m\n1,2,3\n", ", line 1: 'x' and 'X_m' both name the column x."),
        ("realizaton,x,y\n" + BODY, ", line 1: the column 'realizaton' looks like a misspelt realization."),
        ("x,y\n1,5,2,5\n", ", line 2: '1,5,2,5' has 4 cell(s), but the header has 2."),
        ("x,y,,\n1,5,2,5\n", ", line 2: '1,5,2,5' has 4 cell(s), but the header has 2."),
        ("x;y\n1.234;0,5\n", ", line 2: '0,5' has a comma, but '1.234' in line 2 has a point."),
        ("x\ty\n1,234\t2\n", ", line 2: the comma in '1,234' may mark decimals or thousands."),
        ('x,y,note\n1,2,"\n3,4,"\n', ", line 2: a quote in '1,2,\"' is not closed."),
        (CLEAN + "2,1,1\n", ", line 6: realization '2' has K = 1, but realization '0' has K = 2."),
        (CLEAN + ",1,1\n", ", line 6: realization is empty."),
        ("1,2\nx,y\n3,4\n", ", line 1: the numbers '1 2' stand above the header in line 2."),
        ("lat,lon\n1,2\n", ", line 1: 'lat', 'lon' is neither numbers nor a header"),
        ("y;x\n1,2\n3,4\n", ", line 2: '1,2' has 1 cell(s), but the header has 2."),
        ("l.5,2\n3,4\n", ", line 1: x is 'l.5', not a number."),
        ("NaN,NaN\n3,4\n", ", line 1: x is 'NaN', not a finite number."),
        ("1.5 2.5\n3,4\n5,6\n", ", line 1: '1.5 2.5' has 1 cell(s), but other rows have 2."),
        (",2\n3,4\n", ", line 1: x is empty."),
        ("1,2,3,4,5\n", ": these 1x5 numbers have no axis for x and y."),
        ("1,2,3\n2,4,5\n", ": these 2x3 numbers have no names,"),
        ("0,2,0\n0,4,0\n1,3,0\n1,5,0\n", ": these 4x3 numbers have no names,"),
        ("0,2,-90\n0,4,-80\n", ": these 2x3 numbers have no names,"),
        ("0,1,5,2\n0,2,6,1\n", ": these 2x4 numbers have no names,"),
        ("0,7,5,0\n0,2,6,0\n", ": these 2x4 numbers have no names,"),
        ("x1,y1,x2,y2,t\n1,2,3,4,5\n", ", line 1: beside the numbered columns, 't' cannot be read."),
        ("x1,y1,x2,y2\n1,2,3,4\n5,6,7,a\n", ", line 3: y is 'a', not a number."),
        ("x,y,group\n1,2,0\n3,4,2\n", ": group 1 is empty in every layout."),
        (
            "drop,x,y,group\n1,1,2,a\n1,3,4,b\n2,5,6,a\n2,7,8,a\n",
            ", line 4: the layout that starts here has no user in group 'b'.",
        ),
        ("x,y,group\n1,2,0\n3,4,\n", ", line 3: group is empty."),
        ("x1,y1,x2\n1,2,3\n", ", line 1: the columns 'x', 'y' do not number the same users."),
        ("1,2\n3j,4\n", ", line 2: x is '3j', not a number."),
        ("1+2j\n3+a\n", ", line 2: x + jy is '3+a', not a number."),
        ('{"x": [1, 2', ": this JSON file is damaged"),
        (b"\x93NUMPY\x01", ": this NumPy file is damaged"),
        (b"PAR1\0", ": this Parquet file is damaged"),
        (b"\x80\x04K\x01.", ": this is a Python pickle"),
        ("# name: s\n# type: scalar struct\n", ": this is in one of Octave's own formats. Save it again"),
    ],
)
def test_refusals(tmp_path, content, start):
    assert refusal(text_file(tmp_path, content))[: len(start)] == start


@pytest.mark.parametrize(
    ("content", "warnings"),
    [
        ("x,y,z\n1,2,0\n", []),
        ("x,y,z\n1,2,1.5\n3,4,2\n", [", line 2: ignoring z = '1.5'; user_height=file reads this column."]),
        ("x,y,t\n1,2,0\n", [", line 1: ignoring 't'."]),
        ("x,y\n# 1,2\n3,4\n", [", line 2: skipping the commented-out row '1 2'."]),
        (
            "Hall\n1,2\n",
            [", line 1: skipping 'Hall' as a title.", ": no header; reading the numbers as Kx2: x, y."],
        ),
    ],
)
def test_warnings(tmp_path, caplog, content, warnings):
    path = text_file(tmp_path, content)
    with caplog.at_level("WARNING", "pinchcast"):
        read_users(path)
    assert caplog.messages == [f"{path}{warning}" for warning in warnings]


def test_paths_that_are_not_usable_files(tmp_path):
    assert refusal(tmp_path / "absent.csv").startswith(": no such file.")
    assert refusal(tmp_path).startswith(": this is a folder.")
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    assert refusal(tmp_path / "large.csv").startswith(": the file is larger than the limit of 100 MB.")


def test_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_FILE_BYTES", 20_000)
    assert refusal(workbook(tmp_path, A=[[1, 2]] * 500)).startswith(": the unpacked file is larger")
    path = mat_file(tmp_path, {"users": np.zeros((5000, 2))}, do_compression=True)
    assert refusal(path).startswith(": the unpacked file is larger")


@pytest.mark.parametrize("rows", [SHEET, [["Hall"], [], *([None, *row] for row in SHEET)], SHEET[1:]])
def test_workbook(tmp_path, rows):
    assert read_users(workbook(tmp_path, Notes=[["Measured in May"]], Users=rows)).xy.tolist() == XY


@pytest.mark.parametrize(
    ("sheets", "start"),
    [
        ({"A": SHEET, "B": SHEET[:3]}, ": the sheets 'A', 'B' each hold a table."),
        ({"A": [["x", "y"], [], [1, None]]}, ", sheet 'A', row 3: y is empty."),
        ({"A": [["x", "y"], [1, True]]}, ", sheet 'A', row 2: y is 'True', not a number."),
        ({"A": [["x", "y"], [1, 2], ["=A2", "=B2"]]}, ", sheet 'A', row 3: x is the formula '=A2'"),
        ({}, ": no sheet has columns x and y."),
    ],
)
def test_workbook_refusals(tmp_path, sheets, start):
    assert refusal(workbook(tmp_path, **sheets))[: len(start)] == start


@pytest.mark.parametrize("variables", [VECTORS | {"K": 2}, {"users": VECTORS}])
@pytest.mark.slow
def test_matlab(tmp_path, variables):
    assert read_users(mat_file(tmp_path, variables, do_compression=True)).xy.tolist() == XY


@pytest.mark.parametrize(
    ("variables", "start"),
    [
        ({"x": [1, 2], "y": [1]}, ": 'x' has size 1x2, but 'y' has size 1x1."),
        ({"x": [1, np.nan], "y": [1, 2]}, ", element 2: x is 'nan', not a finite number."),
    ],
)
@pytest.mark.slow
def test_matlab_refusals(tmp_path, variables, start):
    assert refusal(mat_file(tmp_path, variables))[: len(start)] == start


@pytest.mark.process
def test_mat_file_with_an_unknown_type_code(tmp_path):
    path = mat_file(tmp_path, {"a": MATRIX})
    data = bytearray(path.read_bytes())
    data[176:178] = b"\xff\x7f"
    path.write_bytes(data)
    assert refusal(path).startswith(": this .mat file is damaged")


@pytest.mark.parametrize("with_noise", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (3, 5)])
def test_written_file_reads_back_bit_for_bit(tmp_path, shape, with_noise):
    rng = np.random.default_rng(0)
    xy = rng.normal(size=(*shape, 2)) * 10.0 ** rng.integers(-300, 5, size=(*shape, 2))
    noise = rng.uniform(-200, 100, shape) if with_noise else None
    groups = rng.permuted(np.indices(shape)[1] % 3, axis=1) if with_noise and shape[1] > 1 else None
    write_users(UsersFile(xy, noise, groups), tmp_path / "u.csv")
    users = read_users(tmp_path / "u.csv")
    np.testing.assert_array_equal(users.xy, xy, strict=True)
    np.testing.assert_array_equal(users.noise_dbm, noise, strict=True)
    np.testing.assert_array_equal(users.groups, groups, strict=True)


PIECES = [
    *',;\t "#\n\n\n01xy(',
    "x,y\n",
    "1,2\n",
    "0 1 2\n",
    "2.5",
    "nan",
    "realization",
    "sep=",
    "# ",
    "1+2j",
    "0,1\n",
    "group",
    "run",
    "x1,y1",
]


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.binary(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
@pytest.mark.slow
def test_any_content_is_read_or_refused(tmp_path_factory, content):
    with contextlib.suppress(UsageError):
        assert np.isfinite(read_users(text_file(tmp_path_factory.getbasetemp(), content)).xy).all()


@pytest.mark.process
def test_text_needs_no_slow_imports(tmp_path):
    code = (
        "import sys; from pinchcast.formats.userfile import read_users; read_users(sys.argv[1]);"
        "print({'pandas', 'scipy', 'openpyxl'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code, text_file(tmp_path, CLEAN)]).strip() == b"set()"
    )


def test_pandas_default_names_may_stand_beside_x_and_y(tmp_path):
    path = text_file(tmp_path, "0,1,2,x,y\n7,8,9,4,1\n7,8,9,20,-2\n")
    assert read_users(path).xy.tolist() == [[[4, 1], [20, -2]]]


@pytest.mark.parametrize("K", [1, 2, 3, 5])
@pytest.mark.slow
def test_columns_can_be_chosen_from_the_only_matrix(tmp_path, K):
    matrix = np.arange(6.0 * K).reshape(K, 6)
    path = mat_file(tmp_path, {"data": matrix, "fc": 28})
    assert read_users(f"{path}:x@2:y@3").xy.tolist() == [matrix[:, 1:3].tolist()]


def test_json_lines_are_named(tmp_path):
    assert "JSON Lines" in refusal(text_file(tmp_path, '{"x": 1, "y": 2}\r\n{"x": 3, "y": 1}\r\n'))
    assert "damaged" in refusal(text_file(tmp_path, '{"x": [1], "y": [2]}]'))


def test_a_label_is_the_same_however_its_accents_are_encoded(tmp_path):
    path = text_file(tmp_path, "x,y,group\n1,1,caf\u00e9\n2,1,cafe\u0301\n3,1,bar\n")
    assert read_users(path).groups.tolist() == [[0, 0, 1]]
