"""A step to the bottom of a quadratic that is fitted to the nearest evaluations."""

import numpy as np

from libc.math cimport fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from calibrator_core.draws cimport below, bitgen_t, source_of, uniform
from calibrator_core.variation cimport bell, clipped, jump, log_uniform, reflected

# Above this many genes the model has no cross terms, whose cost grows with the sixth power.
cdef Py_ssize_t COUPLED = 12


cdef inline double dot(const double *one, const double *other, Py_ssize_t n) noexcept nogil:
    cdef double a = 0.0, b = 0.0, c = 0.0, d = 0.0
    cdef Py_ssize_t i = 0
    # Four sums at once, since the compiler may not reorder one.
    while i + 4 <= n:
        a += one[i] * other[i]
        b += one[i + 1] * other[i + 1]
        c += one[i + 2] * other[i + 2]
        d += one[i + 3] * other[i + 3]
        i += 4
    while i < n:
        a += one[i] * other[i]
        i += 1
    return (a + b) + (c + d)


cdef bint factorise(double *matrix, Py_ssize_t n) noexcept nogil:
    """Cholesky, in the lower triangle. False where the matrix is not positive definite."""
    cdef Py_ssize_t i, j
    cdef double rest
    for i in range(n):
        for j in range(i):
            matrix[i * n + j] = (matrix[i * n + j] - dot(matrix + i * n, matrix + j * n, j)) / matrix[j * n + j]
        rest = matrix[i * n + i] - dot(matrix + i * n, matrix + i * n, i)
        if not rest > 0.0:
            return False
        matrix[i * n + i] = sqrt(rest)
    return True


cdef double solve(const double *factor, double *vector, Py_ssize_t n) noexcept nogil:
    """Replace b by the x of Ax = b, and return b·x."""
    cdef Py_ssize_t i, j
    for i in range(n):
        vector[i] = (vector[i] - dot(factor + i * n, vector, i)) / factor[i * n + i]
    cdef double product = dot(vector, vector, n)
    for i in range(n - 1, -1, -1):
        vector[i] /= factor[i * n + i]
        for j in range(i):
            vector[j] -= factor[i * n + j] * vector[i]
    return product


