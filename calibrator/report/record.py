"""What is needed to repeat the study."""

import datetime
import platform
import shlex
from pathlib import PurePath
from typing import Any

import numpy as np

from calibrator import __version__
from calibrator.messages import count, duration
from calibrator.report.contents import Contents
from calibrator.report.section import Excerpt, Listing, Section
from calibrator.report.words import percent
from calibrator.study.algorithms import ALGORITHMS

_MOST_FILES = 40
_LONGEST_MAIN_FILE = 300_000


def moment(record: dict[str, Any]) -> str:
    """When a record of the journal was written, in local time."""
    try:
        return datetime.datetime.fromtimestamp(record["time"]).astimezone().strftime("%Y-%m-%d %H:%M %Z")
    except (KeyError, TypeError, ValueError, OverflowError, OSError):
        return "unknown"


def record_section(contents: Contents) -> Section:
    study, summary, (starts, ending) = contents.study, contents.summary, contents.invocations
    name = PurePath(study.file).name
    kinds = [f"{summary[key]:,} {key}" for key in ("simulated", "cached", "infeasible") if summary[key]]
    kinds = [] if kinds == [f"{summary['evaluations']:,} simulated"] else kinds
    failed = f"; {summary['failed']:,} failed" * bool(summary["failed"])
    budget = f"; the budget is {summary['budget']:,}" if summary["budget"] else ""
    rows = [
        ["Command", shlex.join(["calibrate", "--seed", str(study.seed), name])],
        ["Method", f"{study.algorithm}: {ALGORITHMS[study.algorithm].summary}"],
        ["Seed", str(study.seed)],
        ["Evaluations", f"{summary['evaluations']:,}" + f" ({', '.join(kinds)})" * bool(kinds) + failed + budget],
        ["Started", moment(starts[0]) + f"; resumed {count(len(starts) - 1, 'time')}" * (len(starts) > 1)],
    ]
    if summary["seconds"] is not None:
        since = " since it was last resumed" * (len(starts) > 1)
        rows.append(["Time taken", duration(summary["seconds"]) + since])
        rows.append(["Workers", f"{summary['workers']:,}, busy for {percent(summary['busy'])} of that time"])
    versions = [f"Calibrator {' then '.join(dict.fromkeys(str(start['start']) for start in starts))}"]
    recorded = starts[-1].get("versions", {}) | (ending or {}).get("versions", {})
    rows.append(["Run with", ", ".join(versions + [f"{library} {version}" for library, version in recorded.items()])])
    here = f"Calibrator {__version__}, Python {platform.python_version()}, NumPy {np.__version__}"
    rows.append(["Report written with", f"{here}, on {platform.system()} {platform.machine()}"])
    section = Section("To repeat it", [Listing("", [], rows, texts=2)])
    if study.schedule != "generational":
        section.parts.append(
            f"The {study.schedule} schedule depends on timing, so a second study will differ in detail."
        )
    elif len({start["budget"] for start in starts}) > 1:
        budgets = " to ".join(dict.fromkeys(str(start["budget"] or "none") for start in starts))
        section.parts.append(f"Its budget went from {budgets}, so a study run in one go may differ in detail.")
    source = study.source[:_LONGEST_MAIN_FILE] + "\n…" * (len(study.source) > _LONGEST_MAIN_FILE)
    section.parts.append(Excerpt(f"The main file, {name}", source.strip("\n"), folded=source.count("\n") > 40))
    if contents.best:
        lines = [f"{key} = {value}" for key, value in contents.best["variables"].items()]
        text = "\n".join([*lines, "", f"The error there is {contents.best['error']}"])
        section.parts.append(Excerpt("The best point, with all its digits", text, folded=len(lines) > 10))
    if notes := summary.get("notes"):
        section.parts.append(Excerpt("What the method said as it went", "\n".join(notes[:200]), folded=True))
    hashed = [(file, str(mark)) for file, mark in starts[-1]["files"].items() if str(mark).startswith("sha256:")]
    if hashed:
        lines = [f"{mark.removeprefix('sha256:')}  {file}" for file, mark in hashed[:_MOST_FILES]]
        lines += [f"and {len(hashed) - _MOST_FILES:,} more, in journal.jsonl"] * (len(hashed) > _MOST_FILES)
        section.parts.append(Excerpt("SHA-256 of the programs and files that it used", "\n".join(lines), folded=True))
    return section
