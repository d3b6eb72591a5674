"""Stops and resumes a study through `calibrator.run` and its files, with a function in the simulator's place."""

import contextlib
import json
import shutil
import signal
import tempfile
import weakref
from pathlib import Path
from unittest import mock

from lxml import etree

import calibrator
from calibrator.execution.local import InlineExecutor
from calibrator.result import Interrupted
from calibrator.search import Search
from calibrator.simulation.batches import Batcher
from calibrator.simulation.function import FunctionRunner
from tests.driver import Heard


class Ran:
    """What `drive` gives, and a folder that lasts as long as this does. It is the study's crew, too."""

    def __init__(self, function, stop_at):
        self.folder = Path(tempfile.mkdtemp())
        weakref.finalize(self, shutil.rmtree, self.folder)
        self.heard = Heard()
        self._function, self._stop_at, self._calls = function, stop_at, 0

    def executor(self, assignment):
        def call(values, seed):
            self._calls += 1
            if self._calls == self._stop_at:
                assignment.signals.interrupt(signal.SIGINT)
            return self._function(values, seed)

        self.study = assignment.plan.study
        runner = FunctionRunner(self.study, call)
        return contextlib.nullcontext(InlineExecutor(runner, assignment.scorer, assignment.record))

    def spoil(self, number):
        """Give an evaluation of the journal the values of the next, so that a replay ends there."""
        path = self.folder / "input.results/journal.jsonl"
        records = [json.loads(line) for line in path.read_text().splitlines()]
        by_id = {record.get("id"): record for record in records}
        by_id[number]["values"] = by_id[number + 1]["values"]
        path.write_text("".join(json.dumps(record) + "\n" for record in records))


def run(text, function, *, after=None, stop_at=None, seeded=False):
    """Like `drive`. It resumes a copy of the study `after`, and is interrupted at the call number `stop_at`."""
    ran = Ran(function if seeded else lambda values, seed: function(values), stop_at)
    if after:
        shutil.copytree(after.folder, ran.folder, dirs_exist_ok=True)
    root = etree.fromstring(text)
    labels = [f"@{variable.get('name')}@" for variable in root.iter("variable")]
    root.set("command", " ".join(["false", *labels, *["@seed@"] * seeded]))
    (ran.folder / "input.xml").write_bytes(etree.tostring(root))

    def search(self, search=Search.run):
        ran.outcome = search(self)
        return ran.outcome

    with (
        mock.patch("calibrator.api.LocalCrew", return_value=ran),
        mock.patch.object(Search, "run", search),
        contextlib.suppress(Interrupted),
    ):
        calibrator.run(ran.folder / "input.xml", resume=True, report=False, listener=ran.heard)
    ran.summary = json.loads((ran.folder / "input.results/summary.json").read_text())
    ran.history = Batcher(ran.study, max(len(ran.study.objectives), 1)).results(ran.outcome.history)
    ran.conclusion = ran.outcome.conclusion
    return ran
