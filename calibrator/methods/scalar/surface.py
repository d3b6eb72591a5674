"""Under noise: a quadratic fitted by regression to every point near the centre, which moves to its minimum.

A search that closes in on a point ends up ranking noise. This one keeps its points far enough apart for the
curvature to show, so that each of them goes on sharpening the estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from calibrator.arrays import Floats
from calibrator.methods.scalar.archive import Archive, Search
from calibrator.methods.scalar.obstacles import Frame, Obstacles
from calibrator.methods.scalar.quadratic import Fit

_MOST_VARIABLES = 15
_MOST_POINTS = 3000
_SIGNAL = 1.3
"""The rise at the ellipsoid's edge, in deviations of the noise. More is sharper on a parabola, and biased elsewhere."""
_STRIDE = 0.7
"""The centre's longest move, as a share of the ellipsoid."""


def suits(archive: Archive) -> bool:
    return archive.dimension <= _MOST_VARIABLES and not archive.unordered.any() and bool((archive.levels > 4).all())


class Estimate(NamedTuple):
    point: Floats
    error: float
    """What the regression expects there."""


def settle(
    archive: Archive, rng: np.random.Generator, centre: Floats, shape: Floats, best: Estimate, width: int
) -> Search[Estimate]:
    """Sample the ellipsoid `centre` + `shape` @ z, |z| = 1, and follow the minimum, until the archive has doubled.

    The archive's `estimate`, and the result, is the better of that minimum and the `best` from before.
    """
    dimension = archive.dimension
    terms = (dimension + 1) * (dimension + 2) // 2
    obstacles, everything = Obstacles(archive.constraints, rng), np.ones(dimension, dtype=bool)
    known, found = 0.0, best
    end = archive.size + max(archive.size, 200 * (dimension + 1))
    while archive.size < end:
        frame = Frame(centre, everything, shape, np.asarray(np.linalg.inv(shape), dtype=float))
        count = width * math.ceil(max(dimension + 2, terms // 3, known // 20) / width)
        steps = rng.standard_normal((count, dimension))
        steps *= (rng.uniform(0.3, 1.2, count) / np.linalg.norm(steps, axis=1))[:, None]
        sample = yield obstacles.permitted(frame, steps)
        points, errors = archive.points[-_MOST_POINTS:], archive.errors[-_MOST_POINTS:]
        distances = np.linalg.norm(frame.steps(points), axis=1)
        rows = distances.argsort(kind="stable")[: max(int((distances < 3).sum()), 2 * terms)]
        good, failed = rows[np.isfinite(errors[rows])], rows[np.isinf(errors[rows])]
        if not len(good):
            centre = archive.best
            continue
        if np.isinf(sample.errors).mean() > 0.7:
            centre = points[good[:terms]].mean(axis=0)
        weights = 1 / (1 + (distances[good] / 1.5) ** 8)
        known = float(weights.sum())
        if known < 1.3 * terms:
            continue
        level, unit, gradient, hessian, noise = _regression(frame.steps(points[good]), errors[good], weights)
        curvatures, directions = np.linalg.eigh(hessian)
        # A curvature that is lost in the noise must not send the centre far.
        doubt = 2 * noise * dimension / math.sqrt(known)
        curvatures = np.hypot(np.maximum(curvatures, 0.0), doubt) + 1e-12
        fit = Fit(gradient, (directions * curvatures) @ directions.T, curvatures, directions)
        step = obstacles.step(frame, fit, points[good], points[failed[: 10 * dimension]], _STRIDE)
        centre = frame.points(step[None])[0]
        found = Estimate(centre, level + unit * float(gradient @ step + 0.5 * step @ hessian @ step))
        if found.error > best.error and np.linalg.norm(frame.steps(best.point[None])) > 1:
            found = best
        archive.estimate = found.point
        stretch = np.clip((2 * _SIGNAL * noise / curvatures) ** 0.2, 0.7, 1.3)
        if step @ step > 0.9 * _STRIDE**2:
            stretch /= min(1.0, math.exp(np.log(stretch).mean()))  # It must not shrink while it is still travelling.
        axes, lengths, _ = np.linalg.svd(shape @ (directions * stretch))
        shape = axes * np.clip(lengths, max(1e-9, 1e-6 * lengths[0]), 0.5)
        # Along an integer, it must go on reaching the values on either side.
        shape *= np.maximum(1.0, 1.5 / archive.levels / np.linalg.norm(shape, axis=1))[:, None]
    return found


def _regression(steps: Floats, errors: Floats, weights: Floats) -> tuple[float, float, Floats, Floats, float]:
    """The error at the centre and a unit of error; in that unit, the gradient, the Hessian and the scatter.

    Wild draws count for less (Huber 1964).
    """
    dimension = steps.shape[1]
    first, second = np.triu_indices(dimension)
    terms = np.hstack([np.ones((len(steps), 1)), steps, steps[:, first] * steps[:, second]])
    errors = np.clip(errors, -1e300, 1e300)
    middle = _median(errors, weights)
    rises = errors - middle
    unit = _median(np.abs(rises), weights) or float(np.abs(rises).max()) or 1.0
    rises = np.clip(rises, -1e3 * unit, 1e3 * unit) / unit
    freedom = math.sqrt(max(1 - terms.shape[1] / weights.sum(), 0.1))
    trust = weights / np.maximum(1.0, np.abs(rises) / 10)
    for _ in range(4):
        normal = (terms.T * trust) @ terms
        normal.flat[:: len(normal) + 1] += 1e-9 * len(steps)
        coefficients = np.linalg.solve(normal, (trust * rises) @ terms)
        misses = np.abs(terms @ coefficients - rises)
        noise = 1.48 * _median(misses, weights) / freedom + 1e-9
        trust = weights / np.maximum(1.0, misses / (1.5 * noise))
    half = np.zeros((dimension, dimension))
    half[first, second] = coefficients[dimension + 1 :]
    return middle + unit * float(coefficients[0]), unit, coefficients[1 : dimension + 1], half + half.T, noise


def _median(numbers: Floats, weights: Floats) -> float:
    order = numbers.argsort()
    return float(numbers[order[np.searchsorted(weights[order].cumsum(), weights.sum() / 2)]])
