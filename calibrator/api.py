"""`run` and `minimize`. The command line is a client of `run`."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from calibrator import __version__, limits
from calibrator.arrays import Floats
from calibrator.errors import InputError
from calibrator.execution.launcher import Launch, detect
from calibrator.execution.local import InlineExecutor, LocalCrew
from calibrator.invocation import Options, invoke
from calibrator.listener import Listener, Minutes
from calibrator.loop.stop import Stop
from calibrator.result import Result, StudyFailed, result_of
from calibrator.results.journal import Record
from calibrator.results.outcome import Outcome
from calibrator.results.summary import summarise
from calibrator.results.tables import as_rows
from calibrator.search import Search, create_method
from calibrator.simulation.scorer import Scorer
from calibrator.study.model import Study

PathLike: TypeAlias = str | os.PathLike[str]


def run(
    input: PathLike,
    *,
    nthreads: int | None = None,
    seed: int | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    force: bool = False,
    redo_failed: bool = False,
    report: bool = True,
    result_file: PathLike | None = None,
    variables_file: PathLike | None = None,
    listener: Listener | None = None,
) -> Result:
    """Run the study of a main file, as the command `calibrate` does. It prints nothing; `listener` hears it all.

    Raises InputError before any run, StudyFailed where a fault stopped the study or no evaluation succeeded, and
    Interrupted (a KeyboardInterrupt) after a signal. The last two carry the `result` so far.

    Under `mpirun` every rank calls it, and gets the same result or error. Only rank 0's `listener` hears anything.
    """
    if nthreads is not None and not (isinstance(nthreads, int | np.integer) and 1 <= nthreads <= limits.WORKERS):
        raise InputError(f"nthreads is {nthreads!r}; give a whole number from 1 to the limit, {limits.WORKERS:,}")
    if seed is not None and not (isinstance(seed, int | np.integer) and 0 <= seed < 2**64):
        raise InputError(f"the seed is {seed!r}; give a whole number from 0 to 2^64 - 1")
    if (force or redo_failed) and not resume:
        flag = "--force" if force else "--redo-failed"
        raise InputError(f"{flag} only applies to --resume; add that, or leave it out")
    folder, result, variables = (
        None if path is None else os.fspath(path) for path in (output, result_file, variables_file)
    )
    options = Options(
        os.fspath(input),
        None if seed is None else int(seed),
        folder,
        resume,
        force,
        redo_failed,
        report,
        result,
        variables,
    )
    nthreads, listener, launch = nthreads and int(nthreads), _checked(listener), detect(os.environ)
    if launch and launch.size != 1:
        return _run_on_ranks(launch, options, nthreads, listener)
    return invoke(options, LocalCrew(nthreads, launched=launch is not None), listener)


def _checked(listener: Listener | None) -> Listener:
    if listener is not None and not isinstance(listener, Listener):
        raise InputError(f"the listener is {listener!r}; give an instance of a subclass of calibrator.Listener")
    return listener or Listener()


def _run_on_ranks(launch: Launch, options: Options, nthreads: int | None, listener: Listener) -> Result:
    from calibrator.execution import cluster
    from calibrator.execution.line import Line

    line = Line(launch)
    terms = {"version": __version__, "main file": options.input, "seed": options.seed, "results folder": options.output}
    if line.rank == 0:
        return cluster.lead(line, nthreads, terms, lambda crew: invoke(options, crew, listener))
    stop = Stop()
    with stop.on_signals():
        return cast(Result, cluster.serve(line, nthreads, terms, stop))


def minimize(
    function: Callable[[Floats], ArrayLike],
    bounds: Sequence[Sequence[float] | Mapping[str, Any]] | Floats,
    *,
    algorithm: str | None = None,
    budget: int | None = None,
    seed: int | None = None,
    listener: Listener | None = None,
    **attributes: Any,
) -> Result:
    """Minimise a Python function within bounds, by the methods of a main file. No file is written.

    >>> result = minimize(lambda x: (x[0] - 0.3) ** 2 + (x[1] - 4) ** 2, bounds=[(0, 1), (2, 5)], budget=100)
    >>> result.x.round(4)
    array([0.3, 4. ])

    `function` takes an array. It returns a number, which is minimised sign and all, or an array of residuals, whose
    root mean square is. NaN is a failed evaluation, and an exception reaches the caller.

    Each of `bounds` is `(minimum, maximum)`, or a dictionary of a variable's attributes. The variables are called
    x0, x1, … Further keywords are attributes of the root or, like `start` and `scale`, of the variables: one value
    for all, or a list with one for each.
    """
    from calibrator.study.keywords import study_from_keywords

    study = study_from_keywords(bounds, {"algorithm": algorithm, "budget": budget, "seed": seed, **attributes})
    minutes = Minutes(_checked(listener))
    for warning in study.warnings:
        minutes.warning(str(warning))
    outcome = search_function(study, lambda values, _: function(values), listener=minutes)
    for text in outcome.conclusion.warnings:
        minutes.warning(text)
    summary = summarise(study, outcome)
    summary |= {"notes": minutes.notes, "warnings": list(minutes.warnings)}
    tables = {name: as_rows(study, table) for name, table in outcome.conclusion.tables.items()}
    result = replace(result_of(study, summary, None), evaluations=summary["simulated"] + outcome.probes, tables=tables)
    if outcome.status == "failed":
        raise StudyFailed(f"the function gave no finite value: {outcome.message.partition(';')[0]}", result)
    return result


def search_function(
    study: Study,
    function: Callable[[Floats, int], ArrayLike],
    *,
    noisy: bool = False,
    record: Record | None = None,
    listener: Listener | None = None,
) -> Outcome:
    """The loop around `function(values, seed)` instead of a simulator."""
    from calibrator.simulation.function import FunctionRunner

    noisy = noisy or study.replications > 1 or study.reevaluate > 0
    runner, record = FunctionRunner(study, function), record or Record()
    scorer = Scorer(study, [runner.blocks], seeded=noisy)
    executor = InlineExecutor(runner, scorer, record.write)
    method = create_method(scorer, noisy=noisy)
    stop = Stop(study.max_time)
    outcome = Search(method, scorer, executor, record, stop, listener or Listener()).run()
    if stop.fault:  # There is nothing to save, and it may be the function's own.
        raise stop.fault
    return outcome
