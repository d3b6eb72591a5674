"""Puts the page together. A part that fails is replaced by a line that says so, and costs no other part."""

import contextlib
import re
from collections.abc import Callable
from pathlib import Path, PurePath
from typing import NamedTuple, TypeVar

import jinja2
import numpy as np

from calibrator.messages import count
from calibrator.report import answer, cautions
from calibrator.report.canvas import WIDTH, drawing
from calibrator.report.contents import Contents
from calibrator.report.correlations import correlation_section
from calibrator.report.failures import failure_section
from calibrator.report.fits import fit_section
from calibrator.report.front import front_section
from calibrator.report.intervals import interval_section
from calibrator.report.patterns import pattern_section, probability_section
from calibrator.report.profiles import profile_section
from calibrator.report.progress import progress_section
from calibrator.report.record import moment, record_section
from calibrator.report.section import Chart, Section

_SECTIONS: dict[str, Callable[[Contents], Section | None]] = {
    "fit": fit_section,
    "correlations": correlation_section,
    "profiles": profile_section,
    "probabilities": probability_section,
    "patterns": pattern_section,
    "front": front_section,
    "intervals": interval_section,
    "search": progress_section,
    "failures": failure_section,
    "repeat": record_section,
}

T = TypeVar("T")


class Page(NamedTuple):
    html: str
    figures: dict[str, str]
    """SVG documents, by name."""


def compose(contents: Contents) -> Page:
    faults: list[str] = []

    def attempt(what: str, make: Callable[[Contents], T]) -> T | None:
        try:
            return make(contents)
        except Exception as error:
            faults.append(
                f"This report lacks {what} ({_cause(error)}). The tables in the results folder are not affected."
            )
            return None

    with np.errstate(all="ignore"):
        checks = (
            cautions.stated_cautions,
            cautions.on_bounds,
            cautions.still_improving,
            cautions.still_discovering,
        )
        top = {
            "lead": attempt("its opening", answer.lead) or [],
            "cautions": [text for check in checks for text in attempt("some warnings", check) or ()],
            "values": attempt("the best values", answer.values) or [],
            "findings": attempt("the method's findings", answer.findings) or [],
        }
        made = {key: attempt(f'its section "{key}"', make) for key, make in _SECTIONS.items()}
        sections = {key: section for key, section in made.items() if section}
        charts = [part for section in sections.values() for part in section.parts if isinstance(part, Chart)]
        figures, undrawn = _draw(charts)
    study, (starts, ending) = contents.study, contents.invocations
    html = _template().render(
        title=f"{study.folder.name}/{PurePath(study.file).name}".lstrip("/"),
        state=contents.state,
        state_in_words=answer.state_in_words(contents),
        facts=[study.algorithm, count(contents.summary["evaluations"], "evaluation"), moment(ending or starts[0])],
        compromise=contents.summary.get("front", 0) > 1,
        interval_title=answer.interval_title(contents),
        sections=sections,
        faults=faults,
        numbers={chart.name: number for number, chart in enumerate(charts, 1)},
        figures={name: _inline(svg) for name, svg in figures.items()},
        undrawn=undrawn,
        **top,
    )
    return Page(html, figures)


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error)[:300]}"


def _draw(charts: list[Chart]) -> tuple[dict[str, str], dict[str, str]]:
    """The figures, and the cause for each that could not be drawn."""
    figures, undrawn = {}, {}
    with contextlib.ExitStack() as stack:
        try:
            if charts:
                stack.enter_context(drawing())
        except Exception as error:
            return {}, {chart.name: _cause(error) for chart in charts}
        for chart in charts:
            try:
                figures[chart.name] = chart.draw().svg(chart.name)
            except Exception as error:
                undrawn[chart.name] = _cause(error)
    return figures, undrawn


def _inline(svg: str) -> str:
    """As an element of the page: without what only a file needs, and the ids that every figure has."""
    opening, _, body = svg[svg.index("<svg") :].partition(">")
    box = re.findall(r'viewBox="(0 0 ([\d.]+) [\d.]+)"', opening)[0]
    body = re.sub(r'<g id="[^"]*"', "<g", re.sub(r"<style.*?</style>", "", body, count=1, flags=re.DOTALL))
    body = re.sub(r'(<image [^>]*?) id="[^"]*"', r"\1", body)
    return f'<svg viewBox="{box[0]}" style="width: {float(box[1]) / (72 * WIDTH):.1%}">' + re.sub(r"\n +", "\n", body)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda part: type(part).__name__
    return environment.get_template("page.html.j2")
