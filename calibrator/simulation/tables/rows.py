"""Sorts a table's lines into rows, lines to skip, and faults.

A simulated row that is dropped at either end shows as a series cut short. Nothing would show a dropped observation, so
at the ends of an observed table whatever may be a faulty row is a fault.
"""

from typing import NamedTuple

from calibrator.simulation.tables.header import Heading
from calibrator.simulation.tables.shapes import EMPTY, GAP, JOINED, NUMBER, WORD, Line
from calibrator.simulation.tables.text import TableError, Text
from calibrator.study.comparison import TableOptions


class Columns(NamedTuple):
    """What the rows of a table look like, and which of their cells are wanted."""

    model: Line
    header: Heading | None
    values: list[int]
    keys: list[int]
    width: int
    blanks: bool
    """Blanks part the cells, so an absent one shifts the rest."""
    named: bool
    """A column was found by its name, which tells this table from others."""


class RowFinder:
    def __init__(self, text: Text, lines: list[Line], columns: Columns, options: TableOptions) -> None:
        self._text, self._lines, self._columns, self._options = text, lines, columns, options
        self._strict = options.observed
        self._last = max(columns.values + columns.keys)
        self._leads = [place for place in (0, *columns.keys[:1]) if columns.model.kinds[place : place + 1] != WORD]
        self._verdicts = {line: self._judge(line) for line in set(lines)}

    def find(self, top: int) -> list[int]:
        """The runs that are rows, from the run `top` on."""
        rows: list[int] = []
        between: list[int] = []
        foreign = False
        header = self._columns.header
        units = {self._text.shape(run) for run in range(header.run + 1 if header else top, top)}
        for run in range(top, len(self._lines)):
            if self._verdict(run) == "row":
                if not foreign:
                    for skipped in between:
                        (self._check_inside if rows else self._check_edge)(skipped)
                    rows.append(run)
                    between = []
                elif self._strict or not self._columns.named:
                    raise second_table(self._text, run, self._options)
            elif rows and self._options.marker and self._ends_marked(run):
                break
            elif rows and self._repeats_header(run):
                self._check_footer(between)
                foreign, between = False, []
            else:
                if rows and self._is_header(run) and self._text.shape(run) not in units:
                    foreign = foreign or self._strict or bool(between)
                between.append(run)
        if not rows:
            raise self._fault(next((run for run in between if self._verdict(run) != "other"), top))
        self._check_footer(between)
        self._check_units(top)
        return rows

    def _verdict(self, run: int) -> str:
        return self._verdicts[self._lines[run]]

    def _judge(self, line: Line) -> str:
        """`row`; `other` for what is surely no row; or what is wrong with what may be one."""
        model, _, values, keys, width, blanks, _ = self._columns
        kinds = line.kinds.ljust(self._last + 1, EMPTY)
        extra_words = line.kinds.count(WORD) - model.kinds.count(WORD)
        empty = all(kinds[value] in GAP + EMPTY for value in values)
        if line.role != "cells":
            labelled = line.role == "words" and not self._leads and line.cells == model.cells and not extra_words
            return "row" if labelled and empty and not keys else "other"
        if any(kinds[lead] == WORD for lead in self._leads):
            alike = line.cells == model.cells and kinds[values[0]] not in WORD + EMPTY
            return "label" if alike and extra_words <= 1 else "other"
        if blanks and (verdict := self._judge_words(line)):
            return verdict
        if not blanks and line.width > width:
            return "width"
        if keys and kinds[keys[0]] in GAP + EMPTY:
            return "other" if empty else "key"
        return "word" if any(kinds[value] == WORD for value in values) else "row"

    def _judge_words(self, line: Line) -> str | None:
        model, header, values, keys, width, _, named = self._columns
        count = len(line.kinds)
        confirmed = named and header and header.counted and count == len(model.kinds) and JOINED in model.kinds
        if JOINED in line.kinds[:width] and not confirmed:
            return "joined"
        if self._strict and keys == list(range(count)) and values == [count] and width == count + 1:
            return "row"  # A key alone: its observation is missing.
        return "width" if count < width or line.kinds[width : width + 1] not in ("", WORD) else None

    def _is_header(self, run: int) -> bool:
        line = self._lines[run]
        return line.role == "words" and line.kinds.count(WORD) == len(self._columns.model.kinds) > 1

    def _repeats_header(self, run: int) -> bool:
        header = self._columns.header
        if header is None or self._lines[run].role != self._lines[header.run].role:
            return False
        if self._text.shape(run) != self._text.shape(header.run):
            return False
        return self._text.consult(run)[-1].split() == self._text.consult(header.run)[-1].split()

    def _ends_marked(self, run: int) -> bool:
        line = self._lines[run]
        if line.role == "comment":
            like_marker = self._text.shape(run).lstrip(b"# ") == self._text.shape(0).lstrip(b"# ")
            return like_marker or self._lines[run - 1].role == "blank"
        return self._verdict(run) in ("other", "label") and WORD in line.kinds

    def _check_inside(self, run: int) -> None:
        lone_word = self._strict and self._columns.width == 1 and self._lines[run].kinds == WORD
        if lone_word or self._verdict(run) != "other":
            raise self._fault(run)

    def _check_edge(self, run: int) -> None:
        line, verdict = self._lines[run], self._verdict(run)
        prose = line.kinds.count(WORD) - self._columns.model.kinds.count(WORD) > 1 and self._columns.blanks
        if verdict == "joined" and not prose:
            raise self._fault(run)
        if self._strict and verdict in ("width", "word") and not prose and line.cells > 1:
            raise self._fault(run)

    def _check_footer(self, footer: list[int]) -> None:
        """Lines that follow the last row without a break may be faulty rows."""
        apart = False
        for run in footer:
            line = self._lines[run]
            if line.role == "blank":
                apart = True
            elif self._verdict(run) == "other" or (apart and WORD in line.kinds and self._columns.blanks):
                return
            else:
                self._check_edge(run)

    def _check_units(self, top: int) -> None:
        """A line between the header and the first row is a line of units, unless it has a value."""
        header = self._columns.header
        if self._strict and header and header.counted:
            for run in range(header.run + 1, top):
                if self._verdict(run) == "label" and self._lines[run].kinds[self._columns.values[0]] == NUMBER:
                    raise self._fault(run)

    def _fault(self, run: int) -> TableError:
        quoted = self._text.quote(run)
        ranges = f'give character ranges, like {self._options.spell("column")}="11-20"'
        mend = "; mend it, or put # before it" if self._strict else ""
        match self._verdict(run):
            case "joined":
                text = f"fields touch in {quoted}, so blanks do not part its columns; {ranges}"
            case "width":
                count = len(self._lines[run].kinds)
                text = f"{quoted} has {count} cell{'s' * (count != 1)} where the other rows have {self._columns.width}"
                text += f"; if fields touch or are left empty, {ranges}" if self._columns.blanks else mend
            case "key":
                text = f"{quoted} has a value but no key{mend}"
            case "label":
                text = f"{quoted} stands among the rows, but has a word where they have a number or a date{mend}"
            case _:
                text = f"{quoted} has a word where a number should be"
                text += f'{mend}, or if the word marks a gap, name it in missing="…"' if self._strict else ""
        return TableError(self._text.line(run), text)


def second_table(text: Text, run: int, options: TableOptions) -> TableError:
    mend = f'choose one with {options.spell("marker")}="text on a line above it"'
    mend += ", or put # before the lines that are not data" if options.observed else ""
    return TableError(text.line(run), f"{text.quote(run)} seems to belong to another table; {mend}")
