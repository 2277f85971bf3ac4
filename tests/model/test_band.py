"""A band of subcarriers: its channel, its beamformers, and the designs for it."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy.optimize import minimize

import pinchcast
from examples import greedy
from pinchcast import Design, System, UsageError
from pinchcast.baselines.arrays import line
from pinchcast.config import identity
from pinchcast.errors import InfeasibleDesign
from pinchcast.kernels.beamforming import band
from pinchcast.model.chain import values_of
from pinchcast.model.channel import Fixed, Pinched, channel_of
from pinchcast.model.users import sample_layouts
from pinchcast.simulation.direct import _job
from pinchcast.solvers.shared.beamforming import with_best_beamformers
from tests.helpers import random_channel
from tests.kernels.test_gradients import differences

LIGHT = 299_792_458.0
WIDE = System(M=2, N=4, K=3, L=300, bandwidth_mhz=100)
POSITIONS = np.array([[1.0, 4.3, 9.1, 14.0], [15.5, 18.2, 23.7, 29.0]])
simulate = functools.partial(pinchcast.simulate, baseline="none", realizations=2, n_jobs=1)


def delayed_taps(system, users, antennas, guided, gains):
    """The response (S, K, P) of taps with delays in seconds, by Friis's formula at each frequency."""
    S = system.subcarrier_count
    hertz = system.fc_ghz * 1e9 + system.bandwidth_mhz * 1e6 * (2 * np.arange(S) + 1 - S) / (2 * S)
    response = np.zeros((S, len(users), len(antennas)), complex)
    for k, (x, y) in enumerate(users):
        for i, antenna in enumerate(antennas):
            metres = np.linalg.norm(antenna - [x, y, 0])
            delay, size = (metres + system.n_eff * guided[i]) / LIGHT, LIGHT / (4 * np.pi * hertz * metres)
            response[:, k, i] = gains[i] * size * np.exp(-2j * np.pi * hertz * delay)
    return response


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"waveguides": "segmented", "loss_db_per_m": 0.2, "radiation": "proportional", "bandwidth_mhz": 2800},
    ],
)
def test_the_channel_is_a_sum_of_delayed_taps(keys):
    system, x = dataclasses.replace(WIDE, subcarriers=7, **keys), POSITIONS
    layout = sample_layouts(system, 1).on_channel(
        lambda number, users, sites: np.ones((3, 1)) * sites.points[:, 0]
    )
    antennas = np.column_stack([x.ravel(), system.waveguide_y.repeat(4), np.full(8, system.h)])
    guided = (x - system.feeds[:, None]).ravel()
    gains = x.ravel() * np.sqrt(np.tile(system.shares, 2)) * 10 ** (-system.loss_db_per_m * guided / 20)
    expected = delayed_taps(system, layout.users[0], antennas, guided, gains).reshape(7, 3, 2, 4).sum(axis=-1)
    assert channel_of(system, layout, Pinched(x[None]))[0] == pytest.approx(expected, rel=1e-8)
    array = line(system, 5)
    expected = delayed_taps(system, layout.users[0], array, np.zeros(5), array[:, 0])
    assert channel_of(system, layout, Fixed(array[None], 5))[0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("phased", [False, True])
@pytest.mark.slow
def test_the_kernels_cost_is_the_least_mean_rate_and_has_its_gradient(phased):
    rng = np.random.default_rng(0)
    channel, chains = random_channel(rng, 5 * 3, 4).reshape(5, 3, 4), 2 if phased else 4
    state = band.new_band(channel, random_channel(rng, 5, chains), rng.normal(size=4) if phased else None)
    least = band.descend(state, 4, 0)
    heard = np.abs(np.einsum("skn,sn->sk", channel, band.beamformer(state))) ** 2
    assert np.log1p(least) == pytest.approx(np.log1p(heard).mean(axis=0).min())
    x = state.descent.x[0].copy()
    gradient = np.zeros_like(x)
    band._cost(state, x, 4, gradient)
    assert gradient == pytest.approx(differences(lambda at: band._cost(state, at, 4, 0 * x), x), abs=1e-6)


@pytest.mark.parametrize("Pt_dbm", [-20, 10])
def test_the_beamformers_are_as_good_as_a_general_solvers(Pt_dbm):
    system = dataclasses.replace(WIDE, subcarriers=3, Pt_dbm=Pt_dbm)
    layout, x = sample_layouts(system, 1), POSITIONS[None]
    channel = channel_of(system, layout, Pinched(x))[0] * np.sqrt(system.power / 1e-12)
    found = values_of(system, layout, with_best_beamformers(system, layout, x))[0]

    def leads(v):
        w = v[1:].copy().view(complex).reshape(3, 2)
        heard = np.abs(np.einsum("skn,sn->sk", channel, w / np.linalg.norm(w, axis=1, keepdims=True))) ** 2
        return np.log2(1 + heard).mean(axis=0) / found - v[0]

    starts = np.random.default_rng(0).normal(size=(6, 13))
    ends = [minimize(lambda v: -v[0], v, constraints={"type": "ineq", "fun": leads}).x for v in starts]
    assert max(leads(v).min() + v[0] for v in ends) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("algo", ["ao", "mm", "pso"])
def test_the_papers_algorithms_place_for_the_carrier(algo):
    options = {"iterations": 3} if algo == "pso" else {}
    wide, narrow = (simulate(system, algo, **options) for system in (WIDE, WIDE.at_carrier))
    assert np.array_equal(wide.positions, narrow.positions)
    assert wide.beamformer.shape == (2, WIDE.subcarrier_count, 2)
    assert np.linalg.norm(wide.beamformer, axis=-1) ** 2 == pytest.approx(WIDE.power)
    assert (wide.rate < narrow.rate).all()
    assert np.array_equal(wide.trace[:, -1], wide.rate)


@pytest.mark.slow
def test_a_very_narrow_band_keeps_the_carriers_rates_for_every_baseline():
    names = dict.fromkeys(["conventional", "massive", "hybrid", "distributed", "uniform"], True)
    keys = {"baseline": names | {"tdma": {"effort": 0.05}}, "position_error_mm": 0.2}
    narrow, carrier = (simulate(dataclasses.replace(WIDE, bandwidth_mhz=B), "ao", **keys) for B in (1e-3, 0))
    assert narrow.misplaced_mean == pytest.approx(carrier.misplaced_mean, abs=0.05)
    for name, ours in narrow.baselines.items():
        assert (ours.rate > carrier.baselines[name].rate - 0.002).all(), name
        assert not (ours.rate > ours.bound).any()
    chains = narrow.baselines["hybrid"].beamformer.reshape(2, -1, 2, 4)
    phases = chains / chains[..., :1]
    assert np.abs(phases) == pytest.approx(1)
    assert np.abs(phases - phases[:, :1]).max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({}, {"continuous": True}),
        ({"Pt_dbm": -30, "K": 6}, {"channel": "obstacles"}),
        (
            {"waveguides": "segmented", "radiation": "proportional", "loss_db_per_m": 0.1},
            {"channel": "blockage"},
        ),
        ({"combining": "select", "eavesdroppers": 1, "bandwidth_mhz": 400}, {}),
        ({"M": 1, "N": 1, "K": 1, "L": 2}, {}),
    ],
)
def test_anneal_is_no_worse_than_its_design_for_the_carrier_and_holds_on_more_subcarriers(keys, options):
    system, options = dataclasses.replace(WIDE, **keys), options | {"effort": 0.1}
    found, carrier = (simulate(each, "anneal", **options) for each in (system, system.at_carrier))

    def scored(system, positions):
        def given(problem):
            x = positions[(found.users == problem.users).all(axis=(1, 2)).argmax()]
            return Design(x, problem.best_beamformer(x))

        return simulate(system, given, channel=options.get("channel", "los")).rate

    assert (found.rate >= 0.998 * scored(system, carrier.positions)).all()
    assert (found.rate <= found.bound).all()
    finer = dataclasses.replace(system, subcarriers=3 * system.subcarrier_count)
    assert scored(finer, found.positions) == pytest.approx(found.rate, abs=0.02)


