"""Each folder imports only from those before it."""

import ast

import pytest

from tests.helpers import ROOT

PACKAGE = ROOT / "src" / "pinchcast"
SHARED = ["errors", "numerals", "settings", "bundled"]
NUMERICAL = ["model", "physics", "channels", "objectives", "kernels", "solvers", "baselines", "theory"]
LAYERS = [
    *(*SHARED, *NUMERICAL, "formats"),
    *("config", "simulation", "tracking", "studies", "report", "batch", "api", "cli", "pipeline"),
]
FRAMEWORKS = ["hydra", "omegaconf", "mlflow", "joblib", "distributed", "matplotlib", "seaborn"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_every_part_of_the_package_has_its_place():
    found = {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}
    assert found - {"__init__", "__main__"} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    forbidden = [f"pinchcast.{later}." for later in LAYERS[LAYERS.index(layer) + 1 :]]
    if LAYERS.index(layer) <= LAYERS.index("formats"):
        forbidden += [f"{name}." for name in FRAMEWORKS]
    files = [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]
    wrong = [
        (path.name, name)
        for path in files
        for name in imports(path)
        if f"{name}.".startswith(tuple(forbidden))
    ]
    assert files
    assert wrong == []
