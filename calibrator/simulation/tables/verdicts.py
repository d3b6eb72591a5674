"""Judges each line by itself against a table's typical row: a row, no row, or a faulty one."""

from calibrator.simulation.tables.columns import Columns
from calibrator.simulation.tables.lines import Model, Parted
from calibrator.simulation.tables.shapes import CLOCK, DATE, EMPTY, GAP, JOINED, NUMBER, WORD, Line
from calibrator.simulation.tables.text import TableError


class Judge:
    def __init__(self, parted: Parted, model: Model, columns: Columns, top: int) -> None:
        """The rows begin at the run `top`."""
        self._parted, self._text, self._lines, self._options = parted, parted.text, parted.lines, parted.options
        self._model, self._columns, self._top = model, columns, top
        self._strict, self._blanks = parted.options.observed, parted.blanks
        self._wanted = columns.values + columns.keys
        self._leads = [place for place in (0, *columns.keys[:1]) if model.line.kinds[place : place + 1] != WORD]
        """The places at which a word shows that a line is no ordinary row."""
        self._labels = bool(columns.keys) if parted.options.sliced else 0 not in self._wanted
        """The first column may hold labels."""
        self._verdicts = {line: self._judge(line) for line in set(self._lines)}

    def verdict(self, run: int) -> str:
        return self._verdicts[self._lines[run]]

    def _judge(self, line: Line) -> str:
        """`row`; `other` for what is surely no row; or what is wrong with what may be one."""
        model, (_, values, keys, width) = self._model.line, self._columns
        kinds = line.kinds.ljust(max(self._wanted) + 1, EMPTY)
        empty = all(kinds[value] in GAP + EMPTY for value in values)
        if line.role != "cells":
            alike = line.cells == model.cells and line.kinds.count(WORD) == model.kinds.count(WORD)
            return "row" if line.role == "words" and alike and empty and not self._leads and not keys else "other"
        if kinds[0] in DATE + CLOCK and model.kinds[0] == NUMBER and line.kinds.count(WORD) > model.kinds.count(WORD):
            return "other"  # A line of a log, with its time.
        relabelled = line.kinds != model.kinds and line.kinds.lstrip(WORD) == model.kinds.lstrip(WORD)
        if self._blanks and relabelled and model.label and line.label not in ("", "warning"):
            return "shifted"
        if any(kinds[lead] == WORD for lead in self._leads) and not self._has_own_label(line):
            return self._judge_labelled(line, kinds)
        if self._blanks and (verdict := self._judge_between_blanks(line)):
            return verdict
        if not self._blanks and (line.width > width or (line.cells < model.width and JOINED in line.kinds[:-1])):
            return "width"  # Fortran may write `2*0.5` for two cells.
        if self._parted.name == "comma" and line.cells > width and line.width > model.width:
            return "width"  # A decimal comma has pushed a number into a column of remarks.
        if keys and kinds[keys[0]] in GAP + EMPTY:
            return "other" if empty else "key"
        return "word" if any(kinds[value] == WORD for value in values) else "row"

    def _has_own_label(self, line: Line) -> bool:
        """Whether a line is a row like `B7,…` among `12,…`, or the only one of its group that has a label."""
        model = self._model.line
        if not self._labels or not line.relabels(model):
            return False
        dated = any(model.kinds[key : key + 1] == DATE for key in self._columns.keys)
        return line.label == "code" or dated or (model.kinds[0] == EMPTY and self._lines[self._top].kinds[0] == WORD)

    def _judge_labelled(self, line: Line, kinds: str) -> str:
        """A line with a word where the rows have their first number or their key."""
        model, value = self._model.line, kinds[self._columns.values[0]]
        if self._strict and self._blanks and line.label == "word" and line.kinds == WORD + model.kinds != WORD + NUMBER:
            return "label"  # `about 1950 2.5`
        if line.cells != model.cells or self._is_prose(line) or value == EMPTY or line.label == "warning":
            return "other"
        return "label" if value != WORD else "word" if line.numbers and not self._options.sliced else "other"

    def _judge_between_blanks(self, line: Line) -> str | None:
        model, (header, values, keys, width) = self._model, self._columns
        count = len(line.kinds)
        full = count == len(model.line.kinds)
        confirmed = self._options.names and header and header.counted and full and JOINED in model.line.kinds
        if JOINED in line.kinds[:width] and not confirmed:
            return "joined"
        if self._strict and keys == tuple(range(count)) and values == (count,) and width == count + 1:
            return "row"  # A key alone: its observation is missing.
        if count == model.shortest == model.longest and line.width >= width:
            return None  # A name in a column of words may look like a number.
        # Where rows end in flags, one that takes the place of a number has moved there.
        filled = line.width if model.longest > width and line.numbers and count < model.longest else count
        return "width" if filled < width or line.kinds[width : width + 1] not in ("", WORD) else None

    def is_faulty_at_edge(self, run: int) -> bool:
        """Whether a line right above or below the rows must not be taken for a title or a footer.

        A simulated row that is dropped there shows as a series cut short, but nothing would show a dropped observation.
        """
        line, verdict = self._lines[run], self.verdict(run)
        if verdict == "label":
            doubtful = line.label == "code" or (self._labels and line.relabels(self._model.line))
        else:
            doubtful = verdict == "shifted" or (
                verdict in ("width", "word") and not self._is_prose(line) and line.cells > 1
            )
        return (verdict == "joined" and not self._is_prose(line)) or (self._strict and doubtful)

    def _is_prose(self, line: Line) -> bool:
        return self._blanks and line.kinds.count(WORD) - self._model.line.kinds.count(WORD) > 1

    def fault(self, run: int) -> TableError:
        quoted, ranges = self._text.quote(run), self._options.range_mend
        mend = "; mend it, or put # before it" if self._strict else ""
        match self.verdict(run):
            case "joined":
                text = f"fields touch in {quoted}, so blanks do not part its columns; {ranges}"
            case "shifted":
                text = f"blanks part the label of {quoted} into several cells; put it in double quotes, or {ranges}"
            case "width":
                count = self._lines[run].cells
                usual = self._model.longest if self._blanks and count == self._columns.width else self._columns.width
                text = f"{quoted} has {count} cell{'s' * (count != 1)} where the other rows have {usual}"
                text += f"; if fields touch or are left empty, {ranges}" if self._blanks else mend
            case "key":
                text = f"{quoted} has a value but no key{mend}"
            case "label":
                text = f"{quoted} stands among the rows, but has a word where they have a number or a date{mend}"
            case _:
                text = f"{quoted} has a word where a number should be"
                text += f'{mend}, or if the word marks a gap, name it in missing="…"' if self._strict else ""
        return TableError(self._text.line(run), text)
