"""``--help`` and ``--version``."""

import sys
from pathlib import Path

from pinchcast import bundled
from pinchcast.cli.arguments import Arguments
from pinchcast.config.composition import yaml_file
from pinchcast.config.fingerprint import provenance
from pinchcast.config.job import Sampling
from pinchcast.config.schema import GROUPS, Execution
from pinchcast.model.system import System
from pinchcast.settings import declared, flatten

_COMMANDS = """\
Design and simulate pinching-antenna systems. Rates are in bit/s/Hz; objective= chooses what is optimised.

Usage
  {0} [KEY=VALUE ...]         run one job, such as: scenario=single algo=ao K=8
  {0} -m KEY=A,B ...          sweep, such as: -m algo=ao,mm N=4,8,12
  {0} paper [NAME|FILE ...]   the paper's figures and claims, or the named studies; takes KEY=VALUE
  {0} reproduce HASH          recompute a result, JSON export or packed study; exit 1 if it differs
  {0} pack HASH|STUDY ...     write a folder in which others can reproduce them; takes folder=
  {0} runs                    list the stored runs
  {0} show HASH               one run's results and config, or its means so far; takes target_rate=
  {0} compare HASH ...        several runs side by side, with paired differences
  {0} ui [--port N]           browse the runs in MLflow; takes experiment=

Flags
  --cfg               print the resolved config and its hash, and run nothing
  --estimate          time a few layouts, and print the time and disk that the command needs
  --config-dir DIR    more configs, laid out like conf/; ./conf is always searched
  --config-name NAME  start from NAME.yaml, not config.yaml
  --pin               with paper, in a clone: renew the pins in experiments/pins/ that have moved
  --version"""


def show(arguments: Arguments) -> int:
    """Print the help, with the configs and studies that are really there."""
    if arguments.version:
        print(f"pinchcast {provenance.code_version()}")
        return 0
    lines = [_COMMANDS.format("python run.py" if sys.argv[0].endswith("run.py") else "pinchcast")]
    folders = [Path("conf"), *map(Path, arguments.config_dirs), bundled.folder("conf")]
    listed, _ = yaml_file.read(bundled.folder("conf") / "config.yaml")
    defaults = dict(pair for entry in listed["defaults"] if entry != "_self_" for pair in entry.items())
    defaults["access"] = listed["access"]
    for group in GROUPS:
        files = {path.stem: path for folder in folders for path in (folder / group).glob("*.yaml")}
        lines += ["", f"{group}= (default {defaults[group]})"]
        lines += [f"  {name:<14}{_comment(files[name])}".rstrip() for name in sorted(files)]
    lines += [
        "",
        "Options are set with a dot: algo.effort=3, objective.rate=6, baseline.tdma.effort=0.3.",
        "Several baselines go in brackets: baseline=[massive,tdma]. --cfg lists the options.",
    ]
    lines += ["", "System", *_keys(System), "", "Monte Carlo", *_keys(Sampling)]
    lines.append(f"  {'users=null':<26}a text, spreadsheet, MATLAB or NumPy file of positions, m")
    lines += ["", "Not in the hash", *_keys(Execution), "", "Studies"]
    lines += [
        f"  {path.stem:<20}{_comment(path)}" for path in sorted(bundled.folder("experiments").glob("*.yaml"))
    ]
    print("\n".join(lines))
    return 0


def _keys(kind: type) -> list[str]:
    usual = flatten({key: field.default for key, field in declared(kind).items()})
    return [f"  {f'{key}={usual[key]}':<26}{field.metadata['help']}" for key, field in declared(kind).items()]


def _comment(path: Path) -> str:
    """The first comment line, which describes a config."""
    lines = yaml_file.text_of(path).splitlines()
    return next((line[1:].strip() for line in lines if line.startswith("#") and "@package" not in line), "")
