"""Packs a policy's class, with all that it uses, so that each node can unpack a copy of its own.

Nodes that shared the class itself could talk through its attributes or its module's globals,
which no radio can. A parcel also reaches other processes, where a notebook cannot be imported.
"""

import io
import os
import pickle
import sys
from contextlib import ExitStack
from typing import Any

import cloudpickle

from airlink.errors import InputError
from radio_node.policy import Policy


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: object) -> Any:
        reduced = super().reducer_override(value)
        if not (isinstance(value, type) and isinstance(reduced, tuple) and len(reduced) > 2):
            return reduced
        make, (*arguments, _, extra), (attributes, slots), *rest = reduced
        attributes.pop("__pydantic_parent_namespace__", None)  # the locals around a `Parameters`
        # Without its tracking id, a class is made anew even in the process that has the original.
        return make, (*arguments, None, extra), (attributes, slots), *rest


def pack(policy: type[Policy]) -> bytes:
    """`radio_node.registry.load_policy` opens it."""
    homes = {base.__module__ for base in policy.__mro__ if issubclass(base, Policy)}
    homes -= cloudpickle.list_registry_pickle_by_value()
    code = io.BytesIO()
    with ExitStack() as stack:
        for home in homes:
            if home in sys.modules and not home.startswith("radio_node."):
                cloudpickle.register_pickle_by_value(sys.modules[home])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[home])
        try:
            _Packer(code).dump(policy)
        except Exception as error:
            raise InputError(
                f"each node needs its own copy of {policy.__name__}, and something that it uses "
                f"cannot be copied: {error}. Make or open that inside its methods"
            ) from None
    folders = [os.path.abspath(folder) for folder in sys.path]  # noqa: PTH100
    return pickle.dumps((sys.version_info[:2], folders, code.getvalue()))
