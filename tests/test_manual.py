"""The manual's links lead somewhere, and the jobs of its commands are valid."""

import re
import shlex

import pytest

from pinchcast.config.composition.compose import Composer
from pinchcast.studies import sweeps
from tests.helpers import ROOT

PAGES = {page: page.read_text("utf-8") for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
COMMANDS = [
    command
    for text in PAGES.values()
    for command in re.findall(r"^python run\.py ((?:-m|--config-dir|\S+=).*)", text.replace("\\\n", ""), re.M)
    if "users=" not in command  # it needs its file
]


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page, text in PAGES.items():
        for link in re.findall(r"\]\((?!https:)([^ )]+)\)", text) + re.findall(r'src="([^"]+)"', text):
            name, _, anchor = link.partition("#")
            target = (page.parent / name).resolve() if name else page
            headings = re.findall(r"^#+ (.*)", PAGES.get(target, ""), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            if not target.exists() or anchor not in ("", *anchors):
                broken.append((page.name, link))
    assert broken == []


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_describes_valid_jobs(here, command):
    overrides = [word for word in shlex.split(command) if "=" in word]
    composer = Composer([str(ROOT / "examples" / "conf")] * ("--config-dir" in command))
    assert sweeps.plan(composer, overrides, "-m" in command.split(), "use -m").jobs
