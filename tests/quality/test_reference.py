"""Mean values on the reference layouts, against a separate implementation's. The benchmark has them all."""

import numpy as np
import pytest

import pinchcast
from benchmarks.cases import (
    AO_SHORTFALL,
    DRAWS_SHORTFALL,
    GROUP_FLOORS,
    UNCERTAIN,
    against_floors,
    group_case,
    on_fresh_draws,
)
from pinchcast.solvers import anneal
from tests.helpers import FLOORS, MEANS, case, rates

QUICKEST = ["single_k4 bandwidth_mhz=100", "single_k4 G=4 access=oma", "multi_k4 G=4 combining=division"]
# The effort is a quarter, except where a problem needs more, or has a wide lead with less.
EFFORTS = {
    "multi_k4 G=4 Pt_dbm=-20": 1.0,
    "multi_k4 G=4 Pt_dbm=0": 0.4,
    "multi_k4 G=2 Pt_dbm=20": 0.1,
    "multi_k4 G=4 objective=sum_rate": 0.1,
    "multi_k12 G=3 Pt_dbm=0": 0.1,
    "multi_k12 G=3 Pt_dbm=20": 0.01,
    "multi_k12 G=3 objective=sum_rate": 0.01,
    "multi_k12 eavesdroppers=4 objective=secrecy": 0.025,
    "single_k4 bandwidth_mhz=100": 0.01,
    "single_k4 G=4 access=oma": 0.01,
    "multi_k4 G=4 combining=division": 0.04,
}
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


@pytest.mark.parametrize("title", [title for title in GROUP_FLOORS if title.startswith("multi_k4 ")])
def test_ao_ends_near_the_floors_with_a_waveguide_for_each_user(title):
    system, users = group_case(title)
    found = pinchcast.simulate(system, "ao", baseline="none", users=users, n_jobs=1)
    assert found.rate.mean() >= GROUP_FLOORS[title]["anneal"] - AO_SHORTFALL


@pytest.mark.slow
@pytest.mark.parametrize("title", [*GROUP_FLOORS, *FLOORS["noma"], *FLOORS["objectives"], *QUICKEST])
def test_other_problems_reach_the_prototypes_means(title):
    means = GROUP_FLOORS | FLOORS["noma"] | FLOORS["objectives"] | FLOORS["band"] | FLOORS["powers"]
    for name, mean, floor in against_floors(title, means[title], effort=EFFORTS.get(title, 0.25)):
        assert mean >= floor, name


@pytest.mark.slow
def test_a_design_on_draws_gains_as_much_as_the_prototypes():
    """The gain is paired, so a few layouts show it. The benchmark checks the means themselves."""
    theirs = UNCERTAIN[title := "multi_k4 G=2 Pt_dbm=20 channel_error=0.1 robust=true"]
    plain, on_draws = on_fresh_draws(title, layouts=2, effort=0.3)
    assert on_draws - plain >= theirs["anneal"] - theirs["ignoring it"] - DRAWS_SHORTFALL
