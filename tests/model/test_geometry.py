"""Feeds and heights: every scheme is checked against a scorer that shares no code with the model."""

import dataclasses
import json
import logging
from pathlib import Path

import numpy as np
import pytest

import pinchcast
from pinchcast import Antennas, Design, PinchcastError, System, UsageError, physics
from pinchcast.formats.userfile import read_users
from pinchcast.theory import closed_forms
from tests.helpers import exported

SMALL = {"M": 2, "N": 3, "K": 3, "L": 60, "Pt_dbm": 10, "loss_db_per_m": 0.3}
LIFTED = {"feed_x": [12.0, 30.0], "waveguide_h": [3.0, 6.0], "user_height": [0.5, 2.0]}


def plain_rates(keys, users, heights, positions, w):
    """Each user's rate, from the equations in docs/model.md, link by link."""
    wavelength, (M, N), beams = 299_792_458 / 28e9, positions.shape, w.reshape(len(positions), -1)
    y = np.linspace(-2.5, 2.5, M) if M > 1 and "waveguides" not in keys else np.zeros(M)
    signals = np.zeros((len(users), beams.shape[1]), complex)
    for m, n in np.ndindex(M, N):
        guided, share = np.abs(positions[m] - keys["feed_x"][m]), 1 / N
        if keys.get("radiation") == "proportional":
            share = (1 - 0.1 ** (1 / N)) * 0.1 ** ((guided < guided[n]).sum() / N)
        antenna = np.array([positions[m, n], y[m], keys["waveguide_h"][m]])
        distance = np.linalg.norm(np.c_[users, heights] - antenna, axis=1)
        size = (
            np.sqrt(share)
            * wavelength
            / (4 * np.pi * distance)
            * 10 ** (-keys["loss_db_per_m"] * guided[n] / 20)
        )
        signals += np.outer(size * np.exp(-2j * np.pi * (distance + 1.44 * guided[n]) / wavelength), beams[m])
    powers = np.abs(signals) ** 2 / 1e-12
    own = powers[np.arange(len(users)), np.arange(len(users)) % beams.shape[1]]
    return np.log2(1 + own / (1 + powers.sum(axis=1) - own))


def drawn(seed, **keys):
    """Keys with random feeds and heights. Proportional radiation needs its feeds at the ends."""
    rng, keys = np.random.default_rng(seed), SMALL | keys
    M, fractions = keys["M"], rng.random(keys["M"])
    if keys.get("radiation") == "proportional":
        fractions = (np.arange(M) + seed) % 2.0
    feeds = (np.arange(M) + fractions) * 30 / M if "waveguides" in keys else 30 * fractions
    heights = rng.uniform(2.1, 7, M).tolist()
    return keys | {"feed_x": feeds.tolist(), "waveguide_h": heights, "user_height": [0.0, 2.0]}


def simulate(keys, algo, baseline="none", realizations=2, **options):
    return pinchcast.simulate(
        System(**keys), algo, baseline=baseline, realizations=realizations, n_jobs=1, **options
    )


SEARCHES = {
    "ao": ("ao", {}, {}),
    "mm": ("mm", {}, {}),
    "anneal": ("anneal", {}, {"effort": 0.1}),
    "off the grid": ("anneal", {}, {"effort": 0.05, "continuous": True}),
    "groups off the grid": ("anneal", {"G": 2}, {"effort": 0.05, "continuous": True}),
    "general": ("anneal", {}, {"effort": 0.01, "fast_paths": False}),
    "pso": ("pso", {}, {"particles": 5, "iterations": 3}),
    "exhaustive": ("exhaustive", {"N": 2, "L": 8}, {}),
    "candidate": ("candidate", {"M": 1, "N": 1}, {}),
}


