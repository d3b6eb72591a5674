"""Rank 0's thread on the line. It hands the board's tasks to ranks as they come free, and posts their results."""

import itertools
import math
import threading
import time
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable
from typing import Any

from calibrator.errors import CalibratorError
from calibrator.execution import line as lines
from calibrator.execution.base import Assignment, Island
from calibrator.execution.bell import Bell
from calibrator.execution.board import Board, Task
from calibrator.execution.line import Line, Message
from calibrator.execution.pace import Pace
from calibrator.simulation.records import Evaluation, RunResult

_LEAD = 0.02
"""The seconds of work that a rank is sent ahead. So a run that takes longer goes only to a free worker."""
_MOST_AHEAD = 256
"""For each worker."""


class Rank:
    """What rank 0 knows of another."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.said: dict[str, Message] = {}
        """Its HELLO, READY, STOPPED and BYE, as they have come."""
        self.workers = 0
        self.held: dict[int, Task] = {}
        """By ticket."""
        self.seconds = math.inf
        """The longest of its latest runs."""

    def __str__(self) -> str:
        hello = self.said.get(lines.HELLO)
        return f"rank {self.number} on {hello[0].host}" if hello else f"rank {self.number}"


class Dispatcher:
    """Its public methods are for the main thread."""

    def __init__(self, line: Line) -> None:
        self.ranks = {number: Rank(number) for number in range(1, line.size)}
        self.fault: BaseException | None = None
        self.broken = False
        """Whether a rank, or MPI itself, is lost."""
        self._line = line
        self._outbox: deque[tuple[int, Message]] = deque()
        self._bell = Bell()
        self._lock = threading.Lock()
        self._assignment: Assignment | None = None
        self._board: Board | None = None
        self._signal: int | None = None
        self._free: OrderedDict[int, Rank] = OrderedDict()
        self._tickets = itertools.count()
        self._workers = 0
        self._pace = Pace()
        self._stopping = self._ending = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def send(self, rank: int, *message: Any) -> None:
        self._outbox.append((rank, message))
        self.ring()

    def ring(self) -> None:
        """There may be something to do. It is safe in a signal handler."""
        self._bell.ring()

    def await_all(self, kind: str, unless: Callable[[Rank], bool] = lambda rank: False) -> None:
        """Until each rank has said this, or the line is broken."""
        for rank in self.ranks.values():
            while not (kind in rank.said or self.broken or unless(rank)):
                self.ring()
                time.sleep(0.005)

    def attend(self, assignment: Assignment) -> None:
        """Pass the ranks' warnings and signals on from now."""
        with self._lock:
            self._assignment = assignment
            if self._signal:
                assignment.signals.interrupt(self._signal)

    def attach(self, board: Board, workers: int) -> None:
        """Start handing out. `workers` is the number of all, rank 0's too."""
        with self._lock:
            self._board, self._workers = board, workers
            self._free.update(self.ranks)
            if self.fault:
                board.fail(self.fault)

    def stop(self) -> None:
        """Have the ranks end their runs. It is safe in a signal handler."""
        if not self._stopping:
            self._stopping = True
            for number in self.ranks:
                self.send(number, lines.STOP)

    def detach(self) -> None:
        """Take what the ranks have finished. A launcher may kill us a second after its signal, so none is waited for
        longer than a part of that."""
        self.stop()
        deadline = time.monotonic() + 0.3
        self.await_all(lines.STOPPED, unless=lambda rank: not rank.held or time.monotonic() > deadline)
        with self._lock:
            self._board = None

    def close(self, verdict: bytes) -> None:
        self.stop()
        self._ending = True
        for number in self.ranks:
            self.send(number, lines.VERDICT, verdict)
        self.await_all(lines.BYE)
        self._thread.join()
        if self.broken:
            self._line.abandon()
        else:
            self._line.close()

    def _run(self) -> None:
        try:
            while not (self._ending and (self.broken or all(lines.BYE in rank.said for rank in self.ranks.values()))):
                if not self._turn():
                    self._bell.wait(self._line.pause(self._pace.pause()))
        except Exception as error:
            self._fail(CalibratorError(f"MPI failed on rank 0 ({type(error).__name__}: {error})"))
            self.broken = True

    def _turn(self) -> bool:
        """True if a message came."""
        line = self._line
        while self._outbox:
            number, message = self._outbox.popleft()
            line.send(number, *message)
        messages = list(line.receive())
        with self._lock:
            for number, message in messages:
                try:
                    self._hear(self.ranks[number], *message)
                except Exception as fault:
                    self._fail(fault)
            if self._board is not None and len(self._board) and not self._stopping:
                self._hand_out(self._board, [number for number, _ in messages])
        if line.tick():
            for number in () if self._ending else self.ranks:
                line.send(number, lines.PULSE)
            if lost := [self.ranks[number] for number in line.silent() if lines.BYE not in self.ranks[number].said]:
                self._fail(CalibratorError(f"{lost[0]} has been silent for {line.patience:g} s, so it counts as dead"))
                self.broken = True
        return bool(messages)

    def _hear(self, rank: Rank, kind: str, *content: Any) -> None:
        if kind in (lines.DONE, lines.RETURNED):
            if self._board is not None:
                (self._post if kind == lines.DONE else self._put_back)(self._board, rank, content[0])
                if len(rank.held) < rank.workers:
                    self._free[rank.number] = rank
        elif kind == lines.FAULT:
            self._fail(content[0])
        elif kind == lines.SIGNAL:
            self._signal = content[0]
            if self._assignment and not self._stopping:
                self._assignment.signals.interrupt(content[0])
        elif kind == lines.WARNING and self._assignment:
            self._assignment.warn(content[0])
        else:
            rank.said[kind] = content

    def _post(self, board: Board, rank: Rank, results: list[tuple[int, Any]]) -> None:
        complete: list[Evaluation] = []
        durations, sent = [], self._pace.sent
        for ticket, content in results:
            task = rank.held[ticket]
            if isinstance(task, Island):
                complete.append(content)
                durations.append(content.seconds)
                if content.id == task.last:
                    del rank.held[ticket], sent[ticket]
            else:
                del rank.held[ticket], sent[ticket]
                result = RunResult._make(content)
                durations.append(result.seconds)
                if board.post(task[0], task[1], result):
                    complete.append(task[0].evaluation)
        rank.seconds = max(durations)
        self._pace.note(durations)
        if complete:
            board.deliver(*complete)

    def _put_back(self, board: Board, rank: Rank, tickets: list[int]) -> None:
        board.put_back([rank.held.pop(ticket) for ticket in tickets])
        rank.seconds = math.inf
        for ticket in tickets:
            del self._pace.sent[ticket]

    def _hand_out(self, board: Board, reported: list[int]) -> None:
        parcels: defaultdict[int, list[tuple[int, Any]]] = defaultdict(list)
        now, sent = time.monotonic(), self._pace.sent

        def give(rank: Rank, task: Task) -> None:
            rank.held[ticket := next(self._tickets)] = task
            sent[ticket] = now
            parcels[rank.number].append((ticket, task if isinstance(task, Island) else tuple(task[2])))

        # One at a time to each rank in turn, so that a small batch spreads over the hosts.
        while self._free and (task := board.take(wait=False)):
            _, rank = self._free.popitem(last=False)
            give(rank, task)
            if len(rank.held) < rank.workers:
                self._free[rank.number] = rank
        if board.only_runs:
            fair = len(board) / self._workers
            for rank in map(self.ranks.__getitem__, {*reported, *parcels}):
                ahead = int(rank.workers * min(_LEAD / max(rank.seconds, 1e-9), _MOST_AHEAD, fair))
                while len(rank.held) < rank.workers + ahead and (task := board.take(wait=False)):
                    give(rank, task)
        for number, parcel in parcels.items():
            self._line.send(number, lines.TASKS, parcel)

    def _fail(self, fault: BaseException) -> None:
        self.fault = self.fault or fault
        if (board := self._board) is not None:
            board.fail(fault)
