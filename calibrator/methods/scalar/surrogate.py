"""The linear-quadratic surrogate of lq-CMA-ES (Hansen 2019), fitted in the coordinates of the search distribution."""

import math

import numpy as np

from calibrator.arrays import Floats
from calibrator.methods.scalar import subproblem

MOST_VARIABLES = 100
_FULL_MODEL = 20
"""The most variables for which the model has products of two."""


class Surrogate:
    """A weighted regression on the latest points: linear at first, then with squares, then with all products."""

    def __init__(self, dimension: int, population: int) -> None:
        self._dimension = dimension
        self._first, self._second = np.triu_indices(dimension if dimension <= _FULL_MODEL else 0, 1)
        self._sizes = (dimension + 1, 2 * dimension + 1, 2 * dimension + 1 + len(self._first))
        self._most = max(population, 2 * self._sizes[-1])
        self._points, self._errors = np.empty((0, dimension)), np.empty(0)
        self._centre: Floats = np.zeros(dimension)
        self._root: Floats = np.eye(dimension)
        self._inverse = self._root
        self._coefficients: Floats | None = None

    def __len__(self) -> int:
        return len(self._errors)

    def frame(self, centre: Floats, root: Floats) -> None:
        """Take the distribution's new coordinates."""
        self._centre, self._root, self._inverse = centre, root, np.asarray(np.linalg.inv(root), dtype=float)
        self._coefficients = None

    def add(self, points: Floats, errors: Floats) -> None:
        rows = np.argsort(errors, kind="stable")[: int(np.isfinite(errors).sum())]
        self._points = np.vstack([points[rows], self._points])[: self._most]
        self._errors = np.concatenate([np.clip(errors[rows], -1e300, 1e300), self._errors])[: self._most]
        self._coefficients = None

    def predict(self, points: Floats) -> Floats:
        """Numbers in the order that the errors are expected to have."""
        if len(self) < 2:
            return np.zeros(len(points))
        coefficients = self._fit()
        return self._terms(points, len(coefficients)) @ coefficients

    def agreement(self, count: int) -> float:
        """Kendall's τ-b between the errors of the latest points and the model's values there."""
        errors = self._errors[: min(count, 300)]
        if len(errors) < 3:
            return 0.0
        true, foreseen = (np.sign(each[:, None] - each) for each in (errors, self.predict(self._points[: len(errors)])))
        return float((true * foreseen).sum()) / max(math.sqrt(np.abs(true).sum() * np.abs(foreseen).sum()), 1.0)

    def minimum(self) -> Floats | None:
        """The model's lowest point in the box, within the distance that the distribution reaches."""
        if len(self) < 3:
            return None
        dimension = self._dimension
        coefficients = np.zeros(self._sizes[-1])
        fitted = self._fit()
        coefficients[: len(fitted)] = fitted
        half = np.diag(coefficients[dimension + 1 : 2 * dimension + 1])
        half[self._first, self._second] = coefficients[2 * dimension + 1 :]
        reach = np.tile(np.linalg.norm(self._root, axis=1), 2)
        normals = np.vstack([self._root, -self._root]) / reach[:, None]
        room = np.concatenate([1 - self._centre, self._centre]) / reach
        radius = math.sqrt(dimension) + 1
        step = subproblem.lowest(coefficients[1 : dimension + 1], half + half.T, normals, room, room < 0, radius)
        return self._centre + self._root @ step

    def _terms(self, points: Floats, count: int) -> Floats:
        z = (points - self._centre) @ self._inverse.T
        terms = [np.ones((len(z), 1)), z, z * z]
        if count > self._sizes[1]:
            terms.append(z[:, self._first] * z[:, self._second])
        return np.hstack(terms)[:, :count]

    def _fit(self) -> Floats:
        if self._coefficients is None:
            count = max(size for size in self._sizes if size == self._sizes[0] or 1.1 * size <= 0.75 * len(self))
            rows = self._errors.argsort(kind="stable")[: max(count + 2, int(0.75 * (len(self) + 1)))]
            weights = np.linspace(20, 1, len(rows))
            terms = self._terms(self._points[rows], count) * weights[:, None]
            rises = self._errors[rows] - self._errors[rows[0]]
            scales = 1 / (np.linalg.norm(terms, axis=0) + 1e-100)
            terms *= scales
            normal = terms.T @ terms
            normal.flat[:: count + 1] += 1e-13
            self._coefficients = scales * np.linalg.solve(normal, (weights * (rises / (rises[-1] or 1.0))) @ terms)
        return self._coefficients
