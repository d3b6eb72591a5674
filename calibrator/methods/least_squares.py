"""`least-squares`: trust-region descents on the residuals, from the start and then from elsewhere."""

import contextlib
import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.errors import InputError
from calibrator.methods.base import Conclusion, Milestone, Problem, Results, Steps, Stepwise
from calibrator.methods.fitting.axes import Axes, Bend
from calibrator.methods.fitting.descent import Descent
from calibrator.methods.fitting.margins import Rules
from calibrator.methods.fitting.starts import Starts
from calibrator.methods.fitting.store import Point, ResidualStore, key
from calibrator.methods.fitting.survey import Request, Requests, Setting
from calibrator.methods.fitting.verdict import conclusion
from calibrator.methods.space import Space
from calibrator.scoring.loss import ROOT_MEAN_SQUARE

_BENDS: tuple[Bend, ...] = ("declared", "decades", "zero")
"""Restarts take these in turn, since a range does not say whether its variable acts by factors or by amounts."""
_AGREEMENT = 4
"""Without a budget, it stops once this many descents agree on the best fit; up to twice as many if others do not."""
_SAME = 1e-3
"""Minima whose costs differ by less than this share count as one."""


@dataclass
class _Lane:
    """A descent in progress, or the hunt for its start. Several run side by side to fill a batch."""

    requests: Requests[None]
    request: Request
    rows: list[int] = field(default_factory=list)
    """The rows of the batch that it is owed."""


def _advance(requests: Requests[None], answers: list[Point] | None = None) -> list[_Lane]:
    """The lane with its next request; none where it has ended."""
    try:
        return [_Lane(requests, next(requests) if answers is None else requests.send(answers))]
    except StopIteration:
        return []


