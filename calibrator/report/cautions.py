"""What a reader should know before trusting the answer."""

from pathlib import PurePath

import numpy as np

from calibrator.loop import stop as stops
from calibrator.messages import count
from calibrator.report.axis import Axis
from calibrator.report.contents import Contents
from calibrator.report.progress import lowest_so_far
from calibrator.report.words import listed, number, sentence
from calibrator.study.algorithms import ALGORITHMS

_NEAR = 0.01
"""The share of its range within which a value is close to a bound."""
_LATE = 0.2
"""The share of the evaluations in which a fall of the error means that the search had not settled."""
_EXPLORERS = ("pse", "ppse", "nsga2")
_FAILURE_NOTICE = "an evaluation failed, and ranks last"


def stated_cautions(contents: Contents) -> list[str]:
    """Those that need only the summary."""
    summary, file = contents.summary, contents.study.file
    cautions = {
        "running": ["The study is still running, so all of this may change."],
        "killed": ["The study was cut off before its end; calibrate --resume goes on from here."],
        "interrupted": ["The study was interrupted before its end; calibrate --resume goes on from here."],
        "failed": [sentence(f"The study failed: {summary['message']}" if summary["message"] else "The study failed")],
    }.get(contents.state, [])
    said = [text for text in summary.get("warnings", ()) if not text.startswith(_FAILURE_NOTICE)]
    said = [text.replace(f"{file}:", f"{PurePath(file).name}:", 1) for text in said]
    return cautions + [sentence(_capital(text)) for text in said]


def _capital(text: str) -> str:
    """Only for words that are surely ours: a file or a variable keeps its spelling."""
    first = text.partition(" ")[0]
    return (
        text[0].upper() + text[1:]
        if first in ("the", "no", "an", "a", "there", "all", "many", "thin", "files")
        else text
    )


def on_bounds(contents: Contents) -> list[str]:
    summary, study = contents.summary, contents.study
    if not contents.best or study.algorithm in _EXPLORERS or summary["evaluations"] - summary["failed"] < 2:
        return []
    found: dict[bool, list[str]] = {True: [], False: []}
    for place in contents.free:
        variable, value = study.variables[place], contents.best_value(place)
        told = any(text.startswith(f'"{variable.name}" is on a bound') for text in summary.get("warnings", ()))
        if told or variable.choices or (summary.get("standard_errors") or {}).get(variable.name) is not None:
            continue
        if variable.discrete and variable.maximum - variable.minimum < 2:
            continue
        bounds = {"minimum": variable.minimum, "maximum": variable.maximum}
        if _refines(contents):  # It may leave the first range.
            bounds = {"absolute minimum": variable.absolute_minimum, "absolute maximum": variable.absolute_maximum}
        axis = Axis.of_variable(variable, [value])
        for side, bound in bounds.items():
            if axis.low <= bound <= axis.high and abs(axis.unit(value) - axis.unit(bound)) <= _NEAR:
                found[value == bound].append(f"{variable.name} (its {side}, {bound:g})")
    return [
        f"{'On' if exact else 'Close to'} a bound: {listed(names)}. "
        "A better point may lie beyond it; widen the range if that makes sense."
        for exact, names in found.items()
        if names
    ]


def _refines(contents: Contents) -> bool:
    study = contents.study
    passes = "niterations" in ALGORITHMS[study.algorithm].takes.split()
    return passes and bool(study.niterations > 1 or study.nsteps or study.nfinal_steps)


def still_improving(contents: Contents) -> list[str]:
    """Only for a search that learns as it goes, and whose length was set beforehand."""
    study, reason = contents.study, contents.summary["reason"]
    if study.algorithm in ("auto", "least-squares", "cmaes"):
        cut = reason == stops.BUDGET
    else:
        cut = (study.algorithm in ("genetic", "profile") or _refines(contents)) and reason != stops.THRESHOLD
    if not cut or not contents.best or contents.noisy or contents.state != "finished":
        return []
    history, lowest = contents.history, lowest_so_far(contents)
    late = round(_LATE * len(lowest))
    if late < 2:
        return []
    before, after = lowest[-late - 1], lowest[-1]
    gained = np.median(history.errors[history.ok][:20]) - after
    # The first term suits an error that tends to 0, the second one with an offset; the third ignores polishing.
    if not before - after > max(0.01 * min(abs(before), gained), 1e-6 * gained):
        return []
    mend = "; raise the budget and add --resume" * (reason == stops.BUDGET)
    return [
        f"The error was still improving: it fell from {number(before)} to {number(after)} in the last "
        f"{count(late, 'evaluation')}. A longer study may do better{mend}."
    ]


def still_discovering(contents: Contents) -> list[str]:
    if contents.study.algorithm != "pse" or contents.state != "finished" or not contents.summary.get("patterns"):
        return []
    spent, found = contents.table("discovery.csv", {})[1].T
    late = int(found[-1] - found[spent <= (1 - _LATE) * spent[-1]].max(initial=0))
    if late < max(0.05 * found[-1], 2):
        return []
    return [
        f"New patterns were still turning up: {late:,} in the last {_LATE:.0%} of the evaluations. "
        "The model can probably produce more than are shown."
    ]
