"""Access schemes that are one function: rsma, oma and plug-ins."""

import json
import shutil

import numpy as np
import pytest

import pinchcast
from benchmarks.drawn import known
from examples import artificial_noise
from pinchcast import Design, PinchcastError, Reception, System
from pinchcast.model.access import rsma
from tests.helpers import ROOT, exported, paper_case

USERS = [(4, 1), (9, -2), (20, 0)]
SMALL = System(M=2, N=2, K=3, G=3, L=60, Pt_dbm=20)
TINY = ("M=2", "N=2", "K=2", "L=40", "algo=ao", "algo.max_iterations=2", "realizations=2", "n_jobs=1")


def test_the_common_rate_raises_the_weakest_groups_to_one_level():
    private = np.array([1.0, 2.0, 6.0, 1.5])  # the last user is in the first group
    snr = np.zeros((4, 4))
    snr[np.arange(4), [0, 1, 2, 0]] = 2**private - 1
    snr[:, 3] = (2 ** np.array([3.0, 5, 4, 7]) - 1) * 2**private  # the least common rate is 3
    rates = rsma.rates(Reception(snr, np.array([0, 1, 2, 0]), System(G=3, access="rsma")))
    assert rates == pytest.approx([3, 3, 6, 3.5])


def test_rsma_is_scored_by_its_definition_and_beats_its_special_cases():
    found = {
        each: pinchcast.solve(SMALL, USERS, "ao", access=each, max_iterations=5) for each in ("rsma", "sdma")
    }
    plan, channel = found["rsma"], []

    def spy(problem):
        channel.append(problem.channel(plan.positions))
        return Design(plan.positions, plan.beamformer)

    assert pinchcast.solve(SMALL, USERS, spy, access="rsma").rate == pytest.approx(plan.rate)
    snr = np.abs(channel[0] @ plan.beamformer) ** 2 / 1e-12
    common = np.log2(1 + snr[:, 3] / (1 + snr[:, :3].sum(axis=1))).min()
    private = np.log2(1 + snr.diagonal() / (1 + snr[:, :3].sum(axis=1) - snr.diagonal()))
    assert np.maximum(plan.rate - private, 0).sum() == pytest.approx(common)
    assert plan.beamformer.shape == (2, 4)
    assert np.linalg.norm(plan.beamformer) ** 2 <= 0.1 * (1 + 1e-9)
    assert plan.rate > found["sdma"].rate + 1


@pytest.mark.slow
def test_one_antenna_that_serves_every_slot_stands_at_the_users_mean():
    system, options, (row,) = paper_case("one_placement_for_all_slots")
    plan = pinchcast.solve(system, row["users"], **options, effort=0.2)
    assert plan.rate == pytest.approx(row["rate"], abs=1e-4)
    assert plan.positions[0, 0] == pytest.approx(row["position"], abs=0.05)


def test_the_least_power_under_oma_has_its_closed_form():
    system, x = System(M=1, N=1, K=3, G=3, access="oma"), np.array(USERS, float)
    needed = np.array([1.0, 2.0, 0.5])
    plan = pinchcast.solve(
        system, USERS, "fixed", positions=[[10]], objective="power", objective_options={"rate": list(needed)}
    )
    gains = system.eta / ((x[:, 0] - 10) ** 2 + x[:, 1] ** 2 + 25) / 1e-12
    assert plan.value == pytest.approx(10 * np.log10(((8**needed - 1) / 3 / gains).sum()) + 30, abs=1e-3)
    assert (plan.user_rates >= needed - 1e-9).all()


def test_a_function_serves_as_the_systems_access_or_as_a_keyword():
    options = {"algo": "fixed", "positions": [[4, 9], [9, 20]]}
    own = System(M=2, N=2, K=3, G=3, Pt_dbm=20, access=known.equal_slots)
    expected = pinchcast.solve(SMALL, USERS, access="oma", **options).rate
    assert pinchcast.solve(own, USERS, **options).rate == pytest.approx(expected, abs=1e-4)
    assert pinchcast.solve(SMALL, USERS, access=known.equal_slots, **options).rate == pytest.approx(
        expected, abs=1e-4
    )


