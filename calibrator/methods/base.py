"""What the loop and a method say to each other."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from calibrator.arrays import Flags, Floats, Integers, Residuals
from calibrator.methods.space import Space
from calibrator.scoring.loss import Loss
from calibrator.study.model import Study


class Problem(NamedTuple):
    """All that a method may know beforehand. The number of workers is left out on purpose."""

    study: Study
    budget: int | None
    """The evaluations that the method may have simulated. Read this, not the study's: noise takes a share."""
    first_budget: int | None = None
    """`budget` as it was when the study began. A plan made from it replays exactly after the budget is raised."""
    noisy: bool = False
    """Whether one point can give different results."""
    loss: Loss | None = None
    """The error as a function of residuals. A Python function has one, but may turn out to return no residuals."""
    objectives: tuple[str, ...] = ("error",)
    """The names of the columns of `Results.objectives`."""


class Results(NamedTuple):
    """Evaluated points, one a row."""

    ids: Integers
    """Each point's number among all that this method proposed, from 0; −1 for a point that it did not ask for."""
    values: Floats
    """(n, variables): the values as they were written, so after rounding; a per-agent variable's mean."""
    errors: Floats
    """(n,): +inf where the point failed or was infeasible, so that it ranks last; 0 in a study without an error."""
    objectives: Floats
    """(n, objectives): weighted and to be minimised; NaN where the point has no result."""
    observables: Floats
    """(n, observables): NaN where the point has no result."""
    simulated: Flags
    """(n,): whether it cost budget. Cached and infeasible points do not."""
    infeasible: Flags
    residuals: Sequence[Residuals | None]
    """Given only to a method that `needs_residuals`, and None where there are none."""
    agents: Floats | None = None
    """(n, variables, nagents): every agent's values, in a study that has per-agent variables."""

    @property
    def ok(self) -> Flags:
        return np.isfinite(self.errors)

    def take(self, rows: Flags | Integers) -> Results:
        """Some of the rows, by a mask or by their places."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Results(
            self.ids[rows],
            self.values[rows],
            self.errors[rows],
            self.objectives[rows],
            self.observables[rows],
            self.simulated[rows],
            self.infeasible[rows],
            [self.residuals[row] for row in rows.tolist()],
            None if self.agents is None else self.agents[rows],
        )


class Table(NamedTuple):
    """A table for the results folder. Its cells are Python numbers or text."""

    columns: Sequence[str]
    rows: Sequence[Sequence[float | str]]
    points: Floats | None = None
    """(rows, variables): values that follow each row's cells, written as a column per variable."""


@dataclass
class Conclusion:
    """What a method found, beyond the best point."""

    tables: dict[str, Table] = field(default_factory=dict)
    """By file name, like `profile.csv`."""
    summary: dict[str, Any] = field(default_factory=dict)
    """Further keys for `summary.json`."""
    lines: list[str] = field(default_factory=list)
    """Results in plain words, for the screen and the report."""
    warnings: list[str] = field(default_factory=list)
    solution: tuple[Floats, float] | None = None
    """The values and error to report as best, where that is not simply the evaluation with the lowest error."""
    basis: tuple[int, str] = (1, "mean")
    """How many of the solution's latest evaluations its error rests on, and how they were aggregated."""


class Milestone(NamedTuple):
    """The end of a pass or a climb: the `result` file gains the next ranges, if any, and the best so far."""

    ranges: tuple[Floats, Floats] | None = None


class Method(ABC):
    """A search, behind `ask` and `tell`.

    Resuming replays it, so its proposals may depend only on the problem, its `rng` and the results it was told.
    The loop may stop at any moment, in the middle of a batch too, and then asks for its `conclude`.
    """

    needs_residuals = False
    needs_confirmation = True
    """Whether the loop scores the best point of a noisy study again. False where the method does that itself."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.study = problem.study
        self.space = Space(problem.study.variables)
        self.budget = problem.budget
        """The loop simulates no more than this. A method that is given none may set one when it is created."""
        self.planned: int | None = None
        """The number of points that it will propose, where that is known. Without it, only `budget` ends it."""
        self.batch: int | None = None
        """How many points it usually proposes before it must wait for their results, where that limits the workers."""
        self.events: list[str | Milestone] = []
        """Lines for the user, and milestones. The loop empties this list."""

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.study.seed)

    def nothing(self) -> Floats:
        return np.empty((0, len(self.study.variables)))

    @abstractmethod
    def ask(self) -> Floats:
        """More values to evaluate, shape (n, variables), or (n, variables, nagents) where agents differ.

        It is called again while results are outstanding. Give `nothing()` to wait for them; `nothing()` when none
        is outstanding ends the study.
        """

    @abstractmethod
    def tell(self, results: Results) -> None:
        """The results of one whole `ask`, in its order. Batches are told in the order in which they were asked."""

    def adopt(self, results: Results) -> None:  # noqa: B027
        """Build on results outside the ask and tell: a journal's that would not replay, or a cut-off batch's.

        They have been paid for from the budget. It can be called at any time, also while a batch is outstanding.
        """

    def kept(self) -> Floats:
        """The values of the points that it holds on to, some of which a noisy study runs again."""
        return self.nothing()

    def revise(self, results: Results) -> None:  # noqa: B027
        """Fresh results for points from `kept`, in the hope of unmasking a lucky draw. They may be gone by now."""

    def estimate(self) -> Floats | None:
        """In a noisy study, where it believes the lowest error to be, if it knows better than the luckiest draws."""
        return None

    def conclude(self, history: Results) -> Conclusion:
        """What was found, given every evaluation so far (perhaps none, or only failures), without residuals."""
        return Conclusion()


Steps: TypeAlias = Generator[Floats, Results, None]


class Stepwise(Method):
    """A method written as one generator: `results = yield values`."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._steps: Steps | None = None
        self._next = self.nothing()

    @abstractmethod
    def steps(self) -> Steps:
        """Yield batches that are not empty, and return to end the study."""

    def ask(self) -> Floats:
        if self._steps is None:
            self._steps = self.steps()
            self._next = next(self._steps, self.nothing())
        batch, self._next = self._next, self.nothing()
        return batch

    def tell(self, results: Results) -> None:
        assert self._steps is not None
        try:
            self._next = self._steps.send(results)
        except StopIteration:
            self._next = self.nothing()


class Evolution(Method):
    """A method that can breed any number of points at any time, and so suits every schedule.

    Under `steady` and `islands` the loop calls `breed` and `absorb` itself, with any sizes, in finishing order,
    and it may call `breed` many times before the first result is in.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._proposed = 0
        self._waiting = False

    @abstractmethod
    def breed(self, count: int) -> Floats:
        """Exactly `count` new values, from what it has absorbed so far."""

    @abstractmethod
    def absorb(self, results: Results) -> None:
        """Take in any results, of its own points or not."""

    def generation_size(self) -> int:
        return self.batch or 1

    def island(self, rng: np.random.Generator) -> Self:
        """A copy that evolves apart for a while, in another process; all its evaluations come back to `absorb`."""
        island = copy.deepcopy(self)
        island.rng = rng
        return island

    def ask(self) -> Floats:
        count = self.generation_size()
        if self.planned is not None:
            count = min(count, self.planned - self._proposed)
        if self._waiting or count <= 0:
            return self.nothing()
        self._waiting = True
        self._proposed += count
        return self.breed(count)

    def tell(self, results: Results) -> None:
        self._waiting = False
        self.absorb(results)

    def adopt(self, results: Results) -> None:
        self._proposed += len(results.ids)
        self.absorb(results)
