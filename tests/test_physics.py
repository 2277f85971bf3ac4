"""pinchcast.physics gives the simulation's numbers, and true gradients. `make test-torch` adds PyTorch."""

import doctest
import importlib

import numpy as np
import pandas as pd
import pytest

import pinchcast
from pinchcast import Design, System, UsageError, physics
from pinchcast.model.feasibility import position_fault
from tests.helpers import ROOT

SYSTEMS = [
    System(M=2, N=3, K=3, loss_db_per_m=0.3, eavesdroppers=1, targets=1, noise_dbm=[-90, -85, -95, -80]),
    System(M=3, N=2, G=2, waveguides="segmented", radiation="proportional", loss_db_per_m=0.1),
    System(M=2, N=3, G=3, radiation="adjustable", access="oma"),
]


class Jax:
    def __init__(self):
        self.jax = importlib.import_module("jax")
        self.jax.config.update("jax_enable_x64", True)
        # Compiling takes most of the time, so JAX keeps the compiled code for the next run.
        self.jax.config.update("jax_compilation_cache_dir", str(ROOT / ".pytest_cache" / "jax"))
        self.jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        self.array = self.jax.numpy.asarray

    def gradients(self, function, arguments, jit=True):
        gradient = self.jax.grad(lambda each: function(*each))
        return (self.jax.jit(gradient) if jit else gradient)([*map(self.array, arguments)])


class Torch:
    def __init__(self):
        self.torch = importlib.import_module("torch")
        self.array = self.torch.as_tensor

    def gradients(self, function, arguments, jit=False):
        leaves = [self.torch.tensor(each, requires_grad=True) for each in arguments]
        return self.torch.autograd.grad(function(*leaves), leaves, materialize_grads=True)


@pytest.fixture(
    params=[pytest.param(Jax, marks=pytest.mark.slow), pytest.param(Torch, marks=pytest.mark.torch)]
)
def framework(request):
    return request.param()


def drawn(system, count=2):
    """Users, the numbers for ``place``, the two parts of a beamformer, and shares."""
    rng, shape = np.random.default_rng(0), (count, *system.beamformer_shape(system.M))
    unit, shares = rng.uniform(0.05, 0.95, (2, count, system.M, system.N))
    return [
        physics.layouts(system, count, 5),
        unit,
        *rng.uniform(-0.008, 0.008, (2, *shape)),
        shares / system.N,
    ]


def rates(system, users, unit, real, imaginary, shares):
    positions = physics.place(system, unit)
    return physics.rates(
        system, users, positions, real + 1j * imaginary, shares if system.chooses_shares else None
    )


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_layouts_and_the_rates_are_the_simulations(system):
    _, unit, real, imaginary, shares = arguments = drawn(system)
    chosen = {"shares": shares[0]} if system.chooses_shares else {}
    design = Design(physics.place(system, unit[0]), real[0] + 1j * imaginary[0], **chosen)
    found = pinchcast.simulate(
        system, lambda problem: design, baseline="none", realizations=1, seed=5, n_jobs=1
    )
    leaks = found.leak_rates[0] if system.eavesdroppers else []
    assert np.array_equal(arguments[0][0, : system.K], found.users[0])
    assert rates(system, *arguments)[0] == pytest.approx([*found.user_rates[0], *leaks], abs=1e-12)


@pytest.mark.parametrize("system", SYSTEMS)
def test_gradients_match_finite_differences(framework, system):
    arguments, rng = drawn(system), np.random.default_rng(1)
    expected = rates(system, *arguments)
    assert np.asarray(rates(system, *map(framework.array, arguments))) == pytest.approx(expected, abs=1e-8)
    gradients = framework.gradients(lambda *each: rates(system, *each).sum(), arguments)
    for i, (gradient, step) in enumerate(zip(gradients, (1e-7, 1e-8, 1e-7, 1e-7, 1e-6), strict=True)):
        change = step * rng.normal(size=arguments[i].shape)
        above, below = (
            rates(system, *arguments[:i], arguments[i] + sign * change, *arguments[i + 1 :]).sum()
            for sign in (1, -1)
        )
        assert (np.asarray(gradient) * change).sum() == pytest.approx((above - below) / 2, rel=1e-3, abs=0)


def test_single_precision_is_kept_and_numpy_arguments_follow_it(framework):
    system = System()
    users, unit, real, _, _ = drawn(system, 200)
    positions = physics.place(system, framework.array(unit.astype(np.float32)))
    found = physics.rates(system, users, positions, real)
    assert (type(found), found.dtype) == (type(positions), positions.dtype)
    assert (
        0
        < np.abs(np.asarray(found) - physics.rates(system, users, np.asarray(positions), real)).mean()
        < 0.01
    )
    plan = pinchcast.solve(system, users[0], lambda problem: Design(np.asarray(positions)[0], real[0]))
    assert plan.user_rates == pytest.approx(np.asarray(found[0]), abs=0.05)
    with pytest.raises(UsageError, match="too coarse"):
        physics.place(system, framework.array(unit.astype(np.float16)))
    with pytest.raises(UsageError, match="from 0 to 1"):
        physics.place(system, framework.array(unit + 1))


