"""The best point's fit to each `<compare>`: `fit.csv`, and its scores for the summary."""

from typing import Any

from calibrator.arrays import Residuals
from calibrator.methods.base import Table
from calibrator.simulation.plan import Plan

COLUMNS = ("comparison", "key", "observed", "simulated", "residual")


def score_name(metric: str, weighted: bool, transform: str) -> str:
    return f"{'weighted ' * weighted}{metric.upper()}{' of the logarithms' * (transform == 'log')}"


def describe_fit(plan: Plan, residuals: Residuals) -> tuple[Table, list[dict[str, Any]]]:
    parts = iter(residuals[sum(objective.target is not None for objective in plan.study.objectives) :])
    rows: list[tuple[Any, ...]] = []
    scores: list[dict[str, Any]] = []
    for recipe in plan.recipes:
        if recipe.experiment.residuals:
            next(parts, None)
        for comparison, part in zip(recipe.reader.comparisons, parts, strict=False):
            if len(part) != comparison.counts["used"]:
                continue  # The observations were changed, and the change accepted with --force.
            compare = comparison.compare
            name = compare.name or f"{recipe.experiment.name}: {compare.observed}"
            if any(name == earlier["name"] for earlier in scores):
                name = f"{name} ({len(scores) + 1})"
            score = comparison.block.score(part)
            keys, observed, simulated = comparison.series(part)
            rows += [
                (name, *row) for row in zip(keys, observed.tolist(), simulated.tolist(), part.tolist(), strict=True)
            ]
            scores.append(
                {
                    "name": name,
                    "experiment": recipe.experiment.name,
                    "observed": compare.observed,
                    "key": compare.observed_key,
                    "metric": compare.metric,
                    "weighted": bool(compare.uncertainty),
                    "transform": compare.transform,
                    "score": 1 - score if compare.metric in ("nse", "kge") else score,
                    "observations": comparison.counts,
                }
            )
    return Table(COLUMNS, rows), scores
