"""Tells a broken set-up from a part of the space in which the simulator fails."""

import math
from collections.abc import Callable

import numpy as np

from calibrator.loop import stop as stops
from calibrator.loop.ledger import Ledger
from calibrator.methods.space import Space
from calibrator.results.journal import Record
from calibrator.simulation.failure import OK
from calibrator.simulation.records import Evaluation
from calibrator.study.model import Study
from calibrator.study.values import Notation

PATIENCE = 50
"""Failures from the start, after which as many probes of the whole space decide whether to go on."""
STREAK = 100
"""Failures in a row, after which a point that worked is run again."""
_MEND = '"calibrate check" shows each step of a run'


class Watchdog:
    def __init__(
        self,
        study: Study,
        budget: int | None,
        ledger: Ledger,
        record: Record,
        stop: stops.Stop,
        run_now: Callable[[list[Evaluation]], None],
    ) -> None:
        self.patience = PATIENCE if budget is None else min(PATIENCE, max(budget // 2, 1))
        self.probes = sum(-1 - place in record.past.evaluations for place in range(PATIENCE))
        """They count against the budget, also those of an earlier invocation that this one has no need of."""
        self.worked: Evaluation | None = None
        self.streak: list[Evaluation] = []
        """The failures since something last worked. Where the set-up is to blame, `--resume` runs them again."""
        self._study = study
        self._budget = math.inf if budget is None else budget
        self._ledger = ledger
        self._recorded = record.past.evaluations
        self._stop = stop
        self._run_now = run_now
        self._probed = False

    def limit(self, workers: int) -> float:
        """The evaluations that may be simulated: few while nothing works, and leaving room for probes at first."""
        if self._probed or self.worked:
            return math.inf
        return max(self._budget - self.patience if self._ledger.any_success else 0, self.patience, workers)

    def watch(self, evaluation: Evaluation) -> None:
        """Look at a simulated evaluation as it enters the history."""
        if evaluation.status == OK:
            self.worked = evaluation
            self.streak.clear()
            return
        self.streak.append(evaluation)
        if self.worked is None and not self._probed and len(self.streak) >= self.patience:
            self._probe()
        elif self.worked is None and len(self.streak) >= STREAK:  # The constraints left no point to probe.
            self._stop.set(stops.BROKEN, f"the first {STREAK} evaluations failed; {_MEND}")
        elif self.worked and len(self.streak) >= STREAK:
            # Negative ids keep it out of the history; this one is the same in every replay.
            if self._any_works([Evaluation(-PATIENCE - 1 - evaluation.id, self.worked.point)]):
                return
            text = f"{STREAK} evaluations in a row failed, and so did one that had worked before"
            self._stop.set(stops.BROKEN, f"{text}; once the cause is mended, --resume runs them again")

    def _probe(self) -> None:
        self._probed = True
        study, failures = self._study, len(self.streak)
        space = Space(study.variables)
        unit = np.random.default_rng([study.seed, 1]).random((20 * PATIENCE, space.dimension))
        tried = {each.point for each in self.streak}
        points = dict.fromkeys(Notation(study.variables, study.nagents).write(space.from_unit(unit)))
        fresh = [point for point in points if point not in tried]
        count = int(min(self.patience, self._budget - self._ledger.promised))
        feasible = list(filter(self._ledger.feasible, fresh))[: max(count, 0)]
        probes = [Evaluation(-1 - place, point) for place, point in enumerate(feasible)]
        if not probes:
            return
        done = 0
        while done < len(probes) and not self._stop.reason:
            wave = probes[done : 2 * done + 1]  # Doubling, so that few are spent where one would do.
            done += len(wave)
            self.probes = max(self.probes, done)
            if self._any_works(wave):
                return
        text = f"the first {failures} evaluations failed, and so did {len(probes)} probes spread over the whole space"
        self._stop.set(stops.BROKEN, f"{text}; {_MEND}")

    def _any_works(self, evaluations: list[Evaluation]) -> bool:
        known = [self._recorded.get(each.id) for each in evaluations]
        evaluations = [
            old if old and old.point == new.point else new for old, new in zip(known, evaluations, strict=True)
        ]
        self._run_now([each for each in evaluations if each.status is None])
        if worked := next((each for each in evaluations if each.status == OK), None):
            self.worked = worked
            self.streak.clear()
        else:
            self.streak += [each for each in evaluations if each.failed]
        return worked is not None
