"""Checks what the text around a table says of its values: which way they run, and their unit.

All text that a reader leaves out is a remark. A title speaks of the whole table, so it can stop
the reading. Any other remark may speak of one row or of something else, and gets a warning.
"""

import re
from collections.abc import Sequence
from typing import Literal

from fairband.readers.cells import words
from fairband.readers.meaning.headings import (
    CHANNEL_WORDS,
    LOSS_RATES,
    LOSS_WORDS,
    SITE_WORDS,
    is_percentage,
)
from fairband.readers.sheet import Remark, Sheet, located, quoted

Answer = Literal["yes", "maybe", "no"]

INTERFERERS = "Give busy channels as [[channel.interferers]]"
_NO_SURVEY = f"A scan of noise is no survey of links. {INTERFERERS}"
LEAST_PERCENT = 2  # a delivery can pass 1 a little, by duplicates, and is then refused

_BETTER_SHARES = {"delivery", "delivered", "pdr", "prr", "success", "reward", "rewards"}
_BETTER_SHARES |= {"throughput", "availability"}
_BETTER_LEVELS = _BETTER_SHARES | {"snr", "sinr", "signal", "rssi"}
_BETTER_SHARES |= {"free", "idle"}
# In a title, these say what the values are.
_PLAINLY_WORSE = LOSS_RATES - {"per"} | {"occupancy", "utilization", "utilisation", "undelivered"}
_PLAINLY_WORSE |= {"unsuccessful", "pathloss", "attenuation", "worse"}
# These may only describe the place, unless they lead the title or stand beside a quantity.
_LEADING = {"loss", "losses", "lost", "errors", "noise", "failures", "missing", "duty"}
_BUSY = {"busy", "occupied", "load", "airtime", "outage", "ber", "collision", "collisions", "duty"}
_BUSY |= {"interference", "congestion", "retries", "retry", "retransmission", "retransmissions"}
_NOISE = {"noise", "interference", "energy"}
_WORSE_SHARES = LOSS_WORDS | _BUSY | _PLAINLY_WORSE - {"pathloss", "attenuation"}
_OF_PACKETS = LOSS_WORDS | LOSS_RATES - {"per"} | {"pdr", "prr", "delivery", "delivered"}
_WORSE_LEVELS = _NOISE | {"loss", "losses", "pathloss", "attenuation", "worse"}
_QUANTITIES = {"rate", "rates", "ratio", "probability", "share", "percent", "time", "packet"}
_QUANTITIES |= {"packets", "path", "frame", "frames", "scan", "level", "levels", "floor", "signal"}
# Just before a measure, or just after it, these make it a condition of the test or a mere remark.
_CONDITIONS = {"at", "with", "without", "under", "above", "no"}
_VERBS = {"was", "were", "not", "subtracted", "removed"}
_NEGATIONS = {"no", "not", "non", "never", "without", "inverse", "inverted", "complement", "minus"}
_SETTING = r"(?:duty cycle|attenuation|wall loss)"
_FIGURE = r"(?<![\d.])\d[\d.]* ?(?:%|dB\b)"
_SOME_OF = r"(?<!\d)\d+ ?(?:of|out of|/) ?\d+"
_SOME_ARRIVED = re.compile(rf"{_SOME_OF}(?: \w+)? (?:received|arrived)|received {_SOME_OF}", re.I)
# Phrases that mean something else than their words do. Each is replaced before words are judged.
_PHRASES = {
    r"\b(?:not|never|non|un|failed)[- ]?(?:deliver|receiv|recept|ack)\w*": "worse",
    r"\b(?:lower|less|smaller) is better": "worse",
    r"\b(?:higher|more|larger) is better|\b(?:lower|less|smaller) is worse": "reward",
    r"\bno (?:reply|response|answer|ack)\b|\btimed out|\bunreachable": "timeout",
    r"reception ratio": "prr",
    r"(?:^|(?<=[(=])) *(?:1|100 ?%?) ?[-−] ?(?:pdr|prr|delivery)": "worse",
    r"(?:^|(?<=[(=])) *(?:1|100 ?%?) ?[-−] ?(?:per\b|plr|packet (?:error|loss))": "delivery",
    r"\b(?:loss|error|collision|interference)[- ]free(?![- ]space)": "success",
    r"\bper,": "plr",
    r"signal[\W_]+(?:to[\W_]+)?(?:noise|interference)": "snr",
    r"\b(?:background|ambient|idle)(?: channel)? (?:rssi|level|noise)(?! was)": "noise level",
    # The conditions of a measurement, as in "noise floor: -95 dBm" or "cable loss 2 dB".
    r"noise(?!\W+(?:scan|survey|rssi))\D{0,20}(?:\d[\d.]* ?dB\b|[-−–](?:[4-9]|1[0-7])\d(?!\d))": "",
    rf"{_SETTING}[ :=]+{_FIGURE}|{_FIGURE} (?:of )?{_SETTING}|retries[ :=]+\d|\d retries": "",
    r"\b(?:cable|feeder|insertion|connector) loss|\b(?:full|no|under) load\b": "",
    r"\blow energy|\benergy cent\w+|loss exponent|\bmissing (?:values|cells|data)": "",
}
# "per" is the error rate where no preposition could stand, or in capitals among small letters.
_PER_AS_A_NOUN = re.compile(
    r"(?i:\bper(?: +(?:by|of|in|for|per|at|vs|results|matrix|pct|percent|csv|xlsx)\b| *$))"
    r"|(?<![A-Za-z])PER(?![a-z]|[\s_]+[A-Z]{2})|^PER TEST"
)
_LEADING_PER = re.compile(
    rf"^per (?!(?:{'|'.join(SITE_WORDS | CHANNEL_WORDS)}|slot|packet|cent)\b)"
)
# A statement may follow a label, such as "Note:". But "Latency: lower is better" is none.
_VALUES = r"(?:all |the )*(?:values|numbers|figures|cells)\b"
_STATEMENT = re.compile(rf"^{_VALUES}|: *{_VALUES} are\b|^(?:note: *)?\w+ is better\b", re.I)
_ASIDES = (
    r"^(?:0|-|n/a|empty cells?) ?[=:][^=]*$",  # on one mark, as in "0 = not received"
    r"\bchannel \d+ (?:is|was|has|had|gets)\b",
    r"^(?:noise|interference)(?: floor| level)?(?: sources?:|: *(?:low|medium|high|none|see)\b)",
    r"^noise floor (?:was |is )?measured (?:separately|elsewhere)\W*$",
)
_ASIDE = re.compile("|".join(_ASIDES), re.I)
_OTHER_PERCENTAGE = re.compile(r"(?:\d ?|(?:battery|humidity|cpu)\W+(?:in )?)(?:%|percent)", re.I)
_OF_THE_MEASURE = _BETTER_SHARES | LOSS_WORDS | LOSS_RATES | _QUANTITIES
_OF_THE_MEASURE |= {"unit", "units", "in", "pct", "csv", "xlsx"}
_NEUTRAL = SITE_WORDS | CHANNEL_WORDS | {"channels"}


