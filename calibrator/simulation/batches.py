"""Evaluations → the arrays that a method is told."""

import math
from collections.abc import Sequence

import numpy as np

from calibrator.arrays import Integers, Residuals
from calibrator.methods.base import Results
from calibrator.simulation.failure import INFEASIBLE, OK
from calibrator.simulation.records import Evaluation
from calibrator.study.model import Study
from calibrator.study.values import Notation


class Batcher:
    def __init__(self, study: Study, terms: int) -> None:
        self.notation = Notation(study.variables, study.nagents)
        self._terms = terms
        self._objectives = len(study.objectives)
        self._observables = len(study.observables)

    def results(
        self,
        evaluations: Sequence[Evaluation],
        ids: Integers | None = None,
        residuals: Sequence[Residuals | None] | None = None,
    ) -> Results:
        count = len(evaluations)
        values, agents = self.notation.read([each.point for each in evaluations])
        errors = np.array([each.error if each.status == OK else math.inf for each in evaluations], dtype=float)
        good = [each for each in evaluations if each.status == OK]
        ok = np.isfinite(errors)
        objectives = np.full((count, self._terms), math.nan)
        observables = np.full((count, self._observables), math.nan)
        if good:
            objectives[ok] = errors[ok, None] if self._terms == 1 else [each.terms for each in good]
            if self._observables:
                observables[ok] = np.array([each.outputs for each in good])[:, self._objectives :]
        return Results(
            np.full(count, -1) if ids is None else ids,
            values,
            errors,
            objectives,
            observables,
            np.array([each.simulated for each in evaluations], dtype=bool),
            np.array([each.status == INFEASIBLE for each in evaluations], dtype=bool),
            residuals or [None] * count,
            agents,
        )
