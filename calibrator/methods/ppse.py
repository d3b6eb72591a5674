"""The probability of each pattern, by importance sampling from a proposal that a pilot shapes and then freezes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from calibrator.arrays import Floats, Integers
from calibrator.methods.base import Conclusion, Method, Problem, Results, Table
from calibrator.methods.densities import InputDensity
from calibrator.methods.patterns import cell_columns, cells, observed, pattern_table, stepped
from calibrator.methods.proposal import Proposal
from calibrator.study.model import Study

PILOT_SHARE = 0.3
THIN = 10
"""An estimate whose effective number of draws is below this is flagged."""
_LEAST_FOR_A_PILOT = 100
_CENTRES = 1024
_CENTRES_OF_A_PATTERN = 64
_CHUNK = 512
"""Always drawn whole, whatever the budget, so that a raised budget continues the same draws."""
_DRAWS_PER_RUN = 10
"""Cached and infeasible draws are free, so this many times the budget ends a study that finds little else."""
_OBSERVED, _FAILED, _INFEASIBLE = 0, 1, 2
_WITHOUT_CELL = {_FAILED: "failed", _INFEASIBLE: "infeasible"}


def _patterns(study: Study, results: Results) -> Integers:
    """A row for each result: whether it was observed, failed or was infeasible, and then its cell."""
    seen = observed(study, results)
    patterns = np.zeros((len(seen), 1 + len(stepped(study))), dtype=np.int64)
    patterns[:, 0] = np.where(seen, _OBSERVED, np.where(results.infeasible, _INFEASIBLE, _FAILED))
    patterns[seen, 1:] = cells(study, results.observables[seen])
    return patterns


class _Centres:
    """A sample of each pattern's points that follows the input density, within a limit on their total."""

    def __init__(self, dimension: int) -> None:
        self._numbers: dict[bytes, int] = {}
        self._hits: list[int] = []
        self._points: Floats = np.empty((0, dimension))
        self._patterns: Integers = np.empty(0, dtype=np.int64)
        self._keys: Floats = np.empty(0)

    def add(self, unit: Floats, patterns: Integers, keys: Floats) -> None:
        """Keys are exponential draws over importance weights; keeping the lowest is weighted reservoir sampling."""
        numbers = [self._numbers.setdefault(row.tobytes(), len(self._numbers)) for row in patterns]
        self._hits += [0] * (len(self._numbers) - len(self._hits))
        for number in numbers:
            self._hits[number] += 1
        self._points = np.concatenate([self._points, unit])
        self._patterns = np.concatenate([self._patterns, np.array(numbers, dtype=np.int64)])
        self._keys = np.concatenate([self._keys, keys])
        self._keep(np.lexsort((self._keys, self._patterns)))
        # Every pattern gets its first point before any gets a second, and the rarest are served first.
        ranks = np.arange(len(self._patterns)) - np.searchsorted(self._patterns, self._patterns)
        order = np.lexsort((self._keys, self._hits_of_each(), ranks))[:_CENTRES]
        self._keep(order[ranks[order] < _CENTRES_OF_A_PATTERN])

    def proposal(self, favour_rare: bool) -> Proposal:
        """Every pattern has the same share of the Gaussians, or else one that falls with the square of its hits."""
        weights = 1.0 / np.bincount(self._patterns)[self._patterns]
        return Proposal(self._points, self._patterns, weights / self._hits_of_each() ** 2 if favour_rare else weights)

    def _hits_of_each(self) -> Floats:
        return np.array([self._hits[number] for number in self._patterns.tolist()], dtype=float)

    def _keep(self, rows: Integers) -> None:
        self._points, self._patterns, self._keys = self._points[rows], self._patterns[rows], self._keys[rows]


class _Sample(NamedTuple):
    """The independent draws of one density that the estimates rest on."""

    rows: Integers
    """Their places in the history."""
    weights: Floats
    frozen: bool


