"""What `run` and `minimize` give back, or raise."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from calibrator.arrays import Floats
from calibrator.errors import CalibratorError
from calibrator.study.model import Study


@dataclass(frozen=True, eq=False)
class Result:
    x: Floats
    """The best point, in the order of the variables; a choice is its place from 0. NaN where there is none."""
    error: float
    evaluations: int
    """The lines of `evaluations.csv`; for `minimize`, the points at which the function was called."""
    variables: dict[str, float | str]
    """The best point by name."""
    status: str
    """`finished`, `interrupted` or `failed`."""
    folder: Path | None
    """The results folder; None for `minimize`."""
    summary: dict[str, Any] = field(repr=False)
    """What `summary.json` holds."""
    tables: dict[str, list[dict[str, float | str]]] = field(default_factory=dict, repr=False)
    """For `minimize`, the rows of the tables that `run` would write, like `profile.csv`, the history apart."""


def result_of(study: Study, summary: dict[str, Any], folder: Path | None) -> Result:
    best = summary["best"] or {"error": math.nan, "variables": {}}
    values = [best["variables"].get(variable.name, math.nan) for variable in study.variables]
    places = [v.choices.index(x) if isinstance(x, str) else x for v, x in zip(study.variables, values, strict=True)]
    x = np.array(places, dtype=float)
    return Result(x, best["error"], summary["evaluations"], best["variables"], summary["status"], folder, summary)


class StudyFailed(CalibratorError):
    """A fault stopped the study, or no evaluation succeeded. `result` has what was found until then."""

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


class Interrupted(KeyboardInterrupt):
    """A signal stopped the study in good order. `result` has the best so far, and the study can be resumed."""

    def __init__(self, signal: int, result: Result | None = None) -> None:
        super().__init__(signal)
        self.signal = signal
        self.result = result
