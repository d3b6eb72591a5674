"""Which lines of a text are a table's rows, what parts their cells, and which cells are wanted.

A layout depends only on the text's outline and on the runs that it consults, so it holds for any text that shares them.
"""

import re
from array import array
from collections import Counter
from functools import cached_property, partial
from typing import NamedTuple

from calibrator.simulation.tables.header import Heading, fold, headings
from calibrator.simulation.tables.rows import Columns, RowFinder, second_table
from calibrator.simulation.tables.shapes import (
    CLOCK,
    DATE,
    EMPTY,
    GAP,
    JOINED,
    OVERFLOW,
    WORD,
    Line,
    classify,
    gap_shapes,
)
from calibrator.simulation.tables.text import TableError, Text, shown
from calibrator.study.comparison import TableOptions, character_range, column_number
from calibrator.study.kinds import closest
from calibrator_core import outline as kernel

SEPARATORS = {"tab": b"\t", "semicolon": b";", "bar": b"|", "comma": b",", "blank": b" "}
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


def layouts(text: Text, options: TableOptions) -> list[Layout]:
    """The readings of the text that explain most of its lines: one, unless its shape leaves the separator open."""
    if character_range(options.columns[0]):
        names = ["tab"]
    elif options.separator:
        names = [options.separator]
    else:
        shapes = b"".join({line[2:] for line in text.outlined})
        names = [name for name, mark in SEPARATORS.items() if mark in shapes or name == "blank"]
    scope = _marked_runs(text) if options.marker else len(text.outlined)
    readings = [_Reading(text, name, options, scope) for name in names]
    if len(readings) > 1 and readings[0].only_indents and readings[0].merit <= readings[-1].merit:
        del readings[0]
    merits = sorted({reading.merit for reading in readings if reading.merit[1]}, reverse=True)
    if not merits:
        raise TableError(None, "it has no rows of numbers" + (" below the marker" if options.marker else ""))
    unnamed: list[_NoSuchName] = []
    for merit in merits:
        found: list[Layout] = []
        faults = []
        for reading in readings:
            try:
                if reading.merit == merit:
                    found.append(reading.layout())
                    if reading.settles(found[-1]):
                        break
            except _NoSuchName as error:
                unnamed.append(error)
            except TableError as error:
                faults.append(error)
        if found:
            chosen = _best_headed(found)
            for reading in readings:
                reading.check_no_rival(chosen)
            return chosen
        # A listing's longest table may have another separator than the named one. No other fault is passed over.
        if faults and (merit[0] or not unnamed):
            raise faults[0]
    raise max(unnamed, key=lambda error: error.nearness)


def _best_headed(found: list[Layout]) -> list[Layout]:
    """The layouts whose separator finds several names nearest to the rows."""
    # Rows like `31.01.2013 6,5` part either way, and a title with a comma must not pass for their header.
    doubtful = "comma" if any(layout.separator == "blank" and layout.width > 1 for layout in found) else None
    runs = [
        layout.header.run if layout.header and len(layout.header.names) > 1 and layout.separator != doubtful else -1
        for layout in found
    ]
    return [layout for layout, run in zip(found, runs, strict=True) if run == max(runs)]


def _marked_runs(text: Text) -> int:
    """Roughly where the first table ends, whatever its separator: at words that follow lines of numbers."""
    numeric = 0
    for run in range(len(text.outlined)):
        if re.search(rb"[A-Za-z]{4}", text.shape(run)):
            if numeric > 1:
                return run
        elif b"0" in text.shape(run):
            numeric += text.weight(run)
    return len(text.outlined)


class _NoSuchName(TableError):
    def __init__(self, line: int | None, text: str, nearness: tuple[int, int] = (0, 0)) -> None:
        super().__init__(line, text)
        self.nearness = nearness
        """How many of the wanted names the header has, and how many in all."""


def _letters(text: str) -> str:
    """Its words between blanks, without the digits and signs that a shape does not keep."""
    return " ".join(["", *re.findall(r"[^\W\d]+", fold(text)), ""])


