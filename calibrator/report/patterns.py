"""The map of patterns, their discovery curve, and their probabilities."""

import itertools
import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from calibrator.arrays import Floats
from calibrator.report.axis import Axis
from calibrator.report.canvas import BLUE, ORANGE, WIDTH, Sheet, margin
from calibrator.report.contents import Contents, number_or_nan
from calibrator.report.section import Chart, Listing, Section
from calibrator.report.words import number, span

_MOST_OBSERVABLES = 5
_MOST_CELLS = 150
"""Along one side of a map. Beyond that, neighbours are merged."""
_LISTED = 10
_COLOURS = "viridis_r"


class Patterns(NamedTuple):
    names: list[str]
    steps: list[float]
    cells: Floats
    columns: dict[str, Floats]
    """`hits`, and where they were estimated `probability`, `standard_error` and `thin`."""

    def describe(self, row: int) -> list[str]:
        return [span(cell * step, (cell + 1) * step) for cell, step in zip(self.cells[row], self.steps, strict=True)]


def read_patterns(contents: Contents) -> Patterns:
    stepped = [observable for observable in contents.study.observables if observable.step]
    size = len(stepped)
    header, table, _ = contents.points_table("patterns.csv", dict.fromkeys(range(size), number_or_nan))
    table = table[~np.isnan(table[:, 0])]  # Failing, and breaking a constraint, have a probability but no cell.
    columns = dict(zip(header[size:], table[:, size:].T, strict=True))
    return Patterns([each.name for each in stepped], [each.step or 0 for each in stepped], table[:, :size], columns)


def pattern_section(contents: Contents) -> Section | None:
    if not contents.summary.get("patterns"):
        return None
    patterns = contents.once(read_patterns)
    estimated = (patterns.columns.get("probability", np.zeros(1)) > 0).any()
    weights, unit = (
        (patterns.columns["probability"], "probability") if estimated else (patterns.columns["hits"], "hits")
    )
    caption = f"The patterns found, and their {unit}. A pattern is a cell of the grid that the observables' steps make."
    if len(patterns.names) > 2:
        caption += " Each panel adds up over the observables that it does not show."
    if len(patterns.names) > _MOST_OBSERVABLES:
        caption += f" Only the first {_MOST_OBSERVABLES} observables are drawn."
    if (np.ptp(patterns.cells, axis=0) >= _MOST_CELLS).any():
        caption += " Where cells are too many to see, neighbours are merged."
    if contents.study.algorithm == "pse":
        caption += " The search favours rare patterns, so hits are not probabilities."
    draw = _draw_bars if len(patterns.names) == 1 else _draw_map
    discovery = "Patterns found as the study went on. While the curve still climbs, more are there to be found."
    return Section(
        "Patterns",
        [
            Chart("patterns", caption, partial(draw, patterns, weights, unit)),
            Chart("discovery", discovery, partial(_draw_discovery, contents)),
        ],
    )


