"""Where a simulator stops working, guessed as planes between the points that worked and those that failed."""

from collections import deque

import numpy as np

from calibrator.arrays import Floats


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

    def draw(self, centre: Floats) -> tuple[Floats, Floats]:
        """Unit normals and offsets, for steps from the centre."""
        worked, failed = (np.array(points) - centre for points in ([centre, *self.worked], self.failed))
        # A wall is flat only nearby. Leave out distant points, and then more until the last failure is explained.
        reach = 5 * np.linalg.norm(failed[-3:], axis=1).max()
        worked, failed = (points[np.linalg.norm(points, axis=1) <= reach] for points in (worked, failed))
        worked = worked[np.argsort(np.linalg.norm(worked, axis=1), kind="stable")]
        while len(worked) > 1 and _separating(np.r_[-_lifted(worked / reach), _lifted(failed[-1:] / reach)]) is None:
            worked = worked[: len(worked) * 2 // 3]
        planes = _planes(worked, failed, self.rng)
        if self._streak > 1:  # Failures in a row suggest a second wall.
            planes = np.r_[planes, _planes(worked, failed[1 - self._streak :], self.rng)]
        return planes[:, :-1], planes[:, -1]


def _planes(worked: Floats, failed: Floats, rng: np.random.Generator) -> Floats:
    """Rows of a unit normal and an offset: a few planes with `worked` behind them and `failed`, newest last, beyond.

    Each is drawn from all the planes that fit, so that a step along it tests it: the widest-margin plane tends to
    face the failed steps squarely, and then no step ever slides. A failure amid points that worked is ignored.
    """
    groups: list[tuple[Floats, Floats]] = []
    size = np.abs(failed).max()
    behind = -_lifted(worked / size)
    beyond = _lifted(failed[::-1] / size)
    if (plane := _separating(rows := np.vstack([behind, beyond]))) is not None:
        groups.append((rows, plane))
    else:
        for row in beyond:
            for place, (rows, _) in enumerate([*groups, (behind, row)]):
                if (plane := _separating(rows := np.vstack([rows, row]))) is not None:
                    groups[place : place + 1] = [(rows, plane)]
                    break
    planes = np.array([_draw(rows, plane, rng) for rows, plane in groups]).reshape(-1, behind.shape[1])
    planes[:, -1] *= size
    scaled: Floats = planes / np.linalg.norm(planes[:, :-1], axis=1, keepdims=True)
    return scaled


def _lifted(points: Floats) -> Floats:
    """Rows whose product with (normal, offset) is positive beyond the plane."""
    rows = np.c_[points, -np.ones(len(points))]
    lifted: Floats = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return lifted


def _separating(rows: Floats) -> Floats | None:
    """A unit vector whose product with every row is positive (least distance programming: Lawson and Hanson 1974)."""
    from scipy.optimize import nnls

    goal = np.r_[np.zeros(rows.shape[1]), 1.0]
    try:
        shares = nnls(np.vstack([rows.T, np.ones(len(rows))]), goal, maxiter=30 * len(rows))[0]
    except RuntimeError:
        return None
    # The rows that count all have the same product with it; solving for that is more exact than summing them.
    support = rows[shares > 0]
    plane: Floats = np.linalg.lstsq(support, np.ones(len(support)))[0]
    return plane / np.linalg.norm(plane) if (rows @ plane).min() > 0.1 else None


def _draw(rows: Floats, plane: Floats, rng: np.random.Generator) -> Floats:
    """Near the analytic centre of the planes that fit, within Dikin's ellipsoid, which they all contain."""
    count = len(rows)
    prior = np.sqrt(count) * np.eye(len(plane))
    for _ in range(40):
        system = np.vstack([rows / (rows @ plane)[:, None], prior])
        step = np.linalg.lstsq(system, np.r_[np.ones(count), -np.sqrt(count) * plane])[0]
        length = np.linalg.norm(system @ step)
        plane = plane + step / (1 + length)
        if length < 0.3:
            break
    system = np.vstack([rows / (rows @ plane)[:, None], prior])
    direction = np.linalg.lstsq(system, rng.standard_normal(len(system)))[0]
    drawn: Floats = plane + 0.7 * direction / np.abs(system @ direction).max()
    return drawn
