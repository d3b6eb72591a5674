"""The moves that lower a calibration profile, along the ridge of its best points."""

import numpy as np

from calibrator_core.profile import leaders

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

from calibrator_core.draws cimport below, bitgen_t, source_of, uniform
from calibrator_core.profile cimport ASKED, DUE, ERROR, MISSED, REACH, SERVED, apart
from calibrator_core.variation cimport bell, clipped, jump, log_uniform, reflected

cpdef enum:
    # What is left to do with a child, other than a model's step with one gene pinned.
    FINISHED = -2
    UNPINNED = -1


cdef class Ridge:
    """The leaders of one profile's stretches, as parents."""

    cdef bitgen_t *source
    cdef const double[:, ::1] records, scores
    cdef const double[::1] edges
    cdef const int64_t[::1] cuts, leader
    cdef uint8_t[::1] service
    cdef Py_ssize_t[::1] sound, place, due
    cdef Py_ssize_t axis, d, m, nsound, ndue, best
    cdef bint finest

    cdef void survey(self) noexcept nogil:
        """List the stretches that are due, and the sound ones: those that have been served and hold a point."""
        cdef Py_ssize_t c, b
        cdef uint8_t state
        self.nsound = self.ndue = self.best = 0
        for c in range(self.m):
            if self.error(c) < self.error(self.best):
                self.best = c
        for c in range(self.m):
            state = DUE
            for b in range(self.cuts[c], self.cuts[c + 1]):
                state = max(state, self.service[b])
            self.place[c] = self.nsound
            if c == self.best or (state == SERVED and self.error(c) < INFINITY):
                self.sound[self.nsound] = c
                self.nsound += 1
            elif state <= MISSED:
                self.due[self.ndue] = c
                self.ndue += 1

    cdef inline double error(self, Py_ssize_t c) noexcept nogil:
        return self.scores[self.leader[c], <int> ERROR]

    cdef inline const double *point(self, Py_ssize_t c) noexcept nogil:
        return &self.records[self.leader[c], 0]

    cdef inline const double *nth(self, Py_ssize_t i) noexcept nogil:
        """The point of the i-th sound stretch, or of the nearest end."""
        return self.point(self.sound[min(max(i, 0), self.nsound - 1)])

    cdef inline double within(self, Py_ssize_t c, double share) noexcept nogil:
        """A place in a stretch. It stays off the edges, so that rounding does not move it into the next."""
        cdef double low = self.edges[self.cuts[c]], high = self.edges[self.cuts[c + 1]]
        cdef double margin = 0.002 * (high - low) / (self.cuts[c + 1] - self.cuts[c])
        return min(max(low + share * (high - low), low + margin * (low > 0)), high - margin * (high < 1))

    cdef double bulge(self, Py_ssize_t c) noexcept nogil:
        """How far a stretch's leader lies above the line between its neighbours'."""
        cdef Py_ssize_t i = self.place[c]
        if i == 0 or i >= self.nsound - 1 or self.sound[i] != c:
            return 0.0
        cdef double left = self.nth(i - 1)[self.axis], right = self.nth(i + 1)[self.axis]
        # A bin's lowest point may lie anywhere in it, so there the line is read at the edge that it falls towards.
        cdef double x = self.point(c)[self.axis]
        if self.finest:
            x = self.within(c, self.error(self.sound[i - 1]) > self.error(self.sound[i + 1]))
        cdef double share = (x - left) / (right - left)
        return self.error(c) - (1.0 - share) * self.error(self.sound[i - 1]) - share * self.error(self.sound[i + 1])

    cdef Py_ssize_t choose(self) noexcept nogil:
        cdef Py_ssize_t one = below(self.source, self.m), other, _
        cdef double u = uniform(self.source), height, highest
        if u < 0.1:
            other = below(self.source, self.m)
            return one if self.error(one) <= self.error(other) else other
        if u < 0.35:
            # Between single bins the curve is smooth, so a bulge there is seldom true.
            highest = self.bulge(one)
            for _ in range(7 if self.finest else 1):
                other = below(self.source, self.m)
                height = self.bulge(other)
                if height > highest:
                    one, highest = other, height
        return one

    cdef inline Py_ssize_t offset(self) noexcept nogil:
        cdef Py_ssize_t size = <Py_ssize_t> log_uniform(self.source, 1.0, max(2.0, 0.5 * self.nsound))
        return size if uniform(self.source) < 0.5 else -size

    cdef inline Py_ssize_t beside(self, Py_ssize_t i) noexcept nogil:
        """A sound stretch other than the i-th, more often near than far."""
        cdef Py_ssize_t step = self.offset()
        return min(max(i + step if 0 <= i + step < self.nsound else i - step, 0), self.nsound - 1)

    cdef void curve(self, const double *a, const double *b, const double *c, double x, double *out) noexcept nogil:
        """The parabola through three points at x; where that would be wild, the line through two, or the first."""
        cdef double xa = a[self.axis], xb = b[self.axis], xc = c[self.axis], wb = INFINITY, wc = 0.0
        cdef Py_ssize_t j
        if xa != xb and xa != xc and xb != xc:
            wb, wc = (x - xa) * (x - xc) / ((xb - xa) * (xb - xc)), (x - xa) * (x - xb) / ((xc - xa) * (xc - xb))
        if not fabs(wb) + fabs(wc) <= 6.0:
            wb, wc = (x - xa) / (xb - xa) if xa != xb else 0.0, 0.0
            if fabs(wb) > 6.0:
                wb = 0.0
        for j in range(self.d):
            out[j] = a[j] + wb * (b[j] - a[j]) + wc * (c[j] - a[j])
        out[self.axis] = x

    cdef void fill(self, Py_ssize_t c, double *child) noexcept nogil:
        """A first point for a stretch, from the sound ones on either side."""
        cdef Py_ssize_t i = min(max(self.place[c], 1), self.nsound - 1)
        cdef double x = self.within(c, 0.4 + 0.2 * uniform(self.source))
        cdef const double *a = self.nth(i - 1)
        cdef const double *b = self.nth(i)
        cdef const double *third = self.nth(i - 2)
        if fabs(b[self.axis] - x) < fabs(a[self.axis] - x):
            a, b, third = b, a, self.nth(i + 1)
        self.curve(a, b, third if uniform(self.source) < 0.6 else a, x, child)

    cdef void search(self, Py_ssize_t c, double *child) noexcept nogil:
        """A point for a stretch where all have failed so far."""
        cdef double scale = log_uniform(self.source, 1e-3, 0.3), rate = 3.0 * uniform(self.source) - 1.8
        cdef Py_ssize_t j
        self.fill(c, child)
        for j in range(self.d):
            child[j] = uniform(self.source) if uniform(self.source) < rate else child[j] + scale * bell(self.source)
        child[self.axis] = self.within(c, 1.4 * uniform(self.source) - 0.2)

    cdef bint slide(self, Py_ssize_t c, double *child) noexcept nogil:
        """Perhaps move the leader along the ridge within its stretch, mostly to the edge on the downhill side."""
        cdef const double *parent = self.point(c)
        cdef Py_ssize_t i = self.place[c]
        cdef double low = self.edges[self.cuts[c]], width = self.edges[self.cuts[c + 1]] - low
        cdef double step = jump(self.source, 0.05, 2.0)
        cdef double left = self.error(max(c - 1, 0)), right = self.error(min(c + 1, self.m - 1))
        cdef double move = uniform(self.source), rate = 0.35 if self.finest else 0.06
        cdef bint slope = self.finest and max(left, right) >= self.error(c)
        if min(left, right) < self.error(c) and move < (0.6 if slope else 0.6 * rate):
            step = -1.0 if left < right else 1.0
        elif move < 1.0 - (0.4 * rate if min(left, right) < self.error(c) else rate):
            return False
        cdef double x = self.within(c, (parent[self.axis] - low) / width + step)
        if fabs(x - parent[self.axis]) < 1e-3 * width:
            return False
        cdef const double *guide = self.nth(i + 1 if step > 0 else i - 1)
        if guide == parent or uniform(self.source) < 0.3:
            guide = self.nth(self.beside(i)) if uniform(self.source) < 0.6 else parent
        self.curve(parent, guide, self.nth(self.beside(i)) if uniform(self.source) < 0.5 else parent, x, child)
        return True

    cdef bint level(self, Py_ssize_t c, double *child) noexcept nogil:
        """Perhaps start a stretch anew from its neighbours, if it stands above them: it may hold a stray point."""
        cdef Py_ssize_t i = self.place[c], last = self.nsound - 1
        if last < 2 or i > last or self.sound[i] != c:
            return False
        cdef Py_ssize_t a = self.sound[i - 1 if i else 2], b = self.sound[i + 1 if i < last else i - 2]
        if self.error(c) <= max(self.error(a), self.error(b)) or uniform(self.source) > 0.3:
            return False
        self.curve(self.point(a), self.point(b), self.point(a), self.within(c, uniform(self.source)), child)
        return True

    cdef inline Py_ssize_t gene(self, Py_ssize_t pinned) noexcept nogil:
        cdef Py_ssize_t j = below(self.source, self.d - (pinned >= 0))
        return j + (0 <= pinned <= j)

    cdef void improve(self, Py_ssize_t c, Py_ssize_t pinned, double *child) noexcept nogil:
        """Vary the leader's genes, all but the pinned one."""
        cdef bitgen_t *source = self.source
        cdef const double *parent = self.point(c)
        cdef const double *a
        cdef const double *b
        cdef Py_ssize_t j, i = self.place[c], gene = self.gene(pinned)
        cdef double move = uniform(source), scale, rate, reach = self.scores[self.leader[c], <int> REACH]
        memcpy(child, parent, self.d * sizeof(double))
        if move < 0.45:
            # What the neighbours suggest here: for all genes, or only for some.
            a = self.nth(self.beside(i))
            b = a if uniform(source) < 0.2 else self.nth(self.beside(i))
            self.curve(a, b, self.nth(self.beside(i)) if uniform(source) < 0.5 else a, parent[self.axis], child)
            if move < 0.3:
                rate = 0.7 * uniform(source)
                for j in range(self.d):
                    if j != gene and uniform(source) >= rate:
                        child[j] = parent[j]
        elif move < 0.5:
            a = self.nth(self.beside(i))
            b = self.nth(self.beside(i))
            scale = 0.5 * bell(source)
            reach = log_uniform(source, 1e-4, 0.03)
            for j in range(self.d):
                child[j] += scale * (a[j] - b[j]) + reach * bell(source)
        elif move < 0.68 and (pinned == UNPINNED or not 0.0 < reach < 2e-4 or move < 0.55):
            # About as far as the step that made this leader.
            scale = reach * log_uniform(source, 0.05, 2.0) if reach else log_uniform(source, 1e-3, 0.1)
            for j in range(self.d):
                child[j] += scale / sqrt(self.d) * bell(source)
        elif uniform(source) < 0.1:
            child[gene] = uniform(source)
        else:
            child[gene] += jump(source, 5e-3, 0.3)
        for j in range(self.d):
            child[j] = parent[j] if j == pinned else clipped(child[j])
        if apart(child, parent, self.d) < 1e-13:
            child[gene] = reflected(parent[gene] + jump(source, 5e-3, 0.3))


