"""M/D/1-PS: the delay expansion as one polynomial between multiples of the size, then one pole.

With size 1, V - 1 is a geometric sum with the defective density k(y) = load (2 - load y)
exp(-load y) on [0, 1]. Each polynomial is in `ahead`, the time left to the next multiple, where
its terms do not cancel.
"""

from libc.float cimport LDBL_MANT_DIG
from libc.math cimport (
    INFINITY, M_LN2, M_PI, ceil, exp, fabs, fmax, fmin, frexp, hypot, ldexp, log, log1p, trunc,
)
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from psfast._kernels.estimate cimport ULP, Estimate, complement, estimate, failure
from psfast._kernels.kernel cimport Place, redo_misses
from psfast._kernels.lanes cimport aligned_memory
from psfast._kernels.loops cimport (
    PS_CDF, PS_PDF, PS_ROW_CDF, PS_ROW_FACTOR, PS_ROW_LOG_FACTOR, PS_ROW_SF,
)

cdef enum:
    MAX_ROWS = 4096
    MAX_DEGREE = 512
    FIRST_ROWS = 64

# Below this load one step of the recursion can underflow.
cdef double LEAST_LOAD = 1e-80
# Stepping forward excites spurious modes exp(-load t), which outlast the tail up to load
# 2 - sqrt(2). The renewal form is free of them, but divides by the slack.
cdef double FORWARD_LOAD = 0.7
# exp(-38) is a quarter of an ulp.
cdef double NATS_TO_ROUNDING = 38

cdef double RECIPROCAL[MAX_DEGREE + 32]
for _k in range(1, MAX_DEGREE + 32):
    RECIPROCAL[_k] = 1.0 / _k


cdef double _residual(long double load, long double rate) noexcept nogil:
    """Of the rate's equation, which at middling loads costs a double its last three bits."""
    cdef long double remainder = 1
    cdef int k
    for k in range(22, 3, -1):
        remainder = 1 + (load - rate) * RECIPROCAL[k] * remainder
    return rate * (1 - rate * (3 + (load - rate) * remainder) / 6) - (1 - load)


