"""Problems with known profiles, patterns and fronts. Each function takes rows of points; `shift` 0 is the original."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np


def offsets(shift, size, reach):
    return np.random.default_rng(shift).uniform(-reach, reach, size) * (shift != 0)


class Landscape(NamedTuple):
    error: Callable
    profile: Callable
    """The exact profile of the first variable."""
    limit: float
    """Every variable lies within ± this."""


def ripple(z):
    return 10 + z**2 - 10 * np.cos(2 * np.pi * z)


def rastrigin(shift, d=6):
    s = offsets(shift, d, 2.0)
    return Landscape(lambda x: ripple(x - s).sum(axis=-1), lambda x: ripple(x - s[0]), 5.12)


def twisted(shift, d=6):
    s = offsets(shift, d, 2.0)

    def error(x):
        z = x - s
        return ripple(z[..., 0]) + ripple(z[..., 1:] - 2 * np.sin(z[..., :1] / 2 + np.arange(1, d))).sum(axis=-1)

    return Landscape(error, lambda x: ripple(x - s[0]), 5.12)


@cache
def rosenbrock(shift, d=6):
    """Its profile comes from dynamic programming along the chain of variables, and is exact to about 0.001."""
    s = offsets(shift, d, 0.8)
    grid = np.linspace(-2.048, 2.048, 4097)
    rest = np.zeros(len(grid))
    for i in reversed(range(d - 1)):
        z, following = grid - s[i], grid - s[i + 1]
        rest = np.array([(100 * (following - here**2) ** 2 + rest).min() for here in z]) + (1 - z) ** 2

    def error(x):
        z = x - s
        return (100 * (z[..., 1:] - z[..., :-1] ** 2) ** 2 + (1 - z[..., :-1]) ** 2).sum(axis=-1)

    return Landscape(error, lambda x: np.interp(x, grid, rest), 2.048)


def bowl(shift, d=6, condition=100.0):
    """A rotated quadratic, and the curvature of each variable's profile: a parabola around `centre`."""
    rng = np.random.default_rng([shift, d])
    axes = np.linalg.qr(rng.normal(size=(d, d)))[0]
    hessian = axes * np.geomspace(1, condition, d) @ axes.T
    centre = rng.uniform(-0.2, 0.2, d)

    def error(x):
        return np.einsum("...i,ij,...j->...", x - centre, hessian, x - centre)

    return error, centre, 1 / np.diag(np.linalg.inv(hessian))


def funnel(shift, levels=30):
    """Five variables in [0, 1] → five observables of step 1: the level, and four signs. 16 × levels patterns."""
    c = np.array([0.3, 0.7, 0.4, 0.6, 0.35]) + offsets(shift, 5, 0.2)

    def observe(x):
        z = (x - c) / np.where(x < c, c, 1 - c)
        level = np.minimum(np.floor(-5 * np.log2(np.maximum(np.abs(z).max(axis=-1), 1e-300))), levels - 1)
        return np.concatenate([level[..., None], z[..., :4] >= 0], axis=-1)

    return observe


def zdt(number, shift, d=30):
    """Two objectives of d variables in [0, 1]. A shift moves the optimal values off the bound, to inside the box."""
    s = np.abs(offsets(shift, d - 1, 0.7))

    def objectives(x):
        f, g = x[..., 0], 1 + 9 * np.abs(x[..., 1:] - s).mean(axis=-1)
        return np.stack([f, g * _zdt_shape(number, f, g)], axis=-1)

    return objectives


def _zdt_shape(number, f, g):
    if number == 2:
        return 1 - (f / g) ** 2
    return 1 - np.sqrt(f / g) - (number == 3) * f / g * np.sin(10 * np.pi * f)


def zdt_front(number):
    f = np.linspace(0, 1, 1000)
    second = _zdt_shape(number, f, 1.0)
    return np.column_stack([f, second])[second <= np.minimum.accumulate(second)]


def inverted_generational_distance(found, front):
    return float(np.linalg.norm(front[:, None] - np.asarray(found)[None], axis=2).min(axis=1).mean())


def main_file(algorithm, d, low, high, children="", **attributes):
    """The text of a study of the variables x0, x1, …"""
    root = " ".join(f'{name}="{value}"' for name, value in attributes.items())
    variables = "".join(f'<variable name="x{i}" minimum="{low}" maximum="{high}"/>' for i in range(d))
    return f'<calibrate algorithm="{algorithm}" {root}>{variables}{children}</calibrate>'


FUNNEL_OBSERVABLES = "".join(f'<observable name="o{i}" step="1" index="{i + 1}"/>' for i in range(5))
TWO_OBJECTIVES = '<objective name="f" index="1"/><objective name="g" index="2"/>'
