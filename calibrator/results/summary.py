"""`summary.json`: the answer, for programs and for the report."""

import math
from collections import Counter
from typing import Any

from calibrator import __version__
from calibrator.results.outcome import Outcome
from calibrator.results.tables import distinct
from calibrator.simulation.failure import INFEASIBLE, OK
from calibrator.study.model import Study
from calibrator.study.values import Notation


def summarise(study: Study, outcome: Outcome) -> dict[str, Any]:
    statuses = Counter([each.status for each in outcome.history])
    failures = {kind: count for kind, count in statuses.items() if kind not in (OK, INFEASIBLE)}
    simulated = sum([each.simulated for each in outcome.history])
    best: dict[str, Any] | None = None
    if outcome.best:
        best = {"error": outcome.best.error}
        best["variables"] = Notation(study.variables, study.nagents).single(outcome.best.point)
        if outcome.best.outputs:
            names = distinct(
                [],
                objective=[each.name for each in study.objectives],
                observable=[each.name for each in study.observables],
            )
            best["outputs"] = dict(zip(names, outcome.best.outputs, strict=True))
    return {
        "status": outcome.status,
        "reason": outcome.reason,
        "message": outcome.message,
        "algorithm": study.algorithm,
        "seed": study.seed,
        "budget": outcome.budget,
        "noisy": outcome.noisy,
        "evaluations": len(outcome.history),
        "simulated": simulated,
        "cached": len(outcome.history) - simulated - statuses[INFEASIBLE],
        "infeasible": statuses[INFEASIBLE],
        "probes": outcome.probes,
        "failed": sum(failures.values()),
        "failures": failures,
        "best": best,
        **outcome.conclusion.summary,
        "findings": list(outcome.conclusion.lines),
        "warnings": list(outcome.conclusion.warnings),
        "seconds": round(outcome.seconds, 3),
        "workers": outcome.workers,
        "busy": round(outcome.busy, 4),
        "version": __version__,
    }


def as_json(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null."""
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
