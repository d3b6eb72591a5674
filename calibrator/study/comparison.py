"""The `<compare>` element: which simulated series to score against which observed one."""

import codecs
import re
from typing import NamedTuple

from calibrator.study.kinds import (
    INNER_PATH,
    LIST,
    NUMBER,
    PATH,
    TEXT,
    Kind,
    attribute,
    element,
    integer,
    number,
    one_of,
)

_ORDER = one_of("day-first", "month-first", "spreadsheet", also={"dmy": "day-first", "mdy": "month-first"})


def _dates(text: str) -> str:
    if "%" not in text:
        return str(_ORDER.read(text))
    codes = re.findall("%(.?)", TEXT.read(text))
    if not set(codes) <= set("aAbBdfHIjmMpSyYz") or len(set(codes)) < len(codes):
        raise ValueError("use each of %Y %y %m %b %B %d %j %a %A %H %I %p %M %S %f %z at most once")
    return text


def _encoding(text: str) -> str:
    try:
        b"1234".decode(TEXT.read(text), "replace")
    except (LookupError, UnicodeError):
        raise ValueError from None
    return codecs.lookup(text).name


_DATES = Kind(_dates, "day-first, month-first, spreadsheet (day numbers), or a pattern like %Y%j")
_ENCODING = Kind(_encoding, "the name of an encoding, like cp1250 or shift_jis")
_DECIMAL = one_of("point", "comma", also={".": "point", ",": "comma"})
_SEPARATOR = one_of(
    "comma", "semicolon", "tab", "bar", "blank", also={",": "comma", ";": "semicolon", "|": "bar", "space": "blank"}
)
_OCCURRENCE = integer(-(10**9), 10**9)


def character_range(column: str) -> tuple[int, int] | None:
    """The first and last character, from 1, of a column written like `11-20`."""
    found = re.fullmatch(r"([0-9]{1,9}) ?[-–:] ?([0-9]{1,9})", column)
    return (int(found[1]), int(found[2])) if found else None


def column_number(column: str) -> int | None:
    return int(column) if re.fullmatch("[0-9]{1,9}", column) else None


class TableOptions(NamedTuple):
    """What a `<compare>` says about one of its two tables."""

    values: tuple[str, ...]
    """The column to score, then any column of uncertainties."""
    keys: tuple[str, ...] = ()
    """The columns that together make the key."""
    observed: bool = False
    marker: str | None = None
    occurrence: int | None = None
    separator: str | None = None
    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return self.values + self.keys

    @property
    def sliced(self) -> bool:
        """The columns are ranges of characters."""
        return character_range(self.values[0]) is not None

    @property
    def names(self) -> list[str]:
        """The columns that are given by their header."""
        return [] if self.sliced else [column for column in self.columns if column_number(column) is None]

    @property
    def marker_mend(self) -> str:
        return f'choose one with {self.spell("marker")}="text on a line above it"'

    @property
    def range_mend(self) -> str:
        return f'give character ranges, like {self.spell("column")}="11-20"'

    def spell(self, name: str) -> str:
        """The attribute that sets `name` for this table."""
        if not self.observed:
            return name
        return "observed" if name == "column" else f"observed_{name}"

    def faults(self) -> list[str]:
        faults = []
        ranges = [character_range(column) for column in self.columns]
        if any(ranges) and not all(ranges):
            faults.append(f"give every column of one table as a character range, or none: {', '.join(self.columns)}")
        if any(ranges) and self.separator:
            faults.append(f'character ranges need no "{self.spell("separator")}"; remove it')
        for column, span in zip(self.columns, ranges, strict=True):
            if column_number(column) == 0 or (span and not 1 <= span[0] <= span[1]):
                faults.append(f'column "{column}": columns and characters count from 1, and a range runs upwards')
        if self.occurrence is not None and self.marker is None:
            faults.append(
                f'"{self.spell("occurrence")}" counts the lines that have a "{self.spell("marker")}"; add one'
            )
        if self.occurrence == 0:
            faults.append(f'"{self.spell("occurrence")}" counts from 1, or from -1 for the last')
        if self.dates and not self.keys:
            faults.append(f'"{self.spell("dates")}" describes the "{self.spell("key")}" column; add that')
        return faults


def _parts(key: str | None) -> tuple[str, ...]:
    """`year + month + day` and `1+2+3` are several columns; `Na+` and `t (UTC+1)` are one."""
    if key is None:
        return ()
    return tuple(re.split(r"\+" if re.fullmatch(r"[0-9-]+(\+[0-9-]+)+", key) else r" +\+ +", key))


