"""One invocation of a study from a main file: all that happens before and after the search."""

import contextlib
import os
import shlex
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from calibrator import __version__
from calibrator.errors import CalibratorError, InputError
from calibrator.execution.base import Assignment, Crew
from calibrator.listener import Listener, Minutes
from calibrator.loop import stop as stops
from calibrator.messages import count
from calibrator.result import Interrupted, Result, StudyFailed, result_of
from calibrator.results.changes import check_unchanged, failures_that_stay, fingerprints, name_of
from calibrator.results.destination import Destination, choose_destination
from calibrator.results.fit import score_name
from calibrator.results.folder import claim
from calibrator.results.journal import Journal
from calibrator.results.kept import FailureKeeper
from calibrator.results.outcome import Outcome
from calibrator.results.past import FORMAT, read_past
from calibrator.results.writer import gather, write_results
from calibrator.search import Search, create_method
from calibrator.simulation.guardian import remove_tree
from calibrator.simulation.plan import Plan
from calibrator.simulation.workspace import clear_leftovers, scratch_folder
from calibrator.study.algorithms import ALGORITHMS
from calibrator.study.model import Study
from calibrator.study.reader import read_study


class Options(NamedTuple):
    """The arguments of `calibrator.run`."""

    input: str
    seed: int | None = None
    output: str | None = None
    resume: bool = False
    force: bool = False
    redo_failed: bool = False
    report: bool = True
    result_file: str | None = None
    variables_file: str | None = None


def invoke(options: Options, crew: Crew, listener: Listener) -> Result:
    started = time.monotonic()
    minutes = Minutes(listener)
    study = read_study(options.input)
    plan = Plan(study)
    for warning in (*study.warnings, *plan.warnings):
        minutes.warning(str(warning))
    destination = choose_destination(study, plan.sources, options.output, options.result_file, options.variables_file)
    kept = _kept_runs(study, destination)
    if options.redo_failed and ALGORITHMS[study.algorithm].exact:
        text = f"the answer of {study.algorithm} rests on all its runs, so --redo-failed would spoil it; start anew"
        raise InputError(study.at(study.line, text))
    stop = stops.Stop(study.max_time, started)
    with stop.on_signals():
        with _journal(plan, destination, options, listener) as (journal, token):
            study, scorer = plan.study, plan.scorer()
            first_budget = journal.past.starts[0]["budget"] if journal.past.starts else study.budget
            method = create_method(scorer, noisy=plan.noisy, first_budget=first_budget)
            keeper = FailureKeeper(plan, destination.folder, minutes)
            with crew.executor(Assignment(plan, scorer, journal.write, token, kept, minutes.warning, stop)) as executor:
                each = count(executor.workers, "worker")
                listener.note(f"{study.file}: {study.algorithm} on {each}, into {destination.folder}")
                if kept and study.scratch:
                    minutes.note(f"The runs' folders are kept in {kept}")
                outcome = Search(method, scorer, executor, journal, stop, minutes, keeper).run()
            summary = gather(study, plan, outcome, journal)
            _announce(study, outcome, summary, minutes)
            summary |= {"notes": minutes.notes, "warnings": list(minutes.warnings)}
            faults = [outcome.message] if outcome.status == "failed" else []
            ending = {"end": outcome.status, "reason": outcome.reason, "evaluations": len(outcome.history)}
            for step in (
                lambda: journal.note(**ending, redo=outcome.redo, time=time.time(), versions=_versions(study)),
                lambda: write_results(plan, scorer, outcome, summary, destination),
            ):
                faults += _fault_of(step)
        result = result_of(study, summary, destination.folder)
        listener.note(_tally(summary, outcome))
        if outcome.status == "interrupted" or (faults and outcome.status != "failed") or stop.reason == stops.FAULT:
            listener.note(f"To go on: {_resume_line(options)}")
    if stop.reason == stops.SIGNAL:
        raise Interrupted(stop.signal or 0, result)
    if options.report and not stop.signal:
        _report(destination.folder, listener)
    elif (destination.folder / "report.html").exists():
        listener.note('report.html is from before this resume; "calibrate report" writes it again')
    if faults:
        account = keeper.account() if outcome.status == "failed" and outcome.reason != stops.FAULT else []
        raise StudyFailed("\n  ".join([faults[0], *account]), result)
    return result


