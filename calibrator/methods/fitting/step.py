"""The best step that a model offers: within the bounds, the trust region and the rules, and on the grid."""

import math
from typing import NamedTuple

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods.fitting.axes import Axes
from calibrator.methods.fitting.convex import Region, lowest
from calibrator.methods.fitting.margins import Rules
from calibrator.methods.fitting.model import Model

_COARSEST = 6
"""The number of rounded axes whose neighbouring cells are tried."""


class Trial(NamedTuple):
    values: Floats
    step: Floats
    gain: float
    """The fall in cost that the model predicts."""


class Planner:
    """Steps from one centre by one model. Nothing here costs a run."""

    def __init__(self, model: Model, axes: Axes, rules: Rules, centre: Floats, movable: Flags) -> None:
        self.model, self.axes, self.rules, self.centre, self.movable = model, axes, rules, centre, movable
        self.unit = axes.unit(centre)
        self.cells = axes.cells(centre)
        self.cost = model.cost.value(model.features)

    def region(self, radius: float) -> Region:
        low, high = np.minimum(-self.unit, 0) * self.movable, np.maximum(1 - self.unit, 0) * self.movable
        return Region(low, high, radius, np.empty((0, len(low))), np.empty(0))

    def trial(self, step: Floats) -> Trial:
        values = self.axes.moved(self.centre, step)
        step = self.axes.unit(values) - self.unit
        gain = self.cost - self.model.cost.value(self.model.predict(step))
        return Trial(values, step, gain if math.isfinite(gain) and self.rules.allow(values) else -math.inf)

    def best(self, region: Region) -> Trial:
        step = self._minimise(np.zeros(len(self.unit)), region)
        trial = self.trial(step)
        if self.axes.gridded.any():
            ideal = self.model.cost.value(self.model.predict(step))
            if self.cost - trial.gain - ideal > 0.05 * min(self.cost - ideal, abs(ideal)):
                trials = [trial, self._on_grid(step, region)]
                if (whole := self.axes.integer).any():
                    region = region._replace(low=region.low * ~whole, high=region.high * ~whole)
                    trials.append(self._on_grid(self._minimise(np.zeros(len(step)), region), region))
                trial = max(trials, key=lambda each: each.gain)
        return trial

    def next_door(self) -> list[Trial]:
        """Steps that begin with one cell along a rounded axis, which the other axes then make up for."""
        trials = []
        rounded = [axis for axis in self._coarsest_first() if not self.axes.integer[axis]]
        for axis in rounded[:_COARSEST]:
            region = self.region(10 * self.cells[rounded].max())
            for size in (self.cells[axis], -self.cells[axis]):
                if 0.99 * region.low[axis] <= size <= 1.01 * region.high[axis]:
                    trials.append(self._on_grid(*self._pin(np.zeros(len(self.unit)), region, axis, size)))
        return trials

    def leaps(self) -> list[Trial]:
        """Steps up a logarithmic axis, taken as linear: near its low end a variable seems to have no effect."""
        expansion = self.model.cost.expand(self.model.features, self.model.slopes, 1e-3)
        newton = -expansion.gradient / np.diag(expansion.hessian)
        trials = []
        for axis in np.flatnonzero(self.axes.log & self.movable & np.isfinite(newton)):
            values, place = self.centre.copy(), self.axes.space.free[axis]
            stretch = self.axes.stretch(values)[axis]
            wanted = values[place] + newton[axis] * stretch
            values[place] = np.clip(wanted, self.axes.minimum[axis], self.axes.maximum[axis])
            values = self.axes.written(values)
            if abs(values[place]) > 2 * abs(self.centre[place]) and self.rules.allow(values):
                change = (values[place] - self.centre[place]) / stretch * self.model.slopes[axis]
                gain = self.cost - self.model.cost.value(self.model.features + change)
                trials.append(Trial(values, self.axes.unit(values) - self.unit, gain))
        return trials

    def _coarsest_first(self) -> list[int]:
        effects = self.cells * np.linalg.norm(self.model.slopes, axis=1)
        order = np.lexsort((-effects, ~self.axes.integer))
        return [axis for axis in order.tolist() if self.movable[axis] and self.cells[axis] > 1e-13]

    def _on_grid(self, step: Floats, region: Region) -> Trial:
        """Round one axis at a time, and let the others make up for it: plain rounding falls out of a narrow valley."""
        for axis in self._coarsest_first()[: 2 * _COARSEST]:
            if region.low[axis] < region.high[axis]:
                size = self.trial(step).step[axis]
                other = size + math.copysign(self.cells[axis], step[axis] - size)
                pinned = self._pin(step, region, axis, size)
                if self.rules and (self.rules.margins(self.axes.exact(self.unit + pinned[0])) <= 0).any():
                    pinned = self._pin(step, region, axis, other)
                step, region = pinned
        return self.trial(step)

    def _pin(self, step: Floats, region: Region, axis: int, size: float) -> tuple[Floats, Region]:
        step, low, high = step.copy(), region.low.copy(), region.high.copy()
        step[axis] = low[axis] = high[axis] = size
        region = region._replace(low=low, high=high, radius=math.hypot(region.radius, size))
        if (restored := self._restore(step, region)) is not None:
            step = self._minimise(restored, region) if (low < high).any() else restored
        return step, region

    def _restore(self, step: Floats, region: Region) -> Floats | None:
        if not self.rules:
            return step
        unit = self.unit + step
        restored = self.rules.restore(self.axes, unit, region.low < region.high)
        return None if restored is None else step + (restored - unit)

    def _minimise(self, step: Floats, region: Region) -> Floats:
        """Newton's method on the model. Kinks are rounded off, less and less while that hides part of the gain."""
        cost = self.model.cost
        if not cost.kinked:
            return self._descend(step, region, 0.0, 6 if cost.squares else 12)
        best, lowest_cost = step, cost.value(self.model.predict(step))
        for blur in 10.0 ** -np.arange(1, 10):
            step = self._descend(step, region, blur, 8)
            if (reached := cost.value(self.model.predict(step))) < lowest_cost:
                best, lowest_cost = step, reached
            if blur * abs(lowest_cost) < 0.01 * (self.cost - lowest_cost):
                break
        return best

    def _descend(self, step: Floats, region: Region, blur: float, iterations: int) -> Floats:
        model = self.model
        features = model.predict(step)
        first = value = model.cost.value(features, blur)
        for _ in range(iterations):
            bounded = self._within_rules(step, region)
            move = self._newton(step, features, bounded, blur) - step
            for share in (1.0, 0.5, 0.25, 0.06, 0.01, 1e-3):
                found = self._try(step + share * move, bounded, blur)
                if not found[0] < value and model.cost.squares:  # Back to the floor of a valley that bends.
                    found = self._try(self._newton(found[1], found[2], bounded, blur), bounded, blur)
                if found[0] < value:
                    break
            else:
                break
            gain = value - found[0]
            value, step, features = found
            if gain <= 0.01 * min(first - value, abs(value)) or gain <= 0.01 * blur * abs(value):
                break
        return step

    def _within_rules(self, step: Floats, region: Region) -> Region:
        if not self.rules:
            return region
        normals, depths = self.rules.planes(self.axes, self.unit + step, region.low < region.high)
        return region.cut(normals, normals @ step + np.maximum(depths, 0))

    def _newton(self, step: Floats, features: Floats, region: Region, blur: float) -> Floats:
        _, gradient, hessian = self.model.cost.expand(features, self.model.slopes_at(step), blur)
        return lowest(gradient, hessian, step, region)

    def _try(self, step: Floats, region: Region, blur: float) -> tuple[float, Floats, Floats]:
        restored = self._restore(step, region)
        if restored is None:
            return math.inf, step, self.model.predict(step)
        features = self.model.predict(restored)
        return self.model.cost.value(features, blur), restored, features
