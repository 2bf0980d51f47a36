"""The image for node containers, made from the very code and library versions that run here.

It needs no checkout, and its tag is a hash of its content, so it is never out of date.
"""

import hashlib
import io
import re
import sys
import tarfile
from collections.abc import Mapping
from importlib import metadata, resources
from pathlib import Path

from airlink.errors import RunError

_PACKAGES = ("airlink", "channel_broker", "fairband", "monitor", "radio_node")
_DOCKERFILE = f"""\
FROM python:{sys.version_info.major}.{sys.version_info.minor}-slim
COPY requirements.txt /opt/
RUN pip install --no-cache-dir --requirement /opt/requirements.txt
COPY code /opt/fairband
ENV PYTHONPATH=/opt/fairband PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1
RUN python -m compileall -q /opt/fairband && python -m fairband --version
USER 10001:10001
ENTRYPOINT ["python", "-m", "fairband"]
"""


def node_image() -> tuple[str, bytes]:
    """Return the image's tag and its build context."""
    files = {"Dockerfile": _DOCKERFILE.encode(), "requirements.txt": _requirements().encode()}
    for package in _PACKAGES:
        folder = Path(str(resources.files(package)))
        for path in folder.rglob("*"):
            inside = path.relative_to(folder)
            if path.is_file() and "__pycache__" not in inside.parts:
                files[f"code/{package}/{inside.as_posix()}"] = path.read_bytes()
    context = archive(files)
    return f"fairband-node:{hashlib.sha256(context).hexdigest()[:16]}", context


def archive(files: Mapping[str, bytes]) -> bytes:
    """A tar of files that anyone may read. The same files always give the same bytes."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for name, content in sorted(files.items()):
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


def _requirements() -> str:
    """List the dependencies at their installed versions, since another numpy may draw otherwise."""
    try:
        wanted = [line for line in metadata.requires("fairband") or () if ";" not in line]
        names = [re.split(r"[^\w.-]", line)[0] for line in wanted]
        return "".join(f"{name}=={metadata.version(name).partition('+')[0]}\n" for name in names)
    except metadata.PackageNotFoundError as error:
        raise RunError(f"cannot make the nodes' image: {error.name} is not installed") from None
