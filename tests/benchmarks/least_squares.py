"""Evaluations to a good fit from residuals: `auto`, given bounds only, beside SciPy's `least_squares`.

    python -m tests.benchmarks.least_squares [nist] [rounded] [hymod] [examples] [others] [errors] [--seeds N]

SciPy starts at the centre of the box, is scaled by the ranges, and restarts at random. Figures are medians over seeds.
"""

import argparse
import contextlib
import csv
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import calibrator
from tests.benchmarks import fitting_problems as problems
from tests.benchmarks import hymod, nist

BUDGET = 5000
EXAMPLES = Path(__file__).parents[2] / "examples"
NO_DATA = "skipped: CALIBRATOR_TEST_DATA does not lead to the data"


class Over(Exception):
    pass


class Meter:
    """Counts evaluations until the problem is solved, and the time spent in them."""

    def __init__(self, fit):
        self.fit, self.count, self.solved, self.seconds = fit, 0, False, 0.0

    def __call__(self, x):
        began = time.process_time()
        self.count += 1
        with np.errstate(all="ignore"):
            residuals = self.fit.residuals(x)
            judged = self.fit.exact(x) if self.fit.exact else residuals
            self.solved = judged @ judged <= self.fit.target
        self.seconds += time.process_time() - began
        if self.solved or self.count == BUDGET:
            raise Over
        return residuals


def scales(fit):
    return ["log" if place in fit.log else "linear" for place in range(len(fit.bounds))]


def ours(meter, seed):
    calibrator.minimize(meter, meter.fit.bounds, budget=BUDGET, seed=seed, scale=scales(meter.fit))


def peer(meter, seed):
    log = np.array(scales(meter.fit)) == "log"
    low, high = np.array(meter.fit.bounds, dtype=float).T
    low[log], high[log] = np.log(low[log]), np.log(high[log])
    rng, start = np.random.default_rng(seed), (low + high) / 2
    while True:
        with contextlib.suppress(ValueError), np.errstate(all="ignore"):  # Its answer to residuals that are not finite.
            least_squares(
                lambda x: meter(np.where(log, np.exp(x), x)),
                start,
                bounds=(low, high),
                x_scale=high - low,
                diff_step=1e-3 if meter.fit.exact else None,  # Its default is lost in six printed digits.
                ftol=1e-12,
                xtol=1e-12,
                gtol=1e-15,
            )
        start = rng.uniform(low, high)


def measure(method, fit, seeds):
    """The median number of evaluations, infinite if unsolved, and the method's own milliseconds for each."""
    counts, own = [], []
    for seed in range(seeds):
        meter, began = Meter(fit), time.process_time()
        with contextlib.suppress(Over):
            method(meter, seed)
        counts.append(meter.count if meter.solved else np.inf)
        own.append((time.process_time() - began - meter.seconds) / meter.count * 1e3)
    return np.median(counts), np.median(own)


def table(title, fits, seeds):
    """Prints a row for each problem, and gives the evaluations that we and SciPy took."""
    print(f"\n{title:34}{'ours':>8}{'SciPy':>8}")
    rows = []
    for fit in fits:
        rows.append([measure(method, fit, seeds) for method in (ours, peer)])
        print(f"  {fit.name:32}{rows[-1][0][0]:8.0f}{rows[-1][1][0]:8.0f}", flush=True)
    counts, own = np.array(rows).T
    print(f"  {'solved':32}" + "".join(f"{np.isfinite(each).sum():8}" for each in counts))
    print(f"  {'median':32}" + "".join(f"{np.median(each):8.1f}" for each in counts))
    a, b = np.median(own, axis=1)
    print(f"  {'own ms an evaluation':32}{a:8.2f}{b:8.2f}  ratio {a / b:.1f}")
    return counts


def no_worse(counts, must=np.inf):
    mine, theirs = counts
    return np.isfinite(mine).sum() >= np.isfinite(theirs).sum() and np.median(mine) <= min(must, np.median(theirs))


def on_nist(seeds):
    counts = table("NIST (must 90, aim 45)", map(problems.nist_fit, nist.MODELS), seeds)
    return np.isfinite(counts[0]).all() and no_worse(counts, 90)


def on_rounded(seeds):
    return no_worse(table("NIST, six digits", [problems.nist_fit(name, 6) for name in nist.MODELS], seeds))


def on_hymod(seeds):
    return no_worse(table("HYMOD (must 49, aim 30)", [problems.hymod_fit()], seeds), 49)


def on_others(seeds):
    fits = [*problems.more_garbow_hillstrom(), *problems.applied(), problems.INFLUENZA, problems.SOLAR_CELL]
    return no_worse(table("Other problems", fits, seeds))


def on_examples(seeds):
    print()
    passed = True
    for name, target, must, aim in (("solar-cell", 7.74e-4, 150, 60), ("influenza", 17.16, 60, 25)):
        if name == "solar-cell" and not shutil.which("ngspice"):
            print("solar-cell skipped: ngspice is not installed")
            continue
        runs = []
        for seed in range(seeds):
            with tempfile.TemporaryDirectory() as scratch:
                main = shutil.copytree(EXAMPLES / name, Path(scratch, name)) / "input.xml"
                result = calibrator.run(main, seed=seed, report=False)
                with open(result.folder / "evaluations.csv", newline="") as stream:
                    errors = [float(row["error"] or "inf") for row in csv.DictReader(stream)]
            reached = next((count for count, error in enumerate(errors, 1) if error <= target), np.inf)
            runs.append((reached, len(errors)))
        reached, total = np.median(runs, axis=0)
        print(f"{name}: RMSE {target} after {reached:.0f} runs (must {must}, aim {aim}); ended after {total:.0f}")
        print("  standard errors:", ", ".join(f"{k} {v:.3g}" for k, v in result.summary["standard_errors"].items()))
        passed &= reached <= must
    return passed


def on_errors(seeds):
    """Each search starts at the certified values, so that this measures the standard errors and not the search."""
    print(f"\n{'Standard errors against NIST':34}{'exact':>10}{'six digits':>12}   largest relative difference")
    passed = True
    for name in nist.MODELS:
        reference, differences = nist.load(name), []
        for digits in (None, 6):
            fit = problems.nist_fit(name, digits)
            with np.errstate(all="ignore"):
                result = calibrator.minimize(fit.residuals, fit.bounds, budget=80, start=reference.certified.tolist())
            found = np.array(list(result.summary["standard_errors"].values()), dtype=float)
            differences.append(np.abs(found / reference.standard_errors - 1).max())
        print(f"  {name:32}{differences[0]:10.1e}{differences[1]:12.1e}".replace(" nan", "none"), flush=True)
        # The residuals of Lanczos1 are the rounding errors of its data, near 1e-13, and doubles blur them.
        passed &= differences[0] < (0.01 if name == "Lanczos1" else 1e-3)
    return passed


PARTS = {
    "nist": (on_nist, nist.folder),
    "rounded": (on_rounded, nist.folder),
    "hymod": (on_hymod, hymod.data_file),
    "examples": (on_examples, None),
    "others": (on_others, None),
    "errors": (on_errors, nist.folder),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    failed = []
    for name in arguments.parts or PARTS:
        part, data = PARTS[name]
        if data and not data():
            print(name, NO_DATA)
        elif not part(arguments.seeds):
            failed.append(name)
    if failed:
        sys.exit(f"below the mark: {', '.join(failed)}")


if __name__ == "__main__":
    main()