def test_an_antenna_that_is_off_has_finite_gradients(framework):
    arguments = drawn(SYSTEMS[2])
    arguments[4][..., 0] = 0
    gradients = framework.gradients(lambda *each: rates(SYSTEMS[2], *each).sum(), arguments)
    assert all(np.isfinite(np.asarray(each)).all() for each in gradients)


@pytest.mark.parametrize("system", [*SYSTEMS, System(M=2, N=5, Dx=0.06, waveguides="segmented")])
def test_any_numbers_from_0_to_1_give_feasible_positions(system):
    unit = np.random.default_rng(0).choice([0, 0.5, 0.5, 1], (50, system.M, system.N))
    assert position_fault(system, physics.place(system, unit)) is None


def test_users_may_have_groups_of_their_own():
    system, (users, unit, real, _, _) = System(M=2, N=1, K=2, G=2), drawn(System(M=2, N=1, K=2, G=2))
    x = physics.place(system, unit)
    swapped = physics.rates(system, users, x, real[..., ::-1], groups=[1, 0])
    assert swapped == pytest.approx(physics.rates(system, users, x, real))


@pytest.mark.parametrize(
    ("keys", "changes", "message"),
    [
        ({"access": "noma"}, {}, "access=noma"),
        ({"access": "rsma"}, {}, "access=rsma"),
        ({"link": "uplink"}, {}, "link=uplink"),
        ({"bandwidth_mhz": 10}, {}, "bandwidth_mhz=10"),
        ({}, {"shares": [[1], [1]]}, "radiation=equal"),
        ({}, {"positions": [[1, 2]]}, "positions has shape"),
        ({}, {"beamformer": [1, 2, 3]}, "beamformer has shape"),
        ({}, {"users": [[1, np.nan]]}, "users holds NaN"),
        ({}, {"users": np.ones((3, 1, 2)), "positions": np.ones((2, 2, 1))}, "leading axes"),
        ({"radiation": "adjustable"}, {"shares": [[10], [1]]}, "add up to at most 1"),
        ({"radiation": "switched", "N": 2}, {"positions": [[1, 2]] * 2, "shares": [[1, 1], [0, 1]]}, "mask"),
        (
            {"combining": "division", "K": 2, "G": 2},
            {"users": np.eye(2), "beamformer": np.ones((2, 2))},
            "diag",
        ),
        ({"combining": "aggregate"}, {"beamformer": [0.01, 0.02]}, "all entries of w equal"),
        ({"combining": "select"}, {}, "only one entry"),
        ({}, {"users": np.ones((1, 2), np.float16)}, "users is float16"),
        ({}, {"positions": np.ones((2, 1), np.float16)}, "positions is float16"),
        ({"M": 1}, {"positions": np.ones((3, 1, 1)), "beamformer": np.ones((3, 1, 1))}, r"give \(3, 1\)"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(keys, changes, message):
    arguments = {"users": [[1, 1]], "positions": [[1], [2]], "beamformer": [0.01, 0.01]} | changes
    with pytest.raises(UsageError, match=message):
        physics.rates(System(**{"M": 2, "N": 1, "K": 1} | keys), **arguments)


def test_values_are_checked_while_a_gradient_is_taken(framework):
    system, x = System(M=2, N=1, K=2, G=2, radiation="adjustable", combining="division"), [[1], [2]]

    def total(shares, w):
        return physics.rates(system, np.eye(2), x, w, shares).sum()

    shares, w = np.full((2, 1), 0.5), 0.01 * np.eye(2)
    assert np.asarray(framework.gradients(total, [shares, w])[0]).all()
    for arguments in ([10 * shares, w], [shares, w + 0.01]):
        with pytest.raises(UsageError, match="is not valid"):
            framework.gradients(total, arguments, jit=False)


def test_users_may_be_a_data_frame():
    system, users = System(M=1, N=1), {"x": [4.0, 9.0], "y": [1, 0]}
    expected = physics.rates(system, [[4, 1], [9, 0]], [[5]], [0.01])
    assert np.array_equal(physics.rates(system, pd.DataFrame(users), [[5]], [0.01]), expected)


def test_algo_fixed_takes_positions_in_single_precision():
    system = System(M=1, N=4)
    positions = physics.place(system, np.full((1, 4), 0.9)).astype(np.float32)
    assert position_fault(system, positions[None].astype(float))
    plan = pinchcast.solve(system, [(4, 1)], "fixed", positions=positions)
    assert plan.positions == pytest.approx(positions, abs=1e-5)
    with pytest.raises(UsageError, match="closer than half a wavelength"):
        pinchcast.solve(system, [(4, 1)], "fixed", positions=0.9 * positions)


def test_the_modules_example_runs():
    assert doctest.testmod(pinchcast.physics) == (0, 6)
