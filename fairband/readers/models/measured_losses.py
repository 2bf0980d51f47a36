"""Holds the levels of a survey or a trace against the losses that its file also records."""

from typing import NamedTuple

import numpy as np

from channel_broker.channels.air import Floats

BY_DELIVERY = 'channel.reward = "delivery" goes by what arrived'
CLEARLY_LESS = 0.2  # of its packets, on a channel of the same site or than predicted
_FAR_LESS = 0.5  # than at another site, whose receiver may have other noise
_NOTABLE = 0.02
_SIGMAS = 2  # of a share of few packets, which chance may explain


class Comparison(NamedTuple):
    """Each is the worst example, in words, or None if there is none."""

    contradiction: str | None  # going by the levels would mislead
    shortfall: str | None  # the levels do not show all that was lost, or that arrived


def compare(
    snr_db: Floats,
    predicted: Floats | None,
    cells: list[list[tuple[float, float] | None]],
    sites: list[str],
    channels: list[int],
) -> Comparison:
    """`predicted` is the share that would arrive at each level, if the radio model gives one.

    Each cell has the share that did arrive, and the number of packets that it rests on.
    """
    table = np.array([[cell or (np.nan, 1) for cell in row] for row in cells], np.float64)
    shares, packets = table[..., 0], table[..., 1]
    unlogged = [
        f"site {sites[row]} delivered {shares[row, column]:.0%} on channel {channels[column]}, "
        "which has no level and so counts as never heard"
        for row, column in np.argwhere(~np.isfinite(snr_db) & (shares > _NOTABLE))[:1]
    ]
    shares[~np.isfinite(snr_db)] = np.nan
    doubt = _SIGMAS * np.sqrt((shares * (1 - shares) + 1 / packets) / packets)

    def named(cell: tuple[int, ...]) -> str:
        site, channel = cell
        return (
            f"site {sites[site]} delivered {shares[cell]:.0%} on channel {channels[channel]} at "
            f"an SNR of {snr_db[cell]:.0f} dB"
        )

    most, least = shares + doubt, shares - doubt
    groups = [([site], CLEARLY_LESS) for site in range(len(sites))]
    for rows, margin in [*groups, (list(range(len(sites))), _FAR_LESS)]:
        known = [(r, c) for r in rows for c in range(len(channels)) if np.isfinite(shares[r, c])]
        best = None  # of those that are no stronger
        for cell in sorted(known, key=lambda cell: (snr_db[cell], -least[cell])):
            if best and least[best] - most[cell] > margin:
                return Comparison(f"{named(cell)}, but {named(best)}", None)
            best = cell if not best or least[cell] > least[best] else best
    short = np.nan_to_num((1 if predicted is None else predicted) - shares)
    worst = np.unravel_index(short.argmax(), short.shape)
    example = named((int(worst[0]), int(worst[1])))
    if predicted is not None:
        example += f", where {predicted[worst]:.0%} should arrive"
        if (short - np.nan_to_num(doubt) > CLEARLY_LESS).any():
            return Comparison(example, None)
    return Comparison(None, example if short[worst] > _NOTABLE else next(iter(unlogged), None))