def _is_title(remark: Remark) -> bool:
    is_statement = _STATEMENT.search(remark.text) and not remark.of_another
    return bool(is_statement or (remark.is_title and not _ASIDE.search(remark.text)))


def check_direction(
    sheet: Sheet, line: int, headings: Sequence[str], *, levels: bool, log: bool = False
) -> None:
    """Ask which way the values run if the file says that more is worse, or warn if it may.

    `headings` are those of the values, on this line.
    """
    worse_ones = "path losses" if levels else "shares that were lost or busy"
    remedy = f'If they are {worse_ones}, set channel.higher_is to "worse"'
    if log:
        remedy = "Choose the link's own signal"
        remedy = remedy if levels else "Name a column of losses with channel.columns.loss"
    own = [Remark(line, heading, is_title=True) for heading in headings]
    if not _ask_or_warn(sheet, sheet.remarks, own, remedy, levels=levels) and (
        unknown := _unknown_titles(sheet, headings)
    ):
        sheet.add_to_skip_note(
            unknown[0].place,
            f"{quoted(*(title.text for title in unknown[:3]))} was not understood, and higher "
            f"values were taken as better. {remedy}",
        )


def check_for_noise(sheet: Sheet) -> None:
    """Ask or warn if a column of RSSI may hold noise, which its heading cannot rule out."""
    of_noise = [remark for remark in sheet.remarks if _speaks_of_noise(remark.text)]
    _ask_or_warn(sheet, of_noise, [], _NO_SURVEY, levels=True)


def note_remarks_on_losses(sheet: Sheet) -> None:
    """Warn if text beside a table of levels speaks of lost packets."""
    if found := [remark for remark in sheet.remarks if speaks_of_packets(remark.text)]:
        sheet.note(
            f"{_cited(found)} may speak of lost packets, but only the levels were used. Set "
            'channel.higher_is to "better" if they tell the whole story'
        )


def speaks_of_packets(text: str) -> bool:
    """Whether the text speaks of packets that were delivered or lost."""
    found = set(_meant_words(text))
    if found & {"path", "pathloss", "attenuation"} and not found & {"packet", "packets"}:
        found -= {"loss", "losses"}
    return bool(found & _OF_PACKETS or _PER_AS_A_NOUN.search(text) or _SOME_ARRIVED.search(text))


