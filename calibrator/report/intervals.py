"""The intervals of a dichotomic search."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.report.axis import Axis
from calibrator.report.canvas import BLUE, ORANGE, Sheet
from calibrator.report.contents import Contents, Words, as_stored
from calibrator.report.section import Section, charts
from calibrator.study.model import Variable


class _Intervals(NamedTuple):
    variable: Variable
    lows: Floats
    highs: Floats
    rewards: Floats
    chosen: Flags


def interval_section(contents: Contents) -> Section | None:
    if not contents.has("intervals.csv"):
        return None
    words = Words()
    header, table = contents.table("intervals.csv", dict.fromkeys(range(3), words.__getitem__))
    texts, panels = list(words), []
    for variable in contents.study.variables:
        rows = table[table[:, 0] == words.code(variable.name)]
        if not len(rows):
            continue
        choices = [as_stored(choice) for choice in variable.choices]
        lows, highs = (
            np.array([choices.index(texts[code]) if choices else float(texts[code]) for code in codes])
            for codes in rows[:, 1:3].T.astype(int)
        )
        solution = contents.summary["intervals"].get(variable.name, [np.nan, np.nan])
        low, high = (variable.choices.index(end) if isinstance(end, str) else end for end in solution)
        chosen = (lows >= low) & (highs <= high)
        panels.append(_Intervals(variable, lows, highs, rows[:, header.index("reward")], chosen))
    caption = (
        "The final intervals of each variable, which are narrow where the search looked closely. "
        "An interval's reward is the average rank of the runs that used it, from 0 for the worst to 1 for the best."
    )
    return Section("Intervals", list(charts("intervals", caption, panels, _draw_intervals))) if panels else None


def _draw_intervals(panels: Sequence[_Intervals], markers: int) -> Sheet:
    y = Axis.around("reward", [0], *(each.rewards for each in panels))
    halves = [0.5 * each.variable.discrete for each in panels]
    axes = [
        Axis.of_variable(each.variable, np.r_[each.lows - half, each.highs + half])
        for each, half in zip(panels, halves, strict=True)
    ]
    sheet = Sheet.grid([(x, y) for x in axes])
    for (_, lows, highs, rewards, chosen), half, panel in zip(panels, halves, sheet.panels, strict=True):
        for rows, colour, key in ((~chosen, BLUE, "interval"), (chosen, ORANGE, "solution")):
            panel.boxes(lows[rows] - half, highs[rows] + half, rewards[rows], colour, key)
        if chosen.any():
            panel.mark((lows[chosen].min() + highs[chosen].max()) / 2, np.fmax.reduce(rewards[chosen]), "its midpoint")
    return sheet
