"""From the columns that a `<compare>` names or numbers to the places of their cells."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from calibrator.messages import closest
from calibrator.simulation.tables.header import Heading, headings
from calibrator.simulation.tables.lines import Model, Parted
from calibrator.simulation.tables.shapes import CLOCK, DATE, JOINED, SUFFIX
from calibrator.simulation.tables.text import TableError, quoted

_UNIT = re.compile(r"(?i)[kcm]?[smgvawjn]|[hdkclt]|min|sec|hours?|days?|years?")


class Columns(NamedTuple):
    header: Heading | None
    values: tuple[int, ...]
    keys: tuple[int, ...]
    width: int
    """How many cells a row has. Between blanks, words at its end do not count."""


class NoSuchName(TableError):
    def __init__(self, line: int | None, text: str, nearness: tuple[int, int] = (0, 0)) -> None:
        super().__init__(line, text)
        self.nearness = nearness
        """How many of the wanted names the header has, and how many in all."""


def find_columns(parted: Parted, model: Model, above: list[int], numbered: list[int | None]) -> Columns:
    """`above` has the runs that may be the header, and `numbered` the place of each column that has no name."""
    options, kinds = parted.options, model.line.kinds
    found = {name: _named(parted, model, above, name) for name in options.names}
    header = next((heading for heading, _ in found.values()), None) or next(
        (heading for heading in headings(parted, above, model) if heading.counted and any(heading.names.values())), None
    )
    # Under one name, a date and its time are one column.
    order = list(header.names) if header and header.counted else []
    places = [
        found[column][1] if place is None else order[place] if place < len(order) else place
        for column, place in zip(options.columns, numbered, strict=True)
    ]
    values, keys = places[: len(options.values)], places[len(options.values) :]
    if len(keys) == 1 and kinds.startswith(DATE + CLOCK, keys[0]):
        keys.append(keys[0] + 1)
    while keys and kinds.startswith(SUFFIX, keys[-1] + 1):
        keys.append(keys[-1] + 1)
    width = model.line.width if parted.blanks else max(model.line.cells, len(order))
    if max(places) >= max(width, model.line.cells):
        cause = f"there is no column {max(places) + 1}: {parted.text.quote(model.run)} has {model.line.cells}"
        mend = f"; where fields touch, {options.range_mend}" if JOINED in kinds else ""
        raise TableError(parted.text.line(model.run), cause + mend)
    if above and not parted.blanks:
        _check_all_named(parted, model, header, above[-1])
    return Columns(header, tuple(values), tuple(keys), width)


def _named(parted: Parted, model: Model, above: list[int], name: str) -> tuple[Heading, int]:
    heading = next((heading for heading in headings(parted, above, model) if heading.find(name)), None)
    if heading is None:
        raise _no_column(parted, model, name, headings(parted, above, model))
    places = heading.find(name)
    # The `h` nearest to the rows may be the unit of the time, below the header.
    word = re.compile(rb"(?i)\b%b\b" % re.escape(name.encode()))
    higher = [run for run in above if run < heading.run and word.search(parted.text.shape(run))]
    rivals = headings(parted, higher if _UNIT.fullmatch(name) else [], model)
    if upper := next((rival for rival in rivals if rival.counted and rival.find(name)), None):
        own, others = (sum(bool(each.find(wanted)) for wanted in parted.options.names) for each in (heading, upper))
        if others > own:
            heading, places = upper, upper.find(name)
        elif others == own:
            places = sorted({*places, *upper.find(name)})
    if len(places) > 1:
        numbers = " and ".join(str(place + 1) for place in places[:5])
        cause = f"columns {numbers} are all called {quoted(name)}; give the number of one"
        raise TableError(parted.text.line(heading.run), cause)
    return heading, places[0]


def _no_column(parted: Parted, model: Model, name: str, named: Iterable[Heading]) -> NoSuchName:
    text, options = parted.text, parted.options
    listed = [heading for heading in named if heading.names]
    listed = [heading for heading in listed if heading.counted] or listed
    if not listed:
        return NoSuchName(
            text.line(model.run),
            f"no header above this row gives one of its {len(model.line.kinds)} columns the name {quoted(name)}; "
            "name every column, or give the column's number, from 1",
        )
    guess = closest(name, [own for heading in listed for own in heading.names.values() if own][:1000])

    def likelihood(heading: Heading) -> tuple[bool, bool, int, int]:
        own = [own for own in heading.names.values() if own]
        return guess in own, parted.lines[heading.run].role == "words", len(own), len("".join(own))

    fullest = max(listed, key=likelihood)
    known = [quoted(own, 30) for own in fullest.names.values() if own]
    mend = f"did you mean {quoted(guess)}?" if guess else "give one of those, or a number from 1"
    if text.encoding == "cp1252" and not options.encoding and not name.isascii():
        mend += f" (it was read as cp1252; if it is not, set {options.spell('encoding')})"
    listing = ", ".join(known[:12]) + (", …" if len(known) > 12 else "")
    nearness = sum(bool(fullest.find(own)) for own in options.names), len(known)
    return NoSuchName(
        text.line(fullest.run), f"no column is called {quoted(name)}: there are {listing}; {mend}", nearness
    )


def _check_all_named(parted: Parted, model: Model, header: Heading | None, nearest: int) -> None:
    """More cells than names may be decimal commas between commas, or the names of the rows."""
    text, commas = parted.text, parted.name == "comma"
    run = header.run if header else nearest
    names = max(header.names) + 1 if header else parted.lines[run].cells
    suspect = commas and names > 1 and parted.lines[run].role == "words" and text.may_have_decimal_commas(model.run)
    if names < model.line.width and (header or suspect):
        mend = "if numbers have decimal commas, save the table with semicolons; otherwise " if commas else ""
        raise TableError(
            text.line(model.run),
            f"this row has {model.line.width} cells, but line {text.line(run)} names {names}; {mend}name every column",
        )
