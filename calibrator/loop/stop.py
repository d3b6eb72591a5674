"""Why a study ends. The first reason given stands."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

COMPLETE = "complete"
BUDGET = "budget"
THRESHOLD = "threshold"
STALLED = "stalled"
MAX_TIME = "max_time"
SIGNAL = "signal"
UNFINISHED = "unfinished"
"""The journal ran out while it was only being replayed."""
BROKEN = "broken"
"""Runs fail whatever the values."""
FAULT = "fault"

FINISHED = (COMPLETE, BUDGET, THRESHOLD, STALLED)


class Stop:
    def __init__(self, max_time: float | None = None, started: float | None = None) -> None:
        self.reason: str | None = None
        self.message = ""
        self.signal: int | None = None
        self.fault: Exception | None = None
        self.on_signal: Callable[[], None] = lambda: None
        self._deadline = None if max_time is None else (started or time.monotonic()) + max_time

    def set(self, reason: str, message: str = "") -> None:
        if self.reason is None:
            self.reason, self.message = reason, message

    def due(self) -> bool:
        if self._deadline is not None and time.monotonic() >= self._deadline:
            self.set(MAX_TIME)
        return self.reason is not None

    def interrupt(self, number: int, frame: FrameType | None = None) -> None:
        self.signal = self.signal or number
        self.set(SIGNAL)
        self.on_signal()

    @contextlib.contextmanager
    def on_signals(self) -> Iterator[None]:
        """Turn Ctrl-C, a batch system's SIGTERM and, except under nohup, a hang-up into an orderly stop."""
        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            numbers.append(signal.SIGHUP)
        handlers: dict[int, Any] = dict.fromkeys(numbers, self.interrupt)
        if signal.getsignal(signal.SIGCHLD) == signal.SIG_IGN:  # The system would throw exit statuses away.
            handlers[signal.SIGCHLD] = signal.SIG_DFL
        if threading.current_thread() is not threading.main_thread():
            handlers = {}
        before = {number: signal.signal(number, handler) for number, handler in handlers.items()}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
