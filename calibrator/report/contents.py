"""What a results folder holds, read into arrays."""

import csv
import itertools
import json
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.rebuild import EVALUATIONS, SUMMARY, TABLES
from calibrator.results.folder import is_in_use
from calibrator.results.past import Invocations
from calibrator.results.tables import cell
from calibrator.simulation.failure import INFEASIBLE, OK
from calibrator.study.model import Study

Converter = Callable[[str], float]
T = TypeVar("T")


def as_stored(text: str) -> str:
    """What a CSV reader gives for this text, which may have been kept from looking like a formula."""
    return next(csv.reader([cell(text)]), [""])[0] if text else ""


def number_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


class Words(dict[str, int]):
    """Numbers the words of a column as they come."""

    def __missing__(self, word: str) -> int:
        self[word] = len(self)
        return self[word]

    def code(self, text: str) -> int:
        return self.get(as_stored(text), -1)


class History(NamedTuple):
    kinds: Words
    statuses: Floats
    """Each evaluation's number in `kinds`."""
    errors: Floats
    values: Floats
    """Shape (evaluations, variables); a choice is its place from 0."""
    outputs: Floats
    ok: Flags
    failed: Flags
    infeasible: Flags


class Contents:
    def __init__(self, folder: Path, study: Study, invocations: Invocations) -> None:
        self.folder, self.study, self.invocations = folder, study, invocations
        self.summary: dict[str, Any] = json.loads((folder / SUMMARY).read_bytes())
        self.best: dict[str, Any] | None = self.summary["best"]
        self.state: str = self.summary["status"]
        """The summary's status, or else `running` or `killed`."""
        if invocations.ending is None:
            self.state = "running" if is_in_use(folder) else "killed"
        self.free = [place for place, each in enumerate(study.variables) if each.minimum < each.maximum]
        """The places of the variables that are not fixed."""
        self._read: dict[object, Any] = {}

    def once(self, read: Callable[["Contents"], T]) -> T:
        """What `read` gives, kept for the other parts of the page that need it."""
        if read not in self._read:
            self._read[read] = read(self)
        found: T = self._read[read]
        return found

    @property
    def noisy(self) -> bool:
        return bool(self.summary.get("noisy", "rescored" in self.summary))

    def best_value(self, place: int) -> float:
        """As in `History.values`; NaN where no point is best."""
        variable = self.study.variables[place]
        value = self.best["variables"][variable.name] if self.best else None
        return math.nan if value is None else float(variable.choices.index(value) if variable.choices else value)

    def has(self, name: str) -> bool:
        """Whether the table goes with this summary. An earlier invocation may have left one that does not."""
        return TABLES[name] in self.summary

    @cached_property
    def history(self) -> History:
        kinds, end = Words({OK: 0, INFEASIBLE: 1}), 3 + len(self.study.variables)
        _, table = self.table(EVALUATIONS, {1: kinds.__getitem__}, variables_at=3)
        statuses = np.ascontiguousarray(table[:, 1])
        values = np.asfortranarray(table[:, 3:end])
        outputs, errors = table[:, end:].copy(), table[:, 2].copy()
        return History(kinds, statuses, errors, values, outputs, statuses == 0, statuses > 1, statuses == 1)

    def table(
        self, name: str, converters: Mapping[int, Converter], variables_at: int | None = None
    ) -> tuple[list[str], Floats]:
        """Its header and its numbers. `variables_at` is the first variable's column, if it has those."""
        readers: dict[int | str, Converter] = dict(converters.items())
        with open(self.folder / name, encoding="utf-8", newline="\n") as stream:
            header = next(csv.reader(stream))
            for place, variable in enumerate(self.study.variables if variables_at is not None else ()):
                if variable.choices:
                    places = {as_stored(choice): number for number, choice in enumerate(variable.choices)}
                    readers[((variables_at or 0) + place) % len(header)] = places.__getitem__
            if not (first := stream.readline()):
                return header, np.empty((0, len(header)))
            lines = itertools.chain([first], stream)
            return header, np.loadtxt(lines, delimiter=",", quotechar='"', comments=None, converters=readers, ndmin=2)

    def points_table(self, name: str, converters: Mapping[int, Converter]) -> tuple[list[str], Floats, Floats]:
        """A table whose rows end with a point: its own header and numbers, and the points."""
        count = len(self.study.variables)
        header, table = self.table(name, converters, variables_at=-count)
        return header[:-count], table[:, :-count], table[:, -count:]
