"""A decaying signal to fit, and ways to run least squares on it."""

import numpy as np
from scipy.optimize import least_squares

from calibrator.methods.base import Problem, Results
from calibrator.methods.least_squares import LeastSquares
from tests.driver import drive, study_of

TIMES = np.linspace(0, 5, 40)
OBSERVED = 3 * np.exp(-1.2 * TIMES) + 0.5 + 0.02 * np.random.default_rng(0).standard_normal(40)
RANGES = {"a": (0, 10), "k": (0.1, 5), "c": (-2, 3)}


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2] - OBSERVED


def decay_jacobian(x):
    fading = np.exp(-x[1] * TIMES)
    return np.c_[fading, -x[0] * TIMES * fading, np.ones(len(TIMES))]


BEST = least_squares(decay, [3, 1, 0.5], decay_jacobian, xtol=1e-15, ftol=1e-15, gtol=1e-15).x
LOWEST = np.sqrt(np.mean(decay(BEST) ** 2))


def main_file(ranges=RANGES, children="", **attributes):
    """A range is (minimum, maximum), with any further attributes as text after them; or only such a text."""
    root = " ".join(f'{name}="{value}"' for name, value in ({"algorithm": "least-squares"} | attributes).items())
    for name, span in ranges.items():
        text = span if isinstance(span, str) else f'minimum="{span[0]}" maximum="{span[1]}" {" ".join(span[2:])}'
        children += f'<variable name="{name}" {text}/>'
    return f"<calibrate {root}>{children}</calibrate>"


def fit(function=decay, ranges=RANGES, children="", **attributes):
    return drive(main_file(ranges, children, **attributes), function)


def best(driven):
    return driven.history.values[driven.history.errors.argmin()]


def results_of(values, function, loss):
    residuals = [function(x) for x in values]
    errors = np.array([loss.error(parts) for parts in residuals])
    no = np.zeros(len(values), dtype=bool)
    return Results(np.arange(len(values)), values, errors, errors[:, None], errors[:, None], ~no, no, residuals)


def batches(function, loss, ranges=RANGES, **attributes):
    """For a loss that a Python function cannot have. Yields the method with the results of each batch."""
    method = LeastSquares(Problem(study_of(main_file(ranges, **attributes)), attributes.get("budget"), loss=loss))
    spent = 0
    while spent < method.budget and len(values := method.ask()):
        method.tell(results := results_of(values, function, loss))
        spent += len(values)
        yield method, results
