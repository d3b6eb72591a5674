"""The edges of the study's constraints, found by bisection. Asking them costs no evaluation.

That finds any edge, but only from a point inside. `fitting.margins` also leads back from outside.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods.space import Space
from calibrator.study.model import Study
from calibrator.study.values import Notation

_Test = Callable[[Floats], Flags]


class Plane(NamedTuple):
    """It touches a constraint's edge at `foot`, and its normal points out."""

    foot: Floats
    normal: Floats


class Constraints:
    def __init__(self, study: Study, space: Space) -> None:
        self._space = space
        self.allow = self._test(study)
        """Which of these points would be simulated."""
        # Rounding to a format would turn an edge into a staircase.
        exact = tuple(dataclasses.replace(each, format=None, width=None) for each in study.variables)
        self._each: list[tuple[_Test, list[int]]] = []
        for constraint in study.constraints:
            text, names = constraint.require, [space.variables[place].name for place in space.free]
            axes = [axis for axis, name in enumerate(names) if name in text or "variables" in text]
            self._each.append(
                (self._test(dataclasses.replace(study, variables=exact, constraints=(constraint,))), axes)
            )

    def _test(self, study: Study) -> _Test:
        from calibrator.study.feasibility import feasibility

        feasible, notation = feasibility(study), Notation(study.variables, study.nagents)
        assert feasible is not None
        return lambda points: np.array([*map(feasible, notation.write(self._space.from_unit(points)))], dtype=bool)

    def retreat(self, inside: Floats, point: Floats) -> Floats:
        """The point, or where that is not allowed, the last one that is on the way to it from `inside`."""
        if self.allow(point[None])[0]:
            return point
        return inside + float(_crossings(self.allow, inside[None], point - inside, 20)[0]) * (point - inside)

    def plane(self, inside: Floats, outside: Floats) -> Plane | None:
        """The edge of the first constraint that is broken between the two points; None where it cannot be made out."""
        way = outside - inside
        broken = [
            (test, axes) for test, axes in self._each if test(np.array([inside, outside])).tolist() == [True, False]
        ]
        if not broken:
            return None
        shares = [float(_crossings(test, inside[None], way, 32)[0]) for test, _ in broken]
        test, axes = broken[int(np.argmin(shares))]
        foot = inside + min(shares) * way
        # A nudge along an axis moves the crossing in proportion to the normal's part along that axis.
        nudges = np.where(foot[axes] < 0.5, 1e-4, -1e-4) * np.linalg.norm(way)
        starts = np.tile(foot - 0.02 * way, (len(axes), 1))
        starts[np.arange(len(axes)), axes] += nudges
        normal = np.zeros(len(way))
        normal[axes] = (0.5 - _crossings(test, starts, 0.04 * way, 28)) * 0.04 / nudges
        # By this measure the way itself comes to 1, unless the edge is a step, as that of an integer is.
        if not 0.5 < normal @ way < 2:
            return None
        return Plane(foot, normal / np.linalg.norm(normal))


def _crossings(test: _Test, starts: Floats, way: Floats, halvings: int) -> Floats:
    """For each start, the share of the way that can be gone before the test fails."""
    shares = np.zeros(len(starts))
    for halving in range(1, halvings + 1):
        shares += 0.5**halving * test(starts + (shares + 0.5**halving)[:, None] * way)
    return shares
