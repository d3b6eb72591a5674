"""How well the data fix each parameter, for the summary and in plain words."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods.base import Conclusion, Results
from calibrator.methods.fitting.axes import Axes
from calibrator.methods.fitting.cost import SQUARED, split
from calibrator.methods.fitting.descent import Descent
from calibrator.methods.fitting.margins import Rules
from calibrator.methods.fitting.model import Model, Noise
from calibrator.methods.fitting.store import ResidualStore
from calibrator.methods.fitting.uncertainty import Uncertainty, estimate, unlike_least_squares

_PROFILE = 'algorithm="profile" shows which values fit'
_ROUGH = 0.05
"""The bound on the standard errors' own error, above which they are called approximate. It is seldom half reached."""
_NOTABLE = 1.25
"""The widening of the standard errors by noise from which it is warned of."""
_EXACT = 1e-9
"""Below this share of its range, a standard error comes from the arithmetic of an exact fit: no cause to warn."""
_PAIRS_SHOWN = 6
_BEYOND = 1.5
"""A point tells against an interval from this many times as far away as a linear model would put its error."""
_RIVAL = 4.0
"""The most standard errors that a point's error may be worth for that. No model stays linear for ever."""


def conclusion(store: ResidualStore, rules: Rules, axes: Axes, descent: Descent | None, history: Results) -> Conclusion:
    """At the store's best point. `descent` is the one that stands there, if any."""
    if store.best is None or (axes.choice | axes.integer).all():
        return Conclusion()
    return _Verdict(store, rules, axes, descent).conclude(history)


