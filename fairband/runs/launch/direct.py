"""Drives the game directly: policies are called, and nothing is put into a message.

Each round, `prepare` asks the nodes that have no plan, and `advance` plays until some have none
again. The clock is the virtual one, at full speed.
"""

import time
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from airlink.limits import MAX_SLOT, REWARD_SCALE
from airlink.plan import SILENT, Feedback
from airlink.records import Change, Record
from channel_broker.game.game import NO_NODES_LEFT, Game
from channel_broker.game.recorder import RecorderState
from channel_broker.game.state import Player, Progress
from channel_broker.game.windows import WindowBounds
from channel_broker.radio.radio import Playback
from channel_broker.service.journal import JournalWriter
from channel_broker.service.store import new_run_id
from fairband.runs.launch.inprocess import InProcessRun
from fairband.scenario.loading import Loaded
from monitor.analysis.outages import Outages
from monitor.analysis.stretches import Ints
from radio_node.policy import Policy
from radio_node.runner import Decision, PolicyRunner, as_plan, failure_of

AGENT = "agent"  # what results call the policy of a node that is steered from outside

_BURST_SECONDS = 0.05  # between looks at the stop signal


@dataclass(slots=True, eq=False, kw_only=True)
class Node(Player):
    """A player whose policy runs in this process."""

    steered: bool = False  # whoever steers it calls `DirectRun.give`
    runner: PolicyRunner | None = None
    heard: Feedback | None = None  # of its last plan; None after a beacon


