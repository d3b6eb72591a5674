"""The lowest point of a quadratic that may curve downwards, within a ball and some half-spaces.

It works by eigenvalues, which suits axes of one scale. `fitting.convex` is for Hessians whose axes span decades.
"""

import math

import numpy as np

from calibrator.arrays import Flags, Floats

_MOST_CHANGES = 25
"""Of the active constraints: each costs an eigendecomposition."""


def in_ball(gradient: Floats, hessian: Floats, radius: float) -> tuple[Floats, float]:
    """The minimum of g·z + ½ z·Hz over |z| ≤ radius, and the ball's multiplier (Moré and Sorensen 1983)."""
    curvatures, axes = np.linalg.eigh(hessian)
    slopes = axes.T @ gradient
    scale = max(-curvatures[0], curvatures[-1], math.sqrt(slopes @ slopes) / radius)
    if scale < 1e-100:
        return np.zeros(len(gradient)), 0.0
    curvatures, slopes = curvatures / scale, slopes / (scale * radius)
    shift = max(0.0, 1e-14 - curvatures[0])
    for _ in range(40):
        step = -slopes / (curvatures + shift)
        length = math.sqrt(step @ step)
        if length <= 1.001:
            break
        shift += (length - 1) * length**2 / (step @ (step / (curvatures + shift)))
    if length > 1:
        step /= length
    elif curvatures[0] < -1e-12:
        step[0] = math.copysign(math.sqrt(1 - length**2 + step[0] ** 2), step[0])
    return radius * (axes @ step), shift * scale


def lowest(gradient: Floats, hessian: Floats, normals: Floats, room: Floats, held: Flags, radius: float) -> Floats:
    """The same where also normals @ z ≤ room, by active sets. `held` guesses which are active, of those with no room.

    The normals have length 1, and z = 0 is allowed.
    """
    near = room < radius
    if not near.any():
        return in_ball(gradient, hessian, radius)[0]
    normals, room, active = normals[near], room[near], held[near]
    point = np.zeros(len(gradient))
    for _ in range(_MOST_CHANGES):
        target, shift = _on_face(gradient, hessian, normals[active], point, radius)
        rates = normals @ (target - point)
        blocking = np.flatnonzero(~active & (rates > 1e-12))
        shares = (room[blocking] - normals[blocking] @ point) / rates[blocking]
        if len(blocking) and shares.min() < 1:
            share = max(shares.min(), 0.0)
            point = point + share * (target - point)
            active[blocking[shares <= share]] = True
            continue
        point = target
        if not active.any():
            break
        pull = -(gradient + hessian @ point + shift * point)
        multipliers = np.linalg.lstsq(normals[active].T, pull, rcond=None)[0]
        if multipliers.min() >= -1e-9 * np.abs(multipliers).max():
            break
        active[np.flatnonzero(active)[multipliers.argmin()]] = False
    return point


def _on_face(gradient: Floats, hessian: Floats, normals: Floats, point: Floats, radius: float) -> tuple[Floats, float]:
    """The minimum over the part of the ball that is reached from `point` at right angles to the normals."""
    if not len(normals):
        return in_ball(gradient, hessian, radius)
    _, sizes, axes = np.linalg.svd(normals)
    free = axes[int((sizes > 1e-12).sum()) :]
    foot = point - free.T @ (free @ point)
    left = radius**2 - foot @ foot
    if not len(free) or left <= 1e-12 * radius**2:
        return point, 0.0
    step, shift = in_ball(free @ (gradient + hessian @ foot), free @ hessian @ free.T, math.sqrt(left))
    return foot + free.T @ step, shift
