"""One trust-region descent to a local minimum."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods.fitting.axes import Axes
from calibrator.methods.fitting.step import Planner, Trial
from calibrator.methods.fitting.store import Point
from calibrator.methods.fitting.survey import Request, Requests, Setting, Survey, length

_TOLERANCE = 1e-10
"""The share of the cost that a step must promise to gain."""
_SHORTEST = 1e-15
_PROBE = 0.1
"""A difference step, as a share of the step that it serves."""
_DOUBT = 5.0
"""A slope is good enough for a step if it was measured over no more than this many times the step."""


class Descent(Survey):
    """Starts with a difference Jacobian, then spends one run a step, and measures a slope only when it is in doubt."""

    def __init__(self, setting: Setting, axes: Axes, start: Point, held: Flags | None = None) -> None:
        super().__init__(setting, axes, start, held)
        self.radius = 0.3
        """Of the trust region, a ball in the unit box."""
        self.hasty = False
        """Whether it gives up at the first sign that it will not beat the best point."""
        self.finished = False
        self.merged = False
        """Whether it ended by stepping on the very point that is best."""
        self._first_probe = 0.1 if setting.noisy else 0.02
        self._steps = self._misses = 0
        self._futile = 0
        """Steps in a row that missed, and promised too little to show through the noise or the grid."""

    def run(self) -> Requests[None]:
        # Residuals across hundreds of decades can defeat a factorisation. That ends this descent, not the study.
        with contextlib.suppress(np.linalg.LinAlgError):
            if self.movable.any():
                yield from self._iterate()
        self.finished = True

    def _iterate(self) -> Requests[None]:
        first, self._checked["fallen"] = self._first_probe, self.centre.cost
        yield from self._measure(first, _DOUBT * first)
        for _ in range(3):  # A probe that met a penalty has measured nothing.
            yield from self._measure(first, 10.0)
        while self.movable.any() and not self._stalled() and not self.merged:
            if self.idle.any() and self._due("fallen", 1e4):
                yield from self._wake()
            yield from self._test_noise()
            planner = Planner(self._fit(), self.axes, self.rules, self.centre.values, self.movable)
            trial = self._plan(planner)
            if known := self._better_known(trial):
                self._move_to(known)
            elif self._outclassed(trial):
                if self.hasty or not (yield from self._measure(first, _DOUBT * first)):
                    return
            elif self._worthwhile(trial) and self._futile < 3:
                yield from self._step(planner, trial)
            elif not (yield from self._second_thoughts(planner)):
                return
        if not self.behind and not self.merged:
            yield from self._measure_closely()

    def _plan(self, planner: Planner) -> Trial:
        for _ in range(8):
            region, walled = planner.region(self.radius), self.walls.heeded
            if walled:
                region = region.cut(*self.walls.draw(planner.unit, self.axes.unit(self.store.values)))
            trial = planner.best(region)
            if self._better_known(trial):
                break
            if trial.gain == -math.inf or (trial.gain > 0 and trial.values in self.store):
                self.radius = max(min(self.radius, length(trial.step)) / 2, _SHORTEST)
            elif walled and length(trial.step) < 0.03 * self.radius and self.walls.loosen():
                continue
            elif not walled or self._worthwhile(trial):
                break
        return trial

    def _better_known(self, trial: Trial) -> Point | None:
        """On a grid, a step may lead to a point that another descent has paid for."""
        known = self.store.find(trial.values)
        return known if known and known.error < self.centre.error else None

    def _move_to(self, known: Point) -> None:
        self.centre, self._stale, self.merged = known, True, known is self.store.best

    def _worthwhile(self, trial: Trial) -> bool:
        model, cost = self._fit(), abs(self.centre.cost)
        fitted_noise = (model.noise / (length(model.features) or math.inf)) ** 2 / sum(model.cost.sizes)
        return (
            trial.gain > (_TOLERANCE + fitted_noise) * cost
            and length(trial.step) > _SHORTEST
            and self.resolution < 1e4 * cost
            and trial.values not in self.store
        )

    def _outclassed(self, trial: Trial) -> bool:
        """Whether it is settling where it will not beat the best point, so that more precision would be wasted."""
        if not (behind := self.behind):
            return False
        if behind <= 1e-5 * abs(self.centre.cost) + self.resolution:
            return trial.gain <= 2 * behind + self.resolution
        if self.hasty and self._steps >= 3 and trial.gain < 0.2 * behind and not self._misses:
            return trial.gain < 0.03 * behind or length(trial.step) < 0.9 * self.radius
        return trial.gain < 0.003 * behind and length(trial.step) < 0.9 * self.radius and not self.walls.heeded

    def _stalled(self) -> bool:
        window = (3 * len(self.scales) + 20) * (1 + self.walls.up)
        least = 1e-6 * abs(self.centre.cost) + 0.01 * self.behind
        return len(self._costs) > window and self._costs[-window] - self.centre.cost <= least

    def _step(self, planner: Planner, trial: Trial) -> Requests[None]:
        model, before, resolution = planner.model, self.centre, self.resolution
        (point,) = yield from self._evaluate(Request([trial.values], self._around(planner, trial)))
        taken, scaled = min(length(trial.step), self.radius), length(trial.step * model.scales)
        walled, worked = self.walls.heeded, self._worked(point, before, model)
        self._steps += 1
        self.walls.note_step(worked)
        if not worked:
            self.radius = 0.9 * self.radius if self.walls.up else 0.7 * taken
            return
        ratio = (before.cost - point.cost) / trial.gain
        if ratio > 0.1 or self.centre not in (before, point):
            self._misses = self._futile = 0
            self._blind[:] = False
            if walled:
                self.radius = max(self.radius, min(2 * taken, 1.0))
            else:
                wider = max(2 * taken, min(self.radius, 4 * taken)) if ratio > 0.7 else taken
                self.radius = min(max(self.radius / 2, wider), 2 * math.sqrt(len(self.scales)))
            return
        self._misses += 1
        self._futile += trial.gain < resolution
        if self._misses == 1:  # The miss has shown the model the curvature that way: let it try again.
            self.radius = taken
        elif self._doubtful(model, _PROBE * scaled, _DOUBT * scaled):
            self.radius = max(0.8 * taken, self.radius / 2)
        else:
            self.radius = taken / 2
        yield from self._measure(_PROBE * scaled, _DOUBT * scaled, most=1)

    def _around(self, planner: Planner, trial: Trial) -> Iterator[Floats]:
        """A shorter step in case this one misses, the Jacobian at its end in case it does not, and a longer step."""
        model, taken = planner.model, length(trial.step)
        yield planner.best(planner.region(taken / 3)).values
        sizes = self._sizes(model, _PROBE * length(trial.step * model.scales))
        yield from self._differences(trial.values, sizes, np.argsort(-model.doubt).tolist())
        if taken > 0.9 * self.radius:
            yield planner.best(planner.region(2.5 * taken)).values

    def _second_thoughts(self, planner: Planner) -> Requests[bool]:
        """The model offers nothing. Make sure that it is right, and say whether there is reason to go on."""
        if self.behind:
            if known := [point for trial in planner.next_door() if (point := self._better_known(trial))]:
                self._move_to(min(known, key=lambda point: point.error))
                return True
            return (yield from self._measure(1e-3, 1e-2))
        if (yield from self._measure_closely()):
            self._futile = min(self._futile, 2)
            return True
        if (yield from self._measure_widely()):
            self._futile, self.radius = 0, max(self.radius, 0.1)
            return True
        if self._due("radius"):  # The region may have shrunk around a model that was wrong, or walls that were.
            self.radius = max(self.radius, 0.01)
            self.walls.forget()
            return True
        offers = [trial for trial in (*planner.next_door(), *planner.leaps()) if self._worthwhile(trial)]
        if offers and self._futile < 6:
            before = self.centre
            yield from self._evaluate(Request([max(offers, key=lambda trial: trial.gain).values]))
            self._futile = self._futile + 1 if self.centre is before else 0
            return True
        if self.idle.any() and self._due("idle"):
            yield from self._wake()
            return True
        return False

    def _wake(self) -> Requests[None]:
        """Probe the idle axes again: what had no effect in one place may have one here."""
        idle = np.flatnonzero(self.idle).tolist()
        self.idle[:] = False
        yield from self._probe(idle, self._sizes(self._fit(), self._first_probe))
