"""The figures and the picture of examples/rastrigin."""

import numpy as np

from tests.benchmarks.example_studies import BLUE, ORANGE, panels, save, timed, working_copy

TOUR = ("sweep", "orthogonal", "monte-carlo", "climbing", "genetic", "auto")


def exact(x):
    return 10 + x**2 - 10 * np.cos(2 * np.pi * x)


def main():
    folder = working_copy("rastrigin", __doc__)
    figure, (axes,) = panels(1, 1)
    for name, colour in (("paper", ORANGE), ("input", BLUE)):
        profile = timed(folder / f"{name}.xml").profile("x1")
        gaps = profile["error"] - exact(profile["x1"])
        print(f"    {len(gaps)} bins; gap to the exact profile: mean {gaps.mean():.3g}, largest {gaps.max():.3g}")
        axes.plot(profile["x1"], profile["error"], ".", color=colour, markersize=4, label=f"{name}.xml")
    x = np.linspace(-5.12, 5.12, 1000)
    axes.plot(x, exact(x), "k", linewidth=0.7, label="exact")
    axes.set(xlabel="x1", ylabel="lowest value found")
    figure.legend(loc="outside upper center", ncols=3)
    save(figure, folder / "profile.png")
    for name in TOUR:
        print(f"    lowest value {timed(folder / f'{name}.xml').summary['best']['error']:.3g}")


if __name__ == "__main__":
    main()
