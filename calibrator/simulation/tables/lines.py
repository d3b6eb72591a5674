"""A text's lines as one separator parts them, and the typical row among them."""

import re
from collections import Counter
from typing import NamedTuple

from calibrator.simulation.tables.shapes import GAP, JOINED, WORD, Line, classify, gap_shapes
from calibrator.simulation.tables.text import Text
from calibrator.study.comparison import TableOptions
from calibrator_core.outline import weight

SEPARATORS = {"tab": b"\t", "semicolon": b";", "bar": b"|", "comma": b",", "blank": b" "}


class Model(NamedTuple):
    """The first row of the commonest kind."""

    run: int
    line: Line
    shortest: int
    """The fewest cells that a row of that kind fills. Words at their ends may come and go."""
    longest: int


class Parted:
    """`lines` and `weights` have an entry for each run of the text."""

    def __init__(self, text: Text, name: str, options: TableOptions) -> None:
        self.text, self.options, self.name, self.separator = text, options, name, SEPARATORS[name]
        self.blanks = name == "blank"
        """Blanks part the cells, so an absent one shifts the rest."""
        gaps = gap_shapes(options.missing)
        known = {shape: classify(shape, self.separator, gaps) for shape in {line[1:] for line in text.outlined}}
        self.lines = [known[line[1:]] for line in text.outlined]
        self.weights = [weight(line[0]) for line in text.outlined]
        for run, line in enumerate(self.lines):
            if line.role == "cells" and WORD not in line.kinds:
                if not self._is_legend(run):
                    break
                self.lines[run] = Line("rule")

    def _is_legend(self, run: int) -> bool:
        """Whether a line gives each column a dash for its unit, or its number in brackets."""
        shape = self.text.shape(run)
        if re.fullmatch(rb"(?:\(0\)[ \t,;|]*){2,}", shape) and self.weights[run] == 1:
            return re.match(rb"\s*\(1\)\W+\(2\)", self.text.consult(run)[0]) is not None
        return re.fullmatch(rb"-(?:[ \t,;|]+-)+", shape) is not None and self.weights[run] == 1

    def may_be_row(self, line: Line) -> bool:
        return line.role == "cells" and (line.cells > 1 or self.blanks or self.options.separator is not None)

    def model(self, start: int, places: list[int]) -> Model | None:
        """From the run `start` on, preferring rows that have numbers at these places."""
        votes = Counter[tuple[bool, bool, bool, int]]()
        runs: dict[tuple[bool, bool, bool, int], list[int]] = {}
        most = 0
        for run in range(start, len(self.lines)):
            line = self.lines[run]
            if self.may_be_row(line) and (line.numbers or JOINED in line.kinds):
                fits = all(place < line.cells and line.kinds[place : place + 1] != WORD for place in places)
                size = line.width if self.blanks else line.cells
                kind = fits, line.kinds[0] not in WORD + GAP, JOINED not in line.kinds, size
                votes[kind] += self.weights[run]
                runs.setdefault(kind, []).append(run)
                most = max(most, votes[kind] if WORD in line.kinds else 2)
            elif line.role == "words" and most > 1 and (start or self.options.marker):
                break
        if not votes:
            return None
        # A column that no line of the real table has must be reported, not found in a title.
        best = runs[max(votes, key=lambda kind: (votes[kind] * (4 if kind[1] else 1) * (2 if kind[0] else 1), kind))]
        first = next((run for run in best if self.lines[run].kinds[0] != GAP), best[0])
        lengths = {len(self.lines[run].kinds) for run in best}
        return Model(first, self.lines[first], min(lengths), max(lengths))
