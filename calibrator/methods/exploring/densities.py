"""The variables' input densities, as a map from the unit box on which they are all uniform."""

from dataclasses import replace
from typing import Any

from calibrator.arrays import Floats
from calibrator.errors import InputError
from calibrator.methods.space import Space
from calibrator.study.model import Study, Variable

_SCALES = {"uniform": "linear", "log-uniform": "log", "normal": "linear"}
_FARTHEST_MEAN = 1e6
"""In widths of the range. Beyond it, too few digits are left to tell the values of the range apart."""


def _normal(study: Study, variable: Variable) -> Any:
    """SciPy's distribution for a variable with a normal density, on a range of 0 to 1; otherwise None."""
    if variable.density != "normal":
        return None
    from scipy.stats import truncnorm

    assert variable.mean is not None and variable.deviation is not None
    margin = 0.5 * variable.discrete
    span = variable.maximum - variable.minimum + 2 * margin
    mean, deviation = (variable.mean - variable.minimum + margin) / span, variable.deviation / span
    if abs(mean) > _FARTHEST_MEAN:
        text = f'variable "{variable.name}": its mean ({variable.mean:g}) is far outside its range; move either'
        raise InputError(study.at(variable.line, text))
    # SciPy loses every digit on a density that is flat over the range, and overflows on one that is a spike.
    if deviation * deviation > 1e9 * max(mean, 1 - mean):
        return None
    deviation = max(deviation, 1e-50)
    return truncnorm(-mean / deviation, (1 - mean) / deviation, mean, deviation)


class InputDensity:
    """Each axis of the unit box is the cumulative probability of a variable that is not fixed.

    A whole number has the probability of all that rounds to it.
    """

    def __init__(self, study: Study) -> None:
        variables = study.variables
        self._space = Space([replace(v, scale=_SCALES.get(v.density or "", v.scale)) for v in variables])
        normals = {axis: _normal(study, variables[place]) for axis, place in enumerate(self._space.free.tolist())}
        self._normals = {axis: normal for axis, normal in normals.items() if normal is not None}

    def from_unit(self, unit: Floats) -> Floats:
        """Shape (n, dimension) → values, shape (n, variables)."""
        linear = unit.copy()
        for axis, normal in self._normals.items():
            linear[:, axis] = normal.ppf(unit[:, axis])
        return self._space.from_unit(linear)

    def to_unit(self, values: Floats) -> Floats:
        unit = self._space.to_unit(values)
        for axis, normal in self._normals.items():
            unit[:, axis] = normal.cdf(unit[:, axis])
        return unit
