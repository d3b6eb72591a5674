"""`auto`: picks a search from what it can see of the problem, and says which."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import TYPE_CHECKING

from calibrator.arrays import Floats
from calibrator.methods import evolution, portfolio
from calibrator.methods.base import Conclusion, Problem, Results, Steps
from calibrator.methods.driving import BoxSearch, advance, foothold
from calibrator.scoring.loss import ROOT_MEAN_SQUARE

if TYPE_CHECKING:
    from calibrator.methods.least_squares import ResidualSearch


class Auto(BoxSearch):
    """Least squares on residuals; on one number, descents and CMA-ES in turns; under noise, CMA-ES alone."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.batch = self.study.npopulation
        archive = self.archive
        self._smooth = 2 * int(archive.discrete.sum()) < archive.dimension and not archive.unordered.any()
        self._evolving = problem.noisy or archive.dimension > portfolio.MOST_VARIABLES
        self.needs_residuals = problem.loss is not None and self._smooth and not problem.noisy
        self._fit: ResidualSearch | None = None
        self._unseen: list[Results] = []
        """Results with residuals that came before there was a fit to give them to."""

    def steps(self) -> Steps:
        archive = self.archive
        if not archive.dimension:
            self.announce("auto: one evaluation, since every variable is fixed")
            yield from self.drive(foothold(archive, self.rng, 1))
        elif self.needs_residuals and (yield from self._has_residuals()):
            self.announce("auto: least squares with restarts, since the residuals are known")
            yield from self._least_squares()
            if self.problem.budget is not None or archive.discrete.any() or archive.lowest == math.inf:
                yield from self._look_further()
        else:
            self.announce(f"auto: {self._choice()}")
            yield from self._on_one_number()

    def _choice(self) -> str:
        if self.problem.noisy:
            return "CMA-ES with a growing population, since the error is noisy"
        if self._evolving:
            return f"CMA-ES, since {self.archive.dimension:,} variables are too many for a quadratic model"
        if self.archive.discrete.all():
            return "local searches and CMA-ES in turns, since every variable is an integer or a choice"
        if not self._smooth:
            return "local searches and CMA-ES in turns, since there are integers or choices"
        return "quadratic-model searches and CMA-ES in turns, since each evaluation gives one number"

    def _on_one_number(self) -> Steps:
        archive = self.archive
        if self._evolving:
            population = evolution.default_population(archive.dimension, self.width)
            return self.drive(evolution.restarts(archive, self.rng, population, width=self.width))
        brief = (self.problem.first_budget or self.problem.budget or math.inf) <= 3 * (archive.dimension + 1)
        return self.drive(portfolio.Portfolio(archive, self.rng, width=self.width, brief=brief).search())

    def _has_residuals(self) -> Generator[Floats, Results, bool]:
        """A Python function shows whether it returns any only once it has succeeded."""
        if self.problem.loss is not ROOT_MEAN_SQUARE:
            return True
        steps = self.drive(foothold(self.archive, self.rng, self.width))
        values = next(steps, None)
        while values is not None:
            results = yield values
            self._note(results)
            values = advance(steps, results)
        return any(part is not None for results in self._unseen for part in results.residuals)

    def _least_squares(self) -> Steps:
        from calibrator.methods.least_squares import ResidualSearch

        assert self.budget is not None
        self._fit = ResidualSearch(self.problem, self.space, self.rng, self.budget, self.events)
        while self._unseen:
            self._fit.observe(self._unseen.pop(0))
        steps = self._fit.steps()
        values = next(steps, None)
        while values is not None:
            results = yield values
            self.archive.add(results, values)
            values = advance(steps, results)

    def _look_further(self) -> Steps:
        """Spend what the fit left on the error alone. A lower minimum is fitted anew, for its own standard errors."""
        archive = self.archive
        fitted = archive.lowest
        steps = self._on_one_number()
        values = next(steps, None)
        while values is not None:
            results = yield values
            values = advance(steps, results)
            if archive.lowest < fitted and not archive.equals_best(fitted):
                self._unseen.append(results)
                yield from self._least_squares()
                fitted = archive.lowest

    def _note(self, results: Results) -> None:
        if self._fit is not None:
            self._fit.observe(results)
        elif self.needs_residuals:
            self._unseen.append(results)

    def adopt(self, results: Results) -> None:
        super().adopt(results)
        self._note(results)

    def conclude(self, history: Results) -> Conclusion:
        return Conclusion() if self._fit is None else self._fit.conclude()
