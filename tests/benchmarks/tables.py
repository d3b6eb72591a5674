"""Reading and scoring a simulated table, beside `numpy.loadtxt` only reading it. Times are CPU times."""

import io
import sys
import tempfile
import time
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from calibrator.simulation.compare import Comparison
from calibrator.simulation.tables.dates import moments
from calibrator.study.comparison import Compare
from calibrator.study.model import Experiment, Study

# Name, format, separator, columns, whether keys align the rows, whether the keys differ from run to run.
CASES = [
    ("1 column, %.6f, by row", "%.6f", " ", 1, False, False),
    ("2 columns, %.8e", "%15.8e", " ", 2, True, False),
    ("2 columns, %g, CSV", "%g", ",", 2, True, False),
    ("2 columns, %.18e", "%.18e", " ", 2, True, False),
    ("2 columns, %.8e, new keys each run", "%15.8e", " ", 2, True, True),
    ("8 columns, %.6f, CSV", "%.6f", ",", 8, True, False),
]


def seconds(work, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def measure(folder, rows, form, separator, columns, keyed, moving):
    """Seconds for the first run, for a later one, and for loadtxt."""
    random = np.random.default_rng(1)
    keys = np.arange(rows) / 4
    observed = random.normal(size=rows)
    np.savetxt(folder / "observed.txt", np.c_[keys, observed])
    outputs, expected = [], []
    for _ in range(2):
        table = random.normal(size=(rows, columns))
        if keyed:
            table[:, 0] = keys + moving * np.r_[0, random.uniform(0, 0.2, rows - 1)]
        text = io.BytesIO()
        np.savetxt(text, table, form, separator, header=separator.join("abcdefgh"[:columns]), comments="")
        outputs.append(text.getvalue())
        table = np.loadtxt(io.BytesIO(outputs[-1]), delimiter=separator.strip() or None, skiprows=1, ndmin=2)
        simulated = np.interp(keys, table[:, 0], table[:, -1]) if keyed else table[:, -1]
        expected.append(np.sqrt(np.mean((simulated - observed) ** 2)))
    (folder / "simulated.txt").write_bytes(outputs[0])

    alignment = {"key": "a", "observed_key": "1"} if keyed else {}
    compare = Compare(column="abcdefgh"[columns - 1], observed="2", **alignment)
    comparison = Comparison(compare, Experiment(name="observed.txt"), Study(folder=folder))

    def score(runs):
        for run in runs:
            if abs(comparison.block.score(comparison.residuals(outputs[run])) / expected[run] - 1) > 1e-12:
                sys.exit("the score differs from NumPy's")

    first = seconds(partial(score, [1]), 1)
    reading = seconds((folder / "simulated.txt").read_bytes, 5)
    later = seconds(partial(score, [0, 1]), 5) / 2
    loadtxt = partial(np.loadtxt, folder / "simulated.txt", delimiter=separator.strip() or None, skiprows=1)
    return first + reading, later + reading, seconds(loadtxt, 5)


def dates():
    """Seconds for 100,000 distinct days, and for strptime, which is told their form."""
    days = np.arange(100_000).astype("datetime64[D]").astype(str).tolist()
    ours = seconds(partial(moments, days, None, None), 3)
    return ours, seconds(lambda: [datetime.strptime(day, "%Y-%m-%d") for day in days], 3)


def main():
    failed = False
    with tempfile.TemporaryDirectory() as name:
        print(f"{'100,000 rows':36} {'first run':>10} {'later':>9} {'loadtxt':>9}  ratio (must be at most 1)")
        for title, *case in CASES:
            first, later, baseline = measure(Path(name), 100_000, *case)
            failed |= later > baseline
            times = f"{first * 1e3:7.1f} ms {later * 1e3:6.1f} ms {baseline * 1e3:6.1f} ms"
            print(f"{title:36} {times}  {later / baseline:.2f}")
        _, small, _ = measure(Path(name), 100_000, *CASES[1][1:])
        _, large, _ = measure(Path(name), 1_000_000, *CASES[1][1:])
        failed |= large > 15 * small
        print(f"Ten times the rows take {large / small:.1f} times as long (must be at most 15)")
        _, tiny, baseline = measure(Path(name), 20, *CASES[1][1:])
        print(f"20 rows take {tiny * 1e6:.0f} µs; loadtxt takes {baseline * 1e6:.0f} µs")
    print("100,000 dates take {:.2f} s; strptime takes {:.2f} s".format(*dates()))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
