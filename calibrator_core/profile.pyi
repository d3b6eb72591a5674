import numpy as np
from numpy.typing import NDArray

EXACT: int
OVERWRITE: int
RACE: int

DUE: int
MISSED: int
ASKED: int
SERVED: int

ERROR: int
RUNS: int
REACH: int

NUDGE: float

def offer(
    records: NDArray[np.float64],
    scores: NDArray[np.float64],
    edges: NDArray[np.float64],
    service: NDArray[np.uint8],
    misses: NDArray[np.uint8],
    new_records: NDArray[np.float64],
    errors: NDArray[np.float64],
    axis: int,
    d: int,
    rule: int,
    tries: int,
) -> None:
    """Offer results, in order, to `records` (seats, bins, width) and `scores` (seats, bins, 3).

    A record starts with its `d` genes. Under EXACT a lower error takes the bin. Under OVERWRITE, a further result of
    the elite also replaces its error. Under RACE further results are averaged, and a newcomer waits in the second seat
    until it leads with as many runs as the elite, or with four. A bin is SERVED by a result, or by `tries` failures.
    """

def contributions(x: NDArray[np.float64], f: NDArray[np.float64]) -> NDArray[np.float64]:
    """The local contribution of each elite, given in order of x; +inf at both ends."""

def leaders(errors: NDArray[np.float64], cuts: NDArray[np.int64]) -> NDArray[np.int64]:
    """The first bin with the lowest error between each two cuts."""
