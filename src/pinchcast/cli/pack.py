"""``pack HASH|STUDY ...``: writes a folder in which others can reproduce those results."""

import contextlib
import logging
import re
import shutil
from dataclasses import replace
from pathlib import Path

from pinchcast.cli.arguments import Arguments
from pinchcast.cli.browse import location_of
from pinchcast.config import identity, plugins, schema
from pinchcast.config.job import Job
from pinchcast.errors import UsageError
from pinchcast.simulation.montecarlo import MonteCarlo
from pinchcast.simulation.workers import Workers
from pinchcast.studies import references, study
from pinchcast.studies.packing import Pack
from pinchcast.tracking.store import Location, Store
from pinchcast.tracking.store.record import USERS
from pinchcast.tracking.stored import StoredRun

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
    wanted, location = _wanted(replace(arguments, overrides=others))
    pack, folders = Pack(), arguments.composer().tree(others).module_folders
    with Store(location) if location.exists else contextlib.nullcontext() as store:
        for address, advice in wanted.items():
            try:
                _add(pack, address, location, store, folders)
            except UsageError as error:
                raise UsageError(f"{error}{advice}") from None
    _write(pack.files(), folder)
    for reference in pack.references.values():
        for sentence in reference.left_out:
            log.warning("%s: %s", reference.hash, sentence)
    print(f"Packed into {folder}. Try it there: pinchcast reproduce {next(iter(pack.references))}")
    return 0


def _wanted(arguments: Arguments) -> tuple[dict[str, str], Location]:
    """Each hash with what to do if it cannot be packed, and the store."""
    hashes = [word for word in arguments.words if _ADDRESS.fullmatch(word) and word not in study.available()]
    studies = [study.load(word) for word in arguments.words if word not in hashes]
    if not studies:
        return dict.fromkeys(hashes, ""), location_of(arguments, "folder")
    planned = study.plan(studies, arguments.overrides, arguments.composer())
    advice = " The study {} needs it: run `paper` on that study with the same keys."
    points = {identity.config_hash(point.request.job): advice.format(each.name) for each, point in planned}
    return dict.fromkeys(hashes, "") | points, Location.at(planned[0][1].request.execution.store)


def _add(pack: Pack, address: str, location: Location, store: Store | None, folders: tuple[str, ...]) -> None:
    reference, found = references.look_up(address, location, store, folders)
    if found is None and reference.label:
        raise UsageError(f"{reference.hash} is packed already, in the working folder: pass this folder on.")
    if pack.references.get(reference.hash, reference).digest != reference.digest:
        raise UsageError(f"A pack holds one result of each hash, but {reference.hash} is given with two.")
    job = None
    if not plugins.needs_its_program([body for _, _, body in plugins.in_config(reference.config)]):
        job = found.job(folders) if found else references.job_of(reference.config, folders)
        if job.code != reference.code:
            raise UsageError(f"The code has changed since {reference.hash} was run: run it again, then pack.")
        if store and found and (change := _contradiction(job, store, StoredRun.open(store, found.record))):
            raise UsageError(f"{reference.hash} is out of date: {change}. Run it again, then pack.")
    pack.add(reference, job, found.files.get(USERS) if found else None)


def _contradiction(job: Job, store: Store, stored: StoredRun) -> str | None:
    """How the plug-ins now depart from the stored numbers, as they do after a data file was edited."""
    with Workers() as workers:
        return MonteCarlo(job, schema.Execution(), workers, store.scratch()).contradiction(stored.batches())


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
