"""A table's cells: where they lie in a line, one column's text, and its numbers."""

from libc.math cimport NAN
from libc.string cimport memchr

import numpy

from calibrator_core.text cimport LONG_TEXT, Buffer, append, finish, is_blank, is_digit, line_end, reserve, scan_decimal

cdef struct Cell:
    const char *start
    const char *end


cdef inline const char *_closing_quote(const char *p, const char *end, char separator) noexcept nogil:
    """The quote that closes the cell which opens at p, or NULL where that one is an ordinary character."""
    cdef const char *q
    p += 1
    while p < end and (p[0] != c'"' or (p + 1 < end and p[1] == c'"')):
        p += 1 + (p[0] == c'"')
    if p >= end:
        return NULL
    q = p + 1
    while q < end and is_blank(q[0]) and q[0] != separator:
        q += 1
    return p if q == end or q[0] == separator or (separator == c' ' and q > p + 1) else <const char *>NULL


cdef inline const char *_next_cell(const char *p, const char *end, char separator, Cell *cell) noexcept nogil:
    """Find the cell at p. Returns where the next one starts, or NULL where the line had no more."""
    cdef const char *closing = NULL
    if p > end:
        return NULL
    while p < end and is_blank(p[0]) and (p[0] != separator or separator == c' '):
        p += 1
    if p == end and separator == c' ':
        return NULL
    cell.start = p
    if p < end and p[0] == c'"':
        closing = _closing_quote(p, end, separator)
        if closing != NULL:
            cell.start, p = p + 1, closing
    if separator == c' ':
        while p < end and not is_blank(p[0]):
            p += 1
    else:
        while p < end and p[0] != separator:
            p += 1
    cell.end = p if closing == NULL else closing
    while cell.end > cell.start and is_blank((cell.end - 1)[0]):
        cell.end -= 1
    while cell.start < cell.end and is_blank(cell.start[0]):
        cell.start += 1
    return p + 1


cdef inline const char *_inside_border(const char *p, const char *end, char separator) noexcept nogil:
    """Skip the left border of a line like `| 1 | 2 |`."""
    cdef const char *q = p
    if separator != c'|':
        return p
    while q < end and is_blank(q[0]):
        q += 1
    while end > q and is_blank((end - 1)[0]):
        end -= 1
    return q + 1 if end - q > 1 and q[0] == c'|' and (end - 1)[0] == c'|' else p


def split(bytes line not None, bytes separator not None):
    cdef const char *start = line
    cdef const char *end = start + len(line)
    cdef char mark = ord(separator)
    cdef Cell cell
    cdef const char *p = _next_cell(_inside_border(start, end, mark), end, mark, &cell)
    spans = []
    while p != NULL:
        spans.append((cell.start - start, cell.end - start))
        p = _next_cell(p, end, mark, &cell)
    return spans


cdef inline bint _append_cell(Buffer *out, const char *start, const char *end) noexcept nogil:
    if not append(out, start, end - start):
        return False
    out.data[out.size] = c'\n'
    out.size += 1
    return True


cdef struct Wanted:
    char separator
    Py_ssize_t cells, numbers  # the places of a column to copy and of one to read; -1 for none
    Buffer copied, read


cdef inline const char *_plain_number(const char *p, const char *end, char separator, double *value) noexcept nogil:
    """Like `_next_cell`, where the cell is a number with no quotes around it; otherwise NULL."""
    while p < end and p[0] == c' ':
        p += 1
    p = scan_decimal(p, end, c'.', value)
    if p == NULL:
        return NULL
    if separator == c' ':
        return p + 1 if p == end or is_blank(p[0]) else <const char *>NULL
    while p < end and p[0] == c' ':
        p += 1
    return p + 1 if p == end or p[0] == separator else <const char *>NULL


cdef bint _take(const char *p, const char *end, Wanted *wanted, bint *plain) noexcept nogil:
    cdef const char *stop
    cdef const char *after
    cdef Cell cell
    cdef double value
    cdef char separator = wanted.separator
    cdef Py_ssize_t place, last = max(wanted.cells, wanted.numbers)
    while p < end:
        stop = line_end(p, end)
        p = _inside_border(p, stop, separator)
        for place in range(last + 1):
            if place == wanted.numbers:
                after = _plain_number(p, stop, separator, &value) if p != NULL else <const char *>NULL
                if after == NULL:
                    plain[0] = False
                elif not append(&wanted.read, &value, sizeof(value)):
                    return False
                elif place != wanted.cells:
                    p = after
                    continue
            if p != NULL:
                p = _next_cell(p, stop, separator, &cell)
            if p == NULL:
                cell.start = cell.end = stop
            if place == wanted.cells and not _append_cell(&wanted.copied, cell.start, cell.end):
                return False
        p = stop + 1
    return True


