"""Reads the wanted columns of a text table, as a simulator, a spreadsheet or a logger wrote it."""

import re
from functools import cached_property

import numpy as np

from calibrator.arrays import Floats
from calibrator.messages import count
from calibrator.simulation.tables import numbers
from calibrator.simulation.tables.layout import Layout
from calibrator.simulation.tables.lines import SEPARATORS
from calibrator.simulation.tables.numbers import MARKS, Unreadable
from calibrator.simulation.tables.separators import layouts
from calibrator.simulation.tables.text import Consulted, TableError, Text, character_bounds, quoted
from calibrator.study.comparison import TableOptions
from calibrator_core import cells as kernel

_KEPT_LAYOUTS = 16
_CUT = b"\x7f"
"""What `kernel.slices` puts after a number that its range cuts."""


class _UnsettledMark(TableError):
    """A column can be read with either decimal mark. That speaks for its layout rather than against it."""


class Table:
    """The rows that one layout finds in a text."""

    def __init__(self, text: Text, layout: Layout, options: TableOptions) -> None:
        self.text, self.layout, self.options = text, layout, options
        self.decimal = "point"
        # People's tables may mark thousands with points, as in `1.234`, and have no decimals at all.
        self._either_mark = layout.commas or (options.observed and layout.separator != "comma" and not options.sliced)
        self._source = text.data, text.starts, layout.rows, SEPARATORS[layout.separator]
        first, *others = layout.keys or (-1,)
        keys, plain = kernel.columns(*self._source, first, -1 if self._either_mark else layout.values[0])
        self.key_cells = (keys, *map(self.cells, others)) if layout.keys else ()
        if plain is None or options.decimal == "comma" or len(layout.values) > 1:
            self.values = [numbers.masked(self.numbers(cells), options.missing) for cells in self.value_cells]
        else:
            self.values = [numbers.masked(plain, options.missing)]

    @cached_property
    def value_cells(self) -> list[bytes]:
        return [self.cells(place) for place in self.layout.values]

    def cells(self, place: int) -> bytes:
        """A column, a line for each row."""
        return kernel.columns(*self._source, place)[0]

    def line(self, row: int) -> int:
        """The number in the file of a row's line."""
        for run in self.layout.rows:
            if row < (length := self.text.length(run)):
                break
            row -= length
        return self.text.line(run) + row

    def error(self, cells: bytes, row: int, text: str) -> TableError:
        """A fault that starts with the cell that has it."""
        cell = cells.split(b"\n")[row].removesuffix(_CUT).decode(errors="replace")
        return TableError(self.line(row), f"{quoted(cell) if cell else 'an empty cell'} {text}")

    def numbers(self, cells: bytes) -> Floats:
        """A column's numbers: NaN for a word that marks a gap, and infinity for an overflow."""
        declared, missing = self.options.decimal, self.options.missing
        readings, faults = {}, []
        for name in [declared] if declared else MARKS if self._either_mark else ["point"]:
            try:
                readings[name] = numbers.read(cells, MARKS[name], missing)
            except Unreadable as fault:
                faults.append(fault.row)
        if not readings:
            raise self._unreadable(cells, max(faults), mixed=len(faults) == 2)
        if len(readings) == 2 and np.array_equal(readings["point"], readings["comma"], equal_nan=True):
            return readings["point"]
        self.decimal = next(iter(readings)) if len(readings) == 1 else self._settle(cells, readings)
        return readings[self.decimal]

    def _unreadable(self, cells: bytes, row: int, mixed: bool) -> TableError:
        cell, declared = cells.split(b"\n")[row], self.options.decimal
        if cell.endswith(_CUT):
            return self.error(cells, row, "lacks the sign or the exponent that stands beside it; widen the range")
        if mixed and numbers.shown_marks(cell):
            return self.error(cells, row, "has another decimal mark than the rows above; use one throughout")
        mend = '; mend it, or if it marks a gap, name it in missing="…"' if self.options.observed else ""
        return self.error(cells, row, f"is not a number{f' with a decimal {declared}' * bool(declared)}{mend}")

    def _settle(self, cells: bytes, readings: dict[str, Floats]) -> str:
        """The decimal mark of a column like `1,234`, from the table's other columns."""
        marks = set().union(*(numbers.shown_marks(self.cells(place)) for place in range(self.layout.width)))
        if len(marks) == 1:
            return marks.pop()
        point, comma = (numbers.masked(readings[name], self.options.missing) for name in MARKS)
        differing = (point != comma) & ~np.isnan(point)
        if not marks and b"," not in cells:
            # Beside 987, the numbers 1.234 and 12.500 look like thousands.
            whole = np.abs(point[point == comma]).max(initial=0)
            if whole < 100 or not differing.any() or whole < np.abs(point[differing]).max():
                return "point"
        row = int(np.argmax(differing))
        name = self.options.spell("decimal")
        mend = f'add {name}="comma" if it is {comma[row]:.15g}, or {name}="point" if it is {point[row]:.15g}'
        raise _UnsettledMark(*self.error(cells, row, f"is ambiguous: {mend}").args)

    def check_last_cell(self) -> None:
        """Refuse a text that stops in the middle of its last row, where the rows above show what it lacks."""
        if self.text.data[-1:].isspace() or self.layout.rows[-1] != len(self.text.starts) - 2:
            return
        lines = self.text.data[-20000:].rsplit(b"\n", 3)[1:]
        counts = [len(kernel.split(line, SEPARATORS[self.layout.separator])) for line in lines]
        if len(counts) == 3 and counts[0] == counts[1] == self.layout.width > counts[2]:
            raise TableError(self.line(len(self.values[0]) - 1), "the file ends in the middle of this row")
        *earlier, last = self.value_cells[0][-2000:].split(b"\n")[-30:-1]
        earlier = earlier[1:]
        if len(earlier) < 4 or not self.text.data.endswith(last):
            return
        *forms, form = [re.sub(rb"[-+0-9]", b"0", cell.lstrip(b"-+0123456789")) for cell in (*earlier, last)]
        # Printing in the shortest form drops the zeros at the end; only a fixed format ever keeps one.
        fixed = len(set(forms)) == 1 and any(re.search(rb"\.[0-9]*0([eEdD].*)?$", cell) for cell in earlier)
        if fixed and form != forms[0] and forms[0].startswith(form) and np.isfinite(self.values[0][-1]):
            raise self.error(self.value_cells[0], len(self.values[0]) - 1, "ends the file and seems to be cut short")

    def describe(self) -> str:
        """How it was read."""
        layout, rows = self.layout, len(self.values[0])
        parts = [f"{count(rows, 'row')} on lines {self.line(0)} to {self.line(rows - 1)}"]
        if self.text.encoding != "ascii":
            parts.append(self.text.encoding)
        if self.options.sliced:
            names = {place + 1: f"characters {column}" for place, column in enumerate(self.options.columns)}
        else:
            parts.append(f"separated by {layout.separator}s")
            own = layout.header.names if layout.header else {}
            order = list(own) if layout.header and layout.header.counted else []
            names = {
                place: f"column {order.index(place) + 1 if place in order else place + 1}"
                + (f" {quoted(own[place], 30)}" if own.get(place) else "")
                for place in (*layout.values, *layout.keys)
                if place in order or place not in layout.keys[1:] or not order
            }
        if self.decimal == "comma":
            parts.append("with decimal commas")
        roles = [
            f"{role} from {names[place]}"
            for role, place in zip(("values", "uncertainties"), layout.values, strict=False)
        ]
        if layout.keys:
            roles.append("keys from " + " and ".join(names[place] for place in layout.keys if place in names))
        return f"{', '.join(parts)}; {', '.join(roles)}"


