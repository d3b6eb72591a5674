"""What a study has found so far, by replaying its journal without running anything."""

import contextlib
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibrator.errors import InputError
from calibrator.execution.base import Island
from calibrator.listener import Listener
from calibrator.loop import stop as stops
from calibrator.loop.conclusions import best_of, conclude
from calibrator.loop.ledger import Ledger
from calibrator.methods.base import Conclusion
from calibrator.results.changes import fingerprints
from calibrator.results.journal import StoredRecord
from calibrator.results.outcome import Outcome
from calibrator.results.past import Past
from calibrator.results.writer import gather
from calibrator.search import Search, create_method
from calibrator.simulation.batches import Batcher
from calibrator.simulation.plan import Plan
from calibrator.simulation.records import Evaluation
from calibrator.simulation.scorer import Scorer
from calibrator.study.algorithms import ALGORITHMS
from calibrator.study.model import Study

_PATIENCE = 2.0
"""The seconds of CPU time for replaying an unfinished study. Its method then adopts the rest, as on a resume."""
_LONG = 20_000
"""Beyond so many evaluations, an unfinished study is replayed only if its method needs that to conclude."""
_EXACT = [name for name, row in ALGORITHMS.items() if row.exact]
"""Their replay is never cut short."""


def retrace(study: Study, folder: Path, past: Past) -> tuple[Outcome, dict[str, Any]]:
    """The outcome and its summary."""
    plan, lack = _plan(study, folder, past.starts[-1]["files"])
    evaluations, adoptions = dict(past.evaluations), dict(past.adoptions)
    notes: list[str] = []
    with contextlib.closing(StoredRecord(folder, past)) as record:
        outcome = None
        if plan and _worth_replaying(plan, past):
            try:
                outcome, notes = _replay(plan, record)
            except Exception as error:  # The evaluations are worth having, whatever is wrong with their method.
                lack = f"the search could not be retraced ({type(error).__name__}: {error})"
                past.evaluations, past.adoptions = evaluations, adoptions
        outcome = outcome or _as_recorded(study, plan, record, lack)
        ending = past.ending or {"end": "interrupted", "reason": stops.UNFINISHED}
        message = outcome.message if outcome.status == ending["end"] else ""
        outcome = outcome._replace(status=ending["end"], reason=ending.get("reason", ""), message=message)
        summary = gather(study, plan, outcome, record)
    if outcome.noisy and outcome.best and outcome.conclusion.solution is None:
        summary["warnings"].append("the best point has not been scored again on fresh seeds, so it may be a lucky draw")
    if past.damaged:
        summary["warnings"].append(f"{past.damaged:,} damaged lines of the journal are passed over")
    return outcome, summary | {"notes": notes, "seconds": None, "workers": None, "busy": None}


def _worth_replaying(plan: Plan, past: Past) -> bool:
    algorithm = plan.study.algorithm
    remembers = algorithm in ("auto", "least-squares", *_EXACT) or (algorithm == "nsga2" and plan.noisy)
    return remembers or past.ending is not None or len(past.evaluations) <= _LONG


def _plan(study: Study, folder: Path, recorded: dict[str, str]) -> tuple[Plan | None, str]:
    """From the study's files, where they were or where they have moved to with the results; or else why not."""
    lack = f"files of the study are missing from {study.folder}"
    for home in dict.fromkeys([study.folder, *folder.resolve().parents[:2]]):
        there = replace(study, folder=home)
        with contextlib.suppress(InputError):
            # Old residuals added to new observations would be a curve that nothing simulated.
            prints = fingerprints(there, dict.fromkeys(there.observation_files, False))
            changed = [name for name, mark in prints.items() if _differs(recorded.get(name, mark), mark)]
            if not changed:
                return Plan(there), ""
            lack = f"{changed[0]} has changed since the study ran"
    return None, lack


def _differs(recorded: str, mark: str) -> bool:
    return recorded != mark and recorded.startswith("sha256:")


class _Nobody(Listener):
    """An executor at which the replay ends, and a listener that keeps the method's own lines."""

    workers = 1
    unfinished = 0

    def __init__(self, stop: stops.Stop, patience: float) -> None:
        self.notes: list[str] = []
        self._stop = stop
        self._deadline = time.process_time() + patience

    def note(self, text: str) -> None:
        self.notes.append(text)

    def submit(self, evaluations: Sequence[Evaluation], *, urgent: bool = False) -> None:
        if evaluations or time.process_time() > self._deadline:
            self._stop.set(stops.UNFINISHED)

    def settle(self, island: Island) -> None:
        self._stop.set(stops.UNFINISHED)

    def collect(self, *, wait: bool) -> list[Evaluation]:
        return []

    def close(self) -> list[Evaluation]:
        return []


def _replay(plan: Plan, record: StoredRecord) -> tuple[Outcome, list[str]]:
    stop, past, scorer = stops.Stop(), record.past, plan.scorer()
    method = create_method(scorer, noisy=plan.noisy, first_budget=past.starts[0]["budget"])
    nobody = _Nobody(stop, math.inf if past.ending or plan.study.algorithm in _EXACT else _PATIENCE)
    return Search(method, scorer, nobody, record, stop, nobody).run(), nobody.notes


def _as_recorded(study: Study, plan: Plan | None, record: StoredRecord, lack: str) -> Outcome:
    """The evaluations, and what the method can tell from them alone."""
    own_score = study.scored and not (study.objectives or study.observables)
    blocks = [() if each.compares or each.residuals or own_score else None for each in study.experiments]
    scorer = plan.scorer() if plan else Scorer(study, blocks, seeded=False)
    record.all_residuals = False
    ledger = Ledger(scorer, record, cache=False)
    ledger.enter_the_rest()
    batcher, conclusion = Batcher(study, len(scorer.terms)), Conclusion()
    noisy = plan.noisy if plan else study.replications > 1 or study.reevaluate > 0 or "@seed@" in study.source
    if study.algorithm not in _EXACT:
        with contextlib.suppress(Exception):  # A fit, for one, cannot be set up without its observations.
            method = create_method(scorer, noisy=noisy)
            conclusion = conclude(method, batcher.results(ledger.history))
    if lack:
        conclusion.warnings.append(f"{lack}, so only what the journal's evaluations tell by themselves is shown")
    best = best_of(conclusion, ledger.best, ledger.history, batcher.notation) if study.scored else None
    return Outcome("", "", "", ledger.history, best, conclusion, study.budget, noisy)