cdef bint _take_all(
    const char *text, const long long[::1] starts, const long long[::1] runs, Wanted *wanted, bint *plain
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(runs.shape[0]):
        if not _take(text + starts[runs[i]], text + starts[runs[i] + 1], wanted, plain):
            return False
    return True


def columns(
    bytes text not None,
    const long long[::1] starts not None,
    const long long[::1] runs not None,
    bytes separator not None,
    Py_ssize_t cells,
    Py_ssize_t numbers=-1,
):
    cdef Wanted wanted = Wanted(ord(separator), cells, numbers, Buffer(NULL, 0, 0), Buffer(NULL, 0, 0))
    cdef const char *p = text
    cdef Py_ssize_t i, size = len(text)
    cdef bint complete, plain = numbers >= 0
    for i in range(runs.shape[0]):
        if not (0 <= runs[i] < starts.shape[0] - 1 and 0 <= starts[runs[i]] <= starts[runs[i] + 1] <= size):
            raise IndexError("a run of lines lies outside the text")
    if size < LONG_TEXT:
        complete = _take_all(p, starts, runs, &wanted, &plain)
    else:
        with nogil:
            complete = _take_all(p, starts, runs, &wanted, &plain)
    try:
        copied = finish(&wanted.copied, complete)
    finally:
        read = finish(&wanted.read, complete)
    return copied, numpy.frombuffer(read) if plain else None


cdef inline const char *_skip_characters(const char *p, const char *end, Py_ssize_t count) noexcept nogil:
    while p < end and count > 0:
        p, count = p + 1, count - 1
        while p < end and p[0] & 0xC0 == 0x80:
            p += 1
    return p


cdef inline char _opening(const char *p) noexcept nogil:
    if p[0] == c'#' or p[0] == c'%' or p[0] == c'!':
        return p[0]
    p += p[0] == c'-' or p[0] == c'+'
    p += p[0] == c'.'
    return c'0' if is_digit(p[0]) or p[0] == c'*' else c'a'


cdef inline bint _cuts_number(const char *line, const char *p, const char *last, const char *stop) noexcept nogil:
    """Whether [p, last) is a real number without the minus before it, or without all of the exponent after it."""
    cdef const char *whole
    cdef double value
    if memchr(p, c'.', last - p) == NULL:
        return False
    if p > line and (p - 1)[0] == c'-' and (is_digit(p[0]) or p[0] == c'.'):
        return True
    if last == stop or not (is_digit(last[0]) or last[0] | 32 == c'e' or last[0] | 32 == c'd'):
        return False
    while p < last and is_blank(p[0]):
        p += 1
    whole = scan_decimal(p, stop, c'.', &value)
    if whole == NULL or whole <= last:
        return False
    # A digit may belong to the next field, unless it is the second of an exponent.
    return not is_digit(last[0]) or (last - p > 3 and ((last - 2)[0] == c'-' or (last - 2)[0] == c'+'))


cdef bint _slices(const char *p, const char *end, const long long[::1] bounds, Buffer *out) noexcept nogil:
    cdef const char *stop
    cdef const char *q
    cdef const char *last
    cdef Py_ssize_t i
    cdef bint cut
    while p < end:
        stop, q = line_end(p, end), p
        if not reserve(out, (stop - p + 1) * bounds.shape[0] + 2):
            return False
        while q < stop and is_blank(q[0]):
            q += 1
        if q < stop:
            out.data[out.size] = _opening(q)
            out.size += 1
            for i in range(bounds.shape[0] // 2):
                q = _skip_characters(p, stop, bounds[2 * i])
                last = _skip_characters(q, stop, bounds[2 * i + 1] - bounds[2 * i])
                cut = _cuts_number(p, q, last, stop)
                out.data[out.size] = c'\t'
                out.size += 1
                while q < last:
                    out.data[out.size] = c' ' if q[0] == c'\t' or q[0] == c'"' else q[0]
                    out.size, q = out.size + 1, q + 1
                out.data[out.size] = 127
                out.size += cut
        out.data[out.size] = c'\n'
        out.size += 1
        p = stop + 1
    return True


def slices(bytes text not None, const long long[::1] bounds not None):
    cdef Buffer out = Buffer(NULL, 0, 0)
    cdef const char *p = text
    cdef Py_ssize_t size = len(text)
    cdef bint complete
    if size < LONG_TEXT:
        complete = _slices(p, p + size, bounds, &out)
    else:
        with nogil:
            complete = _slices(p, p + size, bounds, &out)
    return finish(&out, complete)


cdef Py_ssize_t _numbers(const char *p, const char *end, char mark, double[::1] values) noexcept nogil:
    cdef const char *q
    cdef Py_ssize_t i, others = 0
    for i in range(values.shape[0]):
        q = scan_decimal(p, end, mark, &values[i])
        if q == NULL or q[0] != c'\n':
            values[i], others, q = NAN, others + 1, line_end(p, end)
        p = q + 1
    return others


def numbers(bytes cells not None, bytes mark not None):
    cdef const char *p = cells
    cdef char point = ord(mark)
    cdef Py_ssize_t i, others, count = 0, size = len(cells)
    if point != c'.' and point != c',':
        raise ValueError("a decimal mark is a point or a comma")
    for i in range(size):
        count += p[i] == c'\n'
    values = numpy.empty(count)
    cdef double[::1] view = values
    if size < LONG_TEXT:
        others = _numbers(p, p + size, point, view)
    else:
        with nogil:
            others = _numbers(p, p + size, point, view)
    return values, others
