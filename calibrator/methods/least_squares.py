"""`least-squares`: trust-region descents on the residuals, from the start and then from elsewhere."""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.errors import InputError
from calibrator.methods.base import Conclusion, Milestone, Problem, Results, Steps, Stepwise
from calibrator.methods.fitting.axes import Axes, Bend
from calibrator.methods.fitting.descent import Descent, Request, Requests, Setting
from calibrator.methods.fitting.record import Point, Record, key
from calibrator.methods.fitting.rules import Rules
from calibrator.methods.fitting.verdict import conclusion
from calibrator.methods.space import Space
from calibrator.scoring.loss import ROOT_MEAN_SQUARE

Q = dict(screen=0.5, partial=2, far=4, bends=("declared", "decades", "zero"))
_AGREEMENT = 4
"""Without a budget, it stops once this many descents have reached the best minimum; more where there are others."""
_SAME = 1e-3
"""Minima whose costs differ by less than this share count as one."""


@dataclass
class _Lane:
    """A descent in progress, or the hunt for its start. Several run side by side to fill a batch."""

    requests: Requests[None]
    request: Request
    answers: list[int] = field(default_factory=list)
    """The rows of the batch that it is owed."""


class ResidualSearch:
    """The whole search on residuals, for `least-squares` and for `auto`.

    Its proposals do not depend on the budget, so a study whose budget is raised replays exactly.
    """

    def __init__(
        self, problem: Problem, space: Space, rng: np.random.Generator, budget: int, events: list[str | Milestone]
    ) -> None:
        self.problem, self.space, self.rng, self.budget, self.events = problem, space, rng, budget, events
        self.record = Record(problem.loss or ROOT_MEAN_SQUARE, neighbours=3 * space.dimension + 6)
        self._rules = Rules(problem.study, space.start())
        self._setting = Setting(self.record, self._rules, rng, problem.noisy)
        with np.errstate(all="ignore"):
            self._axes = Axes(space)
        self._width = problem.study.npopulation or 1
        self._leader: Descent | None = None
        """The descent that holds the best point, or did."""
        self._running: list[Descent] = []
        self._unclaimed: Point | None = None
        """A best point from outside, which no descent has begun from."""
        self._neighbours: deque[tuple[Floats, Flags]] = deque()
        """Starts that differ from the best minimum in one integer or choice, with the axis to hold."""
        self._combinations: set[bytes] = set()
        self._visited: deque[Floats] = deque(maxlen=200)
        self._minima: list[tuple[float, float]] = []
        """The cost and resolution at which each independent descent ended."""
        self._restarts = self._plateaus = 0
        self._ending: str | None = None

    def observe(self, results: Results) -> None:
        """Take in results that it did not ask for."""
        before = self.record.best
        with np.errstate(all="ignore"):
            self.record.add(results)
        if self.record.best is not before:
            self._unclaimed = self.record.best

    def steps(self) -> Steps:
        """It returns when no new point is left or the fit is exact, and without a budget when restarts agree."""
        with np.errstate(all="ignore"):
            lanes = self._advance([], self._first())
        while True:
            with np.errstate(all="ignore"):
                batch = self._fill(lanes)
            if not batch:
                break
            results = yield np.array(batch)
            with np.errstate(all="ignore"):
                points, waiting, lanes = self.record.add(results), lanes, []
                for lane in waiting:
                    if lane.answers:
                        self._advance(lanes, lane.requests, [points[row] for row in lane.answers])
                    else:
                        lanes.append(lane)
        if self._ending:
            self.events.append(self._ending)

    def conclude(self) -> Conclusion:
        """How well the data fix each parameter at the best point."""
        best = self.record.best
        holder = next((each for each in (self._leader, *self._running) if each and each.centre is best), None)
        with np.errstate(all="ignore"):
            return conclusion(self.record, self._rules, holder.axes if holder else self._axes, holder)

    @staticmethod
    def _advance(lanes: list[_Lane], requests: Requests[None], answers: list[Point] | None = None) -> list[_Lane]:
        """Add a lane to the list with its next request, unless it has none."""
        try:
            lanes.append(_Lane(requests, next(requests) if answers is None else requests.send(answers)))
        except StopIteration:
            pass
        return lanes

    def _fill(self, lanes: list[_Lane]) -> list[Floats]:
        """The first lane's needs; then, up to a multiple of the width, its spare points and the other lanes'."""
        if self._unclaimed is not None:
            lanes[:0] = self._advance([], self._from_best())
        if self._ending is not None and not any(descent.centre is self.record.best for descent in self._running):
            return []
        batch: list[Floats] = []
        rows: dict[bytes, int] = {}
        size = self._width
        for place in itertools.count():
            while place == len(lanes) and self._ending is None:
                self._advance(lanes, self._next_start())
            if place == len(lanes):
                break
            lane = lanes[place]
            needed, spare = lane.request
            if not batch:
                size = math.ceil(len(needed) / self._width) * self._width
            if len(needed) > size - len(batch):
                if place < self._width:
                    continue
                break
            new = (values for values in spare if values not in self.record and self._rules.allow(values))
            for values in itertools.chain(needed, itertools.islice(new, size - len(batch) - len(needed))):
                lane.answers.append(rows.setdefault(key(values), len(batch)))
                if len(rows) > len(batch):
                    self.record.reserve(values)
                    batch.append(values)
            if len(batch) >= size:
                break
        if self._width > 1 and batch:
            batch += self._draws(self._axes, size - len(batch))
        return batch

    def _first(self) -> Requests[None]:
        start = self._allowed(self._axes, self._axes.written(self.space.start()))
        if start is not None and start not in self.record and (self.space.has_start or self.record.best is None):
            yield Request([start], iter(()))
        if not self.space.dimension:
            if self.record.best is None and self.space.start() not in self.record:
                yield Request([self.space.start()], iter(()))
            self._ending = ""
            return
        if self.record.best is None and start is not None and self.space.has_start:
            # A guess that fails is still likely to be near the answer.
            for spread in (0.02, 0.05, 0.1, 0.2):
                if self.record.best is None and (near := self._draws(self._axes, 1, start, spread)):
                    yield Request(near, iter(()))
        yield from self._from_best()

    def _from_best(self) -> Requests[None]:
        self._unclaimed, best = None, self.record.best
        if best is None or any(descent.centre is best for descent in self._running):
            return
        if best.residuals is None and (near := self._draws(self._axes, 1, best.values, 1e-6)):
            best = (yield Request(near, iter(())))[0]
        yield from self._descend(self._axes, best)

    def _next_start(self) -> Requests[None]:
        if self._neighbours:
            values, held = self._neighbours.popleft()
            start = self.record.find(values) if values in self.record else (yield Request([values], iter(())))[0]
            if start is not None:
                yield from self._descend(self._axes, start, held, independent=False)
            return
        self._restarts += 1
        best = self.record.best
        bends: tuple[Bend, ...] = Q["bends"]
        axes = Axes(self.space, bends[(self._restarts - 1) % len(bends)])
        draws = []
        # On a plateau one run tells as much as a whole Jacobian, so after one the start is the best of several.
        count = 1 + min(2 * self._plateaus, 2 * self.space.dimension)
        # Where minima are many, they often share most of their values with a better one.
        partial = best is not None and self._restarts % Q["partial"] == 0 and self._census()[1] > 0
        if partial and self.space.dimension > 2:
            assert best is not None
            draws = self._draws(axes, count, best.values)
        partial, draws = bool(draws), draws or self._draws(axes, count)
        if not draws:
            self._ending = "least-squares stopped early: it finds no new point to try"
            if best is None and self._restarts == 1:
                yield Request([self.space.start()], iter(()))
            return
        start = min((yield Request(draws, iter(()))), key=lambda point: point.cost)
        self._visited.append(start.values)
        yield from self._descend(axes, start, independent=not partial)

    def _descend(self, axes: Axes, start: Point, held: Flags | None = None, independent: bool = True) -> Requests[None]:
        if start.residuals is None:
            return
        descent = Descent(self._setting, axes, start, held)
        self._running.append(descent)
        yield from descent.run()
        self._running.remove(descent)
        end = descent.centre
        self._visited.append(end.values)
        if end is self.record.best and not descent.merged:
            self._leader = descent
            self._queue_neighbours(end.values)
        self._plateaus += descent.flat
        if not descent.flat and (independent or descent is self._leader):
            self._minima.append((end.cost, descent.resolution))
        agreeing, others = self._census()
        assert self.record.cost is not None
        if end.error == 0 and (self.record.cost.signs > 0).all():
            self._ending = "least-squares stopped early: the fit is exact"
        elif self.problem.budget is None and not self._neighbours and agreeing >= _AGREEMENT + min(others, 4):
            self._ending = (
                f"least-squares stopped early: {agreeing} descents from different starts reached the best fit"
            )

    def _census(self) -> tuple[int, int]:
        """How many descents reached the best point's cost, and how many ended elsewhere."""
        assert self.record.best is not None
        lowest = self.record.best.cost
        blur = _SAME * abs(lowest) + (self._leader.resolution if self._leader else 0.0)
        agreeing = sum(cost <= lowest + blur + 2 * resolution for cost, resolution in self._minima)
        return agreeing, len(self._minima) - agreeing

    def _queue_neighbours(self, values: Floats) -> None:
        discrete = self.space.discrete
        self._combinations.add(key(values[discrete]))
        starts = []
        for axis in np.flatnonzero(discrete[self.space.free]):
            place, count = self.space.free[axis], len(self._axes.variables[axis].choices)
            for value in range(count) if count else (values[place] - 1, values[place] + 1):
                moved = values.copy()
                moved[place] = value
                if self.space.minimum[place] <= value <= self.space.maximum[place]:
                    held = np.arange(self.space.dimension) == axis
                    allowed = self._allowed(self._axes, moved, held)
                    if allowed is not None and key(allowed[discrete]) not in self._combinations:
                        self._combinations.add(key(allowed[discrete]))
                        starts.append((allowed, held))
        self._neighbours.extendleft(starts)

    def _allowed(self, axes: Axes, values: Floats, held: Flags | None = None) -> Floats | None:
        """The values if they keep the rules, or else some nearby that do."""
        if self._rules.allow(values):
            return values
        unit = axes.unit(values)
        restored = self._rules.restore(axes, unit, ~(axes.choice if held is None else held | axes.choice))
        if restored is not None:
            for beyond in (1.0, 1.5, 3.0):  # Rounding may carry a point on the boundary back over it.
                if self._rules.allow(moved := axes.moved(values, beyond * (restored - unit))):
                    return moved
        return None

    def _draws(self, axes: Axes, count: int, near: Floats | None = None, spread: float | None = None) -> list[Floats]:
        """Up to `count` new points that keep the rules: far from where descents have been, or variations of `near`."""
        draws = []
        for attempt, unit in zip(range(300 + 3 * count), self._candidates(axes, near, spread), strict=False):
            if len(draws) >= count:
                break
            drawn = axes.exact(unit)
            if spread is None:  # Every integer and choice gets an equal share.
                whole = self.space.discrete & (near is None or (drawn != axes.exact(axes.unit(near))))
                drawn[whole] = self.space.from_unit(unit)[whole]
            values: Floats | None = axes.written(drawn)
            assert values is not None
            if not self._rules.allow(values):
                values = self._allowed(axes, values) if attempt > 30 else None
            if values is not None and values not in self.record:
                self.record.reserve(values)
                draws.append(values)
        return draws

    def _candidates(self, axes: Axes, near: Floats | None, spread: float | None) -> Iterator[Floats]:
        dimension = self.space.dimension
        if near is None:
            visited = axes.unit(np.array(self._visited).reshape(-1, len(self.space.variables)))
            units = self.rng.random((Q["far"], dimension))
            yield units[np.square(units[:, None] - visited).sum(axis=2).min(axis=1, initial=math.inf).argmax()]
        while near is None:
            yield self.rng.random(dimension)
        unit = axes.unit(near)
        while spread is None:
            redrawn = self.rng.permutation(dimension) < self.rng.integers(1, dimension // 2 + 2)
            yield np.where(redrawn, self.rng.random(dimension), unit)
        while True:
            yield np.clip(unit + spread * self.rng.standard_normal(dimension), 0, 1)


class LeastSquares(Stepwise):
    needs_residuals = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if self.budget is None:
            self.budget = 200 * (self.space.dimension + 1)
            self.events.append(
                f"no budget was given: least-squares runs at most {self.budget} evaluations, fewer once restarts agree"
            )
        self.batch = self.study.npopulation or max(self.space.dimension, 1)
        self.search = ResidualSearch(problem, self.space, self.rng, self.budget, self.events)

    def steps(self) -> Steps:
        return self.search.steps()

    def tell(self, results: Results) -> None:
        if self.search.record.cost is None and results.ok.any() and not any(results.residuals):
            raise InputError(
                self.study.at(
                    self.study.line,
                    'least-squares needs residuals, but got one number; return them as an array, or use algorithm="auto"',
                )
            )
        super().tell(results)

    def adopt(self, results: Results) -> None:
        self.search.observe(results)

    def conclude(self, history: Results) -> Conclusion:
        return self.search.conclude()
