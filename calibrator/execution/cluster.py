"""A study on the ranks of an MPI job. Rank 0 leads it with a crew of all the ranks' workers; the others serve."""

import contextlib
import os
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

from calibrator.errors import CalibratorError, InputError
from calibrator.execution import line as lines
from calibrator.execution.base import Assignment, Crew, Island, Signals
from calibrator.execution.briefing import brief
from calibrator.execution.dispatcher import Dispatcher
from calibrator.execution.launcher import SWITCH, without_rank_variables
from calibrator.execution.line import Line
from calibrator.execution.local import LocalExecutor
from calibrator.execution.placement import Seat, divide, own_seat, pinning_warning
from calibrator.execution.serving import Server
from calibrator.simulation.records import Evaluation
from calibrator.simulation.workspace import Workspace, share_threads

_Result = TypeVar("_Result")


def lead(line: Line, nthreads: int | None, terms: Mapping[str, object], study: Callable[[Crew], _Result]) -> _Result:
    """Run the study on rank 0, and let the other ranks know how it ended. All must have been given the same `terms`."""
    dispatcher = Dispatcher(line)
    outcome: object = None
    try:
        dispatcher.await_all(lines.HELLO)
        if dispatcher.fault:
            raise dispatcher.fault
        seats = [own_seat(nthreads)]
        for rank in dispatcher.ranks.values():
            seat, theirs = rank.said[lines.HELLO]
            seats.append(seat)
            if name := next((name for name in terms if terms[name] != theirs.get(name)), None):
                raise InputError(
                    f"{rank} has another {name} ({theirs.get(name)}) than rank 0 ({terms[name]}); start all ranks "
                    f"alike, or set {SWITCH}=0 if each has a study of its own"
                )
        outcome = result = study(_ClusterCrew(dispatcher, seats))
        return result
    except BaseException as error:
        outcome = error
        raise
    finally:
        dispatcher.close(_verdict(outcome))


def serve(line: Line, nthreads: int | None, terms: Mapping[str, object], signals: Signals) -> object:
    """The counterpart of `lead` on every other rank. It returns what that returns, and raises what that raises."""
    return Server(line, signals).serve(own_seat(nthreads), terms)


def _verdict(outcome: object) -> bytes:
    try:
        pickle.loads(pickled := pickle.dumps(outcome))
    except Exception:  # A listener can raise anything.
        return pickle.dumps(CalibratorError(f"rank 0: {type(outcome).__name__}: {outcome}"))
    return pickled


class _ClusterCrew:
    def __init__(self, dispatcher: Dispatcher, seats: list[Seat]) -> None:
        self._dispatcher = dispatcher
        self._seats = seats

    @contextlib.contextmanager
    def executor(self, assignment: Assignment) -> Iterator[LocalExecutor]:
        plan, _, _, token, kept, warn, signals = assignment
        dispatcher = self._dispatcher
        if warning := pinning_warning(self._seats):
            warn(warning)
        own, *others = divide(self._seats)
        environment = share_threads(without_rank_variables(os.environ), self._seats[0].usable, own.neighbours)
        with contextlib.closing(Workspace(plan.study, own.workers, environment, warn, token, kept, 0)) as workspace:
            executor = _ClusterExecutor(assignment, workspace, dispatcher, sum(share.workers for share in others))
            signals.on_signal = executor.interrupt
            with contextlib.closing(executor):
                dispatcher.attend(assignment)
                briefing = pickle.dumps(brief(plan, token, kept), pickle.HIGHEST_PROTOCOL)
                for rank, share in zip(dispatcher.ranks.values(), others, strict=True):
                    rank.workers = share.workers
                    dispatcher.send(rank.number, lines.START, briefing, share)
                dispatcher.await_all(lines.READY, unless=lambda rank: bool(signals.signal))
                if dispatcher.fault:
                    raise dispatcher.fault
                dispatcher.attach(executor.board, executor.workers)
                yield executor


class _ClusterExecutor(LocalExecutor):
    """Rank 0's own workers take from the board as in a local study, and the dispatcher takes for all the others."""

    def __init__(self, assignment: Assignment, workspace: Workspace, dispatcher: Dispatcher, others: int) -> None:
        super().__init__(assignment.plan, assignment.scorer, assignment.record, workspace, others)
        self._dispatcher = dispatcher

    def submit(self, evaluations: Sequence[Evaluation], *, urgent: bool = False) -> None:
        super().submit(evaluations, urgent=urgent)
        self._dispatcher.ring()

    def settle(self, island: Island) -> None:
        super().settle(island)
        self._dispatcher.ring()

    def interrupt(self) -> None:
        super().interrupt()
        self._dispatcher.stop()

    def close(self) -> list[Evaluation]:
        self.interrupt()
        self._dispatcher.detach()
        return super().close()
