"""A radio node without I/O: a message in, at most one message out.

    joining ──welcome──▶ playing ──goodbye──▶ done
       ▲                  │  │ policy fails, or leave()
       └──── dropped ─────┘  └──▶ leaving ──goodbye──▶ done

While playing, exactly one plan is on its way or on air. The transport calls `heartbeat` whenever
the node has been quiet for a while; that is also how anything lost gets sent again.
"""

from airlink.errors import FairbandError, InputError
from airlink.limits import MAX_PIECE
from airlink.messages import (
    Downlink,
    FeedbackMessage,
    Goodbye,
    Heartbeat,
    Join,
    Leave,
    PlanMessage,
    Refusal,
    Uplink,
    Waiting,
    Welcome,
)
from airlink.plan import FULL_QUEUE, Feedback
from radio_node import builds
from radio_node.policy import Policy
from radio_node.registry import label, load_installed, load_policy, source_hash
from radio_node.runner import PolicyRunner, as_plan, failure_of
from radio_node.transfer import Transfer


class NodeCore:
    """One node's side of the conversation with the channel broker."""

    _runner: PolicyRunner | None = None
    _join: Join
    _transfer: Transfer | None

    def __init__(
        self,
        token: str,
        *,
        site: str | None = None,
        policy: str | None = None,
        per_slot: bool = False,
        pickled: str = "",
    ) -> None:
        """`token` must differ between processes; `policy` overrides the scenario's choice.

        If that does not load, `error` is set, and all that is left to say is a leave.
        """
        self.done: str | None = None  # why it is over
        self.error: FairbandError | None = None
        self.news: str | None = None  # how things stand, for a log
        self._token = token
        self._site = site
        self._own_label = label(policy) if policy else None
        self._own_name = policy
        self._pickled = bytes.fromhex(pickled)
        self._source: str | None = None
        self._own_policy: type[Policy] | None = None
        self._per_slot = per_slot
        self._joins = 0
        self._leave: Leave | None = None
        self._begin_session()

    def heartbeat(self) -> Uplink:
        """What to say after a silence. Only reads, so it is safe while the policy is thinking."""
        if self._leave:
            return self._leave
        if sent := self._sent:
            return Heartbeat(sent.run, sent.session, sent.seq)
        return self._join

    def leave(self) -> Leave:
        self._leave = self._leave or Leave(self._join.session)
        return self._leave

    def is_routine(self, message: Downlink) -> bool:
        """Whether it only calls for the next piece of a plan, so that no policy code will run."""
        transfer, sent = self._transfer, self._sent
        if not (transfer and sent and isinstance(message, FeedbackMessage)):
            return False
        in_step = message.generation == sent.generation and message.now == message.next
        return in_step and message.slots < transfer.left and not transfer.plan.stop_on_collision

    def receive(self, message: Downlink) -> Uplink | None:
        if message.session != self._join.session or self.done:
            if isinstance(message, Refusal) and message.session is None:
                self.news = f"the channel broker refused a message: {message.reason}"
            return None
        if isinstance(message, Goodbye):
            self.done, self._runner = message.reason, None  # which ends a C policy's process
            return None if self._leave or message.reason == "crash" else self.leave()
        if self._leave:
            return None
        sent = self._sent
        try:
            if isinstance(message, FeedbackMessage):
                if not (sent and message.seq == sent.seq and message.run == sent.run):
                    return None
                feedback = None
                if message.generation != sent.generation:
                    self._transfer = None
                elif self._transfer:
                    self._transfer.absorb(message)
                else:
                    feedback = Feedback(
                        message.slots,
                        message.reward,
                        message.collisions,
                        message.channel,
                        message.collided,
                        message.missed,
                        sent=message.transmissions,
                        waiting=message.waiting,
                    )
                return self._next_plan(message, feedback)
            if isinstance(message, Welcome):
                return None if sent else self._on_welcome(message)
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # a policy may also call exit()
            return self._fail(error)
        if isinstance(message, Waiting):
            if sent is None:
                self.news = f"waiting: {message.reason}"
            return sent if sent and message.seq < sent.seq else None
        return self._on_refusal(message)

    def _begin_session(self, *, new_run: bool = True) -> Join | Leave:
        self._joins += 1
        self._sent: PlanMessage | None = None
        self._transfer = None
        self._join = Join(f"{self._token}-{self._joins}", self._site, self._own_label)
        try:
            if new_run:
                self._load_own_policy()
        except InputError as error:
            return self._fail(error)
        self._join.source = self._source
        return self._join

    def _load_own_policy(self) -> None:
        """Again if its file was edited, which makes another run. A C file is always built again."""
        if name := self._own_name:
            source = source_hash(name)
            if rebuild := bool(self._own_policy and source and name.endswith(".c")):
                builds.begin()
            if rebuild or self._own_policy is None or source not in (None, self._source):
                self._own_policy, self._source = load_policy(name, self._pickled), source

    def _on_refusal(self, refusal: Refusal) -> Uplink | None:
        if refusal.code in ("unknown-site", "other-source"):
            self.error, self.done = InputError(refusal.reason), "refused"
            return None
        if refusal.code == "stale" or (refusal.code == "out-of-turn" and self._sent):
            # The next site may be another one, so what the policy has learnt is void.
            self.news = f"joining again: {refusal.reason}"
            farewell = Leave(self._join.session)
            join = self._begin_session(new_run=not self._sent or self._sent.run != refusal.run)
            return join if refusal.code == "stale" else farewell
        self.news = f"the channel broker refused a message: {refusal.reason}"
        return None

    def _on_welcome(self, welcome: Welcome) -> PlanMessage:
        policy = self._own_policy or load_installed(welcome.policy)
        params = welcome.params if self._own_label in (None, welcome.policy) else {}
        channel_count = len(welcome.channel_numbers)
        self._piece = 1 if self._per_slot else min(welcome.piece, MAX_PIECE)
        self._runner = PolicyRunner(
            policy,
            params,
            channel_count,
            welcome.seed,
            welcome.demand,
            welcome.hopping,
            welcome.gateway_channels,
        )
        self.news = f"joined run {welcome.run}, with {self._own_label or welcome.policy}"
        return self._next_plan(welcome, None)

    def _next_plan(
        self, heard: FeedbackMessage | Welcome, feedback: Feedback | None
    ) -> PlanMessage:
        """The next piece that is not already past, asking the policy for plans as needed."""
        assert self._runner
        sent, transfer = self._sent, self._transfer
        start, now, waiting = heard.next, heard.next, FULL_QUEUE
        if isinstance(heard, FeedbackMessage):
            now, waiting = heard.now, heard.waiting
        while True:
            if transfer is None or not transfer.left:
                decision = self._runner.decide(transfer.feedback() if transfer else feedback, start)
                plan = as_plan(decision)
                if isinstance(decision, int) and start == now:
                    self._transfer, entries, slots = None, [decision], 1
                    break
                transfer = self._transfer = Transfer(plan, piece=self._piece)
                transfer.waiting = (
                    waiting  # in case all of it is past, and the broker never sees it
                )
            if start >= now:
                plan = transfer.plan
                entries, slots = transfer.piece()
                break
            start += transfer.miss(now - start)
        self._sent = sent = PlanMessage(
            heard.run,
            heard.session,
            sent.seq + 1 if sent else 1,
            heard.generation,
            start,
            entries,
            slots,
            plan.step,
            plan.stop_on_collision,
            plan.feedback,
            self._runner.report,
            plan.in_a_row,
            self._transfer.streak if self._transfer else 0,
            plan.listen,
            plan.probe,
        )
        return sent

    def _fail(self, error: BaseException) -> Leave:
        self.error, detail = failure_of(error)
        self._leave = Leave(self._join.session, detail)
        return self._leave
