"""`give-way`: an auction for the max-min allocation, in which a bid is patience.

A node needs nothing but its own acknowledgements. For each channel it keeps the slots tried, the
rewards earned, and a *worth*. Its *hope* for a channel is an optimistic estimate of the mean. The
channel's *value* is the lower of hope and worth.

1. Stay. Two nodes on one channel both get nothing, from the same slot on. Each sits out a run of
   losses that is the longer the less its next best channel is worth to it. So the one that is
   better off gives way, and marks the channel as worth a little less than where it goes next.
2. Peek. Before it contests a channel, a node tries for a few slots whether one that is as good is
   free. That ends a chain of evictions early, and finds what others have left.
3. Heal. Worths creep back towards the hopes, ever more slowly. So the node with most to gain is the
   first to try again.

Runs of losses that are too long for chance are contests, and no samples. Lasting fades and bursts
make such runs too. A node that notices those turns *slow*: it waits longer, and samples more.

A radio may hold packets back, to wait for its receiver or to back off. A contest then needs probes,
and since nobody may be listening to those, the node checks with a few ordinary tries before it
gives way. A node whose queue stays short has nothing to contest. It is *quiet*: it sends on its
best channel, and takes a packet that keeps failing elsewhere.
"""

import math
from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from airlink.plan import EXPLOITATION, SILENT, Feedback, Plan
from radio_node.policy import Parameters, Policy, Schedule

Floats = NDArray[np.float64]

_OPTIMISM_SIGMAS = 2.6  # a hope lies this far above the estimated mean
_MOVE_FACTOR = 1.03  # a node moves only to a channel this many times as good
_LOWEST_VALUE = 0.02  # the least value, which bounds patience
_DEMAND_MET_VALUE = 0.35  # the value of a channel that just meets the node's demand
_ENOUGH_FACTOR = 1.5  # a node seeks no more than this many times its demand

_LEAST_PATIENCE_SLOTS = 17
_PATIENCE_JITTER = 0.05  # so that equals seldom both give way

# The surprise of a run of losses is minus the natural logarithm of its chance.
_CONTEST_SURPRISE = 9  # a more surprising run is a contest, and no sample
_PATIENCE_SURPRISE = 18  # a node sits out at least a run this surprising
_PEEK_SURPRISE = 2.5  # a peek lasts as long as a run this surprising

_CHECK_SURPRISE = 5  # a check after probing lasts as long as a run this surprising

_BACKLOG_PACKETS, _BACKLOG_SLOTS = 4, 200  # a node is backed up once so many wait for so long
_QUIET_RATE, _RATE_SLOTS = 0.06, 1000  # it is quiet with fewer tries a slot, over about so long
_QUIET_OPTIMISM_SIGMAS = 1.2  # less, since every try costs a packet time and the battery charge
_QUIET_SAMPLES = 60  # for each channel; few, so that a lost channel is left within some packets
_TRIES_AT_HOME = 3  # of a packet, before it is taken elsewhere

_MOST_PEEKED_CHANNELS = 4
_LONGEST_PEEK_SLOTS = 60  # on each channel

_SHORTEST_STAY_SLOTS, _LONGEST_STAY_SLOTS = 50, 6000
_SETTLED_SLOTS = 500  # on one channel, before the node reports that it exploits
_MOST_SAMPLES = 4000  # for each channel
_MEMORY_SLOTS = 1_500_000  # a sample's weight falls by a factor of e in this time

# Healing slows with age: its unit of time is the node's age plus the first, up to the second.
_LEAST_AGE_SLOTS, _MOST_AGE_SLOTS = 3000, 200_000
_HEALING = 0.015  # the share by which a worth grows in that time
_TOWARDS_HOPE = 0.16  # the share of its way to the hope that it also makes up

_SLOW_PATIENCE, _SLOW_SAMPLES = 10, 5  # a slow node takes this many times as much of each
_RECENT_SLOTS = 60_000  # the history that decides whether to be slow
# A prior of runs that are taken as seen, so that contests alone do not look like fades.
_PRIOR_RUNS, _PRIOR_RUNS_PER_SLOT = 60, 0.03
_CLUMP_FACTOR = 2  # losses clump if their runs are this many times as long as by chance
_TROUBLED_SHARE = 0.15  # with clumped losses, this share of troubled slots makes a node slow
_TROUBLE_SLOTS = 1000  # each long run of losses counts as up to this much trouble
_ENDLESS_TROUBLE_SLOTS = 25_000  # more than any auction takes


