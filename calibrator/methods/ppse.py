"""The probability of each pattern, by importance sampling from a proposal that a pilot shapes and then freezes."""

from __future__ import annotations

from collections import deque
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from calibrator.arrays import Floats, Integers
from calibrator.methods.base import Conclusion, Method, Problem, Results
from calibrator.methods.exploring.densities import InputDensity
from calibrator.methods.exploring.probabilities import Sample, patterns_of, probability_table
from calibrator.methods.exploring.proposal import Proposal
from calibrator.study.values import Notation

PILOT_SHARE = 0.3
_LEAST_FOR_A_PILOT = 100
_CENTRES = 1024
_CENTRES_OF_A_PATTERN = 64
_CHUNK = 512
"""Always drawn whole, whatever the budget, so that a raised budget continues the same draws."""
_DRAWS_PER_RUN = 10
"""Cached and infeasible draws are free, so this many times the budget ends a study that finds little else."""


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


class _Batch(NamedTuple):
    """Points that are out."""

    unit: Floats
    weights: Floats
    sample: Sample | None
    """The sample that they join, if any."""


class Ppse(Method):
    """Weights belong to the points as drawn, so rounding, whole numbers and the cache leave the estimates unbiased."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert self.budget is not None
        first_budget = problem.first_budget or self.budget
        self._pilot_left = int(PILOT_SHARE * first_budget) if first_budget >= _LEAST_FOR_A_PILOT else 0
        self._size = self.study.npopulation or min(max(self._pilot_left // 30, 20), 200)
        self.batch = self._size if self._pilot_left else None
        self._draws_left = _DRAWS_PER_RUN * self.budget
        self._density = InputDensity(self.study)
        self._centres = _Centres(self.space.dimension)
        self._proposal = self._centres.proposal(favour_rare=False)
        self._frozen = False
        self._plain, self._main = Sample(), Sample()
        """The pilot's first batch, which comes straight from the input density, and the frozen proposal's draws."""
        self._outstanding: deque[_Batch] = deque()
        self._nexplored = 0
        self._untold: list[Results] = []
        """What was adopted since the last `tell`. It may hold the first results of the batches that are out."""
        self._nforeign = 0

    def ask(self) -> Floats:
        if (self._outstanding and not self._frozen) or self._draws_left <= 0:
            return self.nothing()
        if self._pilot_left > 0:
            self._proposal = self._centres.proposal(favour_rare=True)
            unit = self._proposal.draw(self.rng, min(self._size, self._pilot_left))
            sample = None if self._nexplored else self._plain
            self._pilot_left -= len(unit)
        else:
            if not self._frozen:
                self._proposal, self._frozen = self._centres.proposal(favour_rare=False), True
            unit, sample = self._proposal.draw(self.rng, _CHUNK)[: self._draws_left], self._main
            self._draws_left -= len(unit)
        self._outstanding.append(_Batch(unit, self._proposal.weigh(unit), sample))
        return self._density.from_unit(unit)

    def tell(self, results: Results) -> None:
        unit, weights, sample = self._outstanding.popleft()
        self._nforeign += sum(len(adopted.ids) for adopted in self._untold)
        self._untold = []
        if sample is not None:
            sample.add(patterns_of(self.study, results), weights, results.simulated)
        if not self._frozen:
            self._explore(unit, results, weights)

    def adopt(self, results: Results) -> None:
        self._untold.append(results)
        if self._frozen or not len(results.ids):
            return
        # They may have come from this very stream of numbers, and the draws must not depend on what shaped them.
        self.rng = np.random.default_rng([self.study.seed, 3, self._nexplored])
        self._pilot_left -= len(results.ids)
        self._explore(self._density.to_unit(results.values), results, np.ones(len(results.ids)))

    def conclude(self, history: Results) -> Conclusion:
        plain, main, nforeign = self._samples()
        if history.simulated.sum() >= (self.budget or 0):
            main.drop_last_run()
        in_pilot = len(main) < len(plain)

        def weigh(values: Floats) -> Floats:
            return np.ones(len(values)) if in_pilot else self._proposal.weigh(self._density.to_unit(values))

        conclusion = probability_table(self.study, history, plain if in_pilot else main, weigh)
        if nforeign:
            conclusion.warnings.append(
                f"{nforeign:,} earlier evaluations could not be replayed, so the density that they were drawn from is "
                "not known: they count as hits, but not in the probabilities"
            )
        if in_pilot:
            conclusion.warnings.append(
                f"the study ended in or just after its pilot, so the probabilities rest on its first {len(plain):,} "
                "draws alone; resume it, with a higher budget if that is spent"
            )
        if self.study.threshold is not None and (history.errors < self.study.threshold).any():
            conclusion.warnings.append("the threshold ended the draws, which favours low errors; remove it and resume")
        return conclusion

    def _explore(self, unit: Floats, results: Results, weights: Floats) -> None:
        self._nexplored += len(unit)
        self._centres.add(unit, patterns_of(self.study, results), self.rng.exponential(size=len(unit)) / weights)

    def _samples(self) -> tuple[Sample, Sample, int]:
        """The plain and the main sample with the draws of a cut-off batch, and the count of points never drawn here.

        Those draws are known by their values, and are taken only up to the first gap: what finished beyond it is
        more often a quick run than a slow one.
        """
        plain, main = deepcopy(self._plain), deepcopy(self._main)
        batches = list(self._outstanding)
        if not batches:
            return plain, main, self._nforeign + sum(len(results.ids) for results in self._untold)
        notation = Notation(self.study.variables, self.study.nagents)
        drawn, _ = notation.read(notation.write(self._density.from_unit(np.concatenate([b.unit for b in batches]))))
        weights = np.concatenate([batch.weights for batch in batches])
        own, nforeign, taken = {row.tobytes() for row in drawn}, self._nforeign, 0
        for results in self._untold:
            nforeign += sum(row.tobytes() not in own for row in results.values)
            size = min(len(results.ids), len(drawn) - taken)
            count = int(np.cumprod((results.values[:size] == drawn[taken : taken + size]).all(axis=1)).sum())
            if batches[0].sample is not None:
                patterns = patterns_of(self.study, results)[:count]
                (main if self._frozen else plain).add(
                    patterns, weights[taken : taken + count], results.simulated[:count]
                )
            taken += count
        return plain, main, nforeign
