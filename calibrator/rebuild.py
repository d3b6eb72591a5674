"""Rebuilds the tables of a study that is running or was killed, by replaying its journal without running anything."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibrator.errors import Finding, InputError
from calibrator.execution.base import Island
from calibrator.listener import Listener
from calibrator.loop import stop as stops
from calibrator.loop.ledger import Ledger
from calibrator.methods.base import Conclusion
from calibrator.results.changes import recorded_study
from calibrator.results.journal import StoredRecord
from calibrator.results.outcome import Best, Outcome
from calibrator.results.past import JOURNAL, Past, read_past
from calibrator.results.writer import gather, write_tables
from calibrator.search import Search, create_method
from calibrator.simulation.plan import Plan
from calibrator.simulation.records import Evaluation
from calibrator.simulation.scorer import Scorer
from calibrator.study.model import Study


class _Nobody(Listener):
    """An executor at which the replay ends, and a listener that keeps the method's own lines."""

    workers = 1
    unfinished = 0

    def __init__(self, stop: stops.Stop) -> None:
        self._stop = stop
        self.notes: list[str] = []

    def note(self, text: str) -> None:
        self.notes.append(text)

    def submit(self, evaluations: Sequence[Evaluation], *, urgent: bool = False) -> None:
        if evaluations:
            self._stop.set(stops.UNFINISHED)

    def settle(self, island: Island) -> None:
        self._stop.set(stops.UNFINISHED)

    def collect(self, *, wait: bool) -> list[Evaluation]:
        return []

    def close(self) -> list[Evaluation]:
        return []


def refresh(folder: Path) -> tuple[Study, Past]:
    """Bring the folder's tables up to date with its journal, unless the study's end did. Returns what that holds."""
    past = read_past(folder)
    if not past.starts:
        raise InputError(Finding(str(folder), None, f"there is no {JOURNAL} with a study in it; run the study first"))
    study = replace(recorded_study(past), seed=past.starts[-1]["seed"])
    tables = [folder / "summary.json", folder / "evaluations.csv"]
    written = all(path.exists() and path.stat().st_mtime >= past.starts[-1].get("time", 0) - 2 for path in tables)
    if past.ending is None or not written:
        with contextlib.closing(StoredRecord(folder, past)) as record:
            write_tables(study, *_replay(study, record), folder)
    return study, past


def _replay(study: Study, record: StoredRecord) -> tuple[Outcome, dict[str, Any]]:
    stop = stops.Stop()
    nobody = _Nobody(stop)
    try:
        plan = Plan(study)
    except InputError:
        outcome = _as_recorded(study, record)
        return outcome, gather(study, None, outcome, record)
    scorer = plan.scorer()
    method = create_method(scorer, noisy=plan.noisy, first_budget=record.past.starts[0]["budget"])
    outcome = Search(method, scorer, nobody, record, stop, nobody).run()
    summary = gather(study, plan, outcome, record)
    return outcome, summary | {"notes": nobody.notes, "seconds": None, "workers": None, "busy": None}


def _as_recorded(study: Study, record: StoredRecord) -> Outcome:
    """Without the study's own files no method can be set up, but the evaluations are all there."""
    blocks = [() if each.compares or (study.scored and not study.objectives) else None for each in study.experiments]
    ledger = Ledger(Scorer(study, blocks, seeded=False), record, cache=False)
    ledger.enter_the_rest()
    best = Best(ledger.best.point, ledger.best.error, ledger.best) if ledger.best and study.scored else None
    conclusion = Conclusion(warnings=[f"files of the study are missing from {study.folder}: only its history is shown"])
    status = (record.past.ending or {}).get("end", "interrupted")
    return Outcome(status, stops.UNFINISHED, "", ledger.history, best, conclusion, [], study.budget, 0, [], 0.0, 0, 0.0)
