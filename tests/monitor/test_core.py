from airlink.records import Status
from monitor.core import MonitorCore


def pulse(run):
    return Status(run, "instance", 1.0, 1, 0, 0, 0)


def test_a_run_is_replaced_only_once_it_was_heard_and_fell_silent():
    core = MonitorCore("monitor")
    core.run = "ours"
    core.receive(pulse("theirs"), 100)
    assert not core.replaced
    core.receive(pulse("ours"), 101)
    core.receive(pulse("theirs"), 102)
    assert not core.replaced
    core.receive(pulse("theirs"), 110)
    assert core.replaced
