"""Writes flows.csv: SWMM's flows at known parameters, with noise of 0.5 l/s and the gaps of a real logger."""

import random
import tempfile
from datetime import datetime
from pathlib import Path

from swmm.toolkit import solver

KNOWN = {"impervious": 45, "width": 200, "storage": 1.8, "infiltration": 6}

here = Path(__file__).resolve().parent
model = (here / "catchment.inp.in").read_text().replace("rain.dat", str(here / "rain.dat"))
for name, value in KNOWN.items():
    model = model.replace(f"@{name}@", str(value))
with tempfile.TemporaryDirectory() as folder:
    Path(folder, "known.inp").write_text(model)
    solver.swmm_run(f"{folder}/known.inp", f"{folder}/known.rpt", "")
    report = Path(folder, "known.rpt").read_text()

noise = random.Random(1)
rows = [line.split() for line in report.partition("<<< Node Outlet >>>")[2].splitlines() if "/2024" in line]
lines = ["Synthetic flows at the outlet; see README.md", "time;flow [l/s]"]
for place, (day, clock, flow, *_) in enumerate(rows[2::3]):
    cell = f"{max(0, noise.gauss(float(flow), 0.5)):.1f}".replace(".", ",")
    if 72 <= place < 78:
        cell = ""
    elif place % 19 == 18:
        cell = "-9999"
    lines.append(f"{datetime.strptime(day + clock, '%m/%d/%Y%H:%M:%S'):%d.%m.%Y %H:%M};{cell}")
(here / "flows.csv").write_text("\n".join(lines) + "\n")
