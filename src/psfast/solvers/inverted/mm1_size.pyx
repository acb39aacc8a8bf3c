"""M/M/1-PS given the size by inversion, through the saddle point.

The whole transform serves where the jumps are negligible, or where Euler's average can resolve
them. Otherwise the delay terms begun are inverted one by one; or, where those cancel, Talbot's
contour is turned round to invert the terms ahead.
"""

from libc.math cimport INFINITY, exp, fmax, fmin, log, sqrt

from psfast._kernels.estimate cimport Estimate, better, failure
from psfast._kernels.kernel cimport Place
from psfast._kernels.loops cimport (
    PS_CDF, PS_DELAY_TERM, PS_PDF, PS_SF, PS_TERMS_AHEAD, PS_WHOLE,
)
from psfast._kernels.mm1_size cimport MM1Size
from psfast.inversion.piece cimport Inverse, Piece
from psfast.solvers.inverted.method cimport (
    Method, add, adopt_method, as_measure, invert, piece_of,
)

cdef double MAX_TERMS = 2000
cdef double MAX_NODES_FOR_TERMS = 1e6


cdef class InvertedMM1Size(MM1Size):
    cdef Method method
    cdef bint is_euler

    def __cinit__(self, double tolerance, str method):
        self.method = adopt_method(self, method)
        self.is_euler = method == "euler"
        self.has_slow_points = True

    cdef Estimate solve(self, int measure, Place place, bint logarithmic) noexcept nogil:
        cdef int inverted = measure, attempt
        if measure != PS_PDF:
            inverted = PS_CDF if place.time * self.slack < self.arguments.size else PS_SF
        # A cheap guess at the answer says whether the jumps matter; it enters no result.
        cdef double excess = self.log_rest(measure == PS_PDF, place) - log(0.1 * self.tolerance) - (
            self.log_size_guess(inverted, place)
        )
        cdef bint smooth = excess < 0 and place.count > 1
        cdef bint terms_first = not smooth and place.count < 32
        cdef Estimate best = failure()
        cdef Inverse inverse
        cdef int recovered
        for attempt in range(4):
            recovered = inverted
            if (attempt < 2) == terms_first:
                inverse = self.by_terms(inverted, place, attempt % 2)
            elif smooth or self.is_euler or self.poles.depth == 0:
                inverse = self.as_whole(inverted, place, excess, attempt % 2)
            else:
                recovered = PS_PDF if measure == PS_PDF else PS_SF
                inverse = self.by_turned_contour(recovered, place, attempt % 2)
            best = better(best, as_measure(inverse, recovered, measure))
            if best.error <= self.tolerance or self.suffices(best, logarithmic):
                break
        return best

    cdef double log_size_guess(self, int measure, Place place) noexcept nogil:
        cdef double u = self.arguments.size, elapsed = place.elapsed
        cdef double guess = fmin(0, self.poles.found[0].level - self.rate * elapsed + log(
            self.poles.found[0].weight / self.rate
        ))
        cdef double saddle = -(sqrt(elapsed) - sqrt(self.load * place.time)) ** 2
        if measure == PS_CDF or place.time * self.slack < u:
            return saddle + log(self.slack) - 3
        return fmin(guess, saddle) + (log(self.rate) if measure == PS_PDF else 0) - 3

    cdef void aim(self, Piece *piece, double elapsed, double lag) noexcept nogil:
        """The saddle point of exp(s elapsed + load lag r), and the ellipse of its |r|."""
        cdef double r = sqrt((elapsed + 1e-3) / (self.load * (elapsed + lag + 1e-3)))
        piece.saddle = (1 - r) * (1 - self.load * r) / r
        piece.height = fmax(0, 1 / r - self.load * r)
        if lag * self.poles.root_load < 2:
            # The terms hardly vary along the cut.
            piece.saddle, piece.height = -1e300, 0

    cdef Inverse by_terms(self, int measure, Place place, bint careful) noexcept nogil:
        cdef double u = self.arguments.size, elapsed, start = self.work
        cdef double goal = 0 if careful else 0.01 * self.tolerance
        cdef Inverse total, term
        cdef Piece piece
        cdef int n
        total.value, total.error, total.log_scale = 0, INFINITY, 0
        if place.count > MAX_TERMS:
            return total
        for n in range(<int>place.count):
            elapsed = (place.count - 1 - n + place.past) * u
            piece = piece_of(self, measure, PS_DELAY_TERM, n, elapsed)
            piece.abscissa = 0 if measure == PS_CDF and n == 0 else -self.poles.edge
            # The term's pole at r = 1/load varies along the cut about as 2n more lag would.
            self.aim(&piece, piece.time, (2 * n + 1) * u + 2 * n)
            term = invert(self, self.method, &piece, goal, careful)
            total = add(total, term) if n else term
            if self.work - start > MAX_NODES_FOR_TERMS:
                total.error = INFINITY
                break
        return total

    cdef Inverse as_whole(
        self, int measure, Place place, double excess, bint careful
    ) noexcept nogil:
        """`excess` is the log of the jumps over what the tolerance allows."""
        cdef double u = self.arguments.size, log_rest = self.log_rest(measure == PS_PDF, place)
        cdef Piece piece = piece_of(self, measure, PS_WHOLE, 0, place.time)
        cdef Inverse whole
        piece.abscissa = 0 if measure == PS_CDF else -self.rate
        self.aim(&piece, place.elapsed, u)
        if measure != PS_CDF and self.poles.found[0].excess * place.time > 1:
            # The dominant pole has taken over, and the whole has its saddle point beside it.
            piece.saddle = -1e300
        if self.is_euler and excess > 0:
            piece.clearance, piece.jump_nats = u * fmin(place.past, place.ahead), excess + 4
            log_rest -= excess + 2
        elif excess > -log(self.tolerance):
            whole.value, whole.error, whole.log_scale = 0, INFINITY, 0
            return whole
        whole = invert(self, self.method, &piece, self.tolerance, careful)
        whole.error += exp(log_rest - whole.log_scale)
        return whole

    cdef Inverse by_turned_contour(self, int measure, Place place, bint careful) noexcept nogil:
        """Below the critical size, a contour fits between the dominant pole and the cut."""
        cdef double top = (1 + self.poles.root_load) ** 2
        cdef Piece piece = piece_of(
            self, measure, PS_TERMS_AHEAD, place.count, place.ahead * self.arguments.size
        )
        piece.abscissa = -INFINITY
        piece.saddle = self.rate - fmin((self.rate - top) / 2, (2 if careful else 5) / place.time)
        return invert(self, self.method, &piece, self.tolerance, careful)
