"""Upkeep of the embedded SQLite file: creating it, upgrading it, and following a moved folder."""

import contextlib
import dataclasses
import importlib.metadata
import logging
import os
import shutil
import sqlite3
from pathlib import Path

from pinchcast import bundled
from pinchcast.errors import StoreError
from pinchcast.formats.files import replacing
from pinchcast.tracking.store.location import Location, sqlite_uri
from pinchcast.tracking.store.record import FORMAT_TAG, check_format

log = logging.getLogger("pinchcast")


def is_there(path: Path) -> bool:
    """Whether a database has been created."""
    return path.is_file() and path.stat().st_size > 0


def connect(path: Path) -> contextlib.closing[sqlite3.Connection]:
    """A connection for a ``with`` block."""
    return contextlib.closing(sqlite3.connect(path, timeout=60))


def refuse_newer_format(location: Location) -> None:
    """Call before anything is written."""
    if is_there(location.database):
        with connect(location.database) as db:
            query = (
                "SELECT value FROM experiment_tags WHERE key = ?1 UNION SELECT value FROM tags WHERE key = ?1"
            )
            for (found,) in db.execute(query, [FORMAT_TAG]).fetchall():
                check_format(found, location)


def is_read_only(location: Location) -> bool:
    """Whether there is a database, and it or its folder cannot be written."""
    if not location.database.is_file():
        return False
    places = filter(Path.exists, (location.folder, location.database, location.work))
    return not all(os.access(place, os.W_OK) for place in places)


def copy_for_reading(location: Location, folder: Path) -> Location:
    """The same store, with its database copied to ``folder``, where it can be locked and upgraded."""
    copy = dataclasses.replace(location, stand_in=folder)
    source = sqlite3.connect(f"{location.database.as_uri()}?mode=ro", uri=True, timeout=60)
    with contextlib.closing(source), connect(copy.database) as target:
        source.backup(target)
    return copy


def make_ready(location: Location) -> None:
    """Create or upgrade it, with the store's lock held.

    Work is done under another name, so a kill leaves no half-store.
    """
    for leftover in location.database.parent.glob(".*.partial*"):
        leftover.unlink()
    if is_there(location.database):
        _upgrade(location)
        return
    log.info("Creating the store in %s.", location.folder)
    blank = bundled.user_cache() / f"blank-mlflow-{importlib.metadata.version('mlflow')}.db"
    with replacing(location.database) as path:
        if not _copy_blank(blank, path, location):
            _migrate(path, location)
            with contextlib.suppress(OSError):
                blank.parent.mkdir(parents=True, exist_ok=True)
                with replacing(blank) as temporary:
                    shutil.copyfile(path, temporary)


def _copy_blank(blank: Path, path: Path, location: Location) -> bool:
    """Copy a cached empty database, which is faster than MLflow's migrations. False if none is usable."""
    with contextlib.suppress(OSError, sqlite3.Error):
        shutil.copyfile(blank, path)
        with connect(path) as db, db:
            if db.execute("PRAGMA quick_check").fetchall() == [("ok",)]:
                db.execute("UPDATE experiments SET artifact_location = ?", [f"{location.artifact_root}/0"])
                return True
    path.unlink(missing_ok=True)
    return False


def _migrate(path: Path, location: Location) -> None:
    """Bring a new or old file to the installed MLflow's schema."""
    import sqlalchemy
    from mlflow.store.db import utils
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    def relax(connection: sqlite3.Connection, record: object) -> None:
        # Nobody sees this file before it is whole, so it need not reach the disk after each of many steps.
        connection.execute("PRAGMA synchronous = OFF")

    sqlalchemy.event.listen(sqlalchemy.Engine, "connect", relax)
    try:
        if path.exists():
            engine = sqlalchemy.create_engine(sqlite_uri(path))
            utils._upgrade_db(engine)
            engine.dispose()
        SqlAlchemyStore(sqlite_uri(path), location.artifact_root).engine.dispose()
    finally:
        sqlalchemy.event.remove(sqlalchemy.Engine, "connect", relax)
    with connect(path) as db:
        db.execute("PRAGMA user_version = 0")  # one ordinary write flushes it all


def _upgrade(location: Location) -> None:
    from alembic.script import ScriptDirectory
    from mlflow.store.db import utils

    with connect(location.database) as db:
        (found,) = db.execute("SELECT version_num FROM alembic_version").fetchone()
    if found == utils._get_latest_schema_revision():
        return
    scripts = ScriptDirectory.from_config(utils._get_alembic_config(db_url=""))
    if found not in {script.revision for script in scripts.walk_revisions()}:
        raise StoreError(f"{location.database} was written by a newer MLflow: upgrade the mlflow package.")
    backup = location.database.with_name(f"mlflow-{found}.db.bak")
    log.warning("Upgrading the store for this MLflow; the old database is kept as %s.", backup)
    shutil.copy2(location.database, backup)
    with replacing(location.database) as path:
        shutil.copy2(backup, path)
        _migrate(path, location)


def follow_move(location: Location) -> None:
    """MLflow records absolute artifact paths. Point those inside the store at where its folder is now.

    pinchcast's experiments keep their runs in ``artifacts``; "Default" and those made in the UI keep them in
    ``artifacts/ID``. An experiment that another program has put elsewhere is left alone.
    """
    if not is_there(location.database):
        return
    with connect(location.database) as db, db:
        places = dict(db.execute("SELECT experiment_id, artifact_location FROM experiments"))
        query = """SELECT experiment_id FROM experiment_tags WHERE key = ?1
            UNION SELECT experiment_id FROM runs JOIN tags USING (run_uuid) WHERE key = ?1 UNION SELECT 0"""
        ours = {number for (number,) in db.execute(query, [FORMAT_TAG])}
        roots = {number: str(place).removesuffix(f"/{number}") for number, place in places.items()}
        former = {root for number, root in roots.items() if number in ours} - {location.artifact_root}
        for number, root in roots.items():
            if root in former and root.startswith(("file:", "/")) and root.endswith("/artifacts"):
                _move_experiment(db, location, number, places[number].removeprefix(root))


def _move_experiment(db: sqlite3.Connection, location: Location, number: int, subfolder: str) -> None:
    """A run whose files did not come along keeps its path."""
    place = f"{location.artifact_root}{subfolder}"
    db.execute("UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", [place, number])
    for (run,) in db.execute("SELECT run_uuid FROM runs WHERE experiment_id = ?", [number]).fetchall():
        if (location.folder / f"artifacts{subfolder}" / run).is_dir():
            uri = f"{place}/{run}/artifacts"
            db.execute("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", [uri, run])
