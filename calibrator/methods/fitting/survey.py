"""The model around a moving centre, and the runs that keep it true: differences, and tests for noise."""

import itertools
import math
from collections.abc import Generator, Iterator
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods.fitting.axes import Axes
from calibrator.methods.fitting.margins import Rules
from calibrator.methods.fitting.model import WILD, Model, Noise
from calibrator.methods.fitting.store import Point, ResidualStore, key
from calibrator.methods.fitting.walls import Walls

_LONGEST_PROBE = 0.3
_GRAINS = 1e-13, 1e-3
"""A step that changes nothing is put down to rounding between these lengths: a longer one has met a plateau."""
_PRIOR = 2.0
"""How many points' worth of evidence it takes to move the scales."""


class Request(NamedTuple):
    needed: list[Floats]
    spare: Iterator[Floats] = iter(())
    """Points that would help, most useful first, where a batch has room. They may have been seen before."""


class Setting(NamedTuple):
    """What all the descents of a search share."""

    store: ResidualStore
    rules: Rules
    rng: np.random.Generator
    noisy: bool


_T = TypeVar("_T")
Requests: TypeAlias = Generator[Request, list[Point], _T]
"""Each request is answered with its needed points, in order, and then any spare ones."""


def length(vector: Floats) -> float:
    return math.sqrt(np.vdot(vector, vector))


