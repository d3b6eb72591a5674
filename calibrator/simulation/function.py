"""A Python function in the place of a simulator."""

import math
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from calibrator.arrays import Floats
from calibrator.scoring.loss import Block
from calibrator.simulation.failure import NOT_FINITE, OK
from calibrator.simulation.records import Run, RunResult
from calibrator.study.model import Study
from calibrator.study.values import Notation


class FunctionRunner:
    """Calls `function(values, seed)` for a number or residuals; in a study with readings, for the numbers to read."""

    def __init__(self, study: Study, function: Callable[[Floats, int], ArrayLike]) -> None:
        self._function = function
        self._notation = Notation(study.variables, study.nagents)
        self._indices = [r.index - (r.index > 0) for r in (*study.objectives, *study.observables)]
        self._retries = study.retries
        self.blocks = (Block(),) if not self._indices else () if study.scored and not study.objectives else None

    def run(self, run: Run) -> RunResult:
        start = time.perf_counter()
        for _ in range(1 + self._retries):
            values, agents = self._notation.read([run.point])
            returned = self._function(values[0] if agents is None else agents[0], run.seed)
            numbers = np.array(math.nan if returned is None else returned)
            if returned is None or numbers.dtype.kind not in "biuf" or not numbers.size:
                raise TypeError(f"the function must return a number or an array of residuals, not {returned!r}")
            if np.isfinite(numbers).all():
                break
        else:
            return RunResult(NOT_FINITE, time.perf_counter() - start, cause="the function's value is not finite")
        seconds = time.perf_counter() - start
        flat = numbers.astype(float).ravel()
        if self._indices:
            return RunResult(OK, seconds, float(flat[0]), tuple(flat[self._indices].tolist()))
        if numbers.ndim == 0:
            return RunResult(OK, seconds, float(numbers))
        return RunResult(OK, seconds, Block().score(flat), (), (flat,))
