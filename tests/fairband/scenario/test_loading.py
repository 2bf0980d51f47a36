import pytest

import fairband
from fairband.scenario.loading import bundled_names, load, parse_overrides
from fairband.scenario.model import Scenario

GAME = "[channel]\nmeans = [[0.9, 0.5], [0.8, 0.3]]\n"


@pytest.fixture
def write(tmp_path):
    def write(content, name="mine.toml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


def event(slot, action, site):
    return f'[[events]]\nslot = {slot}\naction = "{action}"\nsite = {site}\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "channel: this key is required"),
        ("sede = 1\n" + GAME, "unknown key 'sede'; did you mean 'seed'?"),
        (GAME + "nois = 0.1", "channel: unknown key 'nois'; did you mean 'noise'?"),
        (GAME + "slots = 5", "'slots' belongs at the top of the file, above any [table]"),
        (GAME + "[checks]\nmax_regrets = 1", "checks: unknown key 'max_regrets'"),
        (GAME + "[policy]\nc1 = -1", "policy.c1: input should be greater than 0 (got -1)"),
        (GAME + "[policies.7]\nname = 'random'", "policies.7: there is no site '7'"),
        (GAME + f"[policy]\nweights = {[0.5] * 60_000}", "exceed 200,000 bytes"),
        ("slots = 0\n" + GAME, "slots: input should be greater than or equal to 1"),
        ("slots = true\n" + GAME, "slots cannot be true or false"),
        ("pace = nan\n" + GAME, "pace: input should be a finite number"),
        ("nodes = 3\n" + GAME, "nodes: 3 nodes, but the channel model has 2 sites"),
        ("nodes = [1, 1]\n" + GAME, "nodes[1]: site '1' is listed twice"),
        ("clock = 'realtime'\n" + GAME, "needs slot_ms"),
        ("slot_ms = 5\n" + GAME, 'needs clock = "realtime"'),
        ("format = 2\n" + GAME, "needs a newer fairband"),
        (
            GAME.replace("0.3", "1.3"),
            "channel.means[1][1]: input should be less than or equal to 1",
        ),
        (GAME + event(5, "join", 1), "events[0]: no node can join at slot 5"),
        (GAME + event(5, "leave", 1) + event(9, "crash", 1), "events[1]: no node can crash"),
        (GAME + event(5, "leave", 9), "events[0].site: there is no site '9'"),
        (GAME + event(5, "leaves", 1), "events[0]: unknown action 'leaves'; did you mean 'leave'?"),
        ("seed = \n" + GAME, "line 1"),
        ("name = “x”\n" + GAME, "a curly quote"),
        ('[channel]\nfile = "C:\\Users\\means.csv"', "Windows path"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_bad_scenario_names_the_file_the_place_and_the_cause(write, text, words):
    path = write(text)
    with pytest.raises(fairband.InputError) as caught:
        load(path)
    assert str(caught.value).startswith(str(path))
    assert words in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_toml_from_a_windows_editor_is_the_same_scenario(write, encoding):
    text = 'name = "Büro"\n' + GAME
    clean = load(write(text)).scenario
    assert load(write(text.replace("\n", "\r\n").encode(encoding))).scenario == clean


def test_a_bare_csv_is_a_scenario(write):
    facts = fairband.inspect(write("0.9,0.5\n0.8,0.3\n", "means.csv"))
    assert (facts["name"], facts["gamma_star"], facts["assignment"]) == ("means", 0.5, [1, 0])


def test_files_are_found_beside_the_scenario_but_overrides_beside_the_shell(
    write, tmp_path, monkeypatch
):
    write("0.25\n", "means.csv")
    path = write('[channel]\nfile = "means.csv"')
    (tmp_path / "shell").mkdir()
    write("0.75\n", "shell/means.csv")
    monkeypatch.chdir(tmp_path / "shell")
    assert fairband.inspect(path)["gamma_star"] == 0.25
    assert fairband.inspect(path, overrides={"channel.file": "means.csv"})["gamma_star"] == 0.75


def test_overrides_are_toml_or_text_and_reach_into_lists(write):
    given = parse_overrides(["seed=7", "name=my run", "channel.means[0][1]=0.1", "nodes=['1']"])
    scenario = load(write(GAME), overrides=given).scenario
    assert (scenario.seed, scenario.name, scenario.nodes) == (7, "my run", ["1"])
    assert scenario.channel.means[0] == [0.9, 0.1]
    with pytest.raises(fairband.InputError, match="KEY=VALUE"):
        parse_overrides(["seed"])
    with pytest.raises(fairband.InputError, match=r"cannot set channel\.means\.5\.0"):
        load(write(GAME), overrides={"channel.means.5.0": 1})


def test_overrides_are_not_changed_by_being_applied(write):
    overrides = {"checks": {"max_regret": 5}, "checks.agreement": True}
    assert load(write(GAME), overrides=overrides).scenario.checks.agreement
    assert overrides["checks"] == {"max_regret": 5}


def test_parameters_stay_only_with_the_policy_they_were_written_for(write):
    path = write(GAME + "[policy]\nc1 = 5")
    assert load(path, policy="my-fair-bandit").scenario.policy.params == {"c1": 5}
    assert load(path, policy="random").scenario.policy.params == {}


def test_an_event_past_the_end_is_pointed_out(write):
    notes = load(write(GAME + event(500, "leave", 1)), slots=100).notes
    assert notes == ["1 of the events never happen: the run ends at slot 100."]


@pytest.mark.parametrize("name", bundled_names())
def test_a_bundled_scenario_survives_the_journal(name):
    scenario = load(name).scenario
    assert Scenario.model_validate_json(scenario.document()).document() == scenario.document()
    assert scenario.description


def test_a_key_set_to_nothing_has_its_default(write):
    scenario = load(
        write("pace = 5\nseed = 9\n" + GAME), overrides=parse_overrides(["pace=", "seed="])
    ).scenario
    assert (scenario.pace, scenario.seed) == (None, 1)
