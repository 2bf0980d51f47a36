"""The one place that opens a user's file and turns its bytes into text."""

import codecs
import csv
import gzip
import io
import re
import stat
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from airlink.errors import InputError
from fairband.readers.formats.unsupported import refuse_unsupported

MEGABYTE = 1_000_000
MAX_TEXT_BYTES = 4 * MEGABYTE
MAX_TABLE_BYTES = 16 * MEGABYTE
MAX_TABLE_LINES = 250_000
MAX_TABLE_COLUMNS = 1000

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_EXPORT = "Save it as plain text, such as CSV UTF-8"
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")
_SAMPLE_BYTES = 4096
# Each byte keeps a character of its own, so that different names stay different.
_ESCAPED_BYTES_AS_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(0x100 + byte)
    for byte in range(0x80, 0x100)
}


def read_text(
    path: Path, *, encoding: str | None = None, limit: int = MAX_TEXT_BYTES
) -> tuple[str, list[str]]:
    """Return the file's text with "\\n" line ends, and notes on anything that was assumed.

    `limit` is in bytes, and holds both before and after unpacking.
    A byte-order mark overrules `encoding`.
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
        raise InputError(
            f"{path}, line {line}: {control[0]!r} is binary data, not text. {_EXPORT}."
        )
    return text, notes


def tab_separated(rows: Iterable[Iterable[object]]) -> str:
    """The cells of a workbook or an array as text, with a line for each row."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([" ".join(str(cell).split()) for cell in row] for row in rows)
    return text.getvalue()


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
            raise _too_large(f"{path} is", limit)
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
        raise _too_large(f"{path}, once unpacked, is", limit)
    return unpacked


def _too_large(subject: str, limit: int) -> InputError:
    return InputError(
        f"{subject} larger than the limit of {limit / MEGABYTE:g} MB. Keep only the part you need."
    )


def _decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data)
    try:
        return data.decode(known or "utf-8"), []
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(known or "utf-8", "replace").count("\n") + 1
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: {encoding!r} is not a text encoding. Use a name such as utf-8 or cp1251."
        ) from None
    if known:
        raise InputError(f"{path}, line {line}: this is not {known} text. {_EXPORT}.")
    return data.decode("utf-8", "surrogateescape").translate(_ESCAPED_BYTES_AS_CP1252), [
        f"{path}: line {line} is not UTF-8, so such bytes were read as Windows-1252. "
        "Numbers are unaffected; if names look wrong, save the file as UTF-8."
    ]


def _wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 without a mark, by where their zero bytes fall."""
    sample = data[:_SAMPLE_BYTES].rstrip(b"\x00")
    if b"\x00" not in sample:
        return None
    lanes = [sample[start::4] for start in range(4)]
    zero = tuple(2 * lane.count(0) > len(lane) for lane in lanes)
    layouts: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return layouts.get(zero)
