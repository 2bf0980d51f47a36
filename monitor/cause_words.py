"""The causes of failed tries and lost packets, as every screen words them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from airlink.wording import listed

MEANING = "Each try that failed has one cause, and so has each packet that was lost."

_WORDS = {
    "weak-signal": "a weak signal",
    "collision": "collisions with {}",
    "interferer": "{}",
    "gateway-busy": "a busy gateway",
    "receiver-elsewhere": "a receiver that was elsewhere",
    "lost-ack": "lost acknowledgements",
    "full-queue": "a full queue",
}
_MOST_CULPRITS = 3

Count = Literal["tries", "lost"]


def in_words(cause: str, culprits: Sequence[str | None]) -> str:
    """What something was lost to, as in "collisions with dock"."""
    names = [one for one in culprits if one]
    return _WORDS[cause].format(listed(names, _MOST_CULPRITS) if names else "others")


def ranked(causes: Iterable[Mapping[str, Any]], count: Count) -> list[tuple[str, int]]:
    """The words for each cause and its count, the highest first. All collisions are one cause."""
    groups: dict[tuple[str, str | None], Counter[str | None]] = {}
    for one in (one for one in causes if one[count]):
        key = one["cause"], one["culprit"] if one["cause"] == "interferer" else None
        groups.setdefault(key, Counter())[one["culprit"]] += one[count]
    found = (
        (in_words(cause, [name for name, _ in culprits.most_common()]), culprits.total())
        for (cause, _), culprits in groups.items()
    )
    return sorted(found, key=lambda pair: -pair[1])


def mainly(causes: Iterable[Mapping[str, Any]], count: Count) -> str:
    """As in "mostly to wifi6", or nothing if there is no such count."""
    if not (found := ranked(causes, count)):
        return ""
    (words, most), total = found[0], sum(number for _, number in found)
    return (
        f"{'all' if most == total else 'mostly' if 2 * most > total else 'most often'} to {words}"
    )


def shares(causes: Iterable[Mapping[str, Any]], count: Count, most: int = 3) -> str:
    """As in "71% to wifi6 and 29% to a weak signal"."""
    found = ranked(causes, count)
    total = sum(number for _, number in found)
    said = [
        f"{min(max(number / total, 0.01), 0.99 if found[1:] else 1):.0%} to {words}"
        for words, number in found[:most]
    ]
    return "; ".join(said) + "; …" * (len(found) > most) if said else "–"


def worst_first(links: Iterable[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """The links of a summary that have any cause, those that delivered least first."""
    return sorted(
        (link for link in links if link.get("causes")),
        key=lambda link: (
            1 if link["delivered"] is None else link["delivered"],
            -link["failed_tries"],
        ),
    )
