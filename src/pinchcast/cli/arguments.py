"""Splits a command line into a command, its words, flags and key=value overrides, in any order."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

from pinchcast.errors import UsageError
from pinchcast.settings import suggest

# The module in this package and the function that run each command. They are imported only when needed.
COMMANDS = {
    "run": ("sweep", "run"),
    "paper": ("paper", "run"),
    "reproduce": ("reproduce", "run"),
    "runs": ("browse", "runs"),
    "show": ("browse", "show"),
    "compare": ("browse", "compare"),
    "ui": ("ui", "run"),
}


@dataclass(frozen=True)
class Arguments:
    """A parsed command line."""

    command: str
    words: list[
        str
    ]  # hashes and study names; Hydra never sees them, since it would read 12345e67 as a number
    overrides: list[str]
    multirun: bool
    cfg: str | None
    config_dirs: list[str]
    config_name: str
    port: int | None
    pin: bool
    help: bool
    version: bool

    def allow_only(self, *keys: str) -> dict[str, str]:
        """The overrides of a command that takes only these keys."""
        values = dict(override.partition("=")[::2] for override in self.overrides)
        for key, value in values.items():
            if key not in keys:
                raise UsageError(
                    f"{key}={value} has no meaning for `{self.command}`, which takes: {', '.join(keys)}."
                )
        return values


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see --help.")


def parse(argv: Sequence[str]) -> Arguments:
    """Raises a UsageError for an unknown flag or command."""
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("items", nargs="*")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-c", "--cfg", nargs="?", const="job", choices=["job"])
    parser.add_argument("-cd", "--config-dir", action="append", default=[], dest="config_dirs")
    parser.add_argument("-cn", "--config-name", default="config")
    parser.add_argument("--port", type=int)
    parser.add_argument("--pin", action="store_true")
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("--version", action="store_true")
    flags = vars(parser.parse_intermixed_args(argv))
    items = flags.pop("items")
    overrides = [item for item in items if "=" in item or (item.startswith("~") and "/" not in item)]
    command, *words = [item for item in items if item not in overrides] or ["run"]
    flags["help"] |= flags["version"] or command == "help"
    if command not in COMMANDS and not flags["help"]:
        raise UsageError(f"{command} is neither a command nor key=value. {suggest(command, COMMANDS)}")
    if words and command in ("run", "runs", "ui"):
        raise UsageError(f"{words[0]} is not of the form key=value; see --help.")
    for flag, owner in (("pin", "paper"), ("port", "ui"), ("cfg", "run")):
        if flags[flag] and command != owner:
            raise UsageError(f"--{flag} has no meaning for `{command}`; see --help.")
    return Arguments(command, words, overrides, **flags)
