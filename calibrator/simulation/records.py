"""What passes between the loop and the workers: evaluations, the runs that they are made of, and their results."""

import math
from typing import NamedTuple

from calibrator.arrays import Residuals
from calibrator.simulation.failure import INFEASIBLE, OK

_LARGEST_SEED = 2**31 - 1


class Run(NamedTuple):
    """One simulation: of one point, in one experiment, with one seed."""

    evaluation: int
    point: str
    experiment: int
    replication: int
    seed: int


class Evidence(NamedTuple):
    """What a run left, for a person to look at."""

    run: Run
    commands: list[list[bytes]]
    messages: bytes
    files: dict[str, bytes]
    exit_status: int | None = None
    """The last command's, if it exited."""


class RunResult(NamedTuple):
    status: str
    seconds: float
    score: float = math.nan
    readings: tuple[float, ...] = ()
    residuals: Residuals = ()
    cause: str = ""
    evidence: Evidence | None = None
    suspect: bool = False
    """It failed as runs do when a batch system ends a job, so a signal for us may be on its way."""


class Evaluation:
    """One point, run on every experiment and replication. Its status is None until it is complete."""

    __slots__ = (
        "cause",
        "error",
        "evidence",
        "id",
        "outputs",
        "point",
        "residuals",
        "runs_done",
        "seconds",
        "simulated",
        "status",
        "terms",
    )

    def __init__(self, id: int, point: str, status: str | None = None, error: float = math.nan) -> None:
        self.id = id
        """Its place in the history, from 0. Probes and checks, which are not in the history, count down from −1."""
        self.point = point
        self.status = status
        self.error = error
        self.simulated = True
        """False where it was cached or infeasible."""
        self.outputs: list[float] | None = None
        """The objectives' and then the observables' numbers."""
        self.terms: list[float] | None = None
        """The weighted terms that the norm combined; None where the error is the only one."""
        self.residuals: Residuals | None = None
        """Held only until the journal has stored or dropped them."""
        self.seconds = 0.0
        self.cause = ""
        self.evidence: Evidence | None = None
        self.runs_done: dict[int, RunResult] | None = None
        """By their place among its runs, those that an earlier invocation completed."""

    @property
    def failed(self) -> bool:
        return self.status not in (OK, INFEASIBLE, None)

    def repeat(self, original: "Evaluation") -> None:
        """Take the result of an earlier evaluation of the same point."""
        self.simulated = False
        self.status, self.error, self.cause = original.status, original.error, original.cause
        self.outputs, self.terms = original.outputs, original.terms


class Part(NamedTuple):
    """A successful run of an evaluation that is not yet complete."""

    evaluation: Evaluation
    place: int
    result: RunResult


def run_seed(seed: int, number: int) -> int:
    """The seed of a study's run of this number: from 1 to 2³¹ − 2, and different for each of 2³¹ − 2 numbers."""
    key = ((seed + 1) * 0x9E3779B97F4A7C15) % 2**64
    key ^= key >> 29
    value = number % (_LARGEST_SEED - 1) + 1
    while True:  # Each step permutes 31 bits; repeating it until the value is in range permutes the range.
        value = ((value ^ key) * 0x7FEB352D) & _LARGEST_SEED
        value = (((value ^ (value >> 15)) + (key >> 31)) * 0x846CA68B) & _LARGEST_SEED
        value ^= value >> 16
        if 0 < value < _LARGEST_SEED:
            return value
