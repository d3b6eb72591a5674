"""Where a table begins under one separator, which lines are its rows, and which cells are wanted.

A layout depends only on the text's outline and on the runs that it consults, so it holds for any text that shares them.
"""

import re
from array import array
from typing import NamedTuple

from calibrator.simulation.tables.columns import NoSuchName, find_columns
from calibrator.simulation.tables.header import Heading, fold
from calibrator.simulation.tables.lines import Model, Parted
from calibrator.simulation.tables.rows import RowFinder
from calibrator.simulation.tables.shapes import GAP, JOINED, OVERFLOW, WORD, Line
from calibrator.simulation.tables.text import TableError, quoted
from calibrator.study.comparison import column_number

_TRIED_HEADERS = 20


class Layout(NamedTuple):
    separator: str
    rows: "array[int]"
    """The runs that are rows."""
    values: tuple[int, ...]
    keys: tuple[int, ...]
    width: int
    header: Heading | None
    commas: bool
    """Some cell may have a decimal comma."""


def find_layout(parted: Parted) -> Layout:
    errors = []
    starts = _starts(parted)
    for start in starts:
        try:
            layout = _layout_from(parted, start)
        except NoSuchName as error:
            errors.append(error)
        else:
            _check_alone(parted, layout, starts)
            return layout
    raise max(errors, key=lambda error: error.nearness)


def _letters(text: str) -> str:
    """Its words between blanks, without the digits and signs that a shape does not keep."""
    return " ".join(["", *re.findall(r"[^\W\d]+", fold(text)), ""])


def _starts(parted: Parted) -> list[int]:
    """Where the table may begin: below a line that seems to have the first named column."""
    if not parted.options.names:
        return [0]
    name = _letters(parted.options.names[0])
    runs: list[int] = []
    for run, line in enumerate(parted.lines):
        if line.role == "cells" and WORD not in line.kinds:
            if parted.options.marker and line.cells > 1 and (parted.weights[run] > 1 or runs):
                break  # A name beyond the marked table belongs to another.
        elif line.role != "blank" and name in _letters(parted.text.shape(run).decode(errors="replace")):
            runs.append(run)
    runs.sort(key=lambda run: parted.lines[run].role == "cells")
    if len(runs) > 2 * _TRIED_HEADERS:
        del runs[_TRIED_HEADERS:-_TRIED_HEADERS]
    return [run + 1 for run in runs] or [0]


def _check_alone(parted: Parted, layout: Layout, starts: list[int]) -> None:
    """Refuse names that two tables have."""
    text, options = parted.text, parted.options
    if options.marker or layout.header is None:
        return
    for start in starts:
        if start > layout.rows[0] and text.shape(start - 1) != text.shape(layout.header.run):
            try:
                other = _layout_from(parted, start)
            except TableError:
                continue
            if other.header and other.rows[0] not in layout.rows and len(other.header.names) > 1:
                cause = (
                    f"this table and that of line {text.line(layout.header.run)} both have {quoted(options.names[0])}"
                )
                raise TableError(text.line(other.header.run), f"{cause}; {options.marker_mend}")


def _layout_from(parted: Parted, start: int) -> Layout:
    text, options = parted.text, parted.options
    numbers = range(2, len(options.columns) + 2) if options.sliced else map(column_number, options.columns)
    places = [number and number - 1 for number in numbers]
    model = parted.model(start, [place for place in places if place is not None])
    if model is None:
        raise NoSuchName(None, "it has no rows of numbers below its header")
    top = _top(parted, start, model)
    above: list[int] = []
    for run, line in enumerate(parted.lines[:top]):
        if line.numbers and WORD not in line.kinds and JOINED not in line.kinds:
            above = []  # What is above other numbers is not this table's header.
        elif line.role not in ("blank", "rule"):
            above.append(run)
    columns = find_columns(parted, model, [] if options.sliced else above, places)
    rows = RowFinder(parted, model, columns, top).find()
    commas = (parted.name != "comma" or b'"' in text.outline) and any(b"," in text.shape(run) for run in rows)
    return Layout(parted.name, array("q", rows), columns.values, columns.keys, columns.width, columns.header, commas)


def _top(parted: Parted, start: int, model: Model) -> int:
    """The run at which the rows begin: the typical one, or a less typical one above it."""
    top = labelled = model.run
    for run in reversed(range(start, model.run)):
        line = parted.lines[run]
        if line.role in ("blank", "comment"):
            continue
        if run == 0 and line.cells == 1 < model.line.cells:  # the count of the rows
            break
        if _belongs_above(line, model.line):
            top = labelled = run
        elif line.relabels(model.line):
            labelled = run
        else:
            start = run + 1
            break
    # `B7,10,20` is a header with numbers for names, unless it stands below one.
    headed = start and parted.lines[start - 1].kinds.count(WORD) == len(model.line.kinds)
    sure = bool(parted.options.names) or len(model.line.kinds) > 2
    return labelled if (parted.options.keys if parted.options.sliced else headed and sure) else top


def _belongs_above(line: Line, model: Line) -> bool:
    """Whether a line above the first typical row may be a row too."""
    same_words = line.kinds.count(WORD) == model.kinds.count(WORD)
    if line.role != "cells":
        return line.role == "words" and line.cells == model.cells and same_words and line.kinds[0] == model.kinds[0]
    if not line.numbers and JOINED not in line.kinds:
        return len(line.kinds) == len(model.kinds) and not line.kinds.strip(GAP + OVERFLOW)
    return line.kinds[0] != WORD or (model.kinds[0] == WORD and same_words)
