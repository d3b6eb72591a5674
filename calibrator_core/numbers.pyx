"""Numbers out of a program's output: the first one, or all of them by position."""

from libc.math cimport INFINITY, NAN, isfinite
from libc.string cimport memchr, strlen

cdef extern from "scan_decimal.h" nogil:
    bint is_digit "IS_DIGIT"(char c)
    const char *scan_decimal(const char *p, const char *end, char mark, double *value)

cdef enum:
    LONG_TEXT = 4096  # bytes; below this, handing over the GIL costs more than the work

cdef struct Found:
    double *values
    Py_ssize_t room, count, words
    Py_ssize_t first_doubt, last_doubt  # the span of places that may be one number or several; -1 for none
    bint points  # some number has a decimal point, so a comma is no decimal mark
    bint lists  # a comma certainly parts such a number from another, so every comma does


cdef bytes _decoded(bytes text):
    if text.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return text.decode("utf-32", "replace").encode()
    if text.startswith((b"\xff\xfe", b"\xfe\xff")):
        return text.decode("utf-16", "replace").encode()
    return text[3:] if text.startswith(b"\xef\xbb\xbf") else text


cdef inline bint _blank(char c) noexcept nogil:
    return c == c' ' or c'\t' <= c <= c'\r'


cdef inline bint _letter(char c) noexcept nogil:
    return c'a' <= (c | 32) <= c'z'


cdef inline bint _parts_words(char c) noexcept nogil:
    return <unsigned char>c <= 32 or (not is_digit(c) and memchr(b";=|()[]{}\"'", c, 11) != NULL)


cdef bint _spells(const char *p, const char *end, const char *word) noexcept nogil:
    cdef Py_ssize_t i
    if end - p != <Py_ssize_t>strlen(word):
        return False
    for i in range(end - p):
        if p[i] | 32 != word[i]:
            return False
    return True


cdef const char *_scan_special(const char *p, const char *end, double *value) noexcept nogil:
    """Read NaN or infinity as C, Fortran and Java print them. Returns the end, or NULL."""
    cdef bint negative = p < end and p[0] == c'-'
    if p < end and (negative or p[0] == c'+'):
        p += 1
    cdef const char *q = p
    while q < end and _letter(q[0]):
        q += 1
    if _spells(p, q, b"inf") or _spells(p, q, b"infinity"):
        value[0] = -INFINITY if negative else INFINITY
    elif _spells(p, q, b"nan") or _spells(p, q, b"nanq") or _spells(p, q, b"qnan"):
        value[0] = NAN
    else:
        return NULL
    return q


def leading_number(bytes text not None):
    text = _decoded(text)
    cdef const char *p = text
    cdef const char *end = p + len(text)
    cdef const char *q
    cdef double value = 0
    while p < end and _blank(p[0]):
        p += 1
    q = scan_decimal(p, end, c'.', &value)
    if q == NULL:
        q = _scan_special(p, end, &value)
        if q != NULL and q < end and q[0] == c'(':  # -nan(ind)
            return value
    if q != NULL and (q == end or _blank(q[0]) or q[0] == c';'):
        return value
    if q != NULL and q[0] == c',' and not (q + 1 < end and is_digit(q[1])):
        return value
    raise ValueError("the text does not start with a number")


cdef inline void _add(Found *found, double value) noexcept nogil:
    if found.count < found.room:
        found.values[found.count] = value
    found.count += 1


cdef bint _is_moment(const char *p, const char *end) noexcept nogil:
    """Whether a word starts as a date or a time does: 2013-01-31, 1/31/2013, 12:30."""
    cdef const char *q = p
    while q < end and q - p < 5 and is_digit(q[0]):
        q += 1
    if q == p or end - q < 3 or not is_digit(q[1]):
        return False
    if q[0] == c':':
        return q - p <= 2 and is_digit(q[2]) and (end - q == 3 or q[3] == c':')
    if q[0] == c'-':
        return q - p == 4 and end - q >= 6 and q[3] == c'-'
    return q[0] == c'/' and memchr(q + 1, c'/', min(end - q - 1, 3)) != NULL


cdef inline bint _two_digits(const char *p, const char *end, bint decimals) noexcept nogil:
    """Whether minutes or seconds start at p, rather than a number after a label such as `1:`."""
    return end - p >= 2 and is_digit(p[1]) and (end - p == 2 or not (is_digit(p[2]) or (p[2] == c'.' and not decimals)))


cdef Py_ssize_t _places(const char *p, const char *end) noexcept nogil:
    """How many numbers an unreadable word stands for: none for `x1`, one for `****`, two for `12.345-678.901`."""
    cdef double value
    cdef const char *q = p
    cdef const char *after
    cdef Py_ssize_t places = 0
    if _scan_special(p, end, &value) == end or _is_moment(p, end):
        return not is_digit(p[0])
    if _spells(p, end, b"na") or _spells(p, end, b"n/a") or _spells(p, end, b"null") or _spells(p, end, b"none"):
        return 1
    cdef bint named = False  # a letter has gone before, so plain digits are part of a name
    while q < end:
        after = scan_decimal(q, end, c'.', &value)
        if after != NULL:
            places += not named or (not is_digit(q[0]) and memchr(q + 1, c'.', after - q - 1) != NULL)
            q = after
        elif q[0] == c'*':
            after = q
            while q < end and q[0] == c'*':
                q += 1
            places += q - after > 2 or (after == p and q == end and q - after == 2)
        elif q[0] == c'#' and places:  # 1.#INF
            break
        else:
            if not named:
                after = _scan_special(q, end, &value)
            if after != NULL and (places or (end - after > 1 and after[0] == c'-' and is_digit(after[1]))):
                places += 1
                q = after
            else:
                named = named or _letter(q[0]) or <unsigned char>q[0] >= 0xC3
                q += 1
    return places


