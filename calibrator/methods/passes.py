"""Sweep, orthogonal sampling and Monte-Carlo: passes over ranges that close in on the best points, and their climbs."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections import deque
from dataclasses import replace

import numpy as np

from calibrator.arrays import Floats
from calibrator.methods.base import Method, Milestone, Problem, Results
from calibrator.methods.climbing import Climb, absolute_limits, points_per_step, shift
from calibrator.methods.space import Space

CHUNK = 1024
"""The points of one `ask`. A pass may be far too large to hold."""
FUTILE = 1000
"""After this many cached and infeasible points in a row, Monte-Carlo stops replacing them in that pass."""


class _Best:
    """The best points that succeeded, best first; on a tie the earlier one wins."""

    def __init__(self, size: int, nvariables: int) -> None:
        self.size = size
        self.points: Floats = np.empty((0, nvariables))
        """As they were proposed."""
        self.written: Floats = np.empty((0, nvariables))
        self.errors: Floats = np.empty(0)

    def __len__(self) -> int:
        return len(self.errors)

    def add(self, points: Floats, written: Floats, errors: Floats) -> None:
        self.points = np.concatenate([self.points, points])
        self.written = np.concatenate([self.written, written])
        self.errors = np.concatenate([self.errors, errors])
        self._rank()

    def take_all(self, other: _Best, *, only_new: bool = False) -> None:
        """Move the other's points here."""
        known = {row.tobytes() for row in self.written} if only_new else set()
        rows = np.array([row.tobytes() not in known for row in other.written], dtype=bool)
        self.add(other.points[rows], other.written[rows], other.errors[rows])
        other.points, other.written, other.errors = other.points[:0], other.written[:0], other.errors[:0]

    def rescore(self, results: Results) -> None:
        for values, error in zip(results.values, results.errors, strict=True):
            self.errors[(self.written == values).all(axis=1)] = error
        self._rank()

    def _rank(self) -> None:
        order = np.argsort(self.errors, kind="stable")[: min(self.size, np.isfinite(self.errors).sum())]
        self.points, self.written, self.errors = self.points[order], self.written[order], self.errors[order]


