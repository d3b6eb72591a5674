"""The one small interface between the loop and wherever points run."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple, Protocol

from calibrator.methods.base import Evolution
from calibrator.simulation.plan import Plan
from calibrator.simulation.records import Evaluation, Part
from calibrator.simulation.scorer import Scorer


class Island(NamedTuple):
    """A method that evolves by itself on one worker, for `size` evaluations with the ids from `first` on."""

    method: Evolution
    first: int
    size: int
    known: Sequence[Evaluation] = ()
    """Earlier evaluations, whose points it need not run again."""

    @property
    def last(self) -> int:
        return self.first + self.size - 1


class Executor(Protocol):
    workers: int

    @property
    def unfinished(self) -> int:
        """The runs that are queued or under way, those of islands apart."""

    def submit(self, evaluations: Sequence[Evaluation], *, urgent: bool = False) -> None:
        """Queue their runs, ahead of all others if urgent. Each is recorded the moment that it is complete."""

    def settle(self, island: Island) -> None:
        """Queue an island. Its evaluations are recorded and collected like any others."""

    def collect(self, *, wait: bool) -> list[Evaluation]:
        """The evaluations completed since the last call. It waits for one at most a moment, and raises any fault."""

    def close(self) -> list[Evaluation]:
        """End the runs in flight, and return the evaluations that were recorded but not collected."""


class Recorder(Protocol):
    def __call__(self, *evaluations: Evaluation | Part) -> None:
        """Record complete evaluations, or runs of incomplete ones. Any thread may call this."""


class Signals(Protocol):
    """The study's stop switch, as an executor sees it."""

    signal: int | None
    """The first that came."""
    on_signal: Callable[[], None]
    """The executor puts here what ends its runs at once. It is called in the signal handler."""

    def interrupt(self, number: int) -> None:
        """Stop as if this process had been sent the signal."""


class Assignment(NamedTuple):
    """All that workers need to know of a study."""

    plan: Plan
    scorer: Scorer
    record: Recorder
    token: str
    """Marks the scratch files of this invocation."""
    kept: Path | None
    """Where run folders are made and stay, if they do."""
    warn: Callable[[str], None]
    signals: Signals


class Crew(Protocol):
    """This machine's workers, or those of all the ranks of an MPI job."""

    def executor(self, assignment: Assignment) -> AbstractContextManager[Executor]: ...