class ResidualSearch:
    """The whole search on residuals, for `least-squares` and for `auto`.

    Its proposals do not depend on the size of the budget, so a study whose budget is raised replays exactly.
    """

    def __init__(
        self, problem: Problem, space: Space, rng: np.random.Generator, budget: int, events: list[str | Milestone]
    ) -> None:
        self.problem, self.space, self.budget, self.events = problem, space, budget, events
        self.store = ResidualStore(problem.loss or ROOT_MEAN_SQUARE, neighbours=3 * space.dimension + 6)
        self._setting = Setting(self.store, Rules(problem.study), rng, problem.noisy)
        with np.errstate(all="ignore"):
            self._axes = Axes(space)
        self._starts = Starts(self._setting, self._axes)
        self._width = problem.study.npopulation or 1
        self._running: list[Descent] = []
        self._leader: Descent | None = None
        """The last descent to end at the best point."""
        self._outdone = False
        """Whether a best point came from outside, and no descent has begun from it."""
        self._minima: list[tuple[float, float]] = []
        """The cost and resolution at which each independent descent ended."""
        self._restarts = self._plateaus = 0
        self._ending: str | None = None
        """Why no further descent is to begin."""

    def observe(self, results: Results) -> None:
        """Take in results that it did not ask for."""
        before = self.store.best
        with np.errstate(all="ignore"):
            self.store.add(results)
        self._outdone |= self.store.best is not before

    def steps(self) -> Steps:
        """It returns when no new point is left or the fit is exact, and without a budget when restarts agree."""
        if not self.space.dimension:
            if self.store.best is None:
                self.observe((yield self.space.start()[None]))
            return
        # Floating-point warnings are off only between yields, so that the caller's own settings stay as they are.
        with np.errstate(all="ignore"):
            self._outdone, lanes = False, _advance(self._first())
            batch = self._fill(lanes)
        while batch:
            results = yield np.array(batch)
            with np.errstate(all="ignore"):
                points, waiting, lanes = self.store.add(results), lanes, []
                for lane in waiting:
                    lanes += _advance(lane.requests, [points[row] for row in lane.rows]) if lane.rows else [lane]
                batch = self._fill(lanes)
        self.events.append(f"least-squares has finished: {self._ending}")

    def conclude(self, history: Results) -> Conclusion:
        """How well the data fix each parameter at the best point."""
        best = self.store.best
        holder = next((each for each in (self._leader, *self._running) if each and each.centre is best), None)
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            return conclusion(self.store, self._setting.rules, holder.axes if holder else self._axes, holder, history)
        return Conclusion(lines=["No standard errors: the residuals around the best point are too irregular."])

    def _fill(self, lanes: list[_Lane]) -> list[Floats]:
        """The first lane's needs; then, up to a multiple of the width, its spare points and the other lanes'."""
        if self._outdone:
            self._outdone, lanes[:0] = False, _advance(self._from_best())
        if self._ending and not any(descent.centre is self.store.best for descent in self._running):
            return []
        batch: list[Floats] = []
        rows: dict[bytes, int] = {}
        size = self._width
        for place in range(2 * self._width):
            while place == len(lanes) and not self._ending:
                lanes += _advance(self._next_start())
            if place == len(lanes):
                break
            needed, spare = lanes[place].request
            if not batch:
                size = math.ceil(len(needed) / self._width) * self._width
            if (room := size - len(batch) - len(needed)) < 0:
                continue
            new = (values for values in spare if values not in self.store and self._setting.rules.allow(values))
            for values in itertools.chain(needed, itertools.islice(new, room)):
                lanes[place].rows.append(rows.setdefault(key(values), len(batch)))
                if len(rows) > len(batch):
                    self.store.reserve(values)
                    batch.append(values)
            if len(batch) == size:
                break
        return batch

    def _first(self) -> Requests[None]:
        guess, given = self._starts.guess(), self.space.has_start
        if guess is not None and guess not in self.store and (given or self.store.best is None):
            yield Request([guess])
        if guess is not None and given:  # A guess that fails is still likely to be near the answer.
            for spread in (0.02, 0.05, 0.1, 0.2):
                if self.store.best is None and (near := self._starts.near(guess, spread)):
                    yield Request(near)
        yield from self._from_best()

    def _from_best(self) -> Requests[None]:
        best = self.store.best
        if best is None or any(descent.centre is best for descent in self._running):
            return
        if best.residuals is None and (near := self._starts.near(best.values, 1e-6)):
            best = (yield Request(near))[0]
        yield from self._descend(self._axes, best)

    def _next_start(self) -> Requests[None]:
        if self._starts.neighbours:
            values, held = self._starts.neighbours.popleft()
            start = self.store.find(values) if values in self.store else (yield Request([values]))[0]
            if start is not None:
                yield from self._descend(self._axes, start, held, independent=False)
            return
        axes, best = Axes(self.space, _BENDS[self._restarts % len(_BENDS)]), self.store.best
        self._restarts += 1
        # On a plateau one run tells as much as a whole Jacobian, so after one the start is the best of several.
        count = 1 + 2 * min(self._plateaus, self.space.dimension)
        varied = []
        if best is not None and self._restarts % 2 == 0 and self.space.dimension > 2 and self._census()[1]:
            scales = self._leader.scales if self._leader else np.ones(self.space.dimension)
            varied = self._starts.varied(axes, count, best.values, np.where(axes.choice, 1.0, scales))
        if not (draws := varied or self._starts.anywhere(axes, count)):
            self._ending = "it finds no new point to try"
            if self._restarts == 1 and (start_values := axes.written(self.space.start())) not in self.store:
                yield Request([start_values])  # So that the history shows what is wrong with it.
            return
        start = min((yield Request(draws)), key=lambda point: point.cost)
        self._starts.visited.append(start.values)
        yield from self._descend(axes, start, independent=not varied)

    def _descend(self, axes: Axes, start: Point, held: Flags | None = None, independent: bool = True) -> Requests[None]:
        if start.residuals is None:
            return
        descent = Descent(self._setting, axes, start, held)
        # Where minima are many, basins are narrow, and it pays to try more starts less thoroughly.
        if held is None and self._restarts % 5 and self._census()[1] >= _AGREEMENT:
            descent.hasty, descent.radius = True, 0.1
        self._running.append(descent)
        yield from descent.run()
        self._running.remove(descent)
        end = descent.centre
        self._starts.visited.append(end.values)
        if end is self.store.best and not descent.merged:
            self._leader = descent
            self._starts.queue_neighbours(end.values)
        self._plateaus += descent.flat
        if not descent.flat and (independent or descent is self._leader):
            self._minima.append((end.cost, descent.resolution))
        assert self.store.cost is not None
        if end.error == 0 and (self.store.cost.signs > 0).all():
            self._ending = "the fit is exact"
        elif self.problem.budget is None and not self._starts.neighbours:
            agreeing, others = self._census()
            if agreeing >= _AGREEMENT + min(others, _AGREEMENT):
                self._ending = f"{agreeing} descents from different starts reached the best fit"

    def _census(self) -> tuple[int, int]:
        """How many descents reached the best point's cost, and how many ended elsewhere."""
        assert self.store.best is not None
        lowest = self.store.best.cost
        blur = _SAME * abs(lowest) + (self._leader.resolution if self._leader else 0.0)
        agreeing = sum(cost <= lowest + blur + 2 * resolution for cost, resolution in self._minima)
        return agreeing, len(self._minima) - agreeing


class LeastSquares(Stepwise):
    needs_residuals = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if self.budget is None:
            self.budget = 200 * (self.space.dimension + 1)
            self.events.append(
                f"no budget was given: least-squares runs at most {self.budget:,} evaluations, fewer if restarts agree"
            )
        self.batch = self.study.npopulation or max(self.space.dimension, 1)
        self.search = ResidualSearch(problem, self.space, self.rng, self.budget, self.events)

    def steps(self) -> Steps:
        return self.search.steps()

    def tell(self, results: Results) -> None:
        if self.search.store.best is None and results.ok.any() and not any(results.residuals):
            mend = 'return them as an array, or use algorithm="auto"'
            raise InputError(self.study.at(self.study.line, f"least-squares needs residuals, not one number; {mend}"))
        super().tell(results)

    def adopt(self, results: Results) -> None:
        self.search.observe(results)

    def estimate(self) -> Floats | None:
        """The point that the standard errors are about, so that a noisy study reports that one."""
        best = self.search.store.best
        return None if best is None else best.values

    def conclude(self, history: Results) -> Conclusion:
        return self.search.conclude(history)
