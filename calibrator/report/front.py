"""The Pareto front."""

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from calibrator.arrays import Floats
from calibrator.report.axis import Axis
from calibrator.report.canvas import BLUE, GREY, Sheet
from calibrator.report.contents import Contents, number_or_nan
from calibrator.report.section import Listing, Section, charts
from calibrator.report.words import number, value_of

_MOST_OBJECTIVES = 5
_MOST_VARIABLES = 12


def front_section(contents: Contents) -> Section | None:
    if not contents.summary.get("front"):
        return None
    study = contents.study
    # An experiment whose weight is 0 has an empty column.
    blanks = dict.fromkeys(range(len(study.objectives), len(study.objectives) + len(study.experiments)), number_or_nan)
    header, front, points = contents.points_table("pareto.csv", blanks)
    if len(header) < 2:
        return None
    labels = [
        f"{each.name} (maximised)"
        if each.maximize
        else each.name
        if each.target is None
        else f"|{each.name} − {each.target:g}|"
        for each in study.objectives
    ] + header[len(study.objectives) :]
    known = np.flatnonzero(np.isfinite(front).all(axis=0)).tolist()
    caption = "The Pareto front: none of its points can gain in one objective without losing in another."
    if len(known) > 2:
        caption += " A point that looks beaten in one panel wins in an objective that the panel does not show."
    if contents.noisy:
        caption += " The simulator is noisy, so a single lucky evaluation may lie beyond the front."
    if len(known) > _MOST_OBJECTIVES:
        caption += f" Only the first {_MOST_OBJECTIVES} objectives are drawn."
    pairs = list(itertools.combinations(known[:_MOST_OBJECTIVES], 2))
    section = Section("The front", list(charts("front", caption, pairs, partial(_draw, contents, labels, front))))
    ends = known[:_MOST_OBJECTIVES]
    maximised = {place for place, each in enumerate(study.objectives) if each.maximize}
    best = [int(front[:, place].argmax() if place in maximised else front[:, place].argmin()) for place in ends]
    rows = [[labels[place], *map(number, front[best, place])] for place in known]
    for place in contents.free[:_MOST_VARIABLES]:
        variable = study.variables[place]
        rows.append([variable.name, *(value_of(variable, value) for value in points[best, place].tolist())])
    columns = ["", *(f"Best in {header[place]}" for place in ends)]
    section.parts.append(Listing("The ends of the front; pareto.csv has all its points and variables.", columns, rows))
    return section


def _objective(contents: Contents, place: int) -> Floats:
    """Of every evaluation, as the front shows it."""
    objective, values = contents.study.objectives[place], contents.history.outputs[contents.history.ok, place]
    return values if objective.target is None else np.abs(values - objective.target)


def _draw(
    contents: Contents, labels: list[str], front: Floats, pairs: Sequence[tuple[int, int]], markers: int
) -> Sheet:
    named = len(contents.study.objectives)
    others = [_objective(contents, place) if place < named else np.empty(0) for place in range(len(labels))]
    axes = []
    for label, own, other in zip(labels, front.T, others, strict=True):
        room = 0.5 * np.ptp(own) or np.inf  # The front fills the panel, whatever else was tried.
        axes.append(Axis.around(label, own, other[(other >= own.min() - room) & (other <= own.max() + room)]))
    sheet = Sheet.grid([(axes[i], axes[j]) for i, j in pairs], markers=markers // 2)
    for (i, j), panel in zip(pairs, sheet.panels, strict=True):
        if j < named:
            x, y = others[i], others[j]
            near = (x >= axes[i].low) & (x <= axes[i].high) & (y >= axes[j].low) & (y <= axes[j].high)
            panel.dots(x[near], y[near], GREY, "other evaluations nearby", faint=True)
        panel.dots(front[:, i], front[:, j], BLUE, "front")
    return sheet
