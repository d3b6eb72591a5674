"""Adaptive dichotomic optimisation (Calvez and Hutzler): each agent of a run tries values of its own."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods.base import Conclusion, Problem, Results, Steps, Stepwise, Table
from calibrator.methods.exploring.partition import Partition

_HEURISTIC_SHARE = 0.4
"""The most of the budget that the heuristic may take."""
_SMALLEST_LESSON = 10
"""Rewards are ranks, so runs are credited in groups of at least this many."""
_CHECKPOINT = 50
"""The solution is run once in this many runs, so that an interrupted study has a true score to report."""
_PROPOSALS_PER_RUN = 10
"""Cached and infeasible points are free, so this many times the budget ends a study that finds little else."""
_LEARNING = 24.0
"""How far a batch moves the shares, times the root of the number of batches: a short study must be bolder."""


class _Scored(NamedTuple):
    """A solution, run with identical agents."""

    values: Floats
    errors: Floats
    position: Floats


def rewards_of(errors: Floats) -> Floats:
    """The share of the runs that each run beats, a tie counting half; 0 for a failure."""
    ordered = np.sort(errors)
    rank = 0.5 * (np.searchsorted(ordered, errors, "left") + np.searchsorted(ordered, errors, "right"))
    return np.where(np.isfinite(errors), 1.0 - rank / len(errors), 0.0)


class Dichotomic(Stepwise):
    """The heuristic, then batches of mixed agents that narrow each variable's intervals, then the solution's score."""

    needs_confirmation = False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert self.budget is not None
        self._budget = self.budget
        self._first_budget = problem.first_budget or self.budget
        self._size = self.batch = self.study.npopulation or min(max(self._first_budget // 40, _SMALLEST_LESSON), 50)
        self._lesson = max(self._size, _SMALLEST_LESSON)
        self._rate = _LEARNING / math.sqrt(max(self._first_budget / self._lesson, 4.0))
        variables = self.study.variables
        self._nagents = (self.study.nagents or 1) if any(variable.per_agent for variable in variables) else 1
        self._partitions = [Partition(variables[place]) for place in self.space.free]
        self._uncredited: list[tuple[Floats, Floats]] = []
        self._spent = 0
        self._drawn = 0
        self._next_checkpoint = 0
        self._scored: list[_Scored] = []

    def steps(self) -> Steps:
        yield from self._heuristic()
        # A study whose budget was raised first goes the way that it went before, so that its journal replays.
        for budget in sorted({min(self._first_budget, self._budget), self._budget}):
            nscores = min(max(budget // 20, 1), 10) if self.problem.noisy else 1
            while self._partitions and self._spent < budget - nscores and self._drawn < _PROPOSALS_PER_RUN * budget:
                yield from self._mixed_runs(min(self._size, budget - nscores - self._spent))
            if (count := min(nscores, budget - self._spent)) > 0:
                position = self._solution()
                results = yield self._values(np.tile(position, (count, 1, 1)))
                self._spent += int(results.simulated.sum())
                self._scored.append(_Scored(results.values[0], results.errors, position))

    def adopt(self, results: Results) -> None:
        self._spent += int(results.simulated.sum())
        positions = self._positions(results)
        for first in range(0, len(positions) - _SMALLEST_LESSON + 1, self._lesson):
            rows = slice(first, first + self._lesson)
            rewards = rewards_of(results.errors[rows])
            for partition, own, drawn in self._varied(positions[rows]):
                if drawn.sum() > 1:
                    partition.credit(own[drawn], rewards[drawn], self._rate)

    def conclude(self, history: Results) -> Conclusion:
        conclusion = Conclusion(tables={"intervals.csv": self._table(history)})
        if not history.ok.any() or not self.study.scored:
            return conclusion
        solution = {p.variable.name: list(p.ends(*p.solution())) for p in self._partitions if p.matters}
        idle = [partition.variable.name for partition in self._partitions if not partition.matters]
        conclusion.summary = {"intervals": solution, "no_effect_seen": idle}
        conclusion.lines = [
            f"The search for {name} settled {_span(low, high)}." for name, (low, high) in solution.items()
        ]
        if idle:
            conclusion.lines.append(f"No effect on the error was seen for {', '.join(idle)}: left at mid-range.")
        self._add_score(conclusion)
        return conclusion

    def _heuristic(self) -> Steps:
        """Each interval is given to all the agents at once, with the other variables at mid-range."""
        nintervals = sum(map(len, self._partitions))
        repeats = min(int(_HEURISTIC_SHARE * self._first_budget) // max(nintervals, 1), 3)
        if repeats < 2 or not 0 < repeats * nintervals < self._budget - self._spent:
            return
        positions = np.full((repeats * nintervals, 1, self.space.dimension), 0.5)
        ends = np.cumsum([repeats * len(partition) for partition in self._partitions])
        for axis, rows in enumerate(np.split(positions, ends[:-1])):
            rows[:, 0, axis] = self._partitions[axis].probes(repeats)
        results = yield self._values(positions)
        self._spent += int(results.simulated.sum())
        for partition, errors in zip(self._partitions, np.split(results.errors, ends[:-1]), strict=True):
            # Adopted runs may have reshaped it meanwhile.
            if not partition.matters:
                partition.take_heuristic(rewards_of(errors).reshape(-1, repeats))

    def _mixed_runs(self, count: int) -> Steps:
        positions = self._draw(count)
        checkpoint = self._drawn >= self._next_checkpoint
        if checkpoint:
            positions[0], self._next_checkpoint = self._solution(), self._drawn + _CHECKPOINT
        self._drawn += count
        results = yield self._values(positions)
        self._spent += int(results.simulated.sum())
        if checkpoint:
            self._scored.append(_Scored(results.values[0], results.errors[:1], positions[0, 0].copy()))
        self._learn(positions[int(checkpoint) :], results.errors[int(checkpoint) :])

    def _draw(self, count: int) -> Floats:
        """Positions in the unit box, shape (count, agents, dimension)."""
        positions = np.empty((count, self._nagents, self.space.dimension))
        for axis, partition in enumerate(self._partitions):
            nagents = self._nagents if partition.variable.per_agent else 1
            positions[:, :, axis] = partition.draw(self.rng, count, nagents)
        return positions

    def _values(self, positions: Floats) -> Floats:
        values = self.space.from_unit(positions)
        return np.ascontiguousarray(values[:, 0] if values.shape[1] == 1 else values.swapaxes(1, 2))

    def _positions(self, results: Results) -> Floats:
        return self.space.to_unit(results.values[:, None] if results.agents is None else results.agents.swapaxes(1, 2))

    def _varied(self, positions: Floats) -> Iterator[tuple[Partition, Floats, Flags]]:
        """Each variable's positions, and the runs that did not just hold it at mid-range, which would flatter that."""
        for axis, partition in enumerate(self._partitions):
            own = positions[:, :, axis]
            yield partition, own, (np.abs(own - 0.5).max(axis=1) > 1e-3) | partition.variable.discrete

    def _learn(self, positions: Floats, errors: Floats) -> None:
        self._uncredited.append((positions, errors))
        if sum(len(errors) for _, errors in self._uncredited) < self._lesson - 1:
            return
        positions, errors = (np.concatenate(parts) for parts in zip(*self._uncredited, strict=True))
        self._uncredited = []
        rewards = rewards_of(errors)
        for axis, partition in enumerate(self._partitions):
            partition.credit(positions[:, :, axis], rewards, self._rate)

    def _solution(self) -> Floats:
        return np.array([0.5 * sum(partition.solution()) for partition in self._partitions], dtype=float)

    def _table(self, history: Results) -> Table:
        rewards = rewards_of(history.errors)
        rows: list[list[float | str]] = []
        for partition, own, drawn in self._varied(self._positions(history)):
            use = partition.use(own[drawn])
            with np.errstate(invalid="ignore"):
                means = rewards[drawn] @ use / use.sum(axis=0)
            edges = partition.edges.tolist()
            for low, high, reward, share in zip(edges, edges[1:], means, partition.shares(), strict=False):
                rows.append([partition.variable.name, *partition.ends(low, high), float(reward), float(share)])
        return Table(["variable", "minimum", "maximum", "reward", "share"], rows)

    def _add_score(self, conclusion: Conclusion) -> None:
        succeeded = [scored for scored in self._scored if np.isfinite(scored.errors).any()]
        if not succeeded:
            means = "; where its agents differed, its values are their means" if self._nagents > 1 else ""
            conclusion.warnings.append(f"no solution has a score, so the best run is shown instead{means}")
            return
        values, errors, position = succeeded[-1]
        good = errors[np.isfinite(errors)]
        conclusion.solution = values, float(np.mean(good) if self.study.aggregate == "mean" else np.median(good))
        if len(good) > 1:
            conclusion.lines.append(
                f"The solution's error is the {self.study.aggregate} of {len(good)} evaluations, "
                f"from {good.min():.6g} to {good.max():.6g}."
            )
        if len(good) < len(errors):
            conclusion.warnings.append(f"{len(errors) - len(good)} of the solution's {len(errors)} evaluations failed")
        if not np.array_equal(position, self._solution()):
            failed = np.array_equal(self._scored[-1].position, self._solution())
            conclusion.warnings.append(
                f"the midpoints of the final intervals {'gave no result' if failed else 'have not been run'}, "
                "so the best point shown is the latest solution that has a score"
            )


def _span(low: float | str, high: float | str) -> str:
    if low == high:
        return f"on {low}"
    if isinstance(low, float) and isinstance(high, float):
        digits = next(n for n in range(4, 18) if f"{low:.{n}g}" != f"{high:.{n}g}") + 1
        return f"between {low:.{digits}g} and {high:.{digits}g}"
    return f"between {low} and {high}"