class Survey:
    """The centre is the best of its own points. Distances over which slopes are measured are in the model's scales."""

    def __init__(self, setting: Setting, axes: Axes, start: Point, held: Flags | None = None) -> None:
        self.store, self.rules, rng, noisy = setting
        self.axes, self.centre = axes, start
        dimension = len(axes.variables)
        self.held = axes.choice if held is None else held | axes.choice
        self.idle = np.zeros(dimension, dtype=bool)
        """The axes that changed nothing when they were probed."""
        self.scales = np.ones(dimension)
        self.noise = Noise(0.0, math.inf if noisy else 0.0)
        self.resolution = 0.0
        """The difference in cost that noise or rounding can make."""
        self.walls = Walls(dimension, rng)
        self._costs = [start.cost]
        """The centre's, after each run."""
        self._blind = np.zeros(dimension, dtype=bool)
        """The axes along which no probe from this centre worked."""
        self._learnt = np.zeros(dimension)
        self._model: Model | None = None
        self._stale = True
        self._tested = math.inf
        """The spacing at which noise was last put to the test."""
        self._checked: dict[str, float] = {}

    @property
    def movable(self) -> Flags:
        movable: Flags = ~(self.held | self.idle)
        return movable

    @property
    def flat(self) -> bool:
        """Whether it is on a plateau, which is no minimum."""
        if (model := self._model) is None:
            return False
        return not self.movable.any() or 0 < length(model.slopes) < 1e-4 * length(model.features)

    @property
    def behind(self) -> float:
        """How far its cost is above the best point's."""
        best = self.store.best
        assert best is not None
        return max(self.centre.cost - best.cost, 0.0)

    def _fit(self) -> Model:
        if self._model is not None:
            if not self._stale:
                return self._model
            self._rescale(self._model)
        model = self._model = Model(self.store, self.axes, self.centre, self.scales, self.noise)
        self.noise, self._stale = self.noise._replace(spacing=model.spacing), False
        # The second term is what the last digits of the values are worth.
        share = (model.noise + 1e-14 * length(model.slopes)) / (length(model.features) or math.inf)
        self.resolution = abs(self.centre.cost) * share * (share + 4 / math.sqrt(sum(model.cost.sizes)))
        if not self.behind:
            self.store.protect([self.centre, *model.points])
        return model

    def _rescale(self, model: Model) -> None:
        """Expect more curvature along steep axes, and climb the likelihood one step from there."""
        if model.curvature:
            shown, expected = model.evidence()
            change = (shown - expected - _PRIOR * self._learnt) / (np.abs(expected) + 1 + _PRIOR)
            self._learnt += np.where(np.isfinite(change), change / 2, 0).clip(-0.5, 0.5)
        steepness = np.linalg.norm(model.slopes, axis=1)
        if 0 < steepness.max() < math.inf:
            logarithms = self._learnt + np.log(np.maximum(steepness / steepness.max(), 1e-3)) / 2
            self.scales = np.exp(logarithms - logarithms[~self.held].mean())

    def _evaluate(self, request: Request) -> Requests[list[Point]]:
        """Gives the needed points, and moves to the best of all."""
        points = yield request
        self._stale = True
        for point in points:
            if point.like(self.centre):
                self._note_grain(point)
            if point.residuals is not None and point.error < self.centre.error:
                self.centre = point
        self._costs += [self.centre.cost] * len(request.needed)
        return points[: len(request.needed)]

    def _note_grain(self, point: Point) -> None:
        """A step changed nothing. What it should have changed is the least that rounding can hide."""
        if (model := self._model) is None or self.flat:
            return
        step = self.axes.unit(point.values) - self.axes.unit(self.centre.values)
        lost = length(step @ model.slopes)
        steepest = (np.linalg.norm(model.slopes, axis=1) / model.scales).max()
        if lost > _GRAINS[0] * steepest and length(step) < _GRAINS[1]:
            floor = max(self.noise.floor, 0.3 * math.sqrt(lost / steepest))
            self.noise = Noise(max(self.noise.spacing, floor), max(self.noise.ceiling, 100 * lost), floor)

    def _worked(self, point: Point, before: Point, model: Model) -> bool:
        """Also tells the walls. A penalty that a simulator gives instead of failing counts as a failure."""
        unit = self.axes.unit(point.values)
        worked = point.residuals is not None
        if point.residuals is not None and model.spare and point.cost > WILD * abs(before.cost):
            explained = length(model.features) + length(model.slopes) * length(unit - self.axes.unit(before.values))
            worked = length(model.cost.features(point.residuals[None])) <= WILD * explained
        (self.walls.worked if worked else self.walls.failed).append(unit)
        return worked

    def _due(self, check: str, share: float = 1e-6) -> bool:
        """Whether the cost has fallen by this share since the check was last made; it then counts as made."""
        cost = self.centre.cost
        due = self._checked.get(check, math.inf) - cost > share * abs(cost) + self.resolution
        if due:
            self._checked[check] = cost
        return due

    def _sizes(self, model: Model, distance: float, above_noise: bool = True) -> Floats:
        """The difference steps that come closest to a distance, given the noise and the grid."""
        wanted = (max(distance, model.spacing * above_noise) / model.scales).clip(1e-13, _LONGEST_PROBE)
        sizes: Floats = np.maximum(wanted, self.axes.cells(self.centre.values))
        return sizes

    def _doubtful(self, model: Model, distance: float, limit: float) -> list[int]:
        """The axes in more doubt than `limit`, unless a probe over about `distance` would leave nearly as much."""
        reached = self._sizes(model, distance) * model.scales
        limits = np.maximum(limit, 2 * np.hypot(reached, model.spacing**2 / reached) * np.maximum(1, reached) ** 2)
        return model.doubtful(np.where(self.movable & ~self._blind, np.minimum(limits, 50), math.inf))

    def _measure(self, distance: float, limit: float, most: int | None = None) -> Requests[bool]:
        """Probe the doubtful axes, and say whether there were any."""
        model = self._fit()
        if not (doubtful := self._doubtful(model, distance, limit)):
            return False
        return (yield from self._probe(doubtful[:most], self._sizes(model, distance)))

    def _measure_closely(self) -> Requests[bool]:
        """Get a Jacobian that is good enough to prove a minimum and to give standard errors."""
        model = self._fit()
        fine = max(model.spacing, 1e-4 * model.reach) / 100
        probed = False
        if model.nearest > 3 * fine and not self.flat and self._due(f"noise {round(math.log10(fine) / 2)}"):
            # One very short step shows whether there is noise, before a whole Jacobian is spent within it.
            steepest = int((np.linalg.norm(model.slopes, axis=1) * self.movable).argmax())
            probed = yield from self._probe([steepest], self._sizes(model, fine, above_noise=False))
        yield from self._test_noise()
        reach = self._fit().reach
        return (yield from self._measure(1e-6 * reach, 1e-4 * reach)) or probed

    def _measure_widely(self) -> Requests[bool]:
        """Where noise blurs the weakest combination of slopes: central differences, which can be far longer."""
        model, movable = self._fit(), self.movable
        if not model.spacing or self.flat:
            return False
        weakest = np.linalg.svd((model.slopes / model.scales[:, None])[movable], compute_uv=False)[-1]
        if model.noise / model.spacing < 0.02 * weakest or not self._due("wide", 0.01):
            return False
        sizes = self._sizes(model, 2 * (model.spacing**2 * model.reach) ** (1 / 3))
        batch = []
        for axis, sign in itertools.product(np.flatnonzero(movable).tolist(), (1, -1)):
            if (values := next(self._probes(self.centre, axis, sign * sizes[axis]), None)) is not None:
                self.store.reserve(values)
                batch.append(values)
        if batch:
            yield from self._evaluate(Request(batch))
        return bool(batch)

    def _test_noise(self) -> Requests[None]:
        """Believe in noise only once it shows in a second difference too short for curvature to explain."""
        model, base = self._fit(), self.centre
        if not 0 < model.suspected < self._tested / 10 or self.flat:
            return
        self._tested = model.suspected
        unit, cells = self.axes.unit(base.values), self.axes.cells(base.values)
        steepness = np.linalg.norm(model.slopes, axis=1) / model.scales
        axis = int((steepness * self.movable / (1 + cells * model.scales / model.suspected) ** 2).argmax())
        step = np.zeros(len(unit))
        step[axis] = max(model.suspected / 30 / model.scales[axis], cells[axis], 1e-13)
        for sign in (1, -1) if unit[axis] < 0.5 else (-1, 1):
            pair = [self.axes.moved(base.values, sign * count * step) for count in (1, 2)]
            if key(pair[0]) != key(pair[1]) and all(v not in self.store and self.rules.allow(v) for v in pair):
                near, far = yield from self._evaluate(Request(pair))
                ceiling = math.inf  # If they fail, or change no printed digit, nothing speaks against the noise.
                if near.residuals is not None and far.residuals is not None and not base.like(far):
                    rows = model.cost.features(np.array([base.residuals, near.residuals, far.residuals]))
                    a, b = (self.axes.unit(point.values)[axis] - unit[axis] for point in (near, far))
                    ceiling = 5 * length(rows[2] - rows[0] - (rows[1] - rows[0]) * (b / a))
                self.noise = self.noise._replace(ceiling=ceiling)
                return

    def _probe(self, axes: list[int], sizes: Floats) -> Requests[bool]:
        """A difference along each axis, in one batch. Further batches replace those that fail or change nothing."""
        model, base, probed = self._fit(), self.centre, False
        uphill = model.slopes @ model.features > 0 if model.points else self.axes.unit(base.values) >= 0.5
        sizes = np.where(uphill, -sizes, sizes)
        queues = {axis: self._probes(base, axis, sizes[axis]) for axis in sorted(axes)}
        while True:
            batch = {}
            for axis, queue in queues.items():
                if (values := next(queue, None)) is None:
                    self._blind[axis] = True
                else:
                    self.store.reserve(values)
                    batch[axis] = values
            if not batch:
                return probed
            request = Request(list(batch.values()), self._differences(base.values, -sizes, list(batch)))
            points, probed = (yield from self._evaluate(request)), True
            queues = {axis: queues[axis] for axis in batch}
            for axis, point in zip(batch, points, strict=True):
                if not self._worked(point, base, model):
                    continue
                del queues[axis]
                if point.like(base):
                    if abs(sizes[axis]) >= _LONGEST_PROBE:
                        self.idle[axis] = True
                    else:
                        sizes[axis] = np.clip(30 * sizes[axis], -_LONGEST_PROBE, _LONGEST_PROBE)
                        queues[axis] = self._probes(base, axis, sizes[axis])

    def _probes(self, base: Point, axis: int, size: float) -> Iterator[Floats]:
        """New and allowed points that measure one slope, in the order in which to try them."""
        unit, along = self.axes.unit(base.values), np.arange(len(self.scales)) == axis
        for share, tilt in ((1, 0), (-1, 0), (0.4, 0), (-0.4, 0), (0.7, 2), (-0.7, 2), (2.3, 0), (-2.3, 0)):
            target = unit + share * size * along
            if tilt:  # In a corner, both ways along an axis fail: lean towards the points that worked.
                inwards = (np.mean([*self.walls.worked, unit], axis=0) - unit) * ~(self.held | along)
                target += tilt * abs(size) * inwards / (length(inwards) or 1)
            target = target.clip(0, 1)
            if self.rules and abs(share) != 1:
                restored = self.rules.restore(self.axes, target, ~self.held)
                target = target if restored is None else restored
            values = self.axes.moved(base.values, target - unit)
            moved = abs(self.axes.unit(values) - unit)[axis]
            if moved >= 0.3 * abs(share * size) and values not in self.store and self.rules.allow(values):
                yield values

    def _differences(self, values: Floats, sizes: Floats, first: list[int]) -> Iterator[Floats]:
        unit, movable = self.axes.unit(values), self.movable
        for axis in dict.fromkeys([*first, *range(len(unit))]):
            if movable[axis]:
                step = np.zeros(len(unit))
                step[axis] = sizes[axis] if 0 <= unit[axis] + sizes[axis] <= 1 else -sizes[axis]
                yield self.axes.moved(values, step)
