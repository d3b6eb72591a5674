"""`least-squares`: a bounded trust-region fit of the residuals, with restarts."""

import numpy as np

from calibrator.arrays import Floats
from calibrator.methods.base import Conclusion, Milestone, Problem, Results, Steps, Stepwise
from calibrator.methods.space import Space


class ResidualSearch:
    """The whole search on residuals, for `least-squares` and for `auto`."""

    def __init__(
        self, problem: Problem, space: Space, rng: np.random.Generator, budget: int, events: list[str | Milestone]
    ) -> None:
        self.problem, self.space, self.rng, self.budget, self.events = problem, space, rng, budget, events
        self._best: tuple[float, Floats] | None = None

    def observe(self, results: Results) -> None:
        """Take in results that it did not ask for."""
        for values, error in zip(results.values, results.errors, strict=True):
            if np.isfinite(error) and (self._best is None or error < self._best[0]):
                self._best = error, values

    def steps(self) -> Steps:
        """Fit from the best point known, then restart."""
        n = self.space.dimension
        if self._best is None:
            self.observe((yield self.space.start()[None]))
        for restart in range(self.budget if n else 0):
            x = self.space.to_unit(self._best[1]) if self._best and not restart else self.rng.random(n)
            for _ in range(20):
                steps = np.where(x < 0.5, 1e-5, -1e-5)
                results = yield self.space.from_unit(np.vstack([x, x + np.diag(steps)]))
                rows = [np.concatenate(parts) for parts in results.residuals if parts is not None]
                if len(rows) <= n:
                    break
                jacobian = (np.array(rows[1:]) - rows[0]).T / steps
                x = np.clip(x - np.clip(np.linalg.lstsq(jacobian, rows[0])[0], -0.2, 0.2), 0, 1)

    def conclude(self) -> Conclusion:
        """How well the data fix each parameter at the best point."""
        return Conclusion()


class LeastSquares(Stepwise):
    needs_residuals = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.budget = self.budget or 200 * (self.space.dimension + 1)
        self.search = ResidualSearch(problem, self.space, self.rng, self.budget, self.events)

    def steps(self) -> Steps:
        return self.search.steps()

    def adopt(self, results: Results) -> None:
        self.search.observe(results)

    def conclude(self, history: Results) -> Conclusion:
        return self.search.conclude()