def test_a_plug_in_sees_the_band_or_returns_one_w():
    def matched(problem):
        x = problem.start_positions
        channel = problem.band_channel(x)
        assert channel.shape[1:] == problem.channel(x).shape
        w = channel[:, 0].conj() * np.sqrt(WIDE.power) / np.linalg.norm(channel[:, 0], axis=1, keepdims=True)
        rates = np.log2(1 + np.abs(np.einsum("skm,sm->sk", channel, w)) ** 2 / problem.noise).mean(axis=0)
        assert problem.rate([x, x], w) == pytest.approx(rates.min())
        return Design(x, w, trace=[rates.min()])

    assert simulate(WIDE, matched).beamformer.shape == (2, WIDE.subcarrier_count, 2)
    one = simulate(WIDE, greedy.solve, sweeps=1).beamformer
    assert (one == one[:, :1]).all()
    with pytest.raises(InfeasibleDesign, match=r"shape \(5, 2\)"):
        simulate(WIDE, lambda problem: Design(problem.start_positions, np.zeros((5, 2))))
    with pytest.raises(InfeasibleDesign, match="too much"):
        simulate(WIDE, lambda problem: Design(problem.start_positions, np.ones(2)))


@pytest.mark.parametrize(
    ("keys", "options", "cause"),
    [
        ({"bandwidth_mhz": 2801}, {}, "a tenth of the carrier"),
        ({"bandwidth_mhz": -1}, {}, "bandwidth_mhz"),
        ({"subcarriers": 0}, {}, "subcarriers"),
        ({"Dx": 1e4, "bandwidth_mhz": 2000}, {}, "needs .* subcarriers"),
        ({"G": 2}, {}, "one message"),
        ({"link": "uplink"}, {}, "one message"),
        ({}, {"channel": "rician"}, "without path delays"),
        ({}, {"objective": "power"}, "objective=min_rate"),
        ({}, {"robust": True, "user_error_mm": 1}, "robust=false"),
        ({}, {"fast_paths": False}, "fast_paths=true"),
    ],
)
def test_what_a_band_cannot_serve_is_refused_with_the_reason(keys, options, cause):
    with pytest.raises(UsageError, match=cause):
        simulate(dataclasses.replace(WIDE, **keys), "anneal", **options)


def test_too_few_subcarriers_get_a_warning_and_only_a_band_enters_the_hash(caplog):
    def hashed(**keys):
        return identity.config_hash(_job(System(**keys), "ao", "none", None, {}, {}))

    assert hashed() == hashed(subcarriers=8) != hashed(bandwidth_mhz=100)
    assert hashed(bandwidth_mhz=100) == hashed(bandwidth_mhz=100, subcarriers=98)
    assert hashed(bandwidth_mhz=100) != hashed(bandwidth_mhz=100, subcarriers=49)
    assert "too few" not in caplog.text
    hashed(bandwidth_mhz=100, subcarriers=48)
    assert "Use 49 or more" in caplog.text
