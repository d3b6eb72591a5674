"""An axis of a figure: it maps values to the range 0 to 1, and knows its ticks.

Figures are drawn in those unit coordinates. So choices, dates, logarithms and values like 1e308 need no cases of their
own there, and the room that labels take is known beforehand, which spares a layout pass as slow as the drawing.
"""

import datetime
import math
import unicodedata
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from calibrator.arrays import Floats
from calibrator.report.words import printable
from calibrator.study.model import Variable

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LARGEST = 1e300
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)

Ticks = tuple[list[float], list[str]]


def text_width(text: str) -> float:
    """In inches at 8 points, on the generous side."""
    text = max(text.split("\n"), key=len)
    wide = sum(c in "mwMW@%…" or unicodedata.east_asian_width(c) in "WF" for c in text)
    return 0.068 * len(text) + 0.045 * wide + 0.012 * sum(map(str.isupper, text))


def shorten(text: str, inches: float) -> str:
    """The middle gives way, since long names often differ only at their ends."""
    text = shown = printable(text)
    keep = min(len(text), 200)
    while text_width(shown) > inches and keep > 2:
        keep -= 1
        shown = f"{text[: (keep + 1) // 2]}…{text[-(keep // 2) :]}"
    return shown


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    log: bool = False
    whole: bool = False
    names: tuple[str, ...] = ()
    """What 0, 1, 2… stand for."""
    dates: bool = False
    """Whether values are seconds since 1970."""

    @classmethod
    def around(cls, label: str, *series: ArrayLike, log: bool = False, whole: bool = False) -> "Axis":
        """The axis that shows all the finite values; on a log scale, the positive ones."""
        values = np.concatenate([np.ravel(each) for each in series], dtype=float)
        values = values[np.isfinite(values) & (values > 0 if log else True)]
        low, high = np.clip([values.min(), values.max()], -_LARGEST, _LARGEST).tolist() if len(values) else (1.0, 1.0)
        if high - low <= max(1e-13 * abs(high), 0 if log else 1e-300):
            room = 1.0 if whole or abs(low) < 1e-290 else 0.1 * abs(low)
            low, high = (low / 2, high * 2) if log else (low - room, high + room)
        return cls(label, low, high, log, whole)

    @classmethod
    def of_variable(cls, variable: Variable, values: ArrayLike = ()) -> "Axis":
        """Its range, and wherever refinement took it beyond."""
        if variable.choices:
            return cls(variable.name, -0.4, len(variable.choices) - 0.6, whole=True, names=variable.choices)
        ends = [variable.minimum, variable.maximum]
        return cls.around(variable.name, ends, values, log=variable.scale == "log", whole=variable.discrete)

    @classmethod
    def of_errors(cls, label: str, errors: Floats, *marks: float) -> "Axis":
        """Logarithmic where they span much. Otherwise a few huge ones are left at the top, so that the rest show."""
        errors = errors[np.isfinite(errors)]
        if not len(errors):
            return cls.around(label, marks)
        errors = np.clip(errors, -_LARGEST, _LARGEST)
        low, most, high = np.quantile(errors, [0, 0.9, 1], method="higher").tolist()
        positive = errors[errors > 0]
        wide = len(positive) and most > (30 if low > 0 else 1e4) * positive.min()
        if wide and low >= 0 and not any(mark < 0 for mark in marks):
            floor = positive.min() / (1 if low else 10)
            return cls.around(label, [floor, min(high, 1e3 * most)], marks, log=True)
        return cls.around(label, [low, min(high, most + 3 * (most - low)) if most > low else high], marks)

    def unit(self, values: ArrayLike) -> Floats:
        """A value beyond an end is put on it. NaN stays."""
        inside, low, high = np.clip(np.asarray(values, dtype=float), self.low, self.high), self.low, self.high
        if self.log:
            inside, low, high = np.log10(inside), math.log10(low), math.log10(high)
        unit: Floats = (inside - low) / (high - low)
        return unit

    def beyond(self, values: Floats) -> int:
        return int(np.count_nonzero((values < self.low) | (values > self.high)))

    def unnamed(self) -> "Axis":
        return replace(self, label="")

    def ticks(self, inches: float, *, across: bool) -> Ticks:
        """The unit positions and labels of as many ticks as fit."""
        for most in range(min(len(self.names), 24) or min(max(int(inches / 0.3), 4), 8), 0, -1):
            values, labels = self._ticks(most)
            if self.names:
                labels = [shorten(label, max(inches / len(labels) - 0.1, 0.4) if across else 1.1) for label in labels]
            places = self.unit(values)
            needed = max(map(text_width, labels), default=0) + 0.04 if across else 0.15
            if len(values) < 2 or np.diff(places).min() * inches >= needed:
                break
        return places.tolist(), labels

    def _ticks(self, most: int) -> tuple[list[float], list[str]]:
        if self.names:
            places = range(0, len(self.names), math.ceil(len(self.names) / most))
            return list(places), [self.names[place] for place in places]
        if self.dates:
            return self._date_ticks(most)
        if self.log and self.high >= 8 * self.low:
            return self._log_ticks(most)
        rough = (self.high - self.low) / most
        decade = 10.0 ** math.floor(math.log10(rough))
        step = max(next(m * decade for m in (1, 2, 5, 10, 20) if m * decade >= 0.999 * rough), int(self.whole))
        first, last = math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9)
        values = [multiple * step for multiple in range(first, last + 1)]
        size, decimals = max(abs(self.low), abs(self.high)), -math.floor(math.log10(step) + 1e-9)
        if 1e-3 <= size < 1e7:
            grouping = "," * (size >= 1e4)
            return values, [f"{value:{grouping}.{max(decimals, 0)}f}".replace("-", "−") for value in values]
        return values, [_scientific(value, math.floor(math.log10(size)) + decimals) for value in values]

    def _log_ticks(self, most: int) -> tuple[list[float], list[str]]:
        low, high = math.log10(self.low) - 1e-9, math.log10(self.high) + 1e-9
        powers = range(math.floor(low), math.floor(high) + 1)
        for multiples in ((1, 2, 5), (1, 3), (1,)):
            pairs = [(m, power) for power in powers for m in multiples if low <= math.log10(m) + power <= high]
            if len(pairs) <= most + 1 and (high - low < 3 or multiples == (1,)):
                break
        else:
            stride = math.ceil(len(pairs) / (most + 1))
            pairs = [pair for pair in pairs if pair[1] % stride == 0]
        values = [float(f"{m}e{power}") for m, power in pairs]
        plain = all(1e-3 <= value < 1e5 for value in values)
        return values, [f"{value:,g}" if plain else _scientific(value, 0) for value in values]

    def _date_ticks(self, most: int) -> tuple[list[float], list[str]]:
        from matplotlib import dates

        first, last = (_EPOCH + datetime.timedelta(seconds=end) for end in (self.low, self.high))
        locator = dates.AutoDateLocator(datetime.UTC, minticks=2, maxticks=most + 2)  # type: ignore[no-untyped-call]
        moments = [dates.num2date(day, datetime.UTC) for day in locator.tick_values(first, last)]  # type: ignore[no-untyped-call]
        moments = [moment for moment in moments if first <= moment <= last and not moment.microsecond] or [first]
        texts = [moment.replace(tzinfo=None).isoformat("\n", "seconds") for moment in moments]
        for idle in (":00", "\n00:00", "-01", "-01"):
            if not all(text.endswith(idle) for text in texts):
                break
            texts = [text.removesuffix(idle) for text in texts]
        return [(moment - _EPOCH).total_seconds() for moment in moments], texts


def _scientific(value: float, decimals: int) -> str:
    if not value:
        return "0"
    mantissa, _, power = f"{value:.{max(decimals, 0)}e}".partition("e")
    mantissa = (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa).replace("-", "−")
    return f"{'' if mantissa == '1' else f'{mantissa}×'}10{str(int(power)).translate(_RAISED)}"
