"""pinchcast from a clone. `python run.py --help` explains it."""

import importlib.util
import sys
from pathlib import Path

if __name__ == "__main__":
    if importlib.util.find_spec("pinchcast") is None or importlib.util.find_spec("hydra") is None:
        root = Path(__file__).resolve().parent
        if sys.platform == "win32":
            steps = f'python -m pip install -c "{root / "constraints.txt"}" -e "{root}"'
        else:
            steps = "" if (root / ".venv" / "installed").exists() else f"make -C {root} setup && "
            steps += f"source {root / '.venv' / 'bin' / 'activate'}"
        print("pinchcast is not installed in this Python. Run this, and then try again:", file=sys.stderr)
        print(f"    {steps}", file=sys.stderr)
        sys.exit(2)

    from pinchcast.cli.main import run

    run()
