"""The board that workers take runs from, as they come free, and that puts their results together."""

import math
import threading
from collections import deque
from collections.abc import Sequence
from queue import Empty, SimpleQueue
from typing import TypeAlias

from calibrator.execution.base import Island, Recorder
from calibrator.execution.bell import Bell
from calibrator.simulation.failure import OK
from calibrator.simulation.records import Evaluation, Part, Run, RunResult
from calibrator.simulation.scorer import Scorer

_SUSPICION = 1.0
"""Seconds for which a run that was killed from outside is held back, in case the whole job is being ended."""
_SKIPPED = RunResult("skipped", 0.0)


class Job:
    """An evaluation whose runs are under way."""

    __slots__ = ("evaluation", "first_failure", "missing", "results")

    def __init__(self, evaluation: Evaluation, runs: int) -> None:
        self.evaluation = evaluation
        self.results = [_SKIPPED] * runs
        self.missing = self.first_failure = runs


Task: TypeAlias = tuple[Job, int, Run] | Island


class Board:
    """Every method may be called from any thread."""

    def __init__(self, scorer: Scorer, record: Recorder, workers: int) -> None:
        self._scorer = scorer
        self._record = record
        self._workers = workers
        self._low = 2 * workers
        self._alarm = -math.inf if scorer.study.threshold is None else scorer.study.threshold
        self._tasks: deque[Task] = deque()
        self._tickets: SimpleQueue[bool] = SimpleQueue()
        self._done: deque[Evaluation] = deque()
        self._bell = Bell()
        self._lock = threading.Lock()
        self._timers: set[threading.Timer] = set()
        self._fault: BaseException | None = None
        self.closed = False
        self.unfinished = 0
        """The runs that are here, or with a worker."""
        self.only_runs = True

    def submit(self, evaluations: Sequence[Evaluation], *, urgent: bool = False) -> None:
        tasks: list[Task] = []
        for evaluation in evaluations:
            job = Job(evaluation, self._scorer.runs_each)
            own = [(job, place, run) for place, run in enumerate(self._scorer.runs(evaluation))]
            if done := evaluation.runs_done:
                own = [task for task in own if task[1] not in done] or own[:1]
                job.results = [done.get(place, _SKIPPED) for place in range(job.missing)]
                job.missing, evaluation.runs_done = len(own), None
            tasks += own
        with self._lock:
            self.unfinished += len(tasks)
        self._add(tasks, urgent=urgent)

    def settle(self, island: Island) -> None:
        self.only_runs = False
        self._add([island], urgent=False)

    def put_back(self, tasks: Sequence[Task]) -> None:
        """For another worker, ahead of all others."""
        self._add(tasks, urgent=True)

    def _add(self, tasks: Sequence[Task], *, urgent: bool) -> None:
        if urgent:
            self._tasks.extendleft(reversed(tasks))
        else:
            self._tasks.extend(tasks)
        for _ in tasks:
            self._tickets.put(True)

    def __len__(self) -> int:
        return len(self._tasks)

    def take(self, *, wait: bool) -> Task | None:
        """The next task. None once the board is closed, or where there is none and the caller will not wait."""
        while True:
            try:
                self._tickets.get(wait)
            except Empty:
                return None
            if self.closed:
                self._tickets.put(True)  # For the next worker.
                return None
            task = self._tasks.popleft()
            # One failed run fails its evaluation. The earliest names the cause, whichever ends first.
            if isinstance(task, Island) or task[1] < task[0].first_failure:
                return task
            self.finish(task[0], task[1], _SKIPPED)

    def finish(self, job: Job, place: int, result: RunResult) -> None:
        if self.post(job, place, result):
            self.deliver(job.evaluation)

    def post(self, job: Job, place: int, result: RunResult) -> bool:
        """Take a run's result. True where that completes its evaluation, which the caller must then deliver."""
        job.results[place] = result
        # A line costs little beside a run, unless the run is instant or its residuals are very many.
        if job.missing > 1 and result.status == OK and result.seconds > 1e-3 * (2 + sum(map(len, result.residuals))):
            self._record(Part(job.evaluation, place, result))
        with self._lock:
            self.unfinished -= 1
            if result.status != OK:
                job.first_failure = min(job.first_failure, place)
            job.missing -= 1
            if job.missing:
                if self.unfinished < self._workers:
                    self._bell.ring()
                return False
        self._scorer.complete(job.evaluation, job.results)
        if job.evaluation.status == OK or not any(each.suspect for each in job.results):
            return True
        timer = threading.Timer(_SUSPICION, self._release, [job.evaluation])
        with self._lock:
            if not self.closed:
                self._timers.add(timer)
                timer.start()
        return False

    def deliver(self, *evaluations: Evaluation) -> None:
        self._record(*evaluations)
        self._done.extend(evaluations)
        # Waking the loop costs as much as a tenth of a trivial run, so quick successes wait for company.
        for each in evaluations:
            if len(self._tasks) < self._low or each.seconds > 0.02 or not each.error >= self._alarm:
                self._bell.ring()
                break

    def fail(self, fault: BaseException) -> None:
        """Have the loop raise a worker's fault."""
        self._fault = self._fault or fault
        self._bell.ring()

    def wait(self, seconds: float) -> None:
        """Until there is reason to collect, or for so long."""
        self._bell.wait(seconds)

    def collect(self) -> list[Evaluation]:
        self._bell.wait(0)
        if self._fault and not self.closed:
            raise self._fault
        return [self._done.popleft() for _ in range(len(self._done))]

    def close(self) -> None:
        """Hand out nothing more. It is safe in a signal handler."""
        self.closed = True
        self._tickets.put(True)
        self._bell.ring()

    def join(self) -> None:
        """Drop the failures that are still held back: they count as having been in flight."""
        with self._lock:
            timers = list(self._timers)
        for timer in timers:
            timer.cancel()
            timer.join()

    def _release(self, evaluation: Evaluation) -> None:
        try:
            if not self.closed:
                self.deliver(evaluation)
        except Exception as fault:
            self.fail(fault)
        with self._lock:
            self._timers = {timer for timer in self._timers if timer is not threading.current_thread()}