class LossStatistics:
    """Statistics of recent runs of losses, which tell lasting fades and bursts from contests.

    Unlike contests, those make all losses clump, or they never end.
    """

    def __init__(self) -> None:
        self.slots = self.runs = self.runs_by_chance = self.troubled = self.calm = 0.0

    def add(self, slots: int, runs: int, runs_by_chance: float, long_runs: int) -> None:
        self.calm += slots
        if long_runs:
            self.troubled, self.calm = self.troubled + min(self.calm, long_runs * _TROUBLE_SLOTS), 0
        kept = min(1, _RECENT_SLOTS / (self.slots + slots))
        self.slots = (self.slots + slots) * kept
        self.runs = (self.runs + runs) * kept
        self.runs_by_chance = (self.runs_by_chance + runs_by_chance) * kept
        self.troubled *= kept

    @property
    def are_lasting(self) -> bool:
        """Whether the losses look like lasting fades or bursts."""
        prior = _PRIOR_RUNS + _PRIOR_RUNS_PER_SLOT * self.slots
        clumped = self.runs_by_chance + prior > _CLUMP_FACTOR * (self.runs + prior)
        # Short bursts clump too. Being slow for those would only keep a poorer node out.
        return self.troubled > (_TROUBLED_SHARE * self.slots if clumped else _ENDLESS_TROUBLE_SLOTS)


class GiveWayParameters(Parameters):
    """How long a node contests a channel, and how often it looks for a better one."""

    patience_slots: float = Field(
        25, ge=1, le=10_000, description="With an alternative worth v, wait this · (1/v − 1) more."
    )
    step: float = Field(
        0.05, gt=0, le=0.5, description="How far a lost channel's worth falls below the next."
    )
    look_slots: int = Field(
        20_000, ge=100, description="How often a node peeks whether a better channel is free."
    )


