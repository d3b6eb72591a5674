"""The schedules: when a method is asked for points, and when it is told their results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from functools import cached_property

import numpy as np

from calibrator.arrays import Floats, Integers
from calibrator.execution.base import Executor
from calibrator.loop.ledger import Ledger
from calibrator.methods.base import Method, Results
from calibrator.simulation.batches import Batcher
from calibrator.simulation.records import Evaluation

_CHUNK = 1024
"""The most points admitted between two looks at the results and the stop rules."""


class Schedule(ABC):
    def __init__(self, method: Method, ledger: Ledger, executor: Executor, batcher: Batcher, share: float) -> None:
        """`share` of the evaluations are to run a kept point again."""
        self.method = method
        self.reruns = 0
        self._ledger = ledger
        self._executor = executor
        self._batcher = batcher
        self._share = share
        self._proposed = 0
        self._owed = 0.0

    @abstractmethod
    def feed(self, limit: float, runs_each: int) -> bool:
        """Keep the workers supplied, up to `limit` simulated evaluations besides reruns. True if anything was added."""

    @abstractmethod
    def deliver(self, entered: list[Evaluation]) -> None:
        """Tell the method what it can be told, now that these have entered the history."""

    def close(self, rest: list[Evaluation]) -> None:
        """Let the method have what it was not told: also `rest`, which entered the history after the loop."""
        self.adopt(rest)

    def adopt(self, evaluations: list[Evaluation]) -> None:
        for first in range(0, len(evaluations), 16 * _CHUNK):
            self.method.adopt(self._results(evaluations[first : first + 16 * _CHUNK]))

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self.method.study.seed, 2, self._ledger.next_id * (not self._ledger.ordered)])

    def _results(self, evaluations: list[Evaluation], ids: Integers | None = None) -> Results:
        residuals = list(map(self._ledger.residuals, evaluations)) if self.method.needs_residuals else None
        return self._batcher.results(evaluations, ids, residuals)

    def _to_rerun(self, proposed: int) -> Floats:
        """Some kept points, in proportion to the new ones."""
        if not self._share or not len(kept := self.method.kept()):
            return self.method.nothing()
        self._owed += proposed * self._share / (1 - self._share)
        count = int(self._owed)
        self._owed -= count
        return kept[self._rng.choice(len(kept), count, replace=count > len(kept))]


class _Batch:
    def __init__(self, points: list[str], first: int | None, receiver: Callable[[Results], None] | None) -> None:
        self.points = points
        self.first = first
        self.receiver = receiver
        """None for evaluations that were adopted."""
        self.evaluations: list[Evaluation] = []


class Generational(Schedule):
    """Batches are told whole and in order, so one seed gives one history."""

    def __init__(self, method: Method, ledger: Ledger, executor: Executor, batcher: Batcher, share: float) -> None:
        super().__init__(method, ledger, executor, batcher, share)
        self._waiting: deque[_Batch] = deque()
        self._admitted: deque[_Batch] = deque()

    def feed(self, limit: float, runs_each: int) -> bool:
        ledger, workers = self._ledger, self._executor.workers
        # Enough to keep fast workers busy between two turns of the loop.
        room = workers + max(2, (256 + 32 * workers) // runs_each) - len(ledger.flying)
        if room <= 0 or not (self._waiting or (ledger.promised < limit + self.reruns and self._ask())):
            return False
        batch = self._waiting[0]
        points = batch.points[len(batch.evaluations) : len(batch.evaluations) + _CHUNK]
        if ledger.promised < limit + self.reruns and ledger.diverges(points[0]):
            adopted = _Batch([], None, None)
            adopted.evaluations = ledger.adopt()
            self._admitted.append(adopted)
            return True
        admitted, to_run = ledger.admit(points, room, limit + self.reruns)
        self._executor.submit(to_run)
        batch.evaluations += admitted
        if len(batch.evaluations) == len(batch.points):
            self._admitted.append(self._waiting.popleft())
        return bool(admitted)

    def _ask(self) -> bool:
        if self._share and self._admitted:
            return False  # What it keeps would depend on how much of that it has been told by now.
        values = self.method.ask()
        if not len(values):
            return False
        write = self._batcher.notation.write
        # Reruns go first, so that the method knows of them when it is told the batch and plans the next.
        if len(again := self._to_rerun(len(values))):
            self._waiting.append(_Batch(write(again), None, self.method.revise))
            self.reruns += len(again)
        self._waiting.append(_Batch(write(values), self._proposed, self.method.tell))
        self._proposed += len(values)
        return True

    def deliver(self, entered: list[Evaluation]) -> None:
        while self._admitted and all(each.id <= self._last() for each in self._admitted[0].evaluations[-1:]):
            batch = self._admitted.popleft()
            if batch.receiver is None:
                self.adopt(batch.evaluations)
            else:
                ids = None if batch.first is None else np.arange(batch.first, batch.first + len(batch.points))
                batch.receiver(self._results(batch.evaluations, ids))

    def close(self, rest: list[Evaluation]) -> None:
        last = rest[0].id - 1 if rest else self._last()
        untold = [each for batch in (*self._admitted, *self._waiting) for each in batch.evaluations]
        self.adopt(
            [each for each in untold if each.id <= last and each.id not in self._ledger.flying and each.status] + rest
        )

    def _last(self) -> int:
        return self._ledger.history[-1].id if self._ledger.history else -1
