"""SimpopLocal on the settlements of its papers: the published calibration, then the validity domains."""

import shutil

from tests.benchmarks.example_simpoplocal import domains, objectives
from tests.benchmarks.example_studies import working_copy
from tests.examples.copies import published_settlements

CALIBRATION = {
    "Rmax": 10259,
    "InnovationImpact": 0.00788,
    "Pcreation": 1.202e-6,
    "Pdiffusion": 7.405e-7,
    "DistanceDecay": 0.688,
}


def main():
    if (layout := published_settlements()) is None:
        print("skipped: CALIBRATOR_TEST_DATA does not lead to simpoplocal/init-situation.txt")
        return
    folder = working_copy("simpoplocal", __doc__)
    if (folder / "settlements.csv").read_bytes() != layout.read_bytes():
        shutil.copyfile(layout, folder / "settlements.csv")
    scores = objectives(folder, CALIBRATION, 1000)
    print(f"the published calibration, over 1,000 runs: {scores}")
    if scores.max() >= 0.1:
        raise SystemExit("it is not valid: an objective is 0.1 or more")
    for life in (50, 100, 150, 200, 300, 500, 1000):
        print(f"    with InnovationLife {life}: {objectives(folder, CALIBRATION | {'InnovationLife': life}, 200)}")
    domains(folder, "input.xml")


if __name__ == "__main__":
    main()
