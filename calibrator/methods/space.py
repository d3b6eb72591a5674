"""The variables as a unit box, so that a method need not know about log scales, integers or choices."""

from collections.abc import Sequence

import numpy as np

from calibrator.arrays import Floats
from calibrator.study.model import Variable
from calibrator_core import variation


class Space:
    """Converts between values, whose last axis is the variables, and the unit box of those that are not fixed.

    A choice's value is its place from 0. Every integer and every choice owns an equal slice of its axis (on a log
    scale, its share of the logarithm).
    """

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = tuple(variables)
        self.minimum: Floats = np.array([v.minimum for v in variables], dtype=float)
        self.maximum: Floats = np.array([v.maximum for v in variables], dtype=float)
        self.log = np.array([v.scale == "log" for v in variables], dtype=bool)
        self.discrete = np.array([v.discrete for v in variables], dtype=bool)
        self.free = np.flatnonzero(self.minimum < self.maximum)
        """The places of the variables that the unit box's axes stand for. There may be none."""
        self.dimension = len(self.free)
        margin = 0.5 * self.discrete
        self._low = self.warp(self.minimum - margin)[self.free]
        self._span = self.warp(self.maximum + margin)[self.free] - self._low
        self._plain = self.dimension == len(self.variables) and not (self.log | self.discrete).any()

    def warp(self, values: Floats) -> Floats:
        """Values → coordinates in which the search is linear: the logarithm to base 10 on a log scale."""
        coordinates = np.array(values, dtype=float)
        if self.log.any():
            with np.errstate(divide="ignore"):
                coordinates[..., self.log] = np.log10(np.maximum(coordinates[..., self.log], 0.0))
        return coordinates

    def unwarp(self, coordinates: Floats) -> Floats:
        values = np.array(coordinates, dtype=float)
        if self.log.any():
            with np.errstate(over="ignore"):
                values[..., self.log] = 10.0 ** values[..., self.log]
        return values

    def from_unit(self, unit: Floats) -> Floats:
        """Points of the unit box, shape (…, dimension) → values within the ranges, shape (…, variables)."""
        if self._plain and unit.ndim == 2 and unit.dtype == float:
            return variation.stretch(unit, self._low, self._span, self.maximum)
        coordinates = np.zeros((*unit.shape[:-1], len(self.variables)))
        coordinates[..., self.free] = self._low + unit * self._span
        values = self.unwarp(coordinates)
        if self.discrete.any():
            values[..., self.discrete] = np.rint(values[..., self.discrete])
        return np.clip(values, self.minimum, self.maximum, out=values)

    def to_unit(self, values: Floats) -> Floats:
        """Values → points of the unit box. A value that a format rounded out of its range lands on the edge."""
        if self._plain and values.ndim == 2 and values.dtype == float:
            return variation.shrink(values, self._low, self._span)
        unit: Floats = np.clip((self.warp(values)[..., self.free] - self._low) / self._span, 0.0, 1.0)
        return np.ascontiguousarray(unit)

    @property
    def has_start(self) -> bool:
        return any(variable.start is not None for variable in self.variables)

    def start(self) -> Floats:
        """The values of the user's first guess; the centre of its range for a variable that has none."""
        values = self.from_unit(np.full(self.dimension, 0.5))
        for place, variable in enumerate(self.variables):
            if variable.start_value is not None:
                values[place] = variable.start_value
        return values
