"""Inverted generational distance on ZDT1 to ZDT3 beside pymoo's NSGA-II: medians of five seeds, populations of 100.

pymoo reports its last population, so the Must is judged on ours too, and not on `pareto.csv`, which holds more points.
"""

import sys

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem as PymooProblem
from pymoo.optimize import minimize

from calibrator.methods import create
from calibrator.methods.base import Problem
from tests.benchmarks.exploration_problems import (
    TWO_OBJECTIVES,
    inverted_generational_distance,
    main_file,
    zdt,
    zdt_front,
)
from tests.driver import drive

SIZE = 100


class Baseline(PymooProblem):
    def __init__(self, objectives):
        super().__init__(n_var=30, n_obj=2, xl=0.0, xu=1.0)
        self.objectives = objectives

    def _evaluate(self, x, out):
        out["F"] = self.objectives(x)


def distances(number, shift, budget, seed):
    """For our last population, our `pareto.csv`, and pymoo."""
    objectives = zdt(number, shift)
    run = drive(main_file("nsga2", 30, 0, 1, TWO_OBJECTIVES, budget=budget, npopulation=SIZE, seed=seed), objectives)
    method = create(Problem(run.study, budget, objectives=("f", "g")))
    for first in range(0, len(run.history.ids), SIZE):
        method.adopt(run.history.take(np.arange(first, min(first + SIZE, len(run.history.ids)))))
    theirs = minimize(Baseline(objectives), NSGA2(SIZE), ("n_eval", budget), seed=seed).F
    found = objectives(method.kept()), run.conclusion.tables["pareto.csv"].rows, theirs
    return [inverted_generational_distance(points, zdt_front(number)) for points in found]


def main():
    failed = False
    print(f"{'problem':8}{'shift':>6}{'runs':>8}{'population':>12}{'pareto.csv':>12}{'pymoo':>10}{'ratio':>7}")
    for budget in (10_000, 25_000):
        for number in (1, 2, 3):
            for shift in (0, 1):
                ours, table, theirs = np.median(
                    [distances(number, shift, budget, seed) for seed in range(1, 6)], axis=0
                )
                missed = ours > 1.1 * theirs
                failed |= missed
                row = f"ZDT{number:<5}{shift:6}{budget:8}{ours:12.4f}{table:12.4f}{theirs:10.4f}{ours / theirs:7.2f}"
                print(row + "  FAILED: must be 1.10 or less" * bool(missed), flush=True)
    return failed


if __name__ == "__main__":
    sys.exit(int(main()))
