"""A plan, stepped one slot at a time."""


class PlainPlan:
    def __init__(self, plan):
        self.plan, self.ended = plan, False
        self.seen = []  # for each slot: the channel, the reward and the flag
        self._cursor = self._streak = 0

    @property
    def channel(self):
        return self.plan.channels[self._cursor % len(self.plan.channels)]

    def step(self, channel, reward, flag, *, waits):
        """A slot in which the radio `waits` to send breaks no flags in a row."""
        plan = self.plan
        self.seen.append((channel, reward, flag))
        if not waits:
            self._streak = self._streak + 1 if flag else 0
        struck = self._streak == plan.in_a_row
        self._streak *= not struck
        self._cursor += plan.step == "slot" or struck
        self.ended = len(self.seen) == plan.slots or (struck and plan.stop_on_collision)
