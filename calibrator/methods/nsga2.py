"""NSGA-II (Deb et al. 2002): the points that no other beats in every objective."""

import numpy as np

from calibrator.arrays import Flags, Floats, Integers
from calibrator.methods.base import Conclusion, Problem, Results, Table
from calibrator.methods.exploring.breeding import Breeder, identities, round_size
from calibrator_core import pareto, variation

DIFFERENTIAL = 0.25
"""The share of children made by differential evolution, which follows slanting valleys; twice it for one objective."""
RERUNS = 0.25
"""The share of a noisy search that runs members again."""
CONFIRMED = 4
"""In a noisy study, a point can be pushed out only by points with as many runs, up to this many."""
ISLAND_SIZE = 100


def _usable(results: Results) -> Flags:
    flags: Flags = results.ok & np.isfinite(results.objectives).all(axis=1)
    return flags


class Nsga2(Breeder):
    """The population is held best first: by front, then by crowding distance."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.population = np.empty((0, self.width))
        self.objectives = np.empty((0, len(problem.objectives)))
        self.runs = np.empty(0)
        self._racing = problem.noisy and not self.paper

    def default_size(self, length: int) -> int:
        return round_size(0.8 * length**0.5, 12, 200)

    def has_parents(self) -> bool:
        return len(self.population) > 0

    def offspring(self, count: int) -> Floats:
        places = np.arange(len(self.population), dtype=float)
        if self.paper:
            return self.published_offspring(self.population, places, count)
        source = self.rng.bit_generator
        parents = variation.tournament(places, 2 * count, source).reshape(count, 2)
        differential = DIFFERENTIAL if self.objectives.shape[1] > 1 else 2 * DIFFERENTIAL
        return variation.vary(self.population[:, : self.d], parents, differential, source)

    def reruns(self, count: int) -> Floats:
        """The members that look best and have had the fewest runs."""
        if not self._racing:
            return super().reruns(count)
        wanted = count if self.confirming() else min(self.rng.binomial(count, RERUNS), len(self.runs))
        if not wanted:
            return self.nothing()
        # Each member has a place in the queue for every further run; a later front waits longer for each.
        further = np.arange(3 + 4 * wanted // len(self.runs))
        turns = (self.runs + self.rng.random(len(self.runs)))[:, None] + further
        delay = turns * (1 + pareto.ranks(self.objectives))[:, None]
        return self.population[np.argsort(delay, axis=None)[:wanted] // len(further), self.written]

    def take(self, records: Floats, results: Results) -> None:
        usable = _usable(results)
        if not usable.any():
            return
        records = np.concatenate([self.population, records[usable]])
        objectives = np.concatenate([self.objectives, results.objectives[usable]])
        runs = np.concatenate([self.runs, np.ones(len(records) - len(self.runs))])
        distinct = self._merge_repeats(records, objectives, runs)
        survivors = distinct[self._survivors(objectives[distinct], runs[distinct])]
        self.population, self.objectives, self.runs = records[survivors], objectives[survivors], runs[survivors]

    def _merge_repeats(self, records: Floats, objectives: Floats, runs: Floats) -> Integers:
        """The first row of each point. In a noisy study it takes in the results of that point's later rows."""
        keys = identities(records[:, self.written])
        if len(set(keys)) == len(keys):
            return np.arange(len(keys))
        firsts: dict[bytes, int] = {}
        for row, key in enumerate(keys):
            first = firsts.setdefault(key, row)
            if first != row and self.problem.noisy:
                # The first run is left out of the mean: the point is here because that run was low.
                share = 1 / runs[first] if self._racing else 1.0
                objectives[first] = (1 - share) * objectives[first] + share * objectives[row]
                runs[first] += 1
        return np.array(list(firsts.values()), dtype=np.int64)

    def _survivors(self, objectives: Floats, runs: Floats) -> Integers:
        ranks = pareto.ranks(
            np.column_stack([objectives, -np.minimum(runs, CONFIRMED)]) if self._racing else objectives
        )
        distances = pareto.crowding(objectives, ranks) if self.paper else pareto.thin(objectives, ranks, self.size)
        # Among equals the newer wins, so that the population drifts across a plateau.
        return np.lexsort((-np.arange(len(ranks)), -distances, ranks))[: self.size]

    def kept(self) -> Floats:
        return self.population[pareto.front(self.objectives), self.written]

    def shrink(self) -> None:
        self.size = min(self.size, ISLAND_SIZE)
        chosen = np.sort(self.rng.permutation(len(self.runs))[: self.size])
        self.population, self.objectives, self.runs = (
            self.population[chosen],
            self.objectives[chosen],
            self.runs[chosen],
        )

    def conclude(self, history: Results) -> Conclusion:
        if self.problem.noisy:
            values, objectives = self._confirmed()
        else:
            usable = _usable(history)
            values, objectives = history.values[usable], history.objectives[usable]
        front = pareto.front(np.ascontiguousarray(objectives))
        front = front[np.sort(np.unique(values[front], axis=0, return_index=True)[1])]
        front = front[np.lexsort(objectives[front].T[::-1])]
        columns = [
            _as_read(column, weight) for column, weight in zip(objectives[front].T, self._weights(), strict=True)
        ]
        table = Table(self.problem.objectives, list(zip(*columns, strict=True)), values[front])
        lines = (
            [f"The front has {len(front):,} point{'s' * (len(front) != 1)}."] if len(columns) > 1 and len(front) else []
        )
        lucky = self._racing and len(front) and self.runs.max() == 1
        warnings = ["no point of the front was run again, so they may be lucky draws; raise the budget and resume"]
        return Conclusion({"pareto.csv": table}, {"front": len(front)}, lines, warnings if lucky else [])

    def _confirmed(self) -> tuple[Floats, Floats]:
        """The values and objectives of the members whose score is more than one lucky draw."""
        rows = np.ones(len(self.runs), dtype=bool)
        if self._racing and len(self.runs):
            typical = np.median(self.runs[pareto.front(self.objectives)])
            rows = self.runs >= min(max(2, min(typical, CONFIRMED)), self.runs.max())
        return self.population[rows, self.written], self.objectives[rows]

    def _weights(self) -> list[float]:
        """What each objective was multiplied by, to be minimised."""
        study = self.study
        weights = [-o.weight if o.maximize else o.weight for o in study.objectives]
        # Beside objectives and observables, only the experiments that compare or list residuals have an error.
        scored = [e for e in study.experiments if e.compares or e.residuals]
        others = len(self.problem.objectives) - len(weights)
        for experiments in (scored, study.experiments):
            if len(experiments) == others:
                return weights + [experiment.weight for experiment in experiments]
        return weights + [1.0] * others


def _as_read(weighted: Floats, weight: float) -> list[float | str]:
    """The numbers before they were weighted. A weight of 0 has lost them."""
    if weight == 0:
        return [""] * len(weighted)
    numbers: list[float] = (weighted / weight + 0.0).tolist()
    # Division can miss the last digit; the short decimal that gives the same product is the number that was read.
    shorts = [float(f"{number:.15g}") for number in numbers]
    return [s if s * weight == w else n for s, n, w in zip(shorts, numbers, weighted.tolist(), strict=True)]