@pytest.mark.parametrize(
    "hardware",
    [{}, {"radiation": "proportional"}, {"waveguides": "segmented"}],
    ids=["plain", "ranks", "row"],
)
@pytest.mark.parametrize("search", SEARCHES)
def test_a_separate_scorer_agrees_with_every_algorithm_and_no_bound_is_broken(search, hardware):
    """A kernel with other physics than the model's would fail on its trace, or count a fallback."""
    algo, sizes, options = SEARCHES[search]
    keys = drawn(list(SEARCHES).index(search), **sizes, **hardware)
    found = simulate(keys, algo, **options)
    for r, rates in enumerate(found.user_rates):
        given = found.users[r], found.user_heights[r], found.positions[r], found.beamformer[r]
        assert rates == pytest.approx(plain_rates(keys, *given), abs=1e-7)
    assert (found.rate <= found.bound).all()
    assert not found.fallbacks.any()


@pytest.mark.parametrize("seed", range(6))
def test_one_antenna_is_placed_exactly_and_within_the_bound(seed):
    keys = drawn(seed, M=1, N=1, K=1 + seed % 3, loss_db_per_m=(0.1, 3.0)[seed % 2], L=30_001)
    exact, fine = (simulate(keys, algo, realizations=20) for algo in ("candidate", "exhaustive"))
    assert (exact.rate >= fine.rate - 1e-9).all()
    assert (exact.rate <= exact.bound).all()
    assert keys["K"] > 1 or (exact.bound - exact.rate).max() < 0.01


@pytest.mark.parametrize("radiation", ["equal", "proportional"])
def test_a_feed_at_the_far_end_mirrors_one_at_the_near_end(radiation):
    keys = SMALL | {"M": 1, "radiation": radiation}
    near = simulate(keys, "exhaustive")
    far = simulate(keys | {"feed_x": 30}, "exhaustive", users=near.users * [-1, 1] + [30, 0])
    assert far.positions == pytest.approx(30 - near.positions[..., ::-1])
    assert far.rate == pytest.approx(near.rate, abs=1e-7)
    assert far.bound == pytest.approx(near.bound, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({}, {"continuous": True, "channel": "blockage", "channel_options": {"phi": 0}}),
        ({}, {"robust": True, "position_error_mm": 2}),
        ({}, {"robust": True, "user_error_mm": 10, "position_error_mm": 1, "continuous": True}),
        ({"bandwidth_mhz": 200}, {}),
    ],
    ids=["gradient", "placement error", "user error", "band"],
)
def test_searches_that_aim_at_the_feed_do_as_well_in_the_mirror(keys, options):
    """Raising everything by 2 m changes nothing either."""
    keys, options = {"M": 1, "N": 6, "K": 2, "loss_db_per_m": 0.1, "h": 3} | keys, options | {"effort": 0.2}
    near = simulate(keys, "anneal", realizations=4, **options)
    mirrored = keys | {"feed_x": 30, "h": 9, "waveguide_h": 5, "user_height": 2}
    far = simulate(mirrored, "anneal", realizations=4, users=near.users * [-1, 1] + [30, 0], **options)
    assert far.misplaced_mean.mean() == pytest.approx(near.misplaced_mean.mean(), abs=0.12)


def test_the_arrays_stay_at_h_and_the_distributed_one_follows_the_waveguides():
    baselines = ["conventional", "distributed"]
    lifted = simulate(SMALL | {"feed_x": 9, "waveguide_h": 3, "user_height": 1}, "ao", baselines).baselines
    assert lifted["conventional"].rate == pytest.approx(
        simulate(SMALL | {"h": 4}, "ao", baselines).baselines["conventional"].rate
    )
    assert lifted["distributed"].rate == pytest.approx(
        simulate(SMALL | {"h": 2}, "ao", baselines).baselines["distributed"].rate
    )


def test_errors_keep_the_heights_and_only_the_drop_counts():
    errors = {"user_error_mm": 5, "position_error_mm": 1, "position_error_draws": 8}
    low, high = (
        simulate(SMALL | keys, "ao", "conventional", **errors)
        for keys in ({"h": 3}, {"h": 5, "user_height": 2})
    )
    assert high.misplaced_mean == pytest.approx(low.misplaced_mean)
    assert high.baselines["conventional"].misplaced_mean == pytest.approx(
        low.baselines["conventional"].misplaced_mean
    )


