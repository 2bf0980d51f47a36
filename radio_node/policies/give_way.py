"""`give-way`: an auction for the max-min allocation, in which a bid is patience.

A node needs nothing but its own acknowledgements. For each channel it keeps the transmissions
tried, the rewards earned, and a *worth*. Its *hope* for a channel is an optimistic estimate of the
mean. The channel's *value* is the lower of hope and worth.

A node whose queue is *backed up* needs a channel of its own, and bids for one:

1. Stay. Two nodes on one channel both get nothing, from the same slot on. Each sits out a run of
   losses that is the longer the less its next best channel is worth to it. So the one that is
   better off gives way, and marks the channel as worth a little less than where it goes next.
   If its radio holds packets back, a node contests with probes. Nobody may be listening to those,
   so it checks with a few ordinary tries before it gives way.
2. Peek. Before it contests a channel, a node tries for a few slots whether one that is as good is
   free. That ends a chain of evictions early, and finds what others have left.
3. Heal. Worths creep back towards the hopes, ever more slowly. So the node with most to gain is the
   first to try again. One that loses a channel it has long held heals like a young node again,
   unless it is slow (see below).
4. Recover. While channels are too few, as under a jammer, contests drive all worths down. Nothing
   tells a node when that is over. So once it has settled with a *bid*, the value of its next best
   channel, that is far below its usual one, it raises its worths again, each time by a little less.

Runs of losses that are too long for chance are contests, and no samples. Lasting fades and bursts
make such runs too. A node that notices those turns *slow*: it waits longer, and samples more.

A newcomer to a full band loses contest after contest. Each *round* of as many defeats as there are
channels makes its worths fall faster.

A node that *keeps up* with its packets has nothing to contest, and sends on its most hopeful
channel. If packets are sparse, it takes one that keeps failing round its best channels. If they are
not, it has no time for that, and probes whenever some have gathered, as a probe does not back off.

A node that shares a gateway never contests or probes. No contest can win it the gateway, and its
probes would only take that from the others. It always acts like a node that keeps up.

`radio_node/firmware/give_way.c` makes the very same plans. Change the two together, and keep all
fractions here in 32-bit floats, as they are there.
"""

from collections.abc import Generator

import numpy as np
from numpy import float32
from numpy.typing import NDArray
from pydantic import Field

from airlink.plan import EXPLOITATION, SILENT, Feedback, Plan
from radio_node.policy import Parameters, Policy, Schedule

Floats = NDArray[float32]

# numpy takes twice as long to combine an array with a plain number as with one of these.
_ZERO, _TINY, _ONE, _TWO = (np.array(number, float32) for number in (0, 1e-9, 1, 2))

_OPTIMISM = float32(6.76)  # a hope lies 2.6 sigmas above the estimated mean; this is the square
_MOVE_FACTOR = float32(1.04)  # a node moves only to a channel this many times as good
_LOWEST_VALUE = float32(0.02)  # the least value, which bounds patience
_DEMAND_MET_VALUE = float32(0.35)  # the value of a channel that just meets the node's demand
_NARROW_BAND = 40  # channels; on a wider band, trying them all costs more than it gains
_SEARCH_SLOTS = float32(40_000)  # a search that has cost so many slots halves the hopes of the rest

# The surprise of a run of losses is minus the natural logarithm of its chance.
_LEAST_PATIENCE_SLOTS = 17
_TIE_SLOTS = 6  # after a round of defeats, a node draws fewer than so many slots of extra patience
_CONTEST_SURPRISE = 9  # a more surprising run is a contest; a node sits out at least twice this
_PEEK_SURPRISE = 2.5  # a peek lasts as long as a run this surprising, and a check twice as long

_SHORTEST_STAY_SLOTS = 50
_SETTLED_SLOTS = 500  # on one channel, before the node reports that it exploits
_MOST_SAMPLES = 4000  # for each channel
_MEMORY_SLOTS = float32(1_500_000)  # a sample's weight falls by a factor of e in this time

