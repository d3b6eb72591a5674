"""Where in the space runs failed, and why."""

import contextlib
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.messages import count
from calibrator.report.axis import Axis
from calibrator.report.canvas import INK, ORANGE, PINK, RED, SKY, SLATE, Sheet
from calibrator.report.contents import Contents
from calibrator.report.section import Chart, Excerpt, Listing, Section
from calibrator.report.words import NOTHING, percent, value_of
from calibrator.simulation import failure

_MEANINGS = {
    failure.EXIT_STATUS: "the program reported an error",
    failure.SIGNAL: "the program crashed or was killed",
    failure.TIMEOUT: "it ran out of time",
    failure.NO_OUTPUT: "it left no output",
    failure.UNREADABLE: "its output could not be read",
    failure.NOT_FINITE: "it gave NaN or infinity",
    failure.TEMPLATE: "its inputs could not be written",
}
_LOOKS = ((RED, "x"), (INK, "+"), (PINK, "^"), (ORANGE, "s"))
_SAMPLE = 10_000


class _Split(NamedTuple):
    """The cut of one variable that best parts failures from successes."""

    strength: float
    """The squared correlation between failing and lying above the cut."""
    place: int
    below: float
    above: float
    """The values on either side of the cut."""


def failure_section(contents: Contents) -> Section | None:
    summary = contents.summary
    if not summary["failed"] and not summary["infeasible"]:
        return None
    section = Section("Failures" if summary["failed"] else "Constraints")
    total = count(summary["evaluations"], "evaluation")
    splits = _splits(contents)
    if summary["failed"]:
        opening = f"{summary['failed']:,} of {total} failed. A failed evaluation ranks last, and is never the answer."
        section.parts.append(" ".join([opening, *_where(contents, splits)]))
    if summary["infeasible"]:
        section.parts.append(f"{summary['infeasible']:,} of {total} broke a constraint, and so needed no run.")
    if splits:
        caption = "Where evaluations gave no result"
        caption += ", over the two variables that tell most about it." if len(splits) > 2 else "."
        places = sorted(split.place for split in splits[:2])
        section.parts.append(Chart("failures", caption, partial(_draw, contents, places)))
    if summary["failed"]:
        section.parts += _causes(contents)
    return section


def _sides(contents: Contents) -> tuple[Flags, Flags]:
    """The evaluations to compare, and the bad ones."""
    history = contents.history
    if history.failed.any():
        return ~history.infeasible, history.failed
    return np.ones_like(history.ok), history.infeasible


def _splits(contents: Contents) -> list[_Split]:
    """For each variable, the strongest first."""
    compared, bad = _sides(contents)
    rows = np.flatnonzero(compared)
    if len(rows) > _SAMPLE:
        rows = np.random.default_rng(0).choice(rows, _SAMPLE, replace=False)
    splits = [_split(place, contents.history.values[rows, place], bad[rows]) for place in contents.free]
    return sorted(splits, key=lambda split: -split.strength)


def _split(place: int, values: Floats, bad: Flags) -> _Split:
    order = np.argsort(values)
    values, total, share = values[order], len(values), float(bad.mean())
    cuts = np.flatnonzero(np.diff(values) > 0) + 1
    if not len(cuts) or share in (0, 1):
        return _Split(0.0, place, math.nan, math.nan)
    excess = np.cumsum(bad[order])[cuts - 1] - share * cuts
    strengths = excess**2 / (cuts * (total - cuts) * share * (1 - share))
    cut = cuts[strengths.argmax()]
    return _Split(float(strengths.max()), place, float(values[cut - 1]), float(values[cut]))


def _where(contents: Contents, splits: list[_Split]) -> list[str]:
    compared, bad = _sides(contents)
    # The second test is χ²: among all the cuts of a few evaluations, one parts them by chance.
    if not splits or splits[0].strength < 0.25 or splits[0].strength * compared.sum() < 16:
        return []
    split = _split(splits[0].place, contents.history.values[compared, splits[0].place], bad[compared])  # Of them all.
    variable, values, bad = (
        contents.study.variables[split.place],
        contents.history.values[compared, split.place],
        bad[compared],
    )
    inside, where = values >= split.above, f"{value_of(variable, split.above)} or more"
    if bad[inside].mean() < bad.mean():
        inside, where = values <= split.below, f"{value_of(variable, split.below)} or less"
    if variable.choices:
        rates = np.bincount(values.astype(int), bad) / np.maximum(np.bincount(values.astype(int)), 1)
        worst = np.flatnonzero(rates > bad.mean())
        inside, where = np.isin(values, worst), " or ".join(variable.choices[each] for each in worst)
    return [
        f"Where {variable.name} is {where}, {percent(bad[inside].mean())} of {count(int(inside.sum()), 'evaluation')} "
        f"failed; elsewhere, {percent(bad[~inside].mean())}."
    ]


def _kinds(contents: Contents) -> list[tuple[str, int]]:
    return sorted(contents.summary["failures"].items(), key=lambda item: -item[1])


def _causes(contents: Contents) -> list[Listing | Excerpt]:
    rows, excerpts = [], []
    for kind, times in _kinds(contents):
        stories = {}
        for path in sorted((contents.folder / "failed").glob(f"{kind}-*/*cause.txt"))[:10]:
            with contextlib.suppress(OSError), open(path, encoding="utf-8", errors="replace") as stream:
                stories[path.parent.name] = stream.read(4000).strip()
        lines = [line for story in stories.values() for line in story.splitlines()[:2] if line.startswith("cause: ")]
        causes = list(dict.fromkeys(line.removeprefix("cause: ") for line in lines))
        rows.append(
            [kind.replace("_", " "), _MEANINGS.get(kind, NOTHING), "\n".join(causes[:3]) or NOTHING, f"{times:,}"]
        )
        for name, story in list(stories.items())[:1]:
            excerpts.append(Excerpt(f"An example, kept in failed/{name}", story, folded=contents.state != "failed"))
    return [Listing("", ["Kind", "Meaning", "First causes", "Evaluations"], rows, texts=3), *excerpts]


def _draw(contents: Contents, places: list[int]) -> Sheet:
    history = contents.history
    series = [history.values[:, place] for place in places]
    axes = [Axis.of_variable(contents.study.variables[p], values) for p, values in zip(places, series, strict=True)]
    if len(places) == 1:
        series.append(np.arange(1.0, len(history.ok) + 1))
        axes.append(Axis.around("evaluation", [0, len(history.ok)], whole=True))
    sheet = Sheet.grid([(axes[0], axes[1])], markers=1000)
    (panel,), (x, y) = sheet.panels, series
    panel.dots(x[history.ok], y[history.ok], SKY, "succeeded", faint=True)
    panel.dots(x[history.infeasible], y[history.infeasible], SLATE, "infeasible", "v")
    kinds, left = [kind for kind, _ in _kinds(contents)], history.failed.copy()
    for kind, (colour, marker) in zip(kinds, _LOOKS, strict=False):
        rest = (colour, marker) == _LOOKS[-1] and len(kinds) > len(_LOOKS)
        rows = left if rest else history.statuses == history.kinds[kind]
        panel.dots(x[rows], y[rows], colour, "other" if rest else kind.replace("_", " "), marker)
        left = left & ~rows
    return sheet
