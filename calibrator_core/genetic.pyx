"""The genetic algorithm's operators, on genomes packed into 64-bit words."""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from calibrator_core.draws cimport below, bitgen_t, source_of, uniform


cdef enum Kind:
    MUTATE = 0
    REPRODUCE = 1
    ADAPT = 2

MUTATION, REPRODUCTION, ADAPTATION = int(MUTATE), int(REPRODUCE), int(ADAPT)


cdef inline Py_ssize_t favouring_low(bitgen_t *source, Py_ssize_t count) noexcept nogil:
    # u = 0 would give `count` itself.
    return min(<Py_ssize_t> ((1.0 - sqrt(uniform(source))) * count), count - 1)


cdef inline void flip(uint64_t *genome, Py_ssize_t bit) noexcept nogil:
    genome[bit >> 6] ^= (<uint64_t> 1) << (bit & 63)


cdef class Layout:
    cdef readonly Py_ssize_t nvariables, nbits, nwords
    # The first bit of each variable, and then the end of the last.
    cdef int64_t[::1] starts

    def __init__(self, widths):
        widths = [int(width) for width in widths]
        if not all([1 <= width <= 32 for width in widths]):
            raise ValueError("a variable has from 1 to 32 bits")
        self.starts = np.cumsum([0, *widths], dtype=np.int64)
        self.nvariables = len(widths)
        self.nbits = self.starts[self.nvariables]
        self.nwords = max(1, (self.nbits + 63) // 64)

    cdef check(self, const uint64_t[:, ::1] genomes):
        if genomes.shape[1] != self.nwords:
            raise ValueError(f"a genome has {self.nwords} words, not {genomes.shape[1]}")

    def encode(self, const int64_t[:, ::1] integers not None):
        if integers.shape[1] != self.nvariables:
            raise ValueError(f"a point has {self.nvariables} integers, not {integers.shape[1]}")
        result = np.zeros((integers.shape[0], self.nwords), dtype=np.uint64)
        cdef uint64_t[:, ::1] genomes = result
        cdef Py_ssize_t row, variable, word, offset, width
        cdef uint64_t integer, excess = 0
        with nogil:
            for row in range(integers.shape[0]):
                for variable in range(self.nvariables):
                    word, offset = self.starts[variable] >> 6, self.starts[variable] & 63
                    width = self.starts[variable + 1] - self.starts[variable]
                    integer = <uint64_t> integers[row, variable]
                    excess |= integer >> width
                    genomes[row, word] |= integer << offset
                    if offset + width > 64:
                        genomes[row, word + 1] |= integer >> (64 - offset)
        if excess:
            raise ValueError("an integer does not fit its variable's bits")
        return result

    def decode(self, const uint64_t[:, ::1] genomes not None):
        self.check(genomes)
        result = np.empty((genomes.shape[0], self.nvariables), dtype=np.int64)
        cdef int64_t[:, ::1] integers = result
        cdef Py_ssize_t row, variable, word, offset, width
        cdef uint64_t bits
        with nogil:
            for row in range(genomes.shape[0]):
                for variable in range(self.nvariables):
                    word, offset = self.starts[variable] >> 6, self.starts[variable] & 63
                    width = self.starts[variable + 1] - self.starts[variable]
                    bits = genomes[row, word] >> offset
                    if offset + width > 64:
                        bits |= genomes[row, word + 1] << (64 - offset)
                    integers[row, variable] = <int64_t> (bits & (((<uint64_t> 1) << width) - 1))
        return result

    def breed(self, const uint64_t[:, ::1] survivors not None, const uint8_t[::1] kinds not None, bit_generator):
        self.check(survivors)
        cdef Py_ssize_t count = survivors.shape[0], row, word, first, second, variable
        if count < 2:
            raise ValueError("breeding needs at least two survivors")
        for row in range(kinds.shape[0]):
            if kinds[row] > ADAPT:
                raise ValueError(f"there is no kind of child number {kinds[row]}")
        result = np.empty((kinds.shape[0], self.nwords), dtype=np.uint64)
        cdef uint64_t[:, ::1] children = result
        cdef bitgen_t *source = source_of(bit_generator)
        cdef uint64_t *child
        with bit_generator.lock, nogil:
            for row in range(kinds.shape[0]):
                child = &children[row, 0]
                first = favouring_low(source, count)
                memcpy(child, &survivors[first, 0], self.nwords * sizeof(uint64_t))
                if self.nbits == 0:
                    continue
                if kinds[row] == MUTATE:
                    flip(child, below(source, self.nbits))
                elif kinds[row] == REPRODUCE:
                    second = first
                    while second == first:
                        second = favouring_low(source, count)
                    for word in range(self.nwords):
                        child[word] ^= (child[word] ^ survivors[second, word]) & source.next_uint64(source.state)
                else:
                    variable = below(source, self.nvariables)
                    flip(
                        child,
                        self.starts[variable]
                        + favouring_low(source, self.starts[variable + 1] - self.starts[variable]),
                    )
        return result