# Healing slows with age: its unit of time is the node's age, counted between these two.
_LEAST_AGE_SLOTS, _MOST_AGE_SLOTS = 12_000, 200_000
_LONG_HELD_SLOTS = 30_000  # the loss of a channel that it has held for so long resets the age
_HEALING = float32(0.2)  # the share of its way to the hope that a worth makes up in that time
_USUAL_BID_SLOTS = float32(30_000)  # the usual bid is an average over about this time
_SLUMP = float32(0.8)  # a node recovers if its bid is less than this share of the usual one
_USUAL_BID_KEPT = float32(0.95)  # by each recovery, since the shortage may be here to stay

# A slow node takes this many times as much of each. Larger steps make up for longer contests, and
# its most age is shorter by their factor, as it has more to heal.
_SLOW_PATIENCE, _SLOW_SAMPLES, _SLOW_STEP = 10, 5, 2
# The optimism of a quick node and of a slow one, each with its half and its quarter.
_DOUBTS = [[np.array(_OPTIMISM * n / part) for part in (1, 2, 4)] for n in (1, _SLOW_SAMPLES)]
_RECENT_SAMPLES = float32(60_000)  # the history that decides whether to be slow
_PRIOR_RUNS, _PRIOR_RUNS_A_SAMPLE = 60, float32(0.03)  # or contests would look like clumped losses
_TROUBLE_SLOTS = 1000  # each long run of losses counts as up to this much trouble
_TROUBLED_SHARE = float32(0.15)  # with clumped losses, this share of trouble makes a node slow
_ENDLESS_TROUBLE_SLOTS = 25_000  # more than any auction takes

_BACKLOG_PACKETS, _BACKLOG_SLOTS = 4, 200  # a node is backed up once so many wait for so long
_RATE_SLOTS = float32(3000)  # tries are counted over about this time
_SPARSE_RATE = float32(0.06)  # packets are sparse if there are fewer tries a slot
_TRIES_AT_HOME = 2  # of a sparse packet; after those, it takes another channel for each try
_FEWEST_SAMPLES = float32(50)  # a node that keeps up remembers only its recent tries, or so many


class Losses:
    """Statistics of recent runs of losses, which tell lasting fades and bursts from contests.

    Unlike contests, those make all losses clump, or they never end.
    """

    def __init__(self) -> None:
        self._samples = self._runs = self._runs_by_chance = self._troubled = float32(0)
        self._calm = 0
        self.are_lasting = False

    def add(self, slots: int, samples: int, runs: int, by_chance: float32, long_runs: int) -> None:
        """Add a plan. As many losses as it had would have made `by_chance` runs at random."""
        self._calm += slots
        if long_runs:
            self._troubled += min(self._calm, long_runs * _TROUBLE_SLOTS)
            self._calm = 0
        kept = _RECENT_SAMPLES / max(self._samples + samples, _RECENT_SAMPLES)
        self._samples = (self._samples + samples) * kept
        self._runs = (self._runs + runs) * kept
        self._runs_by_chance = (self._runs_by_chance + by_chance) * kept
        self._troubled *= kept
        prior = _PRIOR_RUNS + _PRIOR_RUNS_A_SAMPLE * self._samples
        clumped = self._runs_by_chance > 2 * self._runs + prior
        # Short bursts clump too. Being slow for those would only keep a poorer node out.
        most = _TROUBLED_SHARE * self._samples if clumped else _ENDLESS_TROUBLE_SLOTS
        self.are_lasting = bool(self._troubled > most)


