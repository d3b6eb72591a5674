"""Calibration profiles: the archive of each bin's best point, and the measures that select among them."""

import numpy as np

from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

cpdef enum:
    # What `offer` does with noise.
    EXACT = 0
    OVERWRITE = 1
    RACE = 2

# A challenger with this many runs may replace an elite that has more.
cdef double TRIAL = 4
# A value that is an edge on paper opens that edge's bin, whichever way its scaling was rounded.
cdef double nudge = 1e-14
NUDGE = nudge


cdef inline bint same(const double *one, const double *other, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(d):
        if one[j] != other[j]:
            return False
    return True


cdef inline void swap(double *one, double *other, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(width):
        one[j], other[j] = other[j], one[j]


cdef inline bint leads(double[:, :, ::1] scores, Py_ssize_t b) noexcept nogil:
    return scores[1, b, <int> ERROR] < scores[0, b, <int> ERROR]


cdef inline Py_ssize_t locate(const double[::1] edges, double x) noexcept nogil:
    """The bin of x; −1 outside the edges, which span the whole unit range except on an island."""
    cdef Py_ssize_t n = edges.shape[0] - 1, low = 0, high = n, middle
    if not edges[0] <= x <= edges[n] or x == edges[n] < 1.0:
        return -1
    middle = min(<Py_ssize_t> (x * n), n - 1)
    x += nudge
    if edges[middle] <= x < edges[middle + 1]:
        return middle
    while high - low > 1:
        middle = (low + high) // 2
        if edges[middle] <= x:
            low = middle
        else:
            high = middle
    return low


def offer(
    double[:, :, ::1] records,
    double[:, :, ::1] scores,
    const double[::1] edges,
    uint8_t[::1] service,
    uint8_t[::1] misses,
    const double[:, ::1] new_records,
    const double[:] errors,
    Py_ssize_t axis,
    Py_ssize_t d,
    int rule,
    uint8_t tries,
):
    cdef Py_ssize_t i, b, seat, n = records.shape[1], width = records.shape[2], seats = 1 + (rule == RACE)
    if (records.shape[0], scores.shape[0], scores.shape[1], scores.shape[2]) != (seats, seats, n, 3):
        raise ValueError("the records and scores do not suit each other, or the rule")
    if n == 0 or (edges.shape[0], service.shape[0], misses.shape[0]) != (n + 1, n, n):
        raise ValueError("the arrays of the archive differ in their number of bins")
    if not (new_records.shape[0] == errors.shape[0] and 0 <= axis < d <= width == new_records.shape[1]):
        raise ValueError("each new record needs an error and the archive's width, and the axis must be a gene")
    cdef const double *record
    cdef double *score
    cdef double error, reach
    with nogil:
        for i in range(errors.shape[0]):
            b, error, record = locate(edges, new_records[i, axis]), errors[i], &new_records[i, 0]
            if b < 0:
                continue
            if service[b] != SERVED:
                misses[b] += not isfinite(error)
                service[b] = SERVED if isfinite(error) or misses[b] >= tries else MISSED
            seat = seats if rule == EXACT else 0
            while seat < seats and not (scores[seat, b, <int> RUNS] and same(record, &records[seat, b, 0], d)):
                seat += 1
            if seat < seats:
                score = &scores[seat, b, 0]
                if isfinite(error):
                    # The first run is left out of the mean: the point is here because that run was low.
                    if rule == OVERWRITE or score[<int> RUNS] == 1:
                        score[<int> ERROR] = error
                    else:
                        score[<int> ERROR] += error / score[<int> RUNS] - score[<int> ERROR] / score[<int> RUNS]
                    score[<int> RUNS] += 1
                elif seat:
                    score[<int> ERROR], score[<int> RUNS] = INFINITY, 0
            elif isfinite(error) and error < scores[seats - 1, b, <int> ERROR]:
                # A challenger that still leads after a second run is left to finish its race.
                if rule == RACE and scores[1, b, <int> RUNS] > 1 and leads(scores, b):
                    continue
                reach = apart(record, &records[0, b, 0], d) if scores[0, b, <int> RUNS] else 0.0
                score = &scores[seats - 1, b, 0]
                score[<int> ERROR], score[<int> RUNS], score[<int> REACH] = error, 1, reach
                memcpy(&records[seats - 1, b, 0], record, width * sizeof(double))
            if rule == RACE and leads(scores, b) and scores[1, b, <int> RUNS] >= min(scores[0, b, <int> RUNS], TRIAL):
                swap(&scores[0, b, 0], &scores[1, b, 0], 3)
                swap(&records[0, b, 0], &records[1, b, 0], width)


def contributions(const double[:] x, const double[:] f):
    if x.shape[0] != f.shape[0]:
        raise ValueError("each elite needs a place and an error")
    result = np.full(x.shape[0], np.inf)
    cdef double[::1] g = result
    cdef Py_ssize_t j
    with nogil:
        for j in range(1, x.shape[0] - 1):
            g[j] = 0.5 * ((f[j - 1] - f[j]) * (x[j + 1] - x[j]) + (f[j + 1] - f[j]) * (x[j] - x[j - 1]))
    return result


def leaders(const double[:] errors, const int64_t[::1] cuts):
    cdef Py_ssize_t c, b, best
    if cuts.shape[0] < 2 or cuts[0] != 0 or cuts[cuts.shape[0] - 1] != errors.shape[0]:
        raise ValueError("the cuts must run from 0 to the number of bins")
    for c in range(cuts.shape[0] - 1):
        if cuts[c] >= cuts[c + 1]:
            raise ValueError("the cuts must rise")
    result = np.empty(cuts.shape[0] - 1, dtype=np.int64)
    cdef int64_t[::1] found = result
    with nogil:
        for c in range(found.shape[0]):
            best = cuts[c]
            for b in range(cuts[c] + 1, cuts[c + 1]):
                if errors[b] < errors[best]:
                    best = b
            found[c] = best
    return result
