"""Lets a user's own `monitor.py`, or any module named like one of our packages, coexist with it.

Python looks a package up only to import one of its direct children. So where the name leads
elsewhere, ours holds it just long enough to import all of those, and then gives it back.
"""

import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path

_PACKAGES = ("airlink", "channel_broker", "monitor", "radio_node")


def make_room() -> None:
    """Import fairband's packages, and leave a user's modules of the same names importable."""
    home = str(Path(__file__).parents[1])
    theirs = {}
    for name in _PACKAGES:
        ours, held = PathFinder.find_spec(name, [home]), sys.modules.get(name)
        found = getattr(held, "__spec__", None) if held else find_spec(name)
        if ours and not (found and found.origin == ours.origin):
            theirs[name], sys.modules[name] = held, module_from_spec(ours)
    try:
        for name in _PACKAGES:
            package = import_module(name)  # now, before a user's module can take the name
            if name in theirs:
                from pkgutil import iter_modules

                for child in iter_modules(package.__path__):
                    import_module(f"{name}.{child.name}")
    finally:
        for name, held in theirs.items():
            if held:
                sys.modules[name] = held
            else:
                del sys.modules[name]
