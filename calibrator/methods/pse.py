"""Pattern Space Exploration (Chérel et al. 2015): breed from the rarest patterns, to find all that a model can show."""

import numpy as np

from calibrator.arrays import Floats, Integers
from calibrator.methods.base import Conclusion, Problem, Results
from calibrator.methods.exploring.breeding import Breeder, round_size
from calibrator.methods.exploring.patterns import cells, observed, pattern_table, stepped
from calibrator_core import pse as kernel

ISLAND_PATTERNS = 400


class HitMap:
    """The cells that were reached, in the order of their discovery, each with its hits and one record.

    The default search also charges a cell part of a hit for each child, so the report counts from the history.
    """

    def __init__(self, observables: int, width: int) -> None:
        self.size = 0
        self._table = np.full(1, -1, dtype=np.int64)
        self._cells = np.empty((0, observables), dtype=np.int64)
        self._hits = np.empty(0)
        self._records = np.empty((0, width))

    @property
    def cells(self) -> Integers:
        return self._cells[: self.size]

    @property
    def hits(self) -> Floats:
        return self._hits[: self.size]

    @property
    def records(self) -> Floats:
        return self._records[: self.size]

    def add(self, reached: Integers, records: Floats, hits: Floats | float = 1.0) -> None:
        """Count hits. A new cell keeps the first record that reached it."""
        if self.size + len(reached) > len(self._hits):
            self._grow(self.size + len(reached))
        before = self.size
        places, self.size = kernel.locate(self._table, self._cells, before, reached)
        np.add.at(self._hits, places, hits)
        if self.size > before:
            # New cells are numbered as they come, so the running maximum rises at each one's first hit.
            first = np.maximum.accumulate(places).searchsorted(np.arange(before, self.size))
            self._records[before : self.size] = records[first]

    def _grow(self, needed: int) -> None:
        capacity = 1 << needed.bit_length()
        known, hits, records = self.cells, self.hits, self.records
        self._table = np.full(2 * capacity, -1, dtype=np.int64)
        self._cells = np.zeros((capacity, known.shape[1]), dtype=np.int64)
        self._hits, self._records = np.zeros(capacity), np.zeros((capacity, records.shape[1]))
        kernel.locate(self._table, self._cells, 0, known)
        self._hits[: self.size], self._records[: self.size] = hits, records


class Pse(Breeder):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.map = HitMap(len(stepped(self.study)), self.width)

    def default_size(self, length: int) -> int:
        return round_size(length / 100, 12, 200)

    def has_parents(self) -> bool:
        return self.map.size > 0

    def offspring(self, count: int) -> Floats:
        if self.paper:
            return self.published_offspring(self.map.records, self.map.hits, count)
        return kernel.explore(self.map.records[:, : self.d], self.map.hits, count, self.rng.bit_generator)

    def reruns(self, count: int) -> Floats:
        # A lucky draw is a pattern all the same, and the default stops breeding from a point that brings nothing.
        return super().reruns(count) if self.paper else self.nothing()

    def take(self, records: Floats, results: Results) -> None:
        rows = observed(self.study, results)
        self.map.add(cells(self.study, results.observables[rows]), records[rows])

    def kept(self) -> Floats:
        return self.map.records[:, self.written]

    def shrink(self) -> None:
        """Half the sample is the rarest patterns, and the other half is drawn from the rest."""
        whole, self.map = self.map, HitMap(self.map.cells.shape[1], self.width)
        order = np.argsort(whole.hits + self.rng.random(whole.size))
        self.rng.shuffle(order[ISLAND_PATTERNS // 2 :])
        chosen = order[:ISLAND_PATTERNS]
        self.map.add(whole.cells[chosen], whole.records[chosen], whole.hits[chosen])

    def conclude(self, history: Results) -> Conclusion:
        return pattern_table(self.study, history, noisy=self.problem.noisy)