@contextlib.contextmanager
def _journal(
    plan: Plan, destination: Destination, options: Options, listener: Listener
) -> Iterator[tuple[Journal, str]]:
    """Claim the results folder, settle the seed, and open this invocation's part of the journal."""
    study, folder = plan.study, destination.folder
    prints = fingerprints(study, plan.sources)
    claimed = claim(destination, resume=options.resume)
    try:
        past = read_past(folder)
        if past.starts:
            for name in {name_of(study, path) for path in plan.named} - set(past.starts[-1]["files"]):
                del prints[name]  # It was not there at the start, so it is an output, like a log.
            check_unchanged(study, options.seed, prints, past, force=options.force)
        past.forget_redone()
        redo = [number for number, each in past.evaluations.items() if options.redo_failed and each.failed]
        past.forget(redo)
        changed = past.accept(prints)
        journal = Journal(folder, claimed.descriptor, past, study)
    except BaseException:
        os.close(claimed.descriptor)
        raise
    with contextlib.closing(journal):
        if claimed.earlier:
            listener.note(f"The earlier results are now in {os.path.relpath(claimed.earlier)}")
        if past.damaged:
            listener.warning(f"{folder}: {past.damaged} damaged lines of the journal are passed over, and run again")
        if past.starts:
            listener.note(f"Resuming after {sum(number >= 0 for number in past.evaluations):,} evaluations")
            if failures := failures_that_stay(study, past, changed_files=bool(changed)):
                mend = "start anew" if ALGORITHMS[study.algorithm].exact else "--redo-failed forgets them"
                listener.warning(f"the earlier failures ({failures:,}) stay failed; {mend}")
            if redo:
                remove_tree(os.fsencode(folder / "failed"))
            if past.ending is None:
                clear_leftovers(study, past.starts[-1]["scratch"])
        else:
            journal.note(format=FORMAT, shared=claimed.shared)
        seed = past.starts[-1]["seed"] if past.starts else study.seed if options.seed is None else options.seed
        plan.study = replace(study, seed=seed)
        token = os.urandom(4).hex()
        journal.note(
            start=__version__,
            time=time.time(),
            file=study.file,
            folder=str(study.folder),
            seed=seed,
            budget=study.budget,
            scratch=token,
            files=prints,
            main=study.source,
            redo=redo,
        )
        yield journal, token


def _versions(study: Study) -> dict[str, str]:
    """Of the libraries that the history depends on."""
    modules = {"NumPy": "numpy", "SciPy": "scipy"}
    used = {name: str(sys.modules[module].__version__) for name, module in modules.items() if sys.modules.get(module)}
    if study.algorithm in ("auto", "cmaes"):  # These keep pycma out of `sys.modules`.
        from importlib.metadata import version

        used["cma"] = version("cma")
    return {"Python": sys.version.split()[0], **used}


def _kept_runs(study: Study, destination: Destination) -> Path | None:
    scratch, folder = scratch_folder(study), Path(os.path.abspath(destination.folder))
    if not study.keep_runs:
        return None
    if not study.scratch:
        return folder / "runs"
    return scratch / f"{folder.name}.{zlib.crc32(os.fsencode(folder)):08x}.runs"  # Studies share names.


def _fault_of(step: Callable[[], None]) -> list[str]:
    try:
        step()
    except CalibratorError as fault:
        return [str(fault)]
    return []


def _announce(study: Study, outcome: Outcome, summary: dict[str, Any], listener: Listener) -> None:
    """The answer in plain words. A classic study's standard output stays exactly its `result` file."""
    fits, which = summary.get("comparisons", ()), " in one evaluation of the best point" * outcome.noisy
    names = [score_name(fit["metric"], fit["weighted"], fit["transform"]) for fit in fits]
    lines = [f"{fit['name']}: {name} {fit['score']:.5g}{which}" for fit, name in zip(fits, names, strict=True)]
    if not ALGORITHMS[study.algorithm].legacy or study.objectives:
        lines += [f"{name}: {value:.6g}" for name, value in (summary["best"] or {}).get("outputs", {}).items()]
    summary["findings"] = lines = lines + outcome.conclusion.lines
    if lines:
        listener.result("".join(f"{line}\n" for line in lines))
    for warning in outcome.conclusion.warnings:
        listener.warning(warning)
    if outcome.reason == stops.STALLED and outcome.status == "finished":
        listener.warning(f"the study ended early: {outcome.message}")


def _tally(summary: dict[str, Any], outcome: Outcome) -> str:
    opening = {
        stops.BUDGET: "Finished, at the budget",
        stops.THRESHOLD: "Finished, below the threshold",
        stops.MAX_TIME: "Stopped at max_time",
        stops.SIGNAL: "Interrupted",
    }.get(outcome.reason, "Finished")
    counts = [f"{summary[key]:,} {key}" for key in ("cached", "infeasible") if summary[key]]
    if kinds := [f"{times:,} {kind}" for kind, times in summary["failures"].items()]:
        counts.append(f"{summary['failed']:,} failed: {', '.join(kinds)}")
    evaluations = count(summary["evaluations"], "evaluation")
    details = f" ({'; '.join(counts)})" if counts else ""
    return f"{'Stopped' if outcome.status == 'failed' else opening}: {evaluations}{details} in {outcome.seconds:.1f} s"


def _resume_line(options: Options) -> str:
    files = [options.result_file, options.variables_file] if options.result_file else []
    output = ["-o", options.output] if options.output else []
    return shlex.join(["calibrate", "--resume", *output, options.input, *filter(None, files)])


def _report(folder: Path, listener: Listener) -> None:
    try:
        from calibrator.report import write_report

        listener.note(f"Report: {write_report(folder)}")
    except Exception as error:  # A fault in the report never costs a result.
        listener.warning(f'the results are complete, but the report failed ({error}); "calibrate report" tries again')
