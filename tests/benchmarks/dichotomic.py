"""The per-agent problem, beside the best of as many random runs. Run: python -m tests.benchmarks.dichotomic"""

import sys

import numpy as np

from tests.driver import drive

BUDGET, AGENTS, MUST = 2000, 25, 0.08


def measure(optimum, seed):
    variables = "".join(f'<variable name="x{i}" minimum="0" maximum="1" per_agent="true"/>' for i in range(5))
    text = (
        f'<calibrate algorithm="dichotomic" nagents="{AGENTS}" budget="{BUDGET}" seed="{seed}">{variables}</calibrate>'
    )

    def error(agents, seed):
        distance = np.sum((agents[:4] - optimum[:, None]) ** 2, axis=0).mean()
        return distance * np.exp(0.05 * np.random.default_rng(seed).normal())

    driven = drive(text, error, seeded=True)
    solution = np.array(list(driven.summary["best"]["variables"].values()))
    unused = [high - low for name, low, high, *_ in driven.conclusion.tables["intervals.csv"].rows if name == "x4"]
    points = np.random.default_rng(seed).random((BUDGET, 4))
    luckiest = points[np.argmin([error(point[:, None], run) for run, point in enumerate(points)])]
    return np.abs(solution[:4] - optimum).mean(), np.allclose(unused, 0.1), np.abs(luckiest - optimum).mean()


def main():
    print(f"{AGENTS} agents, {BUDGET:,} runs, medians of five seeds")
    print(f"Must: mean parameter error ≤ {MUST}; the unused variable stays evenly divided")
    failed = False
    for shift in range(4):
        optimum = np.random.default_rng(shift).uniform(0.05, 0.95, 4) if shift else np.array([0.37, 0.82, 0.54, 0.13])
        errors, even, random_errors = np.array([measure(optimum, seed) for seed in range(1, 6)]).T
        failed |= np.median(errors) > MUST or not np.median(even)
        print(
            f"  shift {shift}: error {np.median(errors):.4f}, evenly divided in {even.sum():.0f} of 5; "
            f"Monte-Carlo with identical agents: {np.median(random_errors):.4f}",
            flush=True,
        )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
