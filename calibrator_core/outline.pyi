def outline(text: bytes) -> tuple[bytes, memoryview]:
    """The text with its numbers taken out, which is all that its layout depends on, and where its runs start.

    A run is a stretch of lines of one shape. In a shape each number is `0`, each digit of a date is `0`, and blanks
    are squeezed. The outline has a line for each run: a byte for `weight`; then `.` if the run shows that its commas
    are no decimal marks, otherwise a blank; then the shape. The offsets of the runs end with the text's length.
    """

def weight(code: int) -> int:
    """The number of lines in a run: exact up to 16, then rounded down to a power of two."""
