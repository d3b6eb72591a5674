"""Calibration profiles (Reuillon et al. 2015): the lowest error that can be reached at each value of a variable.

The default search follows the ridge of best points from coarse to fine: it solves a few wide stretches of the range
first, then halves them again and again, and starts each new one from its neighbours.
"""

import bisect
import math
from typing import Self

import numpy as np

from calibrator.arrays import Floats
from calibrator.methods.base import Conclusion, Problem, Results
from calibrator.methods.exploring.bins import Bins
from calibrator.methods.exploring.breeding import Breeder, count_values, round_size
from calibrator.methods.exploring.profile_table import profile_table
from calibrator_core import profile as kernel
from calibrator_core import ridge, valley

RECENT = 600
"""The latest evaluations, among which a quadratic model finds its data."""
MODELLED_GENES = 40
"""Above this many genes a model costs more than it brings."""
SUMMIT = 0.08
"""The share of points bred from the best of all with every gene free, so that the curve reaches the optimum."""
RERUNS = 0.25
"""The share of a noisy search that runs elites and their challengers again."""
ISLAND_STRETCHES = 128
ISLAND_PROFILES = 4


class Profile(Breeder):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.profiles = self._empty_profiles()
        self._levels, self._ends = self._plan()
        total = sum(bins.count for bins in self.profiles)
        if total > self.length:
            self.events.append(f'{self.length:,} evaluations are too few for {total:,} bins; lower "nbins" or run more')
        self._tries = min(max(self.first_length // (4 * total), 1), 10)
        self._finest = self._on_island = self._any_parent = False
        self._recent, self._recent_errors = np.empty((0, self.d)), np.empty(0)

    def default_size(self, length: int) -> int:
        return round_size(length / 80, 8, 200)

    def _empty_profiles(self) -> list[Bins]:
        rule = (kernel.OVERWRITE if self.paper else kernel.RACE) if self.problem.noisy else kernel.EXACT
        return [Bins(self.space, place, self._nbins(place), self.width, rule) for place in self.study.profiled]

    def _nbins(self, place: int) -> int:
        if self.study.nbins:
            return self.study.nbins
        nbins = min(max(self.first_length // (50 * len(self.study.profiled)), 10), 100)
        variable = self.study.variables[place]
        # Bins of one or two values that can be written would make a ragged curve.
        count = count_values(variable) or math.inf
        return max(int(count), 2) if count <= 2 * nbins else nbins

    def _plan(self) -> tuple[list[int], list[float]]:
        """The number of stretches at each level, and the evaluations at which each level ends."""
        counts = [bins.count for bins in self.profiles]
        # However long the study, it soon has a whole profile to show.
        length: float = min(self.first_length, self.length, 100 * sum(counts) + 5000 * self.d * len(counts))
        length *= 0.7 if self.problem.noisy else 1
        fewest = min(max(length / (60 * self.d * len(counts)), 4), 10)
        levels = [max(counts)]
        while self.d > 1 and not self.paper and levels[0] >= 1.5 * fewest:
            levels.insert(0, math.ceil(levels[0] / 2))
        # Every stretch gets its first point. Of the rest, 40% goes to finding the right valleys at the first level.
        filling = np.array([0.7 * sum(min(level, count) for count in counts) for level in levels])
        shares = np.array([1.0] * (len(levels) - 1) + [2.5])
        if len(levels) > 1:
            shares[0] = shares[1:].sum() * 0.4 / 0.6
        spent = filling + max(length - filling.sum(), 0) * shares / shares.sum()
        return levels, (length * np.cumsum(spent) / spent.sum()).tolist()

    def _choose_level(self, count: int) -> None:
        """Cut the stretches for the next `count` points. Past the plan, half the time goes to a level at random."""
        if self._on_island:
            return
        last = len(self._levels) - 1
        level = min(bisect.bisect_left(self._ends, self.clock + self.outstanding + count), last)
        revisit = self._finest and not self.problem.noisy and self._ends[-1] < self.clock < 0.9 * self.length
        if self._finest:
            level = int(self.rng.integers(last + 1)) if revisit and self.rng.random() < 0.5 else last
        for bins in self.profiles:
            bins.cut(self._levels[level], afresh=not self._finest)
        self._finest |= level == last

    def has_parents(self) -> bool:
        return self._any_parent

    def offspring(self, count: int) -> Floats:
        self._choose_level(count)
        shares = self._share_out(count)
        parts = [
            self._published(bins, n) if self.paper else self._along_ridge(bins, n)
            for bins, n in zip(self.profiles, shares, strict=True)
            if n
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _share_out(self, count: int) -> list[int]:
        """How many of the next points each profile gets: in proportion to its stretches."""
        if len(self.profiles) == 1:
            return [count]
        ends = np.cumsum([len(bins.cuts) for bins in self.profiles])
        totals = (count * ends / ends[-1] + 0.999 * self.rng.random()).astype(int)
        shares: list[int] = np.diff(totals, prepend=0).tolist()
        return shares

    def _published(self, bins: Bins, count: int) -> Floats:
        filled = bins.filled
        if not len(filled):
            return self.rng.random((count, 2 * self.d))
        elites = bins.records[0, filled]
        return self.published_offspring(elites, -kernel.contributions(elites[:, bins.axis], bins.errors[filled]), count)

    def _along_ridge(self, bins: Bins, count: int) -> Floats:
        # A model's step takes fifty times longer to make than any other. Small batches mean that runs are dear.
        modelled = min(max(1200 / self.size**2, 0.03), 0.4) if len(self._recent) > 2 * self.d + 2 else 0.0
        children, pins = ridge.breed(
            bins.records[0],
            bins.scores[0],
            bins.edges,
            bins.cuts,
            bins.service,
            bins.axis,
            self.d,
            count,
            SUMMIT,
            self._finest,
            modelled,
            self.rng.bit_generator,
        )
        rows = np.flatnonzero(pins != ridge.FINISHED)
        if len(rows):
            centres = children[rows]
            surplus = 6.0 if self.problem.noisy else 2.0
            valley.descend(self._recent, self._recent_errors, centres, pins[rows], surplus, self.rng.bit_generator)
            children[rows] = centres
        return children

    def reruns(self, count: int) -> Floats:
        """Challengers that lead come first, since a race holds up its bin; then the elites with the fewest runs."""
        if self.paper:
            return super().reruns(count)
        self._choose_level(count)
        confirming = self.confirming() and not any((bins.service == kernel.DUE).any() for bins in self.profiles)
        values, urgency = [], []
        for bins in self.profiles:
            leaders = bins.held()
            leading = leaders[bins.scores[1, leaders, kernel.ERROR] < bins.errors[leaders]]
            values += [bins.records[0, leaders, self.written], bins.records[1, leading, self.written]]
            urgency += [bins.scores[0, leaders, kernel.RUNS], np.full(len(leading), 3.0 * confirming)]
        keys = np.concatenate(urgency)
        if not len(keys):
            return self.nothing()
        wanted = count if confirming else min(self.rng.binomial(count, RERUNS), len(keys))
        order = np.argsort(keys + 2 * self.rng.random(len(keys)))
        return np.concatenate(values)[np.resize(order, wanted)]

    def take(self, records: Floats, results: Results) -> None:
        for bins in self.profiles:
            bins.offer(records, results.errors, self._tries)
        self._any_parent = self._any_parent or bool(results.ok.any())
        if self.d <= MODELLED_GENES and not self.paper:
            new = results.ok & results.simulated
            rows = slice(None) if new.all() else new
            self._recent = np.concatenate([self._recent, records[rows, : self.d]])[-RECENT:]
            self._recent_errors = np.concatenate([self._recent_errors, results.errors[rows]])[-RECENT:]

    def kept(self) -> Floats:
        """The leaders: other elites are still to be searched, and are not worth a second run yet."""
        return np.concatenate([bins.records[0, bins.held(), self.written] for bins in self.profiles])

    def estimate(self) -> Floats | None:
        """The lowest elite, if it has had runs enough to be more than lucky."""
        bins = min(self.profiles, key=lambda bins: bins.errors.min())
        lowest = bins.errors.argmin()
        return bins.records[0, lowest, self.written] if bins.scores[0, lowest, kernel.RUNS] >= 4 else None

    def island(self, rng: np.random.Generator) -> Self:
        self._choose_level(0)
        return super().island(rng)

    def shrink(self) -> None:
        chosen = self.rng.permutation(len(self.profiles))[:ISLAND_PROFILES]
        self.profiles = [self.profiles[i].window(ISLAND_STRETCHES, self.rng) for i in chosen]
        self._on_island = True

    def conclude(self, history: Results) -> Conclusion:
        profiles = self._empty_profiles()
        records = np.zeros((len(history.ids), self.width))
        records[:, : self.d], records[:, self.written] = self.space.to_unit(history.values), history.values
        for bins in profiles:
            bins.offer(records, history.errors)
        conclusion = profile_table(self.study, profiles, self.written, history)
        early = len(self._ends) > 1 and len(history.ids) < (self._ends[-2] + self._ends[-1]) / 2
        if early and history.ok.any() and not self.exhausted:
            conclusion.warnings.append(
                "the study ended before every bin was searched, so parts of the profile are too high "
                "and the validity domain may be too small"
            )
        return conclusion
