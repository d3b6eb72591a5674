"""Searches that change one variable at a time, across its whole range."""

import math

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods.scalar.archive import Archive, Search

_PATIENCE = 80
"""The points after which a line that has found no better dip is left."""
_PLAIN = 12
"""The points after which a line that has shown one dip is taken to have no other."""


def neighbours(
    archive: Archive, rng: np.random.Generator, point: Floats, changing: Flags, width: int
) -> Search[tuple[Floats, float]]:
    """Try every other choice and the next integers, until none helps. Give the point reached and its error."""
    sample = yield point[None]
    point, error = sample.points[0], float(sample.errors[0])
    axes = np.flatnonzero(changing)
    while True:
        moves = [(axis, place) for axis in rng.permutation(axes).tolist() for place in places(archive, point, axis)]
        before = error
        for first in range(0, len(moves), width):
            points = np.tile(point, (len(moves[first : first + width]), 1))
            for row, (axis, place) in zip(points, moves[first:], strict=False):
                row[axis] = place
            sample = yield points
            if sample.errors.min() == error < math.inf:
                point = sample.points[sample.errors.argmin()]  # A plateau may have a way down at its far side.
            while sample.errors.min() < error:
                stride = sample.points[sample.errors.argmin()] - point
                point, error = sample.points[sample.errors.argmin()], float(sample.errors.min())
                sample = yield (point + 2 * stride * ~archive.unordered)[None]
        if error == before:
            return point, error


def places(archive: Archive, point: Floats, axis: int) -> list[float]:
    """Where a discrete variable can go next: any other choice, or the integer on either side."""
    space, variable = archive.space, archive.space.free[axis]
    values = space.from_unit(point)
    now = values[variable]
    others = np.arange(archive.levels[axis]) if archive.unordered[axis] else np.array([now - 1, now + 1])
    others = others[(others != now) & (others >= space.minimum[variable]) & (others <= space.maximum[variable])]
    rows = np.tile(values, (len(others), 1))
    rows[:, variable] = others
    return list(space.to_unit(rows)[:, axis])


def additive_power(archive: Archive, centre: Floats, radius: float) -> Search[float | None]:
    """The power of the error, 1 or 2, in which the variables' effects add up; None where they interact.

    It costs one evaluation where a local search has begun at this centre with this radius.
    """
    sizes = np.maximum(radius, 1 / archive.levels)
    steps = np.where(centre + sizes <= 1, sizes, -sizes)
    errors = (yield np.vstack([centre, centre + np.diag(steps), centre + steps])).errors
    if (np.abs(errors) < 1e100).all():
        for power in (1.0, 2.0) if errors.min() >= 0 else (1.0,):
            effects = errors[1:] ** power - errors[0] ** power
            if abs(effects[:-1].sum() - effects[-1]) < 1e-4 * np.abs(effects[:-1]).mean():
                return power
    return None


class Lines:
    """Where effects add up, each variable's best value can be sought by itself, and what is learnt stays true.

    Each line is searched by Brent-STEP (Baudiš and Pošík 2015): a parabola where one promises a new best, otherwise
    the middle of the interval that could hide one with the least curvature.
    """

    def __init__(self, archive: Archive, power: float) -> None:
        self._archive, self._power = archive, power
        self._centre, self._error = archive.best, archive.lowest
        self._places = [np.array([place]) for place in self._centre]
        self._rises = [np.zeros(1) for _ in self._centre]
        self._turns = np.zeros(archive.dimension, dtype=int)

    def run(self) -> Search[None]:
        """Until every line shows a single dip, or has found no better one for a while."""
        idle = np.zeros(self._archive.dimension, dtype=int)
        while (axes := np.flatnonzero(idle < _PATIENCE)).size:
            points = np.tile(self._centre, (len(axes), 1))
            points[np.arange(len(axes)), axes] = [self._next(axis) for axis in axes.tolist()]
            sample = yield points
            rises = np.minimum(sample.errors, 1e100) ** self._power - self._error**self._power
            merged = self._centre.copy()
            for axis, point, rise in zip(axes.tolist(), sample.points, rises.tolist(), strict=True):
                idle[axis] += 1
                if point[axis] in self._places[axis]:
                    continue
                row = int(np.searchsorted(self._places[axis], point[axis]))
                self._places[axis] = np.insert(self._places[axis], row, point[axis])
                self._rises[axis] = np.insert(self._rises[axis], row, rise) - min(rise, 0.0)
                if rise < 0:
                    merged[axis] = point[axis]
                    if abs(point[axis] - self._centre[axis]) > 0.01:
                        idle[axis] = 0
                falls = np.diff(self._rises[axis]) < 0
                if len(falls) >= _PLAIN and not (falls[1:] & ~falls[:-1]).any():
                    idle[axis] = _PATIENCE
            if (rises < 0).any():
                sample = yield merged[None]
                if sample.errors[0] > self._error:
                    return
                self._centre, self._error = sample.points[0], float(sample.errors[0])

    def _next(self, axis: int) -> float:
        x, y = self._places[axis], self._rises[axis]
        self._turns[axis] += 1
        if self._turns[axis] <= 2:
            return float(self._turns[axis] - 1)
        if len(x) < 2:
            return 0.5
        widths = np.diff(x)
        usual = float(np.sort(y)[len(y) // 2]) + 1e-300
        if len(x) > 2 and self._turns[axis] % 8:
            slopes = np.diff(y) / widths
            dips = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] > 0))
            bends = (slopes[dips + 1] - slopes[dips]) / (x[dips + 2] - x[dips])
            shifts = -(slopes[dips] + bends * widths[dips]) / (2 * bends)
            depths = y[dips + 1] - bends * shifts**2
            if len(dips) and depths.min() < -3e-6 * usual:
                return float((x[dips + 1] + shifts)[depths.argmin()])
        roots = np.sqrt(y + 0.03 * usual)
        ease = np.where(widths > 1.5 / self._archive.levels[axis], widths / (roots[:-1] + roots[1:]), -math.inf)
        row = int(ease.argmax())
        return float(x[row] + widths[row] / 2)
