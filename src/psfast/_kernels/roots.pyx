"""The transform of any job's tail for a chain of few phases; see roots.h."""

import numpy as np

cimport cython
from libc.math cimport exp2, log

from psfast._kernels.dispatch cimport active_loops
from psfast._kernels.lanes cimport padded
from psfast._kernels.loops cimport PS_MOST_PHASES, PS_OCTAVE_SIZES, ps_phases

MOST_PHASES = PS_MOST_PHASES

ctypedef long double Matrix[PS_MOST_PHASES][PS_MOST_PHASES]


cdef void _multiply(Matrix left, Matrix right, int n, long double factor, long double kept,
                    Matrix base, Matrix out) noexcept nogil:
    """out = factor left right + kept base. It may be any of them."""
    cdef Matrix result
    cdef int i, j, k
    for i in range(n):
        for j in range(n):
            result[i][j] = 0
            for k in range(n):
                result[i][j] += left[i][k] * right[k][j]
    for i in range(n):
        for j in range(n):
            out[i][j] = factor * result[i][j] + kept * base[i][j]


@cython.final
cdef class RootSolver:
    """The sizes are those of the trapezoid rule in log u, from 2^first up to 2^last.

    `masses` holds their weights. The fastest rate times 2^first must be below 1/8.
    """

    cdef ps_phases law
    cdef int first, last
    cdef readonly object masses

    def __cinit__(
        self, const double[:] initial, const double[:, :] generator, const double[:] exits,
        int first, int last,
    ):
        cdef int n = initial.shape[0], i, j, k, node, octave
        cdef Matrix rates, change
        cdef long double density
        cdef double size
        if not 0 < n <= PS_MOST_PHASES:
            raise ValueError("too many phases")
        self.law.phases, self.first, self.last = n, first, last
        self.masses = np.empty((last - first, PS_OCTAVE_SIZES))
        cdef double[:, ::1] masses = self.masses
        for i in range(n):
            self.law.rates[i] = -generator[i, i]
            for j in range(n):
                rates[i][j] = generator[i, j]
        with nogil:
            for node in range(PS_OCTAVE_SIZES):
                # change = exp(size generator) - 1, which keeps the digits of slow phases.
                size = exp2(first + <double>node / PS_OCTAVE_SIZES)
                _multiply(rates, rates, n, 0, 0, rates, change)
                for k in range(16, 0, -1):
                    _multiply(rates, change, n, <long double>size / k, <long double>size / k, rates,
                              change)
                for octave in range(last - first):
                    density = 0
                    for i in range(n):
                        for j in range(n):
                            density += initial[i] * (change[i][j] + (i == j)) * exits[j]
                    masses[octave, node] = density * size * log(2) / PS_OCTAVE_SIZES
                    _multiply(change, change, n, 1, 2, change, change)
                    size *= 2

    def transform(
        self, const double[:] numerator, const double[:] denominator, double slack, int first,
        int last, double crossing, double step, int count,
    ):
        """Over the sizes from 2^first up to 2^last: values, and their rounding errors in ulp."""
        cdef ps_phases law = self.law
        cdef const double[:, ::1] masses = self.masses
        cdef int k
        if not self.first <= first < last <= self.last:
            raise ValueError("the sizes are out of range")
        law.slack, law.octaves, law.masses = slack, last - first, &masses[first - self.first, 0]
        for k in range(law.phases + 1):
            law.numerator[k], law.denominator[k] = numerator[k], denominator[k]
        for k in range(PS_OCTAVE_SIZES):
            law.sizes[k] = exp2(first + <double>k / PS_OCTAVE_SIZES)
        rows = np.empty((3, padded(count)))
        cdef double[:, ::1] out = rows
        with nogil:
            active_loops().sum_by_roots(&law, crossing, step, count, &out[0, 0], out.shape[1])
        return rows[0, :count] + 1j * rows[1, :count], rows[2, :count]
