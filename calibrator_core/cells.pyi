from array import array

import numpy as np
from numpy.typing import NDArray

def split(line: bytes, separator: bytes) -> list[tuple[int, int]]:
    """Where each cell starts and ends, without its padding and quotes. A blank separator stands for any blanks."""

def columns(
    text: bytes, starts: memoryview, runs: array[int], separator: bytes, cells: int, numbers: int = -1
) -> tuple[bytes, NDArray[np.float64] | None]:
    """Two columns of these runs in one pass, by their places from 0, or -1 for none.

    The first comes as its cells, each followed by a line feed; a short line gives an empty one. The second comes as
    read-only numbers, or as None unless each of its cells is a plain number.
    """

def slices(text: bytes, bounds: array[int]) -> bytes:
    """Cut character ranges (start, end, start, end, …) out of each line, and put a tab before each.

    The first cell tells how the line began: its comment sign, `0` for a number, otherwise `a`. The byte 127
    follows a number whose sign or exponent lies outside its range.
    """

def numbers(cells: bytes, mark: bytes) -> tuple[NDArray[np.float64], int]:
    """The numbers of a column's cells, with NaN for each cell that is not a plain number, and the count of those."""
