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
_CLOSE_ENOUGH = 0.01
"""The share of a better point's gain over the first runs that the solution may lack, and still be the answer."""


class _Scored(NamedTuple):
    """A point that was run with identical agents."""

    values: Floats
    errors: Floats
    position: Floats | None = None
    """Where it is a solution, the midpoints that it stood for."""

    @property
    def good(self) -> Floats:
        return self.errors[np.isfinite(self.errors)]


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
        self._lowest: tuple[float, Floats] | None = None
        """The best run's error, and its middle agent's values."""
        self._rival: _Scored | None = None

    def steps(self) -> Steps:
        yield from self._heuristic()
        # A study whose budget was raised first goes the way that it went before, so that its journal replays.
        for budget in sorted({min(self._first_budget, self._budget), self._budget}):
            nscores = min(max(budget // 20, 1), 10) if self.problem.noisy else 1
            # The best run needs a score of its own where it may be a lucky draw, or a mixture of agents.
            nrivals = nscores * (budget > 3 and (self.problem.noisy or self._nagents > 1))
            searching = budget - nscores - nrivals
            while self._partitions and self._spent < searching and self._drawn < _PROPOSALS_PER_RUN * budget:
                yield from self._mixed_runs(min(self._size, searching - self._spent))
            if self._lowest and (count := min(nrivals, budget - nscores - self._spent)) > 0:
                results = yield np.tile(self._lowest[1], (count, 1))
                self._note(results)
                self._rival = _Scored(results.values[0], results.errors)
            if (count := min(nscores, budget - self._spent)) > 0:
                position = self._solution()
                results = yield self._values(np.tile(position, (count, 1, 1)))
                self._note(results)
                self._scored.append(_Scored(results.values[0], results.errors, position))

    def adopt(self, results: Results) -> None:
        self._note(results)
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
            conclusion.lines.append(f"No effect on the error was seen for {', '.join(idle)}.")
        self._add_answer(conclusion, history)
        return conclusion

    def _note(self, results: Results) -> None:
        self._spent += int(results.simulated.sum())
        if results.ok.any():
            row = int(results.errors.argmin())
            if self._lowest is None or results.errors[row] < self._lowest[0]:
                agents = results.values[:, :, None] if results.agents is None else results.agents
                self._lowest = float(results.errors[row]), np.sort(agents[row])[:, agents.shape[2] // 2]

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
        self._note(results)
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
        self._note(results)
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

    def _add_answer(self, conclusion: Conclusion, history: Results) -> None:
        """The latest solution that has a score, unless another point with identical agents is clearly better."""
        means = "; where its agents differed, its values are their means" if self._nagents > 1 else ""
        if self.study.threshold is not None and history.errors.min() < self.study.threshold:
            conclusion.warnings.append(f"the run that passed the threshold is shown instead of a solution{means}")
            return
        solution = next((scored for scored in reversed(self._scored) if len(scored.good)), None)
        rival = self._best_rival(history)
        if rival and solution and self._beats(rival, solution, history):
            conclusion.warnings.append(
                f"the midpoints of the intervals scored only {self._score(solution):.6g}, so the best point shown "
                "is that of the best run instead; raise the budget and resume, to narrow the intervals"
            )
            answer = rival
        elif solution:
            answer = solution
            if not self._is_final(solution):
                fate = "gave no result" if self._is_final(self._scored[-1]) else "have not been run"
                conclusion.warnings.append(
                    f"the midpoints of the final intervals {fate}, "
                    "so the best point shown is the latest solution that has a score"
                )
        else:
            conclusion.warnings.append(
                f"no solution has a score, so the best run is shown instead{'' if rival else means}"
            )
            if not rival:
                return
            answer = rival
        good, count = answer.good, len(answer.errors)
        conclusion.solution = answer.values, self._score(answer)
        conclusion.basis = len(good), self.study.aggregate
        if len(good) > 1:
            conclusion.lines.append(
                f"The best point's error is the {self.study.aggregate} of {len(good)} evaluations, "
                f"from {good.min():.6g} to {good.max():.6g}."
            )
        if len(good) < count:
            conclusion.warnings.append(f"{count - len(good)} of the best point's {count} evaluations failed")

    def _best_rival(self, history: Results) -> _Scored | None:
        """Without noise, the best of all the runs with identical agents."""
        if self.problem.noisy:
            return self._rival if self._rival and len(self._rival.good) else None
        errors = history.errors
        if history.agents is not None:
            errors = np.where((history.agents == history.agents[:, :, :1]).all(axis=(1, 2)), errors, np.inf)
        row = int(errors.argmin())
        return _Scored(history.values[row], errors[[row]]) if np.isfinite(errors[row]) else None

    def _beats(self, rival: _Scored, solution: _Scored, history: Results) -> bool:
        first = np.sort(history.errors[history.ok][: self._lesson])
        gain = max(float(first[len(first) // 2]) - self._score(rival), 0.0)
        apart = float(solution.good.min()) - self._score(rival) > _CLOSE_ENOUGH * gain
        return apart and not np.array_equal(rival.values, solution.values)

    def _is_final(self, solution: _Scored) -> bool:
        return solution.position is not None and np.array_equal(solution.position, self._solution())

    def _score(self, scored: _Scored) -> float:
        good = scored.good  # Divided first, so that no sum overflows.
        return float(np.sum(good / len(good)) if self.study.aggregate == "mean" else 2 * np.median(good / 2))


def _span(low: float | str, high: float | str) -> str:
    if low == high:
        return f"on {low}"
    if isinstance(low, float) and isinstance(high, float):
        digits = next(n for n in range(4, 18) if f"{low:.{n}g}" != f"{high:.{n}g}") + 1
        return f"between {low:.{digits}g} and {high:.{digits}g}"
    return f"between {low} and {high}"
