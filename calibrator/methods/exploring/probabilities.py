"""Weighted draws → each pattern's probability and standard error."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from calibrator.arrays import Flags, Floats, Integers
from calibrator.methods.base import Conclusion, Results, Table
from calibrator.methods.exploring.patterns import cell_columns, cells, observed, pattern_table, stepped
from calibrator.study.model import Study

THIN = 10
"""An estimate whose effective number of draws is below this is flagged."""
_OBSERVED, _FAILED, _INFEASIBLE = 0, 1, 2
_WITHOUT_CELL = {_FAILED: "failed", _INFEASIBLE: "infeasible"}


def patterns_of(study: Study, results: Results) -> Integers:
    """A row for each result: whether it was observed, failed or was infeasible, and then its cell."""
    seen = observed(study, results)
    patterns = np.zeros((len(seen), 1 + len(stepped(study))), dtype=np.int64)
    patterns[:, 0] = np.where(seen, _OBSERVED, np.where(results.infeasible, _INFEASIBLE, _FAILED))
    patterns[seen, 1:] = cells(study, results.observables[seen])
    return patterns


class Sample:
    """Independent draws from one density, in order, each with its pattern and its importance weight."""

    def __init__(self) -> None:
        self._patterns: list[Integers] = []
        self._weights: list[Floats] = []
        self._size = 0
        self._last_run = 0

    def __len__(self) -> int:
        return self._size

    def add(self, patterns: Integers, weights: Floats, simulated: Flags) -> None:
        if simulated.any():
            self._last_run = self._size + int(np.flatnonzero(simulated)[-1])
        self._patterns.append(patterns)
        self._weights.append(weights)
        self._size += len(weights)

    def drop_last_run(self) -> None:
        """A draw that uses up the budget has to be a simulated one. Those before it are a fair sample."""
        if self._last_run >= 2:
            self._size = self._last_run

    @property
    def weights(self) -> Floats:
        return np.concatenate([np.empty(0), *self._weights])[: self._size]

    def places_in(self, found: Integers) -> Integers:
        """The place of each draw's pattern among the sorted patterns `found`, which include them all."""
        _, places = np.unique(np.concatenate([found, *self._patterns]), axis=0, return_inverse=True)
        return places.ravel()[len(found) : len(found) + self._size].astype(np.int64)


def probability_table(study: Study, history: Results, sample: Sample, weigh: Callable[[Floats], Floats]) -> Conclusion:
    """`patterns.csv` with its estimates. `weigh` gives the weights that points would have had in the sample."""
    conclusion = pattern_table(study, history)
    found, first, hits = np.unique(patterns_of(study, history), axis=0, return_index=True, return_counts=True)
    points, weights = history.values[first], sample.weights
    estimates = _estimate(sample.places_in(found), weights, len(found))
    if len(sample) >= 2:
        # A pattern that only the pilot met is not impossible. Its error is what one draw would have added.
        unmet = estimates[:, 0] == 0
        estimates[unmet, 1] = weigh(points[unmet]) / len(sample)
    thin = estimates[:, 2] < THIN
    rows = [
        [*(cell if kind == _OBSERVED else [_WITHOUT_CELL[kind]] * len(cell)), count, *estimate, int(flag)]
        for (kind, *cell), count, estimate, flag in zip(
            found.tolist(), hits.tolist(), estimates.tolist(), thin.tolist(), strict=True
        )
    ]
    columns = [*cell_columns(study), "hits", "probability", "standard_error", "effective_draws", "thin"]
    conclusion.tables["patterns.csv"] = Table(columns, rows, points)
    conclusion.summary.update(draws=len(sample), thin_patterns=int(thin.sum()))
    if len(sample) < 2:
        conclusion.warnings.append("there were too few draws to estimate any probability; raise the budget and resume")
        return conclusion
    _describe(conclusion, weights, found[:, 0], estimates)
    if thin.any():
        conclusion.warnings.append(
            f"thin estimates: {thin.sum():,} of {len(found):,}; with under {THIN} effective draws their standard "
            "errors are unreliable; raise the budget and resume, or use larger steps"
        )
    return conclusion


def _estimate(places: Integers, weights: Floats, npatterns: int) -> Floats:
    """Each pattern's probability, standard error and effective draws, from the pattern and the weight of each draw."""
    ndraws = len(weights)
    if ndraws < 2:
        return np.tile([math.nan, math.nan, 0.0], (npatterns, 1))
    sums, squares = (np.bincount(places, terms, npatterns) for terms in (weights, weights**2))
    probability = sums / ndraws
    error = np.sqrt(np.maximum(squares / ndraws - probability**2, 0.0) / (ndraws - 1))
    return np.column_stack([probability, error, sums**2 / np.where(squares > 0, squares, 1.0)])


def _describe(conclusion: Conclusion, weights: Floats, kinds: Integers, estimates: Floats) -> None:
    total, error = float(weights.mean()), float(weights.std(ddof=1)) / math.sqrt(len(weights))
    conclusion.summary["probability_sum"] = total
    conclusion.lines.append(
        f"The probabilities rest on {len(weights):,} independent draws, and add up to {total:.3f} ± {error:.3f}."
    )
    for kind, event in ((_FAILED, "fails"), (_INFEASIBLE, "breaks a constraint")):
        for probability, error, _ in estimates[kinds == kind].tolist():
            conclusion.summary[f"probability_{_WITHOUT_CELL[kind]}"] = probability
            conclusion.lines.append(f"A point {event} with probability {probability:.3g} ± {error:.2g}.")
