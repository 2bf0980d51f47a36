"""fairband: a spectrum-access emulator. The names here are its whole Python interface.

Each is imported on first use, so that the command can handle Ctrl-C from its first moment.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fairband.name_clashes import make_room as _make_room

_make_room()

from airlink.errors import FairbandError, InputError, RunError  # noqa: E402
from airlink.version import __version__  # noqa: E402

if TYPE_CHECKING:
    from airlink.plan import SILENT, Feedback, Plan
    from fairband.api import check_policy, inspect, parallel_env, run, sweep, validate
    from fairband.result import Result
    from radio_node.agent import Agent
    from radio_node.policy import Parameters, Policy

__all__ = [
    "SILENT",
    "Agent",
    "FairbandError",
    "Feedback",
    "InputError",
    "Parameters",
    "Plan",
    "Policy",
    "Result",
    "RunError",
    "__version__",
    "check_policy",
    "inspect",
    "parallel_env",
    "run",
    "sweep",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        homes = ("airlink.plan", "radio_node.policy", "radio_node.agent", "fairband.api")
        for home in map(import_module, homes):
            if hasattr(home, name):
                return getattr(home, name)
    raise AttributeError(f"module 'fairband' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
