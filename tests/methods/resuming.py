"""Stops and resumes a study that is run against a Python function."""

from calibrator.execution.local import InlineExecutor
from calibrator.loop.stop import SIGNAL, Stop
from calibrator.results.journal import Record
from calibrator.results.past import Past
from calibrator.results.summary import summarise
from calibrator.search import Search, create_method
from calibrator.simulation.batches import Batcher
from calibrator.simulation.function import FunctionRunner
from calibrator.simulation.scorer import Scorer
from tests.driver import Driven, Heard, study_of


def run(text, function, *, after=None, stop_at=None, seeded=False):
    """Like `drive`. It resumes the finished study `after`, and is interrupted at the call number `stop_at`."""
    study, heard, past, stop, calls = study_of(text), Heard(), Past(), Stop(None), 0
    if after:
        past.evaluations = {each.id: each for each in after.outcome.history}

    def call(values, seed):
        nonlocal calls
        calls += 1
        if calls == stop_at:
            stop.set(SIGNAL)
        return function(values, seed) if seeded else function(values)

    runner, record = FunctionRunner(study, call), Record(past)
    scorer = Scorer(study, [runner.blocks], seeded=seeded)
    method = create_method(scorer, noisy=seeded, first_budget=after and after.study.budget)
    outcome = Search(method, scorer, InlineExecutor(runner, scorer, record.write), record, stop, heard).run()
    history = Batcher(study, max(len(study.objectives), 1)).results(outcome.history)
    return Driven(study, history, outcome.conclusion, summarise(study, outcome), outcome, heard)
