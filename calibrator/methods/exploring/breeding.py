"""What `profile`, `pse` and `nsga2` share: their length, their first points, and the way to and from the unit box."""

import copy
import math
import re
from abc import abstractmethod
from typing import Self

import numpy as np

from calibrator import limits
from calibrator.arrays import Floats, Integers
from calibrator.methods.base import Evolution, Problem, Results
from calibrator.study.model import Variable
from calibrator_core import variation

REDRAWS = 6
"""How often a point that was proposed before is drawn again."""
ISLAND_SEEN = 2000
"""Up to this many, an island is told of every point so far, so that it does not repeat one."""
PAPER_RERUNS = 0.01
"""The share of a noisy study's evaluations that the published algorithms spend on running a kept point again."""
SEARCH_SHARE = 0.85
"""In a noisy study, the share of the evaluations after which the rest only run the kept points again."""


def identities(values: Floats) -> list[bytes]:
    """A key for each row, equal only for equal rows."""
    # Adding 0 turns −0 into 0.
    rows = np.ascontiguousarray(values + 0.0)
    keys: list[bytes] = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist()
    return keys


def _decimals(variable: Variable) -> int | None:
    """The decimals that a variable is written with, where so few values remain that repeats are likely."""
    fixed = re.search(r"%[^a-zA-Z%]*\.(\d+)l?[fF]", variable.format or "")
    decimals = int(fixed[1]) if fixed else variable.precision
    if decimals is None or decimals > 15 or (variable.maximum - variable.minimum) * 10.0**decimals > 1e5:
        return None
    return decimals


def count_values(variable: Variable) -> int | None:
    """The values that a variable can be written as, where it is whole or has few decimals."""
    decimals = 0 if variable.discrete else _decimals(variable)
    if decimals is None:
        return None
    return round(variable.maximum * 10.0**decimals) - round(variable.minimum * 10.0**decimals) + 1


