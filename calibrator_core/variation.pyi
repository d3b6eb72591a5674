import numpy as np
from numpy.typing import NDArray

def tournament(keys: NDArray[np.float64], count: int, bit_generator: np.random.BitGenerator) -> NDArray[np.int64]:
    """The places of `count` winners, each the one with the lower key of two drawn with replacement."""

def crossover(
    first: NDArray[np.float64], second: NDArray[np.float64], eta: float, bit_generator: np.random.BitGenerator
) -> NDArray[np.float64]:
    """A child of each pair of rows. Each gene is crossed by bounded SBX with probability ½, or else is the first's."""

def mutate_adaptively(genomes: NDArray[np.float64], bit_generator: np.random.BitGenerator) -> None:
    """Mutate rows of d genes and their d steps: σ ← clip(σ·e^N, 10⁻⁶, 1), then gain σN with probability ½."""

def vary(
    points: NDArray[np.float64], parents: NDArray[np.int64], differential: float, bit_generator: np.random.BitGenerator
) -> NDArray[np.float64]:
    """A child of each pair of places in `parents`, shape (n, 2).

    The share `differential` move towards the second parent and by the difference of two random points; the others
    come from SBX (η = 15) and polynomial mutation (η = 20).
    """

def stretch(
    unit: NDArray[np.float64], low: NDArray[np.float64], span: NDArray[np.float64], high: NDArray[np.float64]
) -> NDArray[np.float64]:
    """low + unit × span for each row, cut to [low, high]."""

def shrink(values: NDArray[np.float64], low: NDArray[np.float64], span: NDArray[np.float64]) -> NDArray[np.float64]:
    """(values − low) / span for each row, cut to [0, 1]."""
