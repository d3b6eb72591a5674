"""When a descent believes in the edge of a zone where runs fail, and which points it guesses that edge from."""

from collections import deque

import numpy as np

from calibrator.arrays import Floats
from calibrator.methods import edges


class Walls:
    """The recent points of one descent, sorted into those that worked and those that failed."""

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        self.rng = rng
        self.worked: deque[Floats] = deque(maxlen=10 * dimension + 20)
        self.failed: deque[Floats] = deque(maxlen=6 * dimension + 12)
        self.up = False
        """Whether steps keep behind them. A single failure may be chance, and raises none."""
        self._streak = 0
        """Steps in a row that failed if positive, that worked if negative."""

    @property
    def heeded(self) -> bool:
        """After a run of successes, one step ignores the walls to see whether they are real."""
        return self.up and self._streak > -3 and bool(self.failed)

    def note_step(self, worked: bool) -> None:
        if worked and self.up and not self.heeded:
            self.forget()
        self._streak = min(self._streak, 0) - 1 if worked else max(self._streak, 0) + 1
        self.up = self.up or self._streak >= 3

    def forget(self) -> None:
        self.up, self._streak = False, 0
        self.failed.clear()

    def loosen(self) -> bool:
        """Drop the oldest failures, if there are enough. Planes through them can pinch off a way that is open."""
        count = len(self.failed) // 3
        for _ in range(count):
            self.failed.popleft()
        return count > 0

    def draw(self, centre: Floats, elsewhere: Floats) -> edges.Planes:
        """For steps from the centre. `elsewhere` are further points that worked, in any descent."""
        worked, failed = (np.array(points) - centre for points in ([centre, *self.worked], self.failed))
        if limits := edges.limits(np.vstack([worked, elsewhere - centre]), failed, self.rng):
            return limits
        # A wall is flat only nearby. Leave out distant points, and then more until the last failure is explained.
        reach = 5 * np.linalg.norm(failed[-3:], axis=1).max()
        worked, failed = (points[np.linalg.norm(points, axis=1) <= reach] for points in (worked, failed))
        worked = worked[np.argsort(np.linalg.norm(worked, axis=1), kind="stable")]
        while len(worked) > 1 and not edges.parted(worked / reach, failed[-1:] / reach):
            worked = worked[: len(worked) * 2 // 3]
        planes = edges.drawn(worked, failed, self.rng)
        if self._streak > 1:  # Failures in a row suggest a second wall.
            second = edges.drawn(worked, failed[1 - self._streak :], self.rng)
            return edges.Planes(np.r_[planes.normals, second.normals], np.r_[planes.offsets, second.offsets])
        return planes
