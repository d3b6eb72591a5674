"""An island's life on its worker: breed a point, evaluate it, take it in, and pass it on."""

from collections.abc import Callable, Iterator

import numpy as np

from calibrator.execution.base import Island
from calibrator.simulation.batches import Batcher
from calibrator.simulation.failure import INFEASIBLE, OK
from calibrator.simulation.records import Evaluation, Run, RunResult
from calibrator.simulation.scorer import Scorer
from calibrator.study.feasibility import feasibility


def evolve(island: Island, scorer: Scorer, run: Callable[[Run], RunResult | None]) -> Iterator[Evaluation]:
    """Each of the island's evaluations, as it completes. They end early where `run` was stopped."""
    study, method = scorer.study, island.method
    batcher, feasible = Batcher(study, len(scorer.terms)), feasibility(study)
    seen = {each.point: each for each in island.known}
    for number in range(island.first, island.first + island.size):
        evaluation = Evaluation(number, batcher.notation.write(method.breed(1))[0])
        if feasible and not feasible(evaluation.point):
            evaluation.status, evaluation.simulated = INFEASIBLE, False
        elif evaluation.point in seen:
            evaluation.repeat(seen[evaluation.point])
        else:
            results = []
            for each in scorer.runs(evaluation):
                if (result := run(each)) is None:
                    return
                results.append(result)
                if result.status != OK:
                    break
            scorer.complete(evaluation, results)
            if study.cache and not method.problem.noisy:
                seen[evaluation.point] = evaluation
        method.absorb(batcher.results([evaluation], np.array([number - island.first])))
        yield evaluation