cdef double select(double *keys, Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    """The k-th smallest key, from 0. The keys are reordered, without a branch that depends on them."""
    cdef Py_ssize_t low = 0, high = n, i, split, equal
    cdef double pivot, key
    while True:
        pivot, split = keys[k], low
        for i in range(low, high):
            key = keys[i]
            keys[i], keys[split] = keys[split], key
            split += key < pivot
        if k < split:
            high = split
            continue
        equal = split
        for i in range(split, high):
            key = keys[i]
            keys[i], keys[equal] = keys[equal], key
            equal += not key > pivot
        if k < equal:
            return pivot
        low = equal


cdef class Model:
    cdef const double[:, ::1] points
    cdef const double[::1] errors
    cdef double[::1] memory
    cdef Py_ssize_t[::1] near
    cdef double *design
    cdef double *normal
    cdef double *distances
    cdef double *scratch
    cdef double *heights
    cdef double *terms
    cdef double *other_terms
    cdef double *spread
    cdef double *step
    cdef double *curvature
    cdef Py_ssize_t d, size, k
    cdef bint coupled

    def __init__(self, const double[:, ::1] points, const double[::1] errors, double surplus):
        cdef Py_ssize_t n = points.shape[0], d = points.shape[1]
        cdef Py_ssize_t size = 1 + d + (d * (d + 1) // 2 if d <= COUPLED else d)
        cdef Py_ssize_t k = <Py_ssize_t> min(n, surplus * size + 2)
        self.points, self.errors, self.d, self.size, self.k, self.coupled = points, errors, d, size, k, d <= COUPLED
        self.near = np.zeros(k, dtype=np.intp)
        self.memory = np.empty(size * (k + size + 2) + 2 * n + k + d * (d + 2))
        self.design = &self.memory[0]
        self.normal = self.design + size * k
        self.terms = self.normal + size * size
        self.other_terms = self.terms + size
        self.distances = self.other_terms + size
        self.scratch = self.distances + n
        self.heights = self.scratch + n
        self.spread = self.heights + k
        self.step = self.spread + d
        self.curvature = self.step + d

    cdef void gather(self, const double *centre) noexcept nogil:
        """Find the nearest points, and their RMS offset along each axis."""
        cdef Py_ssize_t i, j, found = 0, n = self.points.shape[0], d = self.d
        cdef const double *point
        cdef double total, limit
        for i in range(n):
            point, total = &self.points[i, 0], 0.0
            for j in range(d):
                total += (point[j] - centre[j]) * (point[j] - centre[j])
            self.distances[i] = self.scratch[i] = total
        limit = select(self.scratch, n, self.k - 1)
        for i in range(n):
            if self.distances[i] < limit and found < self.k:
                self.near[found] = i
                found += 1
        for i in range(n):
            if found == self.k:
                break
            if self.distances[i] == limit:
                self.near[found] = i
                found += 1
        for j in range(d):
            total = 0.0
            for i in range(self.k):
                total += (self.points[self.near[i], j] - centre[j]) * (self.points[self.near[i], j] - centre[j])
            self.spread[j] = sqrt(total / self.k) + 1e-12

    cdef bint fit(self, const double *centre) noexcept nogil:
        """Weighted least squares, for 1, each u[j], then each u[j]·u[l] with l ≤ j, where u = offset / spread."""
        cdef Py_ssize_t i, j, l, term, d = self.d, k = self.k, size = self.size
        cdef double lowest = self.errors[self.near[0]], typical, height, weight, radius
        cdef double *u = self.step
        for i in range(k):
            lowest = min(lowest, self.errors[self.near[i]])
        for i in range(k):
            self.scratch[i] = self.errors[self.near[i]] - lowest
        typical = select(self.scratch, k, k // 2)
        if not (typical > 0.0 and isfinite(typical)):
            return False
        for i in range(k):
            height, radius = min((self.errors[self.near[i]] - lowest) / typical, 1e30), 0.0
            for j in range(d):
                u[j] = (self.points[self.near[i], j] - centre[j]) / self.spread[j]
                radius += u[j] * u[j]
            # Far and high points say little about the bottom.
            weight = 1.0 / ((0.3 + height) * (0.5 + radius / d))
            self.heights[i], self.design[i], term = weight * height, weight, 1 + d
            for j in range(d):
                self.design[(1 + j) * k + i] = weight * u[j]
                for l in range(0 if self.coupled else j, j + 1):
                    self.design[term * k + i] = weight * u[j] * u[l]
                    term += 1
        for j in range(size):
            for l in range(j + 1):
                self.normal[j * size + l] = dot(self.design + j * k, self.design + l * k, k)
            self.normal[j * size + j] += 1e-7 * k * (1.0 if j > d else 1e-3)
        if not factorise(self.normal, size):
            return False
        cdef double misfit = self.regress(self.terms)
        if lowest >= 0.0:
            # An error that is a distance, like an RMSE, is a cone whose square is the quadratic.
            for i in range(k):
                height = self.heights[i] / self.design[i]
                self.heights[i] *= (height + 2.0 * lowest / typical) / (1.0 + 2.0 * lowest / typical)
            if self.regress(self.other_terms) < misfit:
                self.terms, self.other_terms = self.other_terms, self.terms
        return True

    cdef double regress(self, double *terms) noexcept nogil:
        """Fit the terms to the heights, and return the share of their squares that is left unexplained."""
        cdef Py_ssize_t j
        for j in range(self.size):
            terms[j] = dot(self.design + j * self.k, self.heights, self.k)
        return 1.0 - solve(self.normal, terms, self.size) / dot(self.heights, self.heights, self.k)

    cdef bint minimise(self, const double *centre, int64_t pinned, double radius) noexcept nogil:
        """The damped Newton step within the radius. It leaves alone the pinned gene, and those pressed to a wall."""
        cdef Py_ssize_t j, l, term, d = self.d, _
        cdef double damping = 0.0, slope
        for _ in range(20):
            term = 1 + d
            for j in range(d):
                for l in range(j + 1):
                    self.curvature[j * d + l] = 0.0
                    if self.coupled or l == j:
                        self.curvature[j * d + l] = self.terms[term] * (2.0 if l == j else 1.0)
                        term += 1
                self.curvature[j * d + j] += damping
            for j in range(d):
                slope = self.terms[1 + j]
                self.step[j] = -slope
                if j == pinned or (centre[j] <= 0.0 and slope > 0.0) or (centre[j] >= 1.0 and slope < 0.0):
                    for l in range(d):
                        self.curvature[max(j, l) * d + min(j, l)] = l == j
                    self.step[j] = 0.0
            if factorise(self.curvature, d):
                solve(self.curvature, self.step, d)
                if dot(self.step, self.step, d) <= radius * radius:
                    return True
            damping = 3.0 * damping if damping else 3e-3
        return False

    cdef bint settled(self) noexcept nogil:
        """Whether the step is so short that a leap to another valley is the better use of a run."""
        cdef Py_ssize_t j
        for j in range(self.d):
            if fabs(self.step[j]) * self.spread[j] > 2e-4:
                return False
        return True


def descend(
    const double[:, ::1] points,
    const double[::1] errors,
    double[:, ::1] centres,
    const int64_t[::1] pins,
    double surplus,
    bit_generator,
):
    cdef Py_ssize_t i, j, d = points.shape[1]
    if points.shape[0] == 0 or d == 0 or errors.shape[0] != points.shape[0] or not surplus >= 1.0:
        raise ValueError("there must be points, one error for each, and a surplus of at least 1")
    if centres.shape[1] != d or pins.shape[0] != centres.shape[0]:
        raise ValueError("each centre needs every gene, and a pin")
    cdef bitgen_t *source = source_of(bit_generator)
    cdef Model model = Model(points, errors, surplus)
    cdef double *centre
    cdef double length, jitter
    cdef bint fitted
    with nogil:
        for i in range(centres.shape[0]):
            centre = &centres[i, 0]
            model.gather(centre)
            fitted = model.fit(centre) and model.minimise(centre, pins[i], sqrt(d) * log_uniform(source, 0.5, 4.0))
            if fitted and pins[i] >= 0 and d > 1 and model.settled() and uniform(source) < 0.75:
                j = below(source, d - 1)
                j += j >= pins[i]
                centre[j] = reflected(centre[j] + jump(source, 0.03, 0.3))
                continue
            # A little jitter keeps repeated steps apart, and the next fit well posed.
            length = sqrt(dot(&model.step[0], &model.step[0], d) / d) if fitted else 0.0
            jitter = length * log_uniform(source, 0.01, 0.2) if length else 1.0
            for j in range(d):
                if j != pins[i] and not (length and model.step[j] == 0.0):
                    centre[j] += model.spread[j] * ((model.step[j] if length else 0.0) + jitter * bell(source))
                    centre[j] = clipped(centre[j])
