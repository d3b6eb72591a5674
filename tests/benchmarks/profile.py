"""How close profiles come to the exact ones: medians of five seeds, on each problem and two shifted copies."""

import sys

import numpy as np

from tests.benchmarks.exploration_problems import bowl, main_file, rastrigin, rosenbrock, twisted
from tests.driver import drive

SEEDS = range(1, 6)
MUST = {rastrigin: 0.1, rosenbrock: 1.0, twisted: 5.0}


def mean_gap(landscape, seed, variant):
    """The mean of error − exact profile over the elites, and their number."""
    limit = landscape.limit
    text = main_file("profile", 6, -limit, limit, profile="x0", nbins=1000, budget=40_000, seed=seed, variant=variant)
    table = drive(text, landscape.error).conclusion.tables["profile.csv"]
    return np.mean([row[2] for row in table.rows] - landscape.profile(table.points[:, 0])), len(table.rows)


def small_gaps(seed, variant, d, budget, profile, noise):
    """For the root of a rotated quadratic: the mean true gap to each bin's minimum, and the gap to the optimum."""
    error, centre, curvature = bowl(seed, d)
    text = main_file("profile", d, -0.5, 0.5, profile=profile, nbins=20, budget=budget, seed=seed, variant=variant)
    if noise:
        run = drive(text, lambda x, s: error(x) ** 0.5 + noise * np.random.default_rng(s).normal(), seeded=True)
    else:
        run = drive(text, lambda x: error(x) ** 0.5)
    table = run.conclusion.tables["profile.csv"]
    axes = np.array([int(row[0][1:]) for row in table.rows])
    low = np.array([row[1] for row in table.rows]) / 20 - 0.5
    offset = np.clip(centre[axes], low, low + 0.05) - centre[axes]
    # Farther out, the walls of the box lift the profile above the parabola.
    inner = np.abs(offset) < 0.2
    true = error(table.points) ** 0.5
    bias = np.mean([row[2] for row in table.rows] - true)
    return (true - np.abs(offset) * curvature[axes] ** 0.5)[inner].mean(), true.min(), bias


def main():
    failed = False
    print("6 variables, 1,000 bins, 40,000 runs: mean gap to the exact profile")
    print(f"{'problem':12}{'shift':>6}{'default':>10}{'must':>6}{'bins':>6}{'paper':>10}")
    for problem, must in MUST.items():
        for shift in range(3):
            gaps, bins = zip(*(mean_gap(problem(shift), seed, "default") for seed in SEEDS), strict=True)
            paper = f"{np.median([mean_gap(problem(0), seed, 'paper')[0] for seed in SEEDS]):.3g}" if not shift else ""
            missed = np.median(gaps) > must or min(bins) < 1000
            failed |= missed
            row = f"{problem.__name__:12}{shift:6}{np.median(gaps):10.2g}{must:6g}{min(bins):6}{paper:>10}"
            print(row + "  FAILED" * bool(missed), flush=True)
    print("\n20 bins on a cone: gap to the exact profile, gap to the optimum, reported − true error")
    for name, *case in [
        ("1 of 6 variables, 1,000 runs", 6, 1000, "x0", 0),
        ("all 5 variables, 2,000 runs", 5, 2000, "all", 0),
        ("1 of 4, noise 0.1, 2,000 runs", 4, 2000, "x0", 0.1),
    ]:
        for variant in ("default", "paper"):
            figures = np.median([small_gaps(seed, variant, *case) for seed in SEEDS], axis=0)
            print(f"{name:32}{variant:8}" + "".join(f"{figure:10.2g}" for figure in figures), flush=True)
    return failed


if __name__ == "__main__":
    sys.exit(int(main()))
