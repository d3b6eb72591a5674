"""Search methods, one a file, behind ask and tell. They know nothing of files, processes or MPI."""

from importlib import import_module

from calibrator.methods.base import Method, Problem
from calibrator.study.algorithms import ALGORITHMS


def find(algorithm: str) -> type[Method]:
    module, name = ALGORITHMS[algorithm].method.split(".")
    method: type[Method] = getattr(import_module(f"{__name__}.{module}"), name)
    return method


def create(problem: Problem) -> Method:
    """The method that the study names."""
    return find(problem.study.algorithm)(problem)
