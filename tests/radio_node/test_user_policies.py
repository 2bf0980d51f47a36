import gc
import textwrap

import numpy as np
import pytest

import fairband
from airlink.messages import FeedbackMessage, Leave, Welcome
from radio_node import registry
from radio_node.core import NodeCore
from tests.support.bench import play


@pytest.fixture
def policy_file(tmp_path):
    def write(body, preamble=""):
        path = tmp_path / "mine.py"
        path.write_text(
            f"from fairband import *\n{preamble}\nclass Mine(Policy):\n    def run(self):\n"
            + textwrap.indent(textwrap.dedent(body), " " * 8)
        )
        return f"{path}:Mine"

    return write


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("raise SystemExit(0)", "SystemExit"),
        ("yield 2", "yields Plan(...), not 2"),
        ("yield Plan(3)", "channel 3 does not exist: use 0 to 2"),
        ("yield Plan([0, -2])", "channel -2 does not exist"),
        ("yield Plan([])", "whole number"),
        ("yield Plan(0.5)", "whole number"),
        ("yield Plan(True)", "whole number"),
        ("yield Plan([[0], [1, 2]])", "whole number"),
        ("yield Plan(0, 0)", "slots must be"),
        ("yield Plan(0, 1e3)", "slots must be"),
        ("yield Plan(0, in_a_row=3)", "in_a_row needs"),
        ("yield Plan(0, 9, 'collision', in_a_row=0)", "in_a_row must be"),
        ("yield Plan(0, listen=[True])", "listen must be"),
        ("yield Plan(0, step='hop')", "step must be"),
        ("yield Plan(0, 10**12, feedback='slots')", "is limited to"),
        ("(yield Plan(0)).each", 'feedback="slots"'),
        ("self.report('x', gamma=float('nan')); yield Plan(0)", "report.gamma"),
        ("self.report('x' * 99); yield Plan(0)", "report.phase"),
    ],
)
def test_a_failing_policy_is_shown_its_own_line_and_the_others_go_on(policy_file, line, words):
    name = policy_file(f"yield Plan(0, 100)\n{line}")
    summary = play(slots=500, policies={"1": {"name": name}})
    (failure,) = summary["failures"]
    assert words in failure["error"]
    assert 'mine.py", line 6, in run' in failure["error"]
    assert "radio_node" not in failure["error"]
    assert (summary["slots"], summary["verdict"]) == (500, "fail")
    assert [node["site"] for node in summary["nodes"]] == ["0", "2"]


@pytest.mark.parametrize(
    ("body", "words"), [("yield Plan(0)", "for ever"), ("return 1", "generator")]
)
def test_a_run_whose_policies_all_fail_cannot_finish(policy_file, body, words):
    with pytest.raises(fairband.RunError, match=f"(?s)every node has left or failed.*{words}"):
        fairband.run(policy=policy_file(body), transport="inprocess")


