"""The density that `ppse` draws from, on a unit box whose input density is uniform."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from calibrator.arrays import Floats, Integers

UNIFORM_SHARE = 0.1
"""Of the draws. No weight exceeds its inverse, so no region is ever left out."""
_NEIGHBOURS = 10
_WIDENING = 1.5
_SPREADS, _FEWEST_FOR_A_SPREAD = 3.0, 4
_NARROWEST = 1e-9
_PAIRS = 2**16
"""The distances that are computed at once: few enough to stay in the processor's cache."""


class Proposal:
    """A uniform part, and a Gaussian on each centre that is cut to the box, so that no draw is wasted outside it."""

    def __init__(self, centres: Floats, patterns: Integers, weights: Floats) -> None:
        """Centres of shape (n, dimension), each with its pattern's number. Without two patterns, it is uniform."""
        self._dimension = centres.shape[1]
        self._uniform = len(np.unique(patterns)) < 2 or self._dimension == 0
        if self._uniform:
            return
        self._centres = centres
        self._weights = weights / weights.sum()
        self._deviations = _deviations(centres, patterns)
        self._below = ndtr(-centres / self._deviations)
        self._inside = ndtr((1.0 - centres) / self._deviations) - self._below

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        unit = rng.random((count, self._dimension))
        if not self._uniform:
            rows = np.flatnonzero(rng.random(count) >= UNIFORM_SHARE)
            own = rng.choice(len(self._weights), len(rows), p=self._weights)
            normal = ndtri(np.minimum(self._below[own] + unit[rows] * self._inside[own], 1.0))
            unit[rows] = np.clip(self._centres[own] + self._deviations[own] * normal, 0.0, 1.0)
        return unit

    def weigh(self, unit: Floats) -> Floats:
        """The importance weight of each point: the input density over this one."""
        if self._uniform:
            return np.ones(len(unit))
        log_peaks = np.log(self._weights) - np.log(math.sqrt(2 * math.pi) * self._deviations * self._inside).sum(axis=1)
        scales = math.sqrt(0.5) / self._deviations
        mixture = np.empty(len(unit))
        for rows in _blocks(len(unit), len(self._centres)):
            exponents = log_peaks - _squared_distances(unit[rows], self._centres, scales)
            # The bounds avoid overflow and slow subnormal numbers. Beyond them a weight is 0 or 10 all the same.
            mixture[rows] = np.exp(np.clip(exponents, -100.0, 690.0)).sum(axis=1)
        return 1.0 / (UNIFORM_SHARE + (1.0 - UNIFORM_SHARE) * mixture)


def _deviations(centres: Floats, patterns: Integers) -> Floats:
    """Each Gaussian's width on each axis: by its neighbours, but not far beyond the spread of its own pattern."""
    _, own, counts = np.unique(patterns, return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(own, column) / counts for column in centres.T])
    squares = np.column_stack([np.bincount(own, column**2) for column in (centres - means[own]).T])
    relevance = np.ones(centres.shape[1])
    if (freedom := len(centres) - len(counts)) > _NEIGHBOURS:
        # An axis along which patterns are spread evenly (variance 1/12) counts little in finding neighbours.
        # Otherwise the variables that do nothing would decide who is near, and every Gaussian would be wide.
        relevance = np.maximum(np.abs(1.0 - 12.0 * squares.sum(axis=0) / freedom), 0.03) ** 2
    offsets = centres[_neighbours(centres * relevance)] - centres[:, None]
    spreads = np.sqrt(squares / np.maximum(counts - 1, 1)[:, None])
    widest = np.where(counts[:, None] >= _FEWEST_FOR_A_SPREAD, _SPREADS * spreads, np.inf)[own]
    deviations: Floats = np.minimum(_WIDENING * np.sqrt(np.mean(offsets**2, axis=1)), widest)
    return np.maximum(deviations, _NARROWEST)


def _neighbours(points: Floats) -> Integers:
    """The places of the points nearest to each, itself left out."""
    _, places = KDTree(points).query(points, min(_NEIGHBOURS + 1, len(points)))
    return np.asarray(places[:, 1:], dtype=np.int64)


def _blocks(count: int, ncentres: int) -> list[slice]:
    size = max(_PAIRS // ncentres, 1)
    return [slice(first, first + size) for first in range(0, count, size)]


def _squared_distances(points: Floats, centres: Floats, scales: Floats) -> Floats:
    # Expanding the square into matrix products would be faster, but cancels to noise for a narrow Gaussian.
    total = np.zeros((len(points), len(centres)))
    for along, centre, scale in zip(points.T, centres.T.copy(), scales.T.copy(), strict=True):
        offsets = along[:, None] - centre
        offsets *= scale
        offsets *= offsets
        total += offsets
    return total