def test_artificial_noise_helps_where_nulls_cannot():
    system = System(M=2, N=2, K=1, eavesdroppers=3, Pt_dbm=20)
    places, options = (
        [(10, 0), (8, 1), (12, -2), (11, 2)],
        {"positions": [[9, 11], [9, 11]], "objective": "secrecy"},
    )
    plain = pinchcast.solve(system, places, "fixed", **options)
    jammed = pinchcast.solve(system, places, "fixed", access=artificial_noise.rates, **options)
    assert jammed.beamformer.shape == (2, 2)
    assert jammed.value > plain.value + 2


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (lambda reception: reception.snr, "the shape"),
        (lambda reception: reception.own * np.nan, "NaN"),
        (lambda reception: -reception.own, "negative"),
        (lambda reception: None, "not an array"),
        (lambda reception: [[1.0], [1.0, 2.0]], "not an array"),
        (lambda reception: reception.own / reception.own.max(), "not repeatable"),
    ],
)
def test_a_wrong_answer_is_named(rates, message):
    with pytest.raises(PinchcastError, match=f"access=lambda .*{message}"):
        pinchcast.solve(SMALL, USERS, "ao", access=rates)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("access=rsmaa", "Did you mean rsma"),
        ("access=rsma algo=mm", "algo=anneal, algo=ao, algo=fixed"),
        ("access=oma link=uplink", "for the downlink"),
        ("access=rsma combining=select", "beam of its own"),
        ("access=rsma bandwidth_mhz=10", "access=sdma"),
        ("access=rsma access.level=2 algo=ao", "not an option of access=rsma"),
    ],
)
def test_what_does_not_combine_is_refused(cli, keys, message):
    assert message in cli(*keys.split(), code=2).err


def test_a_line_in_a_file_still_chooses_the_scheme_and_an_override_wins(cli, here):
    (here / "conf" / "experiment").mkdir(parents=True)
    files = {"line": "access: noma", "group": "defaults:\n  - override /access: oma"}
    for name, text in files.items():
        (here / "conf" / "experiment" / f"{name}.yaml").write_text(f"# @package _global_\n{text}\n")
    for keys, access in (
        ("+experiment=line", "noma"),
        ("+experiment=group", "oma"),
        ("+experiment=line access=rsma", "rsma"),
    ):
        assert f"\naccess: {access}\n" in cli("--cfg", "algo=ao", "G=2", *keys.split()).out


@pytest.mark.slow
def test_a_plug_in_is_hashed_stored_reused_and_reproduced(cli, store, here):
    shutil.copytree(ROOT / "examples" / "conf" / "access", here / "conf" / "access")
    source = (
        "import numpy\n\ndef rates(heard, gain: float = 1.0):\n    return numpy.log2(1 + gain * heard.own)\n"
    )
    (here / "ideal.py").write_text(source)
    (here / "conf" / "access" / "ideal.yaml").write_text("_target_: ideal.rates\ngain: 1.0\n")
    job = (*TINY, "G=2", "baseline=conventional")
    table = cli("-m", *job, "access=sdma,ideal", "access.gain=2").out
    assert "ideal" in table
    cli(*job, "access=ideal", "access.gain=2", "export=a.json")
    first = json.loads((here / "a.json").read_text())
    assert first["config"]["access"] == {"name": "ideal", "_target_": "ideal.rates", "gain": 2.0}
    assert "identical" in cli("reproduce", first["hash"]).out
    assert "ideal" in cli("show", first["hash"]).out
    (here / "ideal.py").write_text(source.replace("1 + gain", "1 + 8 * gain"))
    cli(*job, "access=ideal", "access.gain=2", "export=b.json")
    assert exported("b.json")[0]["rate"] == pytest.approx(exported("a.json")[0]["rate"] + 3, abs=0.3)


@pytest.mark.slow
def test_a_function_from_a_cell_is_swept_beside_the_built_in_schemes(store):
    def halved(reception):
        return known.equal_slots(reception) / 2

    frame = pinchcast.sweep(*TINY, "G=2", baseline="none", access=["oma", halved], progress=False)
    assert frame["access"].tolist() == ["oma", "halved"]
    assert frame["rate_mean"][1] == pytest.approx(frame["rate_mean"][0] / 2, rel=0.05)
    assert pinchcast.plot(frame, x="access").axes
