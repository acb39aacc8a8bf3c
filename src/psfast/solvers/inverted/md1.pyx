"""M/D/1-PS by inversion: delay terms one by one near the origin, the shifted whole beyond."""

from libc.math cimport INFINITY, M_PI, ceil, exp, log

from psfast._kernels.estimate cimport Estimate, better, failure
from psfast._kernels.kernel cimport Place
from psfast._kernels.loops cimport PS_CDF, PS_DELAY_TERM, PS_PDF, PS_SF, PS_WHOLE
from psfast._kernels.md1 cimport MD1
from psfast.inversion.piece cimport Inverse, Piece
from psfast.solvers.inverted.method cimport (
    Method, Range, add, adopt_method, as_measure, fill_by_rule, invert, piece_of,
)

cdef double MAX_TERMS = 12
cdef double MAX_HEIGHT = 3e3
# No complex pole lies below the height 3 pi/2.
cdef double LOG_LOWEST = log(1.5 * M_PI)


cdef class InvertedMD1(MD1):
    cdef Method method
    cdef double log_kappa, log_margin

    def __cinit__(self, double tolerance, str method):
        self.method = adopt_method(self, method)

    cdef void prepare(self) noexcept nogil:
        MD1.prepare(self)
        self.log_kappa = self.log_load + log(1.25 * (2 - self.load))
        self.log_margin = log(30 / self.tolerance)

    cdef void fill(
        self, int measure, int n, const double *x, double *value, double *error
    ) noexcept nogil:
        # The fixed rule serves from the time at which `as_whole` needs no height.
        cdef double gain = LOG_LOWEST - self.log_kappa
        cdef double gap = gain + self.load - self.rate
        cdef Range times
        times.start = (self.log_margin + gain + LOG_LOWEST) / gap if gap > 0 else INFINITY
        times.start, times.end = max(times.start, 6.0), INFINITY
        times.omitted = 3 * self.slack * exp(-self.log_margin)
        fill_by_rule(self, self.method, self.loops.md1_grid, times, measure, n, x, value, error)

    cdef Estimate solve(self, int measure, Place place, bint logarithmic) noexcept nogil:
        cdef Estimate best = failure()
        cdef int attempt
        for attempt in range(4):
            if (attempt % 2 == 0) == (place.count < 6):
                best = better(best, self.by_terms(measure, place, attempt > 1))
            else:
                best = better(best, self.as_whole(measure, place, attempt > 1))
            if best.error <= self.tolerance or self.suffices(best, logarithmic):
                break
        return best

    cdef Estimate by_terms(self, int measure, Place place, bint careful) noexcept nogil:
        cdef int inverted = PS_PDF if measure == PS_PDF else PS_CDF, n
        cdef double goal = 0 if careful else 0.01 * self.tolerance
        cdef Inverse total, term
        cdef Piece piece
        if place.count > MAX_TERMS:
            return failure()
        for n in range(<int>place.count):
            piece = piece_of(self, inverted, PS_DELAY_TERM, n, place.count - 1 - n + place.past)
            piece.saddle = (2 + 1.2 * n) / piece.time
            term = invert(self, self.method, &piece, goal, careful)
            total = add(total, term) if n else term
        return as_measure(total, inverted, measure)

    cdef Estimate as_whole(self, int measure, Place place, bint careful) noexcept nogil:
        """The contour rises until the poles above it are negligible, by the certified bound."""
        cdef double time = place.time
        cdef int inverted = measure
        if place.count < 4:
            return failure()
        if measure == PS_CDF and self.rate * time > 1:
            inverted = PS_SF
        # Poles above the height Y add at most 3 slack exp(-load t) (kappa/Y)^(t - 1), and Y
        # times that to the density. The value is about exp(-rate t), and slack times that or more.
        cdef double steps = time - 1, power = steps - (measure == PS_PDF)
        cdef double level = steps * self.log_kappa - self.load * time
        cdef double log_height = (level + self.rate * time + self.log_margin) / power
        cdef double height = 0
        if log_height > LOG_LOWEST:
            height = M_PI * (2 * ceil((exp(log_height) / M_PI - 1.5) / 2) + 1.5)
        if not height < MAX_HEIGHT:
            return failure()
        cdef Piece piece = piece_of(self, inverted, PS_WHOLE, 0, time)
        piece.abscissa = 0 if inverted == PS_CDF else -self.rate
        piece.height = height
        cdef Inverse whole = invert(self, self.method, &piece, self.tolerance, careful)
        log_height = log(height) if height else LOG_LOWEST
        whole.error += 3 * self.slack * exp(level - power * log_height - whole.log_scale)
        return as_measure(whole, inverted, measure)
