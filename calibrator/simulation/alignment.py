"""The keys of a table's rows, and the simulated values at the observed keys."""

import re
from typing import NamedTuple

import numpy as np

from calibrator.arrays import Floats, Integers
from calibrator.simulation.tables import dates
from calibrator.simulation.tables.dates import BadDate, Moments
from calibrator.simulation.tables.reader import Table
from calibrator.simulation.tables.text import TableError
from calibrator_core import cells as kernel

_NUMBER = re.compile(
    rb"(?:[-+(]|\xe2\x88\x92)?[0-9]*[.,' ]?[0-9]*(?:[,' ][0-9]{3})*(?:[.,][0-9]*)?\)?\n|[-+0-9.,]+[eEdD]"
)
_COMPACT_DATES = re.compile(
    rb"(?:[12][0-9]{3}[01][0-9][0-3][0-9]\n)++|(?:(?:19|20)[0-9]{2}[01][0-9][0-3][0-9][0-2][0-9](?:[0-5][0-9]){0,2}\n)++"
)
_ZONE_MEND = 'add utc_offset="…" with the hours by which those without one are ahead of UTC'


class Keys(NamedTuple):
    values: Floats
    kind: str
    """`numbers`, `dates` or `times`."""
    moments: Moments | None = None

    def show(self, value: float) -> str:
        if self.kind == "times":
            return f"{value // 3600:.0f}:{value // 60 % 60:02.0f}:{value % 60:02g}"
        return dates.iso(value) if self.kind == "dates" else f"{value:.12g}"

    def describe(self) -> str:
        form = f" ({self.moments.form})" if self.moments and self.moments.form else ""
        return f"{self.kind}{form} from {self.show(self.values.min())} to {self.show(self.values.max())}"


def _parts(cells: bytes) -> list[str]:
    """One column of a date. A program that prints only real numbers writes a year as `2013.0`."""
    if b"." in cells:
        values, others = kernel.numbers(cells, b".")
        if not others and (np.abs(values) < 1e15).all() and (values == values.round()).all():
            return list(map(str, values.astype(np.int64).tolist()))
    return cells.decode(errors="replace").split("\n")[:-1]


def read_keys(table: Table, utc_offset: float | None) -> Keys:
    options, cells = table.options, table.key_cells[0]
    if len(table.key_cells) == 1 and "%" not in (options.dates or ""):
        try:
            values = table.numbers(cells)
        except TableError:
            if _NUMBER.match(cells) and not re.match(rb"[0-9]+\.[0-9]+\.[0-9]+\n", cells):
                raise
        else:
            if not np.isfinite(values).all():
                raise table.error(cells, int(np.argmin(np.isfinite(values))), "cannot be a key")
            if options.dates == "spreadsheet":
                moments = dates.from_day_numbers(values, utc_offset)
                return Keys(moments.seconds, moments.kind, moments)
            if not _COMPACT_DATES.fullmatch(cells):
                return Keys(values, "numbers")
    columns = [_parts(column) for column in table.key_cells]
    joined = [" ".join(parts).strip() for parts in zip(*columns, strict=True)]
    try:
        moments = dates.moments(joined, None if options.dates == "spreadsheet" else options.dates, utc_offset)
    except BadDate as fault:
        if len(columns) == 1 and not options.dates and cells.replace(b"\n", b"").isdigit():
            return Keys(table.numbers(cells), "numbers")
        text = fault.text.replace("{dates}", options.spell("dates"))
        raise table.error("\n".join(joined).encode(), fault.row, text) from None
    if moments.shifted and moments.unzoned:
        raise TableError(None, f"some of its dates name a time zone and some do not; {_ZONE_MEND}")
    return Keys(moments.seconds, moments.kind, moments)


class Alignment(NamedTuple):
    """For each observation, the simulated rows on either side of it, and its share of the way between them."""

    lower: Integers
    upper: Integers
    share: Floats | None
    """None where each observation has a row of its own key."""
    twins: tuple[Integers, Integers] | None
    """Pairs of rows with one key at which something was observed. Their values must agree."""

    def apply(self, values: Floats) -> Floats:
        lower = values.take(self.lower)
        return lower if self.share is None else lower + self.share * (values.take(self.upper) - lower)


def _check_kinds(simulated: Keys, observed: Keys) -> None:
    if simulated.kind != observed.kind:
        mend = "choose key columns of one kind"
        if (simulated.kind, observed.kind) == ("dates", "numbers"):
            mend += ', or add observed_dates="spreadsheet" if those are a spreadsheet\'s day numbers'
        raise TableError(
            None, f"its keys are {simulated.describe()}, but the observed keys are {observed.describe()}; {mend}"
        )
    one, other = simulated.moments, observed.moments
    if one and other and ((one.shifted and other.unzoned) or (other.shifted and one.unzoned)):
        raise TableError(None, f"the dates of one table name a time zone and those of the other do not; {_ZONE_MEND}")


def align(table: Table, simulated: Keys, observed: Keys) -> Alignment:
    """Nothing is extrapolated, and a series that turns back is not interpolated."""
    _check_kinds(simulated, observed)
    keys, wanted = simulated.values, observed.values
    steps = np.diff(keys)
    rising, falling = bool((steps >= 0).all()), bool((steps <= 0).all())
    order = (
        np.arange(len(keys)) if rising else np.arange(len(keys))[::-1] if falling else np.argsort(keys, kind="stable")
    )
    keys = keys if rising else keys[order]

    # A clock that adds up its steps misses the end by a rounding error.
    steps = np.diff(keys) if not rising else steps
    moving = steps[steps > 0]
    low, high = np.minimum(1e-3 * moving[[0, -1]], 1e-5 * (keys[-1] - keys[0])) if moving.size else (0.0, 0.0)
    if wanted.min() < keys[0] - low or wanted.max() > keys[-1] + high:
        early = wanted.max() > keys[-1] + high
        edge, needed = (-1, wanted.max()) if early else (0, wanted.min())
        raise TableError(
            table.line(int(order[edge])),
            f"the series {'is cut short: it ends' if early else 'only starts'} at {simulated.show(keys[edge])}, "
            f"but the observations {'go on to' if early else 'start at'} {observed.show(needed)}"
            + ("" if early else f'; simulate from there, or leave them out with warmup="{simulated.show(keys[0])}"'),
        )
    wanted = wanted.clip(keys[0], keys[-1])
    upper = np.searchsorted(keys, wanted)
    exact = keys[upper] == wanted
    lower = np.where(exact, upper, upper - 1)
    share = None
    if not exact.all():
        if not (rising or falling):
            turns = np.sign(np.diff(simulated.values))
            row = int(np.flatnonzero(turns == -turns[np.flatnonzero(turns)[0]])[0]) + 1
            raise TableError(
                table.line(row),
                f"the keys turn back at {simulated.show(simulated.values[row])}, so there is no one value at "
                f"{observed.show(wanted[np.argmin(exact)])}; if the file has several tables, "
                + table.options.marker_mend,
            )
        share = (wanted - keys[lower]) / np.where(exact, 1.0, keys[upper] - keys[lower])
    twins = None
    if moving.size < steps.size:
        repeats = np.flatnonzero((steps == 0) & np.isin(keys[1:], wanted))
        twins = (order[repeats], order[repeats + 1]) if repeats.size else None
    return Alignment(order[lower], order[upper], share, twins)
