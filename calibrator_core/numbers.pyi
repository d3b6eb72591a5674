import numpy as np
from numpy.typing import NDArray

def leading_number(text: bytes) -> float:
    """The number at the start of the text, after any byte-order mark and white space.

    It must end at white space, the end of the text, `;`, or a comma that no digit follows. `nan`, `inf` and
    overflowing numbers come back as such. Raises ValueError where there is no whole number.
    """

def all_numbers(text: bytes, *, from_end: bool = False) -> tuple[NDArray[np.float64], int]:
    """Every number among the words of the text, in order, and the count of other words.

    White space, brackets, quotes and `, ; : = |` part words. Names (`x1`), dates and times are other words. What
    stands for a number but is no finite one (`****`, `NaN`, `1.5kg`, `12.345-678.901`, an empty field between
    commas) holds its places as NaN.

    `0,25` and `1,234.5` are two NaN, unless the text shows elsewhere that its commas part numbers (`1.5,2.5`).
    Where such a word may as well be one number, no place beyond it can be trusted, and all of them are NaN: those
    after it, or with `from_end`, for a caller that counts backwards, those before it.
    """