class Load:
    """What feedback has shown of the radio and its queue."""

    def __init__(self) -> None:
        self.holds_back = False  # whether the radio has ever left a planned slot unsent
        self.waiting = 0
        self.backlog = _BACKLOG_SLOTS  # for how many slots the queue has not been short
        self.tries = self._slots = float32(0)  # recent ones, without probes
        self.rate = float32(1) / _SHORTEST_STAY_SLOTS  # the tries in a slot
        self._longest = 0

    def add(self, heard: Feedback, *, probe: bool) -> None:
        self.holds_back |= heard.sent < heard.slots - heard.missed
        self.waiting = waiting = heard.waiting
        self._longest = max(self._longest, waiting)
        if not probe:
            kept = _RATE_SLOTS / (_RATE_SLOTS + heard.slots)
            self.tries = self.tries * kept + heard.sent
            self._slots = self._slots * kept + heard.slots
            self.rate = (self.tries + 1) / (self._slots + _SHORTEST_STAY_SLOTS)
            waiting += heard.channel != SILENT and not heard.collided  # one has only just left
        if waiting < min(max(self._longest - 1, 1), _BACKLOG_PACKETS):  # the queue may be small
            self.backlog = 0
        else:
            self.backlog = min(self.backlog + heard.slots, _MOST_SAMPLES) if self.backlog else 1

    @property
    def is_backed_up(self) -> bool:
        return self.backlog >= _BACKLOG_SLOTS


class GiveWayParameters(Parameters):
    """How long a node contests a channel, and how often it looks for a better one."""

    patience_slots: float = Field(
        25, ge=1, le=10_000, description="If the next best value is v, wait this · (1/v − 1) more."
    )
    step: float = Field(
        0.05, gt=0, le=0.5, description="How far a lost channel's worth falls below the next."
    )
    look_slots: int = Field(
        30_000, ge=100, description="How often a node peeks whether a better channel is free."
    )


