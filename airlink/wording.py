"""Wording that the messages of all services share."""


def counted(count: int, noun: str) -> str:
    """Write "1 site" or "1,200 sites"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
