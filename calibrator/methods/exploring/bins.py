"""The bins of one variable's profile, each with the best point found in it."""

from __future__ import annotations

import copy

import numpy as np

from calibrator.arrays import Flags, Floats, Integers
from calibrator.methods.space import Space
from calibrator.study.model import Variable
from calibrator.study.values import writer
from calibrator_core import profile as kernel


def _bin_edges(space: Space, place: int, nbins: int) -> Floats:
    """The edges of a variable's bins, as values: equal on its scale. Whole values own the range half a unit around."""
    variable = space.variables[place]
    low, high = variable.minimum, variable.maximum
    if variable.discrete:
        if variable.choices or nbins > high - low:
            return np.arange(low - 0.5, high + 1)
        low, high = low - 0.5, high + 0.5
    shares = np.arange(nbins + 1) / nbins
    if variable.scale == "log":
        edges = 10.0 ** ((1 - shares) * np.log10(low) + shares * np.log10(high))
    else:
        edges = (1 - shares) * low + shares * high
    edges[[0, -1]] = low, high
    return np.unique(np.ceil(edges - 1e-9) - 0.5 if variable.discrete else edges)


class Bins:
    """Seat 0 of a bin holds its elite. In a race, seat 1 holds the point that challenges it.

    The search works on *stretches*: runs of bins that are treated as one, and whose best elite is their *leader*.
    """

    def __init__(self, space: Space, place: int, nbins: int, width: int, rule: int) -> None:
        self.place, self.rule, self.d = place, rule, space.dimension
        self.bounds = _bin_edges(space, place, nbins)
        """The edges as values."""
        self.count = len(self.bounds) - 1
        self.axis = int(np.searchsorted(space.free, place))
        """The gene that the bins cut."""
        self.edges = np.arange(self.count + 1) / self.count
        if space.discrete[place]:
            scaled = np.log10(self.bounds) if space.log[place] else self.bounds
            self.edges = (scaled - scaled[0]) / (scaled[-1] - scaled[0])
        seats = 1 + (rule == kernel.RACE)
        self.records = np.zeros((seats, self.count, width))
        self.scores = np.zeros((seats, self.count, 3))
        self.scores[:, :, kernel.ERROR] = np.inf
        self.service = np.zeros(self.count, dtype=np.uint8)
        self.misses = np.zeros(self.count, dtype=np.uint8)
        self.cuts = np.array([0, self.count])

    @property
    def errors(self) -> Floats:
        """Each elite's error; +inf for an empty bin."""
        return self.scores[0, :, kernel.ERROR]

    @property
    def filled(self) -> Integers:
        return np.flatnonzero(self.scores[0, :, kernel.RUNS])

    def reachable(self, variable: Variable) -> Flags:
        """Which bins hold a value that can be written. A coarse format steps over some."""
        reached = self.scores[0, :, kernel.RUNS] > 0
        if variable.discrete or not (variable.format or variable.width):
            return np.ones_like(reached)
        low, high, write = self.bounds[:-1][~reached], self.bounds[1:][~reached], writer(variable)
        nearest = [float(write(value)) for value in np.concatenate([low, low / 2 + high / 2, high]).tolist()]
        unit = Space([variable]).to_unit(np.array(nearest)[:, None])[:, 0]
        reached[np.searchsorted(self.edges[1:-1], unit + kernel.NUDGE, side="right")] = True
        return reached

    def leaders(self) -> Integers:
        """The bin of each stretch's leader; its first bin where it has none."""
        return kernel.leaders(self.errors, self.cuts)

    def held(self) -> Integers:
        """The bins of the leaders that there are."""
        leaders = self.leaders()
        return leaders[np.isfinite(self.errors[leaders])]

    def offer(self, records: Floats, errors: Floats, tries: int = 1) -> None:
        """Take in results. A bin whose first point failed is due another, until it has had `tries`."""
        archive = self.records, self.scores, self.edges, self.service, self.misses
        kernel.offer(*archive, records, errors, self.axis, self.d, self.rule, tries)

    def cut(self, stretches: int, *, afresh: bool) -> None:
        """Group the bins anew. With `afresh`, a stretch that holds no leader of the old ones is due a first point."""
        stretches = min(stretches, self.count)
        if stretches != len(self.cuts) - 1:
            if afresh:
                self.service[:], self.misses[:] = kernel.DUE, 0
                self.service[self.held()] = kernel.SERVED
            self.cuts = np.arange(stretches + 1) * self.count // stretches

    def window(self, size: int, rng: np.random.Generator) -> Bins:
        """A copy of at most `size` adjacent stretches, each as one bin; around one that is due, if any is."""
        service = np.maximum.reduceat(self.service, self.cuts[:-1])
        due = np.flatnonzero(service <= kernel.MISSED)
        centre = int(rng.choice(due) if len(due) else rng.integers(len(service)))
        low = max(0, min(centre - size // 2, len(service) - size))
        cuts, leaders = self.cuts[low : low + size + 1], self.leaders()[low : low + size]
        window = copy.copy(self)
        window.count, window.cuts = len(leaders), np.arange(len(cuts))
        window.edges, window.bounds = self.edges[cuts], self.bounds[cuts]
        window.records, window.scores = self.records.take(leaders, axis=1), self.scores.take(leaders, axis=1)
        window.service, window.misses = service[low : low + size].copy(), self.misses[leaders]
        return window
