"""The running pinchcast as a wheel, however it was installed. This needs no network and no build tool."""

import base64
import csv
import hashlib
import importlib.metadata
import io
import zipfile
from pathlib import Path
from urllib.parse import urlsplit

from pinchcast import bundled
from pinchcast.config.fingerprint import provenance

_WHEEL = "Wheel-Version: 1.0\nGenerator: pinchcast\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def bundle() -> list[Path]:
    """The configs, studies and pins that come with pinchcast."""
    conf, experiments = bundled.folder("conf"), bundled.folder("experiments")
    return [*conf.rglob("*.yaml"), *experiments.glob("*.yaml"), *experiments.glob("pins/*.json")]


def build(bundle: dict[Path, bytes]) -> tuple[str, bytes]:
    """The wheel's file name and content. ``bundle`` holds what to write for each bundled file."""
    members = {}
    for path in bundled.PACKAGE.rglob("*"):
        place = path.relative_to(bundled.PACKAGE)
        if path.is_file() and not {"__pycache__", "_bundled"} & set(place.parts):
            members[f"pinchcast/{place.as_posix()}"] = path.read_bytes()
    for path, content in bundle.items():
        members[f"pinchcast/_bundled/{path.relative_to(bundled.folder('conf').parent).as_posix()}"] = content

    version, installed = provenance.code_version(), importlib.metadata.distribution("pinchcast")
    project, info = provenance.project(), f"pinchcast-{version}.dist-info"
    python = project.get("requires-python", installed.metadata["Requires-Python"])
    needed = project.get("dependencies", installed.requires) or ()
    metadata = f"Metadata-Version: 2.1\nName: pinchcast\nVersion: {version}\nRequires-Python: {python}\n"
    metadata += "".join(f"Requires-Dist: {line}\n" for line in needed if "extra ==" not in line)
    commands = installed.read_text("entry_points.txt") or ""
    for name, text in {"METADATA": metadata, "WHEEL": _WHEEL, "entry_points.txt": commands}.items():
        members[f"{info}/{name}"] = text.encode()

    file, record = io.BytesIO(), io.StringIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
            csv.writer(record).writerow([name, f"sha256={digest}", len(content)])
            archive.writestr(name, content)
        archive.writestr(f"{info}/RECORD", f"{record.getvalue()}{info}/RECORD,,\r\n")
    return f"pinchcast-{version}-py3-none-any.whl", file.getvalue()


def source() -> str:
    """Where this pinchcast came from, without a path of this machine or the credentials of a URL."""
    if bundled.checkout():
        return "a clone with uncommitted changes" if ".dirty" in provenance.code_version() else "a clone"
    note = provenance.installed_from("pinchcast")
    if "vcs_info" not in note:
        return "a folder of source code" if "dir_info" in note else "a built package"
    url, commit = urlsplit(note["url"]), note["vcs_info"]["commit_id"]
    public = f"<{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path}>"
    return f"the commit {commit} of {'a local repository' if url.scheme == 'file' else public}"
