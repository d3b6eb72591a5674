"""The names above a table's columns."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from calibrator.simulation.tables.shapes import CLOCK, DATE, Line, cells
from calibrator.simulation.tables.text import Text

_HEADER_LINES = 8
_ALIGNED_COLUMNS = 1000


class Heading(NamedTuple):
    """One line of names."""

    run: int
    names: dict[int, str]
    """By the place of the cell below each."""
    counted: bool = True
    """It has a name for each column, rather than names that stand above some."""

    def find(self, name: str) -> list[int]:
        """The columns of that name: as written, else in any letter case, else without a unit in brackets."""
        for form, wanted in ((str, name), (fold, fold(name)), (_without_unit, fold(name))):
            if found := [place for place, own in self.names.items() if form(own) == wanted]:
                return found
        return []


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _without_unit(name: str) -> str:
    return re.sub(r" ?[(\[][^(\[]*[)\]]$", "", fold(name))


def _uncommented(line: bytes) -> bytes:
    return re.sub(rb"^(\s*)(#+|%|!|//)", lambda found: found[1] + b" " * len(found[2]), line)


def _by_count(line: bytes, model: Line, expected: bool) -> dict[int, str]:
    """Names between blanks, where some way to group the words gives one for each column."""
    places = list(range(len(model.kinds)))
    stamps = [place for place in places if model.kinds[max(place - 1, 0) : place + 1] != DATE + CLOCK]
    # One name for a date and its time renumbers the columns, which a title of the right length must not do.
    if not (expected or re.search(rb"(?i)date|time|stamp|when", line)):
        stamps = places
    plain = _uncommented(line)
    phrases = re.split(r"\s{2,}|\t", plain.decode(errors="replace").strip())
    with_units = re.findall(r"\S+(?:\s+[(\[][^()\[\]]{0,40}[)\]])?", plain.decode(errors="replace"))
    groupings = [phrases, with_units, cells(plain, b" ")]
    if b'"' in line:
        groupings.insert(0, groupings[2])
    for wanted in (places, stamps, places[: model.width]):
        for names in groupings:
            if len(names) == len(wanted):
                return dict(zip(wanted, names, strict=True))
    names = cells(line, b" ")  # What looks like a comment sign may name a column of row numbers.
    return dict(enumerate(names)) if len(names) == len(places) else {}


def _by_position(line: bytes, row: bytes) -> dict[int, str]:
    """Names that each stand above one cell of an aligned table."""
    header = _uncommented(line).decode(errors="replace").expandtabs()
    if "  " not in header.rstrip():
        return {}
    spans = [found.span() for found in re.finditer(r"\S+", row.decode(errors="replace").expandtabs())]
    names = {}
    for name in re.finditer(r"\S+(?: \S+)*", header):
        below = [place for place, (start, end) in enumerate(spans) if start < name.end() and name.start() < end]
        if len(below) != 1 or below[0] in names:
            return {}
        names[below[0]] = name[0]
    return names


def headings(
    text: Text, runs: list[int], first_row: int, model: Line, separator: bytes, expected: bool
) -> Iterator[Heading]:
    """The lines of names among the runs above the first row, the nearest first. `expected`: there must be one."""
    for run in reversed(runs[-_HEADER_LINES:]):
        for line in reversed(text.consult(run)[-_HEADER_LINES:]):
            if separator != b" ":
                names = dict(enumerate(cells(_uncommented(line), separator)))
                yield Heading(run, names, len(names) >= model.width)
            elif names := _by_count(line, model, expected):
                yield Heading(run, names)
            elif line[:1] == text.shape(first_row)[:1] == b'"' and len(cells(line, b" ")) == model.cells - 1:
                yield Heading(run, dict(enumerate(cells(line, b" "), 1)), False)  # R names no column of row names.
            elif expected and b"  " in line and len(model.kinds) < _ALIGNED_COLUMNS:
                yield Heading(run, _by_position(line, text.consult(first_row)[0]), False)
