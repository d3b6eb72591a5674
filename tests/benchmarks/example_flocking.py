"""The figures and the picture of examples/flocking."""

from collections import Counter

import numpy as np

from tests.benchmarks.example_studies import BLUE, GREY, ORANGE, panels, save, timed, working_copy

OBSERVABLES = ("group", "diffusion", "velocity")
SEARCHES = {"PSE": ("input", BLUE), "Latin hypercube": ("lhs", ORANGE), "Sobol": ("sobol", GREY)}


def observed(results):
    table = results.table("evaluations")
    return np.column_stack([table[name] for name in OBSERVABLES])


def cells(values, steps):
    return list(map(tuple, np.floor(values / steps).astype(int).tolist()))


def found_so_far(patterns):
    seen = set()
    return np.array([seen.add(pattern) or len(seen) for pattern in patterns])


def discovery(folder, curves, plane):
    for label, (name, colour) in SEARCHES.items():
        values = observed(timed(folder / f"{name}.xml", seed=1))
        counts = found_so_far(cells(values, (1, 0.2, 0.05)))
        coarse = len(set(cells(values[:, 1:], (0.2, 0.05))))
        print(f"    {counts[-1]} patterns, {counts[999]} after 1,000; {coarse} without the group size")
        print(f"    from {values.min(axis=0)} to {values.max(axis=0)}")
        curves.plot(3 * np.arange(1, len(counts) + 1), counts, color=colour, label=label)
        if name != "sobol":
            plane.plot(values[:, 2], values[:, 1], ".", color=colour, markersize=1.5)
    curves.set(xlabel="runs", ylabel="patterns found")
    plane.set(xlabel="velocity", ylabel="relative diffusion")


def probabilities(folder, axes):
    table = timed(folder / "probabilities.xml").table("patterns")
    plain = Counter(cells(observed(timed(folder / "sampling.xml", seed=1)), (32, 0.2, 0.05)))
    patterns = list(zip(*(table[f"cell_{name}"].astype(int).tolist() for name in OBSERVABLES), strict=True))
    hits, draws = np.array([plain[pattern] for pattern in patterns]), plain.total()
    estimate, share = np.nan_to_num(table["probability"]), hits / draws
    common = hits >= 30
    spread = np.sqrt(table["standard_error"] ** 2 + share * (1 - share) / draws)
    scores = np.abs(estimate - share)[common] / spread[common]
    print(f"    PPSE: {len(patterns)} patterns, {np.sum(estimate > 0)} estimated, in all {estimate.sum():.3f}")
    print(f"    plain sampling: {len(plain)} patterns, {sum(count >= 30 for count in plain.values())} with 30 hits")
    print(f"    of those, {np.sum(scores < 1.96)} agree within 1.96 standard errors; the worst is {scores.max():.1f}")
    print(f"    median relative difference {np.median(np.abs(estimate[common] / share[common] - 1)):.1%}")
    unseen = (hits == 0) & (estimate > 0)
    relative = np.median(table["standard_error"][unseen] / estimate[unseen])
    print(f"    {unseen.sum()} estimated that plain sampling missed: median {np.median(estimate[unseen]):.1e}", end="")
    print(f", median relative standard error {relative:.0%}")
    both = (hits > 0) & (estimate > 0)
    axes.errorbar(share[both], estimate[both], table["standard_error"][both], fmt=".", color=BLUE, linewidth=0.6)
    axes.plot([1 / draws, 1], [1 / draws, 1], "k", linewidth=0.7)
    axes.set(xscale="log", yscale="log", xlabel="share in plain sampling", ylabel="probability by PPSE", ylim=(1e-6, 1))


def main():
    folder = working_copy("flocking", __doc__)
    figure, (curves, plane, check) = panels(1, 3, 3.2)
    discovery(folder, curves, plane)
    probabilities(folder, check)
    figure.legend(loc="outside upper left", ncols=4)
    save(figure, folder / "patterns.png")


if __name__ == "__main__":
    main()
