import pytest

from pinchcast.model.feasibility import position_fault
from pinchcast.model.system import System
from pinchcast.model.users import sample_layouts
from pinchcast.solvers import anneal, exhaustive
from tests.helpers import rates


@pytest.mark.parametrize(
    "sizes",
    [
        {"M": 1, "N": 2},
        {"M": 1, "N": 3, "L": 200},
        {"M": 1, "N": 3, "K": 12, "L": 100},
        {"M": 2, "N": 2, "L": 20},
    ],
)
@pytest.mark.slow
def test_it_finds_the_optimum_of_small_cases(sizes):
    system = System(**sizes)
    layouts = sample_layouts(system, 40, seed=11)
    found = rates(system, layouts, anneal.solve(system, layouts, effort=0.25))
    best = rates(system, layouts, exhaustive.solve(system, layouts))
    assert (found >= best - 1e-5).mean() >= 0.95


@pytest.mark.slow
def test_more_effort_buys_rate():
    system = System(K=8)
    layouts = sample_layouts(system, 15)
    little, much = (rates(system, layouts, anneal.solve(system, layouts, effort=e)).mean() for e in (0.02, 1))
    assert much > little + 0.05


@pytest.mark.parametrize("Dx", [0.1, 30])
def test_a_plan_rounded_to_ten_microns_keeps_the_spacing(Dx):
    system = System(M=1, N=16, K=1, Dx=Dx)
    designs = anneal.solve(system, sample_layouts(system, 5), continuous=True, effort=0.05)
    assert position_fault(system, designs.positions.round(5)) is None


def test_a_waveguide_packed_full_is_still_feasible():
    system = System(M=2, N=5, Dx=4 * System().spacing)
    designs = anneal.solve(system, sample_layouts(system, 3), continuous=True, effort=0.01)
    assert position_fault(system, designs.positions) is None
