# Small pieces that the kernels which vary points share.

from libc.math cimport exp, fabs, log

from calibrator_core.draws cimport bitgen_t, normal, uniform


cdef inline double clipped(double x) noexcept nogil:
    return min(max(x, 0.0), 1.0)


cdef inline double log_uniform(bitgen_t *source, double low, double high) noexcept nogil:
    return low * exp(uniform(source) * log(high / low))


cdef inline double reflected(double x) noexcept nogil:
    return clipped(1.0 - fabs(1.0 - fabs(x)))


cdef inline double jump(bitgen_t *source, double low, double high) noexcept nogil:
    """A normal step whose deviation is log-uniform."""
    cdef double deviation = log_uniform(source, low, high)
    return deviation * normal(source)
