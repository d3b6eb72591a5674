"""The covariance of fitted parameters, from the Jacobian at the best point and the scatter of the residuals."""

import math
from typing import NamedTuple

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods.fitting.cost import SQUARED, Cost, split

_OWN_SCATTER = 5
"""The degrees of freedom from which a series is given its own variance rather than that of all together."""


class Uncertainty(NamedTuple):
    """Of the parameters that have a row in the Jacobian, in its coordinates."""

    deviations: Floats
    """Standard errors; NaN for the `confounded`, and where no residual is left over to show the scatter."""
    half_widths: Floats
    """Of the 95% intervals."""
    correlations: Floats
    confounded: list[list[int]]
    """Groups of parameters that can change together and leave every residual as it is."""
    inaccuracy: float
    """The share by which errors in the Jacobian may change the standard errors."""
    shortfall: float
    """How far the linear model puts the minimum from here, in standard errors."""
    understated: Floats
    """The factor by which uneven scatter shows each standard error to be too small; 1 where it does not."""
    chance: float
    """The share of the sum of squares that one degree of freedom is worth, in the series with the least scatter."""


def unlike_least_squares(cost: Cost, parameters: int) -> list[str]:
    """The metrics and the norm of the study that `estimate` can only take for a sum of squares."""
    names = sorted({block.metric for block in cost.blocks} & {"mae", "kge"})
    levelled = not cost.squares and len(cost.blocks) > 1 and _short(cost, parameters).any()
    if levelled or math.isinf(cost.power) or (cost.signs < 0).any():
        names.append(f'norm="{cost.norm}"')
    return names


def _short(cost: Cost, parameters: int) -> Flags:
    """The blocks that the parameters could fit all but exactly, so that their scores say nothing of their scatter."""
    return np.array(cost.sizes) < parameters + _OWN_SCATTER


def _series_weights(cost: Cost, residuals: Floats, parameters: int) -> Floats:
    """For each block, the factor on its residuals with which least squares has the same minimum as the study.

    That is exact for long sums of squares under a smooth norm. The maximum is taken as a root mean square.
    """
    if cost.squares or len(cost.blocks) == 1:
        return cost.factors
    scores = cost.weights * [block.score(r) for block, r in zip(cost.blocks, split(residuals, cost.sizes), strict=True)]
    top = scores.max() or 1.0
    scores = np.maximum(scores, 1e-8 * top)
    # A sum of distances is least where some of them are 0. Their own weights would make those look certain.
    scores = np.where(_short(cost, parameters), top * math.sqrt(np.mean((scores / top) ** 2)), scores)
    shares = (scores / top) ** ((2 if math.isinf(cost.power) else cost.power) - 1)
    squared = np.array([block.metric in SQUARED for block in cost.blocks])
    weights: Floats = cost.factors * np.sqrt(shares / np.where(squared, 1, 2 * scores))
    return weights


