"""``--help`` fits on one screen, and leads to every key."""

import re

import pytest

from pinchcast import bundled
from pinchcast.config import schema


def test_the_overview_fits_on_one_screen(cli):
    lines = cli("--help").out.splitlines()
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 110


def test_every_key_is_in_one_topic_of_the_overview(cli):
    topics = re.findall(r"^  (\w+)", cli("--help").out.partition("--help TOPIC")[2], re.MULTILINE)
    pages = [cli("--help", topic).out for topic in topics]
    listed = [key for page in pages for key in set(re.findall(r"^  (\w+)=", page, re.MULTILINE))]
    assert sorted(listed) == sorted(set(schema.KEYS))
    assert cli("--help", "all").out == "\n".join(pages)


def test_every_key_has_help_of_its_own(cli):
    assert [key for key in schema.KEYS if f"\n  {key}=" not in cli("--help", key).out] == []


def test_every_choice_and_study_is_listed(cli):
    text = cli("--help", "all").out
    names = [f"{path.parent.name}={path.stem}" for path in bundled.folder("conf").glob("*/*.yaml")]
    names += [f"paper {path.stem}" for path in bundled.folder("experiments").glob("*.yaml")]
    assert [name for name in names if f"  {name} " not in text] == []


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("--help K", "a whole number from 1 to 1024"),
        ("help Dx", "--help room"),
        ("radio -h", "Pt_dbm=0"),
        ("--help algo.effort", "algo.effort=1.0"),
        ("--help tdma", "baseline.tdma.effort=1.0"),
        ("help paper", "Commands"),
        ("show 12ab --help", "Commands"),
        ("N=4 --help", "Commands"),
    ],
)
def test_ways_to_ask(cli, line, expected):
    assert expected in cli(*line.split()).out


def test_own_configs_are_listed_with_their_options(cli, here):
    (here / "conf/algo").mkdir(parents=True)
    (here / "conf/algo/mine.yaml").write_text("# My search.\n_target_: mine.solve\nsteps: 3  # how many\n")
    assert re.search(r"algo=mine +My search.\n +algo.steps=3 +how many\n", cli("--help", "algo").out)


def test_an_unknown_topic_gets_the_nearest_word(cli):
    assert "Did you mean errors?" in cli("--help", "erors", code=2).err
