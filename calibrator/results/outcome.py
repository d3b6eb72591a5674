"""All that a search found: what the results are written from."""

from collections.abc import Sequence
from typing import NamedTuple

from calibrator.methods.base import Conclusion
from calibrator.simulation.records import Evaluation


class Best(NamedTuple):
    point: str
    error: float
    evaluation: Evaluation | None
    """The latest successful evaluation of that point, if there is one."""
    outputs: list[float] | None = None
    """Its named numbers; where it was scored several times, aggregated as its error was."""


class Outcome(NamedTuple):
    status: str
    """`finished`, `interrupted` or `failed`."""
    reason: str
    message: str
    """Why it failed or stalled, in words."""
    history: list[Evaluation]
    best: Best | None
    conclusion: Conclusion
    budget: int | None
    noisy: bool
    probes: int = 0
    blocks: Sequence[str] = ()
    """The `result` file."""
    redo: Sequence[int] = ()
    """The ids of the failures that `--resume` is to run again."""
    seconds: float = 0.0
    workers: int = 0
    busy: float = 0.0
    """The share of the workers' time that went into runs."""