def estimate(slopes: Floats, residuals: Floats, cost: Cost, doubt: Floats, final: bool) -> Uncertainty:
    """`slopes` is (parameters, residuals), and `doubt` the covariance of its rows' relative errors.

    With one series this is s²(JᵀJ)⁻¹. With several, each has its own s², because weights need not be inverse
    variances (a sandwich estimate), and the intervals have Satterthwaite's degrees of freedom. `final` says that the
    slopes are as good as the simulator allows, so that whatever they cannot resolve counts as unresolvable.
    """
    from scipy.special import stdtrit

    weights = _series_weights(cost, residuals, len(slopes))
    used = np.repeat(weights > 0, cost.sizes)
    sizes = np.array(cost.sizes)[weights > 0]
    factors = np.repeat(weights, cost.sizes)[used]
    slopes, residuals = slopes[:, used] * factors, residuals[used] * factors
    lengths = np.linalg.norm(slopes, axis=1)
    count = len(slopes)
    padded = np.c_[slopes / lengths[:, None], np.zeros((count, max(count - len(residuals), 0)))]
    directions, singular, patterns = np.linalg.svd(padded, full_matrices=False)
    errors = np.sqrt(np.maximum(np.einsum("ik,ij,jk->k", directions, doubt, directions), 0))
    null = (singular <= 1e-9) | ((singular <= 2 * errors) & (errors < (0.05 if final else 1e-6)))
    null[0] = False
    # A parameter is confounded where the unresolved directions, even at their steepest, make most of its variance.
    loadings = (directions / np.where(null, np.maximum(np.maximum(singular, errors), 1e-9), singular)) ** 2
    tangled = loadings[:, null].sum(axis=1) > loadings[:, ~null].sum(axis=1)

    inverse = directions[:, ~null] / singular[~null]
    patterns = patterns[~null, : len(residuals)]
    blocks = split(patterns, sizes.tolist())
    freedoms = sizes - [np.vdot(block, block) for block in blocks]
    squares = np.array([part @ part for part in split(residuals, sizes.tolist())])
    freedom = len(residuals) - len(patterns)
    pooled = squares.sum() / freedom if freedom > 0 else math.nan
    own = freedoms >= _OWN_SCATTER
    variances = np.where(own, squares / freedoms, pooled)
    shares = np.array([inverse @ (block @ block.T) @ inverse.T for block in blocks])
    covariance = np.einsum("b,bij->ij", variances, shares)
    parts = variances[:, None] * np.einsum("bii->bi", shares) / np.diag(covariance)
    each = 1 / ((parts[own] ** 2 / freedoms[own, None]).sum(axis=0) + parts[~own].sum(axis=0) ** 2 / freedom)
    each = np.minimum(np.nan_to_num(each, nan=freedom), freedom)

    deviations = np.where(tangled, math.nan, np.sqrt(np.diag(covariance)) / lengths)
    shape = covariance if pooled > 0 and (np.diag(covariance) > 0).all() else shares.sum(axis=0)
    spread = np.where(tangled, math.nan, np.sqrt(np.diag(shape)))
    correlations = np.clip(shape / spread / spread[:, None], -1, 1)
    np.fill_diagonal(correlations, np.where(tangled, math.nan, 1.0))
    return Uncertainty(
        deviations,
        deviations * stdtrit(each, 0.975),
        (correlations + correlations.T) / 2,
        _groups(directions[:, null], tangled),
        math.sqrt(max(np.linalg.eigvalsh(inverse.T @ doubt @ inverse)[-1], 0)),
        float(np.linalg.norm(patterns @ residuals) / math.sqrt(pooled)) if pooled > 0 else 0.0,
        _understated(inverse, patterns, residuals, np.repeat(variances, sizes)),
        float(variances.min() / squares.sum()),
    )


def _understated(inverse: Floats, patterns: Floats, residuals: Floats, variances: Floats) -> Floats:
    """Each standard error with every residual's own square as its variance (White 1980), over the usual one.

    A few large residuals make that high by chance, so it counts only beyond what even scatter gives once in 200 times.
    """
    from scipy.special import chdtri

    left = 1 - np.square(patterns).sum(axis=0)
    telling = left > 0.01  # A residual that the fit must pass through shows no scatter.
    shares = (np.square(inverse @ patterns) * variances)[:, telling]
    shares /= shares.sum(axis=1, keepdims=True)
    ratios = shares @ (residuals**2 / variances / left)[telling]
    freedoms = 1 / np.square(shares).sum(axis=1)
    return np.where(ratios > np.maximum(chdtri(freedoms, 0.005) / freedoms, 2), np.sqrt(ratios), 1.0)


def _groups(null: Floats, tangled: Flags) -> list[list[int]]:
    """Which of the tangled parameters go together in these directions."""
    projector = null @ null.T
    shares = np.sqrt(np.diag(projector))
    linked = np.abs(projector) > 0.05 * np.outer(shares, shares)
    groups: list[list[int]] = []
    for place in np.flatnonzero(tangled).tolist():
        joined = [group for group in groups if linked[place, group].any()]
        merged = sorted([place, *(other for group in joined for other in group)])
        groups = [*(group for group in groups if group not in joined), merged]
    return groups