def test_each_receiver_keeps_its_random_height_when_others_are_added():
    few = physics.layouts(System(K=2, targets=1, user_height=[1, 2]), 50)
    many = physics.layouts(System(K=3, eavesdroppers=1, targets=1, user_height=[1, 2]), 50)
    assert np.array_equal(few, many[:, [0, 1, 4]])
    assert np.array_equal(few[..., :2], physics.layouts(System(K=2, targets=1), 50))
    assert 1 <= many[..., 2].min() < 1.05 < 1.95 < many[..., 2].max() <= 2


def test_physics_follows_the_geometry():
    keys = drawn(1, radiation="proportional")
    system, found = System(**keys), simulate(keys, "ao")
    users = physics.layouts(system, 2)
    assert physics.rates(system, users, found.positions, found.beamformer) == pytest.approx(found.user_rates)
    with pytest.raises(UsageError, match=r"give \(..., K, 3\)"):
        physics.channel(system, users[..., :2], found.positions)
    level, users[..., 2] = dataclasses.replace(system, user_height=1.5), 1.5
    assert physics.channel(level, users[..., :2], found.positions) == pytest.approx(
        physics.channel(system, users, found.positions)
    )


def test_links_tell_a_waveguide_from_a_fixed_array():
    def lossy(links):
        on = links.waveguide >= 0
        assert np.array_equal(links.antennas[on, 2], links.system.waveguide_h[links.waveguide[on]])
        assert links.users[:, 2].min() >= 0.5
        return np.broadcast_to(10 ** (-0.3 * links.guided / 20), links.distance.shape)

    baselines = ["conventional", "distributed", "uniform"]
    built_in = simulate(SMALL | LIFTED, "ao", baselines)
    own = simulate(SMALL | LIFTED | {"loss_db_per_m": 0}, "ao", baselines, channel=lossy)
    assert own.rate == pytest.approx(built_in.rate, abs=1e-4)
    for name in baselines:
        assert own.baselines[name].rate == pytest.approx(built_in.baselines[name].rate)


def test_a_plug_in_sees_the_heights():
    def above(problem):
        assert (problem.users.shape, problem.targets.shape) == ((1, 2), (1, 2))
        assert problem.heights.tolist() == [1.0, 2.0]
        return Design([[problem.users[0, 0]]], [problem.system.power**0.5])

    plan = pinchcast.solve(System(M=1, N=1, targets=1, user_height="file"), [(4, 0, 1), (9, 0, 2)], above)
    assert plan.rate == pytest.approx(pinchcast.solve(System(M=1, N=1, h=4), [(4, 0)], "candidate").rate)
    with pytest.raises(PinchcastError, match="1 cm above the receiver at 2 m"):
        simulate(SMALL | {"user_height": 2}, "ao", lambda problem: Antennas([(1, 0, 2.005)]))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"feed_x": 31}, "is not on waveguide 1"),
        ({"feed_x": [1, 2, 3]}, "lists 3 values"),
        ({"waveguide_h": [3]}, "lists 1 values"),
        ({"feed_x": 5, "waveguides": "segmented"}, "within each segment"),
        ({"feed_x": 5, "radiation": "proportional"}, "each feed at an end"),
        ({"user_height": 4.995}, "at most 4.99"),
        ({"user_height": [0, 3], "waveguide_h": [3, 5]}, "at most 2.99"),
        ({"user_height": 6, "waveguide_h": 8}, "at most 4.99"),
        ({"user_height": [2, 1]}, "lower height first"),
        ({"user_height": -1}, "not valid"),
        ({"user_height": "file"}, "needs given users"),
        ({"waveguide_y": [0, 0], "waveguide_h": [3, 3.001]}, "closer than half a wavelength"),
    ],
)
def test_a_geometry_that_cannot_be_is_refused(keys, cause):
    with pytest.raises(UsageError, match=cause):
        simulate(SMALL | keys, "ao")


