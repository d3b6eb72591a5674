"""`calibrate check`: one evaluation with every step shown, and then what the whole study will cost."""

import contextlib
import math
import os
from collections.abc import Iterator

import numpy as np

from calibrator.decoding import decode
from calibrator.errors import CalibratorError, InputError
from calibrator.execution.launcher import without_rank_variables
from calibrator.listener import Listener
from calibrator.loop.stop import Stop
from calibrator.messages import duration, shown
from calibrator.methods.space import Space
from calibrator.result import Interrupted
from calibrator.results.destination import choose_destination
from calibrator.results.kept import forgotten_input, last_lines, shell_line
from calibrator.search import create_method
from calibrator.simulation import failure
from calibrator.simulation.plan import Plan
from calibrator.simulation.records import Evaluation, Run, RunResult
from calibrator.simulation.runner import ProcessRunner
from calibrator.simulation.scorer import Scorer
from calibrator.simulation.templates import fields_of
from calibrator.simulation.workspace import Workspace, usable_cpus
from calibrator.study.feasibility import feasibility
from calibrator.study.model import Study

_LINES_SHOWN = 12
_MENDS = {
    failure.EXIT_STATUS: 'If that status means success, list it in exit_codes="…"; for an evaluator, give "any".',
    failure.TIMEOUT: 'If it only needs longer, raise "timeout".',
    failure.NO_OUTPUT: 'Name the file that it does write, with output="…" on the experiment or file="…" in it.',
}


def rehearse(study: Study, workers: int | None, listener: Listener, *, every_line: bool) -> None:
    """Raises InputError where the study cannot start, and CalibratorError where the evaluation fails."""

    def say(lines: Iterator[str] | list[str]) -> None:
        listener.result("".join(f"{line}\n" for line in lines))

    plan = Plan(study)
    choose_destination(study, plan.sources, None, None, None)
    for warning in plan.warnings:
        listener.warning(str(warning))
    scorer = plan.scorer()
    evaluation = Evaluation(0, _feasible_point(plan))
    say([f"{study.file} is valid. One evaluation, at:"])
    say([f"  {name} = {value}" for name, value in plan.notation.single(evaluation.point).items()])
    results: list[RunResult] = []
    stop = Stop()
    workspace = Workspace(study, 1, without_rank_variables(os.environ), listener.warning, os.urandom(4).hex(), None)
    with stop.on_signals(), contextlib.closing(workspace):
        stop.on_signal = workspace.stop
        runner = ProcessRunner(plan, workspace, 0, inspect=True)
        for run in scorer.runs(evaluation)[:: study.replications]:
            say(_inputs(plan, run, math.inf if every_line else _LINES_SHOWN))
            if (result := runner.run(run)) is None:
                raise Interrupted(stop.signal or 0)
            say(_outputs(plan, run, result, runner.contents))
            results += [result] * study.replications
    scorer.complete(evaluation, results)
    if evaluation.status != failure.OK:
        raise CalibratorError("\n".join([f"the evaluation failed: {evaluation.cause}", *_advice(plan, evaluation)]))
    if study.scored:
        once = ", from one replication" if study.replications > 1 else ""
        say(["", f"Error: {evaluation.error:.8g} (norm {study.norm}{once})"])
    if study.norm != "sum" and min(evaluation.terms or [0.0]) < 0:
        listener.warning(f'an error is negative, and norm="{study.norm}" drops its sign; norm="sum" keeps it')
    say(_cost(plan, scorer, evaluation.seconds, workers or usable_cpus()))


def _advice(plan: Plan, evaluation: Evaluation) -> list[str]:
    if advice := forgotten_input(plan, evaluation.evidence):
        return [f"{text[0].upper()}{text[1:]} to the experiment." for text in advice]
    kind = evaluation.status or ""
    mends = [_MENDS[kind]] if kind in _MENDS and not (plan.study.simulator and kind == failure.NO_OUTPUT) else []
    others = 'If only these values are at fault, give the variables a "start" that works.'
    return mends if kind == failure.UNREADABLE else [*mends, others]


def _feasible_point(plan: Plan) -> str:
    feasible = feasibility(plan.study)
    if feasible is None or feasible(plan.start):
        return plan.start
    space = Space(plan.study.variables)
    points = plan.notation.write(space.from_unit(np.random.default_rng(0).random((20_000, space.dimension))))
    if (point := next(filter(feasible, points), None)) is None:
        text = f"none of {len(points):,} random points meets the constraints; check them against the ranges"
        raise InputError(plan.study.at(next((each.line for each in plan.study.constraints), plan.study.line), text))
    return point


