"""Finds a policy by name: bundled, installed as an entry point, or in a user's file."""

import hashlib
import importlib
import importlib.util
import os
import pickle
import sys
import traceback
from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from airlink.errors import InputError
from airlink.limits import MAX_NAME_LENGTH
from airlink.section import explain, suggest
from radio_node.builds import BuildError
from radio_node.policy import Parameters, Policy

DEFAULT_POLICY = "my-fair-bandit"
ENTRY_POINT_GROUP = "fairband.policies"
BUNDLED = {
    DEFAULT_POLICY: "my_fair_bandit:MyFairBandit",
    "give-way": "give_way:GiveWay",
    "signalling": "signalling:Signalling",
    "tsch": "tsch:Tsch",
    "csma": "csma:Csma",
    "cfl": "cfl:Cfl",
    "selfish-klucb": "selfish_klucb:SelfishKlUcb",
    "musical-chairs": "musical_chairs:MusicalChairs",
    "selfish-ucb": "selfish_ucb:SelfishUcb",
    "random": "random_access:RandomAccess",
}

_OWN_CODE = str(Path(__file__).parent)
_C_SUFFIXES = (".c", ".so", ".dylib", ".dll")
_SUFFIXES = (".py", *_C_SUFFIXES)
_TO_BE_BUILT = (".cpp", ".cc", ".cxx", ".c++", ".C", ".o", ".obj", ".a", ".lib", ".rs", ".zig")


def file_of(name: str) -> str | None:
    """The file in a name such as `mine.py:Mine`, `mine.c` or `mine.so`, or None if it has none."""
    return next(
        (part for part in (name, name.rpartition(":")[0]) if part.endswith(_SUFFIXES)), None
    )


def is_file(name: str) -> bool:
    return file_of(name) is not None


def is_c(name: str) -> bool:
    """Whether it names a C file or a shared library."""
    return name.endswith(_C_SUFFIXES)


def moved(name: str, place: str) -> str:
    """The same policy, in a copy of its file at `place`."""
    return place + name.removeprefix(file_of(name) or name)


def read_files(name: str) -> dict[str, bytes]:
    """The content of a policy's file, and of the headers that a C file includes, by path."""
    if name.endswith(".c"):
        from radio_node.c_policy.sources import read_sources

        return read_sources(name)
    return {file: Path(file).read_bytes()} if (file := file_of(name)) else {}


def label(name: str) -> str:
    """What results and messages call a policy: a file's folder is left out."""
    return (Path(name).name if is_file(name) else name)[-MAX_NAME_LENGTH:]


def anchor(name: str, folder: Path) -> str:
    """The same policy, named so that it is found from any working directory."""
    if not isinstance(name, str):
        raise InputError(
            f'a policy is a class, or a name such as "my_file.py:Mine", not {name!r:.60}'
        )
    return str((folder / os.path.expanduser(name)).absolute()) if is_file(name) else name


def source_hash(name: str) -> str | None:
    """Tells one edit of a policy's files from another. None without a file that can be read."""
    try:
        files = read_files(name)
    except (OSError, InputError):
        return None
    source = b"\0".join(files.values()).replace(b"\r\n", b"\n")
    return hashlib.sha256(source).hexdigest()[:16] if files else None


def load_policy(name: str, pickled: bytes | None = None) -> type[Policy]:
    """For names that the user gave to this very process, which may be those of files.

    A class that was given as such comes in a parcel, from the launcher and never over MQTT.
    """
    if pickled:
        return _unpack(name, pickled)
    if is_c(name):
        from radio_node.c_policy.policy import load

        return load(name)
    if file := file_of(name):
        return _load_file(name, file)
    return load_installed(name, _hint_at_file(name))


def build_failure(name: str) -> str | None:
    """Why a C policy does not compile or load on this machine. None for any other policy."""
    if is_c(name):
        try:
            load_policy(name)
        except InputError as error:
            return str(error) if isinstance(error, BuildError) else None
    return None


