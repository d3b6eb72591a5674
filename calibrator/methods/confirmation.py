"""The last step of a noisy study: its best points are run again, so that a lucky draw is not the headline."""

import math
import statistics
from collections.abc import Generator

import numpy as np

from calibrator.arrays import Floats
from calibrator.methods.base import Conclusion, Problem, Results, Steps, Stepwise

_FEWEST, _MOST = 3, 40
_SMALL = 2.0**-40
"""Errors are summed at this scale, which changes no digit, so that the largest do not overflow."""


def set_aside(evaluations: int) -> int:
    """How many evaluations to keep for this, in a study of that length."""
    return min(max(evaluations // 20, _FEWEST), _MOST)


class Confirmation(Stepwise):
    """Half of its budget races the leaders by successive halving. The other half scores the winner.

    Only that half is reported: the runs that made a point the winner flatter it. A method's own estimate of the
    best point wins without a race, unless it cannot be run.
    """

    def __init__(self, problem: Problem, history: Results, count: int, estimate: Floats | None) -> None:
        super().__init__(problem)
        self._count = count
        self._winner = estimate
        self._fresh: list[float] = []
        good = history.take(history.ok)
        self._points, rows = np.unique(good.values, axis=0, return_inverse=True)
        self._runs = np.bincount(rows.ravel()).astype(float)
        self._sums = np.bincount(rows.ravel(), good.errors * _SMALL)

    def steps(self) -> Steps:
        left = self._count
        if self._winner is not None:
            trial = yield np.tile(self._winner, (max(left // 2, 1), 1))
            self._winner = trial.values[0]  # As it was written.
            self.adopt(trial)
            left -= int(trial.simulated.sum())
            if not trial.ok.any():
                self._winner, self._fresh = None, []
        if left and self._winner is None:
            left = yield from self._race(left)
        if left and self._winner is not None:
            self.adopt((yield np.tile(self._winner, (left, 1))))

    def _race(self, count: int) -> Generator[Floats, Results, int]:
        """Choose the winner. Returns the evaluations that are left."""
        racing = count // 2 if count >= 2 * _FEWEST + 1 else 0
        leaders = self._ranked(np.arange(len(self._points)))[: max(1, min(racing // 2, 32))]
        left = count
        while len(leaders) > 1:
            rounds = math.ceil(math.log2(len(leaders)))
            each = max(1, (racing - count + left) // (rounds * len(leaders)))
            runners = np.repeat(leaders, each)[: left - 1]
            results = yield self._points[runners]
            left -= len(runners)
            np.add.at(self._runs, runners, 1.0)
            np.add.at(self._sums, runners, results.errors * _SMALL)
            leaders = self._ranked(leaders)[: len(leaders) // 2]
        self._winner = self._points[leaders[0]]
        return left

    def adopt(self, results: Results) -> None:
        if self._winner is not None:
            self._fresh += results.errors[(results.values == self._winner).all(axis=1)].tolist()

    def conclude(self, history: Results) -> Conclusion:
        errors = np.array([error for error in self._fresh if math.isfinite(error)])
        failed = len(self._fresh) - len(errors)
        warnings = [f"the best point failed {failed} of {len(self._fresh)} times when run again"] if failed else []
        if self._winner is None or not len(errors):
            return Conclusion(warnings=warnings)
        mean = statistics.mean(errors.tolist())
        deviation = statistics.stdev((errors * _SMALL).tolist()) / _SMALL if len(errors) > 1 else None
        spread = {
            "evaluations": len(errors),
            "mean": mean,
            "standard_deviation": deviation,
            "standard_error": None if deviation is None else deviation / math.sqrt(len(errors)),
            "minimum": float(errors.min()),
            "maximum": float(errors.max()),
            "lowest_draw": float(history.errors.min()),
        }
        line = f"On fresh seeds the best point scores {mean:.6g}" + (
            " (one evaluation)"
            if deviation is None
            else f" ± {spread['standard_error']:.2g} (mean of {len(errors)}, standard deviation {deviation:.3g})"
        )
        line += f"; the luckiest draw of the search was {spread['lowest_draw']:.6g}."
        return Conclusion({}, {"rescored": spread}, [line], warnings, (self._winner, mean), (len(errors), "mean"))

    def _ranked(self, places: np.ndarray) -> np.ndarray:
        ranked: np.ndarray = places[np.argsort(self._sums[places] / self._runs[places], kind="stable")]
        return ranked
