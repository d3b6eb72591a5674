"""Executors inside this process: worker threads that launch programs, and one that calls a Python function."""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from calibrator.errors import CalibratorError
from calibrator.execution.base import Assignment, Island, Recorder
from calibrator.execution.board import Board, Task
from calibrator.execution.launcher import without_rank_variables
from calibrator.execution.placement import own_seat, pinning_warning
from calibrator.simulation.failure import OK
from calibrator.simulation.plan import Plan
from calibrator.simulation.records import Evaluation, Run, RunResult
from calibrator.simulation.runner import ProcessRunner, Runner
from calibrator.simulation.scorer import Scorer
from calibrator.simulation.workspace import Workspace, share_threads

_MOMENT = 0.05


class _BoardExecutor:
    def __init__(self, scorer: Scorer, record: Recorder, workers: int) -> None:
        self.workers = workers
        self.board = Board(scorer, record, workers)
        self._scorer = scorer

    @property
    def unfinished(self) -> int:
        return self.board.unfinished

    def submit(self, evaluations: Sequence[Evaluation], *, urgent: bool = False) -> None:
        self.board.submit(evaluations, urgent=urgent)

    def settle(self, island: Island) -> None:
        self.board.settle(island)

    def _carry_out(self, task: Task, runner: Runner) -> None:
        if isinstance(task, Island):
            from calibrator.execution.islands import evolve

            for evaluation in evolve(task, self._scorer, lambda run: self._run(runner, run, patient=True)):
                self.board.deliver(evaluation)
        elif result := self._run(runner, task[2], patient=False):
            self.board.finish(task[0], task[1], result)

    def _run(self, runner: Runner, run: Run, *, patient: bool) -> RunResult | None:
        return runner.run(run)


class LocalExecutor(_BoardExecutor):
    """A thread for each worker. They hold the GIL only between runs."""

    def __init__(self, plan: Plan, scorer: Scorer, record: Recorder, workspace: Workspace, others: int = 0) -> None:
        """`others` are the workers elsewhere that also take from the board."""
        super().__init__(scorer, record, workspace.workers + others)
        self._plan = plan
        self._workspace = workspace
        self._threads: list[threading.Thread] = []

    def submit(self, evaluations: Sequence[Evaluation], *, urgent: bool = False) -> None:
        super().submit(evaluations, urgent=urgent)
        self._hire(len(evaluations) * self._scorer.runs_each)

    def settle(self, island: Island) -> None:
        super().settle(island)
        self._hire(1)

    def collect(self, *, wait: bool) -> list[Evaluation]:
        if wait:
            self.board.wait(_MOMENT)
        return self.board.collect()

    def interrupt(self) -> None:
        """End the runs in flight without waiting. It is safe in a signal handler."""
        self._workspace.stop()
        self.board.close()

    def close(self) -> list[Evaluation]:
        self.interrupt()
        for thread in self._threads:
            thread.join()
        self.board.join()
        return self.board.collect()

    def _hire(self, tasks: int) -> None:
        for _ in range(min(tasks, self._workspace.workers - len(self._threads))):
            start_worker(self._threads, self._work, ProcessRunner(self._plan, self._workspace, len(self._threads)))

    def _work(self, runner: Runner) -> None:
        try:
            while task := self.board.take(wait=True):
                self._carry_out(task, runner)
        except BaseException as fault:
            self.board.fail(fault)

    def _run(self, runner: Runner, run: Run, *, patient: bool) -> RunResult | None:
        return run_warily(runner, run, self._workspace, patient=patient)


class LocalCrew:
    def __init__(self, nthreads: int | None, *, launched: bool = False) -> None:
        """A process that was `launched`, as by `mpirun -n 1`, may have been pinned without the user's knowing."""
        self._seat = own_seat(nthreads)
        self._workers = nthreads or self._seat.usable
        self._launched = launched

    @contextlib.contextmanager
    def executor(self, assignment: Assignment) -> Iterator[LocalExecutor]:
        plan, scorer, record, token, kept, warn, signals = assignment
        if self._launched and (warning := pinning_warning([self._seat])):
            warn(warning)
        environment = share_threads(without_rank_variables(os.environ), self._seat.usable, self._workers)
        with contextlib.closing(Workspace(plan.study, self._workers, environment, warn, token, kept)) as workspace:
            executor = LocalExecutor(plan, scorer, record, workspace)
            signals.on_signal = executor.interrupt
            with contextlib.closing(executor):
                yield executor


def start_worker(threads: list[threading.Thread], work: Callable[..., None], *arguments: object) -> None:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    try:
        thread.start()
    except RuntimeError:
        raise CalibratorError(f"the system allows only {len(threads)} workers; lower -t") from None
    threads.append(thread)


def run_warily(runner: Runner, run: Run, workspace: Workspace, *, patient: bool) -> RunResult | None:
    """Run, but let a failure wait a little for a stop: a simulator may catch a batch system's signal before we do.

    Only the `patient` wait for a suspect failure here. For the others the board does, without holding a worker.
    """
    result = runner.run(run)
    if result is None or result.status == OK:
        return result
    deadline = time.monotonic() + (1.0 if patient and result.suspect else min(result.seconds / 10, 0.25))
    while not workspace.stopped and (left := deadline - time.monotonic()) > 0.002:
        time.sleep(min(left, _MOMENT))
    return None if workspace.stopped else result


class InlineExecutor(_BoardExecutor):
    """Runs one task at a time in the caller's thread, so that an exception of the function reaches the caller."""

    def __init__(self, runner: Runner, scorer: Scorer, record: Recorder) -> None:
        super().__init__(scorer, record, 1)
        self._runner = runner
        self._threshold = scorer.study.threshold

    def collect(self, *, wait: bool) -> list[Evaluation]:
        done: list[Evaluation] = []
        deadline = time.monotonic() + _MOMENT / 10
        while wait and (task := self.board.take(wait=False)):
            self._carry_out(task, self._runner)
            done += self.board.collect()
            # The loop must see a failure, or an error that may end the study, before another call is spent.
            if done and (done[-1].status != OK or self._threshold is not None or time.monotonic() > deadline):
                break
        return done + self.board.collect()

    def close(self) -> list[Evaluation]:
        return self.board.collect()
