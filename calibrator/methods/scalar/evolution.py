"""One run of CMA-ES, from its first generation until it has converged or stopped making progress."""

import math

import numpy as np

from calibrator.arrays import Floats
from calibrator.methods.scalar import surface, surrogate
from calibrator.methods.scalar.archive import Archive, Search
from calibrator.methods.scalar.distribution import Distribution
from calibrator.methods.scalar.driving import foothold

_TRUSTED = 0.85
"""The rank correlation with the latest errors at which the surrogate ranks the rest of a generation."""


def default_population(dimension: int, width: int = 1) -> int:
    """Hansen's, rounded up to whole batches."""
    return width * math.ceil((4 + int(3 * math.log(max(dimension, 2)))) / width)


def larger(population: int, dimension: int) -> int:
    """The next run's population: twice as large, while a generation stays quick to draw and to learn from."""
    return 2 * population if population <= min(1024, 10_000 // dimension) else population


def restarts(
    archive: Archive, rng: np.random.Generator, population: int, *, width: int, modelled: bool = True
) -> Search[None]:
    """IPOP-CMA-ES (Auger and Hansen 2005): run after run, each with twice the population of the last."""
    yield from foothold(archive, rng, width)
    mean, spread = archive.best, 0.2
    best = surface.Estimate(mean, math.inf)
    trusted, own = False, archive.lowest
    while archive.dimension:
        run = Run(archive, rng, mean, spread, population, width=width, modelled=modelled)
        yield from run.search(trusted=trusted)
        own = min(own, run.error)
        if archive.lowest < own and not archive.noisy:
            # A journal has brought a better point than any run found.
            mean, spread, own = archive.best, 0.02, archive.lowest
            continue
        population = larger(population, archive.dimension)
        ended = run.distribution
        mean, spread = rng.uniform(0.1, 0.9, archive.dimension), 0.2
        if not archive.noisy:
            archive.count_restart(run.point, run.error)
        elif modelled and surface.suits(archive):
            shape = ended.root() * math.sqrt(archive.dimension) * 1.5
            best = yield from surface.settle(archive, rng, ended.mean, shape, best, width)
            population = larger(population, archive.dimension)
        else:
            # It was the noise that stopped it, and a larger population sees through more of it.
            mean, spread, trusted = ended.mean, float(np.clip(2 * ended.deviations.max(), 0.02, 0.2)), True


class Run:
    """With `modelled`, only as many points of a generation are simulated, `width` at a time, as the surrogate needs
    to rank the rest."""

    def __init__(
        self,
        archive: Archive,
        rng: np.random.Generator,
        mean: Floats,
        spread: float,
        population: int,
        *,
        width: int = 1,
        modelled: bool = True,
    ) -> None:
        self.point, self.error = mean, math.inf
        """The best that it has found."""
        self._archive, self._population, self._width = archive, population, width
        dimension = archive.dimension
        # About one integer in a point should differ from the mean's.
        self._floor = min(0.3, 0.5 / math.sqrt(2 * math.log(2 + archive.discrete.sum()))) / archive.levels
        self.distribution = Distribution(rng, mean, spread, population, self._floor)
        modelled &= dimension <= surrogate.MOST_VARIABLES
        self._model = surrogate.Surrogate(dimension, population) if modelled else None
        self._failures = False
        self._bests: list[float] = []
        self._medians: list[float] = []
        self._window = 5 + math.ceil(10 * dimension / population)

    def search(self, *, trusted: bool = False) -> Search[None]:
        """With `trusted`, its recent means make the archive's `estimate`."""
        means: list[Floats] = []
        archive, distribution, model = self._archive, self.distribution, self._model
        hint = None
        while True:
            points = archive.snap(distribution.ask(hint))
            if model is not None:
                model.frame(distribution.mean, distribution.root())
            errors = yield from self._evaluate(points)
            done = ~np.isnan(errors)
            order = errors if model is None or done.all() else np.where(np.isinf(errors), errors, model.predict(points))
            # Among equals, and so among failures, those nearest to the best point come first.
            distances = np.linalg.norm(points - (self.point if self.error < math.inf else archive.best), axis=1)
            distribution.tell(np.lexsort((distances, order)).argsort().astype(float))
            if model is not None:
                hint = model.minimum()
            known = np.sort(errors[np.isfinite(errors)] if np.isfinite(errors).any() else errors)
            self._bests.append(float(known[0]))
            self._medians.append(float(known[len(known) // 2]))
            if trusted:
                means.append(distribution.mean)
                archive.estimate = np.mean(means[-1 - len(means) // 3 :], axis=0)
            if self._ended():
                return

    def _evaluate(self, points: Floats) -> Search[Floats]:
        """Their errors, and NaN where the surrogate is trusted instead."""
        model = self._model
        errors = np.where(self._archive.allowed(points), np.nan, math.inf)
        if not (size := int(np.isnan(errors).sum())):
            return (yield points).errors
        failures = False
        goal = size if model is None or self._failures else 1 + max(size // 50, 4 - len(model))
        while (waiting := np.flatnonzero(np.isnan(errors))).size:
            done = size - len(waiting)
            count = self._width * math.ceil((goal - done) / self._width)
            if model is not None and count < len(waiting):
                waiting = waiting[model.predict(points[waiting]).argsort(kind="stable")[:count]]
            sample = yield points[waiting]
            errors[waiting] = sample.errors
            done += len(waiting)
            if sample.errors.min() < self.error:
                self.point, self.error = sample.points[sample.errors.argmin()], float(sample.errors.min())
            # The surrogate knows nothing of failures, so where there are some every point is tried.
            self._failures = failures = failures or bool(np.isinf(sample.errors).any())
            if model is not None:
                model.add(sample.points, sample.errors)
                latest = int(max(15, min(1.2 * done, 0.75 * size)))
                if done < size and not self._failures and model.agreement(latest) >= _TRUSTED:
                    break
            goal = size if self._failures else done + math.ceil(done / 2)
        return errors

    def _ended(self) -> bool:
        window, bests, medians = self._window, self._bests, self._medians
        deviations = self.distribution.deviations
        if self.distribution.degenerate or not (deviations > np.maximum(1e-12, 1e-3 * self._floor)).any():
            return True
        if len(bests) < window:
            return False
        low, high = min(bests[-window:]), max(medians[-window:])
        if low == math.inf or high - low <= 1e-13 * abs(low) + 1e-25:
            return True
        if self._archive.discrete.any() and max(bests[-window:]) - low <= 1e-13 * abs(low) and len(bests) > 2 * window:
            return True
        if self._model is not None and not self._archive.noisy and low - self._archive.lowest > 3 * (high - low):
            return True
        # Where a regression takes over, the first sign of noise is reason enough.
        prompt = self._model is not None and surface.suits(self._archive)
        span = int((6 if not self._archive.noisy else 0.5 if prompt else 2) * window)
        span = max(span, len(bests) // 5)
        return len(bests) >= 2 * span and all(
            sorted(past[-span:])[span // 2] >= sorted(past[-2 * span : -span])[span // 2] for past in (bests, medians)
        )
