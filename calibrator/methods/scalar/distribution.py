"""pycma's search distribution, kept inside the unit box, silent, and drawing only from the study's generator."""

import importlib
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from calibrator.arrays import Floats

_FULL_COVARIANCE = 200
"""The most variables for which it is learnt; beyond, only each variable's own spread is."""
_MARGIN = 0.05
_PERIOD = 1 + 2 * _MARGIN


_lean: dict[str, Any] = {}


@contextmanager
def _pycma() -> Iterator[Any]:
    """pycma, without the two seconds that it spends importing pyplot and scipy.stats, both optional to it.

    That copy is in `sys.modules` only for this while, so a program that imports `cma` for itself gets all of it.
    """
    if "cma" in sys.modules:
        yield sys.modules["cma"]
        return
    hidden: dict[str, Any] = {name: None for name in ("matplotlib.pyplot", "scipy.stats") if name not in sys.modules}
    sys.modules.update(hidden | _lean)
    try:
        yield importlib.import_module("cma")
    finally:
        _lean.update({name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] == "cma"})
        for name in hidden:
            del sys.modules[name]


def fold(genes: Floats) -> Floats:
    """Anywhere → the unit box: the identity inside, mirrored at the edges, and rounded so that they are smooth."""
    genes = _PERIOD - np.abs((genes + _MARGIN) % (2 * _PERIOD) - _PERIOD)
    low, high = genes**2 / (4 * _MARGIN), 1 - (_PERIOD - genes) ** 2 / (4 * _MARGIN)
    return np.where(genes < 2 * _MARGIN, low, np.where(genes > 1, high, genes - _MARGIN))


def unfold(point: Floats, near: Floats) -> Floats:
    """The genes that fold to this point, in the same mirror image of the box as `near`."""
    point = np.clip(point, 0.0, 1.0)
    low, high = np.sqrt(4 * _MARGIN * point), _PERIOD - np.sqrt(4 * _MARGIN * (1 - point))
    genes = np.where(point < _MARGIN, low, np.where(point > 1 - _MARGIN, high, point + _MARGIN))
    image = np.floor((near + _MARGIN) / _PERIOD)
    return image * _PERIOD + np.where(image % 2, _PERIOD - genes, genes) - _MARGIN


class Distribution:
    """One run's Gaussian. No axis's deviation falls below its `floor`, which keeps an integer moving."""

    def __init__(self, rng: np.random.Generator, mean: Floats, spread: float, size: int, floor: Floats) -> None:
        self._dimension = dimension = len(mean)
        # pycma does not work in one dimension, so it is given a second, without effect.
        spare = (0, int(dimension == 1))
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), _pycma() as pycma:
            options = {
                "popsize": size,
                "randn": lambda *shape: rng.standard_normal(shape),
                "seed": np.nan,
                # The other step-size rule, its default from 300 variables on, draws from NumPy's global state.
                "AdaptSigma": pycma.sigma_adaptation.CMAAdaptSigmaCSA,
                "CMA_diagonal": dimension > _FULL_COVARIANCE,
                "CMA_mirrors": 0,
                "conditioncov_alleviate": [np.inf, np.inf],
                "maxstd": 1 / 3,
                "minstd": np.pad(floor, spare) if floor.any() else 0,
                "signals_filename": "",
                "verbose": -9,
            }
            genes = np.pad(unfold(mean, np.full(dimension, 0.5)), spare)
            self._strategy = pycma.CMAEvolutionStrategy(genes, spread, options)
        self._genes: list[Floats] = []

    @property
    def mean(self) -> Floats:
        return fold(self._strategy.mean[: self._dimension])

    @property
    def deviations(self) -> Floats:
        return np.asarray(self._strategy.stds[: self._dimension], dtype=float)

    @property
    def degenerate(self) -> bool:
        return not self._strategy.sm.condition_number < 1e14

    def root(self) -> Floats:
        """A matrix that maps standard normal vectors to its steps."""
        strategy = self._strategy
        if self._dimension == 1:
            return self.deviations[:, None]
        root = (strategy.sm.B * strategy.sm.D) @ strategy.sm.B.T
        scaling = np.broadcast_to(strategy.sigma * strategy.sigma_vec.scaling, self._dimension)
        mirrored = np.floor((strategy.mean + _MARGIN) / _PERIOD) % 2
        return np.asarray(root * (scaling * (1 - 2 * mirrored))[:, None], dtype=float)

    def ask(self, hint: Floats | None = None) -> Floats:
        """A generation, with a step towards the hint among it."""
        strategy = self._strategy
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            if hint is not None:
                genes = strategy.mean.copy()
                genes[: self._dimension] = unfold(hint, genes[: self._dimension])
                if (genes != strategy.mean).any():
                    strategy.inject([genes])
            self._genes = strategy.ask()
        return fold(np.array(self._genes)[:, : self._dimension])

    def tell(self, order: Floats) -> None:
        """Learn from the last generation, given numbers that sort it from best to worst."""
        ranks = order.argsort(kind="stable").argsort()
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            self._strategy.tell(self._genes, ranks.astype(float).tolist())
