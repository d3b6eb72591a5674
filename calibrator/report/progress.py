"""The history of the search: the error against the evaluations, and against each variable."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from calibrator.arrays import Floats
from calibrator.report.axis import Axis
from calibrator.report.canvas import BLUE, GREEN, INK, RED, SKY, Sheet
from calibrator.report.contents import Contents
from calibrator.report.section import Chart, Section, charts

_MOST_OUTPUT_PANELS = 20
_WIDEST_RATIO = 1e8


def lowest_so_far(contents: Contents) -> Floats:
    """NaN until the first success."""
    history = contents.history
    lowest: Floats = np.fmin.accumulate(np.where(history.ok, history.errors, np.nan))
    return lowest


def progress_section(contents: Contents) -> Section | None:
    history, study = contents.history, contents.study
    if not history.ok.any():
        return None
    if not study.scored:
        return _outputs_section(contents)
    errors = history.errors[history.ok]
    marks = [mark for mark in (study.threshold, (contents.best or {}).get("error")) if mark is not None]
    y = Axis.of_errors("combined error" if contents.summary.get("front", 0) > 1 else "error", errors, *marks)
    caption = "The error of each evaluation, and the lowest so far."
    if history.failed.any():
        caption += " The strokes at the top are as tall as the share of evaluations that failed there."
    if contents.noisy:
        caption += " The simulator is noisy, so the lowest is partly luck."
    section = Section(
        "The search", [Chart("progress", caption + _remark(y, errors), partial(_draw_progress, contents, y))]
    )
    caption = (
        "The error against each variable. The others vary too, so read the lower edge of a cloud: "
        "a sharp dip fixes the variable, and a flat edge leaves it open."
    )
    if any(variable.per_agent for variable in study.variables):
        caption += " Where a run's agents differ, its point is at their mean."
    if y.log:  # The last digits of a converged search would flatten the shape of the rest.
        y = replace(y, low=max(y.low, y.high / _WIDEST_RATIO))
    section.parts += charts(
        "variables", caption + _remark(y, errors), contents.free, partial(_draw_variables, contents, y)
    )
    return section


def _remark(y: Axis, errors: Floats) -> str:
    beyond = y.beyond(errors)
    return f" Errors beyond the axis ({beyond:,}) are drawn at its end." if beyond else ""


def _strip(contents: Contents) -> str:
    return "failed" if contents.history.failed.any() else ""


def _draw_progress(contents: Contents, y: Axis) -> Sheet:
    history, lowest = contents.history, lowest_so_far(contents)
    numbers = np.arange(1.0, len(lowest) + 1)
    sheet = Sheet.grid([(Axis.around("evaluation", [0, len(lowest)], whole=True), y)], strip=_strip(contents))
    (panel,) = sheet.panels
    panel.dots(numbers[history.ok], history.errors[history.ok], SKY, "evaluation", faint=len(numbers) > 60)
    steps = np.r_[np.flatnonzero(history.ok & (np.diff(lowest, prepend=np.nan) != 0)), len(lowest) - 1]
    panel.line(numbers[steps], lowest[steps], BLUE, "lowest so far", drawstyle="steps-post")
    panel.strip(numbers, history.failed, RED)
    if "rescored" in contents.summary:
        panel.level(contents.summary["rescored"]["mean"], INK, "best point on fresh seeds")
    if contents.study.threshold is not None:
        panel.level(contents.study.threshold, GREEN, "threshold")
    return sheet


def _draw_variables(contents: Contents, y: Axis, places: Sequence[int], markers: int) -> Sheet:
    history = contents.history
    axes = [(Axis.of_variable(contents.study.variables[p], history.values[~history.infeasible, p]), y) for p in places]
    sheet = Sheet.grid(axes, markers=markers, strip=_strip(contents))
    errors = history.errors[history.ok]
    for place, panel in zip(places, sheet.panels, strict=True):
        values = history.values[:, place]
        panel.dots(values[history.ok], errors, BLUE, "evaluation", faint=True)
        panel.strip(values, history.failed, RED)
        if contents.best:
            panel.mark(contents.best_value(place), contents.best["error"], "best")
    return sheet


def _outputs_section(contents: Contents) -> Section | None:
    pairs = [(output, place) for output in range(len(contents.study.observables)) for place in contents.free]
    if not pairs:
        return None
    caption = "Each observable against each variable. The others vary too."
    if len(pairs) > _MOST_OUTPUT_PANELS:
        caption += f" Of {len(pairs):,} pairs, these are the {_MOST_OUTPUT_PANELS} with the strongest correlation."
        pairs = sorted(sorted(pairs, key=partial(_weakness, contents))[:_MOST_OUTPUT_PANELS])
    return Section("The outputs", list(charts("outputs", caption, pairs, partial(_draw_outputs, contents))))


def _weakness(contents: Contents, pair: tuple[int, int]) -> float:
    history = contents.history
    rows = np.flatnonzero(history.ok)[:5000]
    return -abs(float(np.nan_to_num(np.corrcoef(history.outputs[rows, pair[0]], history.values[rows, pair[1]])[0, 1])))


def _draw_outputs(contents: Contents, pairs: Sequence[tuple[int, int]], markers: int) -> Sheet:
    history, study = contents.history, contents.study
    series = [(history.values[history.ok, place], history.outputs[history.ok, output]) for output, place in pairs]
    axes = [
        (Axis.of_variable(study.variables[place], x), Axis.around(study.observables[output].name, y))
        for (output, place), (x, y) in zip(pairs, series, strict=True)
    ]
    sheet = Sheet.grid(axes, markers=markers, columns=len(contents.free) if 2 <= len(contents.free) <= 3 else 0)
    for panel, (x, y) in zip(sheet.panels, series, strict=True):
        panel.dots(x, y, BLUE, faint=True)
    return sheet
