"""What a line is under one separator, judged by its shape alone: its cells' kinds, a letter each."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from calibrator_core.cells import split
from calibrator_core.outline import outline

NUMBER, DATE, CLOCK, GAP, EMPTY, WORD = "NDCGEW"
OVERFLOW = "O"
"""`****`, or an infinity."""
BROKEN = "B"
"""Starts like a number and is none: `5mm`, `<0.01`."""
JOINED = "J"
"""Seems to hold several numbers: `12.345-678.901`, or `1;2` where the separator is a comma."""

GAPS = frozenset(
    ("", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "null", "none", "missing", "-", "--", "---", "–", "—")
)
GAPS |= {"?", ".", "<na>", "nan(ind)", "-nan(ind)", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!"}

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = re.compile(r"0+:00(?::00(?:[.,]0+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt)?(?:[-+]00?:?0{0,2})?")
_DATE = re.compile(
    rf"(?:[a-z]+,? )?(?:0000([-/.])00?\1(?:00?)|00?([-/.])00?\2(?:00|0000)|0000[-/]00|00?/0000"
    rf"|(?:0+[-/. ]*)?{_MONTH}[-/, ]*0[-/, 0]*?|0+t0+z?)(?:(?:t|_|,? ){_CLOCK.pattern}|[t ]00?)?"
)
_GROUPED = re.compile(r"[-+−]?0[0.,']*(?<=0)|\(0[0.,']*\)")
_JOINED = re.compile(r"[,;|\t ]|[0.*][-+]\.?0|\..*\.|[0.]\*|\*[-+]?\.?0|0-?(?:nan|inf)")
_STARTS_AS_NUMBER = re.compile(r"[-+−(<>~≈$]*\.?\d|\*\*|nan-?0")
_SUMMARY = re.compile(r"\W*(?:(?:sub|grand )?totals?|sum)\W*")


class Line(NamedTuple):
    role: str
    """`blank`, `comment`, `rule`, `summary`, `words` where it has nothing like a number, or `cells`."""
    kinds: str = ""
    """Without the empty cells at the end."""
    cells: int = 0

    @property
    def width(self) -> int:
        """Its cells up to the last that is, or stands for, a number."""
        return len(self.kinds.rstrip(WORD + EMPTY))

    @property
    def numbers(self) -> int:
        return sum(map(self.kinds.count, (NUMBER, DATE, CLOCK)))


def cells(line: bytes, separator: bytes) -> list[str]:
    return [line[start:end].decode(errors="replace") for start, end in split(line, separator)]


def gap_shapes(missing: Iterable[str]) -> frozenset[str]:
    """The shapes of the words that mark a gap."""
    return GAPS | {outline(word.lower().encode())[0][2:-1].decode() for word in missing} - {"0"}


def _kind(cell: str, separator: bytes, pointed: bool, gaps: frozenset[str]) -> str:
    if cell == "0":
        return NUMBER
    if cell in gaps:
        return GAP if cell else EMPTY
    if re.fullmatch(r"\*\*+|[-+]?inf(?:inity)?", cell):
        return OVERFLOW
    if len(cell) > 60:
        return JOINED if _STARTS_AS_NUMBER.match(cell) else WORD
    if _DATE.fullmatch(cell):
        return DATE
    if _CLOCK.fullmatch(cell):
        return CLOCK
    if separator == b" ":
        if cell == "0,0" and not pointed:
            return NUMBER
    elif _GROUPED.fullmatch(cell.replace(" ", "'") if separator == b";" else cell):
        return NUMBER
    if not _STARTS_AS_NUMBER.match(cell) or re.match("0 [a-z]{2}", cell):
        return WORD
    return JOINED if _JOINED.search(cell) else BROKEN


def classify(outlined: bytes, separator: bytes, gaps: frozenset[str]) -> Line:
    """Judge a line of an outline, less its weight."""
    shape = outlined[1:].lower()
    words = cells(shape, separator)
    if not any(words):
        return Line("blank")
    if words[0].startswith(("#", "%", "!", "//")) and words[0] not in gaps:
        return Line("comment")
    if not shape.strip(b"-=_~+:*|,; \t`") and re.search(rb"[-=_~`]{3}", shape):
        return Line("rule")
    kinds = "".join(_kind(word, separator, outlined.startswith(b"."), gaps) for word in words).rstrip(EMPTY)
    if not kinds.strip(WORD + EMPTY + GAP) and WORD in kinds:
        return Line("words", kinds, len(words))
    return Line("summary" if _SUMMARY.fullmatch(words[0]) else "cells", kinds, len(words))
