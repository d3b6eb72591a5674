"""The residuals of past evaluations, within bounded memory."""

import math
from dataclasses import dataclass

import numpy as np

from calibrator.arrays import Floats
from calibrator.methods.base import Results
from calibrator.methods.fitting.cost import Cost
from calibrator.scoring.loss import Loss

_LARGEST_COST = 1e200
"""Beyond it, a model's arithmetic would overflow."""
_NUMBERS_KEPT = 8_000_000
_POINTS_KEPT = 600


@dataclass(eq=False, slots=True)
class Point:
    values: Floats
    error: float
    cost: float = math.inf
    residuals: Floats | None = None
    """None where it failed."""

    def like(self, other: "Point") -> bool:
        """Whether the two have the very same residuals."""
        return self.error == other.error and bool(np.all(self.residuals == other.residuals))


def key(values: Floats) -> bytes:
    return (values + 0.0).tobytes()


class ResidualStore:
    """Remembers where every evaluation was, and the residuals of the latest ones and of those around the best."""

    def __init__(self, loss: Loss, neighbours: int) -> None:
        self.loss = loss
        self.neighbours = neighbours
        """How many points a model is built from."""
        self.cost: Cost | None = None
        """Known once some residuals have been seen."""
        self.best: Point | None = None
        """The first point with the lowest error. An adopted one may lack its residuals."""
        self.points: list[Point] = []
        """Those with residuals, oldest first."""
        self._around_best: set[Point] = set()
        self._values: Floats | None = None
        self._seen: set[bytes] = set()

    def __contains__(self, values: Floats) -> bool:
        return key(values) in self._seen

    @property
    def values(self) -> Floats:
        """The values of `points`."""
        if self._values is None:
            self._values = np.array([point.values for point in self.points])
        return self._values

    def find(self, values: Floats) -> Point | None:
        """The point at these values, if it worked and its residuals are still kept."""
        if values not in self or not self.points:
            return None
        rows = np.flatnonzero((self.values == values).all(axis=1))
        return self.points[rows[0]] if len(rows) else None

    def reserve(self, values: Floats) -> None:
        self._seen.add(key(values))

    def add(self, results: Results) -> list[Point]:
        added = []
        for values, error, parts in zip(results.values, results.errors.tolist(), results.residuals, strict=True):
            point = Point(values.copy(), error)
            added.append(point)
            self.reserve(values)
            if not math.isfinite(error):
                continue
            if parts is not None:
                self._score(point, parts)
            if self.best is None or (error, point.residuals is None) < (self.best.error, self.best.residuals is None):
                self.best = point
            if point.residuals is not None:
                self._keep(point, len(point.residuals))
        return added

    def _score(self, point: Point, parts: tuple[Floats, ...]) -> None:
        sizes = tuple(map(len, parts))
        self.cost = self.cost or Cost(self.loss, sizes)
        if sizes == self.cost.sizes:
            residuals = np.concatenate(parts)
            cost = self.cost.value(self.cost.features(residuals[None])[0])
            if abs(cost) < _LARGEST_COST:
                point.cost, point.residuals = cost, residuals

    def protect(self, points: list[Point]) -> None:
        """Keep these for good: they are what the model at the best point is built from."""
        self._around_best = set(points)

    def _keep(self, point: Point, size: int) -> None:
        self.points.append(point)
        room = max(2 * self.neighbours, min(_POINTS_KEPT, _NUMBERS_KEPT // size))
        if len(self.points) > room + len(self._around_best):
            assert self.best is not None
            values = np.array([point.values for point in self.points])
            distances = (np.abs(values - self.best.values) / (np.ptp(values, axis=0) + 1e-300)).sum(axis=1)
            rows = {*np.argsort(distances, kind="stable")[: self.neighbours // 2].tolist()}
            recent = len(self.points) - room + self.neighbours
            self.points = [
                point
                for row, point in enumerate(self.points)
                if row >= recent or row in rows or point in self._around_best
            ]
            self._values = None
        elif self._values is not None:
            self._values = np.vstack([self._values, point.values])
