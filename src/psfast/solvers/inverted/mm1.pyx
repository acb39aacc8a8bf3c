"""M/M/1-PS for any job by inversion, shifted to the branch point."""

from libc.math cimport INFINITY, fabs

from psfast._kernels.estimate cimport Estimate, better, failure
from psfast._kernels.kernel cimport Place
from psfast._kernels.loops cimport PS_CDF, PS_SF, PS_WHOLE
from psfast._kernels.mm1 cimport MM1
from psfast.inversion.piece cimport Inverse, Piece
from psfast.solvers.inverted.method cimport (
    Method, Range, adopt_method, as_measure, fill_by_rule, invert, piece_of,
)


cdef class InvertedMM1(MM1):
    cdef Method method

    def __cinit__(self, double tolerance, str method):
        self.method = adopt_method(self, method)

    cdef void fill(
        self, int measure, int n, const double *x, double *value, double *error
    ) noexcept nogil:
        cdef Range times
        cdef int i
        times.start, times.end, times.omitted = 1e-30, 0, 0
        for i in range(n):
            if x[i] < INFINITY:
                times.end = min(max(times.end, 1.01 * x[i] / self.unit), 1e30)
        while self.load > 0 and times.end > 1 and not self.resolves(times.end):
            times.end /= 2
        self.work += n * self.mixture.count
        fill_by_rule(self, self.method, self.loops.mm1_grid, times, measure, n, x, value, error)

    cdef bint resolves(self, double time) noexcept nogil:
        """The transform is a quadrature, and holds only for the times that its nodes resolve."""
        return self.by_mixture(PS_SF, time).error < INFINITY

    cdef Estimate solve(self, int measure, Place place, bint logarithmic) noexcept nogil:
        cdef int inverted = PS_SF if measure == PS_CDF and self.slack * place.time > 1 else measure
        cdef Piece piece = piece_of(self, inverted, PS_WHOLE, 0, place.time)
        cdef Estimate best = failure()
        cdef Inverse inverse
        cdef int careful
        cdef bint resolved = self.resolves(place.time)
        piece.abscissa = 0 if inverted == PS_CDF else -self.rate
        for careful in range(2):
            inverse = invert(self, self.method, &piece, self.tolerance, careful)
            if not resolved:
                inverse.error += fabs(inverse.value)
            best = better(best, as_measure(inverse, inverted, measure))
            self.work += 8 * self.mixture.count
            if best.error <= self.tolerance or self.suffices(best, logarithmic):
                break
        return best
