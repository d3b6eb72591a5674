"""The CSV tables. Users' text stays text in them: quoted where it must be, and never a spreadsheet formula."""

import re
from collections.abc import Iterable, Iterator, Sequence

from calibrator.methods.base import Table
from calibrator.simulation.records import Evaluation
from calibrator.study.model import Study, Variable
from calibrator.study.values import OVERFLOW, SEPARATOR, Notation

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def cell(value: object) -> str:
    if not isinstance(value, str):
        return str(value)
    if value.startswith(("=", "+", "-", "@")) and not _PLAIN_NUMBER.fullmatch(value):
        value = "'" + value
    return '"' + value.replace('"', '""') + '"' if re.search('[",;\r\n]', value) else value


def _line(cells: Iterable[object]) -> str:
    return ",".join(map(cell, cells)) + "\n"


def distinct(fixed: Sequence[str], **kinds: Sequence[str]) -> list[str]:
    """Column names. One that is taken gets its kind in front: a variable called `error` is `variable_error`."""
    wanted = {name for names in kinds.values() for name in names}
    columns: dict[str, None] = {}
    for kind, names in {"column": fixed, **kinds}.items():
        for name in names:
            column = name
            while column in columns or (column != name and column in wanted):
                column = f"{kind}_{column}"
            columns[column] = None
    return list(columns)


def evaluation_columns(study: Study) -> list[str]:
    return distinct(
        ["evaluation", "status", "error"],
        variable=[variable.name for variable in study.variables],
        objective=[objective.name for objective in study.objectives],
        observable=[observable.name for observable in study.observables],
    )


def _written(variable: Variable, text: str) -> str:
    return cell(text.strip()) if variable.choices else "nan" if OVERFLOW in text else text.strip()


def _values(notation: Notation, points: Sequence[str]) -> list[str]:
    """Each point as cells: numbers as they were written, and a per-agent variable's mean."""
    if not points:
        return []
    if notation.nagents:
        return [",".join(map(cell, notation.single(point).values())) for point in points]
    if any(variable.choices or variable.width for variable in notation.variables):
        return [",".join(map(_written, notation.variables, notation.texts(point))) for point in points]
    return "\n".join(points).replace(" ", "").replace(SEPARATOR, ",").split("\n")


def evaluations_table(study: Study, history: Sequence[Evaluation]) -> Iterator[str]:
    yield _line(evaluation_columns(study))
    notation = Notation(study.variables, study.nagents)
    none = ",nan" * (len(study.objectives) + len(study.observables))
    for first in range(0, len(history), 4096):
        part = history[first : first + 4096]
        errors = [repr(each.error) for each in part] if study.scored else ["nan"] * len(part)
        outputs = ["," + ",".join(map(repr, each.outputs)) if each.outputs else none for each in part]
        rows = zip(part, errors, _values(notation, [each.point for each in part]), outputs, strict=True)
        yield "".join([f"{n},{e.status},{error},{x}{y}\n" for n, (e, error, x, y) in enumerate(rows, first + 1)])


def method_table(study: Study, table: Table) -> Iterator[str]:
    if table.points is None:
        yield _line(distinct(table.columns))
        yield from map(_line, table.rows)
        return
    yield _line(distinct(table.columns, variable=[variable.name for variable in study.variables]))
    notation = Notation(study.variables, study.nagents)
    for row, values in zip(table.rows, _values(notation, notation.write(table.points)), strict=True):
        yield f"{_line(row)[:-1]},{values}\n"


def as_rows(study: Study, table: Table) -> list[dict[str, float | str]]:
    """A method's table for a Python program, with the columns of its file."""
    if table.points is None:
        return [dict(zip(distinct(table.columns), row, strict=True)) for row in table.rows]
    notation = Notation(study.variables, study.nagents)
    columns = distinct(table.columns, variable=[variable.name for variable in study.variables])
    pairs = zip(table.rows, notation.write(table.points), strict=True)
    return [dict(zip(columns, (*row, *notation.single(point).values()), strict=True)) for row, point in pairs]
