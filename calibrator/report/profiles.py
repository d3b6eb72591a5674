"""Calibration profiles, with their threshold and validity intervals."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from calibrator.arrays import Floats
from calibrator.report.axis import Axis
from calibrator.report.canvas import BLUE, GREEN, INK, Sheet
from calibrator.report.contents import Contents, Words
from calibrator.report.section import Listing, Section, charts
from calibrator.report.words import listed, number, span
from calibrator.study.model import Variable


class _Profile(NamedTuple):
    variable: Variable
    bins: Floats
    values: Floats
    errors: Floats


def profile_section(contents: Contents) -> Section | None:
    if not contents.has("profile.csv"):
        return None
    study, summary, names = contents.study, contents.summary, Words()
    header, table, points = contents.points_table("profile.csv", {0: names.__getitem__})
    profiles = []
    for place in study.profiled:
        variable = study.variables[place]
        if (rows := table[:, 0] == names.code(variable.name)).any():
            bins, errors = (table[rows, header.index(column)] for column in ("bin", "error"))
            profiles.append(_Profile(variable, bins, points[rows, place], errors))
    if not profiles:
        return None
    caption = (
        "The lowest error found in each bin of a variable, while the others were free to make up for it. "
        "A narrow valley means that the data fix the variable. "
    ) + (
        "The simulator is noisy, so a bin near the threshold may go either way."
        if contents.noisy
        else "A longer search can only lower the curve."
    )
    errors = np.concatenate([profile.errors for profile in profiles])
    marks = [] if study.validity is None else [study.validity]
    y = _error_axis(errors, marks)
    if y.beyond(errors):
        caption += " Errors beyond the axis are drawn at its end."
    section = Section("Profiles", list(charts("profiles", caption, profiles, partial(_draw, contents, y))))
    columns, listing = ["Variable", "Bins with a result", "Lowest error", "Highest"], []
    for variable, _, _, errors in profiles:
        filled = f"{len(errors):,} of {summary['nbins'][variable.name]:,}"
        listing.append([variable.name, filled, number(errors.min()), number(errors.max())])
        if marks:
            listing[-1].insert(1, validity_in_words(contents, variable))
    if marks:
        columns.insert(1, f"Error below {number(study.validity, 6)}")
    section.parts.append(Listing("", columns, listing, texts=1 + len(marks)))
    return section


def _error_axis(errors: Floats, marks: list[float]) -> Axis:
    """Logarithmic only where the threshold, or else the lower part of the curve, would be lost at the bottom."""
    level = marks[0] if marks else float(np.quantile(errors, 0.25))
    if level <= 0 or errors.min() < 0 or errors.max() < 30 * level:
        return Axis.around("lowest error", errors, marks)
    return Axis.around("lowest error", np.maximum(errors, level / 100), marks, log=True)


def validity_in_words(contents: Contents, variable: Variable) -> str:
    return listed([span(*ends) for ends in contents.summary["validity"].get(variable.name, ())]) or "nowhere"


def _draw(contents: Contents, y: Axis, profiles: Sequence[_Profile], markers: int) -> Sheet:
    sheet = Sheet.grid([(Axis.of_variable(each.variable, each.values), y) for each in profiles], markers=markers)
    threshold = contents.study.validity
    for (variable, bins, values, errors), panel in zip(profiles, sheet.panels, strict=True):
        if not variable.choices:
            gaps = np.flatnonzero(np.diff(bins) > 1) + 1
            panel.line(np.insert(values, gaps, values[gaps]), np.insert(errors, gaps, np.nan), BLUE, linewidth=1.0)
        panel.dots(values, errors, BLUE, "best of a bin")
        if threshold is not None:
            panel.level(threshold, INK, f"threshold, {number(threshold, 6)}")
            domain = contents.summary["validity"].get(variable.name, [])
            places = [[variable.choices.index(end) for end in ends] for ends in domain] if variable.choices else domain
            ends = np.array(places, dtype=float).reshape(-1, 2)
            panel.boxes(
                ends[:, 0] - 0.5 * variable.discrete, ends[:, 1] + 0.5 * variable.discrete, None, GREEN, "valid"
            )
    return sheet