cdef class MD1(Kernel):
    def __cinit__(self, *args):
        self.transform = self.loops.md1_transform
        self.benefits_from_table = False

    def __dealloc__(self):
        free(self.rows)

    cdef void prepare(self) noexcept nogil:
        cdef ps_pieces *pieces = &self.pieces
        cdef int bits
        cdef double fraction = frexp(self.size, &bits), term = 1
        self.atom = self.slack * exp(-self.load)
        self.find_pole()
        pieces.rate, pieces.size, pieces.built = self.rate, self.size, 0
        pieces.size_high = ldexp(trunc(fraction * 2.0**26), bits - 26)
        pieces.size_low = (self.size - pieces.size_high) + self.size_rest
        pieces.row_error, pieces.rate_error = 12 * ULP, (10 if LDBL_MANT_DIG > 53 else 14) * ULP

        # Every other pole has |s| above hypot(rate, 2 pi), and exp(Re s + load) below 2 load/|s|.
        self.pole_gap = (
            self.load - self.rate - self.log_load
            + log(hypot(self.rate, 2 * M_PI) / (2 - self.load))
        )
        pieces.pole_from = ceil(2 + NATS_TO_ROUNDING / self.pole_gap)

        # The coefficients fall as (rate + 1/2)^j / j!.
        cdef double negligible = 1e-18 * exp(self.rate)
        pieces.degree = 0
        while pieces.degree < MAX_DEGREE and (term > negligible or pieces.degree < self.rate + 2):
            pieces.degree += 2
            term *= (self.rate + 0.5) ** 2 / (pieces.degree * (pieces.degree - 1))
        # The vector loops take four terms at a time.
        pieces.degree += pieces.degree % 4
        pieces.stride = PS_ROW_SF + pieces.degree + 1

    cdef double log_coefficient(self) noexcept nogil:
        return self.pieces.log_coefficient

    cdef void find_pole(self) noexcept nogil:
        """The tail is alpha exp(-rate t): set the rate and log alpha."""
        cdef double load = self.load, slack = self.slack, spread = -self.log_load
        cdef double rate = spread + log1p(spread / 2) * spread / (1 + spread)
        cdef double remainder = 0, slope = 0, linear, step
        cdef int _iteration, k
        for _iteration in range(40):
            if load < 0.25:
                linear = (2 - load) * rate - load * slack
                slope = 1 - 2 / rate + (2 - load) / linear
                step = (rate - load - spread - log(rate * rate / linear)) / slope
            else:
                # rate (1 - rate E(p)) = slack, with E(p) = (exp(p) - 1 - p)/p^2 at p = load - rate.
                remainder, slope = 1, 0
                for k in range(22, 2, -1):
                    slope = (remainder + (load - rate) * slope) * RECIPROCAL[k]
                    remainder = 1 + (load - rate) * RECIPROCAL[k] * remainder
                remainder, slope = remainder / 2, slope / 2
                step = (rate * (1 - rate * remainder) - slack) / (
                    1 - 2 * rate * remainder + rate * rate * slope
                )
            rate -= step
            if fabs(step) < 2e-15 * rate:
                break
        self.rate = rate
        if 0.25 <= load < 0.6:
            self.rate -= _residual(load, rate) / (1 - 2 * rate * remainder + rate * rate * slope)
        if load < 0.25:
            self.pieces.log_coefficient = log(
                slack * (rate - load) / (rate * (2 - load) - 2 * slack)
            ) + spread
        else:
            self.pieces.log_coefficient = log1p(
                rate * (remainder - rate * slope) / (1 - 2 * rate * remainder + rate * rate * slope)
            )
        self.pieces.coefficient_error = 40 * ULP * fabs(self.pieces.log_coefficient)

    cdef bint build_rows(self, double count) noexcept nogil:
        """Make sure of the rows below `count`. The masses of k(y) y^j follow the last row."""
        cdef ps_pieces *pieces = &self.pieces
        cdef int stride = pieces.stride, built = <int>pieces.built, j
        cdef double load = self.load, lower, upper = 0
        cdef double *rows
        if min(count, pieces.pole_from) <= built:
            return True
        if count > MAX_ROWS or load < LEAST_LOAD:
            return False
        cdef int wanted = <int>fmin(fmin(fmax(count, 2 * built), MAX_ROWS), pieces.pole_from)
        if (wanted + 1) * stride > self.capacity:
            rows = <double *>aligned_memory((wanted + 1) * stride * sizeof(double))
            if rows == NULL:
                return False
            if built:
                memcpy(rows, self.rows, built * stride * sizeof(double))
            free(self.rows)
            self.rows, self.capacity = rows, (wanted + 1) * stride
        pieces.rows = rows = self.rows
        pieces.built = wanted

        # lower and upper are the integrals of y^j and y^(j+1) times exp(load (1 - y)).
        cdef double *mass = rows + wanted * stride
        for j in range(pieces.degree + 16, -1, -1):
            lower = (1 + load * upper) * RECIPROCAL[j + 1]
            if j <= pieces.degree:
                mass[j] = load * (2 * lower - load * upper) / self.slack
            upper = lower

        if built == 0:
            memset(rows, 0, 2 * stride * sizeof(double))
            rows[PS_ROW_FACTOR] = rows[PS_ROW_SF] = rows[stride + PS_ROW_FACTOR] = 1
            rows += stride
            rows[PS_ROW_CDF] = self.atom * (1 + 2 * load + load * load / 2)
            rows[PS_ROW_SF + 1] = self.atom * load * (2 + load)
            rows[PS_ROW_SF + 2] = -self.atom * load * load / 2
            rows[PS_ROW_SF] = rows[PS_ROW_SF + 1] * mass[1] + rows[PS_ROW_SF + 2] * mass[2]
            built, self.scale_bits = 2, 0
        for j in range(built, wanted):
            self.advance(self.rows + j * stride, j)
        self.work += (wanted - built) * stride / 8
        return True

    cdef void advance(self, double *row, int count) noexcept nogil:
        """One step of S''(t) = -load exp(-load) ((2 - load) S'(t - 1) + load slack S(t - 1))."""
        # Each step raises the degree by 2, until the terms are negligible.
        cdef Py_ssize_t degree = min(self.pieces.degree, 2 * count), j
        cdef int shift
        cdef const double *mass = self.rows + <int>self.pieces.built * self.pieces.stride
        cdef const double *last_row = row - self.pieces.stride
        cdef const double *last = last_row + PS_ROW_SF
        cdef double *now = row + PS_ROW_SF
        cdef double on_slope = self.load * (2 - self.load) * self.atom / self.slack
        cdef double on_level = self.load * self.load * self.atom
        cdef double level = 0, slope = 0, power = degree, term
        cdef bint is_forward = self.load > FORWARD_LOAD
        memset(now + degree + 1, 0, (self.pieces.degree - degree) * sizeof(double))
        # Apart from the sums, this loop is vectorised.
        for j in range(2, degree + 1):
            now[j] = (
                on_slope * last[j - 1] - on_level * RECIPROCAL[j - 1] * last[j - 2]
            ) * RECIPROCAL[j]
        for j in range(degree, 1, -1):
            term = now[j]
            level += term if is_forward else term * mass[j]
            slope += power * term if is_forward else power * term * mass[j - 1]
            power -= 1
        row[PS_ROW_FACTOR] = last_row[PS_ROW_FACTOR]
        row[PS_ROW_LOG_FACTOR] = last_row[PS_ROW_LOG_FACTOR]
        if is_forward:
            # Continuity at the last multiple; the density drops by atom k(1) at t = 2.
            now[1] = last[1] - slope - (self.atom * on_slope if count == 2 else 0)
            now[0] = last[0] - (level + now[1])
            row[PS_ROW_CDF] = last_row[PS_ROW_CDF] + (level + now[1])
            return
        # S(t) is the integral of k(y) S(t - y), and so is the density.
        now[1] = slope
        now[0] = level + slope * mass[1]
        row[PS_ROW_CDF] = 1 - row[PS_ROW_FACTOR] * now[0]
        if now[0] < 1e-60:
            frexp(now[0], &shift)
            for j in range(degree + 1):
                now[j] = ldexp(now[j], -shift)
            self.scale_bits += shift
            row[PS_ROW_FACTOR] = ldexp(1, self.scale_bits) if self.scale_bits > -1000 else 0
            row[PS_ROW_LOG_FACTOR] = self.scale_bits * M_LN2

    cdef Estimate solve(self, int measure, Place place, bint logarithmic) noexcept nogil:
        cdef ps_pieces *pieces = &self.pieces
        cdef double decay = self.rate * place.time, error, total = 0
        cdef Estimate tail
        cdef int j
        if place.count >= pieces.pole_from:
            error = pieces.coefficient_error + pieces.rate_error * decay
            tail = estimate(
                self.rate if measure == PS_PDF else 1, pieces.log_coefficient - decay, error
            )
            if measure == PS_CDF:
                return complement(tail)
            tail.error += 4 * ULP
            return tail
        if not self.build_rows(place.count + 1):
            return failure()
        cdef const double *row = self.rows + <int>place.count * pieces.stride
        for j in range(pieces.degree, 0, -1):
            total = total * place.ahead + row[PS_ROW_SF + j] * (j if measure == PS_PDF else 1)
        error = pieces.row_error * (place.count + 8)
        if measure == PS_CDF:
            return estimate(row[PS_ROW_CDF] - row[PS_ROW_FACTOR] * place.ahead * total, 0, error)
        if measure != PS_PDF:
            total = row[PS_ROW_SF] + place.ahead * total
        return estimate(total, row[PS_ROW_LOG_FACTOR], error - 2 * ULP * row[PS_ROW_LOG_FACTOR])

    cdef void fill(
        self, int measure, int n, const double *x, double *value, double *error
    ) noexcept nogil:
        # The first rows are built for the whole block. Later ones wait for a point that misses.
        cdef double built = self.pieces.built, latest = 0
        cdef int i
        if built < min(self.pieces.pole_from, FIRST_ROWS) and not self.loops.all_within(
            n, x, -INFINITY, (built - 1) * self.size
        ):
            for i in range(n):
                latest = max(latest, x[i])
        if not (self.load > 0 and self.build_rows(min(latest / self.size + 2, FIRST_ROWS))):
            Kernel.fill(self, measure, n, x, value, error)
            return
        self.loops.md1_values(&self.pieces, measure, n, x, value, error)
        redo_misses(self, measure, n, x, value, error)
