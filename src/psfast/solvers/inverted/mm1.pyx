"""M/M/1-PS for any job by inversion, shifted to the branch point."""

from libc.math cimport INFINITY, fabs

from psfast._kernels.estimate cimport Estimate, better, failure
from psfast._kernels.kernel cimport Place
from psfast._kernels.loops cimport PS_CDF, PS_SF, PS_WHOLE
from psfast._kernels.mm1 cimport MM1
from psfast.inversion.piece cimport Inverse, Inverter, Piece
from psfast.solvers.inverted.method cimport adopt_method, as_measure, invert, piece_of


cdef class InvertedMM1(MM1):
    cdef Inverter inverter

    def __cinit__(self, double tolerance, str method):
        self.inverter = adopt_method(self, method)

    cdef Estimate solve(self, int measure, Place place, bint logarithmic) noexcept nogil:
        cdef int inverted = PS_SF if measure == PS_CDF and self.slack * place.time > 1 else measure
        cdef Piece piece = piece_of(self, inverted, PS_WHOLE, 0, place.time)
        cdef Estimate best = failure()
        cdef Inverse inverse
        cdef int careful
        # The transform is a quadrature. Past the times that its nodes resolve, trust no digit.
        cdef bint resolved = self.by_mixture(PS_SF, place.time).error < INFINITY
        piece.abscissa = 0 if inverted == PS_CDF else -self.rate
        for careful in range(2):
            inverse = invert(self, self.inverter, &piece, self.tolerance, careful)
            if not resolved:
                inverse.error += fabs(inverse.value)
            best = better(best, as_measure(inverse, inverted, measure))
            self.work += 8 * self.mixture.count
            if best.error <= self.tolerance or self.suffices(best, logarithmic):
                break
        return best
