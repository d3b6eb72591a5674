# What the passes over a table's bytes share: lines, blanks, numbers and a buffer that grows.

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdlib cimport free, realloc
from libc.string cimport memchr, memcpy

cdef extern from "scan_decimal.h" nogil:
    bint is_digit "IS_DIGIT"(char c)
    const char *scan_decimal(const char *p, const char *end, char mark, double *value)

cdef enum:
    LONG_TEXT = 20000  # bytes; below this, handing over the GIL costs more than the work

cdef struct Buffer:
    char *data
    Py_ssize_t size, room


cdef inline bint reserve(Buffer *buffer, Py_ssize_t more) noexcept nogil:
    cdef char *data
    if buffer.size + more > buffer.room:
        data = <char *>realloc(buffer.data, 2 * (buffer.size + more))
        if data == NULL:
            return False
        buffer.data, buffer.room = data, 2 * (buffer.size + more)
    return True


cdef inline bint append(Buffer *buffer, const void *data, Py_ssize_t size) noexcept nogil:
    if not reserve(buffer, size + 1):
        return False
    memcpy(buffer.data + buffer.size, data, size)
    buffer.size += size
    return True


cdef inline bytes finish(Buffer *buffer, bint complete):
    try:
        if not complete:
            raise MemoryError
        return PyBytes_FromStringAndSize(buffer.data, buffer.size)
    finally:
        free(buffer.data)


cdef inline bint is_blank(char c) noexcept nogil:
    return <unsigned char>c <= 32


cdef inline const char *line_end(const char *p, const char *end) noexcept nogil:
    cdef const char *found = <const char *>memchr(p, c'\n', end - p)
    return end if found == NULL else found
