"""A study on the screen: results on standard output; progress, notes and warnings on standard error."""

import contextlib
import os
import sys
import threading
import time
from typing import TYPE_CHECKING, NoReturn, TextIO

from calibrator.listener import Listener, Progress
from calibrator.messages import duration

if TYPE_CHECKING:
    from tqdm import tqdm

_FIRST_LINE, _LONGEST_SILENCE = 10.0, 600.0
"""Seconds. A batch log gets a line after the first, and then at doubling intervals up to the second."""


class Display(Listener):
    def __init__(self, *, quiet: bool = False, verbose: bool = False) -> None:
        self._quiet = quiet
        self._verbose = verbose and not quiet
        self._terminal = sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._colour = self._terminal and not os.environ.get("NO_COLOR")
        self._lock = threading.RLock()
        self._bar: tqdm[NoReturn] | None = None
        self._started = time.monotonic()
        self._interval = 0.2 if self._terminal else _FIRST_LINE
        self._due = self._started + self._interval
        self._best: float | None = None

    def note(self, text: str) -> None:
        if not self._quiet:
            self._write(text + "\n", sys.stderr)

    def detail(self, text: str) -> None:
        if self._verbose:
            self._write(text + "\n", sys.stderr)

    def warning(self, text: str) -> None:
        self._write(f"\x1b[33mwarning:\x1b[0m {text}\n" if self._colour else f"warning: {text}\n", sys.stderr)

    def result(self, text: str) -> None:
        self._write(text, sys.stdout)

    def progress(self, progress: Progress) -> None:
        if self._verbose and progress.best != self._best:
            self._best = progress.best
            self.detail(f"best error after {progress.done:,} evaluations: {progress.best:.8g}")
        if self._quiet or (now := time.monotonic()) < self._due:
            return
        facts = [] if progress.best is None else [f"best {progress.best:.6g}"]
        facts.append(f"{progress.failed:,} failed")
        if progress.total and (fresh := progress.done - progress.replayed) > 0:
            facts.append(f"{duration(max(progress.total - progress.done, 0) * (now - self._started) / fresh)} left")
        if self._terminal:
            self._draw(progress, ", ".join(facts))
        else:
            of = f" of {progress.total:,}" if progress.total else ""
            self.note(f"{duration(now - self._started)}: {progress.done:,}{of} done, {', '.join(facts)}")
            self._interval = min(2 * self._interval, _LONGEST_SILENCE)
        self._due = now + self._interval

    def close(self) -> None:
        with self._lock, contextlib.suppress(OSError):
            if self._bar is not None:
                self._bar.close()
                self._bar = None

    def _draw(self, progress: Progress, facts: str) -> None:
        from tqdm import tqdm

        with self._lock, contextlib.suppress(OSError):
            if self._bar is None:
                tqdm.monitor_interval = 0
                tqdm.set_lock(self._lock)  # Its own lock would import multiprocessing.
                layout = "{bar} {n:,}/{total:,} done, {desc}" if progress.total else "{n:,} done, {desc}"
                self._bar = tqdm(
                    desc=facts, total=progress.total, initial=progress.done, bar_format=layout, leave=False,
                    dynamic_ncols=True,
                )  # fmt: skip
            self._bar.n = min(progress.done, self._bar.total or progress.done)
            self._bar.set_description_str(facts)

    def _write(self, text: str, stream: TextIO | None) -> None:
        """A closed pipe or terminal must not cost a study."""
        with self._lock:
            self.close()
            try:
                if stream is not None:
                    stream.write(text)
                    stream.flush()
            except OSError:
                assert stream is not None
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
