"""A local search on one number: a quadratic model, trusted within an ellipsoid that follows its curvature."""

import math
from enum import Enum, auto

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods.scalar.archive import Archive, Sample, Search
from calibrator.methods.scalar.obstacles import Frame, Obstacles
from calibrator.methods.scalar.quadratic import Fit, Quadratic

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
    `patience` multiplies how far behind the best point it may be, at its rate of progress, before it gives up.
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
        patience: float = 1.0,
    ) -> None:
        self.point, self.error = start.copy(), math.inf
        """The best that it has found."""
        self.radius = radius
        self._archive, self._rng, self._moving = archive, rng, moving
        self._settled, self._patience = settled, patience
        self._dimension = dimension = int(moving.sum())
        self._most = min(3 * (dimension + 1) * (dimension + 2) // 4 + 2, max(100, 2 * dimension + 20))
        """The points of one model: half as many again as a quadratic has terms, while that is quick."""
        self._width = min(width, self._most // 2 + 1)
        self._pace = min(1.0, 3 / dimension)
        """More variables need more points to learn a Hessian, so the radius must fall more slowly."""
        self._spacing = 1 / archive.levels[moving]
        self._axes, self._ratios = np.eye(dimension), np.ones(dimension)
        self._points, self._errors = np.empty((0, len(start))), np.empty(0)
        self._failed = np.empty((0, len(start)))
        self._model, self._obstacles = Quadratic(dimension), Obstacles(archive.constraints, rng)
        self._trail: list[float] = []
        """Its best error after each evaluation."""

    @property
    def stuck(self) -> Flags:
        """The moving axes along which a step no longer reaches the next integer."""
        return np.asarray(self.radius * np.linalg.norm(self._axes * self._ratios, axis=1) < 0.5 * self._spacing)

    def search(self, *, warm: bool = False, brief: bool = False) -> Search[End]:
        """With `warm`, the archive's points near the start stand in for a first design where there are enough.

        With `brief`, that design has one point on each axis, and moves on with every point that is better.
        """
        if warm:
            self._recall()
        if len(self._errors) <= 2 * self._dimension + 1:
            yield from self._walk() if brief else self._cross()
        doubtful = False
        while (end := self._end()) is None:
            frame = self._frame()
            distances = (frame.steps(self._points) ** 2).sum(axis=1)
            rows = distances.argsort(kind="stable")[: self._most + 1]
            near, rises = self._points[rows], self._errors[rows[1:]] - self.error
            tolerance = 1e-13 * abs(self.error) + 1e-16 * min(abs(self._trail[0]), 1e-9)
            if not (rises[: 2 * self._dimension] > tolerance).any():
                return End.SETTLED
            steps = (near[1:] - self.point)[:, self._moving]
            fit = self._model.fit(steps, rises, self.error, frame.shape, frame.inverse)
            poised = fit.knowledge[0] >= _POISED
            if doubtful and not poised:
                doubtful = False
                yield from self._survey(frame, fit)
                continue
            step = self._obstacles.step(frame, fit, near, self._failed)
            gain = -fit.unit * float(fit.gradient @ step + 0.5 * step @ fit.hessian @ step)
            length = math.sqrt(step @ step)
            if gain <= tolerance or length < 1e-3:
                if poised and gain <= tolerance and self._progress(self._dimension + 1) <= 100 * tolerance:
                    return End.SETTLED
                self.radius *= 0.1 if poised else 0.9
                doubtful = True
                continue
            before, count = self.error, self._count()
            sample = yield from self._try(self._with_company(frame, fit, step, near))
            if sample.errors[0] == math.inf:
                # Behind a fence, a failure has taught something: the fence will move.
                self.radius *= (0.98 if self._obstacles.fenced and self._count() > count else 0.8) ** self._pace
                doubtful = False
                continue
            forecast = self._model.judge(frame.shape @ step, float(sample.errors[0]) - before)
            ratio = (before - float(sample.errors.min())) / max(-forecast, 1e-300)
            if 0.5 < ratio < 2 and length < 0.9 and self._behind(10 * gain):
                return End.BEATEN
            doubtful = ratio < 0.1
            self._resize(ratio, length, blamed=poised or self._count() == count)
            self._bend(fit.hessian, gain / fit.unit)
        return end

    def _frame(self) -> Frame:
        lengths = self._ratios * self.radius
        return Frame(self.point, self._moving, self._axes * lengths, (self._axes / lengths).T)

    def _count(self) -> int:
        return len(self._errors) + len(self._failed)

    def _recall(self) -> None:
        archive = self._archive
        alike = (archive.points[:, ~self._moving] == self.point[~self._moving]).all(axis=1)
        distances = np.linalg.norm(archive.points - self.point, axis=1)
        rows = np.flatnonzero(alike & (distances <= 3 * self.radius))
        self._keep(archive.sample(rows[distances[rows].argsort(kind="stable")][: self._most].tolist()))

    def _walk(self) -> Search[None]:
        yield from self._try(self.point[None])
        for first in range(0, self._dimension, self._width):
            steps = np.diag(self._strides())[first : first + self._width] / self.radius
            yield from self._try(self._obstacles.permitted(self._frame(), steps))

    def _cross(self) -> Search[None]:
        """Two points on each axis; nearer ones if only the centre succeeds."""
        for _ in range(4):
            first = self._strides()
            second = np.where(np.abs(self.point[self._moving] - first - 0.5) <= 0.5, -first, 2 * first)
            points = np.tile(self.point, (2 * self._dimension, 1))
            points[:, self._moving] += np.vstack([np.diag(first), np.diag(second)])
            if self._archive.constraints is not None:
                points = self._obstacles.permitted(self._frame(), self._frame().steps(points))
            yield from self._try(np.vstack([self.point, points]))
            if len(self._errors) != 1:
                return
            self.radius /= 5

    def _strides(self) -> Floats:
        sizes = np.maximum(self.radius, self._spacing)
        return np.where(self.point[self._moving] + sizes <= 1, sizes, -sizes)

    def _end(self) -> End | None:
        archive = self._archive
        if self.error == math.inf:
            return End.BEATEN
        if self.error > archive.lowest:
            if self._settled <= archive.lowest and archive.is_best(self.point, self.error):
                return End.MERGED
            window = (2 * self._dimension + 3) * max(1, self._width // 2)
            if len(self._trail) > window + 2 * self._dimension and self._behind(5 * self._progress(window)):
                return End.BEATEN
        if self._spacing.any() and self.stuck.any():
            return End.COARSE
        return End.SETTLED if self.radius < _SMALLEST else None

    def _behind(self, hope: float) -> bool:
        return self.error - self._archive.lowest > self._patience * hope

    def _progress(self, evaluations: int) -> float:
        return self._trail[max(0, len(self._trail) - evaluations - 1)] - self.error

    def _try(self, points: Floats) -> Search[Sample]:
        sample = yield points
        self._keep(sample)
        return sample

    def _keep(self, sample: Sample) -> None:
        for point, error in zip(sample.points, sample.errors.tolist(), strict=True):
            if error == math.inf:
                if not (self._failed == point).all(axis=1).any():
                    self._failed = np.vstack([self._failed, point])
            elif not (self._points[:, self._moving] == point[self._moving]).all(axis=1).any():
                self._points, self._errors = np.vstack([self._points, point]), np.append(self._errors, error)
                if error < self.error:
                    self.point, self.error = point, error
            if self.error < math.inf:
                self._trail.append(self.error)
        if len(self._errors) > 5 * self._most:
            rows = np.linalg.norm(self._frame().steps(self._points), axis=1).argsort(kind="stable")[: 3 * self._most]
            self._points, self._errors = self._points[rows], self._errors[rows]
        if len(self._failed) > 3 * self._most:
            self._failed = self._failed[-2 * self._most :]

    def _survey(self, frame: Frame, fit: Fit) -> Search[None]:
        """Step in the directions where the slope is least known: downhill, unless an edge or a failure is there."""
        directions = fit.directions[:, : self._width].T
        directions = directions * np.where(directions @ fit.gradient > 0, -0.7, 0.7)[:, None]
        sides = np.stack([frame.steps(frame.points(side)) for side in (directions, -directions)])
        worth = np.abs((sides * directions).sum(axis=2))
        if len(self._failed):
            gaps = np.linalg.norm(sides[:, :, None] - frame.steps(self._failed[-20:]), axis=3)
            worth *= np.minimum(gaps.min(axis=2), 1.0)
        steps = np.where((worth[0] >= 0.7 * worth[1])[:, None], directions, -directions)
        count = len(self._errors)
        yield from self._try(
            self._obstacles.permitted(frame, np.vstack([steps, self._around(self._width - len(steps), 0.7)]))
        )
        if len(self._errors) == count:
            self.radius *= 0.8**self._pace

    def _with_company(self, frame: Frame, fit: Fit, step: Floats, near: Floats) -> Floats:
        """The step's point, and to fill the batch: a longer and a shorter step, then points for the next model."""
        if self._width == 1:
            return frame.points(step[None])
        length = math.sqrt(step @ step)
        sizes = (2.5, 0.4)[: self._width // 4] if length > 0.9 else ()
        steps = np.array([step, *(self._obstacles.step(frame, fit, near, self._failed, size) for size in sizes)])
        others = step + self._around(self._width - len(steps), 0.5 * max(length, 0.2))
        return np.vstack([frame.points(steps), self._obstacles.permitted(frame, others)])

    def _around(self, count: int, size: float) -> Floats:
        """Steps of this size, in sets at right angles to each other."""
        if count <= 0:
            return np.empty((0, self._dimension))
        sets = self._rng.standard_normal((-(-count // self._dimension), self._dimension, self._dimension))
        steps: Floats = size * np.linalg.qr(sets)[0].reshape(-1, self._dimension)[:count]
        return steps

    def _resize(self, ratio: float, length: float, *, blamed: bool) -> None:
        """By the share of the forecast gain that came true, and the share of the radius that the step used."""
        if ratio >= 0.7:
            self.radius *= max(0.3**self._pace, 2 * min(length, 1.0))
        elif ratio >= 0.1:
            self.radius *= min(max(0.5, length), 1.0) ** self._pace
        else:
            self.radius *= min(max(0.25, length), 0.5) ** self._pace if blamed else 0.99

    def _bend(self, hessian: Floats, gain: float) -> None:
        """Lengthen the region where the model is flat and shorten it where it is steep."""
        curvatures, directions = np.linalg.eigh(hessian)
        curvatures = np.abs(curvatures)
        stretch = np.log(curvatures + gain + 1e-6 * curvatures.max()) * -0.15 * min(1.0, 5 / self._dimension)
        stretch = np.exp(np.clip(stretch - stretch.mean(), -0.5, 0.5))
        self._axes, lengths, _ = np.linalg.svd((self._axes * self._ratios) @ (directions * stretch))
        lengths = np.minimum(lengths * self.radius, 0.5)
        self.radius, self._ratios = float(lengths[0]), np.maximum(lengths / lengths[0], 1e-7)
