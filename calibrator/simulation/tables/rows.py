"""Follows a table from its first row to its last, over pages and past messages, and tells it from the next."""

import re

from calibrator.simulation.tables.columns import Columns
from calibrator.simulation.tables.header import names_by_count
from calibrator.simulation.tables.lines import Model, Parted
from calibrator.simulation.tables.shapes import NUMBER, WORD
from calibrator.simulation.tables.text import TableError
from calibrator.simulation.tables.verdicts import Judge

_HEAD_LINES = 20
_PAGE = re.compile(rb"(?i)\b(?:page|seite|p\xc3\xa1gina|pagina)\W*0|continued")


class RowFinder:
    def __init__(self, parted: Parted, model: Model, columns: Columns, top: int) -> None:
        """The rows begin at the run `top`."""
        self._parted, self._text, self._lines, self._options = parted, parted.text, parted.lines, parted.options
        self._model, self._columns, self._top = model, columns, top
        self._strict, self._blanks = parted.options.observed, parted.blanks
        self._header = columns.header.run if columns.header else None
        self._judge = Judge(parted, model, columns, top)
        self._verdict = self._judge.verdict
        head = range(max(top - _HEAD_LINES, 1 if self._options.marker else 0), top)
        self._head = [run for run in head if self._lines[run].role not in ("blank", "rule")]
        """The titles, names and units that each page may repeat."""

    def find(self) -> list[int]:
        """The runs that are rows."""
        marked = self._options.marker is not None
        if marked:
            self._check_marked_has_rows()
        rows: list[int] = []
        between: list[int] = []
        foreign = False
        for run in range(self._top, len(self._lines)):
            if rows and marked and self._ends_marked(run):
                break
            if self._verdict(run) == "row" and not (rows and self._is_title(run)):
                if not foreign:
                    for skipped in between:
                        (self._check_inside if rows else self._check_edge)(skipped)
                    rows.append(run)
                    between = []
                elif self._strict or not self._options.names:
                    raise second_table(self._parted, run)
            elif rows and self._header is not None and self._repeats(run, self._header):
                if marked and any(self._lines[skipped].role not in ("blank", "rule") for skipped in between):
                    break  # The header is that of the next table, below its title.
                self._check_page_break(between, run)
                foreign, between = False, []
            elif not (rows and any(self._repeats(run, earlier) for earlier in self._head)):
                between.append(run)
                foreign = foreign or (bool(rows) and self._starts_another(rows, between))
        if not rows:
            raise self._judge.fault(next((run for run in between if self._verdict(run) != "other"), self._top))
        self._check_footer(between)
        self._check_units()
        return rows

    def _words(self, run: int) -> list[bytes]:
        return re.findall(rb'[^\s,;|"]+', self._text.shape(run).lstrip(b"#%!/"))

    def _repeats(self, run: int, earlier: int) -> bool:
        text = self._text
        alike = text.shape(run) == text.shape(earlier)
        return alike and text.consult(run)[-1].split() == text.consult(earlier)[-1].split()

    def _is_title(self, run: int) -> bool:
        """Whether a line like `Layer 2`, which could be a row with a label, stands alone above a header."""
        if not self._lines[run].label or self._parted.weights[run] > 1 or self._lines[run - 1].role != "blank":
            return False
        below = self._lines[run + 1 : run + 2]
        return bool(below) and below[0].role == "words" and below[0].kinds == WORD * len(self._model.line.kinds)

    def _starts_another(self, rows: list[int], between: list[int]) -> bool:
        """Whether the last of the lines below these rows is another table's header."""
        run, apart = between[-1], len(between) > 1
        line, model, header = self._lines[run], self._model.line, self._header
        if self._options.names and header is not None and line.role == self._lines[header].role != "cells":
            words, own = self._words(run), self._words(header)
            if len(words) == len(own) > 1 and (words[0] == own[0] or sorted(words) == sorted(own)):
                return True
        warned = any(self._lines[skipped].label == "warning" for skipped in between[-2:])
        if line.role != "words" or len(model.kinds) < 2 or warned:
            return False
        if apart and self._blanks and names_by_count(self._text.shape(run), self._model, expected=False):
            return True
        # A message from the simulator may happen to have a word for each column.
        unsure = header is None and len(rows) == 1 == self._parted.weights[rows[0]]
        return line.kinds.count(WORD) == len(model.kinds) and (self._strict or apart or unsure)

    def _is_like_marker(self, run: int) -> bool:
        """Whether a line is like `Node 2` or `Node B` where the marker is on `Node 1`."""
        words, own = self._words(run), self._words(0)
        first = next((place for place, word in enumerate(own) if word[:1].isalpha()), len(own))
        if len(words) != len(own) or first == len(own) or words[first] != own[first] or self._options.sliced:
            return False
        return words == own or (self._lines[run - 1].role == "blank" and sum(map(bytes.__ne__, words, own)) == 1)

    def _check_marked_has_rows(self) -> None:
        for run in self._head:
            named = run == self._header and self._lines[run].role == "words"
            subtitle = run == self._head[0] and self._words(run) != self._words(0)
            if not named and not subtitle and self._is_like_marker(run):
                cause = f"{self._text.quote(run)} starts another table, and the marked one has no rows"
                raise TableError(self._text.line(run), f"{cause}; if this is the table, mark this line")

    def _ends_marked(self, run: int) -> bool:
        line, verdict = self._lines[run], self._verdict(run)
        if verdict == "row":
            labelled = bool(line.label) and not self._options.sliced
            return labelled and (self._is_title(run) or self._words(run) == self._words(0))
        if line.role == "comment":
            apart = self._text.commented_marker and self._lines[run - 1].role == "blank"
            return apart or self._words(run) == self._words(0)
        if WORD not in line.kinds or verdict not in ("other", "label", "word") or line.label == "warning":
            return False
        if self._is_like_marker(run):
            return True
        if self._header and any(self._repeats(run, earlier) for earlier in self._head if earlier >= self._header):
            return False
        if verdict == "word" and not line.label:
            return False
        resumes = run + 1 < len(self._lines) and self._verdict(run + 1) == self._verdict(run - 1) == "row"
        mistyped = self._strict and verdict != "other" and resumes and not (self._blanks or self._options.sliced)
        return not mistyped or self._header is None

    def _check_page_break(self, between: list[int], header: int) -> None:
        """Observations under a new title are those of another station or quantity."""
        self._check_footer(between)
        titles = [run for run in between if self._lines[run].role != "summary" and self._lines[run].label]
        if self._strict and titles and not any(_PAGE.search(self._text.shape(run)) for run in between):
            raise second_table(self._parted, header)

    def _check_inside(self, run: int) -> None:
        lone_word = self._strict and self._columns.width == 1 and self._lines[run].kinds == WORD
        if lone_word or self._verdict(run) not in ("other", "row"):
            raise self._judge.fault(run)

    def _check_edge(self, run: int) -> None:
        if self._judge.is_faulty_at_edge(run):
            raise self._judge.fault(run)

    def _check_footer(self, footer: list[int]) -> None:
        """Lines that follow the last row without a break may be faulty rows."""
        apart = False
        for run in footer:
            line = self._lines[run]
            if line.role == "blank":
                apart = True
            elif self._verdict(run) == "other" or (apart and (line.label or (WORD in line.kinds and self._blanks))):
                return
            else:
                self._check_edge(run)

    def _check_units(self) -> None:
        """A line between the header and the first row is a line of units, unless it has a value."""
        header = self._columns.header
        if self._strict and header and header.counted:
            for run in range(header.run + 1, self._top):
                verdict, kinds = self._verdict(run), self._lines[run].kinds
                if verdict == "shifted" or (verdict == "label" and kinds.startswith(NUMBER, self._columns.values[0])):
                    raise self._judge.fault(run)


def second_table(parted: Parted, run: int) -> TableError:
    text, options = parted.text, parted.options
    mend = options.marker_mend + (", or put # before the lines that are not data" if options.observed else "")
    return TableError(text.line(run), f"{text.quote(run)} seems to belong to another table; {mend}")
