"""The table of algorithms. A new method is one file in `calibrator.methods` and one row here."""

from typing import NamedTuple


class Algorithm(NamedTuple):
    method: str
    """`module.Class` in `calibrator.methods`, imported only when it is used."""
    summary: str
    takes: str = ""
    """The attributes that it reads, of those that not every algorithm reads."""
    needs: str = ""
    """The attributes that it cannot do without; `a|b` is either."""
    schedules: str = "generational"
    legacy: bool = False
    exact: bool = False
    """Whether its answer rests on how each point was drawn, so that it can make little of a history that it adopts."""


_PASSES = "niterations nbest tolerance nsteps nfinal_steps climbing relaxation nestimates step"
_GENETIC = "npopulation ngenerations mutation reproduction adaptation nbits"
_POPULATION = "npopulation ngenerations nsimulations variant"
_DESIGN = "nsimulations density mean deviation"
_LENGTH = "budget|ngenerations|nsimulations"
_ALL_SCHEDULES = "generational steady islands"

ALGORITHMS = {
    "auto": Algorithm("auto.Auto", "the best fit in the fewest runs, with nothing to tune", "npopulation"),
    "least-squares": Algorithm("least_squares.LeastSquares", "a trust-region fit of the residuals", "npopulation"),
    "cmaes": Algorithm("cmaes.Cmaes", "CMA-ES with restarts, for rugged or noisy errors", "npopulation variant"),
    "sweep": Algorithm("passes.Sweep", "a regular grid", f"nsweeps {_PASSES}", "nsweeps", legacy=True),
    "orthogonal": Algorithm(
        "passes.Orthogonal", "a random point in each cell of a grid", f"nsweeps {_PASSES}", "nsweeps", legacy=True
    ),
    "Monte-Carlo": Algorithm(
        "passes.MonteCarlo", "uniform random points", f"nsimulations {_PASSES}", "nsimulations|budget", legacy=True
    ),
    "genetic": Algorithm(
        "genetic.Genetic", "a genetic algorithm on bits", _GENETIC, _GENETIC, "generational steady", legacy=True
    ),
    "lhs": Algorithm("designs.LatinHypercube", "a Latin hypercube", _DESIGN, "budget|nsimulations"),
    "sobol": Algorithm("designs.Sobol", "a scrambled Sobol sequence", _DESIGN, "budget|nsimulations"),
    "profile": Algorithm(
        "profile.Profile",
        "the lowest error at each value of a variable",
        f"profile nbins validity {_POPULATION}",
        f"profile {_LENGTH}",
        _ALL_SCHEDULES,
    ),
    "pse": Algorithm("pse.Pse", "every pattern that the model can produce", _POPULATION, _LENGTH, _ALL_SCHEDULES),
    "ppse": Algorithm(
        "ppse.Ppse", "the probability of each pattern", "npopulation density mean deviation", "budget", exact=True
    ),
    "nsga2": Algorithm("nsga2.Nsga2", "the front of several objectives", _POPULATION, _LENGTH, _ALL_SCHEDULES),
    "dichotomic": Algorithm(
        "dichotomic.Dichotomic", "intervals for the parameters of agents", "npopulation", "budget", exact=True
    ),
}

SPECIFIC = frozenset(name for algorithm in ALGORITHMS.values() for name in algorithm.takes.split())
"""The attributes that only some algorithms read. The others ignore them."""