class Breeder(Evolution):
    """An evolution that keeps its points as *records*: the genes, the values as written, then any mutation steps.

    A *genome* is a record without the values. Only `variant="paper"` has steps.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        study = self.study
        self.paper = study.variant == "paper"
        self.d = self.space.dimension
        self.written = slice(self.d, self.d + len(study.variables))
        """The columns of a record that hold its values."""
        self.width = self.written.stop + self.d * self.paper
        first_budget = problem.first_budget or problem.budget
        # `ngenerations` is left out, so that raising it on resuming leaves the batches as they were.
        known = min(filter(None, (first_budget, study.nsimulations)), default=None)
        self.size = study.npopulation or (self.default_size(known) if known else 50)
        self.batch = self.size
        self.planned = min(filter(None, (study.nsimulations, (study.ngenerations or 0) * self.size)), default=None)
        if self.d == 0 and not problem.noisy:
            self.planned = 1
        self.length = min(filter(None, (self.planned, problem.budget)), default=limits.EVALUATIONS)
        self.first_length = min(filter(None, (self.planned, first_budget)), default=limits.EVALUATIONS)
        self.clock = 0
        """The results so far that brought the end of the study nearer, or were repeats."""
        self._absorbed = self._bred = self._answered = 0
        self._start_due = self.space.has_start
        self._steps: dict[int, Floats] = {}
        self._decimals = {place: n for place, v in enumerate(study.variables) if (n := _decimals(v)) is not None}
        counts = [count_values(study.variables[place]) for place in self.space.free]
        self._points = math.prod(count or 0 for count in counts)
        """The points that can be written; 0 where they are countless."""
        # With few genes, children that are stopped by the walls often meet there.
        coarse = self.d <= 3 or any(counts)
        self._seen: set[bytes] | None = set() if coarse and not problem.noisy else None

    @abstractmethod
    def default_size(self, length: int) -> int:
        """`npopulation` for a study of this many evaluations."""

    @abstractmethod
    def has_parents(self) -> bool: ...

    @abstractmethod
    def offspring(self, count: int) -> Floats:
        """New genomes. It is called only where there are parents and genes."""

    @abstractmethod
    def take(self, records: Floats, results: Results) -> None:
        """Take in results, failures among them."""

    @abstractmethod
    def shrink(self) -> None:
        """On a shallow copy: replace the population by a sample of it, in arrays of its own."""

    def reruns(self, count: int) -> Floats:
        """In a noisy study: the values of the kept points to run again, among the next `count` evaluations."""
        wanted = 0 if self.study.reevaluate else self.rng.binomial(count, PAPER_RERUNS)
        if not wanted:
            return self.nothing()
        kept = self.kept()
        return kept[self.rng.integers(len(kept), size=wanted)]

    @property
    def outstanding(self) -> int:
        """The points that it has bred and not yet heard of."""
        return self._bred - self._answered

    @property
    def exhausted(self) -> bool:
        """Whether every point that can be written has been proposed."""
        return self._seen is not None and 0 < len(self._seen) == self._points

    def confirming(self) -> bool:
        """Whether a noisy study has stopped searching, to spend what is left on the points that it will report."""
        if self.clock < self.first_length < self.length:
            return self.clock >= SEARCH_SHARE * self.first_length
        return self.clock >= SEARCH_SHARE * self.length

    def breed(self, count: int) -> Floats:
        warm = self.d > 0 and self.has_parents()
        uniform = min(count, max(0, self.size - self._absorbed - self.outstanding)) if warm else count
        again = self.reruns(count - uniform) if self.problem.noisy and uniform < count else self.nothing()
        genomes = self._genomes(uniform, count - uniform - len(again))
        values = self.space.from_unit(genomes[:, : self.d])
        starts = self._start_due and count > 0 and not self._absorbed
        if starts:
            values[0], self._start_due = self.space.start(), False
        if self._seen is not None:
            self._redraw_repeats(genomes, values, warm, starts)
        if self.paper:
            self._steps.update(enumerate(genomes[:, self.d :], self._bred))
        self._bred += count
        return np.concatenate([values, again]) if len(again) else values

    def _genomes(self, uniform: int, bred: int) -> Floats:
        if bred and not uniform:
            return self.offspring(bred)
        genomes = self.rng.random((uniform, self.d * (1 + self.paper)))
        return np.concatenate([genomes, self.offspring(bred)]) if bred else genomes

    def _redraw_repeats(self, genomes: Floats, values: Floats, warm: bool, starts: bool) -> None:
        rows = self._repeats(values, np.arange(len(values)))
        rows = rows[rows >= starts]
        for attempt in range(REDRAWS if self.d else 0):
            if not len(rows):
                break
            if warm and attempt < REDRAWS - 2:
                genomes[rows] = self.offspring(len(rows))
            elif attempt < REDRAWS - 1:
                genomes[rows, self.rng.integers(self.d, size=len(rows))] = self.rng.random(len(rows))
            else:
                genomes[rows] = self._genomes(len(rows), 0)
            values[rows] = self.space.from_unit(genomes[rows, : self.d])
            rows = self._repeats(values[rows], rows)

    def _repeats(self, values: Floats, rows: Integers) -> Integers:
        """The rows whose values were seen before. The others count as seen from now on."""
        assert self._seen is not None
        repeated = []
        for row, key in zip(rows.tolist(), self._as_written(values), strict=True):
            if key in self._seen:
                repeated.append(row)
            self._seen.add(key)
        return np.array(repeated, dtype=np.int64)

    def _as_written(self, values: Floats) -> list[bytes]:
        rounded = values.copy()
        for place, decimals in self._decimals.items():
            rounded[:, place] = rounded[:, place].round(decimals)
        return identities(rounded)

    def absorb(self, results: Results) -> None:
        count = len(results.ids)
        self._absorbed += count
        self._answered = min(self._answered + count, self._bred)
        self.clock += count - (0 if self.planned else int(np.count_nonzero(results.infeasible)))
        if self._seen is not None:
            self._seen.update(self._as_written(results.values))
            if self.planned is None and self.exhausted:
                self.planned = self._absorbed
        self.take(self.records(results, results.ids), results)

    def revise(self, results: Results) -> None:
        self.take(self.records(results, np.full(len(results.ids), -1)), results)

    def records(self, results: Results, ids: Integers) -> Floats:
        records = np.empty((len(ids), self.width))
        records[:, : self.d] = self.space.to_unit(results.values)
        records[:, self.written] = results.values
        if self.paper and len(ids):
            # The steps of a point from an island or a journal are unknown: they start anew, at any scale.
            steps = [self._steps.pop(number, None) for number in ids.tolist()]
            records[:, self.written.stop :] = [1e-4 ** self.rng.random(self.d) if s is None else s for s in steps]
        return records

    def published_offspring(self, records: Floats, keys: Floats, count: int) -> Floats:
        """Binary tournaments for the lowest key, SBX with η = 2, and mutation by self-adapted steps."""
        source = self.rng.bit_generator
        parents = records[variation.tournament(keys, 2 * count, source)]
        genomes = np.concatenate([parents[:, : self.d], parents[:, self.written.stop :]], axis=1)
        children = variation.crossover(genomes[:count], genomes[count:], 2.0, source)
        variation.mutate_adaptively(children, source)
        return children

    def island(self, rng: np.random.Generator) -> Self:
        island = copy.copy(self)
        island.rng, island.events, island._steps = rng, [], {}
        island._bred = island._answered = island._proposed = 0
        island._waiting = False
        self._start_due = False
        island.shrink()
        if self._seen is not None:
            island._seen = set(self._seen if len(self._seen) <= ISLAND_SEEN else self._as_written(island.kept()))
        return island


def round_size(size: float, low: int, high: int) -> int:
    """A population size within limits, and a multiple of 4 so that it shares out evenly over most workers."""
    return min(max(4 * math.ceil(size / 4), low), high)