class Passes(Method):
    """`niterations` passes, each followed by a climb and by new ranges, and then the final climb."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        study = self.study
        self.ranges = self.space
        """The ranges of this pass."""
        self.passes_left = study.niterations
        """This one included."""
        self.sent = 0
        """The points of this pass that have been proposed."""
        self._nfinal_steps = study.nsteps if study.nfinal_steps is None else study.nfinal_steps
        self.climbing_cost = (study.niterations * study.nsteps + self._nfinal_steps) * points_per_step(study)
        self.planned = self.sampling_cost() + self.climbing_cost
        size = self.pass_size()
        if study.niterations > 1:
            self.batch = size
        nbest, nvariables = min(study.nbest, size), len(study.variables)
        self._overall, self._of_pass, self._adopted = (_Best(nbest, nvariables) for _ in range(3))
        self._limits = absolute_limits(self.space)
        self._outstanding: deque[Floats] = deque()
        self._climb: Climb | None = None

    @abstractmethod
    def pass_size(self) -> int:
        """The number of points in this pass."""

    @abstractmethod
    def sample(self, count: int) -> Floats:
        """The next points of this pass, within `ranges`."""

    def sampling_cost(self) -> int:
        return self.study.niterations * self.pass_size()

    def widening(self, spread: Floats) -> Floats:
        """How far the next ranges reach beyond the best points, on each side."""
        return 0.5 * self.study.tolerance * spread

    def account(self, results: Results, *, last: bool) -> None:
        """Hear what a pass's points cost. After the `last` of them, the pass may still be made longer."""

    def ask(self) -> Floats:
        if self._climb is None and self.passes_left and not self._outstanding and self.sent >= self.pass_size():
            self._end_sampling()  # Adopted points have used up the rest of the pass's budget.
        if self._climb is not None:
            if self._outstanding:
                return self.nothing()
            points = self._climb.trials()
        else:
            count = min(CHUNK, self.pass_size() - self.sent) if self.passes_left else 0
            if count <= 0:
                return self.nothing()
            points = self.sample(count)
            self.sent += count
        self._outstanding.append(points)
        return points.copy()

    def tell(self, results: Results) -> None:
        points = self._outstanding.popleft()
        if self._climb is None:
            self._of_pass.add(points, results.values, results.errors)
            self.account(results, last=not self._outstanding and self.sent >= self.pass_size())
            if not self._outstanding and self.sent >= self.pass_size():
                self._end_sampling()
            return
        winner = self._climb.advance(points, results.errors)
        if winner is not None:
            best = self._of_pass if self.passes_left else self._overall
            best.points[0], best.written[0], best.errors[0] = points[winner], results.values[winner], self._climb.error
        if not self._climb.left:
            self._climb = None
            if self.passes_left:
                self._end_pass()
            else:
                self.events.append(Milestone())

    def adopt(self, results: Results) -> None:
        self._adopted.add(np.clip(results.values, *self._limits), results.values, results.errors)

    def kept(self) -> Floats:
        if self._climb is not None:
            return self.nothing()
        return np.concatenate([self._overall.written, self._of_pass.written])

    def revise(self, results: Results) -> None:
        # A climb writes its progress over the first of the best points, which must keep its place meanwhile.
        if self._climb is None:
            self._overall.rescore(results)
            self._of_pass.rescore(results)

    def _end_sampling(self) -> None:
        self._of_pass.take_all(self._adopted, only_new=True)
        self._climb = self._climb_from(self._of_pass, self.study.nsteps)
        if self._climb is None:
            self._end_pass()

    def _end_pass(self) -> None:
        succeeded = len(self._of_pass) > 0
        self._overall.take_all(self._of_pass)
        self._overall.take_all(self._adopted, only_new=True)
        if succeeded:
            self._refine()
        self.events.append(Milestone((self.ranges.minimum, self.ranges.maximum)))
        self.passes_left -= 1
        self.sent = 0
        if not self.passes_left:
            self._climb = self._climb_from(self._overall, self._nfinal_steps)

    def _climb_from(self, best: _Best, nsteps: int) -> Climb | None:
        return Climb(self, best.points[0].copy(), float(best.errors[0]), nsteps) if nsteps and len(best) else None

    def _refine(self) -> None:
        low, high = self._overall.points.min(axis=0), self._overall.points.max(axis=0)
        with np.errstate(over="ignore"):
            margin = self.widening(self.space.warp(high) - self.space.warp(low))
            low, high = shift(self.space, low, -margin, self._limits), shift(self.space, high, margin, self._limits)
        self.ranges = Space(
            [
                replace(variable, minimum=minimum, maximum=maximum)
                for variable, minimum, maximum in zip(self.study.variables, low.tolist(), high.tolist(), strict=True)
            ]
        )


