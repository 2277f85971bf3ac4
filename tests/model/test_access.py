"""NOMA and the uplink, against public codes."""

import numpy as np
import pytest

import pinchcast
from benchmarks.drawn import known
from pinchcast import Design, System
from pinchcast.errors import InfeasibleDesign
from pinchcast.model.chain import outcome_of
from pinchcast.model.designs import Variables
from pinchcast.model.users import given_layouts
from tests.helpers import PUBLIC

ROUNDED_LIGHT_GHZ = 28 * 299792458 / 3e8  # gives the wavelength of the codes that take c = 3e8


@pytest.mark.parametrize("layout", PUBLIC["noma_downlink"]["layouts"])
def test_given_shares_have_the_rates_of_a_public_code(layout):
    K, feed = len(layout["users"]), np.array([-100, 0])
    system = System(
        M=1, N=K, K=K, G=K, access="noma", Dx=200, Dy=200, h=3, n_eff=1.4, fc_ghz=ROUNDED_LIGHT_GHZ, Pt_dbm=20
    )
    users, x = layout["users"] - feed, np.sort(layout["positions"])[None] - feed[0]
    w = np.sqrt(system.power * np.array([layout["shares"]], complex))
    one_message = System(M=1, N=K, K=K, Dx=200, Dy=200, h=3, n_eff=1.4, fc_ghz=ROUNDED_LIGHT_GHZ, Pt_dbm=20)
    snrs = 2 ** pinchcast.solve(one_message, users, "fixed", positions=x.tolist()).user_rates - 1
    assert snrs == pytest.approx(layout["peer_snr"], rel=1e-6)
    channel = np.sqrt(snrs * 1e-12 / system.power)[:, None]
    in_list_order = outcome_of(
        system, given_layouts(system, users), channel, Variables(x, w, decoding_order=np.arange(K))
    )
    assert in_list_order.rates == pytest.approx(layout["own_sic_rates"], abs=1e-6)


@pytest.mark.parametrize("layout", PUBLIC["least_power_noma_tdma_one_antenna"]["layouts"])
@pytest.mark.slow
def test_the_least_power_of_noma_is_that_of_a_public_closed_form(layout):
    system = System(M=1, N=1, K=2, G=2, access="noma", Dx=40, Dy=10, h=3, fc_ghz=ROUNDED_LIGHT_GHZ)
    options = {"objective": "power", "objective_options": {"rate": 2 / np.log(2)}, "continuous": True}
    found = pinchcast.solve(system, np.add(layout["users"], [20, 0]), "anneal", **options)
    assert found.value == pytest.approx(30 + 10 * np.log10(layout["noma_w"]), abs=0.01)


def public_uplink(access):
    keys = {
        key: PUBLIC["uplink_sum_rate"]["inputs"][key]
        for key in ("n_eff", "h", "loss_db_per_m", "waveguide_y")
    }
    return System(M=4, N=1, K=4, Dy=10, L=31, link="uplink", access=access, **keys)


@pytest.mark.slow
def test_anneal_finds_the_uplinks_certified_optimum_on_every_layout():
    layouts = PUBLIC["uplink_sum_rate"]["layouts"]
    keys = {"users": [each["users"] for each in layouts], "baseline": "conventional", "n_jobs": 1}
    found = pinchcast.simulate(public_uplink("noma"), "anneal", objective="sum_rate", **keys)
    assert found.value == pytest.approx([each["branch_and_bound"]["sum_rate"] for each in layouts], abs=1e-6)
    assert found.baselines["conventional"].value == pytest.approx([each["fixed_array"] for each in layouts])


def test_the_linear_receiver_has_the_mmse_rates():
    for layout in PUBLIC["uplink_sum_rate"]["layouts"]:
        positions = [[x] for x in layout["branch_and_bound"]["positions"]]
        found = pinchcast.solve(public_uplink("sdma"), layout["users"], "fixed", positions=positions)
        assert found.user_rates == pytest.approx(layout["own_mmse_rates"], abs=1e-6)


