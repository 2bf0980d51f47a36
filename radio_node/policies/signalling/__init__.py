"""`signalling`: nodes share their estimates through collisions. Start at `policy.py`."""

from radio_node.policies.signalling.policy import Signalling

__all__ = ["Signalling"]
