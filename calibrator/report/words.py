"""Numbers and lists as a person would write them."""

import math
from collections.abc import Sequence

from calibrator.study.model import Variable

NOTHING = "–"


def number(value: float | str | None, digits: int = 4) -> str:
    """So many significant digits, and all those before the point of a number below ten million."""
    if isinstance(value, str | int):
        return str(value)
    if value is None or not math.isfinite(value):
        return NOTHING
    return f"{value:.0f}" if 10**digits - 0.5 <= abs(value) < 1e7 else f"{value + 0.0:.{digits}g}"


def digits_for(value: float, doubt: float) -> int:
    """The significant digits that show `value` down to the second digit of `doubt`; at least four."""
    if not (value and doubt and math.isfinite(value) and math.isfinite(doubt)):
        return 6
    return min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(abs(doubt))) + 2, 4), 15)


def with_doubt(value: float, doubt: float) -> tuple[str, str]:
    """Both to the second digit of the doubt; the value to three digits at least."""
    if not (doubt and value):
        return number(value, 6), number(doubt, 2)
    size = math.floor(math.log10(abs(value)))
    last = max(min(math.floor(math.log10(doubt)) - 1, size - 2), size - 14)
    if not -4 <= size < 7:
        return f"{value:.{size - last}e}", f"{doubt:.1e}"
    alike = 1e-5 <= doubt < 1e7 and doubt >= 10.0**last and last >= math.log10(doubt) - 4
    return f"{value:.{max(-last, 0)}f}", f"{doubt:.{max(-last, 0)}f}" if alike else number(doubt, 2)


def span(low: float | str, high: float | str) -> str:
    if isinstance(low, str) or isinstance(high, str) or low == high:
        return number(low, 6) if low == high else f"{low} to {high}"
    digits = digits_for(max(abs(low), abs(high)), high - low)
    return f"{number(low, digits)} to {number(high, digits)}"


def value_of(variable: Variable, value: float) -> str:
    """A value of a table, with the digits that its range calls for."""
    if variable.choices:
        return variable.choices[int(value)]
    if variable.discrete and value.is_integer():
        return str(int(value))
    return number(value, max(digits_for(value, (variable.maximum - variable.minimum) / 100), 5))


def percent(share: float) -> str:
    """Never rounded to none or all."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.{int(0 < share < 0.01 or 0.99 < share < 1)}%}"


def listed(items: Sequence[str], most: int = 6) -> str:
    shown = [*items[: most - 1], f"{len(items) - most + 1:,} more"] if len(items) > most else list(items)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def sentence(text: str) -> str:
    """A message of the command, with a full stop. It gets no capital, since it may open with a name."""
    return text if text.endswith((".", ":", "?")) else f"{text}."


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " if c.isspace() else "\N{REPLACEMENT CHARACTER}" for c in text)
