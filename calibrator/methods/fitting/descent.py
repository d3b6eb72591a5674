"""One trust-region descent to a local minimum."""

import itertools
import math
from collections.abc import Generator, Iterator
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods.fitting.axes import Axes
from calibrator.methods.fitting.model import WILD, Model, Noise
from calibrator.methods.fitting.record import Point, Record, key
from calibrator.methods.fitting.rules import Rules
from calibrator.methods.fitting.step import Planner, Trial
from calibrator.methods.fitting.walls import Walls

P = dict(
    js=0.5, prior=2, kap=5, hp=0.1, most=1, h0=0.02, r0=0.3, wshr=0.9, loose=0.003, stall=0.01, oc=0.1, wide=0.02, ws=2
)
_TOLERANCE = 1e-10
"""The share of the cost that a step must promise to gain."""
_LONGEST_PROBE = 0.3
_SHORTEST = 1e-15


class Request(NamedTuple):
    needed: list[Floats]
    spare: Iterator[Floats]
    """Points that would help, most useful first, where a batch has room. They may have been seen before."""


class Setting(NamedTuple):
    """What all the descents of a search share."""

    record: Record
    rules: Rules
    rng: np.random.Generator
    noisy: bool


_T = TypeVar("_T")
Requests: TypeAlias = Generator[Request, list[Point], _T]
"""Each request is answered with its needed points, in order, and then any spare ones."""


