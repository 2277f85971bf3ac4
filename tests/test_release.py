"""Programs that were written against a release keep working."""

import json

import pytest

from tests.helpers import DATA


def test_a_program_for_289008d_gives_what_it_gave(spawn, store):
    out, err = spawn(program=[str(DATA / "program-289008d.py")]).communicate()
    assert out, err
    now, then = json.loads(out), json.loads((DATA / "program-289008d.json").read_text())
    assert now["numbers"] == pytest.approx(then["numbers"], abs=1e-5)
    assert now["same"] == then["same"]
    assert {key: set(names) - set(now["names"][key]) for key, names in then["names"].items()} == {
        key: set() for key in then["names"]
    }