class TableReader:
    """Reads one table of every run. It may be shared by threads."""

    def __init__(self, options: TableOptions) -> None:
        self.options = options
        self._bounds = character_bounds(options)
        self._known: dict[bytes, tuple[Consulted, list[Layout]]] = {}

    def read(self, data: bytes) -> Table:
        text = Text(data, self.options, self._bounds)
        consulted, found = self._known.get(text.outline, ({}, []))
        if not found or not text.agrees_with(consulted):
            found = layouts(text, self.options)
            known = self._known if len(self._known) < _KEPT_LAYOUTS else {}
            self._known = known | {text.outline: (text.consulted, found)}
        return Table(text, found[0], self.options) if len(found) == 1 else self._only_reading(text, found)

    def _only_reading(self, text: Text, found: list[Layout]) -> Table:
        tables, errors = [], []
        for layout in found:
            try:
                tables.append(Table(text, layout, self.options))
            except _UnsettledMark:
                raise
            except TableError as error:
                errors.append(error)
        if not tables:
            raise errors[0]
        first, *others = [table for table in tables if not np.isnan(table.values[0]).all()] or tables[:1]
        for other in others:
            if (first.value_cells, first.key_cells) != (other.value_cells, other.key_cells):
                one, two, name = first.layout.separator, other.layout.separator, self.options.spell("separator")
                raise TableError(
                    first.line(0),
                    f"the table is ambiguous: {one}s or {two}s may separate the columns of rows like "
                    f'{text.quote(first.layout.rows[0])}, and the numbers differ; add {name}="{one}" or {name}="{two}"',
                )
        return first