def probability_section(contents: Contents) -> Section | None:
    if not contents.summary.get("patterns"):
        return None
    patterns = contents.once(read_patterns)
    if not (patterns.columns.get("probability", np.zeros(1)) > 0).any():
        return None
    probability, error, hits = (patterns.columns[name] for name in ("probability", "standard_error", "hits"))
    order = np.argsort(-probability, kind="stable")[: np.count_nonzero(probability > 0)]
    caption = (
        "The probability of each pattern, from the likeliest to the rarest, with bars of two standard errors. "
        "A thin estimate rests on too few draws for its bar to be trusted."
    )
    if unmet := len(probability) - len(order):
        caption += f" Not drawn: {unmet:,} that none of the counted draws met."
    ranks = list(range(len(order)))
    if len(ranks) > 2 * _LISTED:
        del ranks[_LISTED : -_LISTED // 2]
    rows = [
        [
            f"{rank + 1:,}",
            *patterns.describe(row),
            number(probability[row], 3),
            number(error[row], 2) + " (thin)" * bool(patterns.columns["thin"][row]),
            f"{hits[row]:,.0f}",
        ]
        for rank, row in zip(ranks, order[ranks].tolist(), strict=True)
    ]
    header = ["Rank", *patterns.names, "Probability", "Standard error", "Hits"]
    title = "The likeliest and the rarest; patterns.csv has them all." if len(rows) < len(order) else ""
    chart = Chart("probabilities", caption, partial(_draw_probabilities, patterns, order))
    return Section("Probabilities", [chart, Listing(title, header, rows, texts=1 + len(patterns.names))])


def _side(patterns: Patterns, place: int) -> tuple[Axis, np.ndarray, int]:
    """An observable's axis, each pattern's column on it, and the number of columns."""
    cells, step = patterns.cells[:, place], patterns.steps[place]
    low, extent = float(cells.min()), float(np.ptp(cells)) + 1
    merged = math.ceil(extent / _MOST_CELLS)
    columns = math.ceil(extent / merged)
    axis = Axis.around(patterns.names[place], [low * step, (low + columns * merged) * step])
    return axis, np.minimum((cells - low) // merged, columns - 1).astype(int), columns


def _draw_bars(patterns: Patterns, weights: Floats, unit: str) -> Sheet:
    x, places, columns = _side(patterns, 0)
    sums = np.bincount(places, weights, columns)
    least = sums[sums > 0].min()
    log = sums.max() > 30 * least
    sheet = Sheet.grid([(x, Axis.around(unit, sums, [least / 3 if log else 0], log=log, whole=unit == "hits"))])
    edges = np.linspace(x.low, x.high, columns + 1)
    sheet.panels[0].boxes(edges[:-1][sums > 0], edges[1:][sums > 0], sums[sums > 0], BLUE)
    return sheet


def _draw_map(patterns: Patterns, weights: Floats, unit: str) -> Sheet:
    sides = [_side(patterns, place) for place in range(min(len(patterns.names), _MOST_OBSERVABLES))]
    axes, grids = [], []
    for (x, across, columns), (y, up, rows) in itertools.combinations(sides, 2):
        axes.append((x, y))
        grids.append(np.bincount(up * columns + across, weights, rows * columns).reshape(rows, columns))
    scale = Axis.around(unit, *grids, log=True, whole=unit == "hits")
    room = margin(scale, 1.5) + 0.15
    sheet = Sheet.grid(axes, right=room, columns=min(len(axes), 3))
    for grid, panel in zip(grids, sheet.panels, strict=True):
        panel.shades(scale.unit(np.where(grid > 0, grid, np.nan)), _COLOURS)
    _, top, _, height = sheet.panels[0].box
    sheet.colour_bar(scale, _COLOURS, (WIDTH - room, top, 0.1, height))
    return sheet


def _draw_discovery(contents: Contents) -> Sheet:
    _, table = contents.table("discovery.csv", {})
    spent, found = np.r_[0, table[:, 0]], np.r_[0, table[:, 1]]
    axes = Axis.around("evaluations simulated", spent, whole=True), Axis.around("patterns found", found, whole=True)
    sheet = Sheet.grid([axes])
    sheet.panels[0].line(spent, found, BLUE, drawstyle="steps-post")
    return sheet


def _draw_probabilities(patterns: Patterns, order: np.ndarray) -> Sheet:
    probability, error, thin = (patterns.columns[name][order] for name in ("probability", "standard_error", "thin"))
    ranks, lows, highs = np.arange(1.0, len(order) + 1), probability - 2 * error, probability + 2 * error
    y = Axis.around("probability", probability / 3, highs, log=True)
    x = Axis.around("rank of the pattern", ranks, whole=True)
    sheet = Sheet.grid([(replace(x, low=min(x.low, 0.5)), y)], markers=1000)
    (panel,) = sheet.panels
    barred = np.arange(len(order)) % math.ceil(len(order) / 1000) == 0
    for rows, colour, key, marker in ((thin == 0, BLUE, "estimate", "o"), (thin != 0, ORANGE, "thin estimate", "^")):
        panel.stems(ranks[rows & barred], lows[rows & barred], highs[rows & barred], colour)
        panel.dots(ranks[rows], probability[rows], colour, key, marker)
    return sheet
