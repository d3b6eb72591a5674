"""One variable's intervals in the dichotomic search: how they are drawn from, credited, halved and merged."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, fdtrc

from calibrator.arrays import Floats, Integers
from calibrator.methods.space import Space
from calibrator.study.model import Variable

FIRST_INTERVALS = 10
_FEWEST_INTERVALS = 6
_NARROWEST = 1e-9
# The test of whether a variable matters is made again after every batch, so each look must be strict.
_SIGNIFICANCE = 1e-4
_HEURISTIC_WEIGHT = 3.0
_FOLLOWERS = 0.85
"""The share of a run's agents that take its leading interval."""
# In shares of the draws: halve an interval above the first; merge neighbours that together fall below the others.
_SPLIT, _UNSPLIT, _ABANDONED = 0.25, 0.1, 0.01
_LEAST_SHARE = 1e-4


def _chance(sums: Floats, covariance: Floats) -> float:
    """How likely normal sums with this covariance are to lie so far from 0."""
    variances, directions = np.linalg.eigh(covariance)
    seen = variances > 1e-9
    return float(chdtrc(seen.sum(), np.sum((sums @ directions[:, seen]) ** 2 / variances[seen]))) if seen.any() else 1.0


class Partition:
    """Intervals of [0, 1], which stands for a variable's range, each with its share of the draws.

    It stays as it began until the rewards show that the variable `matters`. Positions have shape (runs, agents).
    """

    def __init__(self, variable: Variable) -> None:
        self.variable = variable
        self._space = Space([variable])
        nvalues = variable.maximum - variable.minimum + 1
        if variable.choices or (variable.discrete and nvalues <= FIRST_INTERVALS):
            inner = self._space.to_unit(variable.minimum + np.arange(0.5, nvalues - 1)[:, None])[:, 0]
        else:
            inner = self._snap(np.arange(1, FIRST_INTERVALS) / FIRST_INTERVALS)
        self.edges: Floats = np.unique(np.concatenate([[0.0], inner, [1.0]]))
        self.matters = False
        self._pheromone: Floats = np.log(self.widths)
        """The logarithm of each interval's share, up to a constant."""
        self._association = np.zeros(len(self))
        self._covariance = np.zeros((len(self), len(self)))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    def shares(self) -> Floats:
        if not self.matters:
            return self.widths
        shares: Floats = np.exp(self._pheromone - self._pheromone.max()) + _LEAST_SHARE
        return shares / float(shares.sum())

    def draw(self, rng: np.random.Generator, nruns: int, nagents: int) -> Floats:
        """Each agent's interval follows the shares, but a run leans on one: a lone agent hardly moves a reward."""
        shares = self.shares()
        leading = rng.choice(len(self), (nruns, 1), p=shares)
        own = rng.choice(len(self), (nruns, nagents), p=shares)
        intervals = np.where(rng.random((nruns, nagents)) < _FOLLOWERS, leading, own)
        positions: Floats = self.edges[intervals] + self.widths[intervals] * rng.random((nruns, nagents))
        return positions

    def probes(self, repeats: int) -> Floats:
        """Evenly spaced positions in each interval in turn, for the heuristic."""
        places = (np.arange(len(self) * repeats) + 0.5) / repeats
        positions: Floats = np.interp(places, np.arange(len(self.edges)), self.edges)
        return positions

    def take_heuristic(self, rewards: Floats) -> None:
        """The rewards of the `probes`, shape (intervals, repeats). They count if an analysis of variance says so."""
        means = rewards.mean(axis=1)
        within = float(rewards.var(axis=1, ddof=1).mean())
        between = rewards.shape[1] * float(means.var(ddof=1))
        if fdtrc(len(self) - 1, rewards.size - len(self), between / (within + 1e-12)) < _SIGNIFICANCE:
            self.matters = True
            self._pheromone += _HEURISTIC_WEIGHT * means

    def use(self, positions: Floats) -> Floats:
        """The share of each run's agents in each interval, shape (runs, intervals)."""
        nruns, nagents = positions.shape
        places = self._interval_of(positions) + len(self) * np.arange(nruns)[:, None]
        use: Floats = np.bincount(places.ravel(), minlength=nruns * len(self)).reshape(nruns, len(self)) / nagents
        return use

    def credit(self, positions: Floats, rewards: Floats, rate: float) -> None:
        """Learn from a batch, and adapt the intervals."""
        use, surplus = self.use(positions), rewards - rewards.mean()
        # One imagined run of no surplus keeps an interval that few agents used from leaping ahead.
        self._pheromone += rate * (surplus @ use) / (use.sum(axis=0) + 1.0)
        if not self.matters:
            self.matters = self._is_associated(use - use.mean(axis=0), surplus)
        if self.matters:
            self._merge()
            self._split()

    def solution(self) -> tuple[float, float]:
        """The ends of the narrowest interval, with its neighbours of the same width; of several, the most drawn."""
        if not self.matters:
            return 0.0, 1.0
        widths, shares = self.widths, self.shares()
        if self.variable.discrete or widths.min() > 0.75 / FIRST_INTERVALS:
            # Widths say nothing where nothing was halved, or where one value cannot be.
            best = int(np.argmax(shares / widths))
            return float(self.edges[best]), float(self.edges[best + 1])
        narrowest = np.flatnonzero(widths < 1.01 * widths.min())
        groups = np.split(narrowest, np.flatnonzero(np.diff(narrowest) > 1) + 1)
        group = max(groups, key=lambda places: float(shares[places].sum()))
        return float(self.edges[group[0]]), float(self.edges[group[-1] + 1])

    def ends(self, low: float, high: float) -> tuple[float | str, float | str]:
        """The lowest and highest values between two edges."""
        variable = self.variable
        first, last = self._value_at(np.array([low, high])).tolist()
        if not variable.discrete:
            return variable.minimum if low == 0 else first, variable.maximum if high == 1 else last
        first, last = round(first + 0.5), round(last - 0.5)
        return (variable.choices[first], variable.choices[last]) if variable.choices else (first, last)

    def _interval_of(self, positions: Floats) -> Integers:
        return np.searchsorted(self.edges[1:-1], positions, side="right").astype(np.int64)

    def _snap(self, edges: Floats) -> Floats:
        """For whole numbers, the edges moved to where one value gives way to the next."""
        if not self.variable.discrete:
            return edges
        return self._space.to_unit(np.floor(self._value_at(edges))[:, None] + 0.5)[:, 0]

    def _value_at(self, positions: Floats) -> Floats:
        """Before rounding: a whole number stands for all that is within a half of it."""
        margin = 0.5 * self.variable.discrete
        low, high = self._space.warp(np.array([[self.variable.minimum - margin], [self.variable.maximum + margin]]))
        return self._space.unwarp(low + positions[:, None] * (high - low))[:, 0]

    def _is_associated(self, use: Floats, surplus: Floats) -> bool:
        """Permutation tests in their χ² form, over all batches: do the rewards go with the intervals used?

        One looks for any difference. The others look only for a slope and for a bend, and so need fewer runs.
        """
        self._association += surplus @ use
        self._covariance += use.T @ use * (surplus @ surplus) / (len(surplus) - 1)
        powers = (self.edges[:-1] + self.edges[1:] - 1.0)[:, None] ** [1, 2]
        shapes = [np.eye(len(self))] + ([] if self.variable.choices else [powers[:, :1], powers])
        return any(
            _chance(self._association @ shape, shape.T @ self._covariance @ shape) < _SIGNIFICANCE for shape in shapes
        )

    def _split(self) -> None:
        shares = self.shares()
        for place in np.flatnonzero(shares > _SPLIT)[::-1].tolist():
            low, high = self.edges[place : place + 2]
            middle = float(self._snap(np.array([0.5 * (low + high)]))[0])
            if min(middle - low, high - middle) > _NARROWEST:
                halves = self._pheromone[place] + np.log(np.array([middle - low, high - middle]) / (high - low))
                self._pheromone = np.concatenate([self._pheromone[:place], halves, self._pheromone[place + 1 :]])
                self.edges = np.insert(self.edges, place + 1, middle)

    def _merge(self) -> None:
        if self.variable.choices or len(self) <= _FEWEST_INTERVALS:
            return
        widths, shares = self.widths, self.shares()
        together = shares[:-1] + shares[1:]
        alike = np.maximum(widths[:-1], widths[1:]) < 1.01 * np.minimum(widths[:-1], widths[1:])
        halves = alike & (widths[1:] < 0.75 / FIRST_INTERVALS)
        candidates = np.flatnonzero(together < np.where(halves, _UNSPLIT, _ABANDONED))
        if len(candidates):
            place = int(candidates[np.argmin((widths[:-1] + widths[1:])[candidates])])
            self._pheromone[place] = np.logaddexp(*self._pheromone[place : place + 2])
            self._pheromone = np.delete(self._pheromone, place + 1)
            self.edges = np.delete(self.edges, place + 1)
