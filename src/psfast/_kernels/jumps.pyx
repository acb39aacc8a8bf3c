"""The jumps and kinks of V(u) when sizes are discrete.

At high frequency, slack exp(-(s + rate) u) a(s, u) is a sum of exp(-s t) (c0 + c1/s + c2/s^2) over
sums t of sizes, up to u. The reciprocal of that series is expanded here, earliest term first.
"""

import numpy as np

cimport cython
from libc.math cimport exp, fabs, fmax
from libc.stdint cimport int64_t, uint64_t

# Places this close, relatively, are one: sums of the same sizes differ by their rounding.
cdef double CLOSE = 4e-15
SAME_PLACE = CLOSE

cdef struct Term:
    long double place
    double c0, c1, c2
    # An upper bound on the term's size.
    double bound
    int64_t key
    Py_ssize_t slot


cdef inline void _multiply(Term *term, double d0, double d1, double d2) noexcept nogil:
    term.c2 = term.c0 * d2 + term.c1 * d1 + term.c2 * d0
    term.c1 = term.c0 * d1 + term.c1 * d0
    term.c0 *= d0


@cython.final
cdef class JumpSeries:
    """Terms are weighted by exp(-tilt place), and sized with 1/s = `length`.

    Row j of `powers` holds rate^m P(m sizes sum to places[j])/m!, and `bounds`, which falls,
    bounds that row's term times exp(-rate u).
    """

    cdef const double[:] places, bounds, bounds_after
    cdef const double[:, :] powers
    cdef const int[:] degrees
    cdef double rate, tilt, length, earliest, horizon
    cdef Term *kernel
    cdef Term *open
    cdef object storage
    cdef int[::1] heap, table
    cdef double[:, ::1] found
    cdef int kernel_count, open_count, heap_count, capacity
    cdef Py_ssize_t found_count
    cdef readonly double lost, work

    def __cinit__(
        self, places, powers, degrees, bounds, double rate, double tilt, double length,
        double earliest, double horizon, int capacity,
    ):
        self.places, self.powers, self.degrees = places, powers, degrees
        self.bounds, self.earliest = bounds, earliest
        self.bounds_after = np.append(np.cumsum(bounds[::-1])[::-1], 0)
        self.rate, self.tilt, self.length, self.horizon = rate, tilt, length, horizon
        self.capacity = capacity
        self.storage = np.empty((len(places) + 1 + capacity) * sizeof(Term) // 16 + 2, "V16")
        self.kernel = <Term *><size_t>((self.storage.ctypes.data + 15) // 16 * 16)
        self.open = self.kernel + len(places) + 1
        self.heap = np.empty(capacity, np.intc)
        self.table = np.zeros(2 << int(capacity).bit_length(), np.intc)
        self.found = np.empty((capacity, 4))

    def run(
        self, const double[:] sizes, const double[:] log_weights, const double[:, :] ends,
        double origin, double threshold, double most_work,
    ):
        """Rows of place, c0, c1 and c2, from `earliest` on; None past the capacity or the work.

        `ends` holds the coefficients at t = u. Places count from `origin`.
        """
        cdef Py_ssize_t i
        cdef bint fits = True
        cdef double weight
        self.found_count, self.lost, self.work = 0, 0, 0
        with nogil:
            for i in range(sizes.shape[0]):
                weight = exp(log_weights[i] - self.tilt * (sizes[i] - origin))
                self._fill_kernel(sizes[i], ends[0, i], ends[1, i], ends[2, i], weight, threshold)
                fits = self._expand(sizes[i], origin, weight, threshold, most_work)
                if not fits:
                    break
        return np.asarray(self.found[:self.found_count]) if fits else None

    cdef void _fill_kernel(
        self, double size, double d0, double d1, double d2, double weight, double threshold
    ) noexcept nogil:
        cdef double rate = self.rate, rest, value, slope, curve, factor
        cdef Term *term = self.kernel
        cdef Py_ssize_t j = 0
        cdef int m
        factor = -exp(-(rate + self.tilt) * size)
        term.c0, term.c1, term.c2 = factor * d0, factor * d1, factor * d2
        _multiply(term, 1, 2 * rate, rate * rate)
        term.place, term.bound = size, self._size(term)
        term += term.bound > 0
        while j < self.places.shape[0] and self.bounds[j] * weight > threshold:
            rest = size - self.places[j]
            if rest > CLOSE * size:
                value = slope = curve = 0
                for m in range(self.degrees[j], -1, -1):
                    curve, slope = 2 * slope - rest * curve, value - rest * slope
                    value = self.powers[j, m] - rest * value
                factor = -exp(-(rate + self.tilt) * self.places[j])
                # Derivatives in -rest, after division by the term at t = 0.
                term.c0, term.c1 = factor * value, factor * 2 * slope
                term.c2 = factor * (3 * curve - 2 * rate * slope)
                term.place, term.bound = self.places[j], self._size(term)
                term += 1
            j += 1
        self.work += j
        self.lost += weight * self.bounds_after[j]
        self.kernel_count = term - self.kernel
        # Each bound becomes the largest from there on, so that a search can stop early.
        for m in range(self.kernel_count - 2, -1, -1):
            self.kernel[m].bound = fmax(self.kernel[m].bound, self.kernel[m + 1].bound)

    cdef bint _expand(
        self, double size, double origin, double weight, double threshold, double most_work
    ) noexcept nogil:
        cdef Term term, product
        cdef Term *factor
        cdef double magnitude
        cdef int j
        term.place = size - origin
        term.c0, term.c1, term.c2 = weight * exp(-self.rate * size), 0, 0
        _multiply(&term, 1, 2 * self.rate, self.rate * self.rate)
        self.open_count = self.heap_count = 0
        if term.place <= self.horizon:
            self._add(&term)
        while self.heap_count:
            term = self.open[self._pop()]
            while self.heap_count and self.open[self.heap[0]].place <= (
                term.place + CLOSE * (term.place + origin)
            ):
                factor = &self.open[self._pop()]
                term.c0, term.c1 = term.c0 + factor.c0, term.c1 + factor.c1
                term.c2 += factor.c2
            magnitude = self._size(&term)
            if self.found_count == self.capacity or self.work > most_work:
                return False
            if magnitude <= threshold:
                self.lost += magnitude
            elif term.place >= self.earliest:
                self._record(&term)
            for j in range(self.kernel_count):
                factor = &self.kernel[j]
                if magnitude * factor.bound <= threshold:
                    self.lost += magnitude * factor.bound * (self.kernel_count - j)
                    break
                self.work += 1
                product = term
                product.place += factor.place
                if product.place <= self.horizon:
                    _multiply(&product, factor.c0, factor.c1, factor.c2)
                    if not self._add(&product):
                        return False
        return True

    cdef inline double _size(self, const Term *term) noexcept nogil:
        return fabs(term.c0) + self.length * (fabs(term.c1) + self.length * fabs(term.c2))

    cdef void _record(self, const Term *term) noexcept nogil:
        cdef double *row = &self.found[self.found_count, 0]
        row[0], row[1], row[2], row[3] = term.place, term.c0, term.c1, term.c2
        self.found_count += 1

    cdef bint _add(self, Term *term) noexcept nogil:
        """Into the open term at that place, found by a hash table that never needs clearing."""
        cdef int64_t key = <int64_t>(<double>term.place / self.horizon * 2.0**51)
        cdef Py_ssize_t mask = self.table.shape[0] - 1
        cdef Py_ssize_t slot = (<uint64_t>key * 0x9E3779B97F4A7C15ULL >> 36) & mask
        cdef Term *held
        while self.table[slot] < self.open_count and self.open[self.table[slot]].slot == slot:
            held = &self.open[self.table[slot]]
            if held.key == key and fabs(held.place - term.place) <= CLOSE * term.place:
                held.c0, held.c1, held.c2 = held.c0 + term.c0, held.c1 + term.c1, held.c2 + term.c2
                return True
            slot = (slot + 1) & mask
        if self.open_count == self.capacity:
            return False
        term.key, term.slot, self.table[slot] = key, slot, self.open_count
        self.open[self.open_count] = term[0]
        cdef int child = self.heap_count
        while child and self.open[self.heap[(child - 1) // 2]].place > term.place:
            self.heap[child] = self.heap[(child - 1) // 2]
            child = (child - 1) // 2
        self.heap[child] = self.open_count
        self.open_count += 1
        self.heap_count += 1
        self.work += 8
        return True

    cdef int _pop(self) noexcept nogil:
        cdef int first = self.heap[0], parent = 0, child = 1
        self.heap_count -= 1
        cdef int last = self.heap[self.heap_count]
        while child < self.heap_count:
            child += child + 1 < self.heap_count and (
                self.open[self.heap[child + 1]].place < self.open[self.heap[child]].place
            )
            if self.open[last].place <= self.open[self.heap[child]].place:
                break
            self.heap[parent] = self.heap[child]
            parent, child = child, 2 * child + 1
        self.heap[parent] = last
        # A term that has left takes no more additions.
        self.open[first].key = -1
        return first
