"""BBOB: the share of 51 targets, from 1e2 to 1e-8 above the optimum, reached within 200 × D evaluations.

python -m tests.benchmarks.bbob [--solvers auto BOBYQA] [--dimensions 5] [--instances 1 2] [--functions 8 9] [--each]
"""

import argparse
import sys

import cocoex
import numpy as np

from tests.benchmarks import one_number

TARGETS = np.logspace(2, -8, 51)
AIMS = {2: 0.75, 5: 0.60, 10: 0.53}


def measure(solver, dimension, functions, instances):
    """The share of targets for each function and instance, and the solver's own seconds per evaluation."""
    shares = np.empty((len(functions), len(instances)))
    seconds = evaluations = 0
    for row, function in enumerate(functions):
        for column, instance in enumerate(instances):
            problem = cocoex.BareProblem("bbob", function, dimension, instance)
            optimum, edge = problem.best_value(), np.full(dimension, 5.0)
            found = one_number.run(
                solver, problem, -edge, edge, budget=200 * dimension, seed=instance, target=optimum + TARGETS[-1] / 2
            )
            shares[row, column] = np.mean(found.errors.min() - optimum <= TARGETS)
            seconds += found.seconds
            evaluations += len(found.errors)
    return shares, seconds / evaluations


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--solvers", nargs="+", choices=one_number.SOLVERS, default=["auto", "lq-CMA-ES", "BOBYQA"])
    parser.add_argument("--dimensions", nargs="+", type=int, default=list(AIMS))
    parser.add_argument("--functions", nargs="+", type=int, default=list(range(1, 25)))
    parser.add_argument("--instances", nargs="+", type=int, default=[1, 2, 3, 4, 5])
    parser.add_argument("--each", action="store_true", help="also print the share for each function")
    options = parser.parse_args()
    lost = []
    for solver in options.solvers:
        one_number.warm_up(solver)
    for dimension in options.dimensions:
        means = {}
        for solver in options.solvers:
            shares, seconds = measure(solver, dimension, options.functions, options.instances)
            means[solver] = shares.mean()
            aim = f"  (aim {AIMS[dimension]:.2f})" if solver == "auto" and dimension in AIMS else ""
            print(
                f"D={dimension:<3}{solver:<10} {shares.mean():.3f}  {1e3 * seconds:.2f} ms an evaluation{aim}",
                flush=True,
            )
            if options.each:
                each = zip(options.functions, shares.mean(axis=1), strict=True)
                print("     " + " ".join(f"f{function}={share:.2f}" for function, share in each), flush=True)
        peers = [peer for peer in ("lq-CMA-ES", "BOBYQA") if peer in means]
        lost += [f"{peer} in {dimension} dimensions" for peer in peers if means.get("auto", 1.0) < means[peer]]
    if lost:
        sys.exit("auto loses to " + ", ".join(lost))


if __name__ == "__main__":
    main()
