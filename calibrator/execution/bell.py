"""One thread sleeps, and any other wakes it."""

import threading


class Bell:
    """`Event.set` can deadlock in a signal handler. And in Python 3.11 `SimpleQueue.get` waits for ever if its
    timeout runs out just as it starts to wait. A bare lock has neither fault."""

    def __init__(self) -> None:
        self._silence = threading.Lock()
        self._silence.acquire()

    def ring(self) -> None:
        """It is safe in a signal handler."""
        if self._silence.locked():
            try:  # noqa: SIM105 (this is on the path of every run)
                self._silence.release()
            except RuntimeError:
                pass  # Another thread rang at the same moment.

    def wait(self, seconds: float) -> None:
        """Until it has rung since the last wait, or for so long."""
        self._silence.acquire(timeout=seconds)
