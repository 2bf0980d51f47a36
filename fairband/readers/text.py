"""The one place that opens a user's file and turns its bytes into text."""

import codecs
import gzip
import io
import math
import re
import stat
import zlib
from contextlib import suppress
from pathlib import Path

from charset_normalizer import from_bytes

from airlink.errors import InputError
from fairband.readers.notes import ReadingNote
from fairband.readers.unsupported import EXPORT, refuse_unsupported

MEGABYTE = 1_000_000
MAX_TEXT_BYTES = 4 * MEGABYTE
MAX_TABLE_BYTES = 16 * MEGABYTE
MAX_TABLE_LINES = 250_000
MAX_TABLE_COLUMNS = 1000

_MARKED = ["utf_8", "utf_16", "utf_32"]  # a byte order mark overrules a named encoding
_WIDE = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]  # these fill a table with zero bytes
# Windows-1252 is Latin-1 with 32 more signs. Given the former, the library prefers it to UTF-8 for
# a table of "−70". The five bytes that it lacks become letters, so no code page loses its numbers.
_WINDOWS_SIGNS = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(0x100 + byte) for byte in range(128, 160)
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")
_SAMPLE_BYTES = 4096


def read_text(
    path: Path, *, encoding: str | None = None, limit: int = MAX_TEXT_BYTES
) -> tuple[str, list[str]]:
    """Return the file's text with "\\n" line ends, and notes on anything that was assumed.

    `limit` is in bytes, and holds both before and after unpacking.
    """
    refuse_unsupported(path, read_head(path))
    data = read_bytes(path, limit)
    if data.startswith(b"\x1f\x8b"):
        data = _unpack(path, data, limit)
    text, notes = _decode(path, data, encoding)
    # Joined files carry a mark at each seam, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path}, line {line}: {control[0]!r} is binary data, not text. {EXPORT}.")
    return text, notes


def read_head(path: Path) -> bytes:
    """The first bytes, unpacked if need be, of a file of any size."""
    head = read_bytes(path, _SAMPLE_BYTES, whole=False)
    if head.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            return zlib.decompressobj(wbits=31).decompress(head, _SAMPLE_BYTES)
    return head


def read_bytes(path: Path, limit: int, *, whole: bool = True) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not stat.S_ISREG(status.st_mode):  # opening a pipe could wait for ever
            raise InputError(f"{path} is a pipe or a device. Save its content to a file first.")
        if whole and status.st_size > limit:
            raise too_large(f"{path} is", limit)
        with path.open("rb") as file:
            return file.read(limit)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid file name.") from None


def _unpack(path: Path, data: bytes, limit: int) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
            unpacked = packed.read(limit + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(
            f"{path} is a gzip file that is damaged or cut short. Copy or pack it again."
        ) from None
    if len(unpacked) > limit:
        raise too_large(f"{path}, once unpacked, is", limit)
    return unpacked


def too_large(subject: str, limit: int) -> InputError:
    return InputError(
        f"{subject} larger than the limit of {limit / MEGABYTE:g} MB. Keep only the part you need."
    )


def _decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    try:
        named = [codecs.lookup(encoding).name.replace("-", "_")] if encoding else []
        "".encode(*named)
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: {encoding!r} is not a text encoding. Use a name such as utf-8 or cp1251."
        ) from None
    others = named or ["latin_1", *_WIDE * (0 in data)]
    # The library scores prose, and a table is mostly signs, so no score is too poor.
    found = from_bytes(
        data, cp_isolation=[*_MARKED, *others], threshold=math.inf, preemptive_behaviour=False
    ).best()
    if found is None:
        raise InputError(
            f"{path} is not text in {encoding}. Correct channel.encoding, or save it as UTF-8."
        )
    if encoding or found.encoding != "latin_1":
        return str(found), []
    how = "it is not Unicode, so it was read as Windows-1252, which channel.encoding changes"
    return str(found).translate(_WINDOWS_SIGNS), [ReadingNote(f"{path.name}: {how}.")]
