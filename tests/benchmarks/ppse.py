"""Pattern probabilities on the funnel, beside plain sampling. Run: python -m tests.benchmarks.ppse"""

import sys
from itertools import product

import numpy as np

from tests.benchmarks.exploration_problems import funnel, offsets
from tests.driver import drive

LEVELS, BUDGET, RARE = 15, 20_000, 1e-5
MUST_ERROR, MUST_COVER = 0.25, 0.85


def exact_probabilities(shift):
    centre = (np.array([0.3, 0.7, 0.4, 0.6, 0.35]) + offsets(shift, 5, 0.2))[:4]
    return {
        (level, *signs): 2.0 ** -min(level + 1, LEVELS - 1) * np.where(signs, 1 - centre, centre).prod()
        for level, *signs in product(range(LEVELS), *[(0, 1)] * 4)
    }


def measure(shift, nvariables, seed):
    observables = "".join(f'<observable name="o{i}" index="{i + 1}" step="1"/>' for i in range(5))
    variables = "".join(f'<variable name="x{i}" minimum="0" maximum="1"/>' for i in range(nvariables))
    text = f'<calibrate algorithm="ppse" budget="{BUDGET}" seed="{seed}">{observables}{variables}</calibrate>'
    observe, exact = funnel(shift, LEVELS), exact_probabilities(shift)
    rows = drive(text, lambda x: observe(x[:5])).conclusion.tables["patterns.csv"].rows
    found = {tuple(row[:5]): row[6:8] for row in rows}
    estimates, errors = np.array([found.get(cell, (0, 0)) for cell in exact]).T
    truth = np.array(list(exact.values()))
    rare = truth < RARE
    plain = observe(np.random.default_rng(seed).random((BUDGET, 5)))
    counts = dict(
        zip(*(part.tolist() for part in np.unique(plain @ [16, 8, 4, 2, 1], return_counts=True)), strict=True)
    )
    sampled = np.array([counts.get(place, 0) for place in range(len(exact))]) / BUDGET
    return (
        np.median(np.abs(estimates / truth - 1)[rare]),
        np.mean(np.abs(estimates - truth) <= 1.96 * errors),
        np.sum(estimates[rare] == 0),
        np.median(np.abs(sampled / truth - 1)[rare]),
        np.sum(sampled[rare] == 0),
        rare.sum(),
    )


def main():
    print(f"Funnel of 240 patterns, {BUDGET:,} runs, medians of five seeds; rare is below {RARE:g}")
    print(f"Must: median error of rare patterns ≤ {MUST_ERROR:.0%}; 95% intervals cover ≥ {MUST_COVER:.0%} of all")
    failed = False
    for shift, nvariables in ((0, 5), (1, 5), (2, 5), (3, 12)):
        figures = np.median([measure(shift, nvariables, seed) for seed in range(1, 6)], axis=0)
        error, cover, missed, plain_error, plain_missed, nrare = figures
        failed |= error > MUST_ERROR or cover < MUST_COVER
        print(
            f"  shift {shift}, {nvariables - 5} unused variables: error {error:.0%}, cover {cover:.0%}, "
            f"misses {missed:.0f} of {nrare:.0f}; plain sampling: error {plain_error:.0%}, misses {plain_missed:.0f}",
            flush=True,
        )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
