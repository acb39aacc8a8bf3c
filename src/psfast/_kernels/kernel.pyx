"""What every model's kernel shares: units, the support, jumps, and moments from the transform."""

cimport cython
from libc.math cimport (
    INFINITY, M_PI, NAN, ceil, cos, exp, expm1, fabs, fma, fmax, fmin, hypot, lgamma, log, log1p,
    rint, sin, sqrt,
)
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from psfast._kernels.dispatch cimport active_loops
from psfast._kernels.estimate cimport (
    ULP, as_double, estimate, exactly, failure, from_sum, logarithm,
)
from psfast._kernels.loops cimport PS_BATCH, PS_CDF, PS_LOGSF, PS_PDF, PS_SF, PS_WHOLE


cdef inline double _spacing(double x) noexcept nogil:
    """The gap from x >= 0 to the next double."""
    cdef uint64_t bits
    cdef double following
    memcpy(&bits, &x, sizeof(double))
    bits += 1
    memcpy(&following, &bits, sizeof(double))
    return following - x


cdef double report(int measure, Estimate result, double *error) noexcept nogil:
    """The result as the user gets it; `error` is on the scale of the tolerance."""
    cdef double value
    error[0] = result.error
    if measure == PS_LOGSF:
        value = logarithm(result)
        if result.error:
            error[0] = result.error / fmax(1, fabs(value)) + 2 * ULP
        return 0 if value > 0 else value
    if result.error > 0.5 and not logarithm(result) + result.error < -709:
        return NAN
    value = as_double(result)
    return 1 if value > 1 and measure != PS_PDF else value


