"""M/D/1-PS by inversion: delay terms one by one near the origin, the shifted whole beyond."""

from libc.math cimport INFINITY, M_PI, ceil, exp, log

from psfast._kernels.estimate cimport Estimate, better, failure
from psfast._kernels.kernel cimport Place
from psfast._kernels.loops cimport PS_CDF, PS_DELAY_TERM, PS_PDF, PS_SF, PS_TAYLOR_TERMS, PS_WHOLE
from psfast._kernels.md1 cimport MD1
from psfast.inversion.piece cimport Inverse, Piece
from psfast.solvers.inverted.method cimport (
    Method, Range, add, adopt_method, as_measure, fill_by_rule, invert, piece_of,
)

# Up to this many sizes out the delay terms are tried before the whole; past the most, never.
cdef double TERMS_FIRST = 6
cdef double MAX_TERMS = 12
# In nats. It covers the further poles, and keeps what the fixed rule omits near its rounding.
cdef double POLE_MARGIN = 7
# A taller contour would need more nodes than an inverter takes.
cdef double MAX_HEIGHT = 3e3
# No complex pole lies below the height 3 pi/2.
cdef double LOG_LOWEST = log(1.5 * M_PI)


cdef class InvertedMD1(MD1):
    cdef Method method
    cdef double log_kappa, log_margin
    cdef double taylor[PS_TAYLOR_TERMS]

    def __cinit__(self, double tolerance, str method):
        self.method = adopt_method(self, method)
        self.arguments.taylor = self.taylor

    cdef void prepare(self) noexcept nogil:
        MD1.prepare(self)
        self.log_kappa = self.log_load + log(1.25 * (2 - self.load))
        self.log_margin = log(30 / self.tolerance)
        if not self.method.fixed.is_line:
            self.expand_at_pole()

    cdef void expand_at_pole(self) noexcept nogil:
        """1/G in powers of z = s + rate, which has no constant term.

        With p = load - rate, slack/G = exp(p + z) - load (integral over [0, 1] of
        (2 - load + load v) exp((p + z) v) dv). So the coefficient of z^k/k! is
        exp(p) (1 - load ((2 - load) J_k + load J_(k+1))), where J_k integrates v^k exp(p (v - 1)).
        """
        cdef double p = self.load - self.rate, factor = exp(p) / self.slack, lower, upper = 0
        cdef int k
        # Downward, a wrong start fades by |p|/k at each step.
        for k in range(PS_TAYLOR_TERMS + 16 + <int>(3 * self.rate), 0, -1):
            lower = (1 - p * upper) / (k + 1)
            if k <= PS_TAYLOR_TERMS:
                self.taylor[k - 1] = 1 - self.load * ((2 - self.load) * lower + self.load * upper)
            upper = lower
        for k in range(PS_TAYLOR_TERMS):
            factor /= k + 1
            self.taylor[k] *= factor

    cdef void fill(
        self, int measure, int n, const double *x, double *value, double *error
    ) noexcept nogil:
        # The fixed rule passes below the complex poles. Over exp(-rate t), the first pair adds at
        # most 2 slack exp(rate - load - pole_gap (t - 1)) to the density, and less to the tail.
        cdef double nats = self.log_margin + POLE_MARGIN + self.rate - self.load
        cdef Range times
        times.start = 1 + nats / self.pole_gap if self.pole_gap > 0 else INFINITY
        times.start, times.end = max(times.start, TERMS_FIRST), INFINITY
        times.omitted = 3 * self.slack * exp(-self.log_margin)
        fill_by_rule(self, self.method, self.loops.md1_grid, times, measure, n, x, value, error)

    cdef Estimate solve(self, int measure, Place place, bint logarithmic) noexcept nogil:
        cdef Estimate best = failure()
        cdef int attempt
        for attempt in range(4):
            if (attempt % 2 == 0) == (place.count < TERMS_FIRST):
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
