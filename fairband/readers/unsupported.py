"""Recognises files of formats that cannot be read, from their first bytes and at any size."""

import re
from pathlib import Path

from airlink.errors import InputError

EXPORT = "Save it as plain text, such as CSV UTF-8"
_UNPACK = "Unpack it first; only gzip is read directly"
_MATLAB = "a MATLAB file. Save the matrix with writematrix, as CSV or xlsx"
_SIGMF = "a SigMF recording of raw samples, not a survey of links. Measure each link's SNR first"
_BY_MAGIC = {
    b"PK\x03\x04": f"a spreadsheet (xlsx, ods) or a zip archive. {EXPORT}",
    b"\xd0\xcf\x11\xe0": f"an Excel workbook (xls) or another Office file. {EXPORT}",
    b"%PDF-": f"a PDF. {EXPORT}",
    b"{\\rtf": f"rich text (RTF). {EXPORT}",
    b"BZh91AY": f"packed with bzip2. {_UNPACK}",
    b"\xfd7zXZ": f"packed with xz. {_UNPACK}",
    b"\x28\xb5\x2f\xfd": f"packed with zstd. {_UNPACK}",
    b"version https://git-lfs": "a Git LFS pointer. Fetch its content with `git lfs pull`",
    b"MATLAB 5.0 MAT": _MATLAB,
    b"MATLAB 7.3 MAT": _MATLAB,
    b"\x89HDF\r\n": f"an HDF5 file, as MATLAB also writes. {EXPORT}",
    b"\x93NUMPY": "a numpy array, which only a matrix or a survey can read, and not gzipped",
}
_BY_SUFFIX = {
    ".mat": _MATLAB,
    ".sigmf": _SIGMF,
    ".sigmf-meta": _SIGMF,
    ".sigmf-data": _SIGMF,
    ".npz": "an archive of numpy arrays. Save the one that you need with numpy.save, as .npy",
}
# Date, time, the lowest and highest frequency, the step and the samples; then a level for each bin.
_SWEEP_LINE = re.compile(
    rb'^"?[\d/.-]{8,10}"?([,;\t]) *"?\d\d?:\d\d:\d\d[\d.]*"?'
    rb'\1 *"?(?:0|\d{5,})(?:\.0+)?"?\1 *"?\d{5,}(?:\.0+)?"?'
    rb'(?:\1 *"?[\d.,]+?"?){2}\1 *"?-?(?:\d|nan|inf)',
    re.MULTILINE,
)
_SWEEP = (
    "an rtl_power or hackrf_sweep scan of noise, not a survey of links: its loudest channel is the "
    "worst. Measure each link's own signal, and give busy channels as [[channel.interferers]]"
)
_JSON = re.compile(r'[\[\s]*(?:\{\s*"|\[\s*[\d-])')
_K7 = re.compile(r'\W*\{.*\}\W*\n"?datetime\W+src\W+dst\W')


def refuse_json(path: Path, text: str) -> None:
    """Refuse JSON, and a K7 trace, where a table or a scenario is wanted."""
    if _K7.match(text, 0, 65_536):
        raise InputError(f'{path} is a K7 trace. Name it in a scenario, with model = "trace".')
    # A table may open with a line of JSON, and a log of JSON may be cut short.
    last = text.rstrip().rpartition("\n")[2]
    if _JSON.match(text, 0, 1000) and (last[0] == "{" or last[-1] in "}]"):
        raise InputError(
            f"{path} is JSON, which fairband does not read. Save it as CSV, with a row for each "
            "measurement and columns such as node, channel and rssi."
        )


def refuse_unsupported(path: Path, head: bytes) -> None:
    """Raise an InputError that names the format and a remedy, if `head` shows such a file."""
    found = next((what for magic, what in _BY_MAGIC.items() if head.startswith(magic)), None)
    text = head.replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n")  # in any Unicode form
    if path.suffix.lower() in _BY_SUFFIX and (found or b"\x00" in head or text.startswith(b"{")):
        found = _BY_SUFFIX[path.suffix.lower()]
    elif path.suffix.lower() == ".sigmf-data" or (b'"core:datatype"' in text and not found):
        found = _SIGMF
    elif not found and _SWEEP_LINE.search(text):
        found = _SWEEP
    if found:
        raise InputError(f"{path} is {found}.")