def test_given_heights_are_neither_ignored_nor_guessed():
    for height, user, cause in ((0, (1, 0, 1), "set user_height=file"), ("file", (1, 0), "x, y and height"),
                                ("file", (1, 0, 5), "z = 5 m")):  # fmt: skip
        with pytest.raises(UsageError, match=cause):
            pinchcast.solve(System(user_height=height), [user], "ao")
    with pytest.raises(UsageError, match="one height"):
        closed_forms.pass_approximation(System(M=1, N=1, placement="line", user_height=1))
    assert System(M=2, waveguide_y=[0, 0], waveguide_h=[3, 4]).waveguide_h.tolist() == [3, 4]
    assert System(M=2, feed_x=[5, 5], user_height=[1, 1]) == System(M=2, feed_x=5, user_height=1)


ROOM = "x,y,z,role\n4,1,1.5,user\n20,-2,0.5,user\n9,0,1,eavesdropper\n12,2,2,target\n"


def test_the_advice_for_heights_under_another_name_reads_the_right_columns(here):
    Path("room.csv").write_text("Layout;x (m);y (m);Height (m)\n1;15,5;2,25;0,75\n1;28;-1;1,5\n")
    for name, cause in (("room.csv", "another name"), ("room.csv:z@2", "'z@2' takes the column of x")):
        with pytest.raises(UsageError, match=f"{cause}.* give users=room.csv:z@Height_m.$"):
            read_users(name, heights=True)
    assert read_users("room.csv:z@Height_m", heights=True).places.tolist() == [
        [[15.5, 2.25, 0.75], [28, -1, 1.5]]
    ]


def test_a_column_z_is_read_only_on_request(here, caplog):
    Path("room.csv").write_text(ROOM)
    assert read_users("room.csv", heights=True).z.tolist() == [[1.5, 0.5, 1, 2]]
    assert not [each for each in caplog.records if each.levelno >= logging.WARNING]
    assert read_users("room.csv").z is None
    assert "user_height=file reads this column" in caplog.text
    for text, cause in (("x,y\n1,2", "needs a column z"), ("x,y,z_cm\n1,2,3", "not in metres"),
                        ("x,y,z\n1,2,", "z is empty"), ("x,y,z\n1,2,-1", "above the ground")):  # fmt: skip
        Path("room.csv").write_text(text)
        assert read_users("room.csv").z is None
        with pytest.raises(UsageError, match=cause):
            read_users("room.csv", heights=True)


@pytest.mark.slow
def test_heights_are_planned_stored_exported_and_read_back(cli, store):
    Path("room.csv").write_text(ROOM)
    job = ["M=2", "N=2", "L=50", "algo=ao", "baseline=conventional", "feed_x=[15,30]", "waveguide_h=[3,4]"]
    text = cli(*job, "users=room.csv", "user_height=file", "export=out.json").out
    assert "the height 4.000 m, fed at x = 30.000 m" in text
    assert "z (m)" in text
    (row,), name = exported("out.json"), json.loads(Path("out.json").read_text())["hash"]
    assert (row["users"], row["user_heights"], row["target_heights"]) == ([[4, 1], [20, -2]], [1.5, 0.5], [2])
    for ending in ("csv", "mat"):
        cli(*job, "users=room.csv", "user_height=file", f"export=out.{ending}")
    for ending in ("json", "csv", "mat"):
        assert read_users(f"out.{ending}", heights=True).z.tolist() == [[1.5, 0.5, 1, 2]]
    assert "identical" in cli("reproduce", name).out
    assert "identical" in cli("reproduce", "out.json").out
    Path("room.csv").write_text(ROOM.replace("1.5", "1.4"))
    assert name not in cli(*job, "users=room.csv", "user_height=file", "--cfg").out
