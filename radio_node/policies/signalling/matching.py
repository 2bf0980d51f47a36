"""Assignments of nodes (rows) to channels (columns), with no more nodes than channels.

These are not SciPy's: every node must break ties alike, whatever versions it has installed.
"""

import numpy as np

from radio_node.policies.signalling.transceiver import Flags, Ints

_BARRED = 2**40  # more than any sum of values
_UNREACHED = 2**62
_FREE = -1

_Chain = tuple[int, "_Chain | None"]  # a node that must move, and who wants its channel


def fairest(values: Ints) -> Ints:
    """Each node's channel in the max-min assignment that has the best sum."""
    return best_sum(np.where(values >= bottleneck(values), values, -_BARRED))


def bottleneck(values: Ints) -> int:
    """The highest value that every node can have at once."""
    nodes, channels = values.shape
    ceiling = min(values.max(axis=1).min(), np.sort(values.max(axis=0))[-nodes])
    levels = np.sort(values[values <= ceiling])
    low, high = 0, len(levels) - 1
    while low < high:
        # The answer is seldom far below the ceiling, so the search gallops down from there.
        middle = max((low + high + 1) // 2, 2 * high - len(levels) + 1)
        options = _as_bit_sets(values >= levels[middle])
        seats = _PartialAssignment(
            options, [_FREE] * nodes, [_FREE] * channels, (1 << channels) - 1
        )
        if all(seats.place(node, 0) for node in range(nodes)):
            low = middle
        else:
            high = middle - 1
    return int(levels[low])


def best_sum(values: Ints) -> Ints:
    """Each node's channel in the assignment with the best sum, by the Hungarian method.

    Each node in turn gets in along the cheapest chain of moves.
    """
    nodes, channels = values.shape
    rows, prices = list(values), np.zeros(channels, dtype=np.int64)
    owners, chosen = [_FREE] * channels, [_FREE] * nodes
    for newcomer in range(nodes):
        tolls = prices.copy()
        distances = tolls - rows[newcomer]
        visits = [(newcomer, distances.copy())]  # each node, and the distances by way of it
        reached: dict[int, int] = {}
        while True:
            channel = int(distances.argmin())
            distance = reached[channel] = distances.item(channel)
            if (node := owners[channel]) == _FREE:
                break
            distances[channel] = tolls[channel] = _UNREACHED
            through = tolls - rows[node]
            through += distance + rows[node].item(channel) - prices.item(channel)
            np.minimum(distances, through, out=distances)
            visits.append((node, through))
        for one, reached_at in reached.items():
            prices[one] += distance - reached_at
        while channel != _FREE:
            node = next(node for node, way in visits if way.item(channel) == reached[channel])
            owners[channel] = node
            channel, chosen[node] = chosen[node], channel
    return np.array(chosen, dtype=np.int64)


def usable(allowed: Flags, chosen: Ints) -> Flags:
    """The allowed entries that are part of some assignment of allowed entries, as `chosen` is."""
    nodes, channels = allowed.shape
    owners = np.full(channels, nodes)  # one more node stands for the free channels
    owners[chosen] = np.arange(nodes)
    displaces = np.ones((nodes + 1, nodes + 1), dtype=np.bool_)
    displaces[:nodes, :nodes] = allowed[:, chosen]
    displaces[:nodes, nodes] = allowed[:, owners == nodes].any(axis=1)
    for between in range(nodes + 1):
        displaces |= displaces[:, between, None] & displaces[between]
    return allowed & displaces[owners, :nodes].T


def cover(wanted: Flags, allowed: Flags, chosen: Ints) -> Ints:
    """A few assignments of allowed entries, one a row, that hold the wanted ones, all usable."""
    options = _as_bit_sets(allowed)
    left = _as_bit_sets(wanted)
    start, assignments = chosen.tolist(), []
    owners = [start.index(one) if one in start else _FREE for one in range(allowed.shape[1])]
    free = sum(1 << channel for channel, owner in enumerate(owners) if owner == _FREE)
    while any(left):
        seats, fixed = _PartialAssignment(options, start[:], owners[:], free), 0
        counts = list(map(int.bit_count, left))
        for node in sorted(range(len(left)), key=counts.__getitem__, reverse=True):
            taken = left[node] & ~fixed and seats.move(node, left[node], fixed)
            fixed |= taken
            left[node] ^= taken
        assignments.append(seats.channels)
    return np.array(assignments, dtype=np.int64)


class _PartialAssignment:
    """An assignment that is being changed. Sets of channels are the bits of a number."""

    def __init__(
        self, options: list[int], channels: list[int], owners: list[int], free: int
    ) -> None:
        self.channels = channels
        self._options = options
        self._owners = owners
        self._free = free
        self._searched = 0

    def move(self, node: int, wishes: int, fixed: int) -> int:
        """Give a node the lowest of its wishes for which the others can make room, if any."""
        home, barred = self.channels[node], fixed
        self._free |= 1 << home
        while wishes := wishes & ~barred:
            wish = wishes & -wishes
            channel = wish.bit_length() - 1
            if wish & self._free or self.place(self._owners[channel], barred | wish):
                self._seat(node, channel)
                return wish
            barred = self._searched  # the owners of those cannot make room either
        self._seat(node, home)
        return 0

    def place(self, newcomer: int, barred: int) -> bool:
        """Give a node a channel, moving others but none on a barred channel. Breadth first."""
        options, owners, free = self._options, self._owners, self._free
        if options[newcomer] & free:
            return self._shift((newcomer, None))
        queue: list[_Chain] = [(newcomer, None)]
        for chain in queue:
            fresh = options[chain[0]] & ~barred
            barred |= fresh
            while fresh:
                channel = fresh.bit_length() - 1
                fresh ^= 1 << channel
                owner = owners[channel]
                if options[owner] & free:
                    return self._shift((owner, chain))
                queue.append((owner, chain))
        self._searched = barred
        return False

    def _shift(self, last: _Chain) -> bool:
        """The last node of a chain takes a free channel, and the others move up."""
        channel = (self._options[last[0]] & self._free).bit_length() - 1
        self._free ^= 1 << channel
        chain: _Chain | None = last
        while chain:
            node, chain = chain
            self._owners[channel] = node
            self.channels[node], channel = channel, self.channels[node]
        return True

    def _seat(self, node: int, channel: int) -> None:
        self.channels[node], self._owners[channel] = channel, node
        self._free &= ~(1 << channel)


def _as_bit_sets(allowed: Flags) -> list[int]:
    rows = np.packbits(allowed, axis=1, bitorder="little")
    data, size = rows.tobytes(), rows.shape[1]
    return [int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size)]
