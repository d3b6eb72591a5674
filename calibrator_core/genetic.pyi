from collections.abc import Iterable
from typing import Final

import numpy as np
from numpy.typing import NDArray

MUTATION: Final[int]
"""Flip one bit of the genome, chosen uniformly."""
REPRODUCTION: Final[int]
"""Keep the bits that two different parents share, and draw the others."""
ADAPTATION: Final[int]
"""Pick a variable uniformly, and flip its bit number ⌊(1 − √u) × bits⌋ from the least significant."""

class Layout:
    """Genomes, shape (n, nwords), that hold an integer of `widths[i]` bits for each variable, without gaps."""

    def __init__(self, widths: Iterable[int]) -> None: ...
    @property
    def nvariables(self) -> int: ...
    @property
    def nbits(self) -> int: ...
    @property
    def nwords(self) -> int: ...
    def encode(self, integers: NDArray[np.int64]) -> NDArray[np.uint64]:
        """Integers, shape (n, nvariables) → genomes."""

    def decode(self, genomes: NDArray[np.uint64]) -> NDArray[np.int64]:
        """Genomes → integers, shape (n, nvariables)."""

    def breed(
        self, survivors: NDArray[np.uint64], kinds: NDArray[np.uint8], bit_generator: np.random.BitGenerator
    ) -> NDArray[np.uint64]:
        """A child of each kind listed. Survivors come best first, and a parent is number ⌊(1 − √u) × survivors⌋."""
