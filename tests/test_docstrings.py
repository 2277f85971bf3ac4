"""What help() shows: the examples run, and every argument and field is explained."""

import dataclasses
import doctest
import inspect
import re

import pytest

import pinchcast
from pinchcast.formats import userfile
from pinchcast.solvers import contract

PUBLIC = {
    name: getattr(module, name) for module in (pinchcast, contract, userfile) for name in module.__all__
}
PUBLIC |= {name: member for name, member in vars(contract.Problem).items() if not name.startswith("_")}
WITH_EXAMPLES = ["System", "Problem", "Links", "solve", "simulate", "run", "sweep", "read_users"]
UNLISTED = {"random_starts", "file_of"}  # one sentence says it all
WITH_ARGUMENTS = [
    name
    for name, member in PUBLIC.items()
    if name not in UNLISTED and (inspect.isfunction(member) or dataclasses.is_dataclass(member))
]


@pytest.mark.parametrize("name", ["pinchcast", *WITH_EXAMPLES])
def test_the_example_runs(name, here):
    text = {**PUBLIC, "pinchcast": pinchcast}[name].__doc__
    example = doctest.DocTestParser().get_doctest(text, dict(vars(userfile)), name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("name", WITH_ARGUMENTS)
def test_help_explains_every_argument(name):
    member = PUBLIC[name]
    arguments = set(inspect.signature(member).parameters) - {
        "self",
        "given_y",
        "given_h",
    }  # keys with other names
    arguments -= {"declared"} if name == "System" else set()  # a job fills it in
    explained = set(re.findall(r"(\w+):", member.__doc__)) | set(re.findall(r"\*\*(\w+)", member.__doc__))
    assert arguments <= explained
