import numpy as np
from numpy.typing import NDArray

def locate(
    table: NDArray[np.int64], known: NDArray[np.int64], size: int, cells: NDArray[np.int64]
) -> tuple[NDArray[np.int64], int]:
    """Each cell's place among the first `size` rows of `known`, to which new cells are added; and the new size.

    `table` is their hash table: a power of two long, and all −1 at first.
    """

def explore(
    points: NDArray[np.float64], wear: NDArray[np.float64], count: int, bit_generator: np.random.BitGenerator
) -> NDArray[np.float64]:
    """Children of the points with the least wear, by steps as long as the way to a neighbour. Parents gain wear."""
