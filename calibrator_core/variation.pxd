# Small pieces that the kernels which vary points share.

from libc.math cimport exp, fabs, log, sqrt
from libc.stdint cimport uint64_t

from calibrator_core.draws cimport bitgen_t, uniform


cdef inline double clipped(double x) noexcept nogil:
    return min(max(x, 0.0), 1.0)


cdef inline double log_uniform(bitgen_t *source, double low, double high) noexcept nogil:
    return low * exp(uniform(source) * log(high / low))


cdef inline double reflected(double x) noexcept nogil:
    return clipped(1.0 - fabs(1.0 - fabs(x)))


cdef inline double bell(bitgen_t *source) noexcept nogil:
    """Nearly normal, at a tenth of the cost: the sum of four uniform numbers, with variance 1, and never 0."""
    cdef uint64_t bits = source.next_uint64(source.state)
    cdef int total = (bits & 0xFFFF) + (bits >> 16 & 0xFFFF) + (bits >> 32 & 0xFFFF) + (bits >> 48)
    return ((total | 1) - 131070) * (sqrt(3.0) / 65536)


cdef inline double jump(bitgen_t *source, double low, double high) noexcept nogil:
    """A step whose deviation is log-uniform."""
    cdef double deviation = log_uniform(source, low, high)
    return deviation * bell(source)