cdef void _read_word(Found *found, const char *p, const char *end) noexcept nogil:
    cdef double value
    cdef Py_ssize_t places
    if scan_decimal(p, end, c'.', &value) == end:
        _add(found, value if isfinite(value) else NAN)
        found.points = found.points or memchr(p, c'.', end - p) != NULL
        return
    places = _places(p, end)
    found.words += places == 0
    for _ in range(places):
        _add(found, NAN)


cdef bint _is_grouped(const char *p, const char *end, char group, char mark) noexcept nogil:
    """Whether a word is one number with its thousands marked, like 1,234.5."""
    p += p[0] == c'-' or p[0] == c'+'
    cdef const char *q = p
    while q < end and is_digit(q[0]):
        q += 1
    if not 1 <= q - p <= 3 or p[0] == c'0':
        return False
    while end - q >= 4 and q[0] == group and is_digit(q[1]) and is_digit(q[2]) and is_digit(q[3]):
        q += 4
    if q < end and q[0] == mark:
        q += 1
        while q < end and is_digit(q[0]):
            q += 1
    return q == end


cdef void _read_list(Found *found, const char *p, const char *end) noexcept nogil:
    """Read words joined by commas that stand between digits."""
    cdef double value
    cdef const char *comma
    cdef const char *start = p
    cdef Py_ssize_t before = found.count
    cdef bint grouped = _is_grouped(p, end, c',', c'.') or _is_grouped(p, end, c'.', c',')
    comma = scan_decimal(p, end, c',', &value)
    # A unit may follow a decimal comma's digits: 0,25kg.
    cdef bint decimal = comma != NULL and memchr(p, c',', comma - p) != NULL
    decimal = decimal and memchr(comma, c',', end - comma) == NULL and memchr(comma, c'.', end - comma) == NULL
    cdef bint doubtful = (grouped or decimal) and not found.lists
    while p < end:
        comma = <const char *>memchr(p, c',', end - p)
        if comma == NULL:
            comma = end
        if doubtful:
            _add(found, NAN)
        else:
            _read_word(found, p, comma)
        p = comma + 1
    if not doubtful:
        found.lists = found.lists or (found.count - before > 1 and memchr(start, c'.', end - start) != NULL)
    elif grouped or not found.points:
        found.last_doubt = found.count
        if found.first_doubt < 0:
            found.first_doubt = before


cdef void _read_text(Found *found, const char *p, const char *end) noexcept nogil:
    cdef const char *q
    cdef bint joined, after_comma = False
    found.count = found.words = 0
    found.first_doubt = found.last_doubt = -1
    while p < end:
        if p[0] == 27 and end - p > 2 and p[1] == c'[':  # a terminal's colour code
            p += 2
            while p < end and not _letter(p[0]):
                p += 1
            p += p < end
        elif p[0] == c',':
            if after_comma:
                _add(found, NAN)
            after_comma = True
            p += 1
        elif _parts_words(p[0]) or p[0] == c':':
            after_comma = after_comma and p[0] != c'\n' and (_blank(p[0]) or p[0] == c'"')
            p += 1
        elif end - p > 1 and p[0] == <char>0xC2 and p[1] == <char>0xA0:  # a no-break space
            p += 2
        else:
            q, joined = p + 1, False
            while q < end and not _parts_words(q[0]):
                if q[0] == c',' or q[0] == c':':
                    if not (is_digit((q - 1)[0]) and q + 1 < end and is_digit(q[1])):
                        break
                    if q[0] == c':' and not (_is_moment(p, min(end, q + 3)) and _two_digits(q + 1, end, q - p > 2)):
                        break
                    if q[0] == c',' and (_letter(p[0]) or _is_moment(p, q)):
                        break
                    joined = joined or q[0] == c','
                q += 1
            if joined:
                _read_list(found, p, q)
            else:
                _read_word(found, p, q)
            p, after_comma = q, False


cdef void _read(Found *found, const char *p, const char *end) noexcept nogil:
    _read_text(found, p, end)
    if found.first_doubt >= 0 and (found.points or found.lists):  # later words may settle an earlier doubt
        _read_text(found, p, end)


def all_numbers(bytes text not None, *, bint from_end=False):
    import numpy

    text = _decoded(text)
    cdef const char *p = text
    cdef const char *end = p + len(text)
    cdef Found found
    cdef double[::1] view
    found.count = len(text) // 4 + 16
    found.room = 0
    while found.count > found.room:
        view = values = numpy.empty(found.count)
        found.values, found.room, found.points, found.lists = &view[0], found.count, False, False
        if len(text) < LONG_TEXT:
            _read(&found, p, end)
        else:
            with nogil:
                _read(&found, p, end)
    values = values[: found.count].copy()
    if found.first_doubt >= 0:
        values[slice(found.last_doubt) if from_end else slice(found.first_doubt, None)] = NAN
    return values, found.words
