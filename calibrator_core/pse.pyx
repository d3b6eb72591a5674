"""Pattern Space Exploration: the sparse map of cells, and the moves that look for new ones."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcmp, memcpy

from calibrator_core.draws cimport below, bitgen_t, source_of, uniform
from calibrator_core.variation cimport bell, clipped, jump, log_uniform, reflected

# The entrants of a tournament, and the part of a hit that a point is charged for being a parent.
cdef Py_ssize_t ENTRANTS = 64
cdef double WEAR = 0.25


cdef inline uint64_t scrambled(const int64_t *cell, Py_ssize_t width) noexcept nogil:
    cdef uint64_t code = 0
    cdef Py_ssize_t j
    for j in range(width):
        code = (code + <uint64_t> cell[j]) * 0x9E3779B97F4A7C15ULL
        code ^= code >> 32
    return code


def locate(int64_t[::1] table, int64_t[:, ::1] known, Py_ssize_t size, const int64_t[:, ::1] cells):
    cdef Py_ssize_t i, slot, probes, width = cells.shape[1], mask = table.shape[0] - 1
    cdef size_t length = width * sizeof(int64_t)
    if width == 0 or width != known.shape[1]:
        raise ValueError("the cells and the known cells must have the same columns, and at least one")
    if size < 0 or size + cells.shape[0] > min(known.shape[0], mask) or mask & (mask + 1):
        raise ValueError("the table must be a power of two long, and both arrays have room for every cell")
    result = np.empty(cells.shape[0], dtype=np.int64)
    cdef int64_t[::1] places = result
    with nogil:
        for i in range(cells.shape[0]):
            slot = scrambled(&cells[i, 0], width) & mask
            for probes in range(mask):
                if not 0 <= table[slot] < size or memcmp(&known[table[slot], 0], &cells[i, 0], length) == 0:
                    break
                slot = (slot + 1) & mask
            if not 0 <= table[slot] < size:
                table[slot] = size
                memcpy(&known[size, 0], &cells[i, 0], length)
                size += 1
            places[i] = table[slot]
    return result, size


cdef inline Py_ssize_t rarest(bitgen_t *source, double[::1] wear) noexcept nogil:
    # One draw seeds a congruential sequence of entrants, as a draw for each would take most of the time.
    cdef uint64_t state = source.next_uint64(source.state)
    cdef Py_ssize_t winner = 0, rival, _
    cdef double least = INFINITY
    for _ in range(ENTRANTS):
        state = state * 6364136223846793005ULL + 1442695040888963407ULL
        rival = (state >> 32) * <uint64_t> wear.shape[0] >> 32
        winner = rival if wear[rival] < least else winner
        least = min(least, wear[rival])
    return winner


cdef inline Py_ssize_t nearest(
    bitgen_t *source, const double[:, :] points, Py_ssize_t parent, Py_ssize_t entrants, double *distance
) noexcept nogil:
    """The nearest to the parent of some random points, and its RMS distance; the parent where all coincide with it."""
    cdef Py_ssize_t winner = parent, rival, j, _
    cdef double least = INFINITY, total
    for _ in range(entrants):
        rival, total = below(source, points.shape[0]), 0.0
        for j in range(points.shape[1]):
            total += (points[rival, j] - points[parent, j]) * (points[rival, j] - points[parent, j])
        if 0.0 < total < least:
            winner, least = rival, total
    distance[0] = 0.3 if winner == parent else sqrt(least / points.shape[1])
    return winner


def explore(const double[:, :] points, double[::1] wear, Py_ssize_t count, bit_generator):
    if points.shape[0] == 0 or points.shape[1] == 0 or wear.shape[0] != points.shape[0]:
        raise ValueError("there must be points, and one wear for each")
    cdef bitgen_t *source = source_of(bit_generator)
    cdef Py_ssize_t i, j, parent, mate, gene, d = points.shape[1]
    result = np.empty((count, d))
    cdef double[:, ::1] children = result
    cdef double *child
    cdef double move, distance, scale, rate
    cdef bint changed
    with nogil:
        for i in range(count):
            child = &children[i, 0]
            parent = rarest(source, wear)
            wear[parent] += WEAR
            mate = nearest(source, points, parent, <Py_ssize_t> log_uniform(source, 2.0, 18.0), &distance)
            move, gene = uniform(source), below(source, d)
            for j in range(d):
                child[j] = points[parent, j]
            if move < 0.34:
                # Along the line to the mate, or away from it.
                scale = 0.7 * bell(source)
                for j in range(d):
                    child[j] += scale * (points[mate, j] - child[j]) + 0.05 * distance * bell(source)
            elif move < 0.68:
                # Some genes, each as far as it is from the mate's.
                rate = uniform(source)
                for j in range(d):
                    if j == gene or uniform(source) < rate:
                        child[j] += (points[mate, j] - child[j]) * (0.2 + 1.2 * bell(source))
            elif move < 0.88:
                scale, rate = distance * log_uniform(source, 0.3, 2.0), uniform(source)
                for j in range(d):
                    if j == gene or uniform(source) < rate * rate:
                        child[j] += scale * bell(source)
            elif move < 0.96:
                child[gene] += jump(source, 1e-4, 1.0)
            else:
                for j in range(d):
                    child[j] = uniform(source)
            changed = False
            for j in range(d):
                # Half the genes that leave the box stop at its wall; the rest approach it, as patterns crowd there.
                if child[j] != clipped(child[j]):
                    child[j] = clipped(child[j])
                    if uniform(source) < 0.5:
                        child[j] += uniform(source) * (points[parent, j] - child[j])
                changed |= child[j] != points[parent, j]
            if not changed:
                child[gene] = reflected(child[gene] + distance * bell(source))
    return result
