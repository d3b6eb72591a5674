"""Selection and variation of points of the unit box, for the evolutionary methods."""

import numpy as np

from libc.math cimport exp, pow
from libc.stdint cimport int64_t

from calibrator_core.draws cimport below, bitgen_t, normal, source_of, uniform


def tournament(const double[::1] keys, Py_ssize_t count, bit_generator):
    if keys.shape[0] == 0:
        raise ValueError("a tournament needs entrants")
    cdef bitgen_t *source = source_of(bit_generator)
    result = np.empty(count, dtype=np.int64)
    cdef int64_t[::1] winners = result
    cdef Py_ssize_t i, one, other
    with nogil:
        for i in range(count):
            one = below(source, keys.shape[0])
            other = below(source, keys.shape[0])
            winners[i] = other if keys[other] < keys[one] else one
    return result


cdef inline double crossed(bitgen_t *source, double one, double other, double eta) noexcept nogil:
    """One of the two children of bounded simulated binary crossover."""
    cdef double low = min(one, other), high = max(one, other), gap = high - low
    if gap < 1e-14:
        return one
    cdef bint upper = uniform(source) < 0.5
    cdef double room = 1.0 - high if upper else low
    cdef double ua = uniform(source) * (2.0 - pow(1.0 + 2.0 * room / gap, -(eta + 1.0)))
    cdef double beta = pow(ua if ua <= 1.0 else 1.0 / (2.0 - ua), 1.0 / (eta + 1.0))
    return clipped(0.5 * (low + high + (beta if upper else -beta) * gap))


def crossover(const double[:, :] first, const double[:, :] second, double eta, bit_generator):
    if first.shape[0] != second.shape[0] or first.shape[1] != second.shape[1]:
        raise ValueError("the two arrays of parents differ in shape")
    cdef bitgen_t *source = source_of(bit_generator)
    result = np.array(first, order="C")
    cdef double[:, ::1] children = result
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(children.shape[0]):
            for j in range(children.shape[1]):
                if uniform(source) < 0.5:
                    children[i, j] = crossed(source, first[i, j], second[i, j], eta)
    return result


def mutate_adaptively(double[:, ::1] genomes, bit_generator):
    if genomes.shape[1] % 2:
        raise ValueError("a genome holds one step for each gene")
    cdef bitgen_t *source = source_of(bit_generator)
    cdef Py_ssize_t i, j, d = genomes.shape[1] // 2
    cdef double sigma
    with nogil:
        for i in range(genomes.shape[0]):
            for j in range(d):
                sigma = min(max(genomes[i, d + j] * exp(normal(source)), 1e-6), 1.0)
                genomes[i, d + j] = sigma
                if uniform(source) < 0.5:
                    genomes[i, j] = clipped(genomes[i, j] + sigma * normal(source))


cdef inline double polynomial(bitgen_t *source, double x, double eta) noexcept nogil:
    """Polynomial mutation. It is clipped, not squeezed, so that an optimum on a bound is met exactly."""
    cdef double u = 2.0 * uniform(source), power = 1.0 / (eta + 1.0)
    return clipped(x + (pow(u, power) - 1.0 if u < 1.0 else 1.0 - pow(2.0 - u, power)))


def vary(const double[:, :] points, const int64_t[:, ::1] parents, double differential, bit_generator):
    cdef Py_ssize_t i, j, one, other, third, fourth, forced, size = points.shape[0], d = points.shape[1]
    if d == 0 or parents.shape[1] != 2:
        raise ValueError("each child needs two parents with at least one gene")
    for i in range(parents.shape[0]):
        if not (0 <= parents[i, 0] < size and 0 <= parents[i, 1] < size):
            raise ValueError("a parent is not among the points")
    cdef bitgen_t *source = source_of(bit_generator)
    result = np.empty((parents.shape[0], d))
    cdef double[:, ::1] children = result
    cdef double factor, pull, rate, x
    cdef bint changed
    with nogil:
        for i in range(parents.shape[0]):
            one, other = parents[i, 0], parents[i, 1]
            if uniform(source) < differential:
                third, fourth = below(source, size), below(source, size)
                factor, pull, rate = log_uniform(source, 0.2, 1.0), 0.7 * uniform(source), 0.0
                for j in range(d):
                    x = points[one, j] + pull * (points[other, j] - points[one, j])
                    children[i, j] = clipped(x + factor * (points[third, j] - points[fourth, j]))
            else:
                rate = min(1.0 / d, 0.3)
                for j in range(d):
                    x = points[one, j]
                    children[i, j] = crossed(source, x, points[other, j], 15.0) if uniform(source) < 0.5 else x
            changed = False
            for j in range(d):
                if rate and uniform(source) < rate:
                    children[i, j] = polynomial(source, children[i, j], 20.0)
                changed |= children[i, j] != points[one, j]
            forced = below(source, d)
            if uniform(source) < 0.02:
                children[i, forced] = uniform(source)
            elif not changed:
                children[i, forced] = reflected(children[i, forced] + jump(source, 1e-4, 0.3))
    return result


def stretch(const double[:, :] unit, const double[::1] low, const double[::1] span, const double[::1] high):
    cdef Py_ssize_t i, j, d = unit.shape[1]
    if not low.shape[0] == span.shape[0] == high.shape[0] == d:
        raise ValueError("each axis needs its bounds")
    result = np.empty((unit.shape[0], d))
    cdef double[:, ::1] values = result
    with nogil:
        for i in range(unit.shape[0]):
            for j in range(d):
                values[i, j] = min(max(low[j] + unit[i, j] * span[j], low[j]), high[j])
    return result


def shrink(const double[:, :] values, const double[::1] low, const double[::1] span):
    cdef Py_ssize_t i, j, d = values.shape[1]
    if not low.shape[0] == span.shape[0] == d:
        raise ValueError("each axis needs its bounds")
    result = np.empty((values.shape[0], d))
    cdef double[:, ::1] unit = result
    with nogil:
        for i in range(values.shape[0]):
            for j in range(d):
                unit[i, j] = min(max((values[i, j] - low[j]) / span[j], 0.0), 1.0)
    return result
