import numpy as np
from numpy.typing import NDArray

FINISHED: int
UNPINNED: int

def breed(
    records: NDArray[np.float64],
    scores: NDArray[np.float64],
    edges: NDArray[np.float64],
    cuts: NDArray[np.int64],
    service: NDArray[np.uint8],
    axis: int,
    d: int,
    count: int,
    summit: float,
    finest: bool,
    modelled: float,
    bit_generator: np.random.BitGenerator,
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Children of the elites in `records` (bins, width), and their pins. Stretches that are due come first.

    The share `summit` vary the best of all, and about `modelled` are left for `valley.descend`: their pin is not
    FINISHED. At the `finest` level many more move along the axis.
    """
