"""The life of a rank other than 0: make the runs that it is sent, and send back what came of them."""

import contextlib
import os
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any

from calibrator.errors import CalibratorError, InputError
from calibrator.execution import line as lines
from calibrator.execution.base import Island, Signals
from calibrator.execution.bell import Bell
from calibrator.execution.briefing import Briefing
from calibrator.execution.islands import evolve
from calibrator.execution.launcher import CutOff, without_rank_variables
from calibrator.execution.line import Line, Message
from calibrator.execution.local import run_warily, start_worker
from calibrator.execution.placement import Share
from calibrator.simulation.records import Run
from calibrator.simulation.runner import ProcessRunner, Runner
from calibrator.simulation.workspace import Workspace, share_threads, usable_cpus

_STALE = 0.1
"""Seconds after which runs that were sent ahead, and are stuck behind a long one, go back to rank 0."""
_BUSY_PAUSE = 0.05
_SHORTEST_PAUSE = 0.0005
_GATHERING = 0.003
"""Seconds for which results may wait for company, while there are runs in hand."""


class Server:
    def __init__(self, line: Line, signals: Signals) -> None:
        self._line = line
        self._place = f"rank {line.rank} on {os.uname().nodename}"
        self._signals = signals
        self._tasks: SimpleQueue[tuple[int, Island | tuple[Any, ...]] | None] = SimpleQueue()
        self._done: deque[tuple[int, Any, bool]] = deque()
        """Each result's ticket, the result, and whether it ends its task."""
        self._news: deque[Message] = deque()
        self._bell = Bell()
        self._workspace: Workspace | None = None
        self._threads: list[threading.Thread] = []
        self._held = 0
        self._active = time.monotonic()
        self._signal_told = False
        signals.on_signal = self._interrupt

    def serve(self, *hello: Any) -> Any:
        """Until the study is over. Returns rank 0's result, or raises its error."""
        try:
            self._line.send(0, lines.HELLO, *hello)
            while (verdict := self._turn()) is None:
                self._bell.wait(self._line.pause(self._pause()))
        except Exception as error:
            self._line.abandon()
            raise CutOff(f"{self._place}: {error}") from error
        finally:
            self._clear_up()
        self._line.send(0, lines.BYE)
        self._line.close()
        if isinstance(outcome := pickle.loads(verdict), BaseException):
            raise outcome
        return outcome

    def _turn(self) -> bytes | None:
        self._report()
        for _, (kind, *content) in self._line.receive():
            if kind == lines.TASKS:
                self._held += len(content[0])
                self._active = time.monotonic()
                for task in content[0]:
                    self._tasks.put(task)
            elif kind == lines.START:
                self._guarded(self._start, *content)
                self._tell(lines.READY)
            elif kind == lines.STOP:
                self._interrupt()
                self._report()
                self._line.send(0, lines.STOPPED)
                self._clear_up()
                self._report()
            elif kind == lines.VERDICT:
                return bytes(content[0])
        if self._line.tick():
            if self._line.silent():
                raise TimeoutError(f"rank 0 has been silent for {self._line.patience:g} s, so it counts as dead")
            self._line.send(0, lines.PULSE)
        return None

    def _report(self) -> None:
        if self._signals.signal and not self._signal_told:
            self._signal_told = True
            self._line.send(0, lines.SIGNAL, self._signals.signal)
        if done := [self._done.popleft() for _ in range(len(self._done))]:
            self._line.send(0, lines.DONE, [(ticket, result) for ticket, result, _ in done])
            self._held -= sum(last for _, _, last in done)
            self._active = time.monotonic()
        elif self._held > len(self._threads) > 0 and time.monotonic() - self._active > _STALE:
            returned = []
            with contextlib.suppress(Empty):
                while self._held > len(self._threads) and (task := self._tasks.get_nowait()):
                    returned.append(task[0])
                    self._held -= 1
            if returned:
                self._line.send(0, lines.RETURNED, returned)
        while self._news:
            self._line.send(0, *self._news.popleft())

    def _pause(self) -> float:
        """Rank 0 usually answers a result at once. The longer it has not, the less often it is asked."""
        if self._held > len(self._threads) > 0:
            return _GATHERING
        if self._held == len(self._threads) > 0:
            return _BUSY_PAUSE
        return min(max((time.monotonic() - self._active) / 6, _SHORTEST_PAUSE), lines.LONGEST_PAUSE)

    def _start(self, pickled: bytes, share: Share) -> None:
        briefing: Briefing = pickle.loads(pickled)
        briefing.check_host(self._warn)
        plan, token, kept, _ = briefing
        environment = share_threads(without_rank_variables(os.environ), usable_cpus(), share.neighbours)
        workspace = Workspace(plan.study, share.workers, environment, self._warn, token, kept, self._line.rank)
        self._workspace, self._scorer = workspace, plan.scorer()
        if self._signals.signal:
            workspace.stop()
        for worker in range(share.workers):
            start_worker(self._threads, self._guarded, self._work, ProcessRunner(plan, workspace, worker), workspace)

    def _work(self, runner: Runner, workspace: Workspace) -> None:
        while entry := self._tasks.get():
            ticket, task = entry
            if isinstance(task, Island):
                for each in evolve(task, self._scorer, lambda run: run_warily(runner, run, workspace, patient=True)):
                    self._done.append((ticket, each, each.id == task.last))
                    self._bell.ring()
            elif result := run_warily(runner, Run._make(task), workspace, patient=False):
                self._done.append((ticket, tuple(result), True))
                if self._tasks.empty() or result.seconds > _GATHERING:
                    self._bell.ring()

    def _guarded(self, work: Callable[..., None], *arguments: Any) -> None:
        """Have rank 0 raise the work's fault."""
        place = self._place
        try:
            work(*arguments)
        except InputError as fault:
            self._tell(lines.FAULT, InputError(f"{place}: {fault}"))
        except CalibratorError as fault:
            self._tell(lines.FAULT, CalibratorError(f"{place}: {fault}"))
        except Exception as fault:
            self._tell(lines.FAULT, CalibratorError(f"{place}: {type(fault).__name__}: {fault}"))

    def _warn(self, text: str) -> None:
        self._tell(lines.WARNING, text)

    def _tell(self, *message: Any) -> None:
        self._news.append(message)
        self._bell.ring()

    def _interrupt(self) -> None:
        """It is safe in a signal handler."""
        if self._workspace:
            self._workspace.stop()
        self._bell.ring()

    def _clear_up(self) -> None:
        self._interrupt()
        for _ in self._threads:
            self._tasks.put(None)
        while self._threads:
            self._threads.pop().join()
        self._done.clear()
        if workspace := self._workspace:
            self._workspace = None
            workspace.close()
