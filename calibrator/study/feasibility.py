"""Which points may be simulated."""

from collections.abc import Callable, Mapping

import numpy as np

from calibrator.study.model import Study
from calibrator.study.values import OVERFLOW, Notation


def feasibility(study: Study) -> Callable[[str], bool] | None:
    """Whether a point fits its fields and meets the constraints. None where every point does."""
    widths = [variable.name for variable in study.variables if variable.width and not variable.choices]
    if not study.constraints and not widths:
        return None
    notation = Notation(study.variables, study.nagents)
    conditions: list[Callable[[Mapping[str, object]], bool]] = []
    if study.constraints:
        from calibrator.study.expressions import condition

        sample = notation.named(notation.write(np.array([[v.maximum for v in study.variables]]))[0])
        conditions = [condition(constraint.require, sample) for constraint in study.constraints]

    def feasible(point: str) -> bool:
        if OVERFLOW in point and np.isnan(notation.read([point])[0]).any():
            return False
        named = notation.named(point) if conditions else {}
        return all(holds(named) for holds in conditions)

    return feasible
