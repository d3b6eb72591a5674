"""The top of the page: the answer in plain words, and the best values."""

import math
from typing import NamedTuple

import numpy as np

from calibrator.loop import stop as stops
from calibrator.messages import count
from calibrator.report.axis import Axis
from calibrator.report.contents import Contents
from calibrator.report.fits import read_fits
from calibrator.report.patterns import read_patterns
from calibrator.report.profiles import validity_in_words
from calibrator.report.words import NOTHING, digits_for, listed, number, percent, sentence, span, with_doubt
from calibrator.study.model import Variable

_NAMED = 4
"""The most variables whose values the opening sentence gives."""


class Value(NamedTuple):
    """A row of the table of best values."""

    name: str
    value: str
    doubt: str
    interval: str
    searched: str
    place: float | None
    """From 0 to 1 in its range."""
    bar: tuple[float, float] | None
    """The interval's ends, likewise."""


def state_in_words(contents: Contents) -> str:
    if contents.state == "finished":
        return {
            stops.BUDGET: "Finished at its budget",
            stops.THRESHOLD: "Finished below its threshold",
            stops.STALLED: "Ended early",
        }.get(contents.summary["reason"], "Finished")
    return {"running": "Still running", "killed": "Cut off", "failed": "Failed"}.get(contents.state, "Interrupted")


def lead(contents: Contents) -> list[str]:
    """The sentences that the page opens with."""
    summary = contents.summary
    total, so_far = count(summary["evaluations"], "evaluation"), " so far" * (contents.state != "finished")
    if not summary["evaluations"]:
        return [f"There is no answer{' yet' * (contents.state == 'running')}: no evaluation has finished."]
    if summary["failed"] + summary["infeasible"] == summary["evaluations"]:
        cause = "succeeded" if summary["failed"] else "met the constraints"
        which = f"none of the {total}" if summary["evaluations"] > 1 else "no evaluation"
        return [f"There is no answer{' yet' * (contents.state == 'running')}: {which} {cause}."]
    sentences = []
    if summary.get("patterns") and (not contents.best or contents.study.algorithm in ("pse", "ppse")):
        sentences += _patterns(contents, total + so_far)
    elif not contents.best:
        sentences.append(f"The study explored the model in {total}{so_far}. It has no error, so no point is best.")
    if summary.get("front", 0) > 1:
        return [
            f"No point is best in every objective. In {total}{so_far} the study found {summary['front']:,} best "
            "compromises, which form the Pareto front."
        ]
    if contents.best:
        sentences += [*_best(contents, f"in {total}{so_far}"), *_quality(contents)]
    return sentences


def _best(contents: Contents, effort: str) -> list[str]:
    assert contents.best is not None
    rows = [row for place, row in enumerate(values(contents)) if place in contents.free]
    error = number(contents.best["error"], 5)
    if doubt := (contents.summary.get("rescored") or {}).get("standard_error"):
        error = "\xa0±\xa0".join(with_doubt(contents.best["error"], doubt))
    error += " on fresh seeds" * ("rescored" in contents.summary)
    subject = "The solution" if contents.has("intervals.csv") else "The best point"
    if not 0 < len(rows) <= _NAMED or sum(len(row.name) for row in rows) > 100:
        return [f"{subject} found {effort} has an error of {error}."]
    named = listed([f"{row.name}\xa0=\xa0{row.value}" + f"\xa0±\xa0{row.doubt}" * bool(row.doubt) for row in rows])
    return [f"{subject} found {effort} is {named}, with an error of {error}."]


def _quality(contents: Contents) -> list[str]:
    try:
        fits = contents.once(read_fits)
    except Exception:  # The section on the fit says what is wrong; the best point is still worth telling.
        return []
    shares = [fit.explained for fit in fits if math.isfinite(fit.explained)]
    if not shares or len(shares) < len(fits):
        return []
    if min(shares) <= 0:
        worst = fits[int(np.argmin(shares))]
        return [f"The fit is poor: the mean of the observations is as close to them as the model is ({worst.name})."]
    if len(fits) == 1:
        return [f"It explains {percent(shares[0])} of the variance of the {count(len(fits[0].keys), 'observation')}."]
    ends = list(dict.fromkeys([percent(min(shares)), percent(max(shares))]))
    return [f"It explains {' to '.join(ends)} of the variance in each of the {len(fits):,} observed series."]


