"""Where the store is, and how MLflow is made to use it."""

import contextlib
import errno
import logging
import os
import sqlite3
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath

from pinchcast.errors import PinchcastError, StoreError, UsageError

# MLflow reads these while it is imported. Its defaults phone home, and retry a dead server for minutes.
MLFLOW_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}
_PING_SECONDS = 4
log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class Location:
    """A local folder, and the tracking URI that replaces its database if the user set one."""

    folder: Path
    external: str | None
    stand_in: Path | None = None  # takes the database and the work of a store that is read-only

    @staticmethod
    def at(folder: str | os.PathLike[str]) -> "Location":
        """The store in ``folder``, unless MLFLOW_TRACKING_URI names another."""
        here = Location(_absolute(Path(folder).expanduser()), None)
        uri = os.environ.get("MLFLOW_TRACKING_URI") or None
        if uri is None or uri == here.uri:
            return here
        other = Location(here.folder, uri)
        if os.fspath(folder) != "mlruns":
            message = "store=%s holds only chunks and reports: MLFLOW_TRACKING_URI keeps the runs at %s."
            log.warning(message, folder, other)
        return other

    @property
    def database(self) -> Path:
        """The embedded SQLite file."""
        return (self.stand_in or self.folder) / "mlflow.db"

    @property
    def work(self) -> Path:
        """The folder for chunks, locks and artifacts in the making."""
        return (self.stand_in or self.folder) / "work"

    @property
    def chunks(self) -> Path:
        """The folder for the chunks of unfinished jobs."""
        return self.folder / "work" / "chunks"

    @property
    def uri(self) -> str:
        """The tracking URI."""
        return self.external or sqlite_uri(self.database)

    @property
    def is_server(self) -> bool:
        """Whether a server keeps the runs, and decides where artifacts go."""
        return self.uri.startswith(("http://", "https://", "databricks"))

    @property
    def artifact_root(self) -> str | None:
        """Where a new experiment keeps artifacts."""
        return None if self.is_server else file_uri(self.folder / "artifacts")

    @property
    def exists(self) -> bool:
        """Whether there is anything to read."""
        return self.external is not None or self.database.exists()

    def __str__(self) -> str:
        if self.external is None:
            return str(self.folder)
        parts = urllib.parse.urlsplit(self.external)
        return self.external.replace(f":{parts.password}@", ":***@") if parts.password else self.external

    def ping(self) -> None:
        """Say at once if a server is down."""
        if self.uri.startswith(("http://", "https://")):
            try:
                parts = urllib.parse.urlsplit(self.uri)
                bare = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
                urllib.request.urlopen(f"{bare.rstrip('/')}/health", timeout=_PING_SECONDS).close()
            except urllib.error.HTTPError:
                pass  # it is up; MLflow knows the credentials
            except (OSError, ValueError) as error:
                reason = getattr(error, "reason", error)
                if "CERTIFICATE" not in str(reason):  # MLflow also knows which certificates to trust
                    raise StoreError(
                        f"The MLflow server at MLFLOW_TRACKING_URI={self} does not answer ({reason}). "
                        "Start it, or unset the variable to use the embedded store."
                    ) from None

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """Turn the failures of disks, databases and servers into a StoreError."""
        try:
            yield
        except PinchcastError:
            raise
        except Exception as error:
            library = type(error).__module__.split(".")[0] in ("mlflow", "sqlalchemy", "alembic")
            if not (library or isinstance(error, OSError | sqlite3.Error)):
                raise
            log.debug("The store failed.", exc_info=True)
            raise StoreError(self._explain(error)) from error

    def _explain(self, error: Exception) -> str:
        cause = str(error).splitlines()[0][:300] if str(error) else type(error).__name__
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        if full or any(text in cause for text in ("disk is full", "No space left", "disk I/O error")):
            return (
                f"The disk under {self.folder} is full or failing ({cause}). Finished runs and chunks are "
                "kept: free some space and run the same command again."
            )
        if self.external is None and ("not a database" in cause or "malformed" in cause):
            return f"{self.database} is damaged ({cause}). Restore it, or move it away to start anew."
        if self.external is None:
            return f"The store at {self} cannot be used: {cause}"
        if "filesystem tracking backend" in cause:
            cause = "it names a folder, not a server or a database. Unset it, and give the folder as store=."
        return f"The store at MLFLOW_TRACKING_URI={self} cannot be used: {cause}"


def sqlite_uri(path: PurePath) -> str:
    """The URI of a database file whose name may hold ?, # or %."""
    plain = path.as_posix()
    if not {"%", "?"} & set(plain):
        return f"sqlite:///{plain}"
    from sqlalchemy import make_url

    for text in (plain.replace("%", "%25").replace("?", "%3F"), plain):  # SQLAlchemy unquotes from 2.1 on
        if make_url(f"sqlite:///{text}").database == plain:
            return f"sqlite:///{text}"
    raise UsageError(f"store={path.parent} has a ? in its path, which needs SQLAlchemy 2.1: rename it.")


def file_uri(path: PurePath) -> str:
    """The URI of a folder, in the form that MLflow takes."""
    if path.drive.startswith("\\\\"):
        raise UsageError(
            f"The store lies on the network share {path.drive}, which MLflow refuses: map it to a drive "
            "letter, or set store= to a local folder."
        )
    return path.as_uri()


def _absolute(path: Path) -> Path:
    """On Windows, resolving would turn a mapped drive into a network share."""
    return Path(os.path.abspath(path)) if os.name == "nt" else path.resolve()


def prepare_mlflow() -> None:
    """Call before importing MLflow."""
    for name, value in MLFLOW_ENVIRONMENT.items():
        os.environ.setdefault(name, value)
