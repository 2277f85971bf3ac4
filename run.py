"""pinchcast from a clone. `python run.py --help` explains it."""

import importlib.util
import os
import sys
from pathlib import Path

if __name__ == "__main__":
    root = Path(__file__).resolve().parent
    package = importlib.util.find_spec("pinchcast")
    if package is None or importlib.util.find_spec("hydra") is None:
        if sys.platform == "win32":
            steps = f'python -m pip install -c "{root / "constraints.txt"}" -e "{root}"'
        else:
            steps = "" if (root / ".venv" / "installed").exists() else f"make -C {root} setup && "
            steps += f"source {root / '.venv' / 'bin' / 'activate'}"
        print("pinchcast is not installed in this Python. Run this, and then try again:", file=sys.stderr)
        print(f"    {steps}", file=sys.stderr)
        sys.exit(2)
    if package.origin is None:
        # An editable install whose source was not found: Python 3.11 on Windows misreads a path that is not
        # ASCII. Only the folder of bundled files is seen then. The variable is for the processes we start.
        sys.path.insert(0, source := str(root / "src"))
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [source, os.environ.get("PYTHONPATH")]))

    from pinchcast.cli.main import run

    run()
