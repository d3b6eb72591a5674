"""What stands in the way of a trust region's step: the box, the constraints, and a zone where runs fail."""

from typing import NamedTuple

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods import edges
from calibrator.methods.scalar import subproblem
from calibrator.methods.scalar.bisection import Constraints, Plane
from calibrator.methods.scalar.quadratic import Fit

_CUTS = 6
"""The most planes that are added for one step."""


class Frame(NamedTuple):
    """A trust region: the points `point` + `shape` @ z, with |z| ≤ 1, in which only the `moving` axes change."""

    point: Floats
    moving: Flags
    shape: Floats
    inverse: Floats

    def points(self, steps: Floats) -> Floats:
        points = np.tile(self.point, (len(steps), 1))
        points[:, self.moving] += steps @ self.shape.T
        return np.clip(points, 0.0, 1.0, out=points)

    def steps(self, points: Floats) -> Floats:
        return (points - self.point)[:, self.moving] @ self.inverse.T


class Obstacles:
    def __init__(self, constraints: Constraints | None, rng: np.random.Generator) -> None:
        self.fenced = False
        """Whether the last step was kept from a zone of failures."""
        self._constraints, self._rng = constraints, rng
        self._planes: list[Plane] = []

    def step(self, frame: Frame, fit: Fit, good: Floats, failed: Floats, radius: float = 1.0) -> Floats:
        """The model's lowest point within them. `good` are the points that succeeded, nearest first."""
        centre, reach = frame.point[frame.moving], np.tile(np.linalg.norm(frame.shape, axis=1), 2)
        normals = np.vstack([frame.shape, -frame.shape]) / reach[:, None]
        room = np.concatenate([1 - centre, centre]) / reach
        slopes = fit.gradient @ frame.inverse
        held = (room <= 1e-12) & (np.concatenate([slopes, -slopes]) < 0)
        fence = self._fence(frame, good, failed) if len(failed) > 1 else None
        self.fenced = fence is not None
        if fence is not None:
            normals, room = np.vstack([normals, fence.normals]), np.append(room, fence.offsets)
            held = np.pad(held, (0, len(fence.offsets)))
        if self._constraints is None:
            return subproblem.lowest(fit.gradient, fit.hessian, normals, room, held, radius)

        # Cutting planes (Kelley 1960). The centre may be on an edge; the mean of its neighbours is well inside.
        constraints, inside = self._constraints, good[: 2 * len(centre) + 2].mean(axis=0)
        inside[~frame.moving] = frame.point[~frame.moving]
        inside = inside if constraints.allow(inside[None])[0] else frame.point
        near = [each for each in self._planes if self._holds(frame, each)]
        planes = self._planes = near[-3 * len(centre) :]
        for _ in range(_CUTS):
            outward = np.array([each.normal[frame.moving] @ frame.shape for each in planes]).reshape(-1, len(centre))
            lengths = np.linalg.norm(outward, axis=1) + 1e-300
            gaps = np.array([each.normal @ (each.foot - frame.point) for each in planes]) / lengths
            step = subproblem.lowest(
                fit.gradient,
                fit.hessian,
                np.vstack([normals, outward / lengths[:, None]]),
                np.append(room, np.maximum(gaps, 0.0)),
                np.pad(held, (0, len(planes))),
                radius,
            )
            wanted = frame.points(step[None])[0]
            reached = frame.steps(constraints.retreat(inside, wanted)[None])[0]
            if np.linalg.norm(reached - step) <= 0.01 * np.linalg.norm(step):
                break
            if (plane := constraints.plane(inside, wanted)) is None:
                break
            planes.append(plane)
        return np.asarray(reached)

    def _fence(self, frame: Frame, good: Floats, failed: Floats) -> edges.Planes | None:
        """Limits on single variables, or a plane from as far out as one will part the good points from the failed."""
        good, failed = ((points - frame.point)[:, frame.moving] for points in (good, failed))
        if limits := edges.limits(good, failed, self._rng):
            outward = limits.normals @ frame.shape
            lengths = np.linalg.norm(outward, axis=1)
            return edges.Planes(outward / lengths[:, None], limits.offsets / lengths)
        good, failed = good @ frame.inverse.T, failed @ frame.inverse.T
        far_good, far_failed = np.linalg.norm(good, axis=1), np.linalg.norm(failed, axis=1)
        for extent in (1000.0, 30.0, 6.0, 2.0):
            if (far_failed < extent).sum() < 2:
                break
            if plane := edges.widest(good[far_good < extent], failed[far_failed < extent]):
                return plane
        return None

    def _holds(self, frame: Frame, plane: Plane) -> bool:
        """Whether an old plane is near, and the edge has not curved away from it."""
        assert self._constraints is not None
        outward = plane.normal[frame.moving] @ frame.shape
        length = np.linalg.norm(outward) + 1e-300
        gap = plane.normal @ (plane.foot - frame.point) / length
        beyond = frame.points(outward[None] * ((gap + 1e-3) / length))
        return bool(-1e-3 < gap < 4 and not self._constraints.allow(beyond)[0])

    def permitted(self, frame: Frame, steps: Floats) -> Floats:
        """The points of these steps. One that breaks a constraint gives way to an allowed one as nearly in line."""
        points = frame.points(steps)
        if self._constraints is None or not (refused := np.flatnonzero(~self._constraints.allow(points))).size:
            return points
        others = self._rng.standard_normal((100, steps.shape[1]))
        others *= np.linalg.norm(steps[refused[0]]) / np.linalg.norm(others, axis=1)[:, None]
        candidates = frame.points(np.vstack([others, -steps[refused]]))
        candidates = candidates[
            self._constraints.allow(candidates) & ~(candidates[:, None] == points).all(axis=2).any(axis=1)
        ]
        for row in refused[: len(candidates)]:
            nearest = np.abs(frame.steps(candidates) @ steps[row]).argmax()
            points[row], candidates = candidates[nearest], np.delete(candidates, nearest, axis=0)
        return points