def test_a_held_order_and_held_shares_stay_when_the_gains_swap():
    system = System(M=1, N=1, K=2, G=2, access="noma")
    layout, w = given_layouts(system, np.ones((2, 2))), np.sqrt([[0.8, 0.2]])
    swapped = 1e-6 * np.sqrt([[100.0], [10.0]])  # user 0, who is decoded first, has become the stronger
    rates = outcome_of(
        system, layout, swapped, Variables(np.ones((1, 1)), w, decoding_order=np.array([0, 1]))
    ).rates
    assert rates == pytest.approx(np.log2([1 + 8 / (2 + 1), 1 + 2]))


@pytest.mark.parametrize(
    "keys", [{"M": 1, "G": 2, "access": "noma"}, {"link": "uplink"}, {"link": "uplink", "access": "noma"}]
)
def test_errors_meet_the_held_design_unless_it_is_retuned(keys):
    system = System(**{"M": 2, "N": 4, "K": 2, "L": 200} | keys)

    def scored(**errors):
        return pinchcast.simulate(
            system, "ao", baseline="none", realizations=3, n_jobs=1, position_error_draws=20, **errors
        )

    tiny, held, retuned = (
        scored(user_error_mm=1e-4),
        scored(user_error_mm=50),
        scored(user_error_mm=50, retune=True),
    )
    assert tiny.misplaced_mean == pytest.approx(tiny.value, abs=1e-3)
    assert held.beamformer == pytest.approx(tiny.beamformer)
    assert (held.misplaced_mean < retuned.misplaced_mean - 0.01).all()


def test_a_plug_in_may_not_give_each_noma_message_its_own_beam():
    def separate_beams(problem):
        return Design(problem.start_positions, np.sqrt(1e-3 / 2) * np.eye(2, dtype=complex))

    with pytest.raises(InfeasibleDesign, match="beam"):
        pinchcast.solve(System(M=2, N=2, K=2, G=2, access="noma"), [(5, 1), (25, -1)], separate_beams)


@pytest.mark.slow
def test_layouts_with_different_numbers_of_coolings_leave_the_grid():
    system = System(M=2, N=1, K=6, Pt_dbm=-20, Dx=3, link="uplink")
    found = pinchcast.simulate(
        system, "anneal", effort=0.03, continuous=True, baseline="none", realizations=12, n_jobs=1
    )
    assert len(set(found.iterations)) > 1
    assert found.trace[np.arange(12), found.iterations - 1] == pytest.approx(found.value)


def test_a_lone_sender_off_the_grid_has_the_rate_of_the_downlink():
    keys = {"channel": "rician", "effort": 0.03, "continuous": True, "baseline": "none", "seed": 2196}
    up, down = (
        pinchcast.simulate(System(N=1, K=1, Pt_dbm=20, link=link), "anneal", realizations=3, n_jobs=1, **keys)
        for link in ("uplink", "downlink")
    )
    assert up.rate == pytest.approx(down.rate, abs=0.05)


@pytest.mark.parametrize(
    ("system", "keys"),
    [
        (System(M=2, N=1, K=4, L=100, Pt_dbm=10, link="uplink", access="noma"), {}),
        (System(M=1, N=2, K=4, L=100, Pt_dbm=40, link="uplink", access="noma"), {}),
        (System(M=2, N=1, K=4, L=100, Pt_dbm=10, link="uplink"), {}),
        (
            System(M=1, N=1, K=4, G=3, L=30, Pt_dbm=20, Dx=3),
            {"objective": "sum_rate", "channel": "obstacles", "seed": 242, "realizations": 12},
        ),
    ],
)
@pytest.mark.slow
def test_anneal_comes_close_to_an_exhaustive_search_with_more_messages_than_waveguides(
    system, keys, fewer_restarts
):
    keys = {"baseline": "none", "realizations": 3, "n_jobs": 1} | keys
    found = pinchcast.simulate(system, "anneal", effort=0.1, **keys)
    best = pinchcast.simulate(system, known.enumerated, **keys)
    assert found.value.mean() == pytest.approx(best.value.mean(), abs=0.1)


def test_rounding_does_not_swap_the_shares_of_two_groups_with_the_same_gain():
    system = System(M=4, N=2, K=6, G=4, Pt_dbm=40, L=100, access="noma")
    found = pinchcast.simulate(system, "ao", realizations=100, seed=1, baseline="none", n_jobs=1)
    order = found.decoding_order
    powers = np.take_along_axis(np.linalg.norm(found.beamformer, axis=1), order, axis=1)
    assert (np.diff(powers) < 0).all()
