"""The coordinates that a descent works in, and the grid that formats and integers lay over them."""

import math
from decimal import Decimal
from typing import Literal

import numpy as np

from calibrator.arrays import Floats
from calibrator.methods.space import Space
from calibrator.study.model import Variable
from calibrator.study.values import OVERFLOW, writer

Bend = Literal["declared", "decades", "zero"]
"""Which axes are logarithmic: the declared ones; also ranges that span decades; also ranges that end at zero."""

_DECADES = 100.0
_KNEE = 1e-4
"""The share of a range from zero below which its bent axis is linear."""


def _rounds(variable: Variable) -> bool:
    write = writer(variable)
    return bool(variable.width) or any(
        float(write(math.nextafter(x, 0))) != math.nextafter(x, 0) for x in (1e-40, 0.125)
    )


class Axes:
    """Values ↔ a unit box of the free variables, whose faces are the bounds themselves, for integers too."""

    def __init__(self, space: Space, bend: Bend = "decades") -> None:
        self.space = space
        self.variables = [space.variables[place] for place in space.free]
        self.minimum, self.maximum = space.minimum[space.free], space.maximum[space.free]
        self.choice = np.array([bool(variable.choices) for variable in self.variables], dtype=bool)
        self.integer = space.discrete[space.free] & ~self.choice
        self._writers = {
            axis: writer(variable)
            for axis, variable in enumerate(self.variables)
            if not variable.discrete and _rounds(variable)
        }
        self.gridded = self.integer.copy()
        """The integers, and the axes that a format rounds."""
        self.gridded[list(self._writers)] = True

        self._sign = np.where(self.maximum > 0, 1.0, -1.0)
        near, far = np.sort([self._sign * self.minimum, self._sign * self.maximum], axis=0)
        wide = (near <= far / _DECADES) & ~self.choice & (bend != "declared")
        self.log = space.log[space.free] | (wide & ((near >= 0) if bend == "zero" else (near > 0)))
        self._bent = bool(self.log.any())
        self._shift = np.where(self.log & (near == 0), _KNEE * far, 0.0)
        self._nearest = np.where(near > 0, near, self._shift)
        self._low = self._warp(self.minimum)
        self._span = self._warp(self.maximum) - self._low

    def _warp(self, free: Floats) -> Floats:
        if not self._bent:
            return free
        return np.where(self.log, self._sign * np.log(np.maximum(self._size(free), 1e-320)), free)

    def _size(self, free: Floats) -> Floats:
        # A format may round a value out of its range, to zero at worst.
        return np.maximum(self._sign * free + self._shift, self._nearest / 2)

    def unit(self, values: Floats) -> Floats:
        return (self._warp(values[..., self.space.free]) - self._low) / self._span

    def exact(self, unit: Floats) -> Floats:
        """The values at one point of the box, before any rounding."""
        free = self._low + unit * self._span
        if self._bent:
            free = np.where(self.log, self._sign * (np.exp(self._sign * free * self.log) - self._shift), free)
        values = self.space.minimum.copy()
        values[self.space.free] = np.where(unit <= 0, self.minimum, np.where(unit >= 1, self.maximum, free))
        return np.clip(values, self.space.minimum, self.space.maximum)

    def written(self, values: Floats) -> Floats:
        """The values as the simulator will see them; where it would be out of range, the next one inwards."""
        values = np.where(self.space.discrete, np.rint(values), values) + 0.0
        for axis in self._writers:
            place = self.space.free[axis]
            low, high, value = self.minimum[axis], self.maximum[axis], self._round(axis, values[place])
            if not low <= value <= high:
                value = self._round(axis, value + math.copysign(self._quantum(axis, value), low - value))
            if low <= value <= high:
                values[place] = value
        return values

    def _round(self, axis: int, value: float) -> float:
        text = self._writers[axis](float(value))
        return value if OVERFLOW in text else float(text)

    def _quantum(self, axis: int, value: float) -> float:
        """The worth of the last digit, read from a number of the same decade that has no zeros for `%g` to drop."""
        decade = 10.0 ** math.floor(math.log10(max(abs(value), 1e-300)))
        text = self._writers[axis](math.copysign(decade * 1.2345678912345678, value))
        return 0.0 if OVERFLOW in text else 10.0 ** int(Decimal(text).as_tuple().exponent)

    def stretch(self, values: Floats) -> Floats:
        """The derivative of each free value by its coordinate."""
        return self._span * np.where(self.log, self._size(values[self.space.free]), 1.0)

    def cells(self, values: Floats) -> Floats:
        """The spacing of the grid along each axis, near the values; 0 where there is none."""
        quanta = self.integer.astype(float)
        for axis in self._writers:
            quanta[axis] = self._quantum(axis, values[self.space.free[axis]])
        cells: Floats = quanta / self.stretch(values)
        return cells

    def moved(self, values: Floats, step: Floats) -> Floats:
        """The written values a step away. Those that the step leaves alone keep every digit."""
        target = self.exact(self.unit(values) + step)
        still = self.space.free[step == 0]
        target[still] = values[still]
        return self.written(target)
