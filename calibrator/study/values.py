"""Values ↔ the text that is written for them. What a study records is always the text."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from calibrator.arrays import Floats
from calibrator.study.model import Variable
from calibrator_core.cells import numbers

SEPARATOR = "\t"
"""Joins a point's texts. No text holds it: control characters are refused in choices."""
AGENTS = "\x1f"
"""Joins the agents' texts of one variable, until they are written out with blanks."""
OVERFLOW = "*"
"""Fills a field that a value does not fit. Such a point is infeasible."""


def fit_width(width: int, value: float) -> str:
    """The text of exactly `width` characters that is closest to the value, with a point wherever there is room."""
    texts = []
    for decimals in range(min(width - 1, 340), -1, -1):
        if len(text := f"{value:#.{decimals}f}") <= width or (not decimals and len(text := text[:-1]) <= width):
            texts.append(text)
            break
    for decimals in range(min(width - 4, 16), 0, -1):
        mantissa, _, exponent = f"{value:.{decimals}e}".partition("e")
        if exponent and len(text := f"{mantissa}e{int(exponent)}") <= width:
            texts.append(text)
            break
    return min(texts, key=lambda text: abs(float(text) - value), default=OVERFLOW * width).rjust(width)


def _fit_integer(width: int, value: float) -> str:
    text = f"{value:{width}.0f}"
    return text if len(text) == width else OVERFLOW * width


def writer(variable: Variable) -> Callable[[float], str]:
    """How one value of the variable is written."""
    if variable.choices:
        texts = [choice.ljust(variable.width or 0) for choice in variable.choices]
        return lambda value: texts[int(value)]
    if variable.width:
        return partial(_fit_integer if variable.discrete else fit_width, variable.width)
    return variable.format.__mod__ if variable.format else repr


def _reader(variable: Variable) -> Callable[[str], float]:
    if variable.choices:
        places = {choice: float(place) for place, choice in enumerate(variable.choices)}
        return lambda text: places[text.strip()]
    if variable.width:
        return lambda text: math.nan if OVERFLOW in text else float(text)
    return float


def _floats(points: Sequence[str]) -> Floats:
    """What `float` makes of each of their texts. The kernel is the faster, but takes no padding."""
    words = SEPARATOR.join(points)
    values, refused = numbers(words.replace(SEPARATOR, "\n").encode() + b"\n", b".")
    return np.array(list(map(float, words.split(SEPARATOR)))) if refused else values


class Notation:
    """Writes and reads whole points. A point is one string: the texts of its variables, joined by SEPARATOR."""

    def __init__(self, variables: Sequence[Variable], nagents: int | None = None) -> None:
        self.variables = tuple(variables)
        self.nagents = (nagents or 1) if any(variable.per_agent for variable in variables) else None
        self._writers = [writer(variable) for variable in variables]
        self._readers = [_reader(variable) for variable in variables]
        self._plain = not self.nagents and all(reader is float for reader in self._readers)

    def __reduce__(self) -> tuple[object, ...]:
        return Notation, (self.variables, self.nagents)

    def write(self, values: Floats) -> list[str]:
        """Values of shape (n, variables), or (n, variables, nagents) → n points."""
        columns = []
        for place, (variable, write) in enumerate(zip(self.variables, self._writers, strict=True)):
            column = values[:, place]
            if variable.discrete:
                column = np.rint(column) + 0.0  # Adding 0 turns -0 into 0.
            if variable.choices:
                column = np.clip(column, 0, len(variable.choices) - 1)
            if not variable.per_agent:
                columns.append(list(map(write, (column if column.ndim == 1 else column[:, 0]).tolist())))
            elif column.ndim == 1:
                columns.append([AGENTS.join([write(value)] * (self.nagents or 1)) for value in column.tolist()])
            else:
                columns.append([AGENTS.join(map(write, agents)) for agents in column.tolist()])
        return list(map(SEPARATOR.join, zip(*columns, strict=True)))

    def read(self, points: Sequence[str]) -> tuple[Floats, Floats | None]:
        """The written values, shape (n, variables), and every agent's where there are per-agent variables."""
        shape = (len(points), len(self.variables))
        if self._plain:
            values = np.empty(shape)
            for first in range(0, len(points), 4096):  # In pieces, so that the words of a long history never pile up.
                values[first : first + 4096] = _floats(points[first : first + 4096]).reshape(-1, shape[1])
            return values, None
        agents = np.empty((*shape, self.nagents or 1))
        for row, point in enumerate(points):
            for place, (read, text) in enumerate(zip(self._readers, point.split(SEPARATOR), strict=True)):
                agents[row, place] = list(map(read, text.split(AGENTS)))
        alike = (agents == agents[:, :, :1]).all(axis=2)
        return np.where(alike, agents[:, :, 0], agents.mean(axis=2)), agents if self.nagents else None

    def texts(self, point: str) -> list[str]:
        """What each variable's label becomes."""
        return point.replace(AGENTS, " ").split(SEPARATOR)

    def named(self, point: str) -> dict[str, float | str | list[float | str]]:
        """The written values by name, as expressions see them: numbers, choices as text, agents as a list."""
        named: dict[str, float | str | list[float | str]] = {}
        for variable, text in zip(self.variables, point.split(SEPARATOR), strict=True):
            each = [_typed(variable, word) for word in text.split(AGENTS)]
            named[variable.name] = each if variable.per_agent else each[0]
        return named

    def single(self, point: str) -> dict[str, float | str]:
        """One value for each name: where agents differ, their mean, or their commonest choice."""
        single: dict[str, float | str] = {}
        for name, value in self.named(point).items():
            if not isinstance(value, list):
                single[name] = value
            elif isinstance(value[0], str) or len(set(value)) == 1:
                single[name] = max(value, key=value.count)
            else:
                single[name] = math.fsum(map(float, value)) / len(value)
        return single


def _typed(variable: Variable, text: str) -> float | str:
    if variable.choices:
        return text.strip()
    value = math.nan if OVERFLOW in text else float(text)
    return int(value) if variable.discrete and math.isfinite(value) else value
