"""Hill climbing with momentum, along the coordinates or in random directions."""

from __future__ import annotations

import sys

import numpy as np

from calibrator.arrays import Floats
from calibrator.methods.base import Method
from calibrator.methods.space import Space
from calibrator.study.model import Study, Variable

# Far enough from overflow that the difference of two values is a number.
_FARTHEST = sys.float_info.max / 4


def absolute_limits(space: Space) -> tuple[Floats, Floats]:
    """The lowest and highest values that refinement and climbing may reach."""
    limits: Floats = np.array([_limits(variable) for variable in space.variables], dtype=float)
    low, high = limits[:, 0], limits[:, 1]
    return np.where(space.discrete, np.ceil(low), low), np.where(space.discrete, np.floor(high), high)


def _limits(variable: Variable) -> tuple[float, float]:
    if variable.choices or variable.minimum == variable.maximum:
        return variable.minimum, variable.maximum
    floor = -_FARTHEST if variable.scale != "log" else 1.0 if variable.discrete else sys.float_info.min
    return (
        max(variable.absolute_minimum, min(floor, variable.minimum)),
        min(variable.absolute_maximum, max(_FARTHEST, variable.maximum)),
    )


def shift(space: Space, values: Floats, offsets: Floats, limits: tuple[Floats, Floats]) -> Floats:
    """Values moved by offsets (in factors of ten on a log scale), made whole where they must be, within the limits."""
    # The way through the logarithm would change the last digit of a value that does not move.
    moved = np.where(offsets == 0, values, space.unwarp(space.warp(values) + offsets))
    # Adding 0 turns a rounded −0 into 0.
    whole: Floats = np.clip(np.where(space.discrete, np.rint(moved), moved), *limits) + 0.0
    return whole


def points_per_step(study: Study) -> int:
    return (study.nestimates or 1) if study.climbing == "random" else 2 * len(study.variables)


class Climb:
    """One climb: `trials` and `advance` take turns while steps are `left`."""

    def __init__(self, method: Method, point: Floats, error: float, nsteps: int) -> None:
        self.point = point
        self.error = error
        self.left = nsteps
        self._method = method
        self._space = method.space
        self._limits = absolute_limits(method.space)
        self._step = np.array([variable.step or 0.0 for variable in method.study.variables], dtype=float)
        self._moving_whole = self._space.discrete & (self._step > 0)
        self._momentum = np.zeros_like(point)
        self._just_succeeded = False

    def trials(self) -> Floats:
        """The points of the next step."""
        study, nvariables = self._method.study, len(self.point)
        if study.climbing == "random":
            directions = self._method.rng.uniform(-1.0, 1.0, (points_per_step(study), nvariables))
        else:
            directions = np.kron(np.eye(nvariables), [[-1.0], [1.0]]).astype(float)
        to_next_whole = self._space.warp(self.point + 1.0) - self._space.warp(self.point)
        step = np.where(self._moving_whole, np.maximum(self._step, to_next_whole), self._step)
        return shift(self._space, self.point, self._momentum + directions * step, self._limits)

    def advance(self, trials: Floats, errors: Floats) -> int | None:
        """End a step. Returns the place of the trial that it moved to, if it moved."""
        self.left -= 1
        winner = int(np.argmin(errors))
        if not errors[winner] < self.error:
            if not self._just_succeeded:
                # A step stays above 0, which would mean that its variable is held.
                self._step = np.where(self._step > sys.float_info.min, 0.5 * self._step, self._step)
            self._momentum = np.zeros_like(self.point)
            self._just_succeeded = False
            return None
        relaxation = self._method.study.relaxation
        move = self._space.warp(trials[winner]) - self._space.warp(self.point)
        self._momentum = (1.0 - relaxation) * self._momentum + relaxation * move
        self.point, self.error = trials[winner], float(errors[winner])
        self._just_succeeded = True
        return winner
