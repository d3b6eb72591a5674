"""Where descents begin. Every point given here is new and keeps the study's constraints."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods.fitting.axes import Axes
from calibrator.methods.fitting.store import key
from calibrator.methods.fitting.survey import Setting

_ATTEMPTS = 300
_PLAIN_ATTEMPTS = 30
"""After this many, a draw that breaks a constraint is moved until it keeps it."""


class Starts:
    def __init__(self, setting: Setting, axes: Axes) -> None:
        self.store, self.rules, self.rng, _ = setting
        self.axes, self.space = axes, axes.space
        self.visited: deque[Floats] = deque(maxlen=200)
        """Where descents began and ended."""
        self.neighbours: deque[tuple[Floats, Flags]] = deque()
        """Starts that differ from the best minimum in one integer or choice, with that axis to hold."""
        self._combinations: set[bytes] = set()

    def guess(self) -> Floats | None:
        """The user's start, or the centre of the ranges."""
        return self._allowed(self.axes, self.axes.written(self.space.start()))

    def anywhere(self, axes: Axes, count: int) -> list[Floats]:
        """Random points; the first is chosen to be far from where descents have been."""

        def units() -> Iterator[Floats]:
            visited = axes.unit(np.array(self.visited).reshape(-1, len(self.space.variables)))
            drawn = self.rng.random((4, self.space.dimension))
            yield drawn[np.square(drawn[:, None] - visited).sum(axis=2).min(axis=1, initial=math.inf).argmax()]
            while True:
                yield self.rng.random(self.space.dimension)

        return self._take((self._spread_evenly(axes, unit) for unit in units()), axes, count)

    def varied(self, axes: Axes, count: int, values: Floats, scales: Floats) -> list[Floats]:
        """Copies with a few variables drawn anew, since minima often share most of their values.

        Those with large `scales` bend the residuals most, and are favoured: the others would only find their way back.
        """

        def copies() -> Iterator[Floats]:
            while True:
                copy, dimension = values.copy(), self.space.dimension
                order = np.argsort(self.rng.exponential(size=dimension) / scales**2)
                places = self.space.free[order[: self.rng.geometric(dimension**-0.33)]]
                copy[places] = self._spread_evenly(axes, self.rng.random(dimension))[places]
                yield copy

        return self._take(copies(), axes, count)

    def near(self, values: Floats, spread: float) -> list[Floats]:
        """One point about `spread` of each range away, if there is one."""
        steps = (spread * self.rng.standard_normal(self.space.dimension) for _ in range(_ATTEMPTS))
        return self._take((self.axes.moved(values, step) for step in steps), self.axes, 1)

    def queue_neighbours(self, values: Floats) -> None:
        space = self.space
        self._combinations.add(key(values[space.discrete]))
        for axis in np.flatnonzero(space.discrete[space.free]):
            place, count = space.free[axis], len(self.axes.variables[axis].choices)
            held = np.arange(space.dimension) == axis
            for value in range(count) if count else (values[place] - 1, values[place] + 1):
                moved = values.copy()
                moved[place] = value
                inside = space.minimum[place] <= value <= space.maximum[place]
                allowed = self._allowed(self.axes, moved, held) if inside else None
                if allowed is not None and key(allowed[space.discrete]) not in self._combinations:
                    self._combinations.add(key(allowed[space.discrete]))
                    self.neighbours.appendleft((allowed, held))

    def _spread_evenly(self, axes: Axes, unit: Floats) -> Floats:
        """The values at a point of the box, such that the integers and choices at its faces get a full share."""
        return np.where(self.space.discrete, self.space.from_unit(unit), axes.exact(unit))

    def _take(self, candidates: Iterator[Floats], axes: Axes, count: int) -> list[Floats]:
        taken: list[Floats] = []
        for attempt, drawn in zip(range((_ATTEMPTS + 3 * count) * bool(count)), candidates, strict=False):
            written = axes.written(drawn)
            values = self._allowed(axes, written) if attempt > _PLAIN_ATTEMPTS or self.rules.allow(written) else None
            if values is not None and values not in self.store:
                self.store.reserve(values)
                taken.append(values)
                if len(taken) == count:
                    break
        return taken

    def _allowed(self, axes: Axes, values: Floats, held: Flags | None = None) -> Floats | None:
        """The values if they keep the rules, or else some nearby that do."""
        if self.rules.allow(values):
            return values
        unit = axes.unit(values)
        restored = self.rules.restore(axes, unit, ~(axes.choice if held is None else held | axes.choice))
        if restored is not None:
            for beyond in (1.0, 1.5, 3.0):  # Rounding may carry a point on the boundary back over it.
                if self.rules.allow(moved := axes.moved(values, beyond * (restored - unit))):
                    return moved
        return None
