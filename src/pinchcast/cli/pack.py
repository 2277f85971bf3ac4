"""``pack HASH|STUDY ...``: writes a folder in which others can reproduce those results."""

import contextlib
import functools
import logging
import re
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from pinchcast.cli.arguments import Arguments
from pinchcast.cli.browse import location_of
from pinchcast.config import identity, plugins, schema
from pinchcast.config.job import Job
from pinchcast.errors import UsageError
from pinchcast.report.text import plan
from pinchcast.simulation.montecarlo import MonteCarlo, Shared
from pinchcast.simulation.workers import Workers
from pinchcast.studies import packed_study, references, study
from pinchcast.studies.curves import measured
from pinchcast.studies.packing import Pack
from pinchcast.studies.points import Point
from pinchcast.tracking.store import Location, Store
from pinchcast.tracking.store.record import USERS
from pinchcast.tracking.stored import StoredRun

Add = Callable[[str], tuple[str, StoredRun | None]]  # ``_add``, which then needs only the address
_ADDRESS = re.compile("[0-9a-f]+(@.*)?", re.IGNORECASE)
log = logging.getLogger("pinchcast")


def run(arguments: Arguments) -> int:
    """Pack stored or pinned results. No job is run for it, and no file is replaced."""
    if not arguments.words:
        raise UsageError("Write: pack HASH ..., or pack STUDY. `runs` lists the hashes.")
    others = [each for each in arguments.overrides if not each.startswith("folder=")]
    places = replace(arguments, overrides=[each for each in arguments.overrides if each not in others])
    named = places.allow_only("folder").get("folder")
    folder = Path(named or f"pack-{Path(arguments.words[0]).stem}").expanduser()
    if folder.exists():
        raise UsageError(f"{folder} exists, and pack replaces nothing: name a new one with folder=.")
    arguments, pack = replace(arguments, overrides=others), Pack()
    words, composer = list(dict.fromkeys(arguments.words)), arguments.composer()
    hashes = [word for word in words if _ADDRESS.fullmatch(word) and word not in study.available()]
    studies = [study.load(word) for word in words if word not in hashes]
    if len(set(map(packed_study.stem_of, studies))) < len(studies):
        raise UsageError("Two of these studies would get the same folder in the pack: rename one.")
    planned = study.plan(studies, others, composer) if studies else []
    first = planned[0][1].request.execution if planned else None
    location = Location.at(first.store) if first else location_of(arguments, "folder")
    with Store(location) if location.exists else contextlib.nullcontext() as store:
        add = functools.partial(_add, pack, location, store, composer.tree(others).module_folders)
        for address in hashes:
            name, found = add(address)
            if store and found and found.record.layouts == 1:
                text = plan.of(StoredRun.open(store, found.record))
                pack.contents[Path(f"plan-{name}.txt")] = f"{text}\n".encode()
            pack.commands[name] = pack.references[name].label
        for each in studies:
            _add_study(pack, each, others, [point for owner, point in planned if owner is each], add)
    _write(pack.files(), folder)
    for note in pack.notes:
        log.warning("%s", note)
    print(f"Packed into {folder}. Try it there: pinchcast reproduce {next(iter(pack.commands))}")
    return 0


def _add_study(pack: Pack, chosen: study.Study, overrides: list[str], points: list[Point], add: Add) -> None:
    """Add a study's results, its file and its figure."""
    from pinchcast.report import page, publish

    hashes, advice = {point: identity.config_hash(point.job) for point in points}, "run `paper` on that study"
    try:
        runs = dict(map(add, dict.fromkeys(hashes.values())))
    except UsageError as error:
        raise UsageError(f"{error} The study {chosen.name} needs it: {advice} with the same keys.") from None
    shown, stem = pack.add_study(chosen, overrides, hashes), packed_study.stem_of(chosen)
    if not all(runs.values()):
        pack.notes.append(f"Not included: the figure of {chosen.name}, which is only pinned: {advice}.")
        return
    section = page.Section(chosen, measured(shown, [runs[name] for name in hashes.values()]), [])
    with tempfile.TemporaryDirectory() as draft:
        publish.write(section.figure(), Path(draft, stem.name))
        pack.contents |= {stem.with_name(path.name): path.read_bytes() for path in Path(draft).iterdir()}


def _add(
    pack: Pack, location: Location, store: Store | None, folders: tuple[str, ...], address: str
) -> tuple[str, StoredRun | None]:
    """Add one result. Returns its hash, and its run unless it is only pinned."""
    reference, found = references.look_up(address, location, store, folders)
    if found is None and reference.label:
        raise UsageError(f"The working folder is already a pack of {reference.hash}: send that folder.")
    if pack.references.get(reference.hash, reference).digest != reference.digest:
        raise UsageError(f"{reference.hash} is given with two different results: pack only one of them.")
    job = None
    if not plugins.needs_its_program([body for _, _, body in plugins.in_config(reference.config)]):
        job = found.job(folders) if found else references.job_of(reference.config, folders)
        if job.code != reference.code:
            raise UsageError(f"The code has changed since {reference.hash} was run: run it again, then pack.")
        if store and found:
            found = StoredRun.open(store, found.record)  # with its table
            if change := _contradiction(job, store, found):
                raise UsageError(f"{reference.hash} is out of date: {change}. Run it again, then pack.")
    if found and (version := found.record.tags.get("code_version")):
        reference = replace(reference, environment=reference.environment | {"pinchcast": version})
    pack.add(reference, job, found.files.get(USERS) if found else None)
    return reference.hash, found


def _contradiction(job: Job, store: Store, stored: StoredRun) -> str | None:
    """How the plug-ins now depart from the stored numbers, as they do after a data file was edited."""
    with Workers() as workers:
        monte_carlo = MonteCarlo(job, schema.Execution(), Shared(workers, store.scratch()))
        return monte_carlo.contradiction(stored.batches())


def _write(files: dict[Path, bytes], folder: Path) -> None:
    """Write a new folder whole, or not at all."""
    try:
        with contextlib.ExitStack() as undo:
            folder.mkdir(parents=True)
            undo.callback(shutil.rmtree, folder)
            for place, content in files.items():
                (folder / place).parent.mkdir(parents=True, exist_ok=True)
                (folder / place).write_bytes(content)
            undo.pop_all()
    except OSError as error:
        raise UsageError(f"{folder} cannot be written ({error.strerror}): set another folder=.") from None