def breed(
    const double[:, ::1] records,
    const double[:, ::1] scores,
    const double[::1] edges,
    const int64_t[::1] cuts,
    uint8_t[::1] service,
    Py_ssize_t axis,
    Py_ssize_t d,
    Py_ssize_t count,
    double summit,
    bint finest,
    double modelled,
    bit_generator,
):
    cdef Py_ssize_t n = records.shape[0], i, j, c
    if (scores.shape[0], scores.shape[1], edges.shape[0], service.shape[0]) != (n, 3, n + 1, n):
        raise ValueError("the arrays of the archive differ in their number of bins")
    if not 0 <= axis < d <= records.shape[1]:
        raise ValueError("the axis must be a gene, and a record hold every gene")
    cdef Ridge ridge = Ridge()
    ridge.leader = leaders(scores[:, <int> ERROR], cuts)
    ridge.records, ridge.scores, ridge.edges, ridge.cuts, ridge.service = records, scores, edges, cuts, service
    ridge.finest = finest
    ridge.source, ridge.axis, ridge.d, ridge.m = source_of(bit_generator), axis, d, cuts.shape[0] - 1
    cdef Py_ssize_t[:, ::1] lists = np.empty((3, ridge.m), dtype=np.intp)
    ridge.sound, ridge.place, ridge.due = lists[0], lists[1], lists[2]
    result, left = np.empty((count, d)), np.empty(count, dtype=np.int64)
    cdef double[:, ::1] children = result
    cdef int64_t[::1] pins = left
    cdef bitgen_t *source = ridge.source
    cdef double *child
    cdef bint free
    with nogil:
        ridge.survey()
        for i in range(count):
            child, pins[i] = &children[i, 0], FINISHED
            if ridge.error(ridge.best) == INFINITY:
                for j in range(d):
                    child[j] = uniform(source)
                c = below(source, ridge.m)
                child[axis] = ridge.within(c, uniform(source))
            elif ridge.ndue:
                j = below(source, ridge.ndue)
                ridge.ndue -= 1
                c, ridge.due[j] = ridge.due[j], ridge.due[ridge.ndue]
                if service[cuts[c]] == MISSED:
                    ridge.search(c, child)
                else:
                    ridge.fill(c, child)
                service[cuts[c]] = ASKED
            else:
                free = uniform(source) < summit
                c = ridge.best if free else ridge.choose()
                while ridge.error(c) == INFINITY and uniform(source) < 0.8:
                    c = ridge.choose()
                if ridge.error(c) == INFINITY:
                    ridge.search(c, child)
                elif not free and finest and ridge.level(c, child):
                    pass
                elif not free and ridge.slide(c, child):
                    if d > 1 and uniform(source) < modelled:
                        pins[i] = axis
                elif d == 1 and not free:
                    child[0] = ridge.within(c, uniform(source))
                elif uniform(source) < modelled * (1.5 if free else 1.0):
                    memcpy(child, ridge.point(c), d * sizeof(double))
                    pins[i] = UNPINNED if free else axis
                else:
                    ridge.improve(c, UNPINNED if free else axis, child)
            for j in range(d):
                child[j] = clipped(child[j])
    return result, left
