"""Draws the conclusion of a search from those of its methods."""

from collections.abc import Sequence

from calibrator.methods.base import Conclusion, Method, Results
from calibrator.results.outcome import Best
from calibrator.simulation.failure import OK
from calibrator.simulation.records import Evaluation
from calibrator.study.values import Notation


def conclude(method: Method, history: Results) -> Conclusion:
    """The method's conclusion, with the patterns that any study of observables finds along the way."""
    conclusion = method.conclude(history)
    if "patterns.csv" in conclusion.tables or not any(each.step for each in method.study.observables):
        return conclusion
    from calibrator.methods.patterns import pattern_table

    return merge(conclusion, pattern_table(method.study, history))


def merge(first: Conclusion, second: Conclusion) -> Conclusion:
    return Conclusion(
        first.tables | second.tables,
        first.summary | second.summary,
        first.lines + second.lines,
        first.warnings + second.warnings,
        second.solution or first.solution,
    )


def best_of(
    conclusion: Conclusion, lowest: Evaluation | None, history: Sequence[Evaluation], notation: Notation
) -> Best | None:
    if conclusion.solution is None:
        return lowest and Best(lowest.point, lowest.error, lowest)
    values, error = conclusion.solution
    point = notation.write(values[None])[0]
    return Best(point, error, next((e for e in reversed(history) if e.point == point and e.status == OK), None))
