"""The genetic algorithm's own time per evaluation, against pymoo's GA. Run: python -m tests.benchmarks.genetic"""

import sys
import time

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem as PymooProblem
from pymoo.problems.static import StaticProblem

from calibrator.methods import create
from calibrator.methods.base import Problem, Results
from calibrator.study.model import Study, Variable

POPULATION, GENERATIONS, VARIABLES = 200, 50, 10
MUST, AIM = 10, 50


class Stopwatch:
    seconds = 0.0

    def __call__(self, function, *arguments, **keywords):
        start = time.process_time()
        result = function(*arguments, **keywords)
        self.seconds += time.process_time() - start
        return result


def sphere(x):
    return np.sum((x - 0.3) ** 2, axis=1)


def ours(seed):
    study = Study(
        variables=tuple(Variable(name=f"x{i}", minimum=0.0, maximum=1.0, nbits=32) for i in range(VARIABLES)),
        algorithm="genetic",
        npopulation=POPULATION,
        ngenerations=GENERATIONS,
        mutation=0.25,
        reproduction=0.25,
        adaptation=0.25,
        seed=seed,
    )
    method, timed, done = create(Problem(study, None)), Stopwatch(), 0
    while count := len(values := timed(method.ask)):
        errors, ids, paid = sphere(values), np.arange(done, done + count), np.ones(count, dtype=bool)
        timed(method.tell, Results(ids, values, errors, errors[:, None], values[:, :0], paid, ~paid, [None] * count))
        done += count
    return timed.seconds / done


def pymoo(seed, eliminate_duplicates):
    problem = PymooProblem(n_var=VARIABLES, n_obj=1, xl=0.0, xu=1.0)
    algorithm, timed, done = GA(pop_size=POPULATION, eliminate_duplicates=eliminate_duplicates), Stopwatch(), 0
    algorithm.setup(problem, termination=("n_gen", GENERATIONS), seed=seed)
    while algorithm.has_next():
        population = timed(algorithm.ask)
        Evaluator().eval(StaticProblem(problem, F=sphere(population.get("X"))[:, None]), population)
        timed(algorithm.tell, infills=population)
        done += len(population)
    return timed.seconds / done


def main():
    own, default, lean = np.median([(ours(seed), pymoo(seed, True), pymoo(seed, False)) for seed in range(5)], axis=0)
    print(f"Ask and tell per evaluation, population {POPULATION}, {VARIABLES} variables: {own * 1e6:.2f} µs")
    print(f"  pymoo's GA: {default * 1e6:.1f} µs, {default / own:.0f}× as long (must {MUST}×, aim {AIM}×)")
    print(f"  pymoo's GA without its search for duplicates: {lean * 1e6:.1f} µs, {lean / own:.0f}× as long")
    return int(default / own < MUST)


if __name__ == "__main__":
    sys.exit(main())
