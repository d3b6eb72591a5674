"""The study's error as a convex function of *features*, which are the residuals with their weights worked in.

Nested norms of one kind are one norm, so the error is a p-norm (or a signed sum) of one score a block. The *cost*
rises with the error and is roughly quadratic in the features: it is what a descent minimises.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from calibrator.arrays import Floats
from calibrator.scoring.loss import Block, Loss

_POWERS = {"rms": 2.0, "euclidian": 2.0, "taxicab": 1.0, "sum": 1.0}
SQUARED = ("sse", "nse")


class Expansion(NamedTuple):
    """A number with its derivatives by the step, for features that are linear in the step."""

    value: float
    gradient: Floats
    hessian: Floats


class Cost:
    def __init__(self, loss: Loss, sizes: Sequence[int]) -> None:
        # One residual, such as the distance to a target, is its own root mean square.
        self.blocks = [
            block._replace(metric="rmse") if block.metric == "mae" and size == 1 else block
            for block, size in zip(loss.blocks, sizes, strict=True)
        ]
        self.sizes = tuple(sizes)
        self.norm = name = loss.norm.name
        self.power = _POWERS.get(name) or (name == "p" and loss.norm.p) or math.inf
        if len(self.blocks) == 1:
            self.power = 1.0
        weights = np.array(
            [
                group.weight * block.weight / (math.sqrt(len(loss.groups) * len(group.blocks)) if name == "rms" else 1)
                for group in loss.groups
                for block in group.blocks
            ]
        )
        self.weights = np.abs(weights)
        self.signs = np.where((weights < 0) & (name == "sum"), -1.0, 1.0)
        self._widths = [size + 2 * (block.metric == "kge") for block, size in zip(self.blocks, sizes, strict=True)]
        metrics = {block.metric for block in self.blocks}
        self.squares = bool((self.signs > 0).all()) and (
            (metrics == {"rmse"} and (self.power == 2 or len(self.blocks) == 1))
            or (metrics <= set(SQUARED) and self.power == 1)
        )
        """Whether the cost is simply the sum of the squared features."""
        self.kinked = not self.squares and ("mae" in metrics or (len(self.blocks) > 1 and self.power != 2))
        self.factors = np.array(list(map(_factor, self.blocks, self.weights, sizes)))
        """Feature / residual, in each block."""
        self._factors = np.repeat(self.factors, sizes)
        self._linear = "kge" not in metrics

    def features(self, residuals: Floats) -> Floats:
        """(points, residuals) → (points, features)."""
        if self._linear:
            return np.asarray(residuals * self._factors)
        parts = zip(self.blocks, self.weights, self.factors, split(residuals, self.sizes), strict=True)
        return np.hstack(
            [_kge(block, weight, part) if block.metric == "kge" else part * f for block, weight, f, part in parts]
        )

    def compressed(self, features: Floats) -> tuple[Self, Floats]:
        """Fewer features that give the same cost for every combination of these rows, and their cost function."""
        if self.squares:
            return self, _rotated(features)
        parts = split(features, self._widths)
        for place, (block, part) in enumerate(zip(self.blocks, parts, strict=True)):
            if block.metric == "kge":
                parts[place] = np.hstack([_rotated(part[:, :-2]), part[:, -2:]])
            elif block.metric != "mae":
                parts[place] = _rotated(part)
        twin = copy.copy(self)
        twin._widths = [part.shape[1] for part in parts]
        return twin, np.hstack(parts)

    def value(self, features: Floats, blur: float = 0.0) -> float:
        """The cost. `blur`, a share of the error, rounds off its kinks: see `expand`."""
        if self.squares:
            return float(features @ features)
        return self.expand(features, np.empty((0, len(features))), blur).value

    def expand(self, features: Floats, slopes: Floats, blur: float) -> Expansion:
        """The cost and its Gauss–Newton derivatives; `slopes` is (axes, features).

        Where `blur` is above 0, |x| becomes √(x² + μ²), and the maximum a high p-norm, so that Newton's method works.
        """
        if self.squares:
            return Expansion(float(features @ features), 2 * slopes @ features, 2 * slopes @ slopes.T)
        parts = zip(self.blocks, split(features, self._widths), split(slopes, self._widths), strict=True)
        soft = blur * math.sqrt(features @ features) + 1e-150
        values, gradients, hessians = map(
            np.array, zip(*(_score(b.metric, f, j, soft) for b, f, j in parts), strict=True)
        )
        power = min(self.power, 1 / max(blur, 1e-300))
        if power == 1:
            error, shares = float(self.signs @ values), self.signs
        else:
            top = values.max() + 1e-300
            error = float(top * np.sum((values / top) ** power) ** (1 / power))
            shares = (np.maximum(values, 1e-300) / max(error, 1e-300)) ** (power - 1)
        gradient = shares @ gradients
        hessian = np.einsum("b,bij->ij", np.maximum(shares, 0), hessians)
        if power > 1 and error > 0:
            apart = gradients - np.outer(values / error, gradient)
            hessian += (power - 1) * (apart.T * (shares / np.maximum(values, soft))) @ apart
        size = abs(error)
        return Expansion(error * size, 2 * size * gradient, 2 * (size * hessian + np.outer(gradient, gradient)))


def split(rows: Floats, widths: Sequence[int]) -> list[Floats]:
    ends = np.cumsum(widths).tolist()
    return [rows[..., end - width : end] for end, width in zip(ends, widths, strict=True)]


def _factor(block: Block, weight: float, size: int) -> float:
    if block.metric in SQUARED:
        return math.sqrt(weight / (block.spread() if block.metric == "nse" else 1))
    return weight / math.sqrt(block.spread() if block.metric == "kge" else size)


def _kge(block: Block, weight: float, residuals: Floats) -> Floats:
    """Features whose last two are KGE's terms of spread and bias. The squares of the others add up to 1 − r."""
    assert block.observed is not None
    observed = block.observed
    simulated = observed + (residuals if block.uncertainty is None else residuals * block.uncertainty)
    mean, deviation = simulated.mean(axis=1, keepdims=True), simulated.std(axis=1, keepdims=True)
    shape = (observed - observed.mean()) / observed.std()
    flat = deviation <= 1e-14 * np.maximum(np.abs(observed).max(), np.abs(mean))
    apart = np.where(flat, -math.sqrt(2) * shape, (simulated - mean) / np.where(flat, 1, deviation) - shape)
    ratios = np.hstack([deviation / observed.std(), mean / observed.mean()])
    return np.hstack([apart * math.sqrt(weight / (2 * len(observed))), weight * (ratios - 1)])


