"""How a policy that runs outside Python tells the runner of its failures."""

from abc import abstractmethod

from airlink.errors import RunError
from radio_node.policy import Policy


class PolicyError(Exception):
    """A policy's failure whose message says it all, so that no traceback is shown."""


class KilledError(RunError):
    """A policy's process was killed from outside, which is no failure of the policy."""


class ForeignPolicy(Policy):
    """Stands for a policy in another language, to whose author Python's frames mean nothing."""

    @abstractmethod
    def explain_bad_plan(self, problem: str) -> str:
        """Say where a bad plan came from and what is wrong with it, in that language's words."""
