"""A study's error as a function of its residuals: what is scored, and what least squares minimises."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibrator.arrays import Floats
from calibrator.scoring.norms import Norm


class Block(NamedTuple):
    """One series of residuals, (simulated − observed) / uncertainty after any transform, and its metric."""

    metric: str = "rmse"
    weight: float = 1.0
    observed: Floats | None = None
    """The observations that have a residual, after any transform. `nse` and `kge` need them."""
    uncertainty: Floats | None = None

    def score(self, residuals: Floats) -> float:
        """The unweighted score, 0 for a perfect fit. It is not finite where the residuals overflow."""
        with np.errstate(all="ignore"):
            if self.metric == "mae":
                return float(np.abs(residuals).mean())
            if self.metric == "kge":
                return math.hypot(*self.kge_terms(residuals))
            squares = float(np.square(residuals).sum())
            if self.metric == "nse":
                return squares / self.spread()
            return squares if self.metric == "sse" else math.sqrt(squares / len(residuals))

    def undefined(self) -> str | None:
        """Why the metric has no value on these observations, if it has none."""
        if self.metric not in ("nse", "kge"):
            return None
        assert self.observed is not None
        with np.errstate(all="ignore"):
            size = np.abs(self.observed).max()
            if np.ptp(self.observed) <= 1e-13 * size:
                return "it divides by the spread of the observations, and they are all the same"
            if not 0 < self.spread() < math.inf:
                return "the squares of the observations are too large or too small for a floating-point number"
            if self.metric == "kge" and abs(self.observed.mean()) <= 1e-13 * size:
                return "it divides by the mean of the observations, which is 0"
        return None

    def spread(self) -> float:
        """The denominator of NSE: the squared residuals of the constant that fits the observations best."""
        assert self.observed is not None
        weights = np.ones(len(self.observed)) if self.uncertainty is None else self.uncertainty**-2.0
        return float((weights * (self.observed - np.average(self.observed, weights=weights)) ** 2).sum())

    def kge_terms(self, residuals: Floats) -> tuple[float, float, float]:
        """r − 1, σsim/σobs − 1 and μsim/μobs − 1 (Gupta et al. 2009). A flat simulation has r = 0."""
        assert self.observed is not None
        observed = self.observed
        simulated = observed + (residuals if self.uncertainty is None else residuals * self.uncertainty)
        deviation, reference = simulated.std(), observed.std()
        covariance = ((simulated - simulated.mean()) * (observed - observed.mean())).mean()
        # Adding the residuals back leaves rounding noise on a flat series, which must not pass for a signal.
        flat = deviation <= 1e-14 * max(np.abs(observed).max(), abs(simulated.mean()))
        correlation = 0.0 if flat else covariance / (deviation * reference)
        return float(correlation - 1), float(deviation / reference - 1), float(simulated.mean() / observed.mean() - 1)


class Group(NamedTuple):
    """The blocks of one experiment, or the one block of an objective with a target."""

    weight: float
    blocks: tuple[Block, ...]


class Loss(NamedTuple):
    """error = norm over groups of (weight × norm over its blocks of (weight × score))."""

    groups: tuple[Group, ...]
    norm: Norm

    @property
    def blocks(self) -> list[Block]:
        return [block for group in self.groups for block in group.blocks]

    def combine(self, scores: Sequence[float]) -> float:
        """The error, from each block's score."""
        each = iter(scores)
        return self.norm.of(
            [group.weight * self.norm.of([b.weight * next(each) for b in group.blocks]) for group in self.groups]
        )

    def error(self, residuals: Sequence[Floats]) -> float:
        """The error, from each block's residuals."""
        return self.combine([block.score(part) for block, part in zip(self.blocks, residuals, strict=True)])


ROOT_MEAN_SQUARE = Loss((Group(1.0, (Block(),)),), Norm("rms"))
"""The loss of a Python function that returns residuals."""
