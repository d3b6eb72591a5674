"""How a running study speaks."""

from typing import NamedTuple


class Progress(NamedTuple):
    done: int
    total: int | None
    """None where the length of the study is not known."""
    best: float | None
    failed: int
    replayed: int
    """How many of `done` came from the journal, and so say nothing of the pace."""


class Listener:
    """Override what you want to hear. `warning` may be called from a worker's thread."""

    def note(self, text: str) -> None:
        """What the study is doing, and why."""

    def detail(self, text: str) -> None:
        """What only `--verbose` shows."""

    def warning(self, text: str) -> None:
        """Something that may make the answer worth less."""

    def result(self, text: str) -> None:
        """Lines of the answer, as soon as they are known."""

    def progress(self, progress: Progress) -> None:
        """Called often."""


class Minutes(Listener):
    """Passes everything on, each warning only once, and remembers what the summary should repeat."""

    def __init__(self, listener: Listener) -> None:
        self.notes: list[str] = []
        self.warnings: dict[str, None] = {}
        self._listener = listener
        self.detail, self.result, self.progress = listener.detail, listener.result, listener.progress  # type: ignore[method-assign]

    def note(self, text: str) -> None:
        self.notes.append(text)
        self._listener.note(text)

    def warning(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings[text] = None
            self._listener.warning(text)