class DirectRun(InProcessRun):
    """A run whose policies are called directly. It is the fastest way to play."""

    def __init__(
        self,
        loaded: Loaded,
        *,
        run: str | None = None,
        journal: JournalWriter | None = None,
        on_record: Callable[[Record], None] | None = None,
        steered: Container[int] = (),
    ) -> None:
        """The nodes at the `steered` sites run no policy."""
        config = loaded.broker_config()
        state = Progress(
            RecorderState(run or new_run_id()), windows=WindowBounds(config.briefing.watch)
        )
        self.game = game = Game[Node](config.settings, config.briefing, state, [], {})
        super().__init__(game.recorder, config, journal, on_record)
        self.thinking: object = None  # a new object for each decision, for another thread to see
        self._loaded = loaded
        self._steered = steered
        self._began: float | None = None
        self._idle = game.players  # all that may lack a plan
        game.open()
        game.change([], self._recruit(game.script.first_sites), beacon=True)
        self._generation = state.generation
        self._change_by_hand()

    def prepare(self) -> None:
        """Get a plan from every policy, or end the run.

        While all of them decide slot by slot, those slots are played at once, for a moment.
        """
        game, nodes = self.game, self.game.players
        while not game.state.ending:
            idle = [node for node in self._idle if not (node.playback or node.steered)]
            decisions = list(map(self._ask, idle))
            self._began = self._began or time.monotonic()
            if idle and len(idle) == len(nodes):
                decisions = self._play_single_slots(decisions)
            self.thinking = None
            for node, decision in zip(idle, decisions, strict=True):
                self._pass_on(node, decision)
            if None in decisions:
                game.change([node for node in nodes if node.leaving], [], beacon=True)
                self._heed_beacon()
            elif nodes or game.script.reserved(game.state.slot):
                return
            else:
                game.end("failed", NO_NODES_LEFT, {})

    def advance(self) -> list[tuple[Node, Feedback]]:
        """Play some slots. Returns what came of the plans that ended, heard or not."""
        game, state = self.game, self.game.state
        game.play(MAX_SLOT)
        state.recorder.seconds = time.monotonic() - (self._began or 0)
        self._idle, ended = game.ended, []
        for node in game.ended:
            playback = game.end_plan(node)
            assert playback
            node.heard = playback.feedback()
            ended.append((node, node.heard))
        if state.slot == game.settings.last_slot:
            game.end("finished", None, {})
        elif state.slot == game.boundary:
            game.cross_boundary(self._recruit(game.vacancies()))
            self._heed_beacon()
            self._change_by_hand()
        self._pass_on_records()
        return ended

    def measure_links(self, edges: Ints) -> Outages:
        """Before the first slot: have the monitor count every link's packets in these bins."""
        if not self._loaded.scenario.traffic:
            self.game.recorder.watch_deliveries(edges)
        return self.analysis().measure_links(edges)

    def give(self, node: Node, decision: Decision) -> None:
        plan = as_plan(decision)
        self.game.give(node, Playback(plan, plan.slots))

    def close(self) -> None:
        for node in self.game.players:
            node.runner = None

    def _step(self, now: float, *, interrupted: bool) -> None:
        if interrupted:
            self.game.end("interrupted", None, {})
        self.prepare()
        if self.game.state.ending:
            self._pass_on_records()
        else:
            self.advance()

    def _change_by_hand(self) -> None:
        """Make the script's changes by hand, once the policies have heard back."""
        game = self.game
        if game.by_hand_due:
            for node in game.players:
                if node.runner and node.heard and not node.playback:
                    self._pass_on(node, self._ask(node))
            self.thinking = None
            game.cross_boundary(self._recruit(game.vacancies(by_hand=True)), by_hand=True)
            self._heed_beacon()

    def _pass_on(self, node: Node, decision: Decision | None) -> None:
        if decision is not None and node.runner:
            self.game.take_report(node, node.runner.report)
            self.give(node, decision)

    def _play_single_slots(self, decisions: list[Any]) -> list[Decision | None]:
        """Returns the decisions that are still to be played."""
        game, clock, nodes = self.game, time.monotonic, self.game.players
        until, runners = clock() + _BURST_SECONDS, [node.runner for node in nodes]
        single = all(type(decision) is int for decision in decisions)
        for _ in range(game.plain_slots):
            if not single or clock() > until:
                break
            flags, rewards = game.play_slot(decisions)
            for row, runner in enumerate(runners):  # `_ask`, without a call for each
                flag, channel, reward = flags[row], decisions[row], rewards[row] / REWARD_SCALE
                sent = +(channel != SILENT)
                self.thinking = heard = Feedback(1, reward, +flag, channel, flag, 0, None, sent)
                try:
                    decisions[row] = decision = runner.decide(heard)  # type: ignore[union-attr]
                except BaseException as error:
                    decisions[row] = decision = self._fail(nodes[row], error)
                if type(decision) is not int:
                    single = False
        return decisions

    def _ask(self, node: Node) -> Decision | None:
        """None if the policy has failed."""
        if node.leaving:
            return None
        self.thinking = node.heard or object()
        try:
            return (node.runner or self._start(node)).decide(node.heard, self.game.state.slot)
        except BaseException as error:  # a policy may also call exit()
            return self._fail(node, error)

    def _fail(self, node: Node, error: BaseException) -> Decision | None:
        if isinstance(error, KeyboardInterrupt):
            raise error
        site, detail = self.game.medium.site_names[node.site], failure_of(error)[1]
        node.leaving = Change("failure", site, node.node, detail, unscripted=True)
        return None

    def _start(self, node: Node) -> PolicyRunner:
        node.runner = self._host(node)
        return node.runner

    def _host(self, node: Node) -> PolicyRunner:
        """Make a node's runner. A subclass may do that in another process."""
        return self._runner_maker(node)()

    def _runner_maker(self, node: Node) -> Callable[[], PolicyRunner]:
        game = self.game
        site = game.medium.site_names[node.site]
        return partial(
            _make_runner,
            partial(self._loaded.policy_class, self._loaded.scenario.policy_at(site).name),
            game.briefing.policy_at(site).params,
            len(game.medium.channel_numbers),
            node.seed,
            game.demand_at(node.site),
            node.hops,
            game.gateway_channels(node.site),
        )

    def _recruit(self, sites: Iterable[int]) -> list[Node]:
        nodes = []
        for site in sites:
            steered = site in self._steered
            make = partial(Node, steered=steered)
            nodes.append(self.game.admit(site, make, None, AGENT if steered else None))
        return nodes

    def _heed_beacon(self) -> None:
        """Call this after any change of the nodes."""
        self._idle = self.game.players
        if self._generation != self.game.state.generation:
            self._generation = self.game.state.generation
            for node in self.game.players:
                self.game.end_plan(node)
                node.heard = None


def _make_runner(load_policy: Callable[[], type[Policy]], *arguments: Any) -> PolicyRunner:
    return PolicyRunner(load_policy(), *arguments)
