"""Space-filling designs, which look at no result: a Latin hypercube and a Sobol sequence."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from scipy.stats import qmc

from calibrator import limits
from calibrator.arrays import Floats
from calibrator.methods.base import Method, Problem, Results
from calibrator.methods.exploring.densities import InputDensity

# A power of two, as SciPy warns of any other first draw from a Sobol sequence.
_CHUNK = 1024
# Cached and infeasible points take no worker, so without a limit they would pile up behind one slow run.
_MOST_AHEAD = 8 * _CHUNK
# The numbers in one hypercube, which must be held whole. A larger design is several hypercubes.
_LARGEST_HYPERCUBE = 2**23


class Design(Method):
    """Points, drawn a block at a time, until there are `nsimulations` of them or the loop has spent the budget."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.planned = self.study.nsimulations or (None if self.space.dimension else self.budget)
        self.sent = self._outstanding = 0
        self._density = InputDensity(self.study)
        self._unsent: Floats = np.empty((0, self.space.dimension))

    @abstractmethod
    def block(self) -> Floats:
        """More points of the unit box, which has at least one axis."""

    def ask(self) -> Floats:
        count = _CHUNK if self.planned is None else min(_CHUNK, self.planned - self.sent)
        if count <= 0 or (self.budget and self._outstanding >= self.budget + _MOST_AHEAD):
            return self.nothing()
        if not len(self._unsent):
            self._unsent = self.block() if self.space.dimension else np.empty((_CHUNK, 0))
        unit, self._unsent = np.split(self._unsent, [count])
        self.sent += len(unit)
        self._outstanding += len(unit)
        return self._density.from_unit(unit)

    def tell(self, results: Results) -> None:
        self._outstanding -= len(results.ids)

    def adopt(self, results: Results) -> None:
        self.sent += len(results.ids)


class LatinHypercube(Design):
    """n points, one in each of n equal slices of every variable.

    Further hypercubes spend a raised budget, and what cached and infeasible points have left of any.
    """

    def block(self) -> Floats:
        most = self.planned or limits.EVALUATIONS
        present = min(most, self.budget or most)
        first = min(present, self.problem.first_budget or present)
        count = next((length - self.sent for length in (first, present) if length > self.sent), first)
        count = min(count, _LARGEST_HYPERCUBE // self.space.dimension)
        unit: Floats = qmc.LatinHypercube(self.space.dimension, rng=self.rng).random(count)
        return unit

    def adopt(self, results: Results) -> None:
        super().adopt(results)
        # Only part of the present hypercube would be reached now, and a smaller whole one is more even.
        self._unsent = self._unsent[:0]


class Sobol(Design):
    """The start of a scrambled Sobol sequence. A raised budget continues it."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._sequence = qmc.Sobol(max(self.space.dimension, 1), rng=self.rng)

    def block(self) -> Floats:
        unit: Floats = self._sequence.random(_CHUNK)
        return unit
