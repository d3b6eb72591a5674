"""The observed side of a `<compare>`: read once, masked, transformed and checked against its metric."""

import re

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.scoring.loss import Block
from calibrator.simulation.alignment import Keys, read_keys
from calibrator.simulation.tables import dates
from calibrator.simulation.tables.numbers import plain
from calibrator.simulation.tables.reader import TableReader
from calibrator.simulation.tables.text import TableError, quoted
from calibrator.study.comparison import Compare
from calibrator.study.kinds import DURATION

_GAP_CODES = (
    *(-1e30, -99999, -32768, -9999.99, -9999.9, -9999, -7999, -6999, -999.99, -999.9, -999, -99.99, -99.9, -99),
    *(999, 999.9, 9999, 9999.9, 99999, 1e20, 1e30, 9.96921e36),
)


class AttributeFault(Exception):
    """An attribute of the `<compare>` does not suit its observations."""


class Observations:
    def __init__(self, compare: Compare, data: bytes) -> None:
        """Raises TableError and AttributeFault."""
        self._compare = compare
        table = self._table = TableReader(compare.observed_table).read(data)
        self._check_roles()
        values = table.values[0]
        keys = read_keys(table, compare.utc_offset) if table.key_cells else None
        warming = self._warming(keys, len(values))
        missing = np.isnan(values) & ~warming
        if np.isnan(values).all():
            raise TableError(
                table.line(0), f"all {len(values)} observations in column {quoted(compare.observed)} are missing"
            )
        self.total = len(values)
        self.spaced = table.line(self.total - 1) - table.line(0) >= self.total
        """Some lines between the rows are no rows."""
        self.rows = np.flatnonzero(~warming & ~missing)
        """The rows that are scored."""
        if not self.rows.size:
            end = f"; the last is at {keys.show(keys.values[~np.isnan(values)].max())}" if keys else ""
            raise AttributeFault(f'warmup="{compare.warmup}" leaves no observation to score{end}')
        self.values: Floats = values[self.rows]
        self.keys = keys and keys._replace(values=keys.values[self.rows])
        self.counts = {"used": len(self.rows), "missing": int(missing.sum()), "warmup": int(warming.sum())}
        self.reading = table.describe() + (f"; {keys.describe()}" if keys else "")

        self._require(np.isfinite(self.values), 'is not a finite number; if it marks a gap, name it in missing="…"')
        self._check_gap_codes()
        deviations = self._deviations()
        scored = self.values
        if compare.transform == "log":
            scored = self.values + compare.offset
            self._require(
                scored > 0, 'has no logarithm; add a small offset="…" to both series, or name it in missing="…"'
            )
            deviations = None if deviations is None else deviations / scored
            scored = np.log(scored)
        self.block = Block(compare.metric, compare.weight, scored, deviations)
        if reason := self.block.undefined():
            raise AttributeFault(
                f'metric="{compare.metric}" is undefined here: {reason}; choose another, such as "rmse"'
            )
        del self._table

    def _require(self, sound: Flags, text: str, column: int = 0) -> None:
        if not sound.all():
            raise self._table.error(self._table.value_cells[column], int(self.rows[np.argmin(sound)]), text)

    def _check_roles(self) -> None:
        """A number that was meant as a header, or as the uncertainty itself, may land on a column in use."""
        compare, (scored, *deviations), keys = self._compare, self._table.layout.values, self._table.layout.keys
        if deviations and deviations[0] in (scored, *keys):
            given = compare.uncertainty or ""
            mend = f'for that uncertainty in every row, write "±{given}"' if given.isdecimal() else "name another"
            raise AttributeFault(f'uncertainty="{given}" is the column of the observations or of their keys; {mend}')
        if scored in keys:
            raise AttributeFault(
                f'observed="{compare.observed}" is the column of the keys; name another (digits count the columns)'
            )

    def _warming(self, keys: Keys | None, rows: int) -> Flags:
        warmup = self._compare.warmup
        if warmup is None or keys is None:
            return np.arange(rows) < int(warmup or 0)
        if keys.kind == "numbers":
            if (start := plain(warmup)) is None:
                raise AttributeFault(
                    f'warmup="{warmup}" must be a number, the first key to score: the keys are numbers'
                )
        elif re.fullmatch(r"[0-9.]*[1-9][0-9.]* ?(s|m|min|h|d)", warmup) and warmup.count(".") < 2:
            start = keys.values.min() + DURATION.read(warmup)
        else:
            order = keys.moments.form if keys.moments else ""
            try:
                moment = dates.moments([warmup], order or None, self._compare.utc_offset)
            except dates.BadDate:
                moment = None
            if moment is None or moment.kind != keys.kind:
                raise AttributeFault(
                    f'warmup="{warmup}" must be the first key to score, like "{keys.show(keys.values.min())}", '
                    f'or a time with its unit, like "365d": the keys are {keys.kind}'
                )
            if moment.unzoned and keys.moments and keys.moments.shifted:
                raise AttributeFault(f'warmup="{warmup}" needs a time zone, like 2013-01-31T00:00+01:00')
            start = moment.seconds[0]
        return keys.values < start

    def _check_gap_codes(self) -> None:
        """One undeclared -9999 would outweigh all the real observations."""
        coded = np.isin(self.values, _GAP_CODES)
        if coded.any() and "none" not in map(str.lower, self._compare.missing):
            code, rest = self.values[coded][0], self.values[~coded]
            if not rest.size or (np.sign(code) * rest).max() < abs(code) / (2 if code < 0 else 10):
                declared = "".join(f"{word}," for word in self._compare.missing)
                mend = f'add missing="{declared}{code:g}" if it is, or missing="{declared}none" if it was measured'
                self._require(~coded, f"looks like a code for a gap: {mend}")

    def _deviations(self) -> Floats | None:
        share = self._compare.relative_uncertainty
        if share is not None:
            self._require(self.values != 0, "has no relative uncertainty; give a column of uncertainties instead")
            return share * np.abs(self.values)
        if constant := self._compare.constant_uncertainty:
            return np.full(len(self.values), constant)
        if not self._compare.uncertainty:
            return None
        deviations: Floats = self._table.values[1][self.rows]
        self._require(np.isfinite(deviations) & (deviations > 0), "is no uncertainty; each must be a number above 0", 1)
        return deviations