class Descent:
    """Starts with a difference Jacobian, then spends one run a step, and measures a slope only when it is in doubt.

    Trust regions are balls in the unit box. The distances over which slopes are measured are in the model's scales.
    """

    def __init__(self, setting: Setting, axes: Axes, start: Point, held: Flags | None = None) -> None:
        self.record, self.rules, self.rng, self.noisy = setting
        self.axes, self.centre = axes, start
        dimension = len(axes.variables)
        self.held = axes.choice if held is None else held | axes.choice
        self.scales = np.ones(dimension)
        self.radius = P["r0"]
        self.resolution = 0.0
        """The difference in cost that noise or rounding can make."""
        self.finished = False
        self.merged = False
        """Whether it ended by stepping on the very point that is best."""
        self._first_probe = 0.1 if self.noisy else P["h0"]
        self.idle = np.zeros(dimension, dtype=bool)
        """The axes that changed nothing when they were probed."""
        self._blind = np.zeros(dimension, dtype=bool)
        """The axes along which no probe from this centre worked."""
        self._walls = Walls(dimension, self.rng)
        self._learnt = np.zeros(dimension)
        self._model: Model | None = None
        self._previous: Model | None = None
        self.noise = Noise(0.0, math.inf if self.noisy else 0.0)
        self._tested = math.inf
        """The spacing at which noise was last put to the test."""
        self._costs = [start.cost]
        self._misses = self._lost_in_noise = 0
        self._checked: dict[str, float] = {}
        """The cost when each of the final checks was last made."""

    @property
    def flat(self) -> bool:
        """Whether it ended on a plateau, which is no minimum."""
        if (model := self._previous) is None:
            return False
        return not (~self.idle & ~self.held).any() or _length(model.slopes) < 1e-4 * _length(model.features)

    @property
    def blocked(self) -> bool:
        """Whether failures stand in its way."""
        return self._walls.up

    @property
    def _movable(self) -> Flags:
        return ~(self.held | self.idle)

    @property
    def _behind(self) -> float:
        """How far its cost is above the best point's."""
        assert self.record.best is not None
        return max(self.centre.cost - self.record.best.cost, 0.0)

    def run(self) -> Requests[None]:
        yield from self._iterate()
        self.finished = True

    def _iterate(self) -> Requests[None]:
        if not self._movable.any():
            return
        yield from self._measure(self._first_probe, 5 * self._first_probe)
        while self._movable.any() and not self._stalled() and not self.merged:
            yield from self._test_noise()
            planner = Planner(self._fit(), self.axes, self.rules, self.centre.values, self._movable)
            trial = self._plan(planner)
            if known := self._better_known(trial):
                self._move_to(known)
            elif self._outclassed(planner, trial):
                if not (yield from self._measure(P["oc"] / 5, P["oc"])):
                    return
            elif self._worthwhile(trial) and self._lost_in_noise < 3:
                yield from self._step(planner, trial)
            elif not (yield from self._second_thoughts(planner)):
                return
        if not self._behind and not self.merged:
            yield from self._measure_closely()

    def _fit(self) -> Model:
        if self._model is None:
            self._rescale()
            model = self._model = Model(self.record, self.axes, self.centre, self.scales, self.noise)
            self.noise, self._previous = self.noise._replace(spacing=model.spacing), model
            size = math.sqrt(model.features @ model.features)
            # The second term is what the last digits of the values are worth.
            noise = model.noise + 1e-14 * math.sqrt(np.vdot(model.slopes, model.slopes))
            share = noise / size if size else 0.0
            self.resolution = abs(self.centre.cost) * share * (share + 4 / math.sqrt(sum(model.cost.sizes)))
            if not self._behind:
                self.record.protect([self.centre, *model.points])
        return self._model

    def _rescale(self) -> None:
        """Expect more curvature along steep axes, and then climb the likelihood one step."""
        if (model := self._previous) is None:
            return
        if model.curvature:
            shown, expected = model.evidence()
            change = (shown - expected - P["prior"] * self._learnt) / (np.abs(expected) + 1 + P["prior"])
            self._learnt += np.clip(np.nan_to_num(change) / 2, -0.5, 0.5)
        steepness = np.linalg.norm(model.slopes, axis=1)
        if 0 < steepness.max() < math.inf:
            logarithms = self._learnt + P["js"] * np.log(np.maximum(steepness / steepness.max(), 1e-3))
            self.scales = np.exp(logarithms - logarithms[~self.held].mean())

    def _plan(self, planner: Planner) -> Trial:
        for _ in range(8):
            region = planner.region(self.radius)
            if self._walls.heeded:
                region = region.cut(*self._walls.draw(planner.unit, self._movable))
            trial = planner.best(region)
            if self._better_known(trial):
                break
            if trial.gain == -math.inf or (trial.gain > 0 and trial.values in self.record):
                self.radius = max(min(self.radius, _length(trial.step)) / 2, _SHORTEST)
            elif self._worthwhile(trial) or not self._walls.heeded:
                break
        return trial

    def _better_known(self, trial: Trial) -> Point | None:
        """On a grid, a step may lead to a point that another descent has paid for."""
        known = self.record.find(trial.values)
        return known if known and known.error < self.centre.error else None

    def _move_to(self, known: Point) -> None:
        self.centre, self._model, self.merged = known, None, known is self.record.best

    def _worthwhile(self, trial: Trial) -> bool:
        model = self._fit()
        share = (model.noise**2 / (model.features @ model.features)) / sum(model.cost.sizes)
        return (
            trial.gain > (_TOLERANCE + share) * abs(self.centre.cost)
            and _length(trial.step) > _SHORTEST
            and self.resolution < 1e4 * abs(self.centre.cost)
            and trial.values not in self.record
        )

    def _outclassed(self, planner: Planner, trial: Trial) -> bool:
        """Whether it is settling where it will not beat the best point, so that more precision would be wasted."""
        if not self._behind:
            return False
        if self._behind <= 1e-5 * abs(self.centre.cost) + self.resolution:
            return trial.gain <= 2 * self._behind + self.resolution
        settling = _length(trial.step) < 0.9 * self.radius and not self._walls.heeded
        return settling and trial.gain < P["loose"] * self._behind

    def _stalled(self) -> bool:
        window = 3 * len(self.scales) + 20
        if self._walls.up:
            window *= 2
        if len(self._costs) <= window:
            return False
        return self._costs[-window] - self.centre.cost <= 1e-6 * abs(self.centre.cost) + P["stall"] * self._behind

    def _evaluate(self, needed: list[Floats], spare: Iterator[Floats]) -> Requests[list[Point]]:
        """Gives the needed points, and moves to the best of all."""
        points = yield Request(needed, spare)
        self._model = None
        for point in points:
            if point.residuals is not None and point.error < self.centre.error:
                self.centre = point
        self._costs += [self.centre.cost] * len(needed)
        return points[: len(needed)]

    def _worked(self, point: Point, before: Point, model: Model) -> bool:
        """Tell the walls. A penalty that a simulator gives instead of failing counts as a failure."""
        unit = self.axes.unit(point.values)
        worked = point.residuals is not None
        if worked and model.spare and point.cost > WILD * abs(before.cost):
            assert point.residuals is not None
            explained = _length(model.features) + _length(model.slopes) * _length(unit - self.axes.unit(before.values))
            worked = _length(model.cost.features(point.residuals[None])) <= WILD * explained
        (self._walls.worked if worked else self._walls.failed).append(unit)
        return worked

    def _step(self, planner: Planner, trial: Trial) -> Requests[None]:
        model, before, resolution = planner.model, self.centre, self.resolution
        (point,) = yield from self._evaluate([trial.values], self._around(planner, trial))
        length, scaled = min(_length(trial.step), self.radius), _length(trial.step * model.scales)
        walled, worked = self._walls.heeded, self._worked(point, before, model)
        self._walls.note_step(worked)
        if not worked:
            self.radius = self.radius * P["wshr"] if self._walls.up else 0.7 * length
            return
        ratio = (before.cost - point.cost) / trial.gain
        if ratio > 0.1 or self.centre not in (before, point):
            self._misses = self._lost_in_noise = 0
            self._blind[:] = False
            if walled:
                self.radius = max(self.radius, min(2 * length, 1.0))
            else:
                wider = max(2 * length, min(self.radius, 4 * length)) if ratio > 0.7 else length
                self.radius = min(max(self.radius / 2, wider), 2 * math.sqrt(len(self.scales)))
            return
        self._misses += 1
        self._lost_in_noise += trial.gain < resolution
        if self._misses == 1:  # The miss has shown the model the curvature that way: let it try again.
            self.radius = length
        elif model.doubtful(self._limits(model, P["hp"] * scaled, P["kap"] * scaled)):
            self.radius = max(0.8 * length, self.radius / 2)
        else:
            self.radius = length / 2
        yield from self._measure(P["hp"] * scaled, P["kap"] * scaled, most=P["most"])

    def _second_thoughts(self, planner: Planner) -> Requests[bool]:
        """The model offers nothing. Make sure that it is right, and say whether there is reason to go on."""
        if self._behind:
            known = [point for trial in planner.next_door() if (point := self._better_known(trial))]
            if known:
                self._move_to(min(known, key=lambda point: point.error))
            return bool(known) or (yield from self._measure(1e-3, 1e-2))
        if (yield from self._measure_closely()):
            self._lost_in_noise = min(self._lost_in_noise, 2)
            return True
        if self._due("radius"):
            self.radius = max(self.radius, 0.01)
            self._walls.forget()
            return True
        offers = [trial for trial in (*planner.next_door(), *planner.leaps()) if self._worthwhile(trial)]
        if offers and self._lost_in_noise < 6:
            before = self.centre
            yield from self._evaluate([max(offers, key=lambda trial: trial.gain).values], iter(()))
            self._lost_in_noise = self._lost_in_noise + 1 if self.centre is before else 0
            return True
        if self.idle.any() and self._due("idle"):
            idle = np.flatnonzero(self.idle).tolist()
            self.idle[:] = False
            yield from self._probe(idle, self._sizes(planner.model, self._first_probe))
            return True
        return False

    def _due(self, check: str, share: float = 1e-6) -> bool:
        """Whether the cost has fallen since the check was last made; it then counts as made."""
        due = self._checked.get(check, math.inf) - self.centre.cost > share * abs(self.centre.cost) + self.resolution
        if due:
            self._checked[check] = self.centre.cost
        return due

    def _measure_closely(self) -> Requests[bool]:
        """Get a Jacobian that is good enough to prove a minimum and to give standard errors."""
        model = self._fit()
        fine = max(model.spacing, 1e-4 * model.reach) / 100
        probed = False
        if model.nearest > 3 * fine and not self.flat and self._due(f"noise {round(math.log10(fine) / 2)}"):
            # One very short step shows how much noise there is, before a whole Jacobian is spent within it.
            steepest = int((np.linalg.norm(model.slopes, axis=1) * self._movable).argmax())
            probed = yield from self._probe([steepest], self._sizes(model, fine, above_noise=False))
        yield from self._test_noise()
        reach = self._fit().reach
        probed |= yield from self._measure(1e-6 * reach, 1e-4 * reach)
        return probed or (yield from self._measure_widely())

    def _test_noise(self) -> Requests[None]:
        """Believe in noise only once it shows in a second difference too short for curvature to explain."""
        model, base = self._fit(), self.centre
        if not 0 < model.suspected < self._tested / 10 or self.flat:
            return
        self._tested = model.suspected
        unit, cells = self.axes.unit(base.values), self.axes.cells(base.values)
        steepness = np.linalg.norm(model.slopes, axis=1) / model.scales
        axis = int((steepness * self._movable / (1 + cells * model.scales / model.suspected) ** 2).argmax())
        step = np.zeros(len(unit))
        step[axis] = max(model.suspected / 30 / model.scales[axis], cells[axis], 1e-13)
        for sign in (1, -1) if unit[axis] < 0.5 else (-1, 1):
            pair = [self.axes.moved(base.values, sign * count * step) for count in (1, 2)]
            if key(pair[0]) != key(pair[1]) and all(v not in self.record and self.rules.allow(v) for v in pair):
                near, far = yield from self._evaluate(pair, iter(()))
                if near.residuals is not None and far.residuals is not None:
                    rows = model.cost.features(np.array([base.residuals, near.residuals, far.residuals]))
                    a, b = (self.axes.unit(point.values)[axis] - unit[axis] for point in (near, far))
                    bend = rows[2] - rows[0] - (rows[1] - rows[0]) * (b / a)
                    if rows[0].tobytes() != rows[2].tobytes():
                        self.noise = self.noise._replace(ceiling=5 * _length(bend))
                        return
                # Failed, or too short to change a printed digit: nothing speaks against the noise.
                self.noise = self.noise._replace(ceiling=math.inf)
                return

    def _measure_widely(self) -> Requests[bool]:
        """Where noise blurs the weakest combination of slopes: central differences, which can be far longer."""
        model, movable = self._fit(), self._movable
        if not model.spacing or not movable.any():
            return False
        weakest = np.linalg.svd((model.slopes / model.scales[:, None])[movable], compute_uv=False)[-1]
        if model.noise / model.spacing < P["wide"] * weakest or not self._due("wide", 0.01):
            return False
        sizes = self._sizes(model, P["ws"] * (model.spacing**2 * model.reach) ** (1 / 3))
        batch = []
        for axis, sign in itertools.product(np.flatnonzero(movable).tolist(), (1, -1)):
            if (values := next(self._probes(self.centre, axis, sign * sizes[axis]), None)) is not None:
                self.record.reserve(values)
                batch.append(values)
        if batch:
            yield from self._evaluate(batch, iter(()))
            self._lost_in_noise, self.radius = 0, max(self.radius, 0.1)
        return bool(batch)

    def _sizes(self, model: Model, distance: float, above_noise: bool = True) -> Floats:
        """The difference steps that come closest to a distance, given the noise and the grid."""
        wanted = np.clip(max(distance, model.spacing * above_noise) / model.scales, 1e-13, _LONGEST_PROBE)
        return np.maximum(wanted, self.axes.cells(self.centre.values))

    def _limits(self, model: Model, distance: float, limit: float) -> Floats:
        """The doubt to put up with: `limit`, or little more than a probe would leave."""
        reached = self._sizes(model, distance) * model.scales
        limits = np.maximum(limit, 2 * np.hypot(reached, model.spacing**2 / reached) * np.maximum(1, reached) ** 2)
        return np.where(self._movable & ~self._blind, np.minimum(limits, 50), math.inf)

    def _measure(self, distance: float, limit: float, most: int | None = None) -> Requests[bool]:
        """Probe the axes whose slopes are in more doubt than `limit`, and say whether there were any."""
        model = self._fit()
        doubtful = model.doubtful(self._limits(model, distance, limit))
        return (yield from self._probe(doubtful[:most], self._sizes(model, distance)))

    def _probe(self, axes: list[int], sizes: Floats) -> Requests[bool]:
        """A difference along each axis, in one batch. Further batches replace those that fail or change nothing."""
        model, base, probed = self._fit(), self.centre, False
        downhill = np.where(model.slopes @ model.features > 0, -1.0, 1.0)
        if not model.points:
            downhill = np.where(self.axes.unit(base.values) < 0.5, 1.0, -1.0)
        queues = {axis: self._probes(base, axis, sizes[axis] * downhill[axis]) for axis in sorted(axes)}
        while queues:
            batch = {}
            for axis, queue in queues.items():
                if (values := next(queue, None)) is None:
                    self._blind[axis] = True
                else:
                    self.record.reserve(values)
                    batch[axis] = values
            if not batch:
                break
            others = self._differences(base.values, -sizes * downhill, list(batch))
            points, probed = (yield from self._evaluate(list(batch.values()), others)), True
            queues = {axis: queues[axis] for axis in batch}
            for axis, point in zip(batch, points, strict=True):
                if not self._worked(point, base, model):
                    continue
                del queues[axis]
                if np.array_equal(point.residuals, base.residuals):  # type: ignore[arg-type]
                    if sizes[axis] >= _LONGEST_PROBE:
                        self.idle[axis] = True
                    else:
                        sizes[axis] = min(30 * sizes[axis], _LONGEST_PROBE)
                        queues[axis] = self._probes(base, axis, sizes[axis] * downhill[axis])
        return probed

    def _probes(self, base: Point, axis: int, size: float) -> Iterator[Floats]:
        """New and allowed points that measure one slope, in the order in which to try them."""
        unit, along = self.axes.unit(base.values), np.eye(len(self.scales))[axis]
        inwards = np.mean([*self._walls.worked, unit], axis=0) - unit
        inwards *= ~self.held * (1 - along) / (_length(inwards) or 1)
        for share, tilt in ((1, 0), (-1, 0), (0.4, 0), (-0.4, 0), (0.7, 2), (-0.7, 2), (2.3, 0), (-2.3, 0)):
            target = np.clip(unit + share * size * along + tilt * abs(size) * inwards, 0, 1)
            if self.rules and share not in (1, -1):
                restored = self.rules.restore(self.axes, target, ~self.held)
                target = target if restored is None else restored
            values = self.axes.moved(base.values, target - unit)
            moved = abs(self.axes.unit(values) - unit)[axis]
            if moved >= 0.3 * abs(share * size) and values not in self.record and self.rules.allow(values):
                yield values

    def _differences(self, values: Floats, sizes: Floats, first: list[int]) -> Iterator[Floats]:
        unit = self.axes.unit(values)
        for axis in dict.fromkeys([*first, *np.flatnonzero(self._movable).tolist()]):
            step = np.zeros(len(unit))
            step[axis] = sizes[axis] if 0 <= unit[axis] + sizes[axis] <= 1 else -sizes[axis]
            yield self.axes.moved(values, step)

    def _around(self, planner: Planner, trial: Trial) -> Iterator[Floats]:
        """A shorter step in case this one misses, and the Jacobian at its end in case it does not."""
        length = _length(trial.step)
        yield planner.best(planner.region(length / 3)).values
        sizes = self._sizes(planner.model, P["hp"] * _length(trial.step * planner.model.scales))
        yield from self._differences(
            trial.values, sizes, np.argsort(-planner.model.doubt * self._movable).tolist()[: self._movable.sum()]
        )
        if length > 0.9 * self.radius:
            yield planner.best(planner.region(2.5 * length)).values


def _length(vector: Floats) -> float:
    return math.sqrt(np.vdot(vector, vector))
