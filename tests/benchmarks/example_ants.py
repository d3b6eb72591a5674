"""The figures and the pictures of examples/ants."""

import numpy as np

from tests.benchmarks.example_studies import BLUE, GREY, ORANGE, panels, save, timed, working_copy
from tests.examples.copies import simulate

PILES, TARGETS = ("pile1", "pile2", "pile3"), np.array([250, 400, 800])
PUBLISHED = {"diffusion": 71.17, "evaporation": 5.61}
TRAITS = {"speed": 20, "patch_ahead": 10, "angle_vision": 360, "drop_size": 200, "dummy": 1}
PUBLISHED_ANTS = {
    "standard": (1, 1, 90, 60),
    "published, dichotomic": (7.69, 9.84, 195.18, 144.99),
    "published, genetic": (7.35, 9.76, 193.76, 109.89),
}
SEEDS = range(1, 8)


def fresh_runs(folder, count, **options):
    return np.array([simulate(folder, "ants", **options, seed=seed) for seed in range(count)])


def error(times):
    return np.abs(times - TARGETS).sum(axis=-1)


def times_of(results):
    table = results.table("evaluations")
    return np.column_stack([table[pile] for pile in PILES])


def medians_of_ten(runs, count):
    return np.median(np.random.default_rng(1).choice(runs, (count, 10)), axis=1)


def calibration(folder):
    results = timed(folder / "input.xml")
    print(f"    reported error {results.summary['best']['error']:.1f}, lowest {error(times_of(results)).min():.1f}")
    for point in (results.best, PUBLISHED):
        runs = fresh_runs(folder, 1000, **point)[:, :3]
        medians, scores = np.median(runs, axis=0), error(medians_of_ten(runs, 100000))
        print(f"    {point}: medians of 1,000 runs {medians}, error {error(medians)}")
        print(f"    with ten runs: median error {np.median(scores)}, 15.5 or less {np.mean(scores <= 15.5):.2%}")
    front = timed(folder / "front.xml").table("pareto")
    print(f"    {len(front['pile1'])} points on the front")
    for name, column in front.items():
        print(f"    {name}: {column.min():.3g} to {column.max():.3g}, median {np.median(column):.3g}")
    print(f"    lowest sum of gaps {sum(front[pile] for pile in PILES).min()}")
    return runs


def profiles(folder, both_axes):
    results = timed(folder / "profile.xml")
    for axes, name in zip(both_axes, PUBLISHED, strict=True):
        profile = results.profile(name)
        points = zip(profile["diffusion"], profile["evaporation"], strict=True)
        again = [fresh_runs(folder, 30, diffusion=d, evaporation=e)[:, :3] for d, e in points]
        again = error(np.median(again, axis=1))
        print(f"    {name}: valid in {results.summary['validity'][name]}")
        print(
            "     ",
            *(f"{x:.1f}:{a:.0f}/{b:.0f}" for x, a, b in zip(profile[name], profile["error"], again, strict=True)),
        )
        axes.plot(profile[name], profile["error"], ".-", color=BLUE, label="profile")
        axes.plot(profile[name], again, "+", color=ORANGE, label="30 fresh runs")
        axes.axvline(10, color=GREY, linestyle=":", label="published limit")
        axes.set(xlabel=name, ylabel="error", yscale="log", ylim=(5, 3500))
    both_axes[1].legend(loc="lower right")


def patterns(folder, axes, published_runs):
    for name, colour, label in (("patterns", BLUE, "all rates"), ("robustness", ORANGE, "calibration ± 10%")):
        results = timed(folder / f"{name}.xml")
        times = times_of(results)
        print(f"    {len(results.table('patterns')['hits'])} patterns; from {times.min(axis=0)} to {times.max(axis=0)}")
        later = [int(np.sum(times[:, a] >= times[:, b])) for a, b in ((0, 2), (0, 1), (1, 2))]
        print(f"    evaluations with T1 ≥ T3, T1 ≥ T2, T2 ≥ T3: {later}; deviations {times.std(axis=0).round()}")
        axes.plot(times[:, 0], times[:, 2], ".", color=colour, markersize=2, label=label)
    noise = medians_of_ten(published_runs, len(times))
    print(f"    chance alone: from {noise.min(axis=0)} to {noise.max(axis=0)}; deviations {noise.std(axis=0).round()}")
    axes.plot([0, 2000], [0, 2000], "k", linewidth=0.7)
    axes.set(xlabel="pile 1 emptied at tick", ylabel="pile 3 emptied at tick")
    axes.legend(loc="lower right", markerscale=4)


def delivered(folder, values):
    traits = dict(zip(list(TRAITS)[:4], values, strict=False))
    return fresh_runs(folder, 100, ants=25, ticks=500, diffusion=50, evaporation=10, **traits)[:, 3].mean()


def agents(folder):
    for label, values in PUBLISHED_ANTS.items():
        print(f"{label}: {delivered(folder, values):.0f} delivered")
    for name in ("agents", "agents-genetic"):
        for budget in (300, 1500):
            studies = [timed(folder / f"{name}.xml", budget=budget, seed=seed) for seed in SEEDS]
            points = np.array([[each.best[trait] for trait in TRAITS] for each in studies])
            print(f"    delivered {np.sort([delivered(folder, point) for point in points]).round()}")
            print(f"    median {np.median(points, axis=0)}\n    from {points.min(axis=0)}\n    to {points.max(axis=0)}")
    figure, row = panels(1, len(TRAITS), 2.0, sharey=True)
    for seed in SEEDS:
        table = timed(folder / "agents.xml", budget=1500, seed=seed).table("intervals")
        for axes, (trait, width) in zip(row, TRAITS.items(), strict=True):
            low, high = (table[end][table["variable"] == trait] for end in ("minimum", "maximum"))
            shares = (high - low) / width
            print(f"    {trait}: {len(low)} intervals, from {shares.min():.1%} to {shares.max():.1%} of the range")
            axes.vlines([*low, high.max()], seed - 0.35, seed + 0.35, color=BLUE, linewidth=0.7)
            axes.set(xlabel=trait, yticks=SEEDS)
    row[0].set(ylabel="seed")
    save(figure, folder / "agents.png")


def main():
    np.set_printoptions(precision=2, suppress=True)
    folder = working_copy("ants", __doc__)
    published_runs = calibration(folder)
    figure, row = panels(1, 3)
    profiles(folder, row[:2])
    patterns(folder, row[2], published_runs)
    save(figure, folder / "colony.png")
    agents(folder)


if __name__ == "__main__":
    main()