class GiveWay(Policy):
    """The policy `give-way`. The module's docstring defines hope, worth and value."""

    Parameters = GiveWayParameters
    params: GiveWayParameters

    def __init__(self, channels: int, rng: np.random.Generator, params: GiveWayParameters) -> None:
        super().__init__(channels, rng, params)
        # A channel's value is its mean times this weight.
        self._weight = _DEMAND_MET_VALUE / self.demand if self.demand else 1
        self._top = _DEMAND_MET_VALUE * _ENOUGH_FACTOR if self.demand else 1
        self._tried, self._earned = np.zeros(channels), np.zeros(channels)
        self._worths = np.full(channels, self._top, np.float64)
        self._ties = 1 + 1e-6 * rng.random(channels)  # so that equal nodes choose differently
        self._channel = int(self._ties.argmax())
        self._age = self._looked_at = self._arrived_at = 0
        self._losses, self._slow = LossStatistics(), False
        self._held_back = False  # whether the radio has ever left a planned slot unsent
        self._backlog = math.inf  # for how many slots the queue has not been short
        self._longest_queue = 0
        self._recent_tries = self._recent_slots = 0.0
        self._is_heard = False  # on this channel

    def run(self) -> Schedule:
        bid = self._best_other(self._hopes())[1]
        while True:
            if self._is_quiet:
                yield from self._be_quiet()
                bid = self._best_other(self._hopes())[1]
            since = self._age
            held = yield from self._stay(bid)
            hopes = self._hopes()
            self._heal(hopes, self._age - since)
            other, bid = self._best_other(hopes)
            channel, better = self._channel, hopes[self._channel] * _MOVE_FACTOR
            if not held:
                self._worths[channel] = max(bid * (1 - self.params.step), _LOWEST_VALUE)
            if not held or bid > better:
                hopes[channel] = min(hopes[channel], bid)  # it may be free if both gave way
                yield from self._peek(hopes, bid, otherwise=other)
            elif self._age - self._looked_at > self.params.look_slots:
                self._looked_at = self._age
                yield from self._peek(hopes, better, otherwise=channel)
            if self._channel != channel:
                bid = self._best_other(self._hopes())[1]

    @property
    def _slots_a_sample(self) -> int:
        return _SLOW_SAMPLES if self._slow else 1

    @property
    def _is_backed_up(self) -> bool:
        return self._backlog >= _BACKLOG_SLOTS

    @property
    def _is_quiet(self) -> bool:
        return not self._is_backed_up and self._recent_tries < _QUIET_RATE * self._recent_slots + 8

    def _play(self, plan: Plan) -> Generator[Plan, Feedback, Feedback]:
        """Play a plan, and note what it shows of the radio and its queue."""
        heard = yield plan
        self._held_back |= heard.sent < heard.slots - heard.missed
        self._longest_queue, many = max(self._longest_queue, heard.waiting), _BACKLOG_PACKETS
        if not self._is_quiet:  # the queue may be too small to hold that many
            many = min(many, max(self._longest_queue - 1, 1))
        self._backlog = self._backlog + heard.slots if heard.waiting >= many else 0
        kept = math.exp(-heard.slots / _RATE_SLOTS)
        self._recent_tries = self._recent_tries * kept + heard.sent * (not plan.probe)
        self._recent_slots = self._recent_slots * kept + heard.slots * (not plan.probe)
        return heard

    def _upper_bounds(self, doubt: float) -> Floats:
        """The upper end of Wilson's score interval for each mean. `doubt` is its z squared."""
        tried, earned = self._tried, self._earned
        spread = earned * np.maximum(tried - earned, 0) / (tried + 1e-9) + doubt / 4
        bounds: Floats = (earned + doubt / 2 + np.sqrt(doubt * spread)) / (tried + doubt)
        return bounds

    def _hopes(self) -> Floats:
        means = self._upper_bounds(_OPTIMISM_SIGMAS**2 * self._slots_a_sample)
        hopes: Floats = np.minimum(means * self._weight, self._top) * self._ties
        return hopes

    def _best_other(self, hopes: Floats) -> tuple[int, float]:
        """Return the best channel other than the current one, and its value."""
        values = np.minimum(hopes, self._worths * self._ties)
        values[self._channel] = 0
        other = int(values.argmax())
        return other, float(values[other])

    def _heal(self, hopes: Floats, slots: int) -> None:
        """Let the worths creep back towards the hopes, for `slots` slots."""
        gaps = np.log(np.maximum(hopes / self._worths, 1))
        ages = slots / min(_LEAST_AGE_SLOTS + self._age, _MOST_AGE_SLOTS)
        self._worths *= np.exp((_HEALING + _TOWARDS_HOPE * gaps) * ages)
        np.minimum(self._worths, self._top, out=self._worths)

    def _stay(self, bid: float) -> Generator[Plan, Feedback, bool]:
        """Hold the channel for a while, and learn from it. False if patience ran out."""
        channel, slow, seated = self._channel, self._slow, self._age - self._arrived_at
        self.report(EXPLOITATION if seated >= _SETTLED_SLOTS else "search")
        mean = (self._earned[channel] + 1) / (self._tried[channel] + 2)
        waits = _LEAST_PATIENCE_SLOTS + self.params.patience_slots * (
            1 / max(bid, _LOWEST_VALUE) - 1
        )
        waits *= 1 + _PATIENCE_JITTER * self.rng.random()
        probes = self._held_back and self._is_backed_up
        usual = max(waits, _run_of(_PATIENCE_SURPRISE, mean))
        patience = int(usual * (_SLOW_PATIENCE if slow else 1))
        chance = _run_of(_CONTEST_SURPRISE, mean)
        slots = min(
            _SHORTEST_STAY_SLOTS * self._slots_a_sample + int(self._tried[channel]),
            int(min(self._backlog if probes else math.inf, _LONGEST_STAY_SLOTS)),
        )
        lost = 0  # slots in a row, up to now
        while True:
            polite = self._held_back and not probes and lost < chance < patience
            plan = _until_losses(channel, slots, math.ceil(chance if polite else patience) - lost)
            plan.probe = probes or (self._held_back and lost >= chance)  # it is a contest
            heard = yield from self._play(plan)
            runs, rewards, lost = _between_acknowledgements(heard, lost)
            if plan.probe and len(runs) and not self._is_heard:  # the receiver was still elsewhere
                runs, rewards = runs[1:], rewards[1:]
            self._is_heard |= heard.collisions < heard.sent
            samples = runs < (patience if slow else chance)
            self._tried[channel] += (runs + 1) @ samples
            self._earned[channel] += rewards @ samples
            long_runs = int(np.count_nonzero(runs >= usual)) + (lost >= patience)
            self._losses.add(heard.slots, int(np.count_nonzero(runs)), runs.sum() * mean, long_runs)
            self._grow_older(heard.slots)
            if lost >= patience:
                return plan.probe and (yield from self._is_free(channel, _CHECK_SURPRISE, mean))
            if lost < chance and (self._is_heard or not plan.probe):
                self._tried[channel] += lost
                return True
            slots = patience - lost  # see this run out

    def _peek(self, hopes: Floats, least: float, *, otherwise: int) -> Schedule:
        """Move to the best free channel with a hope of `least` or more."""
        wanted = np.argsort(-hopes)[: min(_MOST_PEEKED_CHANNELS, np.count_nonzero(hopes >= least))]
        mean = min(least / self._weight, 0.9)
        if len(wanted):
            self.report("search")
        if self._held_back:  # one by one, as each try has to wait for the receiver
            for channel in wanted.tolist():
                if (yield from self._is_free(channel, _PEEK_SURPRISE, mean)):
                    otherwise = channel
                    break
        elif len(wanted):
            slots = _tries_for(_PEEK_SURPRISE, mean) * len(wanted)
            each = (yield from self._play(Plan(wanted, slots, feedback="slots"))).each
            if len(free := each.channels[~each.collided & (each.channels != SILENT)]):
                otherwise = int(free[hopes[free].argmax()])
        self._move_to(otherwise)

    def _is_free(
        self, channel: int, surprise: float, mean: float
    ) -> Generator[Plan, Feedback, bool]:
        """Whether an ordinary try gets through, before the losses would be this surprising."""
        tries, self._is_heard = _tries_for(surprise, mean), False
        while tries > 0:
            slots = max((tries + 2) * self.channels, _SHORTEST_STAY_SLOTS)
            heard = yield from self._play(_until_losses(channel, slots, tries))
            self._age += heard.slots
            if heard.collisions < heard.sent or not heard.waiting:
                return True
            tries -= heard.sent
        return False

    def _move_to(self, channel: int) -> None:
        if channel != self._channel:
            self._channel, self._arrived_at, self._is_heard = channel, self._age, False

    def _be_quiet(self) -> Schedule:
        """Send on the best channel, for as long as the node is quiet."""
        self.report(EXPLOITATION)
        slots, lost, failed = _SHORTEST_STAY_SLOTS, 0, list[int]()
        while self._is_quiet:
            bounds = self._upper_bounds(_QUIET_OPTIMISM_SIGMAS**2) * self._ties
            if failed:  # the packet needs a channel that is likely to work, not one to explore
                bounds = (self._earned + 1) / (self._tried + 2) * self._ties
                bounds[failed] = 0
            else:
                bounds[self._channel] *= _MOVE_FACTOR
            channel = int(bounds.argmax())
            if channel != self._channel:
                lost = 0
            self._move_to(channel)
            tries = 2 if failed else _TRIES_AT_HOME * (2 if self._backlog else 1)
            length = min(slots, 4 * self.channels) if failed or self._backlog else slots
            heard = yield from self._play(_until_losses(channel, length, max(tries - lost, 1)))
            runs, _, lost = _between_acknowledgements(heard, lost)
            self._tried[channel] += heard.sent
            self._earned[channel] += heard.reward
            self._grow_older(heard.slots, _QUIET_SAMPLES)
            failed = [] if len(runs) else failed
            if lost >= tries:
                failed, lost = [*failed, channel][1 - self.channels :][: self.channels - 1], 0
            elif length == slots:  # a plan should hold more tries the better its channel is known
                enough = heard.sent >= 2 + self._tried[channel] / 2
                slots = max(slots // 2, _SHORTEST_STAY_SLOTS) if enough else 2 * slots
                slots = min(slots, _LONGEST_STAY_SLOTS)

    def _grow_older(self, slots: int, most_samples: int = _MOST_SAMPLES) -> None:
        """Advance the node's age, and discount its older samples."""
        self._age, self._slow = self._age + slots, self._losses.are_lasting
        most = most_samples * self._slots_a_sample
        kept = np.minimum(most / (self._tried + 1), math.exp(-slots / _MEMORY_SLOTS))
        self._tried *= kept
        self._earned *= kept


def _until_losses(channel: int, slots: int, losses: int) -> Plan:
    """A plan that stays on a channel, and stops after so many losses in a row."""
    return Plan(channel, slots, stop_on_collision=True, in_a_row=losses, feedback="slots")


def _tries_for(surprise: float, mean: float) -> int:
    """The tries of a peek or a check."""
    return min(math.ceil(_run_of(surprise, mean)), _LONGEST_PEEK_SLOTS)


def _between_acknowledgements(heard: Feedback, lost: int) -> tuple[NDArray[np.int64], Floats, int]:
    """Split a plan's slots at each acknowledgement.

    Returns the losses in a row before each one, the reward of each one, and the losses since the
    last. `lost` is the run that was under way when the plan began.
    """
    each = heard.each
    played = each.channels != SILENT if heard.sent < heard.slots else slice(None)
    acked = np.flatnonzero(~each.collided[played])
    ends = np.concatenate(([-1 - lost], acked, [heard.sent]))
    runs = ends[1:] - ends[:-1] - 1
    return runs[:-1], each.rewards[played][acked], int(runs[-1])


def _run_of(surprise: float, mean: float) -> float:
    """The length of a run of losses that has a chance of exp(−surprise) at this mean."""
    return surprise / -math.log1p(-max(mean, 1e-3))
