"""Templates: split once into fixed text and labels, or compiled once by Jinja2, and then filled for each run."""

import re
from collections.abc import Sequence
from itertools import islice
from typing import Protocol

from calibrator.decoding import wide_encoding
from calibrator.errors import Finding, InputError, refuse
from calibrator.simulation.failure import TEMPLATE, RunFailure
from calibrator.study.values import AGENTS, SEPARATOR, Notation

SEED = -1
"""The place of the seed among a run's fields, which are its variables' texts and then its seed."""


_PRINTING_AS_TEXT: dict[type, type] = {
    kind: type(kind.__name__, (kind,), {"__str__": lambda self: self.text}) for kind in (int, float, str)
}
_SEARCHED = 1_000_000
_LOOKALIKE = re.compile(r"@([^\W\d][\w-]{0,39})@")


class Template(Protocol):
    used: set[int]
    """The places of the fields that it holds."""
    strays: dict[str, int]
    """What looks like a label but is left as it stands, and the line where it first does."""

    def fill(self, point: str, fields: Sequence[bytes]) -> bytes: ...


def fields_of(point: str, seed: int) -> list[bytes]:
    return f"{point}{SEPARATOR}{seed}".replace(AGENTS, " ").encode().split(SEPARATOR.encode())


def _encoding(data: bytes) -> str:
    """An encoding in which the data reads as text and writes back to the same bytes."""
    wide = wide_encoding(data)
    for encoding in (*([wide] if wide else []), "utf-8", "cp1252"):
        try:
            data.decode(encoding)
            return encoding
        except UnicodeError:
            continue
    return "latin-1"


def _strays(text: str) -> dict[str, int]:
    found: dict[str, int] = {}
    for match in islice(_LOOKALIKE.finditer(text), 0 if "\0" in text else 100):
        found.setdefault(match[1], text.count("\n", 0, match.start()) + 1)
    return found


class LabelTemplate:
    """`@valueN@`, `@variableN@`, `@NAME@` and `@seed@`. Every other byte is copied."""

    def __init__(self, data: bytes, names: Sequence[str], file: str, line: int | None = None) -> None:
        """`line` is that of a word of a command; a file's labels have their own."""
        self._encoding = _encoding(data)
        if self._encoding.startswith(("utf-16", "utf-32")) and "@" not in data.decode(self._encoding):
            self._encoding = "latin-1"  # Binary data that only looked like wide text.
        text = data.decode(self._encoding)
        places = {"seed": SEED} | {name: place for place, name in enumerate(names)}
        if self._encoding in ("cp1252", "latin-1"):  # A file of mixed encodings may spell a name in UTF-8.
            places = {name.encode().decode(self._encoding, "replace"): at for name, at in places.items()} | places
        labels = re.compile(f"@(?:(value|variable)(0|[1-9][0-9]{{0,8}})|({'|'.join(map(re.escape, places))}))@")
        self._parts: list[bytes] = []
        self._slots: list[tuple[int, int]] = []
        errors: list[Finding] = []
        start = 0
        for label in labels.finditer(text):
            self._parts.append(text[start : label.start()].encode(self._encoding))
            start = label.end()
            place = int(label[2]) - 1 if label[1] else places[label[3]]
            if label[1] and not 0 <= place < len(names):
                cause = f"{label[0]} names no variable: they are numbered from 1 to {len(names)}; renumber it"
                if len(errors) < 20:
                    errors.append(Finding(file, line or text.count("\n", 0, start) + 1, cause))
            elif label[1] == "variable":
                self._parts.append(self._encode(names[place]))
            else:
                self._slots.append((len(self._parts), place))
                self._parts.append(b"")
        refuse(errors)
        self._parts.append(text[start:].encode(self._encoding))
        self.used = {place for _, place in self._slots}
        self.strays = _strays(labels.sub(" ", text[:_SEARCHED]))

    def _encode(self, text: str) -> bytes:
        try:
            return text.encode(self._encoding)
        except UnicodeError:
            return text.encode()

    def fill(self, point: str, fields: Sequence[bytes]) -> bytes:
        if self._encoding != "utf-8":
            fields = [self._encode(field.decode()) for field in fields]
        parts = self._parts.copy()
        for slot, place in self._slots:
            parts[slot] = fields[place]
        return b"".join(parts)


class JinjaTemplate:
    def __init__(self, data: bytes, notation: Notation, file: str, sample: str) -> None:
        """It is tried on the point `sample`, so that its mistakes are named before any run."""
        import jinja2

        from calibrator.study import expressions

        self._encoding = _encoding(data)
        self._arguments = data, notation, file, sample
        self._notation = notation
        self._context = expressions.context
        self._file = file
        text = data.decode(self._encoding)
        names = [variable.name for variable in notation.variables]
        try:
            used = expressions.names_used(text, [*names, "seed"])
            self._template = expressions.environment("\r\n" if "\r\n" in text else "\n").from_string(text)
        except jinja2.TemplateSyntaxError as error:
            raise InputError(Finding(file, error.lineno, f"Jinja2 cannot read this: {error.message}")) from None
        except expressions.UnknownName as error:
            raise InputError(Finding(file, error.line, str(error))) from None
        except (RecursionError, SyntaxError, ValueError):
            raise InputError(Finding(file, 1, "Jinja2 cannot compile this; simplify it")) from None
        self.used = {place for place, name in enumerate(names) if name in used or "variables" in used}
        self.strays = {name: line for name, line in _strays(text[:_SEARCHED]).items() if name in (*names, "seed")}
        if "seed" in used and "seed" not in names:
            self.used.add(SEED)
        try:
            self._render(sample, 1)
        except (ArithmeticError, ValueError):
            pass  # Only this point's fault.
        except Exception as error:
            raise InputError(Finding(file, _line_of(error), f"Jinja2 cannot fill this: {error}")) from None

    def __reduce__(self) -> tuple[object, ...]:
        """Compiled code cannot be pickled, so another rank compiles the text again."""
        return JinjaTemplate, self._arguments

    def _render(self, point: str, seed: int) -> bytes:
        named: dict[str, object] = dict(self._notation.named(point))
        for variable, text in zip(self._notation.variables, point.split(SEPARATOR), strict=True):
            if variable.width:
                value = named[variable.name]
                each = list(map(_as_written, value if isinstance(value, list) else [value], text.split(AGENTS)))
                named[variable.name] = each if variable.per_agent else each[0]
        return self._template.render({"seed": seed} | self._context(named)).encode(self._encoding)

    def fill(self, point: str, fields: Sequence[bytes]) -> bytes:
        try:
            return self._render(point, int(fields[SEED]))
        except Exception as error:
            raise RunFailure(TEMPLATE, f"{self._file}:{_line_of(error)}: Jinja2 cannot fill this: {error}") from None


def _as_written(value: object, text: str) -> object:
    """The value to calculate with, which prints as the text that fills its field."""
    written = _PRINTING_AS_TEXT[type(value)](value)
    written.text = text
    return written


def _line_of(error: Exception) -> int:
    line, frame = 1, error.__traceback__
    while frame:
        if frame.tb_frame.f_code.co_filename == "<template>":
            line = frame.tb_lineno
        frame = frame.tb_next
    return line
