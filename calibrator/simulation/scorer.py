"""The results of a point's runs → its evaluation: replications aggregated, objectives applied, the norm taken."""

import math
from collections.abc import Sequence

import numpy as np

from calibrator.arrays import Residuals
from calibrator.scoring.loss import Block, Group, Loss
from calibrator.scoring.norms import Norm
from calibrator.simulation.failure import NOT_FINITE, OK, UNREADABLE
from calibrator.simulation.outputs import experiment_of
from calibrator.simulation.records import Evaluation, Run, RunResult, run_seed
from calibrator.study.model import Study


def aggregate(values: Sequence[float], how: str) -> float:
    if how == "mean":
        return sum(value / len(values) for value in values)
    ordered, middle = sorted(values), len(values) // 2
    return ordered[middle] if len(values) % 2 else ordered[middle - 1] / 2 + ordered[middle] / 2


class Scorer:
    def __init__(self, study: Study, blocks: Sequence[tuple[Block, ...] | None], seeded: bool) -> None:
        """`blocks` has each experiment's blocks of residuals: none where it has only a score, None without a score."""
        self.study = study
        self.runs_each = len(blocks) * study.replications
        self._seeded = seeded
        self._norm = Norm(study.norm, study.p)
        weights = [experiment.weight for experiment in study.experiments] or [1.0]
        self._scored = [(place, weights[place]) for place, each in enumerate(blocks) if each is not None]
        self._readings: list[tuple[int, int, str]] = []
        for reading in (*study.objectives, *study.observables):
            place = experiment_of(reading, study)
            earlier = sum(place == other for other, _, _ in self._readings)
            self._readings.append((place, earlier, reading.aggregate or study.aggregate))
        self._plain = (
            self.runs_each == 1 and self._scored == [(0, 1.0)] and not self._readings and bool(study.experiments)
        )
        """Whether a run's score is the error as it stands. That spares quick simulators a few per cent."""
        names = [experiment.name for experiment in study.experiments] or ["error"]
        self.terms = (*(o.name for o in study.objectives), *(names[place] for place, _ in self._scored)) or ("error",)
        """The names of the terms that the norm combines."""
        groups = [Group(o.weight, () if o.target is None else (Block("mae"),)) for o in study.objectives]
        groups += [Group(weight, blocks[place] or ()) for place, weight in self._scored]
        self.loss = Loss(tuple(groups), self._norm) if groups and all(group.blocks for group in groups) else None

    def runs(self, evaluation: Evaluation) -> list[Run]:
        number, point, each = evaluation.id, evaluation.point, self.study.replications
        if self.runs_each == 1 and not self._seeded:
            return [Run(number, point, 0, 0, 1)]
        first = number * self.runs_each
        return [
            Run(number, point, *divmod(k, each), run_seed(self.study.seed, first + k) if self._seeded else 1)
            for k in range(self.runs_each)
        ]

    def complete(self, evaluation: Evaluation, results: Sequence[RunResult]) -> None:
        """`results` are in the order of `runs`. Those after a failed one may be missing."""
        if self._plain and (result := results[0]).status == OK and result.score >= 0:
            evaluation.status, evaluation.seconds, evaluation.error = OK, result.seconds, result.score + 0.0
            evaluation.residuals = result.residuals or None
            return
        for result in results:
            evaluation.seconds += result.seconds
        for result in results:
            if result.status != OK:
                evaluation.cause, evaluation.evidence = result.cause, result.evidence
                evaluation.status = result.status
                return
        each = self.study.replications
        if each == 1:
            terms = [weight * results[place].score for place, weight in self._scored]
            outputs = [results[place].readings[k] for place, k, _ in self._readings]
            residuals = sum([result.residuals for result in results], ())
        else:
            groups = [results[first : first + each] for first in range(0, len(results), each)]
            terms = [w * aggregate([r.score for r in groups[at]], self.study.aggregate) for at, w in self._scored]
            outputs = [aggregate([r.readings[k] for r in groups[at]], how) for at, k, how in self._readings]
            if any(len({tuple(map(len, r.residuals)) for r in group}) > 1 for group in groups):
                evaluation.cause, evaluation.status = "replications gave different numbers of residuals", UNREADABLE
                return
            parts = [zip(*(result.residuals for result in group), strict=True) for group in groups]
            residuals = tuple(np.mean(replicas, axis=0) for blocks in parts for replicas in blocks)
        if self.study.objectives:
            own, distances = self._objectives(outputs)
            terms, residuals = own + terms, distances + residuals
        error = self._norm.of(terms) if terms else 0.0
        if not math.isfinite(error):
            evaluation.cause, evaluation.status = "the weighted errors are too large to combine", NOT_FINITE
            return
        evaluation.error = error
        evaluation.outputs = outputs or None
        evaluation.terms = None if not terms or terms == [error] else terms
        evaluation.residuals = residuals or None
        evaluation.status = OK

    def _objectives(self, outputs: list[float]) -> tuple[list[float], Residuals]:
        terms, distances = [], []
        for objective, value in zip(self.study.objectives, outputs, strict=False):
            if objective.target is not None:
                distances.append(np.array([value - objective.target]))
                value = abs(value - objective.target)
            terms.append(objective.weight * (-value if objective.maximize else value))
        return terms, tuple(distances)