class Ppse(Method):
    """Weights belong to the points as drawn, so rounding, whole numbers and the cache leave the estimates unbiased."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert self.budget is not None
        first_budget = problem.first_budget or self.budget
        self._pilot_left = int(PILOT_SHARE * first_budget) if first_budget >= _LEAST_FOR_A_PILOT else 0
        self._size = self.batch = self.study.npopulation or min(max(self._pilot_left // 30, 20), 200)
        self._most_draws = _DRAWS_PER_RUN * self.budget
        self._density = InputDensity(self.study)
        self._centres = _Centres(self.space.dimension)
        self._proposal = self._centres.proposal(favour_rare=False)
        self._pilot_batch: Floats | None = None
        """The pilot's points that are out."""
        self._npilot = 0
        self._nuniform = 0
        """The pilot's first points, which come straight from the input density."""
        self._weights: list[Floats] = []
        """Of the draws from the frozen proposal. There are none until it is frozen."""
        self._ndraws = 0
        self._nadopted = 0

    def ask(self) -> Floats:
        if self._pilot_batch is not None or self._ndraws >= self._most_draws:
            return self.nothing()
        if self._pilot_left > 0:
            self._proposal = self._centres.proposal(favour_rare=True)
            unit = self._pilot_batch = self._proposal.draw(self.rng, min(self._size, self._pilot_left))
            if self._npilot == self._nadopted == 0:
                self._nuniform = len(unit)
            self._npilot += len(unit)
            self._pilot_left -= len(unit)
        else:
            if not self._weights:
                self._proposal = self._centres.proposal(favour_rare=False)
            unit = self._proposal.draw(self.rng, _CHUNK)[: self._most_draws - self._ndraws]
            self._weights.append(self._proposal.weigh(unit))
            self._ndraws += len(unit)
        return self._density.from_unit(unit)

    def tell(self, results: Results) -> None:
        unit, self._pilot_batch = self._pilot_batch, None
        if unit is not None:
            self._explore(unit, results, self._proposal.weigh(unit))

    def adopt(self, results: Results) -> None:
        self._nadopted += int(np.count_nonzero(results.ids < 0))
        if self._weights or not len(results.ids):
            return
        # They may have come from this very stream of numbers, and the draws must not depend on what shaped them.
        self.rng = np.random.default_rng([self.study.seed, self._npilot, self._nadopted])
        self._pilot_left -= len(results.ids)
        self._explore(self._density.to_unit(results.values), results, np.ones(len(results.ids)))

    def conclude(self, history: Results) -> Conclusion:
        conclusion = pattern_table(self.study, history)
        found, first, which, hits = np.unique(
            _patterns(self.study, history), axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        sample, points = self._sample(history), history.values[first]
        one_hit = self._proposal.weigh(self._density.to_unit(points)) if sample.frozen else np.ones(len(found))
        estimates = _estimate(which.ravel()[sample.rows], sample.weights, one_hit)
        thin = estimates[:, 2] < THIN
        rows = [
            [*(cell if kind == _OBSERVED else [_WITHOUT_CELL[kind]] * len(cell)), count, *estimate, int(flag)]
            for (kind, *cell), count, estimate, flag in zip(
                found.tolist(), hits.tolist(), estimates.tolist(), thin.tolist(), strict=True
            )
        ]
        columns = [*cell_columns(self.study), "hits", "probability", "standard_error", "effective_draws", "thin"]
        conclusion.tables["patterns.csv"] = Table(columns, rows, points)
        conclusion.summary.update(draws=len(sample.rows), thin_patterns=int(thin.sum()))
        if len(sample.rows) >= 2:
            _describe(conclusion, sample, found[:, 0], estimates)
        if len(found):
            conclusion.warnings += self._doubts(sample, int(thin.sum()), len(found))
        return conclusion

    def _explore(self, unit: Floats, results: Results, weights: Floats) -> None:
        self._centres.add(unit, _patterns(self.study, results), self.rng.exponential(size=len(unit)) / weights)

    def _sample(self, history: Results) -> _Sample:
        """The draws from the frozen proposal; the first batch instead, while that is the larger."""
        ids, rows = np.unique(history.ids, return_index=True)
        drawn, uniform = ids >= self._npilot, (ids >= 0) & (ids < self._nuniform)
        if drawn.sum() < uniform.sum():
            return _Sample(rows[uniform], np.ones(uniform.sum()), False)
        ids, rows = ids[drawn], rows[drawn]
        paid = np.flatnonzero(history.simulated[rows])
        if history.simulated.sum() >= (self.budget or 0) and len(paid) > 2:
            # The draw that used up the budget had to be a simulated one. The rest are a fair sample (Haldane, 1945).
            ids, rows = ids[: paid[-1]], rows[: paid[-1]]
        return _Sample(rows, np.concatenate([np.empty(0), *self._weights])[ids - self._npilot], True)

    def _doubts(self, sample: _Sample, nthin: int, npatterns: int) -> list[str]:
        doubts = []
        ndraws = len(sample.rows)
        if self._nadopted:
            doubts.append(
                f"{self._nadopted:,} earlier evaluations could not be replayed, and the density that they were drawn "
                "from is not known: they count as hits, but not in the probabilities"
            )
        if ndraws < 2:
            doubts.append("there were too few draws to estimate any probability; raise the budget and resume")
        elif not sample.frozen:
            doubts.append(
                f"the study ended in or just after its pilot, so the probabilities rest on its first {ndraws:,} "
                "draws alone; resume it, with a higher budget if that is spent"
            )
        elif nthin:
            doubts.append(
                f"{nthin:,} of the {npatterns:,} estimates are thin (under {THIN} effective draws), and their standard "
                "errors are unreliable; raise the budget and resume, or use larger steps"
            )
        return doubts


def _estimate(patterns: Integers, weights: Floats, one_hit: Floats) -> Floats:
    """Each pattern's probability, standard error and effective draws, from the pattern and the weight of each draw."""
    ndraws, npatterns = len(weights), len(one_hit)
    if ndraws < 2:
        return np.tile([math.nan, math.nan, 0.0], (npatterns, 1))
    sums, squares = (np.bincount(patterns, terms, npatterns) for terms in (weights, weights**2))
    probability = sums / ndraws
    error = np.sqrt(np.maximum(squares / ndraws - probability**2, 0.0) / (ndraws - 1))
    # A pattern that only the pilot met is not impossible. Its error is what one draw would have added.
    error = np.where(sums > 0, error, one_hit / ndraws)
    return np.column_stack([probability, error, sums**2 / np.where(squares > 0, squares, 1.0)])


def _describe(conclusion: Conclusion, sample: _Sample, kinds: Integers, estimates: Floats) -> None:
    ndraws = len(sample.rows)
    total, error = float(sample.weights.mean()), float(sample.weights.std(ddof=1)) / math.sqrt(ndraws)
    conclusion.summary["probability_sum"] = total
    conclusion.lines.append(
        f"The probabilities rest on {ndraws:,} independent draws, and add up to {total:.3f} ± {error:.3f}."
    )
    for kind, event in ((_FAILED, "fails"), (_INFEASIBLE, "breaks a constraint")):
        for probability, error, _ in estimates[kinds == kind].tolist():
            conclusion.summary[f"probability_{_WITHOUT_CELL[kind]}"] = probability
            conclusion.lines.append(f"A point {event} with probability {probability:.3g} ± {error:.2g}.")
