import numpy as np
from numpy.typing import NDArray

def front(objectives: NDArray[np.float64]) -> NDArray[np.int64]:
    """The places of the rows that no other dominates, in order. Unlike `ranks`, it suits a whole history."""

def ranks(objectives: NDArray[np.float64]) -> NDArray[np.int64]:
    """Each row's front, from 0."""

def crowding(objectives: NDArray[np.float64], rank: NDArray[np.int64]) -> NDArray[np.float64]:
    """Each row's crowding distance within its front; +inf at the extremes of each objective that varies there."""

def thin(objectives: NDArray[np.float64], rank: NDArray[np.int64], size: int) -> NDArray[np.float64]:
    """The crowding distances of `size` survivors, and −1 for the others.

    The front that does not fit loses its most crowded row (of equals, the first), one at a time, and the distances
    are brought up to date after each.
    """
