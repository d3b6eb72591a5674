# Random draws from a NumPy BitGenerator, for kernels that run without the GIL.

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport M_PI, cos, log, sqrt
from libc.stdint cimport uint32_t, uint64_t


cdef extern from "numpy/random/bitgen.h":
    ctypedef struct bitgen_t:
        void *state
        uint64_t (*next_uint64)(void *state) noexcept nogil
        uint32_t (*next_uint32)(void *state) noexcept nogil
        double (*next_double)(void *state) noexcept nogil


cdef inline bitgen_t *source_of(object bit_generator) except NULL:
    return <bitgen_t *> PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")


cdef inline double uniform(bitgen_t *source) noexcept nogil:
    return source.next_double(source.state)


cdef inline Py_ssize_t below(bitgen_t *source, Py_ssize_t count) noexcept nogil:
    return <Py_ssize_t> (uniform(source) * count)


cdef inline double normal(bitgen_t *source) noexcept nogil:
    # Box-Muller; 1 - u is never 0.
    cdef double radius = sqrt(-2.0 * log(1.0 - uniform(source)))
    return radius * cos(2.0 * M_PI * uniform(source))
