"""What the slot loop is told of a geometry in which some sites move."""

from typing import Any, NamedTuple

from channel_broker.channels.air import Floats, Ints
from channel_broker.channels.building.rays import Shadowing
from channel_broker.channels.building.roaming import Handovers
from channel_broker.channels.building.tracks import Track


class Motion(NamedTuple):
    """All that the air of a moving site follows from. A *row* is a site's place among those on air.

    Powers are multiples of the noise.
    """

    tracks: dict[int, Track]  # by row
    handovers: dict[int, Handovers]  # by row, for those that may change their gateway
    transmitters: Floats  # [row, x or y]
    receivers: Floats  # the same, and then a row for each gateway
    powers_dbm: Floats
    walls: Any  # a table of `WallPiece`
    shadowing: Shadowing
    channels: Ints  # their indexes in the plan
    db_a_decade: float
    snr_at_a_metre_db: Floats  # of 0 dBm, by channel
    # Only under the SINR rule:
    nodes_at_gateways: Floats | None  # [row, gateway, channel], from a site that stands still
    interferers_at_gateways: Floats | None  # [interferer, gateway, channel]
