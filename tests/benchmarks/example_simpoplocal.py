"""The figures and the picture of examples/simpoplocal."""

import numpy as np

from tests.benchmarks.example_studies import BLUE, GREEN, GREY, ORANGE, panels, save, timed, working_copy
from tests.examples.copies import simulate

ARGUMENTS = {
    "Rmax": "rmax",
    "InnovationImpact": "impact",
    "Pcreation": "creation",
    "Pdiffusion": "diffusion",
    "DistanceDecay": "decay",
    "InnovationLife": "life",
}
PUBLISHED_DOMAINS = {
    "Rmax": (9500, 11500),
    "InnovationImpact": (0.006, 0.01),
    "Pcreation": (4e-7, 2e-6),
    "Pdiffusion": (3e-7, 1.8e-6),
    "DistanceDecay": (0.2, 1.1),
    "InnovationLife": (150, 4000),
}
LOGARITHMIC = ("Pcreation", "Pdiffusion", "InnovationLife")


def objectives(folder, point, runs):
    return simulate(folder, "simpoplocal", **{ARGUMENTS[name]: value for name, value in point.items()}, runs=runs)


def domain(folder, results, name, axes):
    """Print and draw one profile. Its valid bins are scored again, since the best of many scores is a lucky one."""
    profile = results.profile(name)
    valid = np.flatnonzero(profile["error"] < 0.1)
    points = [{each: profile[each][row] for each in ARGUMENTS if each in profile} for row in valid]
    again = np.array([objectives(folder, point, 100).max() for point in points])
    intervals = ", ".join(f"{low:.3g} to {high:.3g}" for low, high in results.summary["validity"][name])
    confirmed = " ".join(f"{value:.3g}" for value in profile[name][valid][again < 0.1])
    print(f"    {name}: published {PUBLISHED_DOMAINS[name]}; ours {intervals or 'none'}")
    print(f"        {np.sum(again < 0.1)} of {len(valid)} bins stay valid on 100 fresh runs: {confirmed}")
    axes.axvspan(*PUBLISHED_DOMAINS[name], color=GREEN, alpha=0.15, linewidth=0, label="published domain")
    axes.axhline(0.1, color=GREY, linestyle=":")
    axes.plot(profile[name], profile["error"], ".-", color=BLUE, label="profile")
    axes.plot(profile[name][valid], again, "+", color=ORANGE, label="valid bins on 100 fresh runs")
    axes.set(xlabel=name, xscale="log" if name in LOGARITHMIC else "linear", yscale="log", ylim=(0.01, 1.5))
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    if name not in LOGARITHMIC:
        axes.locator_params(axis="x", nbins=4)


def domains(folder, *main_files):
    figure, grid = panels(2, 3, 4.4, sharey=True)
    studies = [timed(folder / main) for main in main_files]
    profiles = [(results, name) for results in studies for name in results.summary["validity"]]
    for (results, name), axes in zip(profiles, grid, strict=False):
        domain(folder, results, name, axes)
    for axes in grid[len(profiles) :]:
        axes.remove()
    for axes in grid[::3]:
        axes.set(ylabel="worst objective")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    save(figure, folder / "profiles.png")


def main():
    folder = working_copy("simpoplocal", __doc__)
    best = timed(folder / "fit.xml").best
    print(f"    {best}: {objectives(folder, best, 1000)} on 1,000 fresh runs")
    domains(folder, "input.xml", "life.xml")


if __name__ == "__main__":
    main()