def _patterns(contents: Contents, effort: str) -> list[str]:
    patterns = contents.once(read_patterns)
    found = count(contents.summary["patterns"], "pattern")
    sentences = [f"The model produced {found} of {listed(patterns.names)} in {effort}."]
    if ((probability := patterns.columns.get("probability", np.zeros(1))) > 0).any():
        row = int(np.nanargmax(probability))
        where = listed([f"{name} {ends}" for name, ends in zip(patterns.names, patterns.describe(row), strict=True)])
        estimate = "\xa0±\xa0".join(with_doubt(probability[row], patterns.columns["standard_error"][row]))
        sentences.append(f"The likeliest, with probability {estimate}, has {where}.")
    return sentences


def findings(contents: Contents) -> list[str]:
    """What the method said, less what the page shows in tables."""
    summary, study = contents.summary, contents.study
    lines: list[str] = summary.get("findings", [])
    tabled = ("Best values ±", "  ", "The front has ", *(f"{fit['name']}: " for fit in summary.get("comparisons", ())))
    outputs = (contents.best or {}).get("outputs", {})
    kept = [line for line in lines if not line.startswith((*tabled, *(f"{name}: " for name in outputs)))]
    targets = {each.name: f" (target {each.target:g})" for each in study.objectives if each.target is not None}
    if outputs:
        given = listed([f"{name} = {number(x, 6)}{targets.get(name, '')}" for name, x in outputs.items()], 12)
        which = "The point with the lowest combined error" if summary.get("front", 0) > 1 else "The best point"
        kept.insert(0, f"{which} gave {given}{' on average' * ('rescored' in summary)}.")
    return list(map(sentence, kept))


def interval_title(contents: Contents) -> str:
    summary = contents.summary
    if summary.get("validity"):
        return f"Error below {number(contents.study.validity, 6)}"
    if any(summary.get("confidence_intervals", {}).values()):
        return "95% interval"
    return "Best interval" if summary.get("intervals") else ""


def values(contents: Contents) -> list[Value]:
    return [_value(contents, place) for place in range(len(contents.study.variables))] if contents.best else []


def _value(contents: Contents, place: int) -> Value:
    assert contents.best is not None
    summary, variable = contents.summary, contents.study.variables[place]
    value = contents.best["variables"][variable.name]
    doubt = (summary.get("standard_errors") or {}).get(variable.name)
    ends = summary.get("confidence_intervals", summary.get("intervals", {})).get(variable.name)
    interval = span(*ends) if ends else "no effect seen" if variable.name in summary.get("no_effect_seen", ()) else ""
    if variable.name in (summary.get("validity") or {}):
        domain = summary["validity"][variable.name]
        interval, ends = validity_in_words(contents, variable), domain[0] if len(domain) == 1 else None
    position, bar, digits = None, None, 6
    if place in contents.free and not variable.choices:
        axis = Axis.of_variable(variable)
        position = float(axis.unit(value))
        bar = tuple(axis.unit(ends).tolist()) if ends else None
        digits = max(digits_for(value, (axis.high - axis.low) / 1000), 5)
    shown = number(value, digits if place in contents.free else 15)
    shown, doubted = (shown, "") if doubt is None else with_doubt(value, doubt)
    return Value(variable.name, shown, doubted, interval or NOTHING, _searched(variable), position, bar)


def _searched(variable: Variable) -> str:
    if variable.minimum == variable.maximum:
        return "fixed"
    if variable.choices:
        return listed(variable.choices)
    return f"{variable.minimum:.12g} to {variable.maximum:.12g}" + ", log scale" * (variable.scale == "log")