cdef class Kernel:
    """One thread's workspace for one model at a time.

    Subclasses work in units of the mean job size. `size` is the tagged job's, or 0 where that
    is random. `work` counts vector steps, so that a long call can pause for signals.
    """

    def __cinit__(self, double tolerance, *args):
        self.loops = active_loops()
        self.tolerance = tolerance
        self.benefits_from_table = True

    cdef void set_model(
        self, double load, double slack, double mean, double size, double size_rest
    ) noexcept nogil:
        self.load, self.slack, self.unit = load, slack, mean
        self.size, self.size_rest = size, size_rest
        self.log_load = log(load) if load < 0.5 else log1p(-slack)
        self.arguments.load, self.arguments.slack = load, slack
        self.arguments.log_load, self.arguments.size = self.log_load, size / mean
        self.rate = INFINITY if size else 1
        self.smooth_from = 0
        self.work += 100
        if load > 0:
            self.prepare()

    cdef void prepare(self) noexcept nogil:
        """Set `rate`, and for a table `smooth_from`: the x past which jumps are below rounding."""

    cdef Estimate solve(self, int measure, Place place, bint logarithmic) noexcept nogil:
        """The sf, cdf or pdf inside the support; `logarithmic` if only its log is wanted."""
        return failure()

    cdef void fill(
        self, int measure, int n, const double *x, double *value, double *error
    ) noexcept nogil:
        cdef int i
        for i in range(n):
            value[i] = self.value_at(measure, x[i], &error[i])

    cdef double log_coefficient(self) noexcept nogil:
        """log C, where the sf tends to C exp(-rate t)."""
        return NAN

    @cython.final
    cdef Place locate(self, double x) noexcept nogil:
        cdef Place place
        cdef double nearest, short_of
        place.time, place.count, place.past, place.ahead = x / self.unit, 0, 0, 1
        place.elapsed = ((x - self.size) - self.size_rest) / self.unit
        if self.size:
            nearest = place.count = rint(x / self.size)
            short_of = fma(nearest, self.size, -x) + nearest * self.size_rest
            if nearest > 2.0**52:
                return place
            if fabs(short_of) <= 2 * _spacing(x):
                place.elapsed = (nearest - 1) * self.arguments.size
                return place
            short_of /= self.size
            if short_of > 0:
                place.count, place.past, place.ahead = nearest - 1, 1 - short_of, short_of
            else:
                place.past, place.ahead = -short_of, 1 + short_of
        return place

    @cython.final
    cdef Estimate at(self, int measure, double x) noexcept nogil:
        if x != x:
            return exactly(NAN)
        if x == INFINITY:
            return exactly(measure == PS_CDF)
        if x < 0 or (x == 0 and measure != PS_PDF):
            return exactly(measure == PS_SF or measure == PS_LOGSF)
        return self.at_place(measure, self.locate(x))

    @cython.final
    cdef Estimate at_place(self, int measure, Place place) noexcept nogil:
        """The measure in the user's time unit. For logsf it is the sf, less accurately."""
        cdef bint logarithmic = measure == PS_LOGSF
        cdef Estimate result
        if logarithmic:
            measure = PS_SF
        self.work += 1
        if self.size and place.count < 1:
            return exactly(measure == PS_SF)
        if self.load > 0:
            result = self.solve(measure, place, logarithmic)
        elif self.size:
            return exactly(measure == PS_CDF)
        elif measure == PS_CDF:
            result = estimate(-expm1(-place.time), 0, 4 * ULP)
        else:
            result = estimate(1, -place.time, (2 + place.time) * ULP)
        if measure == PS_PDF:
            return estimate(result.mantissa / self.unit, result.exponent, result.error)
        return result

    @cython.final
    cdef double value_at(self, int measure, double x, double *error) noexcept nogil:
        return report(measure, self.at(measure, x), error)

    cdef bint suffices(self, Estimate value, bint logarithmic) noexcept nogil:
        """Whether no other route need be tried. A sure underflow gains nothing from one."""
        if value.error <= 0.25 * self.tolerance:
            return True
        if value.error == INFINITY:
            return False
        cdef double magnitude = fabs(logarithm(value))
        if not logarithmic and magnitude - value.error > 709:
            return True
        # Rounding the exponent costs every route this much.
        return value.error <= fmin(
            self.tolerance * (fmax(1, magnitude) if logarithmic else 1), 16 * ULP * magnitude
        ) or (logarithmic and value.error <= 0.25 * self.tolerance * magnitude)

    cdef void evaluate_transform(self) noexcept nogil:
        self.arguments.measure, self.arguments.part = PS_PDF, PS_WHOLE
        self.transform(&self.arguments, &self.nodes)
        self.work += self.nodes.count

    cdef void fill_transform(self, double *error) noexcept nogil:
        """E exp(-s V) at the nodes, left in their values, and its relative error."""
        cdef int i
        cdef double modulus, cosine, sine
        cdef ps_nodes *nodes = &self.nodes
        self.evaluate_transform()
        for i in range(nodes.count):
            error[i] = ULP * (4 + nodes.noise[i] / hypot(nodes.value_re[i], nodes.value_im[i]))
            # The singularities on the real axis are only known to the decay rate's accuracy.
            error[i] += 10 * ULP * hypot(nodes.re[i], nodes.im[i]) / hypot(
                fmax(0, nodes.re[i] + self.rate), nodes.im[i]
            )
            modulus = exp(nodes.exponent_re[i])
            cosine, sine = modulus * cos(nodes.exponent_im[i]), modulus * sin(nodes.exponent_im[i])
            nodes.value_re[i], nodes.value_im[i] = (
                nodes.value_re[i] * cosine - nodes.value_im[i] * sine,
                nodes.value_re[i] * sine + nodes.value_im[i] * cosine,
            )

    cdef Estimate moment(self, int order) noexcept nogil:
        """Cauchy's formula for a Taylor coefficient of E exp(s V), near its saddle point."""
        cdef double mean = self.arguments.size / self.slack
        cdef double radius = fmin(order / mean, self.rate * order / (order + 1))
        cdef double needed = fmax(order + 40 + 10 * sqrt(order), 45 / log(self.rate / radius))
        cdef int pairs = <int>ceil(needed / 2), done = 0, i
        cdef double angle, modulus, scale = 0, total = 0, noise = 0
        cdef ps_nodes *nodes = &self.nodes
        if self.load == 0 and 1e-300 < self.size**order < INFINITY:
            return estimate(self.size**order, 0, (1 + order) * ULP)
        if not 0 < radius < self.rate:
            return failure()
        while done < pairs:
            nodes.count = min(PS_BATCH, pairs - done)
            for i in range(nodes.count):
                angle = M_PI * (done + i + 0.5) / pairs
                nodes.re[i], nodes.im[i] = -radius * cos(angle), -radius * sin(angle)
            self.evaluate_transform()
            if done == 0:
                scale = nodes.exponent_re[0]
            for i in range(nodes.count):
                angle = nodes.exponent_im[i] - order * M_PI * (done + i + 0.5) / pairs
                modulus = exp(nodes.exponent_re[i] - scale)
                total += modulus * (nodes.value_re[i] * cos(angle) - nodes.value_im[i] * sin(angle))
                noise += modulus * (
                    nodes.noise[i] + (4 + fabs(angle)) * hypot(nodes.value_re[i], nodes.value_im[i])
                )
            done += nodes.count
        cdef double log_factorial = lgamma(order + 1), log_power = order * log(self.unit / radius)
        return from_sum(
            total / pairs, ULP * noise / pairs, scale + log_factorial + log_power,
            ULP * (2 * order + 3 * (fabs(scale) + log_factorial + fabs(log_power))),
        )
