"""Built copies of the bundled examples, used as a user would: through `calibrate` and `make`."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from lxml import etree

CALIBRATE = str(Path(sys.executable).with_name("calibrate"))


def call(*command: object, folder: Path | None = None) -> str:
    done = subprocess.run([str(word) for word in command], cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{' '.join(done.args)} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def built(name: str, folder: Path) -> Path:
    if not folder.exists():
        call(CALIBRATE, "example", name, folder)
    call("make", folder=folder)
    return folder


def simulate(folder: Path, program: str, **options: object) -> np.ndarray:
    """The numbers that a simulator prints for NAME=VALUE arguments."""
    arguments = [f"{name}={value}" for name, value in options.items()]
    return np.array(call(folder / program, *arguments, folder=folder).split(), dtype=float)


def published_settlements() -> Path | None:
    """The layout of the SimpopLocal papers, or None where CALIBRATOR_TEST_DATA does not lead to it."""
    root = os.environ.get("CALIBRATOR_TEST_DATA")
    path = Path(root or "").resolve() / "simpoplocal" / "init-situation.txt"
    return path if root and path.is_file() else None


class Results:
    """A results folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary = json.loads((folder / "summary.json").read_text())

    @property
    def best(self) -> dict[str, float]:
        return self.summary["best"]["variables"]

    def table(self, name: str) -> dict[str, np.ndarray]:
        """The columns of a CSV file: numbers where they all are, with NaN for an empty cell."""
        with open(self.folder / f"{name}.csv", newline="") as stream:
            header, *rows = csv.reader(stream)
        return {title: _column([row[place] for row in rows]) for place, title in enumerate(header)}

    def profile(self, variable: str) -> dict[str, np.ndarray]:
        table = self.table("profile")
        rows = (table["variable"] == variable) & np.isfinite(table["error"])
        return {title: column[rows] for title, column in table.items()}


def _column(cells: list[str]) -> np.ndarray:
    try:
        return np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return np.array(cells)


def variant(main: Path, **attributes: object) -> Path:
    """A copy of a main file in which `attributes` replace the root's. It is named after them."""
    if not attributes:
        return main
    tree = etree.parse(main)
    tree.getroot().attrib.update({name: str(value) for name, value in attributes.items()})
    copy = main.with_stem("_".join([main.stem, *(f"{name}-{value}" for name, value in attributes.items())]))
    tree.write(copy)
    return copy


def study(main: Path, *options: object, **attributes: object) -> Results:
    """Run a main file or a variant of it, or go on where it stopped."""
    main = variant(main, **attributes)
    call(CALIBRATE, "--resume", "--no-report", *options, main)
    return Results(main.with_suffix(".results"))
