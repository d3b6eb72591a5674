"""The lowest point of a convex quadratic within a box, a ball and some half-spaces.

It works by Cholesky factors and keeps the box apart, so that axes whose curvatures span decades stay exact.
`scalar.subproblem` is for quadratics that may curve downwards.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from calibrator.arrays import Floats


class Region(NamedTuple):
    """The steps s with low ≤ s ≤ high, |s| ≤ radius and normals · s ≤ offsets."""

    low: Floats
    high: Floats
    radius: float
    normals: Floats
    offsets: Floats

    def cut(self, normals: Floats, offsets: Floats) -> "Region":
        return self._replace(normals=np.vstack([self.normals, normals]), offsets=np.r_[self.offsets, offsets])


def lowest(gradient: Floats, hessian: Floats, start: Floats, region: Region) -> Floats:
    """By an active set. `start` lies in the region, and `gradient` is taken there."""
    low, high, radius, normals, offsets = region
    size = max(np.diag(hessian).max(), np.abs(gradient).max() / radius)
    if not 0 < size < math.inf:
        return start
    gradient, hessian, step = gradient / size, hessian / size, start.copy()
    # Relative to each axis, because their curvatures may differ by any number of decades.
    hessian.flat[:: len(step) + 1] += 1e-14 * np.diag(hessian) + 1e-60
    at_zero = gradient - hessian @ start
    pinned = low >= high
    fixed = pinned | ((step <= low) & (gradient > 0)) | ((step >= high) & (gradient < 0))
    active = np.zeros(len(offsets), dtype=bool)
    for _ in range(3 * len(step) + 2 * len(offsets)):
        free = np.flatnonzero(~fixed)
        basis = np.eye(len(step))[:, free]
        if active.any() and len(free):
            _, singular, right = np.linalg.svd(normals[active][:, free])
            basis = basis @ right[np.count_nonzero(singular > 1e-10) :].T
        base = step - basis @ (basis.T @ step)
        room = radius**2 - base @ base
        target, shift = step, 0.0
        if basis.size and room > 0:
            along, shift = _in_ball(basis.T @ (at_zero + hessian @ base), basis.T @ hessian @ basis, math.sqrt(room))
            target = base + basis @ along
        move = target - step
        inside = target.clip(low, high)
        shares = np.divide(inside - step, move, out=np.ones(len(step)), where=(inside != target) & (move != 0))
        if len(offsets):
            rates, slack = normals @ move, np.maximum(offsets - normals @ step, 0)
            shares = np.r_[shares, np.divide(slack, rates, out=np.ones(len(slack)), where=~active & (rates > slack))]
        first = int(shares.argmin())
        if shares[first] < 1:
            step = np.clip(step + shares[first] * move, low, high)
            if first < len(step):
                step[first], fixed[first] = (high if move[first] > 0 else low)[first], True
            else:
                active[first - len(step)] = True
            continue
        step = target
        pull = at_zero + hessian @ step + shift * step
        if active.any():
            multipliers = np.linalg.lstsq(normals[active][:, free].T, -pull[free])[0]
            if multipliers.min() < 0:
                active[np.flatnonzero(active)[multipliers.argmin()]] = False
                continue
            pull += multipliers @ normals[active]
        inwards = np.where(step <= low, -pull, pull) * (fixed & ~pinned)
        if inwards.max() <= 0:
            break
        fixed[inwards.argmax()] = False
    return step


def _in_ball(gradient: Floats, hessian: Floats, radius: float) -> tuple[Floats, float]:
    """The minimum within a ball, and the multiplier of the ball (Moré and Sorensen 1983)."""
    shift = max(0.0, (np.abs(gradient) / radius - np.abs(hessian).sum(axis=1)).min())
    step, length, identity = np.zeros(len(gradient)), 0.0, np.eye(len(gradient))
    for _ in range(40):
        factor, failed = lapack.dpotrf(hessian + shift * identity, lower=True)
        if failed:
            shift = max(10 * shift, 1e-15)
            continue
        step = -lapack.dpotrs(factor, gradient, lower=True)[0]
        length = math.sqrt(step @ step)
        if length <= 1.01 * radius:
            break
        solved = lapack.dtrtrs(factor, step / length, lower=True)[0]
        shift += (length / radius - 1) / (solved @ solved)
    return (step if length <= radius else step * (radius / length)), shift
