"""HYMOD from the RMSE alone: the evaluations needed to come within 0.1% of the lowest.

python -m tests.benchmarks.hymod_rmse [--solvers auto BOBYQA] [--seeds 5]

From the centre of one box, a local search takes the same path whatever the seed. So the count is also given for
boxes whose upper bounds are moved at random, by up to a fifth of the range.
"""

import argparse
import math
import sys

import numpy as np

from tests.benchmarks import hymod, one_number

BUDGET, AIM = 1000, 70


def needed(solver, residuals, seed, *, moved):
    low, high = np.array(hymod.BOUNDS).T
    if moved:
        high = high - np.random.default_rng(seed).uniform(0, 0.2, len(low)) * (high - low)

    def rmse(x):
        return math.sqrt(np.mean(residuals(x) ** 2))

    errors = one_number.run(solver, rmse, low, high, budget=BUDGET, seed=seed, target=hymod.TARGET).errors
    return len(errors) if errors[-1] <= hymod.TARGET else math.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--solvers", nargs="+", choices=one_number.SOLVERS, default=list(one_number.SOLVERS))
    parser.add_argument("--seeds", type=int, default=11)
    options = parser.parse_args()
    if hymod.data_file() is None:
        print("skipped: set CALIBRATOR_TEST_DATA to a folder that holds hymod/hymod_input.csv")
        return
    residuals, medians = hymod.load(), {}
    for solver in options.solvers:
        usual, moved = (
            np.median([needed(solver, residuals, seed, moved=moved) for seed in range(1, options.seeds + 1)])
            for moved in (False, True)
        )
        medians[solver] = usual
        aim = f"  (aim {AIM})" if solver == "auto" else ""
        print(f"{solver:<10} median {usual:4.0f} evaluations; in moved boxes {moved:4.0f}{aim}", flush=True)
    if lost := [peer for peer in ("lq-CMA-ES", "BOBYQA") if medians.get("auto", 0) > medians.get(peer, math.inf)]:
        sys.exit("auto loses to " + " and ".join(lost))


if __name__ == "__main__":
    main()
