"""What one run wrote → its numbers: the experiment's score, its residuals and the named readings."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from calibrator.arrays import Floats, Residuals
from calibrator.decoding import decode
from calibrator.errors import Finding, InputError
from calibrator.messages import shown
from calibrator.scoring.loss import Block
from calibrator.scoring.norms import Norm
from calibrator.simulation.failure import NOT_FINITE, UNREADABLE, RunFailure
from calibrator.study.model import Reading, Study
from calibrator_core.numbers import all_numbers, leading_number

if TYPE_CHECKING:
    from calibrator.simulation.compare import Comparison

RESULT = ""
"""Among the files of a run, the evaluator's result, or the output where there is no evaluator."""


def experiment_of(reading: Reading, study: Study) -> int:
    names = [experiment.name for experiment in study.experiments]
    if reading.experiment is None:
        return 0
    return names.index(reading.experiment) if reading.experiment in names else int(reading.experiment) - 1


class OutputReader:
    """Reads the runs of one experiment. In `files`, None is the simulator's output and RESULT the evaluator's."""

    def __init__(self, study: Study, place: int, errors: list[Finding]) -> None:
        self.experiment = experiment = study.experiments[place]
        self.readings = [r for r in (*study.objectives, *study.observables) if experiment_of(r, study) == place]
        self.comparisons: list[Comparison] = []
        for compare in experiment.compares:
            from calibrator.simulation.compare import Comparison

            try:
                self.comparisons.append(Comparison(compare, experiment, study))
            except InputError as error:
                errors += error.findings
        self.classic = study.scored and not (study.objectives or experiment.compares or experiment.residuals)
        self.result = RESULT if study.evaluator else None
        self._norm = Norm(study.norm, study.p)
        self._patterns = {r.pattern: re.compile(r.pattern, re.MULTILINE) for r in self.readings if r.pattern}
        self.files: dict[str | None, bool] = {}
        """The files to read, and whether the whole of each is needed or only its start."""
        if self.classic or experiment.residuals:
            self.files[self.result] = not self.classic
        self.files |= {self.file_of(compare.file): True for compare in experiment.compares}
        self.files |= {self.source_of(reading): True for reading in self.readings}

    def file_of(self, name: str | None) -> str | None:
        return None if name == self.experiment.output else name

    def source_of(self, reading: Reading) -> str | None:
        return self.file_of(reading.file) if reading.file else self.result

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (Block(),) if self.experiment.residuals else tuple(each.block for each in self.comparisons)

    @property
    def has_score(self) -> bool:
        return self.classic or bool(self.blocks)

    def read(self, contents: Mapping[str | None, bytes]) -> tuple[float, tuple[float, ...], Residuals]:
        """The score, the readings and the residuals. Raises RunFailure."""
        score: float = 0.0
        residuals: Residuals = ()
        if self.classic:
            score = read_first(contents[self.result], "the output" if self.result is None else "the evaluator's result")
        elif self.experiment.residuals:
            residuals = (self._listed(contents[self.result]),)
        elif self.comparisons:
            pairs = zip(self.comparisons, self.experiment.compares, strict=True)
            residuals = tuple(each.residuals(contents[self.file_of(compare.file)]) for each, compare in pairs)
        if residuals:
            score = self._norm.of([b.weight * b.score(part) for b, part in zip(self.blocks, residuals, strict=True)])
            if not math.isfinite(score):
                raise RunFailure(NOT_FINITE, "the residuals are too large to score")
        if not self.readings:
            return score, (), residuals
        numbers: dict[tuple[str | None, bool], Floats] = {}
        values = []
        for reading in self.readings:
            source = self.source_of(reading)
            if reading.pattern:
                values.append(self._matched(reading, contents[source]))
            else:
                side = source, reading.index < 0
                if side not in numbers:
                    numbers[side] = all_numbers(contents[source], from_end=reading.index < 0)[0]
                values.append(_indexed(reading, numbers[side], contents[source]))
        return score, tuple(values), residuals

    def matches(self, reading: Reading, data: bytes) -> list[str]:
        pattern, text = self._patterns[reading.pattern or ""], decode(data)
        return [_whole_number(text, match, pattern.groups) for match in pattern.finditer(text)]

    def _matched(self, reading: Reading, data: bytes) -> float:
        matches = self.matches(reading, data)
        if abs(reading.index) > len(matches):
            found = f"only {len(matches)} matches" if matches else "no match"
            text = f'"{reading.name}": the pattern "{reading.pattern}" has {found} in {_excerpt(data)}'
            raise RunFailure(UNREADABLE, text)
        return read_first(matches[reading.index - (reading.index > 0)].encode(), f'"{reading.name}": the match')

    def _listed(self, data: bytes) -> Floats:
        residuals, words = all_numbers(data)
        expected = self.experiment.residuals
        if words or not len(residuals):
            raise RunFailure(UNREADABLE, f"the output should list only residuals, but is {_excerpt(data)}")
        if expected is not True and len(residuals) != expected:
            raise RunFailure(UNREADABLE, f"the output lists {len(residuals)} residuals instead of {expected}")
        if not np.isfinite(residuals).all():
            raise RunFailure(NOT_FINITE, f"residual {np.isfinite(residuals).argmin() + 1} is not a finite number")
        return residuals


def read_first(data: bytes, what: str) -> float:
    try:
        value = leading_number(data)
    except ValueError:
        mend = "; write decimals after a point, not a comma" if re.match(rb"\s*[+-]?\d+,\d", data) else ""
        raise RunFailure(UNREADABLE, f"{what} does not start with a number: {_excerpt(data)}{mend}") from None
    if not math.isfinite(value):
        raise RunFailure(NOT_FINITE, f"{what} is not a finite number: {_excerpt(data)}")
    return value


def _whole_number(text: str, match: re.Match[str], group: int) -> str:
    """A match with what it leaves out of its number: `([0-9.]+)` must read neither 1.5e-7 as 1.5, nor 0,25 as 0."""
    found, end = match[group] or "", match.end(group)
    if not found[-1:].isdigit() and not found.endswith("."):
        return found
    if found.endswith(".") and found.count(".") > 1:
        return found[:-1]  # The full stop of a sentence.
    rest = _EXPONENT.match(text, end)
    if not rest and end == match.end():  # Otherwise the pattern itself says what follows.
        rest = (_FRACTION if found.strip().lstrip("+-").isdigit() else _BARE_EXPONENT).match(text, end)
    return found + (rest[0] if rest else "")


_EXPONENT = re.compile(r"[eEdD][+-]?[0-9]+")
_FRACTION = re.compile(r"[.,][0-9]+([eEdD][+-]?[0-9]+|[+-][0-9.]+)?")
_BARE_EXPONENT = re.compile(r"[+-][0-9]{3}[0-9.]*")


def _indexed(reading: Reading, numbers: Floats, data: bytes) -> float:
    if abs(reading.index) > len(numbers):
        text = f'"{reading.name}" is number {reading.index}, but there are only {len(numbers)} in {_excerpt(data)}'
        raise RunFailure(UNREADABLE, text)
    value = float(numbers[reading.index - (reading.index > 0)])
    if not math.isfinite(value):
        text = f'"{reading.name}", number {reading.index} of {_excerpt(data)}, is not finite or has no certain place'
        raise RunFailure(NOT_FINITE, f'{text}; pattern="…" finds a number by the words around it')
    return value


def _excerpt(data: bytes) -> str:
    return f'"{shown(" ".join(decode(data[:400]).split()))}"'