@element
class Compare:
    """Scores a column of a simulated table against a column of observations."""

    line: int | None = None
    name: str | None = attribute(TEXT, "What the results call this comparison.")
    file: str | None = attribute(INNER_PATH, "The simulated table. Default: the experiment's output.")
    column: str = attribute(
        TEXT, "The simulated column: a header, a number from 1, or a range of characters like `11-20`.", required=True
    )
    key: str | None = attribute(
        TEXT, "The simulated column of numbers or dates that aligns the rows, or several: `year + month + day`."
    )
    observed: str = attribute(TEXT, "The observed column, given like `column`.", required=True)
    observed_key: str | None = attribute(TEXT, "The observed column that aligns the rows, given like `key`.")
    observed_file: str | None = attribute(PATH, "The observed table. Default: the experiment's `name`.")
    metric: str = attribute(
        one_of("rmse", "mae", "sse", "nse", "kge"), "The score; `nse` and `kge` enter the error as 1 − score.", "rmse"
    )
    weight: float = attribute(NUMBER, "Its weight among the experiment's comparisons.", 1.0)
    warmup: str | None = attribute(
        TEXT,
        "Leave out the observations before this key, or for a time like `365d` from the first date. "
        "Without keys: this many rows.",
        spellings="warmup warm_up",
    )
    transform: str = attribute(one_of("none", "log"), "`log` compares natural logarithms.", "none")
    offset: float = attribute(NUMBER, "Added to both series before the logarithm, for data that reach 0.", 0.0)
    uncertainty: str | None = attribute(
        TEXT, "The observed column of standard deviations, one for all like `±2` or `0.5`, or a share like `5%`."
    )
    missing: tuple[str, ...] = attribute(LIST, "Further numbers or words that mark a gap, like `-9999`.", ())
    utc_offset: float | None = attribute(
        number(lambda hours: abs(hours) <= 24, "a number of hours from -24 to 24"),
        "The hours ahead of UTC of dates that name no time zone, where others name one.",
    )

    marker: str | None = attribute(TEXT, "Text on a line above the simulated table, to find it in a long listing.")
    occurrence: int | None = attribute(_OCCURRENCE, "Which line with the `marker`: from 1, or from −1 for the last.")
    separator: str | None = attribute(_SEPARATOR, "What separates the simulated columns. Default: detected.")
    decimal: str | None = attribute(_DECIMAL, "The simulated table's decimal mark. Default: detected.")
    dates: str | None = attribute(_DATES, "How the simulated dates are written. Default: detected.")
    encoding: str | None = attribute(_ENCODING, "The simulated table's encoding. Default: Unicode, or else cp1252.")
    observed_marker: str | None = attribute(TEXT, "`marker` for the observed table.")
    observed_occurrence: int | None = attribute(_OCCURRENCE, "`occurrence` for the observed table.")
    observed_separator: str | None = attribute(_SEPARATOR, "`separator` for the observed table.")
    observed_decimal: str | None = attribute(_DECIMAL, "`decimal` for the observed table.")
    observed_dates: str | None = attribute(_DATES, "`dates` for the observed table.")
    observed_encoding: str | None = attribute(_ENCODING, "`encoding` for the observed table.")

    @property
    def relative_uncertainty(self) -> float | None:
        """`uncertainty="5%"` as 0.05."""
        found = re.fullmatch(r"([0-9]{1,9}\.?[0-9]*|\.[0-9]+) ?%", self.uncertainty or "")
        return float(found[1]) / 100 if found else None

    @property
    def constant_uncertainty(self) -> float | None:
        """`uncertainty="±2"` as 2. The sign may be left out, unless that leaves the number of a column."""
        if self.uncertainty is None or column_number(self.uncertainty) is not None:
            return None
        try:
            return float(NUMBER.read(re.sub(r"^(±|\+/?-) ?", "", self.uncertainty)))
        except ValueError:
            return None

    @property
    def simulated_table(self) -> TableOptions:
        # A simulation may well give 0 where an observed 0 is a gap.
        missing = tuple(code for code in self.missing if not re.fullmatch(r"[-+]?(0+\.?|\.0)0*", code))
        return self._described(TableOptions((self.column,), _parts(self.key), missing=missing))

    @property
    def observed_table(self) -> TableOptions:
        in_table = self.relative_uncertainty is None and self.constant_uncertainty is None
        deviations = (self.uncertainty,) if self.uncertainty and in_table else ()
        values = (self.observed, *deviations)
        return self._described(TableOptions(values, _parts(self.observed_key), observed=True, missing=self.missing))

    def _described(self, table: TableOptions) -> TableOptions:
        """Add the attributes that each of the two tables has for itself."""
        names = "marker", "occurrence", "separator", "decimal", "dates", "encoding"
        return table._replace(**{name: getattr(self, table.spell(name)) for name in names})

    def faults(self) -> list[str]:
        """What is wrong between its attributes, each with its mend."""
        faults = self.simulated_table.faults() + self.observed_table.faults()
        if (self.key is None) != (self.observed_key is None):
            faults.append('"key" and "observed_key" go together; give both, or neither to pair the rows in order')
        if self.offset and self.transform != "log":
            faults.append('"offset" is added before the logarithm; add transform="log", or remove it')
        if self.uncertainty and self.metric == "kge":
            faults.append('"kge" has no place for an "uncertainty"; remove it, or choose another metric')
        if any(size is not None and size <= 0 for size in (self.relative_uncertainty, self.constant_uncertainty)):
            faults.append('"uncertainty" must be above 0')
        if self.warmup and self.key is None and column_number(self.warmup) is None:
            faults.append('without "key", "warmup" is a number of rows; give a whole number, or add the keys')
        return faults