class _Grid(Passes):
    """Passes over the nodes or the cells of a grid, the first variable changing fastest."""

    def __init__(self, problem: Problem) -> None:
        self._shape = [variable.nsweeps or 1 for variable in problem.study.variables]
        self.nsweeps = np.array(self._shape, dtype=np.int64)
        super().__init__(problem)

    def pass_size(self) -> int:
        return math.prod(self._shape)

    def widening(self, spread: Floats) -> Floats:
        if self.study.dialect == "calibrate":
            return super().widening(spread)
        return np.where(self.nsweeps > 1, self.study.tolerance * spread / np.maximum(self.nsweeps - 1, 1), 0.0)

    def places(self, count: int) -> Floats:
        """The next points' places along each variable, from 0."""
        strides = np.cumprod(self.nsweeps) // self.nsweeps
        return (np.arange(self.sent, self.sent + count)[:, None] // strides % self.nsweeps).astype(float)

    def axes(self) -> Space:
        """The ranges. An integer with a grid point for each value is linear, as a log grid would skip high ones."""
        return Space(
            [
                replace(v, scale="linear") if v.discrete and nsweeps > v.maximum - v.minimum else v
                for v, nsweeps in zip(self.ranges.variables, self._shape, strict=True)
            ]
        )


class Sweep(_Grid):
    """A regular grid that includes the ends of the ranges."""

    def sample(self, count: int) -> Floats:
        axes, places, last = self.axes(), self.places(count), np.maximum(self.nsweeps - 1, 1)
        low, high = axes.warp(axes.minimum), axes.warp(axes.maximum)
        values = axes.unwarp(low + places * (high - low) / last)
        values = np.where(axes.discrete, np.rint(values) + 0.0, values)
        values = np.where(places == 0, axes.minimum, np.where(places == last, axes.maximum, values))
        return np.clip(values, axes.minimum, axes.maximum, out=values)


class Orthogonal(_Grid):
    """One uniform point in each cell of a grid."""

    def sample(self, count: int) -> Floats:
        axes = self.axes()
        unit = (self.places(count) + self.rng.random((count, len(self._shape)))) / self.nsweeps
        return np.where(self.nsweeps == 1, axes.minimum, axes.from_unit(unit[:, axes.free]))


class MonteCarlo(Passes):
    """Uniform points: `nsimulations` a pass, or else until it has spent its share of what the climbs leave."""

    def __init__(self, problem: Problem) -> None:
        self._start_due = True
        self._paid_outside = 0
        """The budget that earlier passes and adopted points have spent."""
        self._paid = self._free_in_a_row = self._lengthened_to = 0
        super().__init__(problem)

    def sampling_cost(self) -> int:
        niterations = self.study.niterations
        if self.study.nsimulations is not None:
            return niterations * self.study.nsimulations
        assert self.budget is not None
        if self.budget - self.climbing_cost >= niterations:
            return self.budget - self.climbing_cost
        # The climbs cannot all be paid for, and the budget will cut them short.
        return max(self.budget // 2, niterations)

    def pass_size(self) -> int:
        return self.study.nsimulations or max(self._share(), self._lengthened_to)

    def _share(self) -> int:
        return max(math.ceil((self.sampling_cost() - self._paid_outside) / self.passes_left), 1)

    def sample(self, count: int) -> Floats:
        values = self.ranges.from_unit(self.rng.random((count, self.ranges.dimension)))
        if self._start_due and self.space.has_start:
            values[0] = self.space.start()
        self._start_due = False
        return values

    def account(self, results: Results, *, last: bool) -> None:
        if self.study.nsimulations:
            return
        paid, count = np.flatnonzero(results.simulated), len(results.ids)
        self._paid += len(paid)
        self._free_in_a_row = count - 1 - int(paid[-1]) if len(paid) else self._free_in_a_row + count
        if last and not self._lengthen():
            self._paid_outside += self._paid
            self._paid = self._free_in_a_row = self._lengthened_to = 0

    def _lengthen(self) -> bool:
        """Add points in place of the free ones: enough to keep the workers busy, but hardly ever too many."""
        missing = self._share() - self._paid
        if missing <= 0 or not self.ranges.dimension:
            return False
        if self._free_in_a_row >= FUTILE:
            self.events.append(f"The pass ends early: its last {FUTILE:,} points were all infeasible or seen before")
            return False
        # Both counts get a margin of two standard deviations.
        rate = (1 + math.sqrt(self._paid)) ** 2 / self.sent
        count = max(missing, min(int((missing - 2 * math.sqrt(missing)) / rate), self.sent + FUTILE))
        self._lengthened_to = self.sent + count
        self.planned = (self.planned or 0) + count
        return True

    def adopt(self, results: Results) -> None:
        super().adopt(results)
        self._paid_outside += int(results.simulated.sum())
