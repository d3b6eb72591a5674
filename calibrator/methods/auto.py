"""`auto`: picks a search from what it can see of the problem, and says which."""

from __future__ import annotations

from collections.abc import Generator
from typing import TYPE_CHECKING

from calibrator.arrays import Floats
from calibrator.methods.base import Conclusion, Problem, Results, Steps
from calibrator.methods.scalar import evolution, portfolio, surface
from calibrator.methods.scalar.driving import BoxSearch, advance, foothold

if TYPE_CHECKING:
    from calibrator.methods.least_squares import ResidualSearch


class Auto(BoxSearch):
    """Least squares on residuals; on one number, descents and CMA-ES in turns; under noise, CMA-ES alone."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        archive = self.archive
        self._continuous = 2 * int(archive.discrete.sum()) <= archive.dimension
        self._evolving = problem.noisy or archive.dimension > portfolio.MOST_VARIABLES
        self.needs_residuals = problem.loss is not None and self._continuous and not problem.noisy
        self.batch = self.study.npopulation or (max(archive.dimension, 1) if self.needs_residuals else 1)
        if self._evolving and not self.study.npopulation and (problem.noisy or not self.needs_residuals):
            self.batch = evolution.default_population(archive.dimension)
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
            if self.problem.budget is not None and archive.lowest != 0:
                yield from self._noted(self._on_one_number())
        else:
            self.announce(f"auto: {self._choice()}")
            yield from self._on_one_number()

    def _choice(self) -> str:
        if self.problem.noisy:
            then = (
                "then a regression around its minimum" if surface.suits(self.archive) else "with a growing population"
            )
            return f"CMA-ES, {then}, since the error is noisy"
        if self._evolving:
            return f"CMA-ES, since {self.archive.dimension:,} variables are too many for a quadratic model"
        if self.archive.discrete.all():
            return "local searches and CMA-ES in turns, since every variable is an integer or a choice"
        if not self._continuous:
            return "local searches and CMA-ES in turns, since most variables are integers or choices"
        return "quadratic-model searches and CMA-ES in turns, since each evaluation gives one number"

    def _on_one_number(self) -> Steps:
        archive = self.archive
        if self._evolving:
            population = evolution.default_population(archive.dimension, self.width)
            return self.drive(evolution.restarts(archive, self.rng, population, width=self.width))
        first = self.problem.first_budget
        brief = first is not None and first <= 3 * (archive.dimension + 1)
        searches = portfolio.Portfolio(archive, self.rng, width=self.width, brief=brief, thorough=first is None)
        return self.drive(searches.search())

    def _has_residuals(self) -> Generator[Floats, Results, bool]:
        """A Python function shows whether it returns any only once it has succeeded."""
        if self.study.experiments:
            return True
        yield from self._noted(self.drive(foothold(self.archive, self.rng, self.width)))
        found = any(part is not None for results in self._unseen for part in results.residuals)
        self._unseen = self._unseen if found else []
        return found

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

    def _noted(self, steps: Steps) -> Steps:
        """Steps on the error alone, whose results the fit must know of too: its conclusion is about the best."""
        values = next(steps, None)
        while values is not None:
            results = yield values
            self._note(results)
            values = advance(steps, results)

    def _note(self, results: Results) -> None:
        if self._fit is not None:
            self._fit.observe(results)
        elif self.needs_residuals:
            self._unseen.append(results)

    def adopt(self, results: Results) -> None:
        super().adopt(results)
        self._note(results)

    def conclude(self, history: Results) -> Conclusion:
        if self._fit is not None:
            return self._fit.conclude(history)
        if self.problem.noisy and self.problem.loss and self.study.experiments and history.ok.any():
            return Conclusion(lines=['For standard errors in a noisy study, use algorithm="least-squares".'])
        return Conclusion()
