"""`cmaes`: CMA-ES with restarts, and a surrogate that saves most of a generation where the error is smooth."""

from calibrator.methods.base import Problem, Steps
from calibrator.methods.scalar import evolution
from calibrator.methods.scalar.driving import BoxSearch


class Cmaes(BoxSearch):
    """With `npopulation` or the paper's variant, whole generations are simulated; otherwise a few points at a time."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        # pycma cannot recombine fewer than two parents, the better half of four points.
        self._population = max(4, self.study.npopulation or evolution.default_population(self.space.dimension))
        self._modelled = self.study.variant != "paper"
        self.batch = self._population if self.study.npopulation or not self._modelled else 1

    def steps(self) -> Steps:
        if self.problem.budget is None:
            self.announce(f"cmaes: a first population of {self._population}")
        return self.drive(
            evolution.restarts(self.archive, self.rng, self._population, width=self.width, modelled=self._modelled)
        )
