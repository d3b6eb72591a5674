"""When rank 0 next looks for results. Each look costs CPU time, and each pause keeps a finished worker waiting."""

import time
from collections import OrderedDict, deque

from calibrator.execution.line import LONGEST_PAUSE

_SHORTEST_PAUSE = 0.0007
_LOOKS = 80
"""In the time of a typical run. A result waits for half a pause, so 0.6% of that time."""


class Pace:
    def __init__(self) -> None:
        self.sent: OrderedDict[int, float] = OrderedDict()
        """When each task that is out was sent, by ticket, the oldest first."""
        self._latest: deque[float] = deque(maxlen=32)
        self._shortest = self._typical = 0.0
        self._heard = time.monotonic()

    def note(self, durations: list[float]) -> None:
        """Runs of these lengths have just come back."""
        self._latest += durations
        self._shortest, self._typical = min(self._latest), sum(self._latest) / len(self._latest)
        self._heard = time.monotonic()

    def pause(self) -> float:
        """Long until a result can be due, short then, and longer again the more it is overdue."""
        if not self.sent:
            return LONGEST_PAUSE
        now = time.monotonic()
        overdue = now - next(iter(self.sent.values())) - self._shortest
        pause = -overdue if overdue < 0 else min(overdue / 4, max(self._typical, now - self._heard) / _LOOKS)
        if not self._latest:
            pause = overdue / (_LOOKS / 4)
        return min(max(pause, _SHORTEST_PAUSE), LONGEST_PAUSE)
