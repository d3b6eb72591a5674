"""Patterns: the cells of the grid that the observables' steps make, and the table of those that a study reached."""

import numpy as np

from calibrator.arrays import Flags, Floats, Integers
from calibrator.methods.base import Conclusion, Results, Table
from calibrator.study.model import Study

FARTHEST = 2**62
"""The outermost cell on either side. It also takes every value beyond it."""

# Reading a value, reading a step and dividing them round three times; a mean of replications rounds a little more.
_ROUNDING = 4 * np.finfo(float).eps


def stepped(study: Study) -> list[int]:
    """The places of the observables that have a step."""
    return [place for place, observable in enumerate(study.observables) if observable.step is not None]


def cell_columns(study: Study) -> list[str]:
    return [f"cell_{study.observables[place].name}" for place in stepped(study)]


def observed(study: Study, results: Results) -> Flags:
    """Which results have a pattern."""
    flags: Flags = results.ok & ~np.isnan(results.observables[:, stepped(study)]).any(axis=1)
    return flags


def cells(study: Study, observables: Floats) -> Integers:
    """⌊value / step⌋, from shape (n, observables) to (n, those with a step). Pass only rows that were `observed`.

    A value that is a multiple of its step on paper opens that multiple's cell: 0.3 / 0.1 is 3, not 2.9999999999999996.
    """
    places = stepped(study)
    steps = np.array([study.observables[place].step for place in places], dtype=float)
    with np.errstate(over="ignore"):
        quotients = np.minimum(np.maximum(observables[:, places] / steps, -float(FARTHEST)), float(FARTHEST))
    above = np.ceil(quotients)
    short = above - quotients > _ROUNDING * np.abs(quotients)
    return np.ascontiguousarray(above - short, dtype=np.int64)


def pattern_table(study: Study, history: Results, *, noisy: bool = False) -> Conclusion:
    """`patterns.csv`, and `discovery.csv`: the count of patterns as the evaluations went by.

    A cell's point is the first that reached it; in a noisy study, the first of those that reached it most often.
    """
    rows = np.flatnonzero(observed(study, history))
    found, first, places, hits = np.unique(
        cells(study, history.observables[rows]), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    shown = _most_often(places.ravel(), history.values[rows]) if noisy else first
    spent = np.cumsum(history.simulated, dtype=np.int64)
    discovery = {int(spent[row]): count for count, row in enumerate(np.sort(rows[first]), 1)}
    if len(spent):
        discovery[int(spent[-1])] = len(found)
    return Conclusion(
        tables={
            "patterns.csv": Table(
                [*cell_columns(study), "hits"], np.column_stack([found, hits]).tolist(), history.values[rows[shown]]
            ),
            "discovery.csv": Table(["evaluations", "patterns"], list(discovery.items())),
        },
        summary={"patterns": len(found)},
        lines=[_progress(spent[rows[first]], int(spent[-1]))] if len(found) else [],
        warnings=_overflow_warnings(study, found),
    )


def _most_often(places: Integers, values: Floats) -> Integers:
    """For each cell, the first row of the point that reached it most often."""
    _, first, times = np.unique(np.column_stack([places, values]), axis=0, return_index=True, return_counts=True)
    ordered = first[np.lexsort((first, -times, places[first]))]
    rows: Integers = ordered[np.unique(places[ordered], return_index=True)[1]]
    return rows


def _overflow_warnings(study: Study, found: Integers) -> list[str]:
    """A warning for each observable that reached an outermost cell."""
    return [
        f'observable "{study.observables[place].name}" went more than {FARTHEST:.1e} steps from 0, '
        "and all such values share the outermost cell; use a larger step, or print its logarithm"
        for place, column in zip(stepped(study), found.T, strict=True)
        if (np.abs(column) == FARTHEST).any()
    ]


def _progress(discovered_at: Integers, evaluations: int) -> str:
    late = int((discovered_at > 0.75 * evaluations).sum())
    count = len(discovered_at)
    return (
        f"Found {count:,} pattern{'s' * (count != 1)}, "
        f"{f'{late:,}' if late else 'none'} of them in the last quarter of the evaluations."
    )
