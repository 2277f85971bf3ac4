"""The four reference cases, and the mean rates that a separate implementation reached on them."""

import json
from pathlib import Path

from pinchcast.formats.userfile import read_users
from pinchcast.model.system import System
from pinchcast.model.users import Layouts, given_layouts

DATA = Path(__file__).parents[1] / "tests" / "data"
MEANS: dict[str, dict[str, float]] = json.loads((DATA / "reference_means.json").read_text())
FLOORS: dict[str, dict[str, float]] = json.loads((DATA / "prototype_means.json").read_text())


def case(name: str, G: int = 1) -> tuple[System, Layouts]:
    """The system and the layouts of one of the cases in ``MEANS``."""
    users = read_users(DATA / f"{name}.users.csv").xy
    M, N = (1, 8) if name.startswith("single") else (4, 12)
    system = System(M=M, N=N, K=users.shape[1], G=G)
    return system, given_layouts(system, users)
