"""What the searches on one number share: the points evaluated so far, in the unit box, and how to ask for more."""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods.base import Problem, Results
from calibrator.methods.scalar.bisection import Constraints
from calibrator.methods.space import Space
from calibrator.study.values import Notation


class Sample(NamedTuple):
    """Points of the unit box as they were written, and their errors: +inf where there is none."""

    points: Floats
    errors: Floats


_End = TypeVar("_End")
Search: TypeAlias = Generator[Floats, Sample, _End]
"""`sample = yield points`, both in the unit box."""


class Archive:
    """Every evaluation, whichever search asked for it."""

    def __init__(self, problem: Problem) -> None:
        self.space = space = Space(problem.study.variables)
        self.constraints = Constraints(problem.study, space) if problem.study.constraints and space.dimension else None
        self.dimension = space.dimension
        self.noisy = problem.noisy
        self.discrete: Flags = space.discrete[space.free]
        self.unordered: Flags = np.array([len(space.variables[place].choices) > 2 for place in space.free], dtype=bool)
        self.levels: Floats = np.where(self.discrete, (space.maximum - space.minimum + 1)[space.free], math.inf)
        self.capacity = math.prod(self.levels.tolist())
        """How many different points there are: infinite unless every variable is discrete."""
        self.size = 0
        self.spent = 0
        """The evaluations that cost budget."""
        self._start_values = space.start()
        self.best = self.start = space.to_unit(self._start_values)
        self.lowest = math.inf
        self.estimate: Floats | None = None
        """Under noise, where the minimum is thought to be."""
        self.agreed = False
        """Whether enough independent searches have ended at the best point."""
        self._ends: list[tuple[Floats, float]] = []
        self._usual = 0.0
        """How far the first errors were above the best: the scale on which others count as equal to it."""
        self._points = np.empty((16, space.dimension))
        self._errors = np.empty(16)
        self.rows: dict[bytes, int] = {}
        """By the key of the values, both as proposed and as written."""
        variables = problem.study.variables
        rounded = any(each.width or (each.format not in (None, "%.17g") and not each.discrete) for each in variables)
        self._notation = Notation(variables, problem.study.nagents) if rounded else None

    @property
    def points(self) -> Floats:
        return self._points[: self.size]

    @property
    def errors(self) -> Floats:
        return self._errors[: self.size]

    def snap(self, points: Floats) -> Floats:
        """The nearest points inside the box whose discrete variables are whole."""
        points = np.clip(points, 0.0, 1.0)
        if not self.discrete.any():
            return points
        return np.where(self.discrete, self.space.to_unit(self.space.from_unit(points)), points)

    def values(self, points: Floats) -> Floats:
        """The values to propose for these points."""
        values = self.space.from_unit(np.clip(points, 0.0, 1.0))
        # The way through the unit box and back would change the last digit of the user's guess.
        values[(points == self.start).all(axis=1)] = self._start_values
        return values + 0.0  # −0 and 0 are one value.

    def keys(self, values: Floats) -> list[bytes]:
        """What tells these points apart. Values that are written alike are one point."""
        if self._notation is None:
            return [each.tobytes() for each in values]
        return [text.encode() for text in self._notation.write(values)]

    def count_new(self, points: Floats) -> int:
        """How many of these points would be simulated."""
        points = points[self.allowed(points)]
        if self.noisy:
            return len(points)
        return len(set(self.keys(self.values(points))).difference(self.rows))

    def sample(self, rows: list[int]) -> Sample:
        return Sample(self._points[rows], self._errors[rows])

    def add(self, results: Results, proposed: Floats | None = None) -> range:
        """Store results, and give their rows."""
        first, end = self.size, self.size + len(results.errors)
        if end > len(self._errors):
            self._points = np.resize(self._points, (2 * end, self.dimension))
            self._errors = np.resize(self._errors, 2 * end)
        # A value that is too long for its width is written as no number.
        unwritten = self.space.minimum if proposed is None else proposed
        written = np.where(np.isnan(results.values), unwritten, results.values) + 0.0
        self._points[first:end] = self.space.to_unit(written)
        self._errors[first:end] = results.errors
        self.size = end
        self.spent += int(results.simulated.sum())
        whole = ~np.isnan(results.values).any(axis=1)
        self.rows.update(zip(self.keys(written[whole]), (first + np.flatnonzero(whole)).tolist(), strict=True))
        if proposed is not None:
            self.rows.update(zip(self.keys(proposed), range(first, end), strict=True))
        if end > first and results.errors.min() < self.lowest:
            row = first + int(results.errors.argmin())
            self.best, self.lowest = self._points[row].copy(), float(self._errors[row])
            early = np.sort(self._errors[: min(end, 4 * self.dimension + 4)])
            early = early[np.isfinite(early)]
            self._usual = float(early[len(early) // 4]) - self.lowest if len(early) else 0.0
        return range(first, end)

    def equals_best(self, error: float) -> bool:
        """Whether this error is as good as the lowest, for any purpose."""
        return error - self.lowest <= 1e-6 * min(abs(self.lowest), self._usual) + 1e-10 * self._usual

    def is_best(self, point: Floats, error: float) -> bool:
        """Whether this is the best point over again, or one as good."""
        near = (np.abs(point - self.best) < np.where(self.discrete, 1e-15, 0.003)).all()
        return error < math.inf and (bool(near) or self.equals_best(error))

    def count_restart(self, point: Floats, error: float) -> None:
        """Note where an independent search ended. Three must be at the best, and one more for every four elsewhere."""
        self._ends = [*self._ends[-50:], (point, error)]
        if self.is_best(point, error):
            alike = sum(self.is_best(*end) for end in self._ends)
            # On a plateau every search ends alike, and that says nothing of what lies beyond it.
            varied = bool(((self.errors > self.lowest) & (self.errors < math.inf)).any())
            self.agreed = varied and alike >= 3 + (len(self._ends) - alike) // 4

    def allowed(self, points: Floats) -> Flags:
        return np.ones(len(points), dtype=bool) if self.constraints is None else self.constraints.allow(points)

    def draw(self, rng: np.random.Generator, count: int, share: float = 1.0) -> Floats:
        """Random points, from the box shrunk towards the start; within the constraints if a few tries manage that."""
        tries = count if self.constraints is None else max(20, min(10 * count, 1000), count)
        points = self.start + share * (rng.random((tries, self.dimension)) - self.start)
        return points[np.argsort(~self.allowed(points), kind="stable")[:count]]

    def remote(self, rng: np.random.Generator) -> Floats:
        """A random point that is far from those evaluated lately."""
        points, seen = self.draw(rng, 10), self.points[-2000:]
        if not len(seen):
            return self.snap(points[0])
        squares = (points**2).sum(axis=1)[:, None] - 2 * points @ seen.T + (seen**2).sum(axis=1)
        # Without the cap by the distance to the edge, the corners would always win.
        room = np.minimum(np.sqrt(np.maximum(squares.min(axis=1), 0)), _edge(points) * 2 * self.dimension)
        return self.snap(points[(room * self.allowed(points)).argmax()])


def _edge(points: Floats) -> Floats:
    distance: Floats = np.minimum(points, 1 - points).min(axis=1)
    return distance
