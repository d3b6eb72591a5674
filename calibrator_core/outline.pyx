"""A table's outline: the shapes of its lines, with the numbers taken out."""

from libc.string cimport memchr, memcmp

from calibrator_core.text cimport LONG_TEXT, Buffer, append, finish, is_blank, is_digit, line_end, reserve, scan_decimal

cdef unsigned char ENDS_WORD[256]
for _byte in range(256):
    ENDS_WORD[_byte] = _byte <= 32 or _byte in b',;|"'


cdef inline const char *_skip_digits(const char *p) noexcept nogil:
    while is_digit(p[0]):
        p += 1
    return p


cdef inline const char *_skip_number(const char *p, bint *pointed) noexcept nogil:
    """The end of the word at p if it is a plain number, otherwise NULL. The text ends in a NUL."""
    cdef const char *q
    p += (p[0] == c'-') | (p[0] == c'+')
    q = _skip_digits(p)
    cdef bint point = q[0] == c'.'
    if point:
        q = _skip_digits(q + 1)
    if q - p == point:
        return NULL
    if q[0] | 32 == c'e' or q[0] | 32 == c'd':
        p = q + 1 + (q[1] == c'-' or q[1] == c'+')
        q = _skip_digits(p)
        if q == p:
            return NULL
    if not ENDS_WORD[<unsigned char>q[0]]:
        return NULL
    pointed[0] |= point
    return q


cdef char *_shape(const char *p, const char *end, char *out, bint *pointed) noexcept nogil:
    """Write a line's shape, which is never longer than the line. Returns its end."""
    cdef char *start = out
    cdef const char *q
    cdef const char *number
    cdef double value
    cdef bint spaced = False, listed, named
    while p < end:
        if is_blank(p[0]) and p[0] != c'\t':
            spaced = out > start and (out - 1)[0] != c'\t'
            p += 1
            continue
        if ENDS_WORD[<unsigned char>p[0]]:
            if spaced and p[0] == c'"':
                out[0] = c' '
                out += 1
            pointed[0] |= spaced and p[0] == c','
            out[0] = p[0]
            out, p, spaced = out + 1, p + 1, False
            continue
        q = number = _skip_number(p, pointed)
        if number == NULL:
            q = p
            while not ENDS_WORD[<unsigned char>q[0]]:
                q += 1
            if scan_decimal(p, q, c'.', &value) == q:
                number = q
        # Padding between listed numbers comes and goes with their signs, so it is no part of the shape.
        listed = number != NULL and out - start > 1 and (out - 2)[0] == c'0'
        listed = listed and ((out - 1)[0] == c',' or (out - 1)[0] == c';' or (out - 1)[0] == c'|')
        if listed and (out - 1)[0] == c',':
            pointed[0] |= spaced | (not is_digit(p[0]))
        if spaced and not listed:
            out[0] = c' '
            out += 1
        if number != NULL:
            out[0] = c'0'
            out += 1
        else:
            named = not is_digit(p[0])
            while p < q:
                if not (named and is_digit(p[0]) and is_digit(p[1])):
                    out[0] = c'0' if is_digit(p[0]) else p[0]
                    out += 1
                p += 1
        p, spaced = q, False
    return out


cdef inline char _weight(Py_ssize_t count) noexcept nogil:
    """A count of lines in one byte: exact up to 16, then its power of two, so that it seldom differs between runs."""
    cdef char code = 32
    while count > 16:
        code += count >= 32
        count = max(count // 2, 16)
    return code + count


cdef bint _outline(const char *text, const char *end, Buffer *shapes, Buffer *starts) noexcept nogil:
    cdef const char *p = text
    cdef const char *stop
    cdef char *new
    cdef Py_ssize_t size, last = 0, last_size = -1, count = 0
    cdef long long offset
    cdef bint pointed
    while p < end:
        stop = line_end(p, end)
        if not reserve(shapes, stop - p + 3):
            return False
        new, pointed = shapes.data + shapes.size + 2, False
        size = _shape(p, stop, new, &pointed) - new
        if size != last_size or memcmp(new, shapes.data + last + 2, size) != 0:
            if count:
                shapes.data[last] = _weight(count)
            last, last_size, count, offset = shapes.size, size, 0, p - text
            shapes.data[last + 1] = c' '
            new[size] = c'\n'
            shapes.size += size + 3
            if not append(starts, &offset, sizeof(offset)):
                return False
        if pointed and shapes.data[last + 1] != c'.' and memchr(shapes.data + last + 2, c',', size) != NULL:
            shapes.data[last + 1] = c'.'
        count += 1
        p = stop + 1
    if count:
        shapes.data[last] = _weight(count)
    offset = end - text
    return append(starts, &offset, sizeof(offset))


def outline(bytes text not None):
    cdef Buffer shapes = Buffer(NULL, 0, 0), starts = Buffer(NULL, 0, 0)
    cdef const char *p = text
    cdef Py_ssize_t size = len(text)
    cdef bint complete
    if size < LONG_TEXT:
        complete = _outline(p, p + size, &shapes, &starts)
    else:
        with nogil:
            complete = _outline(p, p + size, &shapes, &starts)
    try:
        sketch = finish(&shapes, complete)
    finally:
        offsets = finish(&starts, complete)
    return sketch, memoryview(offsets).cast("q")


def weight(int code):
    return code - 32 if code <= 48 else <long long>16 << min(code - 48, 50)
