"""What a plug-in is handed cannot change a result, and a setting without an effect is never silent."""

import dataclasses
import functools
import json
from pathlib import Path

import numpy as np
import pytest

import pinchcast
from pinchcast import Constrained, Design, PinchcastError, System, UsageError, with_traits
from pinchcast.config import identity, plugins, schema
from pinchcast.config.composition.compose import Composer
from pinchcast.formats import export
from pinchcast.model.designs import Designs
from pinchcast.studies import study

ROOM = System(M=2, N=2, K=2, G=2, L=20, Pt_dbm=20)
X = np.array([[4.0, 9.0], [5.0, 20.0]])


def stay(problem):
    return Design(problem.start_positions, problem.start_beamformer)


def simulate(system=ROOM, algo=stay, **options):
    return pinchcast.simulate(system, algo, **{"baseline": "none", "realizations": 2, "n_jobs": 1} | options)


def erase(given):
    """Overwrite every array that can be reached from a plug-in's input by a public name."""
    if isinstance(given, np.ndarray):
        given[...] = 1
    elif dataclasses.is_dataclass(given):
        for name in dir(given):
            if name[0] != "_" and (part := getattr(given, name)) is not given and name != "receivers":
                erase(part)


def erasing(function):
    @functools.wraps(function)
    def plugin(*inputs):
        answer = function(*inputs)
        for each in inputs:
            erase(each)
        return answer

    return plugin


@with_traits(batched=True)
def together(system, layouts):
    w = np.full((len(layouts), *system.beamformer_shape(system.M)), 0.01 + 0j)
    return Designs.exact(np.tile(X, (len(layouts), 1, 1)), w)


def own_start(problem):
    return Design(problem.start_positions.copy(), problem.start_beamformer.copy())


@pytest.mark.parametrize(("system", "count"), [(ROOM, 1), (System(M=2, N=2, eavesdroppers=1, targets=1), 2)])
@pytest.mark.parametrize(
    ("kind", "function"),
    [
        ("objective", lambda outcome: outcome.rates.sum(axis=-1)),
        ("access", lambda reception: np.log2(1 + reception.own)),
        ("channel", lambda links: np.exp(-0.01 * links.distance)),
        ("algo", own_start),
        ("algo", together),
        ("baseline", own_start),
        ("baseline", together),
    ],
)
def test_a_plug_in_that_overwrites_its_input_changes_no_result(system, kind, function, count):
    usual, erased = (
        simulate(system, realizations=count, **{kind: each}).columns()
        for each in (function, erasing(function))
    )
    for name in (name for name in usual if not name.endswith("seconds")):
        np.testing.assert_array_equal(erased[name], usual[name], name)


def test_an_objective_that_scales_its_rates_in_place_steers_the_search_as_any_other():
    def in_place(outcome):
        rates = outcome.rates
        rates *= [1, 3]
        return rates.min(axis=-1)

    first, second = (
        pinchcast.solve(dataclasses.replace(ROOM, L=1000), X - 4, "fixed", positions=X, objective=each)
        for each in (in_place, lambda outcome: (outcome.rates * [1, 3]).min(axis=-1))
    )
    assert first.user_rates == pytest.approx(second.user_rates)


@pytest.mark.parametrize(("kind", "word"), [("algo", "group"), ("baseline", "groups")])
def test_a_word_in_lacks_that_nothing_reads_gets_a_warning(caplog, kind, word):
    simulate(**{kind: with_traits(lacks=(word, "band"))(lambda problem: stay(problem))})
    assert f"lacks='{word}' has no effect on {kind}=" in caplog.text
    assert "band" not in caplog.text


def test_lacks_may_be_one_word():
    with pytest.raises(UsageError, match="serves one group"):
        simulate(algo=with_traits(lacks="groups")(lambda problem: stay(problem)))


@pytest.mark.parametrize("kind", ["algo", "baseline", "channel", "objective"])
def test_every_trait_of_a_built_in_plug_in_is_read(kind):
    built_in = [plugins.from_python(kind, name, {}) for name in plugins.built_in(kind)]
    assert [(each.name, each.unused_traits) for each in built_in if each.unused_traits] == []


def test_the_callback_of_a_trait_cannot_change_the_options():
    @with_traits(check=lambda system, options: options["steps"].clear())
    def solve(problem, steps=(1, 2)):
        return stay(problem)

    job = schema.build({"algo": {"_target_": solve}, "baseline": []}).job
    assert job.config()["algo"]["steps"] == identity.decisive(job)["algo"]["steps"] == [1, 2]


@pytest.mark.parametrize(
    ("margins", "message"),
    [
        (lambda outcome: outcome.group_rates >= 6, "write rates - 6"),
        (lambda outcome: outcome.power <= 1, "write rates - 6"),
        (lambda outcome: outcome.illumination - 1e-9, "empty without targets"),
        (lambda outcome: 0.1 - outcome.user_powers, "user_powers without link=uplink"),
        (lambda outcome: 1 - outcome.leak_rates, "leak_rates without eavesdroppers"),
    ],
)
def test_margins_that_constrain_nothing_are_refused(margins, message):
    with pytest.raises(PinchcastError, match=message):
        simulate(objective=lambda outcome: Constrained(outcome.power, margins(outcome)))


