"""The correlations between the values of a fit."""

from functools import partial

import numpy as np

from calibrator.arrays import Floats
from calibrator.report.axis import Axis, shorten, text_width
from calibrator.report.canvas import INK, WIDTH, Panel, Sheet, margin
from calibrator.report.contents import Contents
from calibrator.report.section import Chart, Section

_MOST_CORRELATED = 30


def correlation_section(contents: Contents) -> Section | None:
    correlations = contents.summary.get("correlations") or {}
    names = [name for name, row in correlations.items() if row[name] is not None]
    if len(names) < 3:
        return None
    matrix = np.array([[correlations[a][b] for b in names] for a in names], dtype=float)
    caption = (
        "Correlations between the fitted values. Near +1 or −1, a change in one variable can be made up for by the "
        "other, so the data fix their combination better than either."
    )
    if len(names) > _MOST_CORRELATED:
        strongest = np.nan_to_num(np.abs(matrix - np.eye(len(names)))).max(axis=1)
        kept = np.sort(np.argsort(-strongest)[:_MOST_CORRELATED])
        names, matrix = [names[place] for place in kept], matrix[np.ix_(kept, kept)]
        caption += f" The {_MOST_CORRELATED} most correlated variables are drawn."
    return Section("Correlations", [Chart("correlations", caption, partial(_draw_correlations, names, matrix))])


def _draw_correlations(names: list[str], matrix: Floats) -> Sheet:
    """The part under the diagonal."""
    size, labels = len(names) - 1, [shorten(name, 1.3) for name in names]
    side, room = min(max(0.5 * size, 1.5), 4.4), 0.2 + max(map(text_width, labels))
    upright = room - 0.15 > side / size
    scale = Axis("correlation", -1, 1)
    sheet = Sheet(0.15 + side + (room if upright else 0.3), min(room + side + 0.4 + margin(scale, side), WIDTH))
    panel = Panel(sheet, (room, 0.15, side, side), Axis("", 0, 1), Axis("", 0, 1), pad=0)
    lower = np.where(np.tri(size, dtype=bool), matrix[1:, :-1], np.nan)
    panel.shades(scale.unit(lower[::-1]), "RdBu_r")
    centres = (np.arange(size) + 0.5) / size
    panel.axes.set_xticks(centres, labels[:-1], rotation=90 * upright)
    panel.axes.set_yticks(centres[::-1], labels[1:])
    panel.axes.spines[:].set_visible(False)
    for row, column in np.argwhere(np.isfinite(lower)) if size <= 10 else ():
        value = lower[row, column]
        text = f"{value:+.{2 if abs(value) < 0.995 else 3}f}".replace("-", "−")
        text = f"≈{text[:2]}" if abs(value) >= 0.9995 else text
        colour = "white" if abs(value) > 0.6 else INK
        panel.axes.text(centres[column], 1 - centres[row], text, ha="center", va="center", color=colour, size=7.5)
    sheet.colour_bar(scale, "RdBu_r", (room + side + 0.2, 0.15, 0.1, side))
    return sheet