def load_installed(name: str, hint: str | None = None) -> type[Policy]:
    """For names that came in a message, which must never make a node run a file.

    `hint` is what to say if there is no such policy.
    """
    if name in BUNDLED:
        module, _, attribute = BUNDLED[name].partition(":")
        found = getattr(importlib.import_module(f"radio_node.policies.{module}"), attribute)
        return _checked(found, name)
    if is_file(name):
        form = f"FILE{Path(name).suffix}" if is_c(name) else "FILE.py:Name"
        raise InputError(
            f"the scenario asks for the policy {name!r}, and a node loads a file only when its "
            f"own command line names it: start the node with --policy {form}"
        )
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        nearest = suggest(name, [*BUNDLED, *sorted(installed.names)])
        hint = hint or f"{nearest} (your own is FILE.py:Name or FILE.c)"
        raise InputError(f"unknown policy {name!r}; {hint}")
    try:
        found = installed[name].load()
    except Exception as error:
        raise InputError(f"the policy {name!r} failed to load:\n{own_traceback(error)}") from None
    return _checked(found, name)


def read_parameters(
    policy: type[Policy], params: Mapping[str, Any], place: str, slot_ms: float | None = None
) -> Parameters:
    try:
        return policy.Parameters.model_validate(params, context={"slot_ms": slot_ms})
    except ValidationError as error:
        raise InputError(explain(error, params, place)) from None


def plain_parameters(
    policy: type[Policy], params: Mapping[str, Any], slot_ms: float
) -> dict[str, Any]:
    """Return checked parameters with numbers for their percentages and times."""
    model = policy.Parameters  # which a user may have made from pydantic's own base
    return model.with_numbers(params, slot_ms) if issubclass(model, Parameters) else dict(params)


def own_traceback(error: BaseException) -> str:
    """A traceback that starts in the policy, without the frames of the runtime above it."""
    trace = traceback.TracebackException.from_exception(error)
    del trace.stack[:1]  # where it was caught
    while trace.stack and (
        Path(trace.stack[0].filename).parent == Path(_OWN_CODE)
        or trace.stack[0].filename.startswith("<frozen")
    ):
        del trace.stack[0]
    return "".join(trace.format()).rstrip()


def _hint_at_file(name: str) -> str | None:
    """What to say of a name that is no policy's, if the user seems to mean a file."""
    if name.endswith(_TO_BE_BUILT):
        return (
            "fairband compiles only FILE.c. Build a shared library from it (-shared -fPIC "
            f"-ffp-contract=off), and give that, as in {Path(name).stem}.so"
        )
    stem, _, attribute = name.partition(":")
    for file in (stem + suffix for suffix in (*_C_SUFFIXES, ".py")):
        if os.path.isfile(os.path.expanduser(file)):
            meant = file if is_c(file) else f"{file}:{attribute or 'Name'}"
            return f"did you mean {meant!r}?"
    return None


def _load_file(name: str, file: str) -> type[Policy]:
    """Run the file afresh each time, so that nodes in one process share none of its globals."""
    if is_c(file):
        raise InputError(f"a policy in C has no class, so name only its file: {file}")
    if name == file:
        raise InputError(f"name the policy's class too, as in {name}:MyPolicy")
    attribute = name.removeprefix(f"{file}:")
    if not os.path.isfile(file):
        raise InputError(f"the policy file {file} does not exist")
    spec = importlib.util.spec_from_file_location(f"fairband_policy_{Path(file).stem}", file)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"{file} failed to load:\n{own_traceback(error)}") from None
    if not hasattr(module, attribute):
        policies = [key for key, value in vars(module).items() if _is_policy(value)]
        raise InputError(f"{file} has no class {attribute!r}; {suggest(attribute, policies)}")
    return _checked(getattr(module, attribute), name)


def _unpack(name: str, pickled: bytes) -> type[Policy]:
    python, code = pickle.loads(pickled)
    if python != sys.version_info[:2]:
        raise InputError(
            f"the class {name} was made in Python {python[0]}.{python[1]}, and cannot run in "
            "another; save it in a file and give it as FILE.py:Name"
        )
    try:
        found = pickle.loads(code)
    except Exception as error:
        raise InputError(f"a node could not copy the class {name}: {error!r}") from None
    return _checked(found, name)


def _is_policy(found: object) -> bool:
    return isinstance(found, type) and issubclass(found, Policy) and found is not Policy


def _checked(found: Any, name: str) -> type[Policy]:
    if not _is_policy(found):
        raise InputError(f"the policy {name!r} is not a subclass of fairband.Policy")
    if not (isinstance(found.Parameters, type) and issubclass(found.Parameters, Parameters)):
        raise InputError(f"the Parameters of {name!r} are not a subclass of fairband.Parameters")
    policy: type[Policy] = found
    return policy