def _rotated(rows: Floats) -> Floats:
    """Rows with the same inner products, and no more columns than there are rows."""
    return rows if rows.shape[1] <= 2 * len(rows) else np.asarray(np.linalg.qr(rows.T, mode="r")).T


def _score(metric: str, features: Floats, slopes: Floats, soft: float) -> Expansion:
    if metric == "mae":
        root = math.sqrt(len(features))
        sizes = np.hypot(features, soft / root)
        bends = (soft / root / sizes) ** 2 / sizes
        return Expansion(sizes.sum() / root, slopes @ (features / sizes) / root, (slopes * bends) @ slopes.T / root)
    if metric == "kge":
        unlike = _score("sse", features[:-2], slopes[:, :-2], soft)
        length = _score("rmse", np.r_[unlike.value, features[-2:]], np.c_[unlike.gradient, slopes[:, -2:]], soft)
        return length._replace(hessian=length.hessian + unlike.value / length.value * unlike.hessian)
    if metric in SQUARED:
        return Expansion(float(features @ features), 2 * slopes @ features, 2 * slopes @ slopes.T)
    size = math.sqrt(features @ features + soft * soft)
    gradient = slopes @ features / size
    # This is (JJᵀ − ggᵀ) / size, written as a sum of squares so that rounding cannot make it indefinite.
    across = slopes - np.outer(gradient, features / size)
    return Expansion(size, gradient, (across @ across.T + np.outer(gradient, gradient) * (soft / size) ** 2) / size)
