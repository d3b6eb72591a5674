# What the archive of a profile shares with the moves along its ridge.

from libc.math cimport sqrt

cpdef enum:
    # How far a bin has been served since the stretches were last cut.
    DUE = 0
    MISSED = 1
    ASKED = 2
    SERVED = 3

cpdef enum:
    # The columns of the scores.
    ERROR = 0
    RUNS = 1
    REACH = 2


cdef inline double apart(const double *one, const double *other, Py_ssize_t d) noexcept nogil:
    cdef double total = 0.0
    cdef Py_ssize_t j
    for j in range(d):
        total += (one[j] - other[j]) * (one[j] - other[j])
    return sqrt(total)
