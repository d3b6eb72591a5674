"""Our searches and their peers behind one signature, for the benchmarks whose function returns one number."""

import contextlib
import time
import warnings
from typing import NamedTuple

import numpy as np


class Run(NamedTuple):
    errors: np.ndarray
    """In the order of evaluation."""
    seconds: float
    """Processor time outside the function."""


class _Done(Exception):
    pass


def _ours(algorithm):
    def solve(function, low, high, budget, seed):
        import calibrator

        calibrator.minimize(function, np.column_stack([low, high]), algorithm=algorithm, budget=budget, seed=seed)

    return solve


def _lq_cmaes(function, low, high, budget, seed):
    """From the centre, with a step of a fifth of the box and doubling populations (Hansen 2019)."""
    import cma

    options = {"bounds": [-5, 5], "seed": seed, "verbose": -9}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cma.fmin_lq_surr2(
            lambda x: function(low + (np.asarray(x) + 5) / 10 * (high - low)),
            np.zeros(len(low)),
            2,
            options,
            restarts=20,
        )


def _bobyqa(function, low, high, budget, seed):
    """From the centre, then from uniform points."""
    import nlopt

    def objective(x, _):
        # An exception does not pass cleanly through NLopt.
        try:
            return function(low + x * (high - low))
        except _Done:
            solver.force_stop()
            return 0.0

    rng = np.random.default_rng(seed)
    start = np.full(len(low), 0.5)
    while True:
        solver = nlopt.opt(nlopt.LN_BOBYQA, len(low))
        solver.set_min_objective(objective)
        solver.set_lower_bounds(0.0)
        solver.set_upper_bounds(1.0)
        solver.set_xtol_abs(1e-11)
        with contextlib.suppress(nlopt.RoundoffLimited, nlopt.ForcedStop):
            solver.optimize(start)
        if solver.get_force_stop():
            return
        start = rng.random(len(low))


SOLVERS = {"auto": _ours("auto"), "cmaes": _ours("cmaes"), "lq-CMA-ES": _lq_cmaes, "BOBYQA": _bobyqa}


def run(solver, function, low, high, *, budget, seed, target):
    """One search, ended by the budget or by the first error at or below the target."""
    errors = []
    inside = 0.0

    def counted(x):
        nonlocal inside
        if len(errors) >= budget or (errors and errors[-1] <= target):
            raise _Done
        begun = time.process_time()
        errors.append(float(function(x)))
        inside += time.process_time() - begun
        return errors[-1]

    begun = time.process_time()
    with contextlib.suppress(_Done):
        SOLVERS[solver](counted, np.asarray(low, dtype=float), np.asarray(high, dtype=float), budget, seed)
    return Run(np.array(errors), time.process_time() - begun - inside)


def warm_up(solver):
    """Keep imports out of the times."""
    run(solver, lambda x: float(np.abs(x).sum()), [-1, -2], [2, 1], budget=300, seed=1, target=-1.0)
