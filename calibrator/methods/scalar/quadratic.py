"""Quadratic models of the error around a centre, which change as little as each new set of points allows."""

from typing import NamedTuple

import numpy as np

from calibrator.arrays import Floats

_POWERS = np.array([1.0, 2.0, 0.01])
"""A model is kept of each power of a positive error. An RMSE is a parabola once squared; 0.01 acts as a logarithm."""
_CUBIC = 3e-3
_BEYOND = 1e-4
"""The variances expected of third and higher derivatives, as shares of that of the Hessian's change."""
_OUTLIER = 0.03
"""A point starts to lose weight where the error rises 1/_OUTLIER times as steeply as it does around the centre."""


class Fit(NamedTuple):
    """In coordinates where the trust region is the unit ball."""

    gradient: Floats
    hessian: Floats
    knowledge: Floats
    """How well the slope is known along each of `directions`, least first: about 1 from a point at the ball's edge."""
    directions: Floats
    """One a column."""
    unit: float = 1.0
    """The error that 1 stands for in the gradient and the Hessian."""


class Quadratic:
    """Powell's least change of the Hessian (2004), as a Gaussian process over the terms of a Taylor series.

    Near points are all but interpolated and far ones fade out, so no point has to be chosen for dropping.
    """

    def __init__(self, dimension: int) -> None:
        self._gradients = np.zeros((len(_POWERS), dimension))
        self._hessians = np.zeros((len(_POWERS), dimension, dimension))
        self._misses = np.zeros(len(_POWERS))
        self._error, self._unit = 0.0, 1.0
        self._chosen = 0

    def fit(self, steps: Floats, rises: Floats, error: float, shape: Floats, inverse: Floats) -> Fit:
        """From steps away from the centre, nearest first, and how far their errors are above the centre's `error`.

        One of the nearest, twice as many as the variables, must be above it.
        `shape` maps the unit ball to the trust region, and `inverse` maps it back.
        """
        dimension, models = steps.shape[1], len(_POWERS)
        # In a unit of their own, errors of any size can be squared.
        unit = max(abs(error), float(rises[: 2 * dimension][rises[: 2 * dimension] > 0].min()))
        change = np.clip(self._unit / unit, 1e-30, 1e30)
        error, rises = error / unit, np.minimum(rises / unit, 1e40)
        self._hessians *= change
        if error > 0 and self._error > 0:
            self._hessians *= (np.clip(error / (self._error * change), 1e-30, 1e30) ** (1 - _POWERS))[:, None, None]
        self._error, self._unit = error, unit
        z = steps @ inverse.T
        squares = (z * z).sum(axis=1)
        products = z @ z.T
        kernel = products * products * (1 + _CUBIC * products)
        steepness = rises / (squares + np.sqrt(squares))
        usual = np.sort(steepness[: 2 * dimension + 2])[min(len(z) // 2, dimension + 1)]
        excess = np.minimum(steepness, 1e20 * usual) / usual if usual > 0 else 0.0
        kernel.flat[:: len(z) + 1] += squares**2 * (_BEYOND * squares**2 + (_OUTLIER * excess) ** 4 + 1e-8) + 1e-14

        known = 0.5 * ((steps @ self._hessians) * steps).sum(axis=2).T
        columns = np.hstack([self._warp(rises) - known, known])
        scales = kernel.diagonal()[:, None] ** -0.5
        solved = scales * np.linalg.solve(kernel * scales * scales.T, scales * np.hstack([z, columns]))
        knowledge, directions = np.linalg.eigh(z.T @ solved[:, :dimension])
        knowledge = np.maximum(knowledge, max(1e-13 * knowledge[-1], 1e-30))
        slopes = (directions / knowledge) @ (directions.T @ (z.T @ solved[:, dimension:]))
        weights = solved[:, dimension:] - solved[:, :dimension] @ slopes

        # The old Hessian may first change size as a whole: that is how a huge one from far away is forgotten.
        size, overlap = (known * weights[:, models:]).sum(axis=0), (known * weights[:, :models]).sum(axis=0)
        size = np.abs(size) + np.abs(overlap) * 1e-9 + 1e-300
        growth = np.clip(overlap / size, -0.99, 0.3) * (len(z) > dimension)
        slopes, weights = (part[:, :models] - growth * part[:, models:] for part in (slopes, weights))
        pulled = z @ inverse
        self._hessians *= (1 + growth)[:, None, None]
        self._hessians += 2 * (pulled.T * weights.T[:, None, :]) @ pulled
        self._gradients = slopes.T @ inverse
        broken = ~(np.abs(self._hessians).max(axis=(1, 2)) + np.abs(self._gradients).max(axis=1) < 1e150)
        self._hessians[broken], self._gradients[broken] = 0.0, 0.0
        self._chosen = int(self._misses.argmin()) if error > 0 else 0
        gradient, hessian = self._gradients[self._chosen], self._hessians[self._chosen]
        return Fit(gradient @ shape, shape.T @ hessian @ shape, knowledge, directions, unit)

    def judge(self, step: Floats, rise: float) -> float:
        """Score each power by how well it foresaw this step's rise, and give the chosen one's forecast."""
        rise = min(rise / self._unit, 1e40)
        forecasts = self._gradients @ step + 0.5 * (self._hessians @ step) @ step
        if self._error > 0:
            logarithms = np.log1p(np.clip(forecasts * _POWERS / self._error, -1 + 1e-16, 1e100)) / _POWERS
            forecasts[1:] = self._error * np.expm1(np.minimum(logarithms[1:], 50))
            misses = np.log(np.abs(forecasts - rise) + 0.01 * abs(rise) + 1e-300)
            self._misses = 0.9 * self._misses + misses - misses[0]
        return float(forecasts[self._chosen]) * self._unit

    def _warp(self, rises: Floats) -> Floats:
        """A column for each power, scaled to the error's own slope at the centre."""
        warped = np.repeat(rises[:, None], len(_POWERS), axis=1)
        if self._error > 0:
            logarithms = np.log1p(np.minimum(warped[:, 1:] / self._error, 1e30))
            warped[:, 1:] = self._error * np.expm1(logarithms * _POWERS[1:]) / _POWERS[1:]
        return warped
