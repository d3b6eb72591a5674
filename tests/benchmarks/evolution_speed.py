"""CPU time of ask and tell per evaluation, in batches of 200, beside pyribs and pymoo: the best of three rounds."""

import sys
import time

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem as PymooProblem
from pymoo.problems.static import StaticProblem
from ribs.archives import GridArchive
from ribs.emitters import GaussianEmitter
from ribs.schedulers import Scheduler

from calibrator.methods import create
from calibrator.methods.base import Problem, Results
from tests.benchmarks.exploration_problems import FUNNEL_OBSERVABLES, TWO_OBJECTIVES, funnel, main_file, rastrigin, zdt
from tests.driver import study_of

BATCH = 200


def microseconds(ask, evaluate, tell, budget):
    spent = 0.0
    for first in range(0, budget, BATCH):
        started = time.process_time()
        points = ask()
        spent += time.process_time() - started
        results = evaluate(points, first)
        started = time.process_time()
        tell(results)
        spent += time.process_time() - started
    return 1e6 * spent / budget


def ours(algorithm, box, children, function, budget, **attributes):
    study = study_of(main_file(algorithm, *box, children, budget=budget, npopulation=BATCH, **attributes))
    method = create(Problem(study, budget, objectives=tuple(o.name for o in study.objectives) or ("error",)))

    def evaluate(values, first):
        numbers, flags = function(values).reshape(BATCH, -1), np.ones(BATCH, dtype=bool)
        objectives, observables = (np.zeros((BATCH, 1)), numbers) if study.observables else (numbers, numbers[:, :0])
        ids = np.arange(first, first + BATCH)
        return Results(ids, values, objectives.sum(axis=1), objectives, observables, flags, ~flags, [None] * BATCH)

    return microseconds(method.ask, evaluate, method.tell, budget)


def pyribs(box, dims, ranges, function, budget):
    d, low, high = box
    archive = GridArchive(solution_dim=d, dims=dims, ranges=ranges, seed=1)
    emitter = GaussianEmitter(
        archive,
        sigma=0.02 * (high - low),
        initial_solutions=np.random.default_rng(1).uniform(low, high, (BATCH, d)),
        bounds=[(low, high)] * d,
        batch_size=BATCH,
        seed=1,
    )
    scheduler = Scheduler(archive, [emitter])
    return microseconds(scheduler.ask, lambda x, _: function(x), lambda results: scheduler.tell(*results), budget)


def pymoo(function, budget):
    problem = PymooProblem(n_var=30, n_obj=2, xl=0.0, xu=1.0)
    algorithm = NSGA2(BATCH).setup(problem, termination=("n_eval", budget), seed=1)

    def evaluate(population, first):
        Evaluator().eval(StaticProblem(problem, F=function(population.get("X"))), population)
        return population

    return microseconds(algorithm.ask, evaluate, lambda population: algorithm.tell(infills=population), budget)


def main():
    error, observe, objectives = rastrigin(0).error, funnel(0), zdt(1, 0)
    wide, unit = (6, -5.12, 5.12), (5, 0, 1)
    contests = {
        "profile": (
            lambda variant: ours("profile", wide, "", error, 40_000, profile="x0", nbins=1000, variant=variant),
            lambda: pyribs(wide, [1000], [wide[1:]], lambda x: (-error(x), x[:, :1]), 40_000),
            "pyribs",
            1,
        ),
        "pse": (
            lambda variant: ours("pse", unit, FUNNEL_OBSERVABLES, observe, 40_000, variant=variant),
            lambda: pyribs(unit, [30] + [2] * 4, [(0, 30)] + [(0, 2)] * 4, lambda x: (0 * x[:, 0], observe(x)), 40_000),
            "pyribs",
            1,
        ),
        "nsga2": (
            lambda variant: ours("nsga2", (30, 0, 1), TWO_OBJECTIVES, objectives, 10_000, variant=variant),
            lambda: pymoo(objectives, 10_000),
            "pymoo",
            10,
        ),
    }
    failed = False
    print(f"{'µs':8}{'default':>9}{'paper':>9}{'baseline':>17}{'times faster':>14}{'must':>6}")
    for name, (own, other, library, must) in contests.items():
        default, paper, baseline = np.min([[own("default"), own("paper"), other()] for _ in range(3)], axis=0)
        missed = baseline / default < must
        failed |= missed
        row = f"{name:8}{default:9.2f}{paper:9.2f}{library:>9}{baseline:8.2f}{baseline / default:14.1f}{must:6}"
        print(row + "  FAILED" * bool(missed), flush=True)
    return failed


if __name__ == "__main__":
    sys.exit(int(main()))
