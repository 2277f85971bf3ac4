"""Mean values on the reference layouts, against a separate implementation's. The benchmark has them all."""

import numpy as np
import pytest

import pinchcast
from benchmarks.cases import AO_SHORTFALL, ARRAY_SHORTFALL, GROUP_FLOORS, against_floors, group_case
from pinchcast.solvers import anneal
from tests.helpers import FLOORS, MEANS, case, rates

QUICKEST = ["single_k4 bandwidth_mhz=100", "single_k4 G=4 access=oma", "multi_k4 G=4 combining=division"]
ON_GRID = {"single_k4": 6.19, "single_k12": 4.92, "multi_k4": 8.53, "multi_k12": 7.13}
OFF_GRID = {"single_k4": 6.38, "single_k12": 5.20, "multi_k4": 8.84, "multi_k12": 7.40}


@pytest.mark.slow
@pytest.mark.parametrize("name", MEANS)
def test_targets_on_the_grid_are_met_with_a_quarter_of_the_effort(name):
    system, layouts = case(name)
    designs = anneal.solve(system, layouts, effort=0.25)
    assert rates(system, layouts, designs).mean() >= ON_GRID[name]
    steps = designs.positions / system.grid.step
    assert steps == pytest.approx(np.rint(steps))


@pytest.mark.slow
@pytest.mark.parametrize("name", MEANS)
def test_targets_off_the_grid_are_met_with_a_twentieth_of_the_effort(name):
    system, layouts = case(name)
    designs = anneal.solve(system, layouts, continuous=True, effort=0.05)
    assert rates(system, layouts, designs).mean() >= OFF_GRID[name]


@pytest.mark.slow
@pytest.mark.parametrize("title", GROUP_FLOORS)
def test_anneal_and_the_arrays_meet_the_prototypes_floors(title):
    (system, users), floors = group_case(title), GROUP_FLOORS[title]
    names = [name for name in floors if name != "anneal"]
    found = pinchcast.simulate(system, "anneal", baseline=names, users=users)
    assert found.rate.mean() >= floors["anneal"]
    for name in names:
        assert found.baselines[name].rate.mean() >= floors[name] - ARRAY_SHORTFALL


@pytest.mark.parametrize("title", [title for title in GROUP_FLOORS if title.startswith("multi_k4 ")])
def test_ao_ends_near_the_floors_with_a_waveguide_for_each_user(title):
    system, users = group_case(title)
    found = pinchcast.simulate(system, "ao", baseline="none", users=users, n_jobs=1)
    assert found.rate.mean() >= GROUP_FLOORS[title]["anneal"] - AO_SHORTFALL


@pytest.mark.slow
@pytest.mark.parametrize("title", [*FLOORS["noma"], *FLOORS["objectives"], *QUICKEST])
def test_other_problems_reach_the_prototypes_means(title):
    means = FLOORS["noma"] | FLOORS["objectives"] | FLOORS["band"] | FLOORS["powers"]
    for name, mean, floor in against_floors(title, means[title], n_jobs=1):
        assert mean >= floor, name
