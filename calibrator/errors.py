"""The errors that reach the user, each with the exit status that the command gives it."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong, or doubtful, at one place of an input."""

    file: str
    line: int | None
    text: str

    def __str__(self) -> str:
        place = self.file if self.line is None else f"{self.file}:{self.line}"
        return f"{place}: {self.text}" if place else self.text


class CalibratorError(Exception):
    """A study could not start or go on. The message names the place, the cause and the mend."""

    exit_status = 1


class InputError(CalibratorError, ValueError):
    """The main file, a file that it names, or an argument is wrong. Nothing was run."""

    exit_status = 2

    def __init__(self, *findings: Finding | str) -> None:
        self.findings = tuple(dict.fromkeys(Finding("", None, f) if isinstance(f, str) else f for f in findings))
        super().__init__(*self.findings)

    def __str__(self) -> str:
        return "\n".join(map(str, self.findings))


def refuse(findings: Iterable[Finding]) -> None:
    """Raise all the findings at once, in the order of their lines, if there are any."""
    if ordered := sorted(findings, key=lambda finding: (finding.file, finding.line or 0)):
        raise InputError(*ordered)
