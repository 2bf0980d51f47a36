"""benchmarks/firmware.py: the build for a Cortex-M0, and short replays under QEMU."""

import pytest

from benchmarks import firmware, games
from benchmarks.common import GIVE_WAY_IN_C
from tests.support.c_policies import c_policy
from tests.support.waiting import need_tool

pytestmark = pytest.mark.slow


@pytest.fixture
def tools():
    for tool in (*firmware.TOOLS, "cc"):
        need_tool(tool)


def short_game(slots):
    keys = {"radio.receiver": "hopping", "radio.start_spread_slots": 0, "slots": slots}
    return games.uniform(3, firmware.CHANNELS, 1).changed(keys)


def written(folder, **statements):
    (policy := folder / "mine.c").write_text(c_policy(**statements))
    return policy


def test_give_way_fits_and_makes_the_same_plans(tools, tmp_path):
    recording = firmware.record(GIVE_WAY_IN_C, short_game(4000))
    image = firmware.build_replay(GIVE_WAY_IN_C, tmp_path)
    replayed = firmware.replay(image, recording)
    assert firmware.difference(recording, replayed) is None
    assert len(replayed.plans) > 10
    flash, static = firmware.measure_size(GIVE_WAY_IN_C, tmp_path)
    assert flash <= firmware.MOST_FLASH
    assert static + replayed.stack_bytes <= firmware.MOST_RAM

    recording.seed += 1
    assert "differs" in firmware.difference(recording, firmware.replay(image, recording))


def test_a_policy_that_is_unportable_and_too_large_fails(tools, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(firmware, "GAMES", ["U1, busy"])
    policy = written(
        tmp_path,
        top="static volatile char ram[1024]; static const char flash[16384] = {1}; int plans;",
        plan="next->channel = flash[ram[0] + 1] + (++plans == 3 && sizeof(void *) == 4)",
    )
    with pytest.raises(SystemExit, match=r"(?s)plan 3 differs.*Flash takes.*RAM in all takes"):
        firmware.main([str(policy), "--slots", "5500"])
    assert "| no |" in capsys.readouterr().out


def test_it_measures_a_known_stack_and_a_known_loop(tools, tmp_path):
    plan = """
    static int16_t list[] = {2, 0, 1};
    volatile char buffer[2000];
    buffer[0] = 1;
    next->channels = list;
    next->length = 3;
    #ifdef __thumb__
    int laps = 50000;
    __asm__ volatile(".syntax unified; 1: subs %0, #1; bne 1b" : "+l"(laps) : : "cc");
    #endif
    """
    policy = written(tmp_path, plan=plan)
    recording = firmware.record(policy, short_game(500))
    replayed = firmware.replay(firmware.build_replay(policy, tmp_path), recording)
    assert firmware.difference(recording, replayed) is None
    assert 2000 < replayed.stack_bytes < 2150
    assert 100_000 < replayed.plan_instructions < 103_000


def test_a_fault_on_the_board_is_reported(tools, tmp_path):
    image = firmware.build_replay(written(tmp_path, plan="__builtin_trap()"), tmp_path)
    with pytest.raises(SystemExit, match="hard fault"):
        firmware.replay(image, firmware.Recording(4, 1, 0))


def test_missing_tools_are_named_with_their_packages(monkeypatch):
    monkeypatch.setattr(firmware, "find_tool", lambda name: name != firmware.QEMU)
    with pytest.raises(SystemExit, match=r"needs qemu-system-arm\..*install gcc-arm-none-eabi"):
        firmware.main([])
