"""``--help`` and ``--version``."""

import re
import sys
import textwrap
from pathlib import Path

from pinchcast import bundled
from pinchcast.cli.arguments import COMMANDS, Arguments
from pinchcast.config.composition import yaml_file
from pinchcast.config.fingerprint import provenance
from pinchcast.config.job import Sampling
from pinchcast.config.schema import GROUPS, Execution
from pinchcast.errors import UsageError
from pinchcast.model.system import System
from pinchcast.settings import allowed_values, declared, flatten, suggest

_OVERVIEW = """\
Design and simulate pinching-antenna systems (PASS). Rates are in bit/s/Hz.

Commands
  {0} [KEY=VALUE ...]        run one job, such as: scenario=single algo=ao K=8
  {0} -m KEY=A,B ...         run every combination, such as: -m algo=ao,mm N=4,8,12
  {0} paper [NAME|FILE ...]  run the paper's studies, or the named ones; takes KEY=VALUE
  {0} runs                   list the stored runs, each with its HASH
  {0} show HASH              print a run's config and its results so far; takes target_rate=
  {0} compare HASH ...       print several runs side by side, with paired differences
  {0} reproduce HASH         recompute a run, JSON export or packed study; exit 1 if it differs
  {0} pack HASH|STUDY ...    write a folder in which others can reproduce them; takes folder=
  {0} ui [--port N]          browse the runs in MLflow; takes experiment=

Flags
  --cfg               print the value of every key and the hash, and run nothing
  --estimate          print the time and the disk space that the command will need
  --config-dir DIR    also read configs from DIR, which is organised like ./conf
  --config-name NAME  start from NAME.yaml, not config.yaml
  --pin               with paper, in a clone: update the reference results in experiments/pins/
  --version           print the version

Type --help TOPIC for the keys of a topic, --help KEY for one key, or --help all for everything."""
_TOPICS = {
    "room": "the size of the room, and where the waveguides and their feeds are",
    "antennas": "the numbers of waveguides and antennas, and how they radiate",
    "radio": "power, noise, frequency and bandwidth; downlink or uplink",
    "users": "users, groups, eavesdroppers and targets; random layouts, or a file",
    "errors": "position errors, imperfect CSI and robust design",
    "scenario": "preset systems from the paper",
    "algo": "the algorithm that chooses the antenna positions and the beamformer",
    "objective": "what is optimised",
    "channel": "the channel model",
    "access": "the multiple-access scheme",
    "baseline": "the schemes to compare with; write several as baseline=[massive,tdma]",
    "compute": "where the jobs run: on this machine or on a cluster",
    "output": "export, storage and CPU cores; these keys are not part of the hash",
    "studies": "the figures that the command `paper NAME` computes",
}
_KEYS = {
    "room": "Dx Dy h waveguides waveguide_y waveguide_h feed_x",
    "antennas": "M N L n_eff loss_db_per_m combining radiation radiated_share",
    "radio": "Pt_dbm noise_dbm fc_ghz bandwidth_mhz subcarriers link power_control",
    "users": "K G realizations seed placement line_y hotspots hotspot_radius_m user_height users origin "
    "eavesdroppers targets illumination_dbm",
    "errors": "position_error_mm user_error_mm channel_error position_error_draws csi robust retune "
    "outage_limit",
    "output": "export target_rate store experiment force n_jobs",
}
_FIELDS = declared(System) | declared(Sampling) | declared(Execution)
_USERS_FILE = "a text, spreadsheet, MATLAB or NumPy file of user positions, m; null gives random layouts"
# A line `option: default  # comment` of a config. The three keys that are left out only mark the choice.
_OPTION = re.compile(r"^(?!backend:|all:|none:)([a-zA-Z]\w*): +([^#\s].*?) *(?:# *(.*))?$", re.MULTILINE)

Page = dict[str, str]  # the text of each key, choice or study of a topic


def show(arguments: Arguments) -> int:
    """Print the overview, or the help on each word, with the configs and studies that are really there."""
    words = [word for word in (arguments.command, *arguments.words) if word not in (*COMMANDS, "help")]
    if arguments.version:
        print(f"pinchcast {provenance.code_version()}")
    elif not words or arguments.command in COMMANDS:
        print(_OVERVIEW.format("python run.py" if sys.argv[0].endswith("run.py") else "pinchcast"))
        print("\n".join(f"  {topic:<11}{about}" for topic, about in _TOPICS.items()))
    else:
        pages = _pages([Path("conf"), *map(Path, arguments.config_dirs), bundled.folder("conf")])
        print("\n\n".join(_about(word, pages) for word in (_TOPICS if "all" in words else words)))
    return 0


def _about(word: str, pages: dict[str, Page]) -> str:
    """The help on a topic, a key, a choice or a study. An option, such as algo.effort, gives its topic."""
    if (topic := word.partition(".")[0]) in pages:
        return "\n".join([f"{topic}: {_TOPICS[topic]}", *pages[topic].values()])
    found = [f"{page[word]}\nSee also --help {topic}." for topic, page in pages.items() if word in page]
    if not found:
        known = ["all", *pages, *(name for page in pages.values() for name in page)]
        advice = suggest(word, known, listed=f"After --help, type a key or one of: {', '.join(pages)}, all.")
        raise UsageError(f"{word} is neither a help topic nor a key. {advice}")
    if word in _FIELDS:
        found.insert(0, f"{word} takes {allowed_values(_FIELDS[word].type)}. With its default:")
    return "\n".join(found)


def _pages(folders: list[Path]) -> dict[str, Page]:
    config, _ = yaml_file.read(bundled.folder("conf") / "config.yaml")
    defaults = dict(pair for entry in config["defaults"] if entry != "_self_" for pair in entry.items())
    defaults |= flatten(config)
    helps = {key: field.metadata["help"] for key, field in _FIELDS.items()} | {"users": _USERS_FILE}
    pages = {
        topic: {key: _row(f"{key}={defaults[key]}", helps[key]) for key in keys.split()}
        for topic, keys in _KEYS.items()
    }
    for group in GROUPS:
        files = {path.stem: path for folder in folders for path in (folder / group).glob("*.yaml")}
        pages[group] = {name: _choice(group, files[name], name == defaults[group]) for name in sorted(files)}
    studies = sorted(bundled.folder("experiments").glob("*.yaml"))
    pages["studies"] = {path.stem: _row(f"paper {path.stem}", _comment(path)) for path in studies}
    return {topic: pages[topic] for topic in _TOPICS}


def _choice(group: str, path: Path, is_default: bool) -> str:
    """One file of a config group, with its options below it as one would type them."""
    text = "\n".join(yaml_file.text_of(path).splitlines())
    prefix = f"baseline.{path.stem}" if group == "baseline" else group
    options = [] if "@package" in text else _OPTION.findall(text)
    head = _row(f"{group}={path.stem}", _comment(path) + (" This is the default." if is_default else ""))
    return "\n".join([head, *(_row(f"  {prefix}.{key}={value}", about) for key, value, about in options)])


def _row(typed: str, about: str) -> str:
    start = f"  {typed:<30}  "
    return textwrap.fill(about, 100, initial_indent=start, subsequent_indent=" " * 34) or start.rstrip()


def _comment(path: Path) -> str:
    """The first comment line, which describes a config."""
    lines = yaml_file.text_of(path).splitlines()
    return next((line[1:].strip() for line in lines if line.startswith("#") and "@package" not in line), "")
