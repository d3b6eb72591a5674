import numpy as np
from numpy.typing import NDArray

def descend(
    points: NDArray[np.float64],
    errors: NDArray[np.float64],
    centres: NDArray[np.float64],
    pins: NDArray[np.int64],
    surplus: float,
    bit_generator: np.random.BitGenerator,
) -> None:
    """Move each centre towards the minimum of a quadratic, within the unit box and a random trust radius.

    The quadratic is fitted to the nearest points, `surplus` for each of its terms. The gene in `pins` stays as it is;
    −1 is none. Where no quadratic can be fitted, the step is random, and about as long as those points are far.
    A pinned centre that is at the bottom already will mostly leap along one gene instead.
    """