@pytest.mark.parametrize("kind", ["access", "channel", "objective"])
def test_a_ragged_list_is_refused_with_the_plug_ins_name(kind):
    def ragged(given):
        return [np.ones(2), np.ones(3)]

    with pytest.raises(PinchcastError, match=f"{kind}=ragged returned list, not an array"):
        simulate(**{kind: ragged})


@pytest.mark.parametrize(
    ("keys", "options", "said"),
    [
        ({"subcarriers": 8}, {}, "subcarriers=8 has no effect"),
        ({"radiated_share": 0.5}, {}, "radiated_share=0.5 has no effect"),
        ({}, {"retune": True}, "retune=True has no effect"),
        ({}, {"users": np.ones((3, 2, 2))}, "realizations=2 has no effect"),
        ({"targets": 1, "noise_dbm": [-90, -80, -70]}, {}, "no effect on a target"),
        ({}, {"objective": with_traits(extra_beams=1)(lambda each: each.power)}, "trait extra_beams has no"),
        ({}, {"channel": with_traits(label="Fog")(lambda each: each.distance)}, "trait label has no"),
        ({}, {"algo": with_traits(passive=True)(functools.partial(stay))}, "trait passive has no"),
        ({"targets": 1, "noise_dbm": [-90, -80], "placement": "line", "line_y": 2}, {}, ""),
    ],
)
def test_python_warns_once_of_a_setting_without_an_effect(caplog, keys, options, said):
    simulate(dataclasses.replace(ROOM, **keys), **options)
    assert [said in message for message in caplog.messages] == [True] * bool(said)


def test_solve_warns_of_it_too(caplog):
    pinchcast.solve(System(M=1, N=1, subcarriers=8), [(4, 1)], stay)
    assert "subcarriers=8 has no effect" in caplog.text


@pytest.mark.parametrize("kind", ["algo", "baseline", "channel", "objective"])
def test_no_built_in_plug_in_has_a_trait_that_its_kind_ignores(kind):
    for name in plugins.built_in(kind):
        assert not plugins.from_python(kind, name, {}).unused_traits, name


def test_a_targets_noise_in_a_users_file_gets_a_warning_but_an_export_does_not(here, caplog):
    results = simulate(dataclasses.replace(ROOM, targets=1, noise_dbm=[-90, -80]))
    for name in ("out.json", "out.csv", "out.mat"):
        export.write(Path(name), "0", {}, [results])
        schema.build({"algo": "ao", "users": name})
    assert "no effect" not in caplog.text
    Path("room.csv").write_text("x,y,noise_dbm,role\n4,1,-90,user\n9,0,-70,target\n")
    schema.build({"algo": "ao", "users": "room.csv"})
    assert "room.csv: noise_dbm has no effect on a target" in caplog.text


def test_a_study_warns_if_it_overrides_a_users_scenario_but_not_a_plug_ins_option(plugin, caplog):
    plugin("mine", "return Design(x, w)", "steps: 3\n")
    Path("conf/scenario").mkdir()
    Path("conf/scenario/hall.yaml").write_text("# @package _global_\nN: 3\n")
    Path("own.yaml").write_text(
        "title: Own\nplot: rate\nx: N\nconfig: {scenario: hall, N: [2, 4], algo: mine, algo.steps: 5}\n"
    )
    study.plan([study.load("own.yaml")], [], Composer())
    assert {message.split()[0] for message in caplog.messages} == {"N"}


@pytest.mark.parametrize(
    ("key", "advice"),
    [("need", ""), ("realisations", "Did you mean realizations? "), ("Pt", "Did you mean Pt_dbm? ")],
)
def test_an_unknown_key_gets_a_short_message(key, advice):
    with pytest.raises(UsageError) as error:
        schema.check_key(key, 30)
    assert str(error.value) == f"{key}=30 sets an unknown key. {advice}`--help all` lists all keys."


@pytest.mark.slow
def test_an_infinite_bound_is_exported_as_null_and_reproduced(cli, store, without_plots):
    job = "scenario=single N=2 L=100 realizations=8 baseline=conventional channel=blockage channel.phi=0.5"
    cli(*job.split(), "objective=power", "export=i.json")
    data = json.loads(text := Path("i.json").read_text(), parse_constant=pytest.fail)
    assert np.isinf(pinchcast.load(data["hash"])[["bound", "conventional_bound"]].to_numpy()).any()
    Path("older.json").write_text(text.replace('"bound": null', '"bound": Infinity'))
    for name in ("i.json", "older.json", data["hash"]):
        assert "identical" in cli("reproduce", name).out
