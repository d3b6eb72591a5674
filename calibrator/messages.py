"""The pieces that messages are made of."""

from collections.abc import Iterable


def shown(text: str) -> str:
    """Users' text, fit for one line of a message."""
    clipped = text if len(text) <= 80 else text[:77] + "…"
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in clipped)


def closest(word: str, known: Iterable[str], cutoff: float = 0.75) -> str | None:
    """The known word that `word` is probably a misspelling of."""
    import difflib

    by_folded = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word.lower()[:100], by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def count(how_many: int, noun: str) -> str:
    return f"{how_many:,} {noun}{'s' * (how_many != 1)}"


def duration(seconds: float) -> str:
    """A time as a person would say it."""
    for unit, size, least in (("days", 86400, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1)):
        if seconds >= least * size:
            return f"{seconds / size:,.{int(seconds < 10 * size)}f} {unit}"
    return f"{seconds * 1000:.0f} ms"
