"""Writes a search's outcome into the results folder."""

import json
import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from calibrator.errors import CalibratorError
from calibrator.results import classic, tables
from calibrator.results.changes import name_of
from calibrator.results.destination import Destination
from calibrator.results.files import cannot_write, write_file
from calibrator.results.fit import describe_fit
from calibrator.results.journal import Record
from calibrator.results.kept import keep_best
from calibrator.results.outcome import Outcome
from calibrator.results.summary import as_json, summarise
from calibrator.simulation.guardian import remove_tree
from calibrator.simulation.plan import Plan
from calibrator.simulation.records import Evaluation, Run
from calibrator.simulation.scorer import Scorer
from calibrator.simulation.templates import fields_of
from calibrator.study.model import Study


def gather(study: Study, plan: Plan | None, outcome: Outcome, record: Record) -> dict[str, Any]:
    """The summary. Where the best point's residuals are known, its fit is added, and to the outcome's tables."""
    if outdated := record.past.outdated:
        names = ", ".join(list(outdated)[:3]) + " and other files" * (len(outdated) > 3)
        outcome.conclusion.warnings.append(
            f"--force kept evaluations ({len(set().union(*outdated.values())):,}) from before a change to {names}, "
            "with their errors as they were; if that change alters the errors, the answer is wrong: start anew"
        )
    summary = summarise(study, outcome)
    best = outcome.best and outcome.best.evaluation
    observed = {name_of(study, path) for path in study.observation_files}
    # Old residuals added to new observations would be a curve that nothing simulated.
    known = best and observed and not any(best.id in outdated.get(name, ()) for name in observed)
    if plan and best and known and (residuals := record.residuals(best)):
        outcome.conclusion.tables["fit.csv"], summary["comparisons"] = describe_fit(plan, residuals)
    return summary


def write_tables(study: Study, outcome: Outcome, summary: dict[str, Any], folder: Path) -> None:
    """All that can be rebuilt from the journal, the summary last. One file that cannot be written spares the others."""
    files = {"evaluations.csv": tables.evaluations_table(study, outcome.history)}
    files |= {name: tables.method_table(study, table) for name, table in outcome.conclusion.tables.items()}
    text = json.dumps(as_json(summary), indent=2, ensure_ascii=False) + "\n"
    steps = [partial(write_file, folder / name, pieces) for name, pieces in files.items()]
    if "fit.csv" not in files:
        remove_tree(os.fsencode(folder / "fit.csv"))  # That of an earlier best point.
    _try_all([*steps, partial(write_file, folder / "summary.json", [text])])


def write_results(
    plan: Plan, scorer: Scorer, outcome: Outcome, summary: dict[str, Any], destination: Destination
) -> None:
    steps: list[Callable[[], None]] = [partial(write_tables, plan.study, outcome, summary, destination.folder)]
    steps += [partial(write_file, path, outcome.blocks) for path in destination.results]
    variables = list(classic.variables_file(outcome.history))
    steps += [partial(write_file, path, variables) for path in destination.variables]
    if outcome.best:
        runs = scorer.runs(outcome.best.evaluation or Evaluation(0, outcome.best.point))
        steps += [partial(_write_best, plan, runs, destination)]
    _try_all(steps)


def _write_best(plan: Plan, runs: list[Run], destination: Destination) -> None:
    folder = destination.folder / "best"
    remove_tree(os.fsencode(folder))
    try:
        keep_best(plan, runs, folder)
    except OSError as error:
        raise cannot_write(folder, error) from None
    for run in runs:
        recipe = plan.recipes[run.experiment]
        items = {item.target: item for item in recipe.items}
        for number, given in enumerate(recipe.experiment.inputs if run.replication == 0 else ()):
            item = recipe.items[number] if plan.study.simulator else items.get(os.fsencode(given.target))
            if item and item.content is not None and not isinstance(item.content, bytes):
                content = item.content.fill(run.point, fields_of(run.point, run.seed))
                for place in filter(None, (destination.folder, destination.beside)):
                    write_file(place / f"optimal-{number}-{run.experiment}", content)


def _try_all(steps: Iterable[Callable[[], None]]) -> None:
    faults = []
    for step in steps:
        try:
            step()
        except CalibratorError as fault:
            faults.append(fault)
    if faults:
        raise faults[0]
