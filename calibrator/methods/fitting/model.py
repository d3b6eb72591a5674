"""A model of every residual around one point, from whatever points lie near it.

It is a Gaussian process written as a Taylor series: the slopes are free, and the terms of degree two to four are
random, so that a point counts for less the farther it is. From close points alone it gives the difference Jacobian.
Every other point, a rejected step too, refines the slopes and adds curvature; and the posterior variance says which
slopes are still in doubt. All features share the one covariance, so they are fitted at once.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from calibrator.arrays import Floats
from calibrator.methods.fitting.axes import Axes
from calibrator.methods.fitting.store import Point, ResidualStore

WILD = 1e3
"""A change this many times what the slopes explain is a blow-up or a penalty, and would spoil the model."""
_UNKNOWN = 100.0
"""The `doubt` of a slope that no point has measured."""
_SPACINGS = np.logspace(-9, -0.5, 52)
_EVIDENCE = 6.0
"""The gain in log-likelihood at which noise is believed."""


class Noise(NamedTuple):
    """What is known of the noise before a fit."""

    spacing: float
    """That of the last fit."""
    ceiling: float
    """The longest that it may be. Between distant points, a narrow peak would pass for noise too."""
    floor: float = 0.0
    """The least spacing, once a step has been lost in digits that the simulator does not read or print."""


class _Fit(NamedTuple):
    slopes: Floats
    covariance: Floats
    contrasts: Floats
    """Combinations of the points that cancel any slope, independent and of variance 1 under the prior."""


class Model:
    """Steps are in the unit box. Inside, each axis is multiplied by its `scale`, so that all curve alike."""

    def __init__(self, store: ResidualStore, axes: Axes, centre: Point, scales: Floats, noise: Noise) -> None:
        assert store.cost is not None
        self.scales = scales
        self.points, offsets, features = _neighbours(store, axes, centre, scales, noise.spacing)
        self.cost, features = store.cost.compressed(features)
        self.features, changes = features[0], features[1:]
        self._offsets, self._inner = offsets, offsets @ offsets.T

        self.spacing = 0.0
        """The difference step at which noise and curvature spoil a slope equally; 0 where no noise is seen."""
        fit = self._fit()
        self.spacing, self.suspected = _noise_spacings(fit.contrasts, changes, noise.ceiling)
        """`suspected` is the spacing that the points would suggest if the noise could exceed its ceiling, or 0."""
        self.spacing = max(self.spacing, noise.floor)
        if self.spacing:
            fit = self._fit()
        surprises = fit.contrasts @ changes
        self._contrasts, self.covariance = fit.contrasts, fit.covariance
        self.weights = fit.slopes * scales[:, None]
        """(axes, points): the slopes as combinations of the points' changes from the centre."""
        self._slopes = fit.slopes @ changes
        self._bends = fit.contrasts.T @ surprises
        self.slopes = self._slopes * scales[:, None]
        self.spare = len(surprises)
        """The number of points beyond those that the slopes need."""
        self.curvature = math.sqrt(np.vdot(surprises, surprises) / max(self.spare, 1))
        self.noise = self.curvature * self.spacing**2 / math.sqrt(2)
        """The length of the noise in one evaluation's features."""
        self.features = self.features + self.spacing**4 / 2 * self._bends.sum(axis=0)
        self.doubt = np.sqrt(np.diag(self.covariance))
        """Each slope is about as good as a difference over this distance."""
        self.nearest = math.sqrt(np.diag(self._inner).min(initial=math.inf))

    def _fit(self) -> _Fit:
        offsets, inner = self._offsets, self._inner
        count, dimension = offsets.shape
        if not count:
            return _Fit(np.zeros((dimension, 0)), np.eye(dimension) * _UNKNOWN**2, np.zeros((0, 0)))
        kernel, squares, noise = _kernel(inner), np.diag(inner), self.spacing**4 / 2
        # The terms that the series lacks, and rounding. The centre's noise is in every change.
        kernel += np.diag(np.diag(kernel) * (1e-10 + 1e-5 * squares) + 1e-28 * squares + noise) + noise
        norms = np.diag(kernel) ** -0.5
        factor = np.linalg.cholesky(kernel * norms * norms[:, None])
        whiten = lapack.dtrtri(factor, lower=True)[0] * norms
        left, singular, right = np.linalg.svd(whiten @ offsets)
        rank = int(np.count_nonzero(singular > max(1 / _UNKNOWN, 1e-15 * singular[0])))
        spread = np.full(dimension, _UNKNOWN)
        spread[:rank] = 1 / singular[:rank]
        root = right.T * spread
        return _Fit(root[:, :rank] @ (left[:, :rank].T @ whiten), root @ root.T, left[:, rank:].T @ whiten)

    def predict(self, step: Floats) -> Floats:
        scaled = step * self.scales
        features: Floats = self.features + scaled @ self._slopes + _kernel(self._offsets @ scaled) @ self._bends
        return features

    def slopes_at(self, step: Floats) -> Floats:
        rates = _kernel_slope(self._offsets @ (step * self.scales))
        slopes: Floats = self.slopes + (self._offsets.T * rates * self.scales[:, None]) @ self._bends
        return slopes

    @property
    def reach(self) -> float:
        """The distance over which the slopes change by their own size, up to the size of the box."""
        steepest = math.sqrt(np.square(self._slopes).sum(axis=1).max())
        return steepest / self.curvature if self.curvature > steepest > 0 else 1.0

    def evidence(self) -> tuple[Floats, Floats]:
        """For each axis, the curvature that the points show along it, and what its scale leads one to expect.

        Their difference is the derivative of the log-likelihood by the logarithm of the scale.
        """
        rates = _kernel_slope(self._inner)
        shown, expected = (
            (((matrix @ matrix.T * rates) @ self._offsets) * self._offsets).sum(axis=0)
            for matrix in (self._bends / (self.curvature or 1.0), self._contrasts.T)
        )
        return shown, expected

    def doubtful(self, limits: Floats) -> list[int]:
        """The fewest axes to measure, worst first, for every `doubt` to come within its limit."""
        covariance, chosen = self.covariance.copy(), []
        for _ in limits:
            excess = np.diag(covariance) / limits**2
            axis = int(excess.argmax())
            if not excess[axis] > 1:
                break
            chosen.append(axis)
            covariance -= np.outer(covariance[axis], covariance[axis] / covariance[axis, axis])
            covariance[axis] = covariance[:, axis] = 0
        return chosen


