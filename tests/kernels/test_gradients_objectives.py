"""The general cost's gradient, for each objective under each access, against finite differences."""

import dataclasses

import numpy as np
import pytest

from pinchcast import System
from pinchcast.kernels.objectives.cost import cost_at
from pinchcast.model.objective import LeastPower, MaxMin, Objective, WeightedSum
from pinchcast.model.users import sample_layouts
from pinchcast.solvers.fast.translation import Translation
from tests.kernels.test_gradients import differences

K = 4


def linear(outcome):
    """Smoothing leaves a linear function as it is, so its gradient must be exact."""
    return outcome.rates @ np.arange(1, K + 1) + outcome.group_rates[..., 0] - outcome.leak_rates.sum(axis=-1)


FORMS = {
    "max-min": lambda G: MaxMin(),
    "least power": lambda G: LeastPower(0.01),
    "unreachable rate": lambda G: LeastPower(30),
    "weighted sum": lambda G: WeightedSum((1, 0.5, 2, 1.5)[:G]),
    "floor": lambda G: WeightedSum((1, 0.5, 2, 1.5)[:G], floor=0.5),
    "secrecy": lambda G: WeightedSum(secret=True),
    "plug-in": lambda G: None,
}
ACCESSES = {
    "sdma": {"G": 3},
    "noma": {"G": 3, "access": "noma"},
    "uplink": {"G": K, "link": "uplink"},
    "uplink with cancellation": {"G": K, "link": "uplink", "access": "noma"},
    "overheard": {"eavesdroppers": 2},
}
PAIRS = [
    (form, access)
    for form in FORMS
    for access in ACCESSES
    if (form == "plug-in" or (form == "secrecy") == (access == "overheard"))
    and not (isinstance(FORMS[form](1), LeastPower) and "uplink" in access)
]


@pytest.mark.parametrize("p", [2, 8])
@pytest.mark.parametrize(("form", "access"), PAIRS)
@pytest.mark.slow
def test_the_cost_has_its_gradients_in_the_signals_the_power_and_the_shares(form, access, p):
    system = System(M=3, N=1, K=K, **ACCESSES[access])
    objective = Objective(function=linear, form=FORMS[form](system.G))
    translation = Translation(system, dataclasses.replace(sample_layouts(system, 1), objective=objective))
    smooth, size = translation.smooth, 2 * translation.smooth.signal.size
    assert len(smooth.log_odds) == 2 * (access == "noma")
    translation.goal.state["least_back_off"] = 1e-6 if isinstance(objective.form, LeastPower) else 1
    translation.goal.state["scale"] = 1
    state = translation.goal.state.copy()

    def cost(x, gradient):
        translation.goal.state[:] = state
        smooth.signal[:] = x[:size].view(complex).reshape(smooth.signal.shape)
        power = 1.0 if translation.uplink else x[size]  # the uplink has no beamformer to scale
        value, gradient[size] = cost_at(smooth, power, p, x, gradient)
        gradient[:size] = smooth.signal_gradient.view(float).ravel()
        translation.check()
        return value

    rng = np.random.default_rng(0)
    x = np.concatenate([2 * rng.normal(size=size), [0.7], rng.normal(size=len(smooth.log_odds))])
    gradient = np.zeros_like(x)
    cost(x, gradient)
    expected = differences(lambda at: cost(at, np.zeros_like(x)), x)
    assert np.linalg.norm(expected) > 1e-3
    assert gradient == pytest.approx(expected, rel=1e-4, abs=1e-5)
