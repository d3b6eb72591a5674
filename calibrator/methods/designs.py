"""Space-filling designs, which look at no result: a Latin hypercube and a Sobol sequence."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from scipy.stats import qmc

from calibrator.arrays import Floats
from calibrator.methods.base import Method, Problem, Results

# A power of two, as SciPy warns of any other first draw from a Sobol sequence.
_CHUNK = 1024
# The numbers in one hypercube, which must be held whole. A larger design is several hypercubes.
_LARGEST_HYPERCUBE = 2**23


class Design(Method):
    """`nsimulations` points or the budget, whichever is less, drawn a block at a time."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.left = self.planned = min(count for count in (self.study.nsimulations, self.budget) if count is not None)
        self._unsent: Floats = np.empty((0, self.space.dimension))

    @abstractmethod
    def block(self) -> Floats:
        """More points of the unit box, which has at least one axis."""

    def ask(self) -> Floats:
        if self.left <= 0:
            return self.nothing()
        if not len(self._unsent):
            self._unsent = self.block() if self.space.dimension else np.empty((_CHUNK, 0))
        unit, self._unsent = np.split(self._unsent, [min(self.left, _CHUNK)])
        self.left -= len(unit)
        return self.space.from_unit(unit)

    def tell(self, results: Results) -> None:
        """A design goes its way whatever the results."""

    def adopt(self, results: Results) -> None:
        self.left -= len(results.ids)


class LatinHypercube(Design):
    """n points, one in each of n equal slices of every variable. A raised budget adds a hypercube to the first."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        first_budget = problem.first_budget or self.left
        self._first_left = min(first_budget, self.study.nsimulations or first_budget)

    def block(self) -> Floats:
        count = min(self._first_left or self.left, _LARGEST_HYPERCUBE // self.space.dimension)
        self._first_left = max(self._first_left - count, 0)
        unit: Floats = qmc.LatinHypercube(self.space.dimension, rng=self.rng).random(count)
        return unit

    def adopt(self, results: Results) -> None:
        super().adopt(results)
        # Only part of the present hypercube would be reached now, and a smaller whole one is more even.
        self._unsent, self._first_left = self._unsent[:0], 0


class Sobol(Design):
    """The start of a scrambled Sobol sequence. A raised budget continues it."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._sequence = qmc.Sobol(max(self.space.dimension, 1), rng=self.rng)

    def block(self) -> Floats:
        unit: Floats = self._sequence.random(_CHUNK)
        return unit