def _kernel(inner: Floats) -> Floats:
    return inner * inner * (1 + inner * (1 + inner / 2))


def _kernel_slope(inner: Floats) -> Floats:
    return inner * (2 + inner * (3 + 2 * inner))


def _neighbours(
    store: ResidualStore, axes: Axes, centre: Point, scales: Floats, spacing: float
) -> tuple[list[Point], Floats, Floats]:
    """The points to build on, their scaled offsets, and the centre's features followed by their changes in them."""
    assert store.cost is not None
    offsets = (axes.unit(store.values) - axes.unit(centre.values)) * scales
    squares = np.square(offsets).sum(axis=1)
    rows = np.flatnonzero((squares > 1e-40) & ~offsets[:, axes.choice].any(axis=1))
    if spacing:  # A step too short to change a digit does not show a slope of 0.
        short = rows[squares[rows] < min(spacing, 1e-3) ** 2].tolist()
        rows = rows[~np.isin(rows, [row for row in short if store.points[row].like(centre)])]
    rows = rows[np.argsort(squares[rows], kind="stable")]
    if len(rows) > store.neighbours:
        # The nearest may all lie in one plane, or within the noise: first take those that measure each slope best.
        worth = offsets[rows] / (squares[rows] + spacing**2)[:, None]
        wanted = np.zeros(len(rows), dtype=bool)
        wanted[lapack.dgeqp3(worth.T)[1][: len(scales)] - 1] = True
        wanted[np.flatnonzero(~wanted)[: store.neighbours - len(scales)]] = True
        if spacing:  # Noise calls for more points, from beyond it.
            wanted[np.flatnonzero(~wanted & (squares[rows] > 2 * spacing**2))[: store.neighbours]] = True
        rows = rows[wanted]
    points = [store.points[row] for row in rows.tolist()]
    features = store.cost.features(np.array([point.residuals for point in (centre, *points)]))
    features[1:] -= features[0]
    sizes, distances = np.sqrt(np.einsum("ij,ij->i", features, features)), np.sqrt(squares[rows])
    ordinary = sizes[1:] <= WILD**2 * (sizes[0] + np.sort(sizes)[len(sizes) // 3])
    if (far := sizes[1:] > WILD * sizes[0]).sum() > 1:  # Where penalties are the majority, they are all alike.
        marks = np.c_[sizes[1:], features[1:, 0], features[1:, -1], features[1:].argmax(axis=1)]
        ordinary &= ~far | ((marks[:, None] == marks).all(axis=2).sum(axis=1) == 1)
    steepest = (sizes[1:] / distances)[ordinary][: len(scales)].max(initial=0.0)
    tame = sizes[1:] <= WILD * (sizes[0] + steepest * distances)
    if not tame.all():
        points = [point for point, keep in zip(points, tame, strict=True) if keep]
        rows, features = rows[tame], features[np.r_[True, tame]]
    return points, offsets[rows], features


def _noise_spacings(contrasts: Floats, changes: Floats, ceiling: float) -> tuple[float, float]:
    """By maximum likelihood. Noise shows as more curvature between close points than between distant ones."""
    if len(contrasts) < 2:
        return 0.0, 0.0
    directions, gains, _ = np.linalg.svd(np.c_[contrasts, contrasts.sum(axis=1)], full_matrices=False)
    squares = np.square(directions.T @ (contrasts @ changes)).sum(axis=1)
    if not squares.any():
        return 0.0, 0.0
    ratios = _SPACINGS**4 / 2
    variances = 1 + np.outer(ratios, gains**2)
    curvatures = (squares / variances).mean(axis=1)
    gain = -(len(squares) * np.log(curvatures / squares.mean()) + np.log(variances).sum(axis=1)) / 2
    best = int(gain.argmax())
    if not gain[best] > _EVIDENCE:
        return 0.0, 0.0
    spacing = float(_SPACINGS[best])
    return (spacing, 0.0) if math.sqrt(curvatures[best] * ratios[best]) <= ceiling else (0.0, spacing)
