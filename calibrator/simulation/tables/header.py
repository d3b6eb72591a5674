"""The names above a table's columns."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from calibrator.simulation.tables.lines import Model, Parted
from calibrator.simulation.tables.shapes import CLOCK, DATE, NUMBER, PLOT_DIRECTIVE, SUFFIX, WORD, cells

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
    return re.sub(r" ?[(\[][^(\[]*[)\]]$", "", fold(name).strip("'"))


def _uncommented(line: bytes) -> bytes:
    return re.sub(rb"^(\s*)(#+|%|!|//)", lambda found: found[1] + b" " * len(found[2]), line)


def names_by_count(line: bytes, model: Model, expected: bool, skipped: int = 0) -> dict[int, str]:
    """Names between blanks, where some way to group the words gives one for each column after those `skipped`."""
    kinds = model.line.kinds
    places = list(range(skipped, len(kinds)))
    unsuffixed = [place for place in places if kinds[place] != SUFFIX]
    stamps = [place for place in unsuffixed if kinds[max(place - 1, 0) : place + 1] != DATE + CLOCK]
    # One name for a date and its time renumbers the columns, which a title of the right length must not do.
    if not (expected or re.search(rb"(?i)date|time|stamp|when", line)):
        stamps = unsuffixed = places
    plain = _uncommented(line)
    phrases = re.split(r"\s{2,}|\t", plain.decode(errors="replace").strip())
    with_units = re.findall(r"\S+(?:\s+[(\[][^()\[\]]{0,40}[)\]])?", plain.decode(errors="replace"))
    groupings = [phrases, with_units, cells(plain, b" ")]
    if b'"' in line:
        groupings.insert(0, groupings[2])
    for wanted in (places, unsuffixed, stamps, places[: model.line.width], range(skipped, model.longest)):
        for names in groupings:
            if len(names) == len(wanted):
                return dict(zip(wanted, names, strict=True))
    names = cells(line, b" ")  # What looks like a comment sign may name a column of row numbers.
    return dict(enumerate(names, skipped)) if len(names) == len(places) else {}


def _by_position(line: bytes, row: bytes) -> dict[int, str]:
    """Names that each stand above one cell of an aligned table."""
    header = _uncommented(line).decode(errors="replace").expandtabs()
    if "  " not in header.rstrip():
        return {}
    spans = [found.span() for found in re.finditer(r"\S+", row.decode(errors="replace").expandtabs())]
    for pattern in (r"\S+(?: \S+)*", r"\S+"):
        found = list(re.finditer(pattern, header))
        below = [[at for at, (start, end) in enumerate(spans) if start < n.end() and n.start() < end] for n in found]
        names = {places[0]: name[0] for name, places in zip(found, below, strict=True) if len(places) == 1}
        if len(names) == len(found):
            return names
    return {}


def _has_row_names(parted: Parted, line: bytes, model: Model) -> bool:
    """Whether header and rows are quoted as R's `write.table` has them, which gives the first column no name."""
    row, shape = model.line, parted.text.shape(model.run)
    if not line[:1] == shape[:1] == b'"':
        return False
    if row.kinds[0] == NUMBER and shape.count(b'"0"') == 1:
        return True
    return len(row.kinds) == row.cells and (row.kinds[0] == WORD or row.kinds[-1] == NUMBER)


def _may_be_shifted(parted: Parted, line: bytes, words: list[str], model: Model) -> bool:
    """Whether the one column without a name may be the first, of row names, rather than the last, of flags."""
    row = model.line
    if parted.name not in ("tab", "blank") or not len(words) + 1 == len(row.kinds) == model.shortest > row.width:
        return False
    if any(Heading(0, {0: words[-1]}).find(name) for name in parted.options.names):
        return False  # That name is of numbers, not of the words at the end.
    first = parted.text.first_cell(model.run)
    return row.kinds[0] == WORD or (first.isdigit() and (first != b"0" or line.startswith(b"  ")))


def _names(parted: Parted, run: int, line: bytes, model: Model) -> Heading | None:
    text, row, expected = parted.text, model.line, bool(parted.options.names)
    words = cells(_uncommented(line), parted.separator)
    if expected and len(words) < row.cells and _has_row_names(parted, line, model):
        if len(words) + 1 == row.cells:
            return Heading(run, dict(enumerate(words, 1)), False)
        if parted.blanks and not names_by_count(line, model, expected):
            return Heading(run, names_by_count(line, model, expected, 1), False)
    doubtful = expected and bool(words) and _may_be_shifted(parted, line, words, model)
    if not parted.blanks:
        return None if doubtful else Heading(run, dict(enumerate(words)), len(words) >= row.width)
    if not doubtful and (names := names_by_count(line, model, expected)):
        return Heading(run, names)
    if expected and b"  " in line and len(row.kinds) < _ALIGNED_COLUMNS:
        return Heading(run, _by_position(line, text.consult(model.run)[0]), False)
    return None


def _legends(parted: Parted, runs: list[int]) -> Iterator[Heading]:
    """The names in lines like `@ s0 legend "Potential"`, which is that of the second column."""
    if runs := [run for run in runs if re.match(rb"@ ?s0 legend", parted.text.shape(run))]:
        lines = b"\n".join(line for run in runs for line in parted.text.consult(run)).decode(errors="replace")
        found = re.findall(r's([0-9]{1,9})\s+legend\s+"(.*)"', lines)
        yield Heading(runs[0], {int(number) + 1: name for number, name in found}, False)


def headings(parted: Parted, runs: list[int], model: Model) -> Iterator[Heading]:
    """The lines of names among these runs, the nearest to the rows first."""
    yield from _legends(parted, runs)
    for run in reversed(runs[-_HEADER_LINES:]):
        for line in reversed(parted.text.consult(run)[-_HEADER_LINES:]):
            if not PLOT_DIRECTIVE.match(line) and (heading := _names(parted, run, line, model)):
                yield heading
