"""Brings the tables of a study that is running or was killed up to date with its journal."""

import contextlib
import json
import os
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibrator.results.changes import recorded_study
from calibrator.results.files import cannot_write
from calibrator.results.past import Invocations, invocations, read_past
from calibrator.results.writer import write_tables
from calibrator.retrace import retrace
from calibrator.study.model import Study

SUMMARY = "summary.json"
EVALUATIONS = "evaluations.csv"
TABLES = {
    "fit.csv": "comparisons",
    "profile.csv": "nbins",
    "patterns.csv": "patterns",
    "discovery.csv": "patterns",
    "pareto.csv": "front",
    "intervals.csv": "no_effect_seen",
}
"""Each table that only some studies have, and the key of the summary that goes with it."""

_BLOCK = 1 << 20


def refresh(folder: Path) -> tuple[Study, Invocations]:
    """Bring the folder's tables up to date with its journal, unless the study's end did."""
    while True:
        seen = invocations(folder)
        kept = _sound_files(folder, seen.ending)
        if kept.issuperset(_promised(_summary(folder))):
            return _study(seen), seen
        if _rebuild(folder, seen, kept):
            return _study(seen), seen


def _study(seen: Invocations) -> Study:
    return replace(recorded_study(seen.starts[-1]), seed=seen.starts[-1]["seed"])


def _summary(folder: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError):
        if isinstance(summary := json.loads((folder / SUMMARY).read_bytes()), dict):
            return summary
    return {}


def _promised(summary: dict[str, Any]) -> list[str]:
    return [EVALUATIONS, *(name for name, key in TABLES.items() if key in summary)]


def _sound_files(folder: Path, ending: dict[str, Any] | None) -> set[str]:
    """The files that tell of this very ending. Their content decides, since a copy changes their times."""
    summary = _summary(folder)
    told = summary.get("status"), summary.get("reason"), summary.get("evaluations")
    if ending is None or told != (ending["end"], ending.get("reason"), ending["evaluations"]):
        return set()
    names = {SUMMARY, *(name for name in _promised(summary) if (folder / name).is_file())}
    return names if _last_number(folder / EVALUATIONS) == ending["evaluations"] else names - {EVALUATIONS}


def _last_number(path: Path) -> int | None:
    """That of the table's last evaluation."""
    with contextlib.suppress(OSError, ValueError), open(path, "rb") as stream:
        stream.seek(max(0, os.fstat(stream.fileno()).st_size - _BLOCK))
        *_, line, rest = stream.read().rsplit(b"\n", 2)
        return None if rest else 0 if line.startswith(b"evaluation,") else int(line.partition(b",")[0])
    return None


def _rebuild(folder: Path, seen: Invocations, kept: set[str]) -> bool:
    """False where the study ended or began again meanwhile, which makes these tables old."""
    past = read_past(folder)
    if invocations(folder) != seen:
        return False
    try:
        with tempfile.TemporaryDirectory(".part", ".tables.", folder, ignore_cleanup_errors=True) as draft:
            study = _study(seen)
            write_tables(study, *retrace(study, folder, past), Path(draft))
            names = sorted(set(os.listdir(draft)) - kept, key=SUMMARY.__eq__)
            if invocations(folder) != seen or _sound_files(folder, seen.ending) != kept:
                return False
            if seen.ending is None and "fit.csv" not in names:
                (folder / "fit.csv").unlink(missing_ok=True)  # That of an earlier best point.
            for name in names:
                os.replace(Path(draft, name), folder / name)
    except OSError as error:
        raise cannot_write(folder, error) from None
    return invocations(folder) == seen