class _Reading:
    """The text as one separator parts it."""

    def __init__(self, text: Text, name: str, options: TableOptions, scope: int) -> None:
        """Only the first `scope` runs count towards its merit."""
        self.scope = scope
        self.text, self.options, self.name, self.separator = text, options, name, SEPARATORS[name]
        outline = text.outlined
        self.blanks = name == "blank"
        self.sliced = character_range(options.columns[0]) is not None
        gaps = gap_shapes(options.missing)
        known = {shape: classify(shape, self.separator, gaps) for shape in {line[1:] for line in outline}}
        self.lines = [known[line[1:]] for line in outline]
        self.weights = [kernel.weight(line[0]) for line in outline]
        self.numbered = [column_number(column) for column in options.columns]
        if self.sliced:
            self.numbered = list(range(2, len(options.columns) + 2))
        self.names = [column for column, place in zip(options.columns, self.numbered, strict=True) if place is None]

    @cached_property
    def merit(self) -> tuple[int, int]:
        """How many lines make one table; failing any, how many would but for their joined cells."""
        clean, spoilt, wordless = (Counter[tuple[bool, int]]() for _ in range(3))
        for line, weight in zip(self.lines[: self.scope], self.weights, strict=False):
            if line.role == "cells" and (line.cells > 1 or self.blanks or self.options.separator):
                family = line.kinds[0] == WORD, line.width if self.blanks else 0
                if line.numbers and JOINED not in line.kinds:
                    clean[family] += weight
                    wordless[family] += weight * (WORD not in line.kinds)
                else:
                    spoilt[family] += weight
        # A few rows of bare numbers outweigh a long preamble of lines like `Area: 12.5`.
        clean.update({family: 8 * count for family, count in wordless.items() if count > 1})
        return (max(clean.values()), 1) if clean else (0, max(spoilt.values(), default=0))

    @property
    def only_indents(self) -> bool:
        """Whether tabs leave no cell empty but at the start of every line, so that they are just blanks."""
        kinds = {line.kinds for line in self.lines if line.role == "cells"}
        return self.name == "tab" and all(own[0] == EMPTY and EMPTY not in own.lstrip(EMPTY) for own in kinds)

    def settles(self, layout: Layout) -> bool:
        """Whether tabs part every cell from the next, so that blanks need not be tried."""
        return self.name == "tab" and not any(EMPTY in self.lines[run].kinds for run in layout.rows)

    def layout(self) -> Layout:
        errors = []
        starts = self._starts()
        for start in starts:
            try:
                layout = self._layout_from(start)
            except _NoSuchName as error:
                errors.append(error)
            else:
                self._check_alone(layout, starts)
                return layout
        raise max(errors, key=lambda error: error.nearness)

    def check_no_rival(self, chosen: list[Layout]) -> None:
        """Column numbers alone cannot choose between two tables."""
        if self.names or self.options.marker:
            return
        rows = {run for layout in chosen for run in layout.rows}
        last = max(chosen[0].values + chosen[0].keys)
        previous = None
        for run, line in enumerate(self.lines):
            rival = run not in rows and line.role == "cells" and line.numbers == len(line.kinds) > last
            if rival and (previous is not None or self.weights[run] > 1):
                raise second_table(self.text, run if previous is None else previous, self.options)
            if line.role != "blank":
                previous = run if rival else None

    def _starts(self) -> list[int]:
        """Where the table may begin: below a line that seems to have the first named column."""
        if not self.names:
            return [0]
        name = _letters(self.names[0])
        runs: list[int] = []
        for run, line in enumerate(self.lines):
            if line.role == "cells" and WORD not in line.kinds:
                if self.options.marker and line.cells > 1 and (self.weights[run] > 1 or runs):
                    break  # A name beyond the marked table belongs to another.
            elif line.role != "blank" and name in _letters(self.text.shape(run).decode(errors="replace")):
                runs.append(run)
        runs.sort(key=lambda run: self.lines[run].role == "cells")
        if len(runs) > 2 * _TRIED_HEADERS:
            del runs[_TRIED_HEADERS:-_TRIED_HEADERS]
        return [run + 1 for run in runs] or [0]

    def _check_alone(self, layout: Layout, starts: list[int]) -> None:
        """Refuse names that two tables have."""
        if self.options.marker or layout.header is None:
            return
        for start in starts:
            if start > layout.rows[0] and self.text.shape(start - 1) != self.text.shape(layout.header.run):
                try:
                    other = self._layout_from(start)
                except TableError:
                    continue
                if other.header and other.rows[0] not in layout.rows and len(other.header.names) > 1:
                    text = f"this table and that of line {self.text.line(layout.header.run)} both have "
                    mend = f'choose one with {self.options.spell("marker")}="text on a line above it"'
                    raise TableError(self.text.line(other.header.run), f"{text}{shown(self.names[0])}; {mend}")

    def _model(self, start: int) -> int:
        """The first run of the commonest kind of row that has the numbered columns."""
        places = [place - 1 for place in self.numbered if place]
        votes = Counter[tuple[bool, bool, bool, int]]()
        first: dict[tuple[bool, bool, bool, int], int] = {}
        most = 0
        for run in range(start, len(self.lines)):
            line = self.lines[run]
            parted = line.cells > 1 or self.blanks or self.options.separator
            if line.role == "cells" and parted and (line.numbers or JOINED in line.kinds):
                fits = all(place < line.cells and line.kinds[place : place + 1] != WORD for place in places)
                kind = (
                    fits,
                    line.kinds[0] != WORD,
                    JOINED not in line.kinds,
                    line.width if self.blanks else line.cells,
                )
                votes[kind] += self.weights[run]
                first.setdefault(kind, run)
                most = max(most, votes[kind] if WORD in line.kinds else 2)
            elif line.role == "words" and most > 1 and (start or self.options.marker):
                break
        if not votes:
            raise _NoSuchName(None, "it has no rows of numbers below its header")
        # A column that no line of the real table has must be reported, not found in a title.
        best = max(votes, key=lambda kind: (votes[kind] * (4 if kind[1] else 1) * (2 if kind[0] else 1), kind))
        return first[best]

    def _layout_from(self, start: int) -> Layout:
        first = self._model(start)
        model = self.lines[first]
        top = first
        for run in reversed(range(start, first)):
            if self._belongs_above(self.lines[run], model):
                top = run
            elif self.lines[run].role not in ("blank", "comment"):
                break
        above: list[int] = []
        for run, line in enumerate(self.lines[:top]):
            if line.numbers and WORD not in line.kinds and JOINED not in line.kinds:
                above = []  # What is above other numbers is not this table's header.
            elif line.role not in ("blank", "rule"):
                above.append(run)
        header, places = self._places([] if self.sliced else above, first)
        values, keys = places[: len(self.options.values)], places[len(self.options.values) :]
        if len(keys) == 1 and model.kinds[keys[0] : keys[0] + 2] == DATE + CLOCK:
            keys.append(keys[0] + 1)
        if keys and model.kinds[keys[-1] : keys[-1] + 1] == CLOCK and self.blanks:
            after = self.text.shape(first).lower().split()[keys[-1] + 1 : keys[-1] + 2]
            keys += [keys[-1] + 1] * (after in ([b"am"], [b"pm"]))
        width = model.width if self.blanks else max(model.cells, len(header.names) if header and header.counted else 0)
        self._check_columns(first, above, header, places, width)
        columns = Columns(model, header, values, keys, width, self.blanks, bool(self.names))
        rows = RowFinder(self.text, self.lines, columns, self.options).find(top)
        commas = self.name != "comma" or b'"' in self.text.outline
        commas = commas and any(b"," in self.text.shape(run) for run in rows)
        return Layout(self.name, array("q", rows), tuple(values), tuple(keys), width, header, commas)

    def _belongs_above(self, line: Line, model: Line) -> bool:
        """Whether a line above the first typical row may be a row too."""
        if line.role != "cells":
            alike = line.cells == model.cells and line.kinds.count(WORD) == model.kinds.count(WORD)
            return line.role == "words" and alike and line.kinds[0] == model.kinds[0]
        if not line.numbers and JOINED not in line.kinds:
            return len(line.kinds) == len(model.kinds) and not line.kinds.strip(GAP + OVERFLOW)
        return line.kinds[0] != WORD or (model.kinds[0] == WORD and line.kinds.count(WORD) == model.kinds.count(WORD))

    def _places(self, above: list[int], first: int) -> tuple[Heading | None, list[int]]:
        """The header, and the place of each wanted column."""
        found = {}
        header = None
        named = partial(headings, self.text, above, first, self.lines[first], self.separator, bool(self.names))
        for name in self.names:
            heading = next((heading for heading in named() if heading.find(name)), None)
            if heading is None:
                raise self._no_column(name, list(named()), first)
            matches = heading.find(name)
            if len(matches) > 1:
                numbers = " and ".join(str(place + 1) for place in matches[:5])
                raise TableError(
                    self.text.line(heading.run),
                    f"columns {numbers} are all called {shown(name)}; give the number of one",
                )
            found[name], header = matches[0], header or heading
        header = header or next(
            (heading for heading in named() if heading.counted and any(heading.names.values())), None
        )
        # Under one name, a date and its time are one column.
        order = list(header.names) if header and header.counted else []
        places = [
            found[column] if number is None else order[number - 1] if number <= len(order) else number - 1
            for column, number in zip(self.options.columns, self.numbered, strict=True)
        ]
        return header, places

    def _no_column(self, name: str, named: list[Heading], first: int) -> TableError:
        listed = [heading for heading in named if heading.counted] or [heading for heading in named if heading.names]
        if not listed:
            count = len(self.lines[first].kinds)
            return _NoSuchName(
                self.text.line(first),
                f"no header above this row gives one of its {count} columns the name {shown(name)}; "
                "give the column's number, from 1",
            )
        names = [own for heading in listed for own in heading.names.values() if own]
        guess = closest(name, names[:1000])

        def likelihood(heading: Heading) -> tuple[bool, bool, int, int]:
            own = [own for own in heading.names.values() if own]
            return guess in own, self.lines[heading.run].role == "words", len(own), len("".join(own))

        fullest = max(listed, key=likelihood)
        known = [shown(own, 30) for own in fullest.names.values() if own]
        mend = f"did you mean {shown(guess)}?" if guess else "give one of those, or a number from 1"
        if self.text.encoding == "cp1252" and not self.options.encoding and not name.isascii():
            mend += f" (it was read as cp1252; if it is not, set {self.options.spell('encoding')})"
        listing = ", ".join(known[:12]) + (", …" if len(known) > 12 else "")
        text = f"no column is called {shown(name)}: there are {listing}; {mend}"
        return _NoSuchName(
            self.text.line(fullest.run), text, (sum(bool(fullest.find(own)) for own in self.names), len(known))
        )

    def _check_columns(
        self, first: int, above: list[int], header: Heading | None, places: list[int], width: int
    ) -> None:
        model = self.lines[first]
        if max(places) >= max(width, model.cells):
            text = f"there is no column {max(places) + 1}: {self.text.quote(first)} has {model.cells}"
            if JOINED in model.kinds:
                text += f'; where fields touch, give character ranges, like {self.options.spell("column")}="11-20"'
            raise TableError(self.text.line(first), text)
        if self.blanks or self.sliced or not above:
            return
        top = header.run if header else above[-1]
        names = len(header.names) if header else self.lines[top].cells
        suspect = self.name == "comma" and names > 1 and self.lines[top].role == "words"
        if names < model.width and (header or (suspect and self.text.outlined[first][1:2] != b".")):
            raise TableError(
                self.text.line(first),
                f"this row has {model.width} cells, but line {self.text.line(top)} names {names}; "
                + (
                    "if numbers have decimal commas, save the table with semicolons; otherwise "
                    * (self.name == "comma")
                )
                + "name every column",
            )
