"""Runs the text of a main file against a Python function, through the real loop."""

from typing import NamedTuple

from calibrator.api import search_function
from calibrator.listener import Listener
from calibrator.methods.base import Conclusion, Results
from calibrator.results.outcome import Outcome
from calibrator.results.summary import summarise
from calibrator.simulation.batches import Batcher
from calibrator.study.document import parse_document
from calibrator.study.model import Study
from calibrator.study.reader import build_study


class Heard(Listener):
    def __init__(self):
        self.notes, self.warnings, self.results = [], [], []
        self.note, self.warning, self.result = self.notes.append, self.warnings.append, self.results.append


class Driven(NamedTuple):
    study: Study
    history: Results
    conclusion: Conclusion
    summary: dict
    outcome: Outcome
    heard: Heard


def study_of(text):
    """The main file names no program and no experiment."""
    return build_study(parse_document(text, "input.xml"), "input.xml", programs=False)


def drive(text, function, *, seeded=False, record=None):
    """`function(values)` returns the error or residuals; with <objective> or <observable>, the numbers they read.

    With `seeded` the study is noisy, and the call is `function(values, seed)`. With per-agent variables, the values
    have the shape (variables, nagents).
    """
    study, heard = study_of(text), Heard()
    call = function if seeded else lambda values, seed: function(values)
    outcome = search_function(study, call, noisy=seeded, record=record, listener=heard)
    history = Batcher(study, max(len(study.objectives), 1)).results(outcome.history)
    return Driven(study, history, outcome.conclusion, summarise(study, outcome), outcome, heard)
