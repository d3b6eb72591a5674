"""The norms that combine weighted errors into one."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Norm(NamedTuple):
    name: str
    p: float | None = None

    def of(self, terms: Sequence[float]) -> float:
        """Combine terms that already carry their weights."""
        if self.name == "sum":
            return sum(terms)
        if len(terms) == 1:
            return abs(terms[0])
        if self.name == "euclidian":
            return math.hypot(*terms)
        if self.name == "rms":
            return math.hypot(*terms) / math.sqrt(len(terms))
        if self.name == "taxicab":
            return sum(map(abs, terms))
        largest = max(map(abs, terms))
        if self.name == "maximum" or not self.p or not 0 < largest < math.inf:
            return largest
        try:  # Scaled by the largest term, so that a high power neither overflows nor vanishes.
            return largest * math.pow(sum(math.pow(abs(term) / largest, self.p) for term in terms), 1 / self.p)
        except OverflowError:
            return math.inf