def _inputs(plan: Plan, run: Run, most: float) -> Iterator[str]:
    recipe = plan.recipes[run.experiment]
    yield from ("", f'Experiment "{recipe.experiment.name}"')
    others = [item for item in recipe.items if item.way in ("copy", "link")]
    for item in others[: int(min(most, len(others)))]:
        yield f"  {'Copied' if item.way == 'copy' else 'Linked'}: {os.fsdecode(item.target)}"
    if len(others) > most:
        yield f"  … and {len(others) - most:,} more files"
    for item in recipe.items:
        if item.content is None or isinstance(item.content, bytes):
            continue
        try:
            filled = decode(item.content.fill(run.point, fields_of(run.point, run.seed))).split("\n")
        except failure.RunFailure:
            continue  # The run fails for the same reason, and says so.
        unchanged = set(decode(item.source.read_bytes()).split("\n"))
        lines = [f"    {n:>4}  {shown(line.expandtabs())}" for n, line in enumerate(filled, 1) if line not in unchanged]
        name = item.source.name if plan.study.simulator else f"{item.source.name} as {os.fsdecode(item.target)}"
        yield f"  Template {name}: {len(lines) or 'no'} line{'s' * (len(lines) != 1)} filled"
        yield from lines[: int(min(most, len(lines)))]
        if len(lines) > most:
            yield f"    … and {len(lines) - most:,} more; -v shows them"


def _outputs(plan: Plan, run: Run, result: RunResult, contents: dict[str | None, bytes]) -> Iterator[str]:
    reader = plan.recipes[run.experiment].reader
    if evidence := result.evidence:
        yield from (f"  Command: {shell_line(argv)}" for argv in evidence.commands)
        if evidence.commands:
            ended = "" if evidence.exit_status is None else f"Exit status {evidence.exit_status}"
            yield f"  {ended or 'Ended'} after {duration(result.seconds)}"
        printed = evidence.files.get("standard-output", b"") if result.status != failure.OK else b""
        if said := last_lines(printed, 5) + last_lines(evidence.messages, 3 if result.status == failure.OK else 10):
            yield from ("  Its last messages:", *(f"    {line}" for line in said))
        if not plan.study.simulator and (names := [name for name in evidence.files if name != "standard-output"]):
            yield f"  Files written: {', '.join(map(shown, names[:20]))}"
    for comparison in reader.comparisons:
        yield from (f"  {line}" for line in comparison.describe(contents.get(reader.file_of(comparison.compare.file))))
    if result.status != failure.OK:
        yield f"  Failed ({result.status}): {result.cause}"
        return
    for comparison, residuals in zip(reader.comparisons, result.residuals, strict=False):
        metric, score = comparison.compare.metric, comparison.block.score(residuals)
        efficiency = f"{1 - score:.8g}, so its error is " if metric in ("nse", "kge") else ""
        yield f'  {metric.upper()} against "{comparison.compare.observed}": {efficiency}{score:.8g}'
    if reader.experiment.residuals:
        yield f"  The output lists {len(result.residuals[0]):,} residuals; their RMS is {result.score:.8g}"
    elif reader.classic:
        yield f"  The number at the start of the {'result' if plan.evaluator else 'output'}: {result.score:.8g}"
    for reading, value in zip(reader.readings, result.readings, strict=True):
        how = f"number {reading.index} of the output"
        if reading.pattern:
            count = len(reader.matches(reading, contents[reader.source_of(reading)]))
            how = "the only match" if count == 1 else f'match {reading.index} of {count}; index="-1" is the last'
        yield f"  {reading.name} = {value:.8g} ({how})"


def _cost(plan: Plan, scorer: Scorer, seconds: float, workers: int) -> Iterator[str]:
    study = plan.study
    method = create_method(scorer, noisy=plan.noisy)
    yield from ("", *(event for event in method.events if isinstance(event, str)))
    budget = study.budget or method.budget
    count = min(number for number in (method.planned, budget, math.inf) if number is not None)
    if count == math.inf:
        yield f"Planned: {study.algorithm} runs until it converges, at {duration(seconds)} an evaluation."
        return
    runs = int(count) * scorer.runs_each
    batch = method.batch * scorer.runs_each if method.batch and study.schedule == "generational" else runs
    turns = runs / min(batch, runs) * math.ceil(min(batch, runs) / workers)
    about = "" if count == method.planned else "up to "
    yield (
        f"Planned: {study.algorithm}, {about}{int(count):,} evaluations, {runs:,} runs. At this pace that takes about "
        f"{duration(turns * seconds / scorer.runs_each)} on {workers} worker{'s' * (workers > 1)}."
    )
    if plan.noisy and study.scored and not study.budget:
        yield "A few more evaluations then score the best point on fresh seeds."
