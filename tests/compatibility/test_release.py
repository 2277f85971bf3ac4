"""Programs that were written against a release keep working."""

import json

import pytest

from tests.helpers import DATA

# Max-min unicast is now exact. That release's search ended this little below the optimum, in these numbers.
CORRECTED = {"467b566": {6: 0.7e-5, 7: 4.3e-5, 8: 7.3e-5, 9: 2.3e-5}}


@pytest.mark.parametrize("release", ["289008d", "467b566", "7b075d4", "3b6264f"])
def test_a_program_for_a_release_gives_what_it_gave(spawn, store, release):
    out, err = spawn(program=(str(DATA / f"program-{release}.py"),), forked=True).communicate()
    assert out, err
    now, then = json.loads(out), json.loads((DATA / f"program-{release}.json").read_text())
    for place, rise in CORRECTED.get(release, {}).items():
        then["numbers"][place] += rise
    assert now["numbers"] == pytest.approx(then["numbers"], abs=1e-5)
    # A search for anything but one message's least rate may improve, or lose 0.02 bit/s/Hz for each group.
    for search, value in then.get("at_least", {}).items():
        assert now["at_least"][search] >= value - 0.02, search
    assert now["same"] == then["same"]
    assert {key: set(names) - set(now["names"][key]) for key, names in then["names"].items()} == {
        key: set() for key in then["names"]
    }
