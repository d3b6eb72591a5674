"""The patterns found of the funnel's 480: medians of five seeds, on the problem and two shifted copies."""

import sys

import numpy as np

from tests.benchmarks.exploration_problems import FUNNEL_OBSERVABLES, funnel, main_file
from tests.driver import drive

MUST = 470


def found(shift, algorithm, **attributes):
    """The patterns after 3,000 and after 10,000 runs."""
    counts = []
    for seed in range(1, 6):
        text = main_file(algorithm, 5, 0, 1, FUNNEL_OBSERVABLES, budget=10_000, seed=seed, **attributes)
        discovery = drive(text, funnel(shift)).conclusion.tables["discovery.csv"].rows
        counts.append([max(patterns for runs, patterns in discovery if runs <= limit) for limit in (3000, 10_000)])
    return np.median(counts, axis=0)


def main():
    failed = False
    print(f"{'':24}{'shift':>6}{'3,000':>8}{'10,000':>8}")
    for name, shifts, algorithm, attributes in [
        ("pse", range(3), "pse", {}),
        ("pse, steady", [1], "pse", {"schedule": "steady"}),
        ("pse, islands", [1], "pse", {"schedule": "islands"}),
        ("pse, paper", [0], "pse", {"variant": "paper"}),
        ("lhs", [0], "lhs", {}),
        ("sobol", [0], "sobol", {}),
    ]:
        for shift in shifts:
            early, late = found(shift, algorithm, **attributes)
            missed = name == "pse" and late < MUST
            failed |= missed
            print(f"{name:24}{shift:6}{early:8.0f}{late:8.0f}" + f"  FAILED: must be {MUST}" * bool(missed), flush=True)
    return failed


if __name__ == "__main__":
    sys.exit(int(main()))
