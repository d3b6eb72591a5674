"""Draws the conclusion of a search from those of its methods."""

from collections.abc import Iterator, Sequence

import numpy as np

from calibrator.methods.base import Conclusion, Method, Results
from calibrator.results.outcome import Best
from calibrator.simulation.failure import OK
from calibrator.simulation.records import Evaluation
from calibrator.simulation.scorer import aggregate
from calibrator.study.model import Study
from calibrator.study.values import Notation

_MANY_FAILURES = 0.1
_FLAT = 5
"""The fewest equal errors that are worth a warning."""


def conclude(method: Method, history: Results) -> Conclusion:
    """The method's conclusion, with the patterns that any study of observables finds along the way."""
    conclusion = method.conclude(history)
    conclusion.warnings[:0] = _doubts(method.study, history)
    if "patterns.csv" in conclusion.tables or not any(each.step for each in method.study.observables):
        return conclusion
    from calibrator.methods.exploring.patterns import pattern_table

    return merge(conclusion, pattern_table(method.study, history))


def _doubts(study: Study, history: Results) -> Iterator[str]:
    """What makes any method's answer worth less."""
    ok = history.ok
    tried, good = int((~history.infeasible).sum()), int(ok.sum())
    if good and (failed := tried - good) >= _MANY_FAILURES * tried:
        yield (
            f"many evaluations failed: {failed:,} of {tried:,}; the answer holds only for the part of the space "
            "where the simulator works"
        )
    errors = history.errors[ok]
    if study.scored and good >= _FLAT and (errors == errors[0]).all() and np.ptp(history.values[ok], axis=0).any():
        mend = '; "calibrate check" shows which lines are filled in, and which number is read' * bool(study.experiments)
        yield f"all {good:,} points that worked have the same error, {errors[0]:g}, so none is the best{mend}"


def merge(first: Conclusion, second: Conclusion) -> Conclusion:
    return Conclusion(
        first.tables | second.tables,
        first.summary | second.summary,
        first.lines + second.lines,
        first.warnings + second.warnings,
        second.solution or first.solution,
        second.basis if second.solution else first.basis,
    )


def best_of(
    conclusion: Conclusion, lowest: Evaluation | None, history: Sequence[Evaluation], notation: Notation
) -> Best | None:
    if conclusion.solution is None:
        return Best(lowest.point, lowest.error, lowest, lowest.outputs) if lowest else None
    values, error = conclusion.solution
    point = notation.write(values[None])[0]
    scored = [each for each in history if each.point == point and each.status == OK]
    count, how = conclusion.basis
    scored = scored[-count:]
    columns = zip(*(each.outputs or () for each in scored), strict=True)
    return Best(point, error, scored[-1] if scored else None, [aggregate(column, how) for column in columns])
