import numpy as np
from numpy.typing import NDArray

def leading_number(text: bytes) -> float:
    """The number at the start of the text, after any byte-order mark and white space.

    `nan`, `inf` and overflowing numbers come back as such. Raises ValueError where there is no whole number.
    """

def all_numbers(text: bytes) -> tuple[NDArray[np.float64], int]:
    """Every number among the words of the text, in order, and the count of other words."""
