"""A column's cells as numbers, whichever marks they have for decimals and thousands."""

import math
import re
import unicodedata

import numpy as np

from calibrator.arrays import Floats
from calibrator.simulation.tables.shapes import GAPS, SPREADSHEET_ERROR
from calibrator_core import cells as kernel

MARKS = {"point": ".", "comma": ","}
_GROUPED = {
    mark: re.compile(rf"[-+−]?[1-9][0-9]{{0,2}}([{other}' ])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_NOT_FINITE = re.compile(r"[-+]?(?:inf(?:inity)?|1\.#[a-z0-9]+)|\*+|##+")


class Unreadable(Exception):
    """A cell is neither a number nor a gap."""

    def __init__(self, row: int) -> None:
        super().__init__(row)
        self.row = row


def plain(cell: str, mark: str = ".") -> float | None:
    values, others = kernel.numbers(cell.encode() + b"\n", mark.encode())
    return None if others else float(values[0])


def _spelled(cell: str, mark: str) -> float | None:
    """A number as a spreadsheet shows it: with its thousands marked, or in brackets where negative."""
    cell = unicodedata.normalize("NFKC", cell) if re.fullmatch("[０-９．，－＋]+", cell) else cell
    if re.fullmatch(r"-?[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}(\.[0-9]*)?", cell) and mark == ".":  # lakhs and crores
        cell = cell.replace(",", "")
    if re.fullmatch(r"\([0-9][0-9.,' ]*\)", cell):
        cell = "-" + cell[1:-1]
    if grouped := _GROUPED[mark].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    return plain(cell.removesuffix(";"), mark)


def read(cells: bytes, mark: str, missing: tuple[str, ...]) -> Floats:
    """NaN for a word that marks a gap; infinity for what overflowed."""
    values, others = kernel.numbers(cells, mark.encode())
    if others:
        words = cells.split(b"\n")
        gaps = GAPS.union(word.lower() for word in missing)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            cell = words[row].decode(errors="replace").lower()
            if cell not in gaps and not SPREADSHEET_ERROR.fullmatch(cell):
                value = math.inf if _NOT_FINITE.fullmatch(cell) else _spelled(cell, mark)
                if value is None:
                    raise Unreadable(row)
                values[row] = value
    return values


def masked(values: Floats, missing: tuple[str, ...]) -> Floats:
    """With NaN for the numbers that mark a gap."""
    for word in missing:
        if (code := plain(word)) is not None:
            values = np.where(values == code, math.nan, values)
    return values


def shown_marks(cells: bytes) -> set[str]:
    """The decimal marks that some of the cells prove: `0,5` proves the comma, and `1,234` nothing."""
    marks = set()
    for cell in set(cells.decode(errors="replace").split("\n")):
        if "." in cell or "," in cell:
            possible = [name for name, mark in MARKS.items() if _spelled(cell, mark) is not None]
            if len(possible) == 1:
                marks.add(possible[0])
    return marks
