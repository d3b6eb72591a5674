"""HYMOD, a daily rainfall-runoff model, on five years of a small catchment's records."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

NAMES = ("cmax", "b", "alpha", "Ks", "Kq")
BOUNDS = [(1.0, 500.0), (0.1, 2.0), (0.1, 0.99), (0.001, 0.1), (0.1, 0.99)]
BEST_RMSE = 7.504905
TARGET = BEST_RMSE * 1.001
LITRES_PER_SECOND = 1.783e6 / 86400
"""For each millimetre a day over the catchment."""


def data_file() -> Path | None:
    """The records, or None where CALIBRATOR_TEST_DATA does not lead to them."""
    folder = os.environ.get("CALIBRATOR_TEST_DATA")
    path = Path(folder or "") / "hymod" / "hymod_input.csv"
    return path if folder and path.is_file() else None


def discharge(x, rain, evapotranspiration):
    """The daily discharge in l/s."""
    cmax, b, alpha, slow_rate, quick_rate = map(float, x)
    power = b + 1
    full = cmax / power
    store = 0.0
    excess = []
    for p, e in zip(rain, evapotranspiration, strict=True):
        if p:
            room = abs(1 - store / full) ** (1 / power) - p / cmax
            wetted = full * (1 - room**power) if room > 0 else full
            excess.append(max(p - wetted + store, 0.0))
            store = wetted
        else:
            excess.append(0.0)
        store = store - e * store / full if e < full else 0.0
    runoff = np.array(excess)
    quick = alpha * runoff
    for _ in range(3):
        quick = lfilter([quick_rate], [1, quick_rate - 1], quick)
    return (lfilter([slow_rate], [1, slow_rate - 1], (1 - alpha) * runoff) + quick) * LITRES_PER_SECOND


def load() -> Callable[[np.ndarray], np.ndarray]:
    """The residuals as a function of the parameters. Check `data_file()` first."""
    rain, evapotranspiration, observed = np.genfromtxt(data_file(), delimiter=";", skip_header=1, usecols=(1, 2, 3)).T
    measured = np.isfinite(observed)
    forcing = rain.tolist(), evapotranspiration.tolist()
    return lambda x: (discharge(x, *forcing) - observed)[measured]