def test_a_policy_named_in_a_message_never_loads_a_file(policy_file, tmp_path):
    name = policy_file("yield Plan(0)", f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    node = NodeCore("token")
    answer = node.receive(Welcome("run", "token-1", 1, 0, [0], "0" * 32, name))
    assert isinstance(answer, Leave)
    assert "--policy" in answer.error
    assert not (tmp_path / "ran").exists()


def test_nodes_in_one_process_share_none_of_a_files_globals(policy_file):
    name = policy_file("TAKEN.append(1)\nyield Plan(len(TAKEN) - 1, 10**6)", "TAKEN = []")
    assert [node["channel"] for node in play(slots=5, policy={"name": name})["nodes"]] == [0, 0, 0]


def test_nothing_that_a_policy_is_handed_leads_to_anyone_else(policy_file):
    body = """
        heard = yield Plan([0, 1, 2], 50, feedback="slots")
        np.handed.append((self, heard))
        yield Plan(0, 10**6)
    """
    np.handed = []
    play(slots=60, seed=77, policy={"name": policy_file(body, "import numpy as np")})
    handed = vars(np).pop("handed")
    assert len(handed) == 3
    for policy, heard in handed:
        assert set(vars(policy)) == {"channels", "rng", "params"}
        sequence = policy.rng.bit_generator.seed_seq
        assert sequence.spawn_key == () and sequence.entropy > 2**64
        assert [array.base for array in gc.get_referents(heard.each) if hasattr(array, "base")] == [
            None
        ] * 3


def test_an_entry_point_is_found_and_takes_parameters(tmp_path, monkeypatch):
    (tmp_path / "acme_radio.py").write_text(
        "import fairband\n"
        "class Fixed(fairband.Policy):\n"
        "    class Parameters(fairband.Parameters):\n"
        "        channel: int = 0\n"
        "    def run(self):\n"
        "        yield fairband.Plan(self.params.channel, 10**9)\n"
    )
    info = tmp_path / "acme_radio-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: acme-radio\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[fairband.policies]\nfixed = acme_radio:Fixed\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    overrides = {"policy.channel": 2, "nodes": 1}
    assert (
        fairband.run(policy="fixed", slots=9, overrides=overrides).summary["nodes"][0]["channel"]
        == 2
    )


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("musical-chair", "did you mean 'musical-chairs'"),
        ("{}/absent.py:Mine", "does not exist"),
        ("{}/mine.py", "name the policy's class"),
        ("{}/mine.py:Mien", "did you mean 'Mine'"),
        ("{}/mine.py:Plan", "not a subclass"),
        ("{}/broken.py:Mine", "(?s)broken.py failed to load.*line 1.*SyntaxError"),
    ],
)
def test_a_policy_that_cannot_be_found_is_bad_input(policy_file, tmp_path, name, words):
    policy_file("yield")
    (tmp_path / "broken.py").write_text("def (")
    with pytest.raises(fairband.InputError, match=words):
        fairband.run(policy=name.format(tmp_path))


@pytest.mark.parametrize("name", [*registry.BUNDLED, "examples/sticky.py:Sticky"])
@pytest.mark.slow
def test_our_policies_conform(name):
    assert fairband.check_policy(name, slots=5000) is None


@pytest.mark.parametrize(
    ("step", "trial"),
    [
        ("yield Plan(random.randrange(self.channels), 10)", "nothing but its own feedback"),
        ("yield Plan(next(random.shared) % self.channels, 10)", "nothing but its own feedback"),
        ("yield Plan(1, 10)", "one node on one channel"),
        ("assert not (yield Plan(0, 10)).missed", "missed real-time slots"),
    ],
)
def test_the_conformance_test_finds_mistakes(policy_file, step, trial):
    preamble = "import itertools, random; vars(random).setdefault('shared', itertools.count())"
    with pytest.raises(AssertionError, match=f"^{trial}"):
        fairband.check_policy(policy_file(f"while True:\n    {step}", preamble), slots=500)


def test_two_files_of_one_name_play_together(tmp_path):
    keys = {"nodes": 2}
    for site in (0, 1):
        (tmp_path / str(site)).mkdir()
        (tmp_path / str(site) / "own.py").write_text(
            "from fairband import *\nclass P(Policy):\n    def run(self):\n"
            f"        yield Plan({site}, 10**6)\n"
        )
        keys[f"policies.{site}.name"] = f"{tmp_path}/{site}/own.py:P"
    summary = fairband.run(slots=100, overrides=keys, transport="inprocess").summary
    assert [node["channel"] for node in summary["nodes"]] == [0, 1]


def test_a_plan_that_is_wholly_missed_reports_the_last_known_queue(policy_file):
    body = "yield Plan(0, 2)\nheard = yield Plan(0, 2)\nyield Plan(0, 100 + heard.waiting)"
    node = NodeCore("token", policy=policy_file(body))
    node.receive(Welcome("run", "token-1", 1, 0, [0], "0" * 32, "mine"))
    late = FeedbackMessage("run", "token-1", 1, 1, 2, 4, 2, 0, 0.0, 0, 0, False, waiting=3)
    assert node.receive(late).slots == 103
