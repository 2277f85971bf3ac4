"""Reads the file or folder that a plug-in's option names, and says what of it cannot be packed."""

import os
from pathlib import Path

LARGEST_DATA_MB = 100  # of one option
_NO_DATA = (".git", ".hg", ".svn", ".venv", ".ipynb_checkpoints", ".DS_Store", ".env", ".netrc", ".ssh")


def read(path: Path) -> tuple[dict[Path, bytes], dict[Path, str]]:
    """The content of each file, and why each other part is missing, both by their paths from ``path``.

    Links are followed, so the pack gets plain files.
    """
    contents, missing, size = {}, {}, 0
    waiting = [(Path(), [Path.cwd()])]  # each with the folders above it, to which a link must not lead back
    while waiting:
        part, above = waiting.pop()
        place, real = path / part, Path(os.path.realpath(path / part))
        try:
            if part.name in _NO_DATA:
                missing[part] = "belongs to a tool, and may hold secrets"
            elif place.is_file():
                if (size := size + place.stat().st_size) > LARGEST_DATA_MB * 1e6:
                    return {}, {Path(): f"is over {LARGEST_DATA_MB} MB"}
                contents[part] = place.read_bytes()
            elif any(folder.is_relative_to(real) for folder in above):
                missing[part] = "leads back to a folder above it"
            elif names := sorted(set(os.listdir(place)) - {"__pycache__"}):
                waiting += ((part / name, [*above, real]) for name in names)
            else:
                missing[part] = "is an empty folder"
        except OSError as error:
            missing[part] = f"cannot be read ({error.strerror})"
    return contents, missing