class GiveWay(Policy):
    """The policy `give-way`. The module's docstring defines hope, worth and value."""

    Parameters = GiveWayParameters
    params: GiveWayParameters

    def __init__(self, channels: int, rng: np.random.Generator, params: GiveWayParameters) -> None:
        super().__init__(channels, rng, params)
        self._random = int(rng.integers(2**32))
        # Channels are kept in an order of the node's own, so that equal nodes choose differently.
        self._order = order = list(self.gateway_channels or range(channels))
        self.channels = channels = len(order)  # it has no use for any others
        for channel in range(channels):
            place = self._draw(channel + 1)
            order[channel], order[place] = order[place], order[channel]
        # A channel's value is its mean times this weight, up to 1.
        self._weight = _DEMAND_MET_VALUE / float32(self.demand) if self.demand else float32(1)
        self._tried, self._earned = np.zeros(channels, float32), np.zeros(channels, float32)
        self._worths = np.ones(channels, float32)
        self._hoped = self._worths.copy()
        self._hoped_as: tuple[bool, bool] | None = None  # None once the samples have changed
        self._losses, self._load = Losses(), Load()
        self._channel = self._now = self._looked_at = self._arrived_at = self._young_at = 0
        self._lost = 0  # transmissions in a row, on this channel
        self._defeats = 0  # contests lost since it last held a channel
        self._usual_bid = float32(0)
        self._is_heard = False  # whether the receiver has been found on this channel
        self._failed: list[int] = []  # the last two channels that a packet has failed on

    def run(self) -> Schedule:
        self._lost = 0
        while True:
            if self._load.is_backed_up and not self.gateway_channels:
                since = self._now
                held = yield from self._stay()
                yield from self._reconsider(self._now - since, held=held)
            else:
                yield from self._keep_up()

    def _stay(self) -> Generator[Plan, Feedback, bool]:
        """Hold the channel for a while, and learn from it. False if patience ran out."""
        channel, self._failed = self._channel, []
        self.report(EXPLOITATION if self._is_settled else "search")
        bid, mean = max(self._best_other(self._hopes())[1], _LOWEST_VALUE), self._mean_of(channel)
        waits = _LEAST_PATIENCE_SLOTS + float32(self.params.patience_slots) * (1 / bid - 1)
        chance = _run_of(_CONTEST_SURPRISE, mean)
        usual = max(int(waits), _run_of(2 * _CONTEST_SURPRISE, mean))
        if self._rounds:  # it may have an equal, and both give way each time
            usual += self._draw(_TIE_SLOTS)
        patience = usual * (_SLOW_PATIENCE if self._is_slow else 1)
        while True:
            slots = losses = max(patience - self._lost, 1)  # in a contest, see this run out
            if self._lost < chance:
                slots = _SHORTEST_STAY_SLOTS * self._slots_a_sample + int(self._tried[channel])
                slots = min(slots, max(self._load.backlog, _SHORTEST_STAY_SLOTS))
            probe = self._load.holds_back
            heard = yield from self._play(channel, slots, losses, probe=probe, each_slot=True)
            runs, self._lost = _runs_of_losses(heard, self._lost)
            if probe and not self._is_heard:
                runs[:1] = 0  # the receiver was still elsewhere
            self._is_heard |= len(runs) > 0
            contest = patience if self._is_slow else chance
            often = np.bincount(runs).tolist()  # how many runs there were of each length
            losses_by_length = [length * count for length, count in enumerate(often)]
            samples = len(runs) + sum(losses_by_length[:contest])
            long_runs = sum(often[usual:]) + (self._lost >= patience)
            count, by_chance = sum(often[1:]), sum(losses_by_length) * mean
            self._losses.add(heard.slots, samples, count, by_chance, long_runs)
            self._learn(samples, heard, _MOST_SAMPLES * self._slots_a_sample)
            if self._lost >= patience:
                return probe and (yield from self._is_free(channel, 2 * _PEEK_SURPRISE, mean))
            if self._lost < chance and (self._is_heard or not probe):
                return True

    def _reconsider(self, stayed_slots: int, *, held: bool) -> Schedule:
        """After a stay, give way, move on to a better channel, look around, or just stay on."""
        channel, hopes = self._channel, self._hopes()
        self._heal(hopes, stayed_slots)
        if held:
            self._defeats = 0
            self._recover(self._best_other(hopes)[1], stayed_slots)
        (other, bid), better = self._best_other(hopes), hopes[channel] * _MOVE_FACTOR
        if not held:
            step = float32(self.params.step) * (self._steps + self._rounds)
            self._worths[channel] = max(bid * (1 - step), _LOWEST_VALUE)
            self._lost = 0
            self._defeats += 1
            if self._now - self._arrived_at >= _LONG_HELD_SLOTS and not self._is_slow:
                self._young_at = self._now
        elif not self._load.is_backed_up:
            return
        if not held or bid > better:
            hopes[channel] = min(hopes[channel], bid)  # it may be free if both gave way
            yield from self._peek(hopes, bid, otherwise=other)
        elif self._now - self._looked_at > self.params.look_slots:
            self._looked_at = self._now
            yield from self._peek(hopes, better, otherwise=channel)

    def _peek(self, hopes: Floats, least: float32, *, otherwise: int) -> Schedule:
        """Move to the best free channel with a hope of `least` or more."""
        count = np.count_nonzero(hopes >= least)
        mean = min(least / self._weight, float32(0.9))
        for channel in np.argsort(-hopes, kind="stable")[:count].tolist():
            self.report("search")
            if (yield from self._is_free(channel, _PEEK_SURPRISE, mean)):
                return self._move_to(channel)
        return self._move_to(otherwise)

    def _is_free(
        self, channel: int, surprise: float, mean: float32
    ) -> Generator[Plan, Feedback, bool]:
        """Whether an ordinary try gets through, before the losses would be this surprising."""
        tries = min(_run_of(surprise, mean), _SHORTEST_STAY_SLOTS)
        self._lost, self._is_heard = 0, False
        while tries > 0:
            slots = max((tries + 2) * self.channels, _SHORTEST_STAY_SLOTS)  # a receiver may hop
            heard = yield from self._play(channel, slots, tries)
            if heard.collisions < heard.sent or not heard.waiting:
                return True
            tries -= heard.sent
        return False

    def _heal(self, hopes: Floats, slots: int) -> None:
        """Let the worths creep back towards the hopes, for so many slots."""
        worths = self._worths
        age = min(_LEAST_AGE_SLOTS + self._now - self._young_at, _MOST_AGE_SLOTS // self._steps)
        gaps = np.maximum(_TWO * (hopes - worths) / (hopes + worths), _ZERO)
        worths *= _ONE + _HEALING * gaps * (float32(slots) / age)
        np.minimum(worths, _ONE, out=worths)

    def _recover(self, bid: float32, slots: int) -> None:
        """Learn the usual bid, or raise the worths to it if they have slumped."""
        if bid >= _SLUMP * self._usual_bid:
            self._usual_bid += (bid - self._usual_bid) * (slots / (_USUAL_BID_SLOTS + slots))
        elif self._is_settled:
            np.maximum(self._worths, self._usual_bid, out=self._worths)
            self._usual_bid *= _USUAL_BID_KEPT

    def _keep_up(self) -> Schedule:
        """Play one plan of a node that has nothing to contest."""
        load, tries = self._load, 1 if self._failed else _TRIES_AT_HOME
        sparse, in_touch = load.rate < _SPARSE_RATE, self._lost < _LEAST_PATIENCE_SLOTS
        gathered = not sparse and load.waiting > 1 and not self.gateway_channels
        if probe := bool(gathered and self._is_heard and in_touch):
            slots = losses = load.waiting + 1
        else:
            self._move_to(self._most_promising())
            # The better a channel is known, the more tries a plan holds.
            slots = 1 + int(min((2 + self._tried[self._channel] / 2) / load.rate, _MOST_SAMPLES))
            if self._failed or load.backlog:
                slots = min(slots, _SHORTEST_STAY_SLOTS)
            losses = tries if sparse else max(int(1 / load.rate), 2)
        self.report(EXPLOITATION)
        heard = yield from self._play(self._channel, slots, losses, probe=probe)
        self._learn(heard.sent, heard, max(load.tries, _FEWEST_SAMPLES))
        self._lost += heard.sent
        if heard.collisions < heard.sent:
            self._lost, self._is_heard, self._failed = 0, True, []
            self._defeats = 0
        self._notice_change()
        if (heard.slots < slots or self._lost >= tries) and load.rate < _SPARSE_RATE:
            self._failed = [*self._failed[-1:], self._channel]

    def _notice_change(self) -> None:
        """Trust the channel's samples less, if its losses are far beyond chance.

        Otherwise a node would return to a jammed channel again and again.
        """
        channel, tried = self._channel, self._tried[self._channel]
        doubtful = self._lost and tried > _FEWEST_SAMPLES
        if doubtful and self._lost >= _run_of(2 * _CONTEST_SURPRISE, self._mean_of(channel)):
            self._earned[channel] *= _FEWEST_SAMPLES / tried
            self._tried[channel], self._hoped_as = _FEWEST_SAMPLES, None

    def _most_promising(self) -> int:
        if self._failed:  # by the time that it returns to a channel, a fade there may be over
            scores = self._means()  # the packet needs one that is likely to work, not a new one
            scores[self._failed[0]] = 0
            scores[self._failed[-1]] = -1
        else:
            scores = self._hopes()
            scores[self._channel] *= _MOVE_FACTOR
        return int(scores.argmax())

    def _play(
        self, channel: int, slots: int, losses: int, *, probe: bool = False, each_slot: bool = False
    ) -> Generator[Plan, Feedback, Feedback]:
        """Stay on a channel for so many slots, or until so many losses in a row."""
        heard = yield Plan(
            self._order[channel],
            slots,
            stop_on_collision=True,
            feedback="slots" if each_slot else "totals",
            in_a_row=losses,
            probe=probe,
        )
        self._now += heard.slots
        self._load.add(heard, probe=probe)
        return heard

    def _move_to(self, channel: int) -> None:
        if channel != self._channel:
            self._channel, self._arrived_at = channel, self._now
            self._lost, self._is_heard = 0, False

    def _learn(self, samples: int, heard: Feedback, most_samples: int | float32) -> None:
        """Add samples of the current channel, and discount all older ones."""
        self._tried[self._channel] += samples
        self._earned[self._channel] += float32(heard.reward)
        fresh = _MEMORY_SLOTS / (_MEMORY_SLOTS + heard.slots)
        kept = np.minimum(most_samples / (self._tried + _ONE), fresh)
        self._tried *= kept
        self._earned *= kept
        self._hoped_as = None

    @property
    def _is_settled(self) -> bool:
        return self._now - self._arrived_at >= _SETTLED_SLOTS

    @property
    def _is_slow(self) -> bool:
        return self._losses.are_lasting

    @property
    def _slots_a_sample(self) -> int:
        return _SLOW_SAMPLES if self._is_slow else 1

    @property
    def _steps(self) -> int:
        return _SLOW_STEP if self._is_slow else 1

    @property
    def _rounds(self) -> int:
        return self._defeats // self.channels

    def _mean_of(self, channel: int) -> float32:
        mean: float32 = (self._earned[channel] + 1) / (self._tried[channel] + 2)
        return mean

    def _means(self) -> Floats:
        return (self._earned + _ONE) / (self._tried + _TWO)

    def _hopes(self) -> Floats:
        """A copy of the hopes, which are worked out only if something has changed."""
        if self._hoped_as != (kind := (self._is_slow, self._load.holds_back)):
            self._hoped, self._hoped_as = self._new_hopes(), kind
        return self._hoped.copy()

    def _new_hopes(self) -> Floats:
        """A hope is the upper end of Wilson's score interval for the channel's mean."""
        tried, earned = self._tried, self._earned
        doubt, half, quarter = _DOUBTS[self._is_slow]
        spread = earned * np.maximum(tried - earned, _ZERO) / (tried + _TINY) + quarter
        bounds = (earned + half + np.sqrt(doubt * spread)) / (tried + doubt)
        hopes: Floats = np.minimum(bounds * self._weight, _ONE)
        if self._load.holds_back and self.channels > _NARROW_BAND:
            # Each channel tried has cost a wait for the receiver, which grows with the band.
            cost = float32(np.count_nonzero(tried) * (self.channels - _NARROW_BAND))
            hopes[tried == 0] *= _SEARCH_SLOTS / (_SEARCH_SLOTS + cost)
        return hopes

    def _best_other(self, hopes: Floats) -> tuple[int, float32]:
        """Return the best channel other than the current one, and its value."""
        values = np.minimum(hopes, self._worths)
        values[self._channel] = 0
        other = int(values.argmax())
        return other, values[other]

    def _draw(self, count: int) -> int:
        """A random number below `count`, from the same generator as `fairband_random` in C."""
        self._random = (self._random * 1664525 + 1013904223) % 2**32
        return self._random * count >> 32


def _runs_of_losses(heard: Feedback, lost: int) -> tuple[NDArray[np.int64], int]:
    """Return the losses in a row before each acknowledgement, and those since the last.

    `lost` is the run that was under way when the plan began.
    """
    each = heard.each
    flags = each.collided[each.channels != SILENT] if heard.sent < heard.slots else each.collided
    acknowledged = (~flags).nonzero()[0]
    if not len(acknowledged):
        return acknowledged, lost + heard.sent
    runs = acknowledged - 1
    runs[1:] -= acknowledged[:-1]
    runs[0] += 1 + lost
    return runs, heard.sent - 1 - int(acknowledged[-1])


def _run_of(surprise: float, mean: float32) -> int:
    """The length of a run of losses that has a chance of about exp(−surprise) at this mean."""
    mean = max(mean, float32(0.001))
    # The fraction is close to −1 / ln(1 − mean), and spares firmware the logarithm.
    return 1 + int(surprise * (6 - 4 * mean) / (mean * (6 - mean)))
