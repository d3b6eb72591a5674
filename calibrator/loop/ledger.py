"""The ledger gives each proposed point its evaluation, and enters evaluations in the history.

A point is replayed from the journal, found infeasible, taken from the cache, or sent to run. Under the generational
schedule evaluations enter the history in the order in which they were proposed, whenever they finish, so every
rule that looks at the history gives the same answer on any number of workers.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

from calibrator.arrays import Residuals
from calibrator.results.journal import Record
from calibrator.simulation.failure import INFEASIBLE, OK, UNREADABLE
from calibrator.simulation.records import Evaluation
from calibrator.simulation.scorer import Scorer
from calibrator.study.feasibility import feasibility
from calibrator.study.values import SEPARATOR, Notation


class Ledger:
    def __init__(self, scorer: Scorer, record: Record, *, cache: bool) -> None:
        study = scorer.study
        self.history: list[Evaluation] = []
        self.best: Evaluation | None = None
        self.spent = 0
        """The simulated evaluations in the history."""
        self.promised = 0
        """Those, and the ones on their way there."""
        self.failed = 0
        self.replayed = 0
        self.any_success = False
        self.flying: set[int] = set()
        self.ordered = study.schedule == "generational"
        self.next_id = 0
        self.feasible = feasibility(study)
        self.on_misfit: Callable[[Evaluation, int, int], None] = lambda evaluation, size, expected: None
        """Called for a success that is failed here, since it has another number of residuals than the first."""
        self._record = record
        self._scorer = scorer
        self._threshold = -math.inf if study.threshold is None or not self.ordered else study.threshold
        self._needs_residuals = record.all_residuals and scorer.loss is not None and bool(study.experiments)
        self._recorded = record.past.evaluations
        self._runs = record.past.runs
        self._adoptions = record.past.adoptions
        self._cache: dict[str, Evaluation] | None = {} if cache else None
        self._pending: deque[Evaluation] = deque()
        self._originals: dict[int, Evaluation] = {}
        self._followers: dict[int, list[Evaluation]] = {}
        self._unwritten: list[Evaluation] = []
        self._sizes: tuple[int, ...] | None = None
        self._sizes_vary = not study.experiments or any(each.residuals is True for each in study.experiments)
        self._shape = len(study.objectives) + len(study.observables), len(scorer.terms)

    @property
    def idle(self) -> bool:
        return not self._pending and not self.flying

    def admit(self, points: Sequence[str], room: int, limit: float) -> tuple[list[Evaluation], list[Evaluation]]:
        """The evaluations of the first points, and those of them that must be run.

        It stops at `room` runs, at `limit` simulated evaluations in all, and where the journal must be adopted.
        """
        admitted: list[Evaluation] = []
        to_run: list[Evaluation] = []
        recorded, cache = self._recorded, self._cache
        for point in points:
            number = self.next_id
            if len(to_run) >= room or self.promised >= limit or (recorded and self.diverges(point)):
                break
            self.next_id += 1
            original = None
            if (evaluation := recorded.pop(number, None)) and self._is_whole(evaluation):
                self.replayed += 1
                self.any_success |= evaluation.status == OK
            else:
                evaluation = Evaluation(number, point)
                if self.feasible and not self.feasible(point):
                    evaluation.status, evaluation.simulated = INFEASIBLE, False
                    self._unwritten.append(evaluation)
                elif cache is not None and (original := cache.get(point)):
                    evaluation.simulated = False
                    self._originals[number] = original
                else:
                    if self._runs:
                        evaluation.runs_done = self._runs.pop(number, {}).get(point)
                    to_run.append(evaluation)
                    self.flying.add(number)
            if evaluation.simulated:
                self.promised += 1
                if cache is not None:
                    cache.setdefault(point, evaluation)
            admitted.append(evaluation)
            if not self.ordered and original and original.id in self.flying:
                self._followers.setdefault(original.id, []).append(evaluation)
            elif self.ordered or number not in self.flying:
                self._pending.append(evaluation)
            if evaluation.error < self._threshold:
                break  # A replay has reached the end of the study, so nothing beyond must start.
        return admitted, to_run

    def diverges(self, point: str) -> bool:
        """Whether the journal has something else than this point in the next place, or ran it in a later one."""
        if self.next_id in self._adoptions:
            return True
        if recorded := self._recorded.get(self.next_id):
            return recorded.point != point
        return bool(self._recorded) and self._cache is not None and self._simulated.get(point) in self._recorded

    @cached_property
    def _simulated(self) -> dict[str, int]:
        """The ids of the points that the journal has simulated. It is made only where the journal has a gap."""
        return {each.point: number for number, each in self._recorded.items() if number >= 0 and each.simulated}

    def adopt(self) -> list[Evaluation]:
        """Take over the journal's evaluations from the next place on: as an earlier invocation did, or else all."""
        first = self.next_id
        end = self._adoptions.pop(first, None)
        if end is None:
            end = max(self._recorded, default=-1) + 1
            if end <= first:
                return []
            self._adoptions.clear()
            self._record.note(adopt=[first, end])
        adopted = self._take_recorded(first, end)
        self.next_id = end
        self.replayed += len(adopted)
        for evaluation in adopted:
            self.any_success |= evaluation.status == OK
            self.promised += evaluation.simulated
            if self._cache is not None and evaluation.simulated:
                self._cache.setdefault(evaluation.point, evaluation)
        self._pending += adopted
        return adopted

    def reserve(self, count: int) -> int:
        """The first of so many ids, for the evaluations that an island will make."""
        first = self.next_id
        self.next_id += count
        self.promised += count
        self.flying.update(range(first, self.next_id))
        return first

    def arrive(self, evaluation: Evaluation) -> None:
        self.flying.discard(evaluation.id)
        self.any_success |= evaluation.status == OK
        if not self.ordered:
            self.promised -= not evaluation.simulated  # An island was promised it, and got it for nothing.
            self._pending.append(evaluation)
            self._pending += self._followers.pop(evaluation.id, ())

    def entries(self) -> Iterator[Evaluation]:
        """Enter in the history, one at a time, the evaluations whose turn has come."""
        pending, flying = self._pending, self.flying
        while pending and pending[0].id not in flying:
            yield self._enter(pending.popleft())

    def flush(self) -> None:
        """Record the evaluations that needed no run."""
        if self._unwritten:
            unwritten, self._unwritten = self._unwritten, []
            self._record.write(*unwritten)

    def enter_the_rest(self) -> None:
        """When a study is cut short: enter all that is complete, in spite of the gaps before it."""
        rest = [each for each in self._pending if each.id not in self.flying and each.id not in self._originals]
        self._pending.clear()
        for evaluation in rest + self._take_recorded(self.next_id, math.inf):
            self._enter(evaluation)

    def unentered_failures(self) -> list[Evaluation]:
        recorded = [each for each in self._recorded.values() if each.id >= 0]
        return [each for each in (*self._pending, *recorded) if each.failed]

    def residuals(self, evaluation: Evaluation) -> Residuals | None:
        if evaluation.status != OK:
            return None
        if not evaluation.simulated and self._cache is not None:
            evaluation = self._cache.get(evaluation.point, evaluation)
        return self._record.residuals(evaluation)

    def _enter(self, evaluation: Evaluation) -> Evaluation:
        if self._originals and (original := self._originals.pop(evaluation.id, None)):
            evaluation.repeat(original)
            self._unwritten.append(evaluation)
        if self._sizes_vary and evaluation.status == OK:
            self._check_sizes(evaluation)
        best = evaluation.status == OK and (self.best is None or evaluation.error < self.best.error)
        if best:
            self.best = evaluation
        elif evaluation.status != OK:
            self.failed += evaluation.status != INFEASIBLE
        if evaluation.residuals:
            self._record.settle(evaluation, best=best)
        self.spent += evaluation.simulated
        self.history.append(evaluation)
        return evaluation

    def _check_sizes(self, evaluation: Evaluation) -> None:
        """A list of residuals that was cut short must not pass for a good fit."""
        if residuals := self.residuals(evaluation):
            sizes = tuple(map(len, residuals))
            self._sizes = self._sizes or sizes
            if sizes != self._sizes:
                evaluation.status, evaluation.error = UNREADABLE, math.nan
                evaluation.outputs = evaluation.terms = None
                evaluation.cause = f"it gave {sum(sizes)} residuals, and the first evaluation gave {sum(self._sizes)}"
                self.on_misfit(evaluation, sum(sizes), sum(self._sizes))

    def _is_whole(self, evaluation: Evaluation) -> bool:
        """Whether a record has all that the study needs. After a power cut, its residuals may be missing."""
        if evaluation.status != OK:
            return True
        if (len(evaluation.outputs or ()), len(evaluation.terms or (0,))) != self._shape:
            return False
        return not (self._needs_residuals and evaluation.simulated) or self._record.residuals(evaluation) is not None

    def _take_recorded(self, first: int, end: float) -> list[Evaluation]:
        """The journal's evaluations in a range of ids, less any whose record is damaged."""
        study = self._scorer.study
        notation = Notation(study.variables, study.nagents)
        taken = [self._recorded.pop(number) for number in sorted(self._recorded) if first <= number < end]

        def sound(part: list[Evaluation]) -> list[Evaluation]:
            try:
                notation.read([each.point for each in part])
            except (ValueError, KeyError):
                return sound(part[: len(part) // 2]) + sound(part[len(part) // 2 :]) if len(part) > 1 else []
            return part

        return sound(
            [
                each
                for each in taken
                if each.point.count(SEPARATOR) == len(study.variables) - 1
                and (each.status != OK or (len(each.outputs or ()), len(each.terms or (0,))) == self._shape)
            ]
        )
