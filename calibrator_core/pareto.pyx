"""Non-dominated sorting and crowding. Every objective is minimised."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

# The most points in a node that is not divided.
cdef Py_ssize_t LEAF = 8


cdef inline bint dominates(const double *one, const double *other, Py_ssize_t width) noexcept nogil:
    cdef bint better = False
    cdef Py_ssize_t j
    for j in range(width):
        if one[j] > other[j]:
            return False
        better |= one[j] < other[j]
    return better


cdef checked(const double[:, ::1] objectives):
    array = np.asarray(objectives)
    if objectives.shape[1] == 0 or not np.isfinite(array).all():
        raise ValueError("every point needs at least one objective, and all must be finite")
    return array


cdef class Tree:
    """A k-d tree of points. Node i has the children 2i + 1 and 2i + 2, and its corner is its points' lowest values."""

    cdef double[:, ::1] points, corners
    cdef Py_ssize_t[::1] rows
    cdef Py_ssize_t width

    def __init__(self, array):
        self.points, self.rows, self.width = array.copy(), np.arange(len(array), dtype=np.intp), array.shape[1]
        self.corners = np.full((4 * len(array) // LEAF + 4, self.width), np.inf)
        with nogil:
            self.build(0, 0, self.rows.shape[0], 0)

    cdef void build(self, Py_ssize_t node, Py_ssize_t low, Py_ssize_t high, Py_ssize_t axis) noexcept nogil:
        cdef Py_ssize_t i, j, middle = (low + high) // 2
        for i in range(low, high):
            for j in range(self.width):
                self.corners[node, j] = min(self.corners[node, j], self.points[i, j])
        if high - low > LEAF:
            self.divide(low, high - 1, middle, axis)
            self.build(2 * node + 1, low, middle, (axis + 1) % self.width)
            self.build(2 * node + 2, middle, high, (axis + 1) % self.width)

    cdef void divide(self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t middle, Py_ssize_t axis) noexcept nogil:
        """Hoare's selection: afterwards no point before `middle` is higher on the axis than one from there on."""
        cdef Py_ssize_t i, j, k
        cdef double pivot
        while first < last:
            # A history has trends, which would make a pivot at a regular place a poor one.
            i, j, pivot = first, last, self.points[first + (7919 * first + 104729 * middle) % (last - first + 1), axis]
            while i <= j:
                while self.points[i, axis] < pivot:
                    i += 1
                while self.points[j, axis] > pivot:
                    j -= 1
                if i <= j:
                    self.rows[i], self.rows[j] = self.rows[j], self.rows[i]
                    for k in range(self.width):
                        self.points[i, k], self.points[j, k] = self.points[j, k], self.points[i, k]
                    i, j = i + 1, j - 1
            if j < middle:
                first = i
            if middle < i:
                last = j

    cdef bint beats(self, Py_ssize_t node, Py_ssize_t low, Py_ssize_t high, const double *point) noexcept nogil:
        """Whether one of a node's points dominates this one. None can unless its corner does."""
        cdef Py_ssize_t i, middle = (low + high) // 2
        if not dominates(&self.corners[node, 0], point, self.width):
            return False
        if high - low > LEAF:
            return self.beats(2 * node + 1, low, middle, point) or self.beats(2 * node + 2, middle, high, point)
        for i in range(low, high):
            if dominates(&self.points[i, 0], point, self.width):
                return True
        return False


def front(const double[:, ::1] objectives):
    cdef Tree tree = Tree(checked(objectives))
    cdef Py_ssize_t i, n = objectives.shape[0]
    result = np.empty(n, dtype=np.uint8)
    cdef unsigned char[::1] unbeaten = result
    with nogil:
        for i in range(n):
            unbeaten[tree.rows[i]] = not tree.beats(0, 0, n, &tree.points[i, 0])
    return np.flatnonzero(result)


def ranks(const double[:, ::1] objectives):
    # In lexicographic order no point dominates an earlier one, and a point that front k does not dominate is not
    # dominated by any later front: so each point finds its front by bisection.
    cdef Py_ssize_t n = objectives.shape[0], width = objectives.shape[1]
    cdef const Py_ssize_t[::1] order = np.lexsort(checked(objectives).T[::-1])
    result = np.empty(n, dtype=np.int64)
    cdef int64_t[::1] rank = result
    cdef Py_ssize_t[::1] newest = np.full(n + 1, -1, dtype=np.intp), earlier = np.empty(n, dtype=np.intp)
    cdef Py_ssize_t i, point, member, low, high, middle, fronts = 0
    with nogil:
        for i in range(n):
            point, low, high = order[i], 0, fronts
            while low < high:
                middle = (low + high) // 2
                member = newest[middle]
                while member >= 0 and not dominates(&objectives[member, 0], &objectives[point, 0], width):
                    # With two objectives, only a front's newest member can dominate a later point.
                    member = earlier[member] if width > 2 else -1
                if member >= 0:
                    low = middle + 1
                else:
                    high = middle
            rank[point] = low
            earlier[point], newest[low] = newest[low], point
            fronts = max(fronts, low + 1)
    return result


cdef class Chains:
    """For each objective, each point's two neighbours in its front, or −1."""

    cdef const double[:, ::1] objectives
    cdef const int64_t[::1] rank
    cdef Py_ssize_t[:, ::1] lower, upper
    cdef double[:, ::1] spans

    def __init__(self, const double[:, ::1] objectives, const int64_t[::1] rank):
        cdef Py_ssize_t n = objectives.shape[0], width = objectives.shape[1], i, j, point, before
        cdef const Py_ssize_t[:, :] order = np.argsort(checked(objectives), axis=0, kind="stable")
        if rank.shape[0] != n:
            raise ValueError("each point needs one rank")
        for i in range(n):
            if not 0 <= rank[i] < n:
                raise ValueError("a rank is out of range")
        self.objectives, self.rank = objectives, rank
        self.lower, self.upper = np.full((2, n, width), -1, dtype=np.intp)
        self.spans = np.zeros((n, width))
        cdef Py_ssize_t[:, ::1] last = np.full((n, width), -1, dtype=np.intp)
        with nogil:
            for j in range(width):
                for i in range(n):
                    point = order[i, j]
                    before = last[rank[point], j]
                    last[rank[point], j] = point
                    if before >= 0:
                        self.lower[point, j], self.upper[before, j] = before, point
                        # Halved here and below, so that no difference of finite numbers overflows.
                        self.spans[rank[point], j] += 0.5 * objectives[point, j] - 0.5 * objectives[before, j]

    cdef double distance(self, Py_ssize_t point) noexcept nogil:
        cdef double total = 0.0, span
        cdef Py_ssize_t j, lower, upper
        for j in range(self.objectives.shape[1]):
            lower, upper, span = self.lower[point, j], self.upper[point, j], self.spans[self.rank[point], j]
            if lower < 0 and upper < 0:
                return INFINITY
            if span > 0.0:
                if lower < 0 or upper < 0:
                    return INFINITY
                total += (0.5 * self.objectives[upper, j] - 0.5 * self.objectives[lower, j]) / span
        return total

    cdef void unlink(self, Py_ssize_t point) noexcept nogil:
        cdef Py_ssize_t j, lower, upper
        for j in range(self.objectives.shape[1]):
            lower, upper = self.lower[point, j], self.upper[point, j]
            if lower >= 0:
                self.upper[lower, j] = upper
            if upper >= 0:
                self.lower[upper, j] = lower


def crowding(const double[:, ::1] objectives, const int64_t[::1] rank):
    cdef Chains chains = Chains(objectives, rank)
    result = np.empty(objectives.shape[0])
    cdef double[::1] distances = result
    cdef Py_ssize_t point
    with nogil:
        for point in range(distances.shape[0]):
            distances[point] = chains.distance(point)
    return result


cdef inline void replay(Py_ssize_t[::1] tree, double[::1] distances, Py_ssize_t point) noexcept nogil:
    """Mend the knock-out tree above a point. Each node holds the most crowded point below it; ties go to the first."""
    cdef Py_ssize_t node = (point + distances.shape[0]) // 2, left, right
    while node:
        left, right = min(tree[2 * node], tree[2 * node + 1]), max(tree[2 * node], tree[2 * node + 1])
        tree[node] = right if left < 0 or distances[right] < distances[left] else left
        node //= 2


def thin(const double[:, ::1] objectives, const int64_t[::1] rank, Py_ssize_t size):
    if size < 1:
        raise ValueError("at least one point must survive")
    cdef Chains chains = Chains(objectives, rank)
    cdef Py_ssize_t n = objectives.shape[0], point, j, side, neighbour, alive = 0
    cdef int64_t last = np.partition(rank, size - 1)[size - 1] if size < n else n
    result = np.empty(n)
    cdef double[::1] distances = result
    cdef Py_ssize_t[::1] tree = np.full(2 * n, -1, dtype=np.intp)
    with nogil:
        for point in range(n):
            distances[point] = chains.distance(point) if rank[point] <= last else -1.0
            alive += rank[point] <= last
            if rank[point] == last:
                tree[n + point] = point
                replay(tree, distances, point)
        while alive > size:
            point = tree[1]
            alive -= 1
            distances[point], tree[n + point] = -1.0, -1
            replay(tree, distances, point)
            chains.unlink(point)
            for j in range(objectives.shape[1]):
                for side in range(2):
                    neighbour = chains.upper[point, j] if side else chains.lower[point, j]
                    if neighbour >= 0:
                        distances[neighbour] = chains.distance(neighbour)
                        replay(tree, distances, neighbour)
    return result
