"""Search methods, one a file, behind ask and tell. They know nothing of files, processes or MPI."""

from importlib import import_module

from calibrator.methods.base import Method, Problem
from calibrator.study.algorithms import ALGORITHMS


def create(problem: Problem) -> Method:
    """The method that the study names."""
    module, name = ALGORITHMS[problem.study.algorithm].method.split(".")
    method: Method = getattr(import_module(f"{__name__}.{module}"), name)(problem)
    return method