class _Verdict:
    def __init__(self, store: ResidualStore, rules: Rules, axes: Axes, descent: Descent | None) -> None:
        assert store.best is not None
        self.store, self.rules, self.axes, self.descent, self.best = store, rules, axes, descent, store.best
        self.names = [variable.name for variable in axes.variables]
        self.values = self.best.values[axes.space.free]
        self.real = ~(axes.choice | axes.integer)
        self.out = Conclusion(
            summary={
                "standard_errors": dict.fromkeys(self.names),
                "confidence_intervals": dict.fromkeys(self.names),
                "correlations": {name: dict.fromkeys(self.names) for name in self.names},
            }
        )

    def conclude(self, history: Results) -> Conclusion:
        if self.descent and self.descent.flat:
            names = self._quote(np.flatnonzero(self.real))
            self._warn(
                f"no standard errors: the residuals have next to no slope in {names} at the best point; {_PROFILE}"
                if self.descent.movable.any()
                else f"the best point lies on a plateau, where changing {names} has no effect on the residuals; "
                "check that the simulator reads its input, or give a start or narrower ranges"
            )
            return self.out
        idle = self.descent.idle.copy() if self.descent else np.zeros(len(self.names), dtype=bool)
        model = self._model()
        if model is not None:
            sizes, doubt = np.linalg.norm(model.slopes, axis=1), _slope_doubt(model)
            errors, unknown = np.sqrt(np.diag(doubt)), model.doubt > 10
            final = self._final(model)
            idle |= ~unknown & ((sizes == 0) | (final & (sizes <= 2 * errors) & (errors <= 1e-2 * sizes.max())))
        for axis in np.flatnonzero(idle & self.real):
            self._warn(
                f"{self._quote([axis])} has no effect on the residuals near the best point, so the others' standard "
                "errors take it as known; check that the simulator reads all its digits, or give it one value"
            )
        fitted = self.real & ~idle
        bound = self._on_bounds(fitted)
        fitted &= ~bound
        if model is not None:
            # Chance alone sends a variable to a bound when its whole range is worth less than one residual.
            effects = (
                (sizes + 2 * errors) * (self.axes.maximum - self.axes.minimum) / self.axes.stretch(self.best.values)
            )
            scatter = np.linalg.norm(model.features) / math.sqrt(sum(model.cost.sizes))
            for axis in np.flatnonzero(bound & final & ~unknown & (effects < scatter)):
                self._warn(f"{self._quote([axis])} has almost no effect on the residuals near the best point")
        if not fitted.any():
            return self.out
        if model is None or (unknown & fitted).any():
            mend = "the runs around it failed" if self.descent and self.descent.finished else "let the study run longer"
            self.out.lines.append(f"No standard errors: the slopes at the best point were not measured; {mend}.")
            return self.out

        residuals = self.best.residuals
        assert residuals is not None
        assert self.store.cost is not None
        slopes = model.weights[fitted] @ (np.array([point.residuals for point in model.points]) - residuals)
        relative = (doubt / np.outer(sizes, sizes))[np.ix_(fitted, fitted)]
        found = estimate(slopes, residuals, self.store.cost, relative, bool(final[fitted].all()))
        places = np.flatnonzero(fitted).tolist()
        widening = self._widening(model, residuals)
        found = found._replace(deviations=widening * found.deviations, half_widths=widening * found.half_widths)
        self._tabulate(found, places)
        self._warn_of_loose(found, places)
        if np.isfinite(found.deviations).any():
            if widening > _NOTABLE and np.nanmax(found.deviations) > _EXACT:
                self._warn(
                    f"the simulator's output jumps between close values, which blurs where the best fit is, so the "
                    f"standard errors are widened {widening:.1f} times; give it more digits, a finer time step, "
                    "tighter tolerances or more replications"
                )
            self._qualify(found, places, history)
            self._qualify_scatter(found, places, residuals)
            self._warn_of_coarse(found, places)
            self._warn_of_rival(found, places, history)
        elif len(residuals) <= len(places):
            self._warn(
                f"no standard errors: there must be more residuals ({len(residuals)}) than fitted variables "
                f"({len(places)}); add measurements, or give some variables one value"
            )
        return self.out

    def _model(self) -> Model | None:
        if self.best.residuals is None:
            return None
        scales, noise = np.ones(len(self.names)), Noise(0.0, math.inf)
        if self.descent:
            scales, noise = self.descent.scales, self.descent.noise
            noise = noise if noise.floor else noise._replace(ceiling=math.inf)
        model = Model(self.store, self.axes, self.best, scales, noise)
        if model.spacing > noise.spacing:  # Restarts that end at one point crowd out those that lie beyond the noise.
            model = Model(self.store, self.axes, self.best, scales, noise._replace(spacing=model.spacing))
        return model

    def _widening(self, model: Model, residuals: Floats) -> float:
        """Noise of length N moves the sum of squares by a multiple of sN, with s the scatter of one residual.

        So the best point is any that comes so close to the minimum, and the s² of the variances becomes s√(s² + N²).
        """
        assert self.store.cost is not None
        scatter = np.linalg.norm(self.store.cost.features(residuals[None])) / math.sqrt(len(residuals))
        confirmed = self.descent is None or self.descent.noise.spacing
        ratio = min(model.noise / scatter, math.sqrt(len(residuals)))  # The residuals contain the noise.
        return math.sqrt(math.hypot(1, ratio)) if confirmed and scatter else 1.0

    def _final(self, model: Model) -> Flags:
        """The slopes that more runs would hardly improve."""
        if self.descent and self.descent.finished:
            return np.ones(len(self.names), dtype=bool)
        return model.doubt <= 1e-5 * model.reach

    def _warn(self, text: str) -> None:
        self.out.warnings.append(text)

    def _quote(self, axes: Iterable[int | np.intp]) -> str:
        *others, last = (f'"{self.names[axis]}"' for axis in axes)
        return f"{', '.join(others)} and {last}" if others else last

    def _on_bounds(self, fitted: Flags) -> Flags:
        axes = self.axes
        # A format may have no value on the bound itself.
        slack = 0.99 * axes.cells(self.best.values) * axes.stretch(self.best.values)
        low, high = (
            fitted & (gap <= np.maximum(slack, 1e-10 * np.minimum(np.abs(bound), axes.maximum - axes.minimum)))
            for gap, bound in ((self.values - axes.minimum, axes.minimum), (axes.maximum - self.values, axes.maximum))
        )
        for axis in np.flatnonzero(low | high):
            side, bound = ("minimum", axes.minimum) if low[axis] else ("maximum", axes.maximum)
            self._warn(
                f"{self._quote([axis])} is on a bound, its {side} of {bound[axis]:g}, so it has no standard error and "
                f"the others' take it as known; widen its range if that makes sense, or see what other values cost "
                f'with algorithm="profile"'
            )
        return low | high

    def _tabulate(self, found: Uncertainty, places: list[int]) -> None:
        summary, stretch, rows = self.out.summary, self.axes.stretch(self.best.values), []
        for row, axis in enumerate(places):
            name, value = self.names[axis], self.values[axis]
            for other, correlation in zip(places, found.correlations[row], strict=True):
                summary["correlations"][name][self.names[other]] = _finite(correlation)
            deviation, half = found.deviations[row] * stretch[axis], found.half_widths[row] * stretch[axis]
            if not math.isfinite(deviation):
                continue
            summary["standard_errors"][name] = float(deviation)
            ends = value + np.array([-half, half])
            if self.axes.variables[axis].scale == "log":
                ends = value * np.exp(np.array([-half, half]) / value)
            digits = int(np.clip(np.log10(abs(value) / deviation) + 3, 3, 16)) + 1 if value and deviation else 6
            span = "no limits"
            if np.isfinite(ends).all():
                summary["confidence_intervals"][name] = ends.tolist()
                span = f"{ends[0]:.{digits}g} to {ends[1]:.{digits}g}"
            rows.append((name, f"{value:.{digits}g}", f"{deviation:.3g}", span))
        if not rows:
            return
        a, b, c = (max(len(row[column]) for row in rows) for column in range(3))
        self.out.lines.append("Best values ± standard errors (95% intervals):")
        self.out.lines += [f"  {name:{a}}  {value:>{b}} ± {error:{c}}  ({span})" for name, value, error, span in rows]
        if pairs := _strongest(found.correlations):
            shown = [
                f"{self.names[places[i]]} and {self.names[places[j]]} {_correlation(found.correlations[i, j])}"
                for i, j in pairs[:_PAIRS_SHOWN]
            ]
            title = "Strongest correlations" if len(pairs) > len(shown) else "Correlations"
            self.out.lines.append(f"{title}: {', '.join(shown)}.")

    def _warn_of_loose(self, found: Uncertainty, places: list[int]) -> None:
        for group in found.confounded:
            names = self._quote(places[row] for row in group)
            self._warn(
                f"{names} cannot be told apart: they can change together without changing the fit, so they have no "
                f"standard errors; give one of them one value, or add other measurements; {_PROFILE}"
                if len(group) > 1
                else f"{names} has no effect that the others cannot make up for; {_PROFILE}"
            )
        spans = (self.axes.maximum - self.axes.minimum)[places]
        halves = found.half_widths * self.axes.stretch(self.best.values)[places]
        unfixed = (halves > spans) | (self.axes.space.log[self.axes.space.free][places] & (found.half_widths > 1))
        loose = unfixed | (halves > np.abs(self.values[places]))
        named: set[int] = set()
        for i, j in _strongest(found.correlations):
            if abs(found.correlations[i, j]) >= 0.99 and (loose[i] or loose[j]) and not {i, j} <= named:
                named |= {i, j}
                self._warn(
                    f"{self._quote([places[i], places[j]])} cannot be told apart well: their correlation is "
                    f"{_correlation(found.correlations[i, j])}; {_PROFILE}"
                )
        if rest := [places[row] for row in np.flatnonzero(unfixed) if row not in named]:
            self._warn(f"the data do not fix {self._quote(rest)}: the interval is wider than the range; {_PROFILE}")

    def _warn_of_coarse(self, found: Uncertainty, places: list[int]) -> None:
        cells = self.axes.cells(self.best.values)[places]
        if coarse := np.flatnonzero((cells > 2 * found.deviations) & (found.deviations > _EXACT)).tolist():
            self._warn(
                f"the format rounds {self._quote(places[row] for row in coarse)} by more than the standard error, so "
                "the intervals may miss the best fit; write more digits"
            )

    def _warn_of_rival(self, found: Uncertainty, places: list[int], history: Results) -> None:
        """Name a point that was run and fits far better than the intervals say: a second minimum, or a flat valley."""
        cost = self.store.cost
        assert cost is not None
        power = 1 if cost.squares and cost.blocks[0].metric in SQUARED else 2
        worth = np.sqrt(np.maximum((history.errors / self.best.error) ** power - 1, 0) / found.chance)
        good = (worth <= _RIVAL) & (self.best.error > 0)
        values, errors, permitted = history.values[good], history.errors[good], np.maximum(worth[good] / 1.96, 1)
        free, stretch = self.axes.space.free[places], self.axes.stretch(self.best.values)[places]
        logarithmic, centre = self.axes.space.log[free], self.values[places]
        apart = np.abs(np.where(logarithmic, centre * np.log(values[:, free] / centre), values[:, free] - centre))
        outside = apart > _BEYOND * permitted[:, None] * np.maximum(found.half_widths, _EXACT) * stretch
        if outside.any():
            row = int(np.where(outside.any(axis=1), errors, math.inf).argmin())
            where = ", ".join(
                f'"{self.names[places[column]]}" = {values[row, free[column]]:.6g}'
                for column in np.flatnonzero(outside[row])[:_PAIRS_SHOWN]
            )
            self._warn(
                f"a fit nearly as good (error {errors[row]:.6g}) lies outside the intervals, at {where}; {_PROFILE}"
            )

    def _qualify(self, found: Uncertainty, places: list[int], history: Results) -> None:
        """Say where the search or the study's error does not meet the assumptions behind the standard errors."""
        cost, descent, lines = self.store.cost, self.descent, self.out.lines
        assert cost is not None
        finished = descent is not None and descent.finished
        exotic = unlike_least_squares(cost, len(places))
        on_rule = self._on_rule(found, places)
        walled = descent is not None and (descent.walls.up or (found.shortfall > 0.3 and self._beside_failure(history)))
        if on_rule or (walled and finished):
            edge = "a constraint" if on_rule else "the edge of where runs fail"
            self._warn(f"the best point lies on {edge}, which the standard errors ignore; {_PROFILE}")
        elif not finished and (exotic or found.shortfall > 0.3):
            lines.append("The search stopped before it had settled, so the intervals are only approximate.")
        if not found.inaccuracy <= _ROUGH:
            cause = (
                "the simulator's noise or rounding blurs the slopes"
                if finished
                else "the study ended before the slopes at the best point were measured closely"
            )
            lines.append(
                f"The standard errors are {'approximate' if found.inaccuracy < 1 else 'approximate at best'}: {cause}."
            )
        if exotic:
            lines.append(f"The standard errors are those of least squares, and only a guide for {' or '.join(exotic)}.")

    def _qualify_scatter(self, found: Uncertainty, places: list[int], residuals: Floats) -> None:
        """Say where the residuals are not independent, or not of one size."""
        cost, lines = self.store.cost, self.out.lines
        assert cost is not None
        understated = np.where(np.isfinite(found.deviations), found.understated, 1.0)
        if (factor := understated.max()) > 1:
            lines.append(
                f"The residuals are largest where they count most, so the true uncertainty of "
                f"{self._quote(places[row] for row in np.flatnonzero(understated > 1))} is up to {factor:.1f} times "
                'this; give the observations an "uncertainty", or compare their logarithms.'
            )
        series = [part for part, weight in zip(split(residuals, cost.sizes), cost.weights, strict=True) if weight]
        lags = [(float(part[1:] @ part[:-1] / (part @ part)), len(part)) for part in series]
        if alike := [lag for lag, size in lags if lag > max(0.3, 3 / math.sqrt(size))]:
            lines.append(
                f"Successive residuals are alike (correlation {max(alike):.2f}), so the true uncertainty is larger "
                "than this."
            )

    def _beside_failure(self, history: Results) -> bool:
        failed = history.values[~history.ok & ~history.infeasible]
        gaps = np.abs(self.axes.unit(failed) - self.axes.unit(self.best.values))
        return bool((gaps <= np.maximum(1.5 * self.axes.cells(self.best.values), 1e-3)).all(axis=1).any())

    def _on_rule(self, found: Uncertainty, places: list[int]) -> bool:
        """Whether a constraint forbids a step of half a standard error, or the least that can be written."""
        sizes = np.maximum(self.axes.cells(self.best.values), 1e-6)
        sizes[places] = np.fmax(sizes[places], np.minimum(found.deviations / 2, 0.01))
        steps = np.diag(sizes)[self.real]
        return not all(self.rules.allow(self.axes.moved(self.best.values, step)) for step in (*steps, *-steps))


def _slope_doubt(model: Model) -> Floats:
    """The covariance of the errors in the rows of the slopes."""
    curvature = model.curvature
    if model.spare < 3:  # Too few points to show it: assume that slopes change severalfold across the box.
        curvature = max(curvature, 5 * np.linalg.norm(model.slopes / model.scales[:, None], axis=1).max())
    doubt: Floats = curvature**2 * model.covariance * np.outer(model.scales, model.scales)
    return doubt


def _strongest(correlations: Floats) -> list[tuple[int, int]]:
    pairs = [pair for pair in itertools.combinations(range(len(correlations)), 2) if math.isfinite(correlations[pair])]
    return sorted(pairs, key=lambda pair: -abs(correlations[pair]))


def _correlation(value: float) -> str:
    return f"{value:+.{2 if abs(value) < 0.99 else 4}f}"


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
