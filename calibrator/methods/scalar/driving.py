"""Turns a search of the unit box into a method's batches: no point twice, full batches, an end in a small space."""

import math
from collections.abc import Callable, Generator, Iterator
from typing import TypeVar

import numpy as np

from calibrator.arrays import Floats
from calibrator.methods.base import Problem, Results, Steps, Stepwise
from calibrator.methods.scalar.archive import Archive, Sample, Search

_IDLE = 30
"""Requests in a row that brought nothing new (large ones count for more), after which each gets an untried point."""
_LISTED = 100_000
"""The most points of a space that are listed to find the untried ones."""
_MISSES = 5000
"""Random points in a row that were all tried before, after which a larger space counts as exhausted."""
_FEW = 100
"""The most points of a space that are all tried even though the restarts agree."""

_Answer = TypeVar("_Answer")


def advance(search: Generator[Floats, _Answer, object], answer: _Answer | None = None) -> Floats | None:
    """Its next request (without an answer, its first), or None where it has ended."""
    try:
        # Errors may be of any size, and each search copes with what overflows.
        with np.errstate(all="ignore"):
            return search.send(answer)  # type: ignore[arg-type]
    except StopIteration:
        return None


class BoxSearch(Stepwise):
    """A method made of searches on one archive. Given no budget it picks one, and stops once its restarts agree."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.archive = Archive(problem)
        self.width = self.study.npopulation or 1
        if self.budget is None:
            usual = min(200 * (self.space.dimension + 1), 20_000)
            self.budget = usual if problem.noisy else int(min(usual, self.archive.capacity))

    def announce(self, choice: str) -> None:
        if self.problem.budget is None and self.space.dimension:
            choice += f"; no budget was given, so it makes at most {self.budget:,} evaluations"
            choice += "" if self.problem.noisy else " and stops once restarts agree"
        self.events.append(choice)

    def adopt(self, results: Results) -> None:
        self.archive.add(results)

    def estimate(self) -> Floats | None:
        """Under noise, the values that it takes to be best: the lowest error is mostly a lucky draw."""
        point = self.archive.estimate
        if point is None or not self.archive.allowed(point[None])[0]:
            return None
        values: Floats = self.archive.values(point[None])[0]
        return values

    def drive(self, search: Search[None]) -> Steps:
        """Answer the search's requests from the archive where that is possible, and yield the rest as values."""
        archive = self.archive
        untried = _untried(archive, self.rng)
        impatient = self.problem.budget is None and archive.capacity > _FEW
        idle = 0
        points = advance(search)
        while points is not None:
            values = archive.values(points)
            if archive.noisy:
                points = advance(search, archive.sample(list(archive.add((yield values)))))
                continue
            keys = archive.keys(values)
            fresh = {key: each for key, each in zip(keys, values, strict=True) if key not in archive.rows}
            batch, spent = list(fresh.values()), archive.spent
            if idle >= _IDLE:
                other = next(untried, None)
                if other is None and not batch:
                    self.events.append(f"stopped after {spent:,} evaluations, since it finds no untried point")
                    return
                if other is not None and archive.keys(other[None])[0] not in fresh:
                    batch.append(other)
            if batch:
                proposed = np.array(batch)
                archive.add((yield proposed), proposed)
            idle = 0 if fresh and archive.spent > spent else idle + 1 + len(values) // 4
            points = advance(search, archive.sample([archive.rows[key] for key in keys]))
            if impatient and archive.agreed:
                self.events.append(f"stopped after {archive.spent:,} evaluations, since the restarts agree on the best")
                return


def _untried(archive: Archive, rng: np.random.Generator) -> Iterator[Floats]:
    """Allowed values that the archive lacks when they are drawn. It ends when there are none."""
    space = archive.space

    def wanted(values: Floats) -> bool:
        return archive.keys(values)[0] not in archive.rows and bool(archive.allowed(space.to_unit(values))[0])

    if archive.capacity > _LISTED:
        # A coarse format leaves a real variable few values too, but they cannot be counted beforehand.
        misses = 0
        while misses < _MISSES:
            drawn = archive.values(rng.random((1, archive.dimension)))
            misses += 1
            if wanted(drawn):
                misses = 0
                yield drawn[0]
        return
    every = np.tile(space.start(), (int(archive.capacity), 1))
    codes = rng.permutation(len(every))
    for place, levels in zip(space.free, archive.levels.astype(int), strict=True):
        codes, level = np.divmod(codes, levels)
        every[:, place] = space.minimum[place] + level
    yield from (values for values in every + 0.0 if wanted(values[None]))


def filled(
    archive: Archive, rng: np.random.Generator, lead: Search[None], spare: Callable[[], Search[object]], width: int
) -> Search[None]:
    """The lead search, with each batch made up to a multiple of `width` by further searches that run beside it."""
    if width == 1:
        yield from lead
        return
    # Each takes a step for every batch, and that must stay quick. Random points make up the rest.
    others = [_Beside(spare) for _ in range(min(width, 100, 1 + 20_000 // archive.dimension**2))]
    points = next(lead, None)
    while points is not None:
        room = -archive.count_new(points) % width
        parts = [points]
        for other in others:
            if room == 0:
                break
            parts.append(other.take(room))
            room -= archive.count_new(parts[-1])
        sample = yield np.vstack([*parts, archive.draw(rng, room)])
        edges = np.cumsum([len(part) for part in parts])
        first, *rest, _ = map(Sample._make, zip(*(np.split(column, edges) for column in sample), strict=True))
        for other, answer in zip(others, rest, strict=False):
            other.give(answer)
        points = advance(lead, first)


class _Beside:
    """One search after another, whose requests are met a few points at a time."""

    def __init__(self, begin: Callable[[], Search[object]]) -> None:
        self._search = self._endless(begin)
        self._waiting: Floats | None = None
        self._answers: list[Sample] = []

    @staticmethod
    def _endless(begin: Callable[[], Search[object]]) -> Search[None]:
        while True:
            yield from begin()

    def take(self, most: int) -> Floats:
        if self._waiting is None:
            self._waiting = next(self._search)
        elif not len(self._waiting):
            answers, self._answers = self._answers, []
            self._waiting = self._search.send(Sample._make(map(np.concatenate, zip(*answers, strict=True))))
        taken, self._waiting = self._waiting[:most], self._waiting[most:]
        return taken

    def give(self, sample: Sample) -> None:
        self._answers.append(sample)


def foothold(archive: Archive, rng: np.random.Generator, width: int) -> Search[None]:
    """Look around until a point succeeds: at the start, then near it, then anywhere."""
    if archive.lowest == math.inf:
        yield archive.start[None]
    share, count = 0.0, width
    while archive.lowest == math.inf and archive.dimension:
        share, spent = min(1.0, share + 0.2), archive.spent
        yield archive.draw(rng, count, share)
        # Points that the constraints refuse cost nothing, so they may as well come many at a time.
        count = width if archive.spent > spent else max(width, min(2 * count, 64))
