"""The model against the field's public codes. Those with c = 3e8 m/s get a carrier of equal λ."""

import json

import numpy as np
import pytest

import pinchcast
from pinchcast import Links, System
from pinchcast.baselines.arrays import line
from pinchcast.channels import obstacles, rician
from pinchcast.model.channel import Fixed, antenna_terms, channel_of
from pinchcast.model.users import given_layouts
from tests.helpers import DATA

CASES = json.loads((DATA / "field_values.json").read_text())["cases"]


def case(name, **more):
    given, found = CASES[name]["inputs"], CASES[name]["outputs"]
    keys = {
        key: given[key] for key in ("n_eff", "h", "Dx", "Dy", "loss_db_per_m", "waveguide_y") if key in given
    }
    return System(fc_ghz=given["fc"] / 1e9 * 299792458 / given["c"], **keys | more), given, found


def numbers(parts):
    return np.array(parts["re"]) + 1j * np.array(parts["im"])


def scored(system, users, positions, w):
    return pinchcast.solve(system, users, lambda problem: pinchcast.Design(positions, w))


def channel(system, users, positions):
    seen = []

    def look(problem):
        seen.append(problem.channel(positions))
        return pinchcast.Design(problem.start_positions, problem.start_beamformer)

    pinchcast.solve(system, users, look)
    return seen[0]


def test_terms_of_several_lossy_waveguides_and_of_the_fixed_array():
    system, given, found = case("multi_waveguide_terms", M=3, N=1)
    users = np.array(given["users"])
    terms = antenna_terms(system, users, np.array([given["candidates_x"]] * 3, float))
    assert terms.transpose(1, 2, 0) == pytest.approx(numbers(found["terms"]), rel=1e-9)
    fixed = channel_of(system, given_layouts(system, users), Fixed(line(system, 3)[None], 3))
    assert pytest.approx(numbers(found["fixed_array"]), rel=1e-9) == fixed[0].T


def test_sinr_of_given_precoders():
    system, given, found = case("sinr_given_precoders", M=3, N=4, K=3, G=3, Pt_dbm=10)
    plan = scored(system, given["users"], given["positions"], numbers(given["W"]))
    assert plan.user_rates == pytest.approx(np.log2(1 + np.array(found["sinr"])), abs=1e-9)


def test_proportional_radiation():
    share = 1 - np.cos(CASES["radiation_proportional"]["inputs"]["kc_times_Lc"]) ** 8
    system, given, found = case(
        "radiation_proportional", M=1, N=4, n_eff=1.4, radiation="proportional", radiated_share=share
    )
    assert channel(system, given["users"], [given["positions"]]) == pytest.approx(
        numbers(found["H"]), rel=1e-8
    )


@pytest.mark.parametrize(("loss", "name"), [(0, "lossless"), (0.08, "lossy")])
def test_segments_in_their_three_ways_of_combining(loss, name):
    keys = {"M": 5, "N": 1, "Dx": 5, "Pt_dbm": 10, "loss_db_per_m": loss, "waveguides": "segmented"}
    for combining, theirs, placed in (
        ("select", "ss", "sm"),
        ("aggregate", "sa", "sa"),
        ("multiplex", "sm", "sm"),
    ):
        system, given, found = case("swan_uplink", combining=combining, **keys)
        positions = np.array(found[f"positions_{placed}"])[:, None]
        plan = pinchcast.solve(system, [given["user"]], "fixed", positions=positions.tolist())
        assert plan.rate == pytest.approx(found[f"{theirs}_{name}"], abs=1e-6)


def test_cylinders_and_rician_fading():
    system, given, found = case("cylinders_and_rician", M=2, N=1, Dy=20, waveguide_y=[3, 9], h=2)
    users, (x, y) = np.array(given["users"]), np.array(given["antennas_xy"]).T
    at = np.column_stack([users, np.full(3, given["user_height"])]), np.column_stack([x, y, [given["h"]] * 2])
    distance = np.linalg.norm(at[0][:, None] - at[1], axis=-1)
    links = Links(users=at[0], antennas=at[1], distance=distance, system=system, rng=np.random.default_rng(0))
    passed = obstacles.factor(links, given["cylinders_x_y_radius_height_lossdb"])
    assert -20 * np.log10(passed) == pytest.approx(np.array(found["blockage_db"]))
    guided = np.exp(-2j * np.pi * system.n_eff * x / system.wavelength)  # their g includes this phase
    terms = antenna_terms(system, users, x[:, None])[..., 0]
    theirs = numbers(found["H"])
    assert terms * passed * rician.mixed(
        links, given["rician_k_db"], numbers(given["g"]) / guided
    ) == pytest.approx(theirs, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("exponent", [1, 2])
def test_outage_under_blockage(exponent):
    system, given, found = case("blockage_outage", M=1, N=1, K=1, Pt_dbm=10)
    options = {"phi": given["phi"], "exponent": exponent}
    rates = pinchcast.simulate(
        system, "candidate", baseline="none", realizations=10_000, n_jobs=1, channel="blockage",
        channel_options=options, csi="los",
    ).rate  # fmt: skip
    theirs = found[f"outage_q{exponent}"]
    assert (rates < given["target_rate"]).mean() == pytest.approx(
        theirs, abs=1.96 * np.sqrt(theirs * (1 - theirs) / len(rates))
    )


def test_ergodic_rate_of_one_antenna():
    system, given, found = case("ergodic_rate_one_antenna", M=1, N=1, K=1, Dx=40, Dy=40, Pt_dbm=10)
    rates = pinchcast.simulate(system, "candidate", baseline="none", realizations=4000, n_jobs=1).rate
    assert given["snr_db"][0] == 100
    assert rates.mean() == pytest.approx(found["rate"][0], abs=1.96 * rates.std() / np.sqrt(len(rates)))
