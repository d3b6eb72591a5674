"""Time and memory from 20,000 to 200,000 evaluations, and a resume. Run: python -m tests.benchmarks.scale"""

import sys

from tests.benchmarks.processes import bench, calibrate, monte_carlo, verdict


def main():
    with bench("trivial") as folder:
        monte_carlo(folder, 20_000)
        small = calibrate(folder, "-t", 2)
        monte_carlo(folder, 200_000)
        large = calibrate(folder, "-t", 2)
        history = folder.variables
        again = calibrate(folder, "-t", 2, "--resume")
        assert folder.variables == history and len(folder.journalled) == 200_000
    each = [1e6 * small.seconds / 20_000, 1e6 * large.seconds / 200_000]
    sizes = f"{small.megabytes:.0f} MB, then {large.megabytes:.0f} MB, and {again.megabytes:.0f} MB on a resume"
    share = again.seconds / large.seconds
    return all(
        [
            verdict(f"per evaluation: {each[0]:.0f} µs, then {each[1]:.0f} µs (flat)", each[1] <= 1.15 * each[0]),
            verdict(f"memory: {sizes} (under 200 MB)", max(large.megabytes, again.megabytes) < 200),
            verdict(f"resume: {again.seconds:.1f} s of {large.seconds:.1f} s, {share:.1%} (under 10%)", share < 0.1),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
