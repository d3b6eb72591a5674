"""A local search on one number: a quadratic model, trusted within an ellipsoid that follows its curvature."""

import math
from enum import Enum, auto

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods import subproblem
from calibrator.methods.archive import Archive, Sample, Search, P
from calibrator.methods.quadratic import Fit, Quadratic

_POISED = 1 / 3
"""The `knowledge` of the slope that is needed before a bad step is blamed on the radius."""
_SMALLEST = 1e-11


class End(Enum):
    SETTLED = auto()
    """No step helps any more."""
    BEATEN = auto()
    """It would not catch up with the best point known."""
    MERGED = auto()
    """It found the best point known once more."""
    COARSE = auto()
    """Its steps have become too small to move an integer."""


class TrustRegion:
    """One descent from `start`, along the `moving` axes of the unit box, in batches of up to `width` points.

    `settled` is an error at which another descent has ended: this one ends when it comes to the same place.
    """

    def __init__(
        self,
        archive: Archive,
        rng: np.random.Generator,
        start: Floats,
        radius: float,
        moving: Flags,
        *,
        width: int = 1,
        settled: float = math.inf,
    ) -> None:
        self.point, self.error = start.copy(), math.inf
        """The best that it has found."""
        self.radius = radius
        self._archive, self._rng, self._moving, self._settled = archive, rng, moving, settled
        self._dimension = dimension = int(moving.sum())
        self._most = min(3 * (dimension + 1) * (dimension + 2) // 4 + 2, max(100, 2 * dimension + 20))
        self._width = min(width, self._most // 2 + 1)
        self._pace = min(1.0, 3 / dimension)
        """More variables need more points to learn a Hessian, so the radius must fall more slowly."""
        self._spacing = 1 / archive.levels[moving]
        self._axes, self._ratios = np.eye(dimension), np.ones(dimension)
        self._points, self._errors = np.empty((0, dimension)), np.empty(0)
        self._failed = np.empty((0, dimension))
        self._model = Quadratic(dimension)
        self._trail: list[float] = []
        """Its best error after each evaluation."""

    @property
    def reach(self) -> Floats:
        """How far the region extends along each moving axis."""
        reach: Floats = self.radius * np.sqrt(((self._axes * self._ratios) ** 2).sum(axis=1))
        return reach

    @property
    def stuck(self) -> Flags:
        """The moving axes along which a step no longer reaches the next integer."""
        return self.reach < 0.5 * self._spacing

    def search(self, *, warm: bool = False, brief: bool = False) -> Search[End]:
        """With `warm`, the archive's points near the start stand in for a first design where there are enough.

        With `brief`, that design has one point on each axis, and moves on with every point that is better.
        """
        if warm:
            self._recall()
        if len(self._errors) <= 2 * self._dimension + 1:
            yield from self._walk() if brief else self._cross()
        doubtful = False
        while True:
            if (end := self._end()) is not None:
                return end
            centre = self.point[self._moving]
            shape = self._axes * (self._ratios * self.radius)
            inverse = (self._axes / (self._ratios * self.radius)).T
            steps = self._points - centre
            rows = ((steps @ inverse.T) ** 2).sum(axis=1).argsort(kind="stable")[1 : self._most + 1]
            rises = np.minimum(self._errors[rows] - self.error, 1e100)
            tolerance = 1e-13 * abs(self.error) + 1e-16 * min(abs(self._trail[0]), 1e-9)
            if not len(rows) or rises[: 2 * self._dimension].max() <= tolerance:
                return End.SETTLED
            with np.errstate(all="ignore"):
                fit = self._model.fit(steps[rows], rises, self.error, shape, inverse)
            poised = fit.knowledge[0] >= _POISED
            if doubtful and not poised:
                doubtful = False
                yield from self._survey(fit, shape, inverse)
                continue
            walls = self._walls(fit, shape, inverse)
            step = subproblem.lowest(fit.gradient, fit.hessian, *walls, 1.0)
            gain = -float(fit.gradient @ step + 0.5 * step @ fit.hessian @ step)
            length = math.sqrt(step @ step)
            if gain <= tolerance or length < 1e-3:
                if poised and gain <= tolerance and self._progress(self._dimension + 1) <= 100 * tolerance:
                    return End.SETTLED
                self.radius *= 0.1 if poised else 0.9
                doubtful = True
                continue
            before, held = self.error, len(self._errors) + len(self._failed)
            sample = yield from self._try(centre + self._company(step, fit, walls) @ shape.T)
            ratio = -1.0
            if sample.errors[0] < math.inf:
                with np.errstate(all="ignore"):
                    forecast = self._model.judge(shape @ step, float(sample.errors[0]) - before)
                ratio = (before - float(sample.errors.min())) / max(-forecast, 1e-300)
            doubtful = ratio < 0.1
            if ratio >= 0.7:
                self.radius *= max(0.3**self._pace, 2 * length)
            elif ratio >= 0.1:
                self.radius *= max(0.5, length) ** self._pace
            elif sample.errors[0] == math.inf:
                self.radius *= P("fs", 0.8) ** self._pace
                doubtful = False
            elif poised or held == len(self._errors) + len(self._failed):
                self.radius *= min(max(0.25, length), 0.5) ** self._pace
            else:
                self.radius *= 0.99
            self._bend(fit.hessian, gain)
            if 0.5 < ratio < 2 and length < 0.9 and self.error - self._archive.lowest > P("ab", 10) * gain:
                return End.BEATEN

    def _recall(self) -> None:
        archive = self._archive
        alike = (archive.points[:, ~self._moving] == self.point[~self._moving]).all(axis=1)
        distances = np.linalg.norm(archive.points - self.point, axis=1)
        rows = np.flatnonzero(alike & (distances <= 3 * self.radius))
        self._keep(archive.sample(rows[distances[rows].argsort(kind="stable")][: self._most].tolist()))

    def _walk(self) -> Search[None]:
        yield from self._try(self.point[self._moving][None])
        sizes = np.maximum(self.radius, self._spacing)
        for first in range(0, self._dimension, self._width):
            centre = self.point[self._moving]
            steps = np.diag(np.where(centre + sizes <= 1, sizes, -sizes))
            yield from self._try(centre + steps[first : first + self._width])

    def _cross(self) -> Search[None]:
        """Two points on each axis; nearer ones if only the centre succeeds."""
        centre = self.point[self._moving]
        for shrink in (1.0, 0.2, 0.04, 1e-3):
            sizes = np.maximum(self.radius * shrink, self._spacing)
            first = np.where(centre + sizes <= 1, sizes, -sizes)
            second = np.where(np.abs(centre - first - 0.5) <= 0.5, -first, 2 * first)
            yield from self._try(np.vstack([centre, centre + np.diag(first), centre + np.diag(second)]))
            if len(self._errors) != 1:
                self.radius *= shrink
                return

    def _end(self) -> End | None:
        archive, reach = self._archive, self.reach
        if self.error == math.inf:
            return End.BEATEN
        gap = self.error - archive.lowest
        if gap > 0:
            if self._settled <= archive.lowest and archive.is_best(self.point, self.error):
                return End.MERGED
            window = int(P("win", 2) * self._dimension + 3) * max(1, self._width // 2)
            if len(self._trail) > window + 2 * self._dimension and gap > P("abw", 5) * self._progress(window):
                return End.BEATEN
        if self.stuck.any():
            return End.COARSE
        return End.SETTLED if reach.max() < _SMALLEST else None

    def _progress(self, evaluations: int) -> float:
        return self._trail[max(0, len(self._trail) - evaluations - 1)] - self.error

    def _try(self, points: Floats) -> Search[Sample]:
        whole = np.tile(self.point, (len(points), 1))
        whole[:, self._moving] = points
        sample = yield whole
        self._keep(sample)
        return sample

    def _keep(self, sample: Sample) -> None:
        for whole, error in zip(sample.points, sample.errors.tolist(), strict=True):
            point = whole[self._moving]
            if error == math.inf:
                self._failed = np.vstack([self._failed, point])
            elif not (self._points == point).all(axis=1).any():
                self._points, self._errors = np.vstack([self._points, point]), np.append(self._errors, error)
                if error < self.error:
                    self.point, self.error = whole, error
            if self.error < math.inf:
                self._trail.append(self.error)
        if len(self._errors) > 5 * self._most:
            distances = np.linalg.norm((self._points - self.point[self._moving]) @ self._axes / self._ratios, axis=1)
            rows = distances.argsort(kind="stable")[: 3 * self._most]
            self._points, self._errors = self._points[rows], self._errors[rows]
        if len(self._failed) > 5 * self._most:
            self._failed = self._failed[-3 * self._most :]

    def _survey(self, fit: Fit, shape: Floats, inverse: Floats) -> Search[None]:
        """Step in the directions where the slope is least known: downhill, unless an edge or a failure is there."""
        centre = self.point[self._moving]
        directions = fit.directions[:, : self._width].T
        directions = directions * np.where(directions @ fit.gradient > 0, -0.7, 0.7)[:, None]
        sides = np.clip(centre + np.stack([directions, -directions]) @ shape.T, 0.0, 1.0)
        worth = np.abs((((sides - centre) @ inverse.T) * directions).sum(axis=2))
        if len(self._failed):
            gaps = np.linalg.norm((sides[:, :, None] - self._failed[-20:]) @ inverse.T, axis=3)
            worth *= np.minimum(gaps.min(axis=2), 1.0)
        points = np.where((worth[0] >= 0.7 * worth[1])[:, None], sides[0], sides[1])
        held = len(self._errors)
        yield from self._try(np.vstack([points, centre + self._around(self._width - len(points), 0.7) @ shape.T]))
        if len(self._errors) == held:
            self.radius *= P("fs", 0.8) ** self._pace

    def _walls(self, fit: Fit, shape: Floats, inverse: Floats) -> tuple[Floats, Floats, Flags]:
        """The sides of the box, and a plane between the points nearby that succeeded and those that did not."""
        centre, reach = self.point[self._moving], np.tile(self.reach, 2)
        normals, room = np.vstack([shape, -shape]) / reach[:, None], np.concatenate([1 - centre, centre]) / reach
        slopes = fit.gradient @ inverse
        held = (room <= 1e-12) & (np.concatenate([slopes, -slopes]) < 0)
        if len(self._failed):
            inside, outside = (self._points - centre) @ inverse.T, (self._failed - centre) @ inverse.T
            far_in, far_out = np.linalg.norm(inside, axis=1), np.linalg.norm(outside, axis=1)
            for extent in (1000.0, 30.0, 6.0, 2.0):
                if (far_out < extent).sum() < 2:
                    break
                if plane := subproblem.fence(inside[far_in < extent], outside[far_out < extent]):
                    return np.vstack([normals, plane[0]]), np.append(room, plane[1]), np.append(held, False)
        return normals, room, held

    def _company(self, step: Floats, fit: Fit, walls: tuple[Floats, Floats, Flags]) -> Floats:
        """The step, and to fill the batch: a longer and a shorter one, then points that sharpen the next model."""
        steps = [step]
        if self._width == 1:
            return step[None]
        length = math.sqrt(step @ step)
        if length > 0.9 and self._width > 3:
            steps += [
                subproblem.lowest(fit.gradient, fit.hessian, *walls, size) for size in (2.5, 0.4)[: self._width // 4]
            ]
        return np.vstack([steps, step + self._around(self._width - len(steps), 0.5 * max(length, 0.2))])

    def _around(self, count: int, size: float) -> Floats:
        """Steps of this size, in sets at right angles to each other."""
        if count <= 0:
            return np.empty((0, self._dimension))
        sets = self._rng.standard_normal((-(-count // self._dimension), self._dimension, self._dimension))
        return size * np.linalg.qr(sets)[0].reshape(-1, self._dimension)[:count]

    def _bend(self, hessian: Floats, gain: float) -> None:
        """Lengthen the region where the model is flat and shorten it where it is steep."""
        curvatures, directions = np.linalg.eigh(hessian)
        curvatures = np.abs(curvatures)
        stretch = np.log(curvatures + gain + 1e-6 * curvatures.max()) * -0.15 * min(1.0, 5 / self._dimension)
        stretch = np.exp(np.clip(stretch - stretch.mean(), -0.5, 0.5))
        self._axes, lengths, _ = np.linalg.svd((self._axes * self._ratios) @ (directions * stretch))
        lengths = np.minimum(lengths * self.radius, 0.5)
        self.radius, self._ratios = float(lengths[0]), np.maximum(lengths / lengths[0], 1e-7)
