"""The genetic algorithm on bits."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from calibrator.arrays import Floats, Integers
from calibrator.methods.base import Evolution, Problem, Results
from calibrator.methods.space import Space
from calibrator.study.model import Variable
from calibrator_core.genetic import ADAPTATION, MUTATION, REPRODUCTION, Layout

Genomes: TypeAlias = NDArray[np.uint64]


def _as_coded(variable: Variable) -> Variable:
    """An integer with a code for each value is coded linearly, if its log scale would leave high values without one."""
    if not variable.discrete or variable.scale != "log" or variable.minimum == variable.maximum:
        return variable
    low, high, ncodes = variable.minimum - 0.5, variable.maximum + 0.5, 2**variable.nbits
    skips = ncodes * math.log(high / (high - 1)) < math.log(high / low)
    return replace(variable, scale="linear") if skips and ncodes >= high - low else variable


class Genetic(Evolution):
    """A random first generation; after it, children of the survivors replace the worst.

    Only the survivors are kept, since the rest of a population breeds nothing. Fixed variables have no bits.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        study = self.study
        assert study.npopulation is not None and study.ngenerations is not None
        self._npopulation = study.npopulation
        self._kinds = np.repeat(np.array([MUTATION, REPRODUCTION, ADAPTATION], dtype=np.uint8), study.children)
        self._nsurvivors = study.npopulation - len(self._kinds)
        self.batch = len(self._kinds) or study.npopulation
        self.planned = study.npopulation + (study.ngenerations - 1) * len(self._kinds)

        widths = [study.variables[place].nbits for place in self.space.free]
        self._layout = Layout(widths)
        self._coded = Space([_as_coded(variable) for variable in study.variables])
        self._ncodes: Floats = 2.0 ** np.array(widths, dtype=float)
        self._whole = self.space.discrete[self.space.free]
        # A real's code stands for the low end of its slice of the range, a whole number's for the middle.
        self._within_slice = 0.5 * self._whole

        self._genomes: Genomes = np.empty((0, self._layout.nwords), dtype=np.uint64)
        self._written = self.nothing()
        self._errors: Floats = np.empty(0)
        self._outstanding: dict[int, bytes] = {}
        """The genomes of the points that are out, by id. Written values would not give them back: formats round."""
        self._nbred = 0
        self._nforeign = 0
        self._nchildren = 0

    def generation_size(self) -> int:
        return self._first_generation_left() or len(self._kinds)

    def breed(self, count: int) -> Floats:
        can_breed = len(self._errors) >= 2 and len(self._kinds) > 0
        nrandom = min(count, self._first_generation_left()) if can_breed else count
        parts = [self._random(nrandom)] if nrandom or not count else []
        if count > nrandom:
            kinds = self._kinds.take(np.arange(self._nchildren, self._nchildren + count - nrandom), mode="wrap")
            self._nchildren = (self._nchildren + len(kinds)) % len(self._kinds)
            parts.append(self._layout.breed(self._genomes, kinds, self.rng.bit_generator))
        genomes = np.concatenate(parts)
        values = self._coded.from_unit((self._layout.decode(genomes) + self._within_slice) / self._ncodes)
        if self._nbred == 0 and count and self.space.has_start:
            values[0] = self.space.start()
            genomes[:1] = self._layout.encode(self._nearest_codes(values[:1]))
        rows = self._rows(genomes).tolist()
        self._outstanding.update(zip(range(self._nbred, self._nbred + count), rows, strict=True))
        self._nbred += count
        return values

    def absorb(self, results: Results) -> None:
        own = [self._outstanding.pop(number, b"") for number in results.ids.tolist()]
        genomes = np.frombuffer(b"".join(own), dtype=np.uint64).reshape(-1, self._layout.nwords)
        if len(genomes) < len(own):
            self._nforeign += len(own) - len(genomes)
            known, genomes = genomes, self._layout.encode(self._nearest_codes(results.values))
            genomes[np.array([bool(genome) for genome in own])] = known
        self._keep_best(
            np.concatenate([self._genomes, genomes]),
            np.concatenate([self._written, results.values]),
            np.concatenate([self._errors, results.errors]),
        )

    def kept(self) -> Floats:
        return self._written

    def revise(self, results: Results) -> None:
        for values, error in zip(results.values, results.errors, strict=True):
            self._errors[(self._written == values).all(axis=1)] = error
        self._keep_best(self._genomes, self._written, self._errors)

    def _keep_best(self, genomes: Genomes, written: Floats, errors: Floats) -> None:
        order = np.argsort(errors, kind="stable")[: np.count_nonzero(np.isfinite(errors))]
        if self.study.schedule == "steady":
            # A good child breeds at once here, and its clones would soon crowd out every other survivor.
            order = order[np.sort(np.unique(self._rows(genomes[order]), return_index=True)[1])]
        order = order[: self._nsurvivors]
        self._genomes, self._written, self._errors = genomes[order], written[order], errors[order]

    def _rows(self, genomes: Genomes) -> NDArray[np.void]:
        return genomes.view(f"V{8 * self._layout.nwords}").ravel()

    def _first_generation_left(self) -> int:
        return max(self._npopulation - self._nbred - self._nforeign, 0)

    def _random(self, count: int) -> Genomes:
        unit = self.rng.random((count, self.space.dimension))
        codes = (unit * self._ncodes).astype(np.int64)
        if self._whole.any():
            # Random bits would favour the values that happen to have more codes.
            codes = np.where(self._whole, self._nearest_codes(self.space.from_unit(unit)), codes)
        return self._layout.encode(np.ascontiguousarray(codes))

    def _nearest_codes(self, values: Floats) -> Integers:
        codes = np.rint(self._coded.to_unit(values) * self._ncodes - self._within_slice)
        return np.ascontiguousarray(np.clip(codes, 0, self._ncodes - 1), dtype=np.int64)
