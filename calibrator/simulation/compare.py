"""`<compare>`: a simulated table's residuals against the observations."""

import os

import numpy as np

from calibrator import limits
from calibrator.arrays import Floats
from calibrator.errors import Finding, InputError
from calibrator.messages import count
from calibrator.scoring.loss import Block
from calibrator.simulation import failure
from calibrator.simulation.alignment import Alignment, align, read_keys
from calibrator.simulation.failure import RunFailure
from calibrator.simulation.observations import AttributeFault, Observations
from calibrator.simulation.tables import dates
from calibrator.simulation.tables.reader import Table, TableReader
from calibrator.simulation.tables.text import TableError
from calibrator.study.comparison import Compare
from calibrator.study.model import Experiment, Study


class Comparison:
    """One `<compare>` with its observations. It may be shared by threads."""

    block: Block
    counts: dict[str, int]
    """The observations that are `used`, `missing`, and left out as `warmup`."""

    def __init__(self, compare: Compare, experiment: Experiment, study: Study) -> None:
        self.compare = compare
        self._observed_name = compare.observed_file or experiment.name
        self._simulated_name = compare.file or experiment.output or "the output"
        try:
            with (study.folder / self._observed_name).open("rb") as file:
                data = file.read(limits.OUTPUT_BYTES + 1)
            if len(data) > limits.OUTPUT_BYTES:
                raise TableError(None, f"it is larger than the limit of {limits.megabytes(limits.OUTPUT_BYTES)}")
            self._observed = Observations(compare, data)
        except OSError as error:
            mend = "" if compare.observed_file else '; name the file in the experiment\'s "name", or in "observed_file"'
            text = f'cannot read the observations "{self._observed_name}": {error.strerror}{mend}'
            raise InputError(study.at(compare.line, text)) from None
        except TableError as error:
            file_name = os.path.join(os.path.dirname(study.file), self._observed_name)
            raise InputError(Finding(file_name, error.line, error.text)) from None
        except AttributeFault as error:
            raise InputError(study.at(compare.line, f"{self._observed_name}: {error}")) from None
        self.block = self._observed.block
        self.counts = self._observed.counts
        self._reader = TableReader(compare.simulated_table)
        rows = self._observed.rows
        self._aligned: tuple[object, Alignment] = (None, Alignment(rows, rows, None, None))
        """The last alignment and the keys that it came from, which few simulators change between runs."""

    def residuals(self, data: bytes) -> Floats:
        """(simulated − observed) / uncertainty at each observation that is used, after any transform."""
        try:
            table = self._read(data)
            return self._residuals(table, self._alignment(table))
        except TableError as error:
            raise self._failure(failure.UNREADABLE, error) from None

    def series(self, residuals: Floats) -> tuple[list[float] | list[str], Floats, Floats]:
        """The keys, and the observed and the simulated values that these residuals stand for, in the file's order."""
        observed, block = self._observed, self.block
        differences = residuals if block.uncertainty is None else residuals * block.uncertainty
        if self.compare.transform == "log":
            with np.errstate(over="ignore"):
                differences = (observed.values + self.compare.offset) * np.expm1(differences)
        simulated = observed.values + differences
        if observed.keys is None:
            numbers: list[float] = list(map(int, observed.rows + 1))
            return numbers, observed.values, simulated
        keys = observed.keys.values
        if observed.keys.kind != "dates":
            return keys.tolist(), observed.values, simulated
        timed = bool((keys % dates.DAY).any())
        return [dates.iso(key, timed) for key in keys.tolist()], observed.values, simulated

    def describe(self, data: bytes | None) -> list[str]:
        """How each table was read, and how many observations were matched and masked."""
        counts = self.counts
        left_out = {"missing": counts["missing"], "left out as warm-up": counts["warmup"]}
        lines = [
            f"observed: {self._observed_name}: {self._observed.reading}",
            f"{count(counts['used'], 'observation')} used"
            + "".join(f", {count:,} {reason}" for reason, count in left_out.items() if count),
        ]
        if data is None:
            return lines
        try:
            table = self._read(data)
            lines.append(f"simulated: {self._simulated_name}: {table.describe()}")
            if table.key_cells:
                lines[-1] += f"; {read_keys(table, self.compare.utc_offset).describe()}"
            alignment = self._alignment(table)
        except TableError as error:
            return [*lines, f"not matched: {self._failure(failure.UNREADABLE, error).cause}"]
        except RunFailure as error:
            return [*lines, f"not matched: {error.cause}"]
        between = int((alignment.lower != alignment.upper).sum())
        how = (
            "row by row"
            if not table.key_cells
            else f"by key, {between:,} of them by interpolation"
            if between
            else "by key"
        )
        with np.errstate(all="ignore"):
            simulated = alignment.apply(table.values[0])[0]
        keys = self._observed.keys
        place = keys.show(keys.values[0]) if keys else f"row {self._observed.rows[0] + 1}"
        first = f"the first, at {place}, has {self._observed.values[0]:.8g} observed and {simulated:.8g} simulated"
        return [*lines, f"{counts['used']:,} matched {how}; {first}"]

    def _failure(self, kind: str, error: TableError) -> RunFailure:
        place = self._simulated_name if error.line is None else f"{self._simulated_name}, line {error.line}"
        return RunFailure(kind, f"{place}: {error.text}")

    def _read(self, data: bytes) -> Table:
        if not data or data.isspace():
            raise RunFailure(failure.NO_OUTPUT, f"{self._simulated_name} is empty")
        table = self._reader.read(data)
        table.check_last_cell()
        return table

    def _alignment(self, table: Table) -> Alignment:
        observed = self._observed
        source, alignment = self._aligned
        if observed.keys is None:
            if (rows := len(table.values[0])) != observed.total:
                raise TableError(
                    None,
                    f"it has {rows:,} rows (lines {table.line(0)} to {table.line(rows - 1)}), but "
                    f"{self._observed_name} has {observed.total:,}; if the series was not cut short, "
                    'align the rows with "key" and "observed_key"'
                    + (
                        "; blank lines are skipped, so write NA for a gap"
                        if rows > observed.total and observed.spaced
                        else ""
                    ),
                )
        elif source != (table.key_cells, table.layout.commas):
            keys = read_keys(table, self.compare.utc_offset)
            alignment = align(table, keys, observed.keys)
            if keys.moments or not table.layout.commas:  # Otherwise the other columns have a say in what `1,234` is.
                self._aligned = (table.key_cells, table.layout.commas), alignment
        return alignment

    def _residuals(self, table: Table, alignment: Alignment) -> Floats:
        values, block = table.values[0], self.block
        assert block.observed is not None
        if alignment.twins and (differing := values[alignment.twins[0]] != values[alignment.twins[1]]).any():
            first, second = (int(rows[np.argmax(differing)]) for rows in alignment.twins)
            mend = f"if the file has several tables, {table.options.marker_mend}"
            raise TableError(
                table.line(second), f"this row has the key of line {table.line(first)} but another value; {mend}"
            )
        with np.errstate(all="ignore"):
            simulated = alignment.apply(values)
            residuals = np.log(simulated + self.compare.offset) if self.compare.transform == "log" else simulated
            residuals = residuals - block.observed
            if block.uncertainty is not None:
                residuals /= block.uncertainty
        if (sound := np.isfinite(residuals)).all():
            return residuals
        at = int(np.argmin(sound))
        row = int(alignment.upper[at] if np.isfinite(values[alignment.lower[at]]) else alignment.lower[at])
        text = "stands where an observation needs a finite number"
        if np.isfinite(simulated[at]):
            logged = self.compare.transform == "log"
            text = (
                'leaves no logarithm to compare; if such values are to be expected, raise offset="…"'
                if logged
                else "is too large"
            )
        raise self._failure(failure.NOT_FINITE, table.error(table.value_cells[0], row, text))
