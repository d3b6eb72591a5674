"""NIST's reference problems for nonlinear regression, with bounds drawn around their starts and certified values."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, pi, sin


def _enso(b, x):
    cycles = ((12, b[1], b[2]), (b[3], b[4], b[5]), (b[6], b[7], b[8]))
    return b[0] + sum(c * cos(2 * pi * x / period) + s * sin(2 * pi * x / period) for period, c, s in cycles)


def _gauss(b, x):
    return b[0] * exp(-b[1] * x) + b[2] * exp(-(((x - b[3]) / b[4]) ** 2)) + b[5] * exp(-(((x - b[6]) / b[7]) ** 2))


def _lanczos(b, x):
    return b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x)


def _saturation(b, x):
    return b[0] * (1 - exp(-b[1] * x))


MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": _saturation,
    "Chwirut2": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _enso,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1": _gauss,
    "Gauss3": _gauss,
    "Kirby2": lambda b, x: (b[0] + b[1] * x + b[2] * x**2) / (1 + b[3] * x + b[4] * x**2),
    "Lanczos1": _lanczos,
    "Lanczos3": _lanczos,
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": _saturation,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Nelson": lambda b, x, temperature: b[0] - b[1] * x * exp(-b[2] * temperature),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Thurber": lambda b, x: np.polyval(b[3::-1], x) / (1 + x * np.polyval(b[:3:-1], x)),
}


class Reference(NamedTuple):
    simulate: Callable[[np.ndarray], np.ndarray]
    observed: np.ndarray
    bounds: list[tuple[float, float]]
    certified: np.ndarray
    standard_errors: np.ndarray
    squares: float


def folder() -> Path | None:
    """The data, or None where CALIBRATOR_TEST_DATA does not lead to them."""
    root = os.environ.get("CALIBRATOR_TEST_DATA")
    path = Path(root or "") / "nist"
    return path if root and path.is_dir() else None


def load(name: str) -> Reference:
    """Check `folder()` first."""
    text = (folder() / f"{name}.dat").read_text()
    table = np.array([row.split() for row in re.findall(r"^\s*b\d+ *=(.*)$", text, re.MULTILINE)], dtype=float)
    observed, *predictors = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
    known = table[:, :3]
    margin = np.abs(known).min(axis=1)
    return Reference(
        lambda b: MODELS[name](b, *predictors),
        np.log(observed) if name == "Nelson" else observed,
        list(zip((known.min(axis=1) - margin / 2).tolist(), (known.max(axis=1) + margin).tolist(), strict=True)),
        table[:, 2],
        table[:, 3],
        float(re.search(r"Residual Sum of Squares:\s*(\S+)", text)[1]),
    )
