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
SUFFIX = "S"
"""`PM` or a time zone, in the cell after a time."""

GAPS = frozenset(
    ("", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "null", "none", "missing", "-", "--", "---", "–", "—")
)
GAPS |= {"?", ".", "<na>", "nan(ind)", "-nan(ind)"}
SPREADSHEET_ERROR = re.compile(r"#(?:[¡¿]?[^\W\d]{3,12}(?:[/_]\w{1,3})?[!?]|\w/\w|nv)|err:\d+")
"""`#VALUE!`, `#DIV/0!` and `#N/A` in any language, in lower case."""
PLOT_DIRECTIVE = re.compile(rb"(?i)\s*@\s*(?:(?:sub)?title|[xy]axis|type|view|legend|world|with|target|[sg]\d+)\b")
"""A line for Grace, as above the rows of an .xvg file."""

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = re.compile(r"0+:00(?::00(?:[.,]0+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt)?(?:[-+]00?:?0{0,2})?")
_DATE = re.compile(
    rf"(?:[a-z]+,? )?(?:0000([-/.])00?\1(?:00?)|00?([-/.])00?\2(?:00|0000)|0000[-/]00|00?/0000"
    rf"|(?:0+[-/. ]*)?{_MONTH}[-/, ]*0[-/, 0]*?|0+t0+z?)(?:(?:t|_|,? ){_CLOCK.pattern}|[t ]00?)?"
)
_ZONE = re.compile(r"z|utc|gmt|[-+]0:0")
_GROUPED = re.compile(r"[-+−]?0[0.,']*(?<=0)|\(0[0.,']*\)")
_JOINED = re.compile(r"[,;|\t ]|[0.*][-+]\.?0|\..*\.|[0.]\*|\*[-+]?\.?0|0-?(?:nan|inf)")
_STARTS_AS_NUMBER = re.compile(r"[-+−(<>~≈$]*\.?\d|\*\*|nan-?0")
_SUMMARY = re.compile(r"\W*(?:(?:sub|grand )?totals?|sum)\W*")
_STATISTIC = re.compile(
    r"\W*(?:mean|average|avg|median|min|max|minimum|maximum|std|stdev|sd|var|variance|count|n"
    r"|mittel|mittelwert|summe|gesamt|moyenne|somme|media|média|promedio|suma|somma|soma|totale)\W*"
)


class Line(NamedTuple):
    role: str
    """`blank`, `comment`, `rule`, `summary`, `words` where it has nothing like a number, or `cells`."""
    kinds: str = ""
    """Without the empty cells at the end."""
    cells: int = 0
    label: str = ""
    """Where it starts with a word: `warning`, `statistic` for one like `Mean`, `code` if it has a digit, or `word`."""

    @property
    def width(self) -> int:
        """Its cells up to the last that is, or stands for, a number."""
        return len(self.kinds.rstrip(WORD + EMPTY))

    @property
    def numbers(self) -> int:
        return sum(map(self.kinds.count, (NUMBER, DATE, CLOCK)))

    def relabels(self, other: "Line") -> bool:
        """Whether it is the other line, gaps aside, with a name in its first cell."""
        if self.role != "cells" or self.label not in ("code", "word") or self.cells != other.cells:
            return False
        pairs = zip(self.kinds[1:], other.kinds[1:], strict=False)
        return all(one == two or one in GAP + EMPTY or two in GAP + EMPTY for one, two in pairs)


def cells(line: bytes, separator: bytes) -> list[str]:
    return [line[start:end].decode(errors="replace") for start, end in split(line, separator)]


def gap_shapes(missing: Iterable[str]) -> frozenset[str]:
    """The shapes of the words that mark a gap."""
    return GAPS | {outline(word.lower().encode())[0][2:-1].decode() for word in missing} - {"0"}


def _kind(cell: str, separator: bytes, pointed: bool, gaps: frozenset[str]) -> str:
    if cell == "0":
        return NUMBER
    if cell in gaps or SPREADSHEET_ERROR.fullmatch(cell):
        return GAP if cell else EMPTY
    if re.fullmatch(r"\*\*+|[-+]?inf(?:inity)?", cell):
        return OVERFLOW
    if len(cell) > 60:
        return JOINED if _STARTS_AS_NUMBER.match(cell) else WORD
    if separator != b" " or not (pointed and "," in cell):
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


def _label(word: str) -> str:
    if re.match(r"\W*(?:warning|caution)", word):
        return "warning"
    return "statistic" if _STATISTIC.fullmatch(word) else "code" if "0" in word else "word"


def _is_comment(shape: bytes, first: str) -> bool:
    if SPREADSHEET_ERROR.fullmatch(first) and shape[:4] == shape[:4].upper():
        return False
    return first.startswith(("#", "%", "!", "//")) or PLOT_DIRECTIVE.match(shape) is not None


def classify(outlined: bytes, separator: bytes, gaps: frozenset[str]) -> Line:
    """Judge a line of an outline, less its weight."""
    shape = outlined[1:].lower()
    words = cells(shape, separator)
    if not any(words):
        return Line("cells", GAP, 1) if shape == b'""' else Line("blank")
    kinds = [_kind(word, separator, outlined.startswith(b"."), gaps) for word in words]
    if separator != b" " and re.fullmatch("####+", words[0]) and NUMBER in kinds:
        kinds[0] = OVERFLOW  # A spreadsheet's column was too narrow.
    elif words[0] not in gaps and _is_comment(outlined[1:], words[0]):
        return Line("comment")
    if not shape.strip(b"-=_~+:*|,;. \t`") and re.search(rb"[-=_~`]{3}|\.{5}", shape):
        return Line("rule")
    for place, word in enumerate(words[1:], 1):
        if kinds[place - 1] in CLOCK + SUFFIX and (
            word in ("am", "pm") or (separator == b" " and _ZONE.fullmatch(word))
        ):
            kinds[place] = SUFFIX
    if separator == b" " and len(words) > 1 and words[-1] == "0;":
        kinds[-1] = NUMBER
    if WORD in kinds and set(kinds) <= {WORD, EMPTY, GAP}:
        role = "words"
    else:
        role = "summary" if _SUMMARY.fullmatch(words[0]) else "cells"
    return Line(role, "".join(kinds).rstrip(EMPTY), len(words), _label(words[0]) if kinds[0] == WORD else "")
