"""The schedules that never wait for a batch. Their history depends on timing, so a resume adopts all of it."""

from __future__ import annotations

import math
from collections import OrderedDict

import numpy as np

from calibrator import limits
from calibrator.arrays import Floats
from calibrator.execution.base import Executor, Island
from calibrator.loop.ledger import Ledger
from calibrator.loop.schedules import Schedule
from calibrator.methods.base import Evolution, Method
from calibrator.simulation.batches import Batcher
from calibrator.simulation.records import Evaluation

_LEAD = 0.005
"""The seconds of work that are queued for each worker. Without it, very short runs would wait for the loop."""
_KNOWN = 2000
"""The most earlier results that travel with an island."""


class Steady(Schedule):
    """A new point is bred whenever a worker comes free."""

    method: Evolution

    def __init__(self, method: Method, ledger: Ledger, executor: Executor, batcher: Batcher, share: float) -> None:
        super().__init__(method, ledger, executor, batcher, share)
        self._numbers: dict[int, int] = {}
        """For each evaluation that it bred and has not heard of, the method's own number."""
        self._bred = 0
        self._again: set[int] = set()
        self._adopted: set[int] = set()
        self._behind = True
        self._seconds = math.inf

    def feed(self, limit: float, runs_each: int) -> bool:
        ceiling = limit + self.reruns
        if self._catching_up(ceiling):
            return True
        queued = min(_LEAD * self._executor.workers / max(self._seconds, 1e-5), self.method.generation_size() / 2)
        wanted = self._executor.workers + int(queued)
        # Runs are counted, since an evaluation may be down to its last slow one. So are points: a repeat of one that
        # is under way takes no worker, and a small space would otherwise spend the whole study on such repeats.
        short = math.ceil((wanted - self._executor.unfinished) / runs_each)
        count = min(short, wanted - len(self._numbers) - len(self._again), self._left(ceiling))
        if count <= 0:
            return False
        admitted = self._run(self.method.breed(count))
        self._numbers.update((each.id, self._bred + place) for place, each in enumerate(admitted))
        self._bred += count
        self._proposed += count
        self._rerun(count, ceiling)
        return True

    def deliver(self, entered: list[Evaluation]) -> None:
        if self._adopted:
            self.adopt(entered)
            self._adopted.difference_update(each.id for each in entered)
            return
        new = [each for each in entered if each.id not in self._again]
        if again := [each for each in entered if each.id in self._again]:
            self._again.difference_update(each.id for each in again)
            self.method.revise(self._results(again))
        if new:
            self.method.absorb(self._results(new, np.array([self._numbers.pop(each.id, -1) for each in new])))
            self._seconds = max(each.seconds for each in new) or self._seconds

    def _catching_up(self, ceiling: float) -> bool:
        """Nothing is bred until the method has taken in the journal's evaluations."""
        if self._behind and not self._adopted and (not self._proposed or self._left(ceiling) > 0):
            first = self._ledger.next_id
            self._adopted = {each.id for each in self._ledger.adopt()}
            self._proposed += len(self._adopted)
            self._behind = self._ledger.next_id > first
            return self._behind
        return bool(self._adopted)

    def _left(self, ceiling: float) -> int:
        """The points that may still be bred, where `ceiling` simulated evaluations are allowed in all."""
        planned = math.inf if self.method.planned is None else self.method.planned
        return int(min(ceiling - self._ledger.promised, planned - self._proposed, limits.EVALUATIONS))

    def _run(self, values: Floats) -> list[Evaluation]:
        admitted, to_run = self._ledger.admit(self._batcher.notation.write(values), len(values), math.inf)
        self._executor.submit(to_run)
        return admitted

    def _rerun(self, proposed: int, ceiling: float) -> None:
        room = int(min(max(ceiling - self._ledger.promised, 0), limits.EVALUATIONS))
        if len(again := self._to_rerun(proposed)[:room]):
            self.reruns += len(again)
            self._again.update(each.id for each in self._run(again))


class Islands(Steady):
    """Each worker evolves a sample of the population by itself for a while. All its evaluations are merged."""

    def __init__(self, method: Method, ledger: Ledger, executor: Executor, batcher: Batcher, share: float) -> None:
        super().__init__(method, ledger, executor, batcher, share)
        self._ends: set[int] = set()
        """The last id of each island that is under way."""
        self._caching = method.study.cache and not method.problem.noisy
        self._known: OrderedDict[str, Evaluation] = OrderedDict()
        self._repeats = 0

    def feed(self, limit: float, runs_each: int) -> bool:
        ceiling = limit + self.reruns
        if self._catching_up(ceiling):
            return True
        workers = self._executor.workers
        self._ends &= self._ledger.flying
        before = self._proposed
        while len(self._ends) < workers and (left := self._left(ceiling)) > 0:
            # Shorter towards the end, so that all the workers finish together.
            size = max(1, min(self.method.generation_size(), left // (4 * workers)))
            # Sending many costs milliseconds, which pays only where points often come up twice.
            worthwhile = len(self._known) <= 50 or self._repeats > 0.02 * len(self._ledger.history)
            known = list(self._known.values()) if worthwhile else []
            island = Island(self.method.island(self._rng.spawn(1)[0]), self._ledger.reserve(size), size, known)
            self._executor.settle(island)
            self._ends.add(island.last)
            self._proposed += size
            self._rerun(size, ceiling)
        return self._proposed > before

    def deliver(self, entered: list[Evaluation]) -> None:
        super().deliver(entered)
        for each in entered if self._caching else ():
            if each.point in self._known:
                self._repeats += 1
                self._known.move_to_end(each.point)
            elif each.simulated:
                self._known[each.point] = each
                if len(self._known) > _KNOWN:
                    self._known.popitem(last=False)
