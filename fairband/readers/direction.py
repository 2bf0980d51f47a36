"""Keeps a table whose higher values are worse from being read upside down.

Prose is not interpreted. Text counts if it has one of a few plain phrases, or if the whole of it is
a heading such as "PER (%)". A title that only begins with such a heading gets a warning. All other
text is only quoted.
"""

import re
from collections.abc import Iterable

from fairband.readers.cells import is_value, words
from fairband.readers.headings import read_heading
from fairband.readers.sheet import Remark, Sheet, located, quoted

INTERFERERS = "Give busy channels as [[channel.interferers]]"

_NOISE_PHRASES = ("noise scan", "energy scan")
_SHARE_PHRASES = ("error rate", "loss rate", "failure rate", "packet loss", "not delivered")
_LEVEL_PHRASES = ("path loss", *_NOISE_PHRASES)
_PHRASES = ("lower is better", "higher is worse")
_MEASURES = {(role, True) for role in ("delivery", "snr", "rssi")}
_AROUND_A_HEADING = re.compile(r"^(?:average|sum) of | (?:by|per) \w+$", re.IGNORECASE)


def check_shares(sheet: Sheet, headings: Iterable[Remark], remedy: str) -> None:
    _check(sheet, headings, (*_PHRASES, *_SHARE_PHRASES), {"loss", "lost", "busy"}, remedy)


def check_levels(sheet: Sheet, headings: Iterable[Remark], remedy: str) -> None:
    remedy = f"{remedy}. A scan of noise is no survey of links. {INTERFERERS}"
    _check(sheet, headings, (*_PHRASES, *_LEVEL_PHRASES), {"noise", "attenuation"}, remedy)


def check_rssi(sheet: Sheet) -> None:
    """Noise is measured as RSSI too, so that heading alone does not settle the direction."""
    _check(sheet, [], _NOISE_PHRASES, {"noise"}, f"A scan is no survey of links. {INTERFERERS}")


def _check(
    sheet: Sheet, headings: Iterable[Remark], phrases: Iterable[str], roles: set[str], remedy: str
) -> None:
    """Stop at a heading or a title that says that more is worse. Other text gets a warning."""
    advice = f'{remedy}. If higher is better, set channel.higher_is to "better"'
    doubts = []
    for remark in (*headings, *sheet.remarks):
        before = _words_before(remark.text, phrases, roles)
        if before is None and (remark.kind == "other" or not _begins_with(remark.text, roles)):
            continue
        # In "PDR under heavy packet loss" and in "No packet loss", the phrase is not the subject.
        is_subject = before is not None and not any(
            word in ("no", "without") or read_heading(word) in _MEASURES for word in before
        )
        if is_subject and (remark.kind == "title" or (remark.kind == "comment" and not before)):
            problem = f"{quoted(remark.text)} names values of which higher is worse"
            raise sheet.error(remark.place, f"{problem}. {advice}")
        doubts.append(f"{quoted(remark.text)} ({located(remark.place)})")
    if doubts:
        sheet.warn(f"higher values were taken as better, despite {doubts[0]}. {advice}")


def _begins_with(text: str, roles: set[str]) -> bool:
    """Whether the text begins with a heading of a measure, and is no setting like "Noise: -95"."""
    if is_value(re.split("[,:=]", text)[-1].strip()) or re.match(r"[Pp]er\b", text):
        return False
    starts = (" ".join(words(text)[:length]) for length in (1, 2))
    return any(read_heading(start).role in roles - {"lost", "busy"} for start in starts)


def _words_before(text: str, phrases: Iterable[str], roles: set[str]) -> list[str] | None:
    """The words before the first phrase, or heading of such a role. None if the text has none."""
    spaced = f" {' '.join(words(text))}"
    if starts := [at for phrase in phrases if (at := spaced.find(f" {phrase}")) >= 0]:
        return spaced[: min(starts)].split()
    parts = text.split(", ")
    for at, part in enumerate([] if any(map(is_value, parts)) else parts):  # not "noise, -95"
        if read_heading(_AROUND_A_HEADING.sub("", part)).role in roles:
            return words(" ".join(parts[:at]))
    return None
