"""What `auto` does with one number: descents and CMA-ES in turns, until the budget ends or the restarts agree."""

import math

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods.scalar import lines
from calibrator.methods.scalar.archive import Archive, Search
from calibrator.methods.scalar.driving import filled, foothold
from calibrator.methods.scalar.evolution import Run, default_population, larger
from calibrator.methods.scalar.trust_region import End, TrustRegion

MOST_VARIABLES = 200
"""Beyond this, a quadratic model takes too long to fit and too many points to learn."""
_AHEAD, _BEHIND = 0.5, 0.2
"""The descents' evaluations for each one of CMA-ES: while they hold the best point, and while it does."""


class Portfolio:
    """Two strands share one archive: descents, which win on smooth errors, and CMA-ES, which wins on the rest.

    `brief` says that the budget is too small for a first design with two points on each axis. With
    `thorough`, restarts are given the time to show whether they agree.
    """

    def __init__(self, archive: Archive, rng: np.random.Generator, *, width: int, brief: bool, thorough: bool) -> None:
        self._patience = 100.0 if thorough else 1.0
        self._archive, self._rng, self._width, self._brief = archive, rng, width, brief
        self._ordered: Flags = ~archive.unordered & (archive.levels > 4)
        self._polished = math.inf
        """The lowest error at which a descent has ended."""
        self._alone_until = archive.size + 60 * (archive.dimension + 1) * math.sqrt(width)
        """The size of the archive up to which CMA-ES waits."""
        self._run: Run | None = None

    def search(self) -> Search[None]:
        return filled(self._archive, self._rng, self._turns(), lambda: self._restart(width=1), self._width)

    def _turns(self) -> Search[None]:
        archive = self._archive
        descents, evolution = self._descents(), self._evolution()
        strands, requests = (descents, evolution), [next(descents), None]
        owed = 0.0
        """Evaluations that the descents have had beyond their share."""
        while True:
            alone = archive.size < self._alone_until
            turn = int(owed > 0 and not alone)
            points = next(evolution) if (request := requests[turn]) is None else request
            before = archive.size
            sample = yield points
            cost = max(archive.size - before, 0.2)
            if turn:
                ahead = self._run is not None and self._run.error <= archive.lowest
                owed -= cost * (_BEHIND if ahead else _AHEAD)
            elif not alone:
                owed += cost
            requests[turn] = strands[turn].send(sample)

    def _descents(self) -> Search[None]:
        archive = self._archive
        radius = 0.1 if archive.space.has_start else 0.2
        start = archive.best
        yield from self._descend(start, radius, self._width, first=True)
        if archive.lowest == math.inf:
            yield from foothold(archive, self._rng, self._width)
            start = archive.best
            yield from self._descend(start, radius, self._width, first=True)
        yield from self._follow_up()
        if (power := (yield from lines.additive_power(archive, start, radius))) is not None:
            self._alone_until = archive.size + 200 * archive.dimension
            yield from lines.Lines(archive, power).run()
            yield from self._polish()
        # While restarts keep coming to one minimum, more of them are the cheapest way to make sure of it.
        while not archive.agreed and (yield from self._restart(self._width)):
            pass
        self._alone_until = 0
        while True:
            yield from self._restart(self._width)
            yield from self._hop()
            yield from self._follow_up()

    def _follow_up(self) -> Search[None]:
        """Polish a best point from a spare search or from a journal. One from CMA-ES waits until that run ends."""
        if self._run is None or self._run.error > self._archive.lowest:
            yield from self._polish()

    def _evolution(self) -> Search[None]:
        archive = self._archive
        yield from foothold(archive, self._rng, self._width)
        population = default_population(archive.dimension, self._width)
        mean, spread, independent = archive.best, 0.15, False
        while True:
            run = self._run = Run(archive, self._rng, mean, spread, population, width=self._width)
            yield from run.search()
            if run.error <= archive.lowest:
                yield from self._polish()
            self._run = None
            if independent:
                archive.count_restart(run.point, run.error)
            mean, spread, independent = self._rng.uniform(0.2, 0.8, archive.dimension), 0.2, True
            population = larger(population, archive.dimension)

    def _restart(self, width: int) -> Search[bool]:
        """A descent from somewhere new. Did it come to the best point?"""
        archive = self._archive
        point = archive.remote(self._rng)
        if width == 1 and (yield point[None]).errors[0] == math.inf:
            return False
        point, error = yield from self._descend(point, 0.1, width, choose=True)
        archive.count_restart(point, error)
        return archive.is_best(point, error)

    def _hop(self) -> Search[None]:
        """A descent from near the best point: the minimum next door is often better still."""
        archive, rng = self._archive, self._rng
        spread = math.exp(rng.uniform(math.log(0.03), math.log(0.2)))
        if archive.discrete.any() and not archive.discrete.all() and rng.random() < 0.7:
            # Another choice, or the next integer, may win only once the other variables have followed it.
            axis = int(rng.choice(np.flatnonzero(archive.discrete)))
            point = archive.best.copy()
            point[axis] = rng.choice(lines.places(archive, point, axis))
            yield from self._descend(point, spread, self._width, held=axis)
            return
        step = rng.standard_normal(archive.dimension)
        step *= np.maximum(spread, 1 / archive.levels) * archive.dimension**0.25 / np.linalg.norm(step)
        yield from self._descend(archive.snap(archive.best + step), spread / 2, self._width)

    def _polish(self) -> Search[None]:
        """A descent from the best point, unless one ended there."""
        archive = self._archive
        if (lowest := archive.lowest) < self._polished:
            distances = np.sort(np.linalg.norm(archive.points - archive.best, axis=1))
            radius = float(np.clip(distances[: 2 * archive.dimension + 3][-1], 1e-9, 0.1))
            yield from self._descend(archive.best, radius, self._width, warm=True)
            self._polished = min(self._polished, lowest)

    def _descend(
        self,
        point: Floats,
        radius: float,
        width: int,
        *,
        first: bool = False,
        choose: bool = False,
        warm: bool = False,
        held: int | None = None,
    ) -> Search[tuple[Floats, float]]:
        """Trust regions on the variables that have an order, and single changes of the discrete ones, in turns."""
        archive, rng = self._archive, self._rng
        moving = self._ordered.copy()
        if (first or choose or not moving.any()) and not moving.all():
            point, _ = yield from lines.neighbours(archive, rng, point, ~moving, width)
        error, patience = math.inf, self._patience if choose else 1.0
        if held is not None:
            moving[held] = False
        while True:
            if moving.any():
                region = TrustRegion(
                    archive, rng, point, radius, moving, width=width, settled=self._polished, patience=patience
                )
                end = yield from region.search(warm=warm, brief=first and self._brief)
                point, error, warm = region.point, region.error, True
                if end is End.COARSE:
                    moving[moving] = ~region.stuck
                    radius = region.radius
                    continue
                if end is not End.SETTLED:
                    return point, error
            before = error
            point, error = yield from lines.neighbours(archive, rng, point, archive.discrete, width)
            moving, radius = ~archive.discrete, 0.05
            if error >= before or not moving.any():
                self._polished = min(self._polished, error)
                return point, error
