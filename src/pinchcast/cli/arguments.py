"""Splits a command line into a command, its words, flags and key=value overrides, in any order."""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn

from pinchcast.errors import UsageError
from pinchcast.settings import suggest

if TYPE_CHECKING:
    from pinchcast.config.composition.compose import Composer

# The module in this package and the function that run each command. They are imported only when needed.
COMMANDS = {
    "run": ("sweep", "run"),
    "paper": ("paper", "run"),
    "reproduce": ("reproduce", "run"),
    "pack": ("pack", "run"),
    "runs": ("browse", "runs"),
    "show": ("browse", "show"),
    "compare": ("browse", "compare"),
    "ui": ("ui", "run"),
}
# The commands that take each flag.
_OWNERS = {"pin": ("paper",), "port": ("ui",), "cfg": ("run",), "estimate": ("run", "paper")}
# Flags of a plain Hydra app that have no use here, and what to write instead.
_HYDRAS = {
    ("-cp", "--config-path"): "add a folder of configs with --config-dir",
    ("-p", "--package"): "--cfg prints the whole config",
    ("-i", "--info"): "--cfg prints the config, and `--help all` lists the groups",
    ("--hydra-help", "-sc", "--shell-completion", "--experimental-rerun"): "see --help",
}
log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class Arguments:
    """A parsed command line."""

    command: str
    words: list[str]  # hashes and study names; Hydra would read 12345e67 as a number
    overrides: list[str]
    multirun: bool
    cfg: str | None
    config_dirs: list[str]
    config_name: str
    port: int | None
    pin: bool
    estimate: bool
    help: bool
    version: bool

    def composer(self) -> "Composer":
        """For the configs that the flags name. Hydra is slow to import, and only this call needs it."""
        from pinchcast.config.composition.compose import Composer

        return Composer(self.config_dirs, self.config_name)

    def allow_only(self, *keys: str) -> dict[str, str]:
        """The overrides of a command that takes only these keys."""
        values: dict[str, str] = {}
        for override in self.overrides:
            key, _, value = override.partition("=")
            if key not in keys:
                raise UsageError(
                    f"{override} has no meaning for `{self.command}`, which takes: {', '.join(keys)}."
                )
            if values.get(key, value) != value:
                log.warning("%s=%s is not used, because %s comes after it.", key, values[key], override)
            values[key] = value
        return values


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see --help.")


def parse(argv: Sequence[str]) -> Arguments:
    """Raises a UsageError for an unknown flag or command."""
    argv = [word for each in argv if (word := each.strip("\r\n"))]  # a script with Windows line endings
    for at, (word, following) in enumerate(zip(argv, [*argv[1:], ""], strict=False)):
        if word in ("-c", "--cfg") and following not in ("job", "hydra", "all"):
            argv[at] = "--cfg=job"
        for spellings, advice in _HYDRAS.items():
            if word.partition("=")[0] in spellings:
                raise UsageError(f"Hydra's flag {word} is not supported: {advice}.")
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("items", nargs="*")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("-m", "--multirun", action="store_true")
    mode.add_argument("-r", "--run", action="store_false", dest="multirun")
    parser.add_argument("-c", "--cfg", choices=["job"])
    parser.add_argument("--resolve", action="store_true")
    parser.add_argument("-cd", "--config-dir", action="append", default=[], dest="config_dirs")
    parser.add_argument("-cn", "--config-name", action="append", default=[])
    parser.add_argument("--port", type=int)
    parser.add_argument("--pin", action="store_true")
    parser.add_argument("--estimate", action="store_true")
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("--version", action="store_true")
    flags = vars(parser.parse_intermixed_args(argv))
    items, names = flags.pop("items"), flags.pop("config_name") or ["config"]
    if flags.pop("resolve") and not flags["cfg"]:
        raise UsageError("--resolve needs --cfg: write --cfg job, or leave out --resolve.")
    for name in set(names) - {names[-1]}:
        log.warning("--config-name %s is not used, because %s comes after it.", name, names[-1])
    overrides = [item for item in items if "=" in item or (item.startswith("~") and "/" not in item)]
    command, *words = [item for item in items if item not in overrides] or ["run"]
    flags["help"] |= flags["version"] or command == "help"
    if command not in COMMANDS and not flags["help"]:
        raise UsageError(f"{command} is neither a command nor key=value. {suggest(command, COMMANDS)}")
    if words and command in ("run", "runs", "ui"):
        raise UsageError(f"{words[0]} is not of the form key=value; see --help.")
    given = [flag for flag in _OWNERS if flags[flag] is not None and flags[flag] is not False]
    for flag in given:
        if command not in _OWNERS[flag]:
            raise UsageError(f"--{flag} has no meaning for `{command}`; see --help.")
    if given[1:]:
        raise UsageError(f"--{given[0]} and --{given[1]} cannot be used together: give one at a time.")
    if flags["multirun"] and command not in ("run", "paper"):
        log.warning("-m is not used by `%s`, which runs no sweep: leave it out.", command)
    return Arguments(command=command, words=words, overrides=overrides, config_name=names[-1], **flags)