def _ask_or_warn(
    sheet: Sheet, remarks: list[Remark], headings: list[Remark], remedy: str, *, levels: bool
) -> bool:
    """Stop at a title that says that more is worse. Return whether any text got a warning.

    Beside levels, a mere remark on lost packets is left to `note_remarks_on_losses`.
    """
    otherwise = 'If higher is better, set channel.higher_is to "better"'
    doubts = []
    for remark in [*remarks, *headings]:
        says = says_worse(remark.text, levels=levels, is_heading=remark in headings)
        if says == "yes" and _is_title(remark):
            remedy = _NO_SURVEY if levels and _speaks_of_noise(remark.text) else remedy
            doubt = f"{quoted(remark.text)} says that higher values are worse"
            raise sheet.error(remark.place, f"{doubt}. {remedy}. {otherwise}")
        if says != "no" and not (levels and speaks_of_packets(remark.text)):
            doubts.append(remark)
    if doubts:
        sheet.note(
            f"{_cited(doubts)} may say that higher values are worse. They were taken as better. "
            f"{remedy}. {otherwise}"
        )
    return bool(doubts)


def _cited(remarks: list[Remark]) -> str:
    return ", ".join(f"{quoted(one.text)} ({located(one.place)})" for one in remarks[:3])


def _speaks_of_noise(text: str) -> bool:
    return not _NOISE.isdisjoint(_meant_words(text))


def _unknown_titles(sheet: Sheet, headings: Sequence[str]) -> list[Remark]:
    """The skipped lines of text, unless one of them or a heading says that more is better."""
    titles = [remark for remark in sheet.remarks if isinstance(remark.place, int)]
    said = _meant_words(" ".join([*headings, *(title.text for title in titles)]))
    if (_BETTER_LEVELS | _BETTER_SHARES).intersection(said) and _NEGATIONS.isdisjoint(said):
        return []
    return [t for t in titles if any(map(str.isalpha, {*_meant_words(t.text)} - _NEUTRAL))]


def _meant(text: str) -> str:
    for phrase, meaning in _PHRASES.items():
        text = re.sub(phrase, f" {meaning} ", text, flags=re.IGNORECASE)
    return text


def _meant_words(text: str) -> list[str]:
    return words(_meant(text))


def says_worse(text: str, *, levels: bool = False, is_heading: bool = False) -> Answer:
    """Whether the text says that more is worse."""
    meant = _meant(text)
    found = words(meant)
    worse, better = (_WORSE_LEVELS, _BETTER_LEVELS) if levels else (_WORSE_SHARES, _BETTER_SHARES)
    spaced = " ".join(found)
    rate = not levels and any(map(_PER_AS_A_NOUN.search, (meant, spaced)))
    hits = [n for n, word in enumerate(found) if word in worse or (rate and word == "per")]
    if not hits:
        return "maybe" if not levels and _LEADING_PER.match(spaced) else "no"
    plain = any(
        found[n] in _PLAINLY_WORSE
        or (n == 0 and found[n] in _LEADING)
        or not _QUANTITIES.isdisjoint(found[max(n - 1, 0) : n + 2])
        for n in hits
    )
    if found[hits[0]] in _NOISE:
        better = better - {"rssi"}  # noise is measured as RSSI too
    # The first measure is the subject, as in "PDR under heavy packet loss". But two words in a row
    # are one measure, as in "delivery failure rate".
    first = hits[0]
    is_subject = better.isdisjoint(found[: max(first - 1, 0)]) and (
        _CONDITIONS.isdisjoint(found[max(first - 2, 0) : first])
        and _VERBS.isdisjoint(found[first + 1 : first + 3])
    )
    return "yes" if is_subject and (rate or is_heading or plain) else "maybe"


def _states_percent(remark: Remark) -> bool:
    """Whether a title says percent, or another remark says it of nothing but the measure."""
    only_the_measure = not remark.of_another and _OF_THE_MEASURE.issuperset(words(remark.text))
    speaks_of_the_values = _is_title(remark) or only_the_measure
    return speaks_of_the_values and is_percentage(_OTHER_PERCENTAGE.sub("", remark.text))


def in_percent(sheet: Sheet, heading: Remark | None, highest: float, *, must_ask: bool) -> bool:
    """Whether shares are in percent, by a `heading` that says so or else by a remark.

    If no value is over 1, that is in doubt. They are then taken as shares, unless `must_ask`.
    """
    stating = filter(_states_percent, sheet.remarks)
    if not (source := heading or max(stating, key=_is_title, default=None)):
        return False
    if highest > (1 if heading or must_ask else LEAST_PERCENT):
        if not heading:
            sheet.explain(f"the values are in percent, as {quoted(source.text)} says")
        return True
    if 0 < highest <= 1:
        doubt = f"{quoted(source.text)} says percent, but no value is over 1"
        if must_ask:
            advice = "If they are shares, take that out; if they are percentages, add % to each"
            raise sheet.error(source.place, f"{doubt}. {advice}")
        sheet.note(f"{doubt}, so they were taken as shares. Add % to each if they are not")
    return False
