"""Observed against simulated, for each `<compare>`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from calibrator.arrays import Floats
from calibrator.messages import count
from calibrator.report.axis import Axis
from calibrator.report.canvas import BLUE, GREY, INK, WIDTH, Panel, Sheet, margin
from calibrator.report.contents import Contents, Words
from calibrator.report.section import MARKERS, Chart, Listing, Section
from calibrator.report.words import number
from calibrator.results.fit import score_name
from calibrator.study.comparison import Compare

_MOST_FIGURES = 30


class Fit(NamedTuple):
    name: str
    compare: Compare
    score: float | None
    counts: dict[str, int]
    dates: bool
    keys: Floats
    observed: Floats
    simulated: Floats
    residuals: Floats

    @property
    def verdict(self) -> str:
        """The metric and its score."""
        kind = score_name(self.compare.metric, bool(self.compare.uncertainty), self.compare.transform)
        score = _near_one(self.score) if self.score and self.compare.metric in ("nse", "kge") else number(self.score)
        return f"{kind} {score}"

    @property
    def explained(self) -> float:
        """R², or 1 − SSE / SST, of the values themselves; NaN where the observations do not vary."""
        if np.ptp(self.observed) == 0:
            return math.nan
        return float(1 - np.mean((self.simulated - self.observed) ** 2) / np.var(self.observed))


def read_fits(contents: Contents) -> list[Fit]:
    if not contents.has("fit.csv") or not (contents.folder / "fit.csv").exists():
        return []
    names, keys = Words(), Words()
    _, table = contents.table("fit.csv", {0: names.__getitem__, 1: keys.__getitem__})
    texts, fits = np.array(list(keys)), []
    for entry, compare in _with_compares(contents):
        rows = table[table[:, 0] == names.code(entry["name"])]
        own = texts[rows[:, 1].astype(int)]
        try:
            x, dates = own.astype(float), False
        except ValueError:
            x, dates = own.astype("datetime64[ms]").astype(float) / 1000, True
        order = np.argsort(x, kind="stable")
        fits.append(
            Fit(entry["name"], compare, entry["score"], entry["observations"], dates, x[order], *rows[order, 2:].T)
        )
    return fits


def _with_compares(contents: Contents) -> Iterator[tuple[dict[str, Any], Compare]]:
    """The summary lists them in the main file's order, but may lack some."""
    compares = ((experiment.name, each) for experiment in contents.study.experiments for each in experiment.compares)
    for entry in contents.summary["comparisons"]:
        wanted = entry["experiment"], entry["observed"], entry["metric"]
        yield entry, next(each for name, each in compares if (name, each.observed, each.metric) == wanted)


def fit_section(contents: Contents) -> Section | None:
    if not (fits := contents.once(read_fits)):
        if contents.best and any(experiment.compares for experiment in contents.study.experiments):
            return Section("The fit", ["The simulated series of the best point is not known, so it is not drawn."])
        return None
    section = Section("The fit")
    drawn = fits[:_MOST_FIGURES]
    for place, fit in enumerate(drawn, 1):
        caption = (
            f"{fit.name}, at the best values. Left: both series, and under them the residuals ({_residual(fit)}), "
            "which a good model leaves without a pattern. Right: a perfect fit lies on the diagonal."
            if place == 1
            else f"{fit.name}, at the best values. Residuals are {_residual(fit)}."
        )
        section.parts.append(Chart(f"fit-{place}", caption, partial(draw_fit, fit, MARKERS // (3 * len(drawn)))))
    if len(fits) > len(drawn):
        section.parts.append(f"The first {len(drawn)} of {len(fits):,} comparisons are drawn; fit.csv has them all.")
    rows = [
        [
            fit.name,
            fit.verdict,
            _near_one(fit.explained),
            number(float(np.mean(fit.simulated - fit.observed)), 3),
            number(float(np.abs(fit.simulated - fit.observed).max()), 3),
            _observations(fit.counts),
        ]
        for fit in fits
    ]
    header = ["Comparison", "Score", "R²", "Bias", "Largest miss", "Observations"]
    caption = (
        "R² is the share of the observations' variance that the fit explains; bias is the mean of simulated − observed."
    )
    section.parts.append(Listing(caption, header, rows))
    return section


def _near_one(value: float) -> str:
    return f"{value:.{min(2 - math.floor(math.log10(1 - value)), 9)}f}" if 0.9 < value < 1 else number(value, 3)


def _observations(counts: dict[str, int]) -> str:
    others = [f"{counts[key]:,} {word}" for key, word in (("missing", "missing"), ("warmup", "warm-up")) if counts[key]]
    return f"{counts['used']:,} used" + (f" ({', '.join(others)})" if others else "")


def _residual(fit: Fit) -> str:
    difference = "log simulated − log observed" if fit.compare.transform == "log" else "simulated − observed"
    return difference + ", divided by the uncertainty" * bool(fit.compare.uncertainty)


def _column(given: str) -> str:
    return f"column {given}" if given.isdecimal() else given


def draw_fit(fit: Fit, markers: int = 2000) -> Sheet:
    compare = fit.compare
    log = compare.transform == "log" and min(fit.observed.min(), fit.simulated.min()) > 0
    name = _column(compare.column if compare.observed.isdecimal() else compare.observed)
    key = compare.observed_key and _column(compare.observed_key)
    x = replace(Axis.around(key or "row", fit.keys, whole=fit.dates or not key), dates=fit.dates)
    y = Axis.around(name, fit.observed, fit.simulated, log=log)
    y = replace(y, low=0.0) if not log and 0 < y.low < 0.15 * y.high else y
    residual = Axis.around("residual", fit.residuals, -fit.residuals)
    left, beside, side = max(margin(y, 1.9), margin(residual, 0.8)), margin(y, 1.9) + 0.25, 1.9
    width = WIDTH - left - beside - side - 0.2
    sheet = Sheet(3.65 + 0.13 * fit.dates, markers=markers)
    series = Panel(sheet, (left, 0.32, width, 1.9), x, y, x_labels=False)
    series.dots(fit.keys, fit.observed, INK, "observed", faint=len(fit.keys) > 400)
    series.line(fit.keys, fit.simulated, BLUE, "simulated", marker="s" if np.ptp(fit.keys) == 0 else "")
    misses = Panel(sheet, (left, 2.37, width, 0.8), x, residual)
    misses.level(0, GREY, dashed=False)
    if len(fit.keys) <= 100:
        misses.stems(fit.keys, 0 * fit.keys, fit.residuals, BLUE)
    misses.dots(fit.keys, fit.residuals, BLUE)
    box = WIDTH - side - 0.2, 0.32, side, side
    parity = Panel(sheet, box, replace(y, label="observed"), replace(y, label="simulated"))
    parity.line([y.low, y.high], [y.low, y.high], GREY, linewidth=0.6, zorder=1)
    parity.dots(fit.observed, fit.simulated, BLUE, faint=len(fit.keys) > 400)
    scores = f"{fit.verdict}\n{count(len(fit.keys), 'observation')}"
    sheet.figure.text((WIDTH - 0.2) / WIDTH, 1 - 3.17 / sheet.height, scores, ha="right", va="bottom", linespacing=1.5)
    return sheet
