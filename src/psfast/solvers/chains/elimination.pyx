"""Sparse Gaussian elimination of a Markov chain that may be left for good, in positive terms.

The matrix A has minus the rate from i to j off its diagonal, and row i sums to exits[i]. A pivot is
the sum of the rates that are left in its row and of the row's exit, so a shift of the diagonal is
the only subtraction, and small entries of a solution keep their digits (Grassmann, Taksar and
Heyman). States are eliminated in their given order. The factors share one pattern, by columns.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

import numpy as np

ctypedef long double extended

ctypedef fused real:
    double
    extended

ctypedef fused number:
    double
    extended
    double complex

cdef extern from *:
    """
    typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
    #define pair(a, b) ((Pair){a, b})
    #define first_of(p) (p)[0]
    #define second_of(p) (p)[1]
    """
    # Two doubles in one register. Cython takes it for a number, and C does the arithmetic.
    ctypedef double Pair
    Pair pair(double, double) nogil
    double first_of(Pair) nogil
    double second_of(Pair) nogil

# Sums run over blocks of this many states, which bounds their rounding.
cdef enum:
    BLOCK = 256

# A steady law is rescaled past the first, short of overflow, and drops what is below the second.
cdef double LARGE_WEIGHT = 1e100, LOST_WEIGHT = 1e-320


cdef struct Pattern:
    Py_ssize_t count, moves
    # Column k holds the later states rows[starts[k]:starts[k + 1]], rising.
    int *starts
    int *rows
    # Of each move: twice its entry, plus 1 if it leads to a later state.
    int *places
    const double *rates
    # Lists of the columns that update each column, and how far each has been used.
    int *heads
    int *links
    int *cursors


@cython.final
cdef class Elimination:
    """It holds the factors of the last shift. No call takes more than a few passes over them.

    A balanced chain is a birth-death one, whose matrix is made symmetric by scaling the states.
    """

    cdef Pattern pattern
    cdef readonly Py_ssize_t entries
    cdef bint is_balanced
    cdef list arrays
    # `lower` and `upper` are over their pivots. The last three are for a balanced chain.
    cdef double[::1] lower, upper, reciprocals, work, ups, downs, couplings

    def __init__(
        self, Py_ssize_t count, const int[::1] sources, const int[::1] targets,
        const double[::1] rates, bint is_balanced,
    ):
        cdef Py_ssize_t move, moves = rates.shape[0]
        self.pattern.count, self.pattern.moves, self.is_balanced = count, moves, is_balanced
        self.arrays, self.reciprocals = [rates], np.empty(count)
        if is_balanced:
            self.entries, self.ups, self.downs = count - 1, np.zeros(count), np.zeros(count)
            for move in range(moves):
                if sources[move] < targets[move]:
                    self.ups[sources[move]] = rates[move]
                else:
                    self.downs[targets[move]] = rates[move]
            self.couplings = np.sqrt(self.ups) * np.sqrt(self.downs)
            self.arrays, self.lower = [], np.zeros(count)
            return
        self.pattern.heads = self.integers(4 * count + moves)
        self.pattern.links = self.pattern.heads + count
        self.pattern.cursors = self.pattern.links + count
        self.pattern.starts = self.pattern.cursors + count
        self.pattern.places = self.pattern.starts + count + 1
        if moves:
            self.pattern.rates = &rates[0]
            self.find_pattern(&sources[0], &targets[0])
        self.lower, self.upper = np.empty(self.entries + 1), np.empty(self.entries + 1)
        self.work = np.empty(2 * count)

    cdef int *integers(self, Py_ssize_t count) except NULL:
        """One more than `count` zeros, which last as long as this object."""
        cdef int[::1] array = np.zeros(count + 1, np.intc)
        self.arrays.append(array)
        return &array[0]

    cdef int find_pattern(self, const int *sources, const int *targets) except -1:
        """One walk up the elimination tree counts the entries, and a second lists them."""
        cdef Pattern *p = &self.pattern
        cdef int[::1] firsts = np.full(p.count, -1, np.intc), nexts = np.empty(p.moves, np.intc)
        cdef int *parents = p.heads
        cdef int *marks = p.links
        cdef int k, row, move, first
        for move in range(p.moves):
            row = max(sources[move], targets[move])
            nexts[move], firsts[row] = firsts[row], move
        for is_listing in (False, True):
            for row in range(p.count):
                parents[row], marks[row], move = row, row, firsts[row]
                while move >= 0:
                    first = k = min(sources[move], targets[move])
                    while marks[k] != row:
                        if p.rows != NULL:
                            p.rows[p.cursors[k]] = row
                        p.cursors[k] += 1
                        if parents[k] == k:
                            parents[k] = row
                        marks[k], k = row, parents[k]
                    p.places[move] = 2 * (p.cursors[first] - 1) + (sources[move] == first)
                    move = nexts[move]
            if not is_listing:
                for k in range(p.count):
                    self.entries += p.cursors[k]
                    p.cursors[k], p.starts[k + 1] = p.starts[k], self.entries
                p.rows = self.integers(self.entries)
        return 0

    def factor(self, const double[::1] exits, double shift):
        """Of A - shift. Returns the last pivot, or -inf if an earlier one is not positive."""
        cdef Py_ssize_t k, last = self.pattern.count - 1
        cdef double pivot, excess = exits[0] - shift
        with nogil:
            if self.is_balanced:
                for k in range(last):
                    pivot = excess + self.ups[k]
                    if not pivot > 0:
                        excess = -INFINITY
                        break
                    self.reciprocals[k] = 1 / pivot
                    self.lower[k] = self.couplings[k] * self.reciprocals[k]
                    excess = exits[k + 1] - shift + self.downs[k] * (excess / pivot)
                self.reciprocals[last] = 1 / excess
            elif not _factor(
                &self.pattern, &exits[0], shift, &self.lower[0], &self.upper[0],
                &self.reciprocals[0], &self.work[0], &excess,
            ):
                excess = -INFINITY
        return excess

    def solve(self, const double[::1] source, bint is_transposed):
        result = np.empty(self.pattern.count)
        cdef double[::1] view = result
        with nogil:
            self.substitute(&source[0], &view[0], is_transposed)
        return result

    cdef void substitute(self, const double *source, double *x, bint is_transposed) noexcept nogil:
        cdef Py_ssize_t k, entry, count = self.pattern.count
        cdef const double *lower = &self.lower[0]
        cdef const double *upper
        cdef const double *reciprocals = &self.reciprocals[0]
        cdef const int *starts = self.pattern.starts
        cdef const int *rows = self.pattern.rows
        cdef double carried = 0
        if self.is_balanced:
            for k in range(count):
                carried += source[k]
                x[k] = carried * reciprocals[k]
                carried *= lower[k]
            carried = 0
            for k in range(count - 1, -1, -1):
                carried = x[k] + lower[k] * carried
                x[k] = carried
            return
        upper = &self.upper[0]
        if is_transposed:
            lower, upper = upper, lower
        memcpy(x, source, count * sizeof(double))
        for k in range(count):
            carried = x[k]
            for entry in range(starts[k], starts[k + 1]):
                x[rows[entry]] += lower[entry] * carried
        for k in range(count - 1, -1, -1):
            carried, entry = x[k] * reciprocals[k], starts[k + 1] - 1
            # The nearest state comes last, since its value has only just been found.
            while entry - 3 > starts[k]:
                carried += (
                    upper[entry] * x[rows[entry]] + upper[entry - 1] * x[rows[entry - 1]]
                ) + (upper[entry - 2] * x[rows[entry - 2]] + upper[entry - 3] * x[rows[entry - 3]])
                entry -= 4
            while entry >= starts[k]:
                carried += upper[entry] * x[rows[entry]]
                entry -= 1
            x[k] = carried

    def resolvent(
        self, const double[::1] exits, double complex s, const double[::1] left,
        const double[::1] right,
    ):
        """left (A + s)^-1 right, its terms' total size, and whether all pivots are positive."""
        cdef Py_ssize_t k, entry, count = self.pattern.count
        cdef double complex excess = exits[0] + s, first = left[0], second = right[0], total = 0
        cdef double complex inverse, term
        cdef double complex[:, ::1] factors, vectors
        cdef double size = 0
        cdef bint positive = True
        if not self.is_balanced:
            factors = np.empty((2, self.entries + 1), complex)
            vectors = np.empty((3, count), complex)
            with nogil:
                _factor(
                    &self.pattern, &exits[0], -s, &factors[0, 0], &factors[1, 0], &vectors[2, 0],
                    &vectors[0, 0], &excess,
                )
                for k in range(count):
                    vectors[0, k], vectors[1, k] = left[k], right[k]
        with nogil:
            for k in range(count):
                if self.is_balanced:
                    inverse = _reciprocal(excess + self.ups[k])
                else:
                    first, second, inverse = vectors[0, k], vectors[1, k], vectors[2, k]
                    for entry in range(self.pattern.starts[k], self.pattern.starts[k + 1]):
                        vectors[0, self.pattern.rows[entry]] += factors[1, entry] * first
                        vectors[1, self.pattern.rows[entry]] += factors[0, entry] * second
                positive = positive and inverse.real > 0
                term = first * inverse * second
                total, size = total + term, size + fabs(term.real) + fabs(term.imag)
                if self.is_balanced and k + 1 < count:
                    first = left[k + 1] + self.couplings[k] * inverse * first
                    second = right[k + 1] + self.couplings[k] * inverse * second
                    excess = exits[k + 1] + s + self.downs[k] * (excess * inverse)
        return total, size, positive

    def steady(self, bint is_extended):
        """The steady law, up to a factor, if the chain is never left. It uses up the factors."""
        cdef Py_ssize_t count = self.pattern.count
        cdef const double[::1] exits = np.zeros(count)
        cdef extended[::1] wide
        cdef extended *law
        if is_extended:
            wide = np.empty(3 * count + 2 * self.entries + 1, np.longdouble)
            with nogil:
                law = &wide[0]
                _steady(
                    &self.pattern, &exits[0], law + 3 * count, law + 3 * count + self.entries,
                    law + 2 * count, law,
                )
            found = np.asarray(wide)[:count]
        else:
            with nogil:
                _steady(
                    &self.pattern, &exits[0], &self.lower[0], &self.upper[0],
                    &self.reciprocals[0], &self.work[0],
                )
            found = np.asarray(self.work)[:count]
        return (found / found.max()).astype(float)

    def cayley(
        self, double scale, const double[::1] left, double[::1] vector, const double[::1] weights,
        double[::1] total, double[::1] terms,
    ):
        """For each term: w = scale (A - shift)^-1 vector, and then vector = w - vector.

        The term is left w, and `total` gains w times that term's weight.
        """
        cdef Py_ssize_t n, k, block, count = self.pattern.count
        cdef double *solved = &self.work[0]
        cdef double w, part
        with nogil:
            for k in range(terms.shape[0]):
                self.substitute(&vector[0], solved, False)
                terms[k] = 0
                for block in range((count + BLOCK - 1) // BLOCK):
                    part = 0
                    for n in range(block * BLOCK, min((block + 1) * BLOCK, count)):
                        w = scale * solved[n]
                        part += left[n] * w
                        total[n] += weights[k] * w
                        vector[n] = w - vector[n]
                    terms[k] += part

    def cayley_both_ways(self, double scale, double[:, ::1] pairs, double[::1] terms):
        """The terms of `cayley` in half the passes, but without its total.

        The columns of `pairs` are its vector and its left. One pass advances both, the left by the
        transpose, and so gives two terms.
        """
        cdef Py_ssize_t n, k, block, entry, count = self.pattern.count
        cdef const double *lower = &self.lower[0]
        cdef const double *upper = &self.upper[0]
        cdef const int *starts = self.pattern.starts
        cdef const int *rows = self.pattern.rows
        cdef Pair *vectors = <Pair *> &pairs[0, 0]
        cdef Pair *solved = <Pair *> &self.work[0]
        cdef Pair w, part
        with nogil:
            for k in range(terms.shape[0] // 2):
                memcpy(solved, vectors, count * sizeof(Pair))
                for n in range(count):
                    w = solved[n]
                    for entry in range(starts[n], starts[n + 1]):
                        solved[rows[entry]] += pair(lower[entry], upper[entry]) * w
                terms[2 * k] = terms[2 * k + 1] = 0
                for block in range((count - 1) // BLOCK, -1, -1):
                    part = pair(0, 0)
                    for n in range(min((block + 1) * BLOCK, count) - 1, block * BLOCK - 1, -1):
                        w = solved[n] * (scale * self.reciprocals[n])
                        for entry in range(starts[n + 1] - 1, starts[n] - 1, -1):
                            w += pair(upper[entry], lower[entry]) * solved[rows[entry]]
                        solved[n] = w
                        part += first_of(w) * pair(second_of(vectors[n]), second_of(w - vectors[n]))
                        vectors[n] = w - vectors[n]
                    terms[2 * k] += first_of(part)
                    terms[2 * k + 1] += second_of(part)

    def lanczos(
        self, double scale, double[:, ::1] vectors, double[::1] diagonal, double[::1] beside,
        Py_ssize_t start, Py_ssize_t stop,
    ):
        """Steps `start` to `stop` on scale (A - shift)^-1, if balanced. Returns the steps made.

        Step k finds its unit vector in row k % 2 of `vectors`, and uses row 2 as scratch.
        """
        cdef Py_ssize_t n, k = start, count = self.pattern.count
        cdef double alpha, beta, square
        cdef double *current
        cdef double *other
        cdef double *solved = &vectors[2, 0]
        with nogil:
            while k < stop:
                current, other = &vectors[k % 2, 0], &vectors[1 - k % 2, 0]
                alpha, square, beta = 0, 0, beside[k - 1] if k else 0
                self.substitute(current, solved, False)
                for n in range(count):
                    other[n] = scale * solved[n] - beta * other[n]
                    alpha += other[n] * current[n]
                for n in range(count):
                    other[n] -= alpha * current[n]
                    square += other[n] * other[n]
                diagonal[k], beside[k] = alpha, sqrt(square)
                k += 1
                if not square > 0:
                    break
                beta = 1 / sqrt(square)
                for n in range(count):
                    other[n] *= beta
        return k


cdef bint _factor(
    Pattern *p, const double *exits, number shift, number *lower, number *upper,
    number *reciprocals, number *work, number *last_pivot,
) noexcept nogil:
    """Column by column, from the columns to its left. False if a real pivot is not positive.

    Until the end, `reciprocals` holds each row's exit, and `upper` is not yet over its pivot.
    """
    cdef int k, move, entry, column, following, row
    cdef number excess, pivot = 0, inverse, inward, outward
    for entry in range(p.starts[p.count]):
        lower[entry] = upper[entry] = 0
    for move in range(p.moves):
        (upper if p.places[move] & 1 else lower)[p.places[move] >> 1] += p.rates[move]
    for k in range(p.count):
        p.heads[k] = -1
    for k in range(p.count):
        excess, column = exits[k] - shift, p.heads[k]
        for entry in range(p.starts[k], p.starts[k + 1]):
            work[2 * p.rows[entry]], work[2 * p.rows[entry] + 1] = lower[entry], upper[entry]
        while column >= 0:
            following, entry = p.links[column], p.cursors[column]
            outward, inward = lower[entry], upper[entry]
            excess += outward * reciprocals[column]
            for entry in range(p.cursors[column] + 1, p.starts[column + 1]):
                row = p.rows[entry]
                work[2 * row] += lower[entry] * inward
                work[2 * row + 1] += upper[entry] * outward
            _queue_column(p, column, p.cursors[column] + 1)
            column = following
        reciprocals[k] = pivot = excess
        for entry in range(p.starts[k], p.starts[k + 1]):
            upper[entry] = work[2 * p.rows[entry] + 1]
            pivot += upper[entry]
        if number is double or number is extended:
            if not pivot > 0 and k + 1 < p.count:
                return False
        inverse = _reciprocal(pivot)
        for entry in range(p.starts[k], p.starts[k + 1]):
            lower[entry] = work[2 * p.rows[entry]] * inverse
        work[2 * k] = inverse
        _queue_column(p, k, p.starts[k])
    for k in range(p.count):
        reciprocals[k] = work[2 * k]
        for entry in range(p.starts[k], p.starts[k + 1]):
            upper[entry] *= reciprocals[k]
    last_pivot[0] = pivot
    return True


cdef inline void _queue_column(Pattern *p, int column, int entry) noexcept nogil:
    """It next updates the column of the state at this entry."""
    if entry < p.starts[column + 1]:
        p.cursors[column], p.links[column] = entry, p.heads[p.rows[entry]]
        p.heads[p.rows[entry]] = column


cdef void _steady(
    Pattern *p, const double *exits, real *lower, real *upper,
    real *reciprocals, real *law,
) noexcept nogil:
    """Back from the last state. Where the weights grow too large, those so far are scaled down."""
    cdef Py_ssize_t k, entry, end = p.count
    cdef real weight = 0
    _factor(p, exits, weight, lower, upper, reciprocals, law, &weight)
    law[p.count - 1] = 1
    for k in range(p.count - 2, -1, -1):
        weight = 0
        for entry in range(p.starts[k], p.starts[k + 1]):
            weight += lower[entry] * law[p.rows[entry]]
        law[k] = weight
        if weight > LARGE_WEIGHT:
            for entry in range(k, end):
                law[entry] /= weight
            while law[end - 1] < LOST_WEIGHT:
                end -= 1
                law[end] = 0


cdef inline number _reciprocal(number z) noexcept nogil:
    cdef double scale, re, im
    if number is double or number is extended:
        return 1 / z
    else:
        scale = 1 / (fabs(z.real) + fabs(z.imag))
        re, im = z.real * scale, z.imag * scale
        scale /= re * re + im * im
        z.real, z.imag = re * scale, -im * scale
        return z
