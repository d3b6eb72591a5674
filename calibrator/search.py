"""The one loop. A method proposes, an executor runs, the ledger records; and the study ends by its stop rules."""

import math
import time
from collections.abc import Callable

from calibrator import methods
from calibrator.errors import CalibratorError
from calibrator.execution.base import Executor
from calibrator.listener import Listener, Progress
from calibrator.loop import stop as stops
from calibrator.loop.asynchronous import Islands, Steady
from calibrator.loop.commentary import Commentary
from calibrator.loop.conclusions import best_of, conclude, merge
from calibrator.loop.ledger import Ledger
from calibrator.loop.schedules import Generational, Schedule
from calibrator.loop.watchdog import Watchdog
from calibrator.methods.base import Conclusion, Method, Problem
from calibrator.results.journal import Record
from calibrator.results.outcome import Outcome
from calibrator.simulation.batches import Batcher
from calibrator.simulation.records import Evaluation
from calibrator.simulation.scorer import Scorer

SCHEDULES: dict[str, type[Schedule]] = {"generational": Generational, "steady": Steady, "islands": Islands}
STALL = 5000
"""Cached and infeasible points in a row, after which a search that only a budget would end gives up."""
_OWN_ENDS = (stops.BROKEN, *stops.FINISHED)


def create_method(scorer: Scorer, *, noisy: bool, first_budget: int | None = None) -> Method:
    """The study's method, with the budget that is left to it once noise has taken its share."""
    study = scorer.study

    def own(budget: int | None) -> int | None:
        if budget is None or not noisy or not methods.find(study.algorithm).needs_confirmation:
            return budget
        from calibrator.methods.confirmation import set_aside

        budget -= min(set_aside(budget), budget // 3) if study.scored else 0
        return max(1, int(budget * (1 - study.reevaluate)))

    budget = own(study.budget)
    return methods.create(Problem(study, budget, own(first_budget) or budget, noisy, scorer.loss, scorer.terms))


def _may_stall(method: Method) -> bool:
    """A grid may cross any stretch of free points and come out of it, and a short plan is soon over anyway."""
    on_grid = any(variable.nsweeps for variable in method.study.variables)
    return method.planned is None or (method.planned > 20 * STALL and not on_grid)


class Search:
    def __init__(
        self,
        method: Method,
        scorer: Scorer,
        executor: Executor,
        record: Record,
        stop: stops.Stop,
        listener: Listener,
        on_failure: Callable[[Evaluation], None] = lambda evaluation: None,
    ) -> None:
        self._study = study = scorer.study
        self._method = method
        self._scorer = scorer
        self._executor = executor
        self._record = record
        self._stop = stop
        self._listener = listener
        self._on_failure = on_failure
        self._budget = study.budget or method.budget
        record.all_residuals = method.needs_residuals or any(each.residuals is True for each in study.experiments)
        self._batcher = Batcher(study, len(scorer.terms))
        self._ledger = Ledger(scorer, record, cache=study.cache and not method.problem.noisy)
        self._watchdog = Watchdog(study, self._budget, self._ledger, record, stop, self._run_now)
        self._ledger.on_misfit = self._misfit
        self._commentary = Commentary(study, listener)
        self._side_runs: set[int] = set()
        self._run_seconds = 0.0
        self._free_in_a_row = 0

    def run(self) -> Outcome:
        """The whole life of a study."""
        study, ledger, stop = self._study, self._ledger, self._stop
        started = time.monotonic()
        self._commentary.begin(self._method, self._executor.workers, self._scorer.runs_each)
        schedule = SCHEDULES[study.schedule](self._method, ledger, self._executor, self._batcher, study.reevaluate)
        last: Schedule = schedule
        searched: int | None = None
        try:
            reason = self._follow(schedule, self._method.budget)
            if reason and (confirmation := self._confirmation(reason)):
                schedule.close([])
                searched = len(ledger.history)
                last, count = confirmation
                self._follow(last, ledger.promised + self._watchdog.probes + count)
            stop.set(reason or stops.COMPLETE)
        except CalibratorError as fault:
            stop.set(stops.FAULT, str(fault))
            stop.fault = fault
        finally:
            self._take(self._executor.close())
        seconds = time.monotonic() - started
        redo = self._wind_up(last)
        history = self._batcher.results(ledger.history[:searched])
        conclusion = conclude(self._method, history)
        if last is not schedule:
            conclusion = merge(conclusion, last.method.conclude(history))
        return self._outcome(conclusion, redo, seconds)

    def _follow(self, schedule: Schedule, budget: int | None) -> str | None:
        """Turn the loop until the method is done (and say why), or until the whole study must stop."""
        ledger, watchdog, stop, method = self._ledger, self._watchdog, self._stop, schedule.method
        while not stop.due():
            own = (math.inf if budget is None else budget) - watchdog.probes
            overall = (self._study.budget or math.inf) - watchdog.probes - schedule.reruns
            limit = min(own, overall, watchdog.limit(self._executor.workers))
            fed = schedule.feed(limit, self._scorer.runs_each)
            self._commentary.relay(method, ledger.best)
            if not fed and ledger.idle:
                return stops.BUDGET if ledger.promised - schedule.reruns >= limit else stops.COMPLETE
            self._take(self._executor.collect(wait=not fed and bool(ledger.flying)))
            schedule.deliver(self._enter(open_ended=_may_stall(method)))
            self._commentary.relay(method, ledger.best)
            self._listener.progress(self._progress())
        return None

    def _take(self, evaluations: list[Evaluation]) -> None:
        for evaluation in evaluations:
            self._run_seconds += evaluation.seconds
            if evaluation.failed and evaluation.simulated:
                self._on_failure(evaluation)
                evaluation.evidence = None
            if evaluation.id >= 0:
                self._ledger.arrive(evaluation)
            else:
                self._side_runs.discard(evaluation.id)

    def _enter(self, *, open_ended: bool) -> list[Evaluation]:
        """Apply the stop rules to each evaluation as it enters the history."""
        entered, stop, threshold = [], self._stop, self._study.threshold
        for evaluation in self._ledger.entries():
            entered.append(evaluation)
            if evaluation.simulated:
                self._free_in_a_row = 0
                self._watchdog.watch(evaluation)
            else:
                self._free_in_a_row += 1
                if open_ended and self._free_in_a_row >= STALL:
                    stop.set(stops.STALLED, f"the last {STALL:,} points were all infeasible or seen before")
            if evaluation.terms:
                self._commentary.check_signs(evaluation)
            if threshold is not None and evaluation.error < threshold:
                stop.set(stops.THRESHOLD)
            if stop.reason:
                break
        self._ledger.flush()
        return entered

    def _misfit(self, evaluation: Evaluation, size: int, expected: int) -> None:
        self._on_failure(evaluation)
        if size > expected and not self._stop.reason:
            text = (
                f"an evaluation gave {size} residuals and the first only {expected}, so that one may have been cut "
                f'short, and the best so far cannot be trusted; start anew with residuals="{size}" on the experiment'
            )
            self._stop.set(stops.FAULT, text)
            self._stop.fault = CalibratorError(text.partition("; ")[0])

    def _run_now(self, evaluations: list[Evaluation]) -> None:
        """Run the watchdog's evaluations ahead of all others, and wait for them."""
        self._side_runs = {each.id for each in evaluations}
        self._executor.submit(evaluations, urgent=True)
        while self._side_runs and not self._stop.due():
            self._take(self._executor.collect(wait=True))

    def _confirmation(self, reason: str) -> tuple[Schedule, int] | None:
        """In a noisy study, the schedule that scores the best point again, and the evaluations that it may spend."""
        study, ledger, method = self._study, self._ledger, self._method
        if not (method.problem.noisy and study.scored and method.needs_confirmation and ledger.best):
            return None
        from calibrator.methods.confirmation import Confirmation, set_aside

        # A method that keeps no points to run again leaves its share of `reevaluate` to this.
        count = set_aside(ledger.spent) + (0 if len(method.kept()) else int(study.reevaluate * ledger.spent))
        if study.budget:
            left = study.budget - ledger.spent - self._watchdog.probes
            count = left if reason == stops.BUDGET else min(count, left)
        if count < 1:
            return None
        if self._budget and not study.budget:  # The method chose it, for its own part.
            self._budget += count
        if not ledger.ordered:  # What went before is adopted on a resume, but this part replays.
            ledger.ordered = True
            self._record.note(adopt=[0, ledger.next_id])
        self._record.all_residuals = True
        confirmation = Confirmation(method.problem, self._batcher.results(ledger.history), count, method.estimate())
        return Generational(confirmation, ledger, self._executor, self._batcher, 0.0), count

    def _wind_up(self, schedule: Schedule) -> list[int]:
        """Enter what is complete but was still waiting its turn. Returns the failures to run again on a resume."""
        ledger, reason = self._ledger, self._stop.reason
        broken = reason == stops.BROKEN or ledger.best is None
        redo = [*self._watchdog.streak, *ledger.unentered_failures()] if broken and reason in _OWN_ENDS else []
        if redo:
            first = min((each.id for each in redo if each.id >= 0), default=0)
            redo += [each for each in ledger.history if each.failed and not each.simulated and each.id > first]
        count = len(ledger.history)
        # The history ends at a threshold, unless that would hide what an earlier invocation reported.
        if reason not in (stops.THRESHOLD, stops.STALLED) or self._record.past.reported > count:
            ledger.enter_the_rest()
        schedule.close(ledger.history[count:])
        return sorted({each.id for each in redo})

    def _progress(self) -> Progress:
        ledger, planned = self._ledger, self._method.planned
        best = ledger.best.error if ledger.best and self._study.scored else None
        if planned is not None and planned <= (self._budget or planned):
            return Progress(len(ledger.history), planned, best, ledger.failed, ledger.replayed)
        return Progress(ledger.spent, self._budget, best, ledger.failed, min(ledger.replayed, ledger.spent))

    def _outcome(self, conclusion: Conclusion, redo: list[int], seconds: float) -> Outcome:
        ledger, stop, workers = self._ledger, self._stop, self._executor.workers
        reason, message = stop.reason or stops.COMPLETE, stop.message
        status = "finished" if reason in stops.FINISHED else "interrupted"
        if reason in (stops.BROKEN, stops.FAULT):
            status = "failed"
        elif status == "finished" and ledger.best is None:
            status = "failed"
            cause = "no evaluation succeeded" if ledger.failed else "no point met the constraints; widen them"
            message = "; ".join(filter(None, [message, cause]))
        best = best_of(conclusion, ledger.best, ledger.history, self._batcher.notation) if self._study.scored else None
        return Outcome(
            status=status,
            reason=reason,
            message=message,
            history=ledger.history,
            best=best,
            conclusion=conclusion,
            budget=self._budget,
            noisy=self._method.problem.noisy,
            probes=self._watchdog.probes,
            blocks=self._commentary.end(self._method, best, conclusion, seconds),
            redo=redo,
            seconds=seconds,
            workers=workers,
            busy=min(self._run_seconds / (workers * seconds), 1.0) if seconds else 0.0,
        )
