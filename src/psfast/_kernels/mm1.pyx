"""M/M/1-PS for any job: a sum of exponentials with positive weights (see simd/mm1.h)."""

from libc.math cimport (
    INFINITY, M_PI, NAN, atan, atan2, ceil, exp, fabs, fmax, fmin, hypot, log, sqrt,
)
from libc.stdlib cimport calloc, free

from psfast._kernels.estimate cimport ULP, complement, estimate, failure, from_sum
from psfast._kernels.kernel cimport Place, redo_misses
from psfast._kernels.loops cimport PS_CDF, PS_PDF, PS_SF, ps_nodes, ps_sums

# The integrand is analytic and small for |Im x| < pi/4, so this step errs by about exp(-59).
cdef double STEP = 1.0 / 12
# Past this the weights are below exp(-pi sinh x), about 1e-20.
cdef double RIGHTMOST = 3.4


cdef class MM1(Kernel):
    def __cinit__(self, *args):
        self.transform = self.loops.mm1_transform
        self.arguments.mixture = &self.mixture
        _attach(&self.mixture, self.storage)
        _attach(&self.local, self.storage + 3 * MAX_MIXTURE)

    cdef void prepare(self) noexcept nogil:
        self.root_load = sqrt(self.load)
        self.skew = (1 + self.load + 2 * self.root_load) / self.slack
        self.rate = self.mixture.edge = self.local.edge = self.slack / self.skew
        # The weights on the left are near exp(-1/(K y^2)) or exp(-pi/(2 y)), with y = exp(x).
        self.leftmost = -log(fmin(sqrt(100 * self.skew) + 55, 64 + 0.64 * self.skew))
        self.mixture.count = 8 * <int>fmin(
            ceil((RIGHTMOST - self.leftmost) / STEP / 8), MAX_MIXTURE // 8
        )
        self.loops.mm1_mixture(&self.mixture, self.root_load, self.slack, self.leftmost, STEP)
        if self.leftmost + self.mixture.count * STEP < RIGHTMOST:
            self.mixture.count = 0

    cdef void fill(
        self, int measure, int n, const double *x, double *value, double *error
    ) noexcept nogil:
        if not (self.load > 0 and self.mixture.count):
            Kernel.fill(self, measure, n, x, value, error)
            return
        self.loops.mm1_values(&self.mixture, measure, self.unit, n, x, value, error)
        self.work += n * self.mixture.count / 8
        redo_misses(self, measure, n, x, value, error)

    cdef Estimate solve(self, int measure, Place place, bint logarithmic) noexcept nogil:
        cdef Estimate result = self.by_mixture(PS_PDF if measure == PS_PDF else PS_SF, place.time)
        cdef ps_sums sums
        if result.error == INFINITY:
            result = self.around_peak(PS_PDF if measure == PS_PDF else PS_SF, place.time)
        if measure == PS_PDF or not result.mantissa * exp(result.exponent) > 0.5:
            return complement(result) if measure == PS_CDF else result
        sums = self.loops.mm1_sum(&self.mixture, PS_CDF, place.time, 0)
        if sums.even + sums.odd < 1e-300 and measure != PS_CDF:
            return estimate(1, 0, ULP)
        # The terms may round among the subnormals.
        result = from_sum(sums.even + sums.odd, ULP * sums.noise + 2.0**-1064, 0, 0)
        return result if measure == PS_CDF else complement(result)

    cdef Estimate by_mixture(self, int measure, double time) noexcept nogil:
        """Fails once the time is so large that the model's own nodes miss the peak."""
        return self.sum_mixture(&self.mixture, measure, time, 0)

    cdef Estimate sum_mixture(self, const ps_mixture *mixture, int measure, double time,
                              double log_scale) noexcept nogil:
        cdef ps_sums sums = self.loops.mm1_sum(mixture, measure, time, log_scale)
        cdef double total = sums.even + sums.odd
        cdef double first = exp(mixture.log_weight[0] - mixture.excess[0] * time - log_scale)
        self.work += mixture.count / 8
        # A peak at least 1.6 steps wide errs by exp(-2 (1.6 pi)^2).
        if not (sums.largest < 0.25 * total and total > 1e-200
                and first * (self.rate if measure == PS_PDF else 1) < 1e-18 * total):
            return failure()
        return from_sum(
            total, ULP * sums.noise, log_scale - self.rate * time, 8 * ULP * self.rate * time
        )

    cdef Estimate around_peak(self, int measure, double time) noexcept nogil:
        """Fresh nodes round the maximum of weight times exp(-excess time)."""
        cdef double y = 0.1, rise = 0, fall, move, step, peak
        cdef int _iteration
        for _iteration in range(60):
            # The slopes in x of the log weight and of excess times time; their log ratio has
            # a slope between -4 and -3.
            rise = (
                atan(1 / (self.skew * y)) * (1 / y + y)
                + (1 - y * y) / (1 / self.skew + self.skew * y * y)
            )
            fall = 8 * self.root_load * (time * y) * y / (1 + y * y) ** 2
            move = log(rise / fall) / 3.5
            y = fmin(y * exp(move), 0.5)
            if fabs(move) * sqrt(1 + rise) < 0.02 or fabs(move) < 1e-15:
                break
        step = 0.42 / sqrt(3.5 * rise)
        self.local.count = 72
        self.loops.mm1_mixture(&self.local, self.root_load, self.slack, log(y) - 35 * step, step)
        peak = self.local.log_weight[35] - self.local.excess[35] * time
        if rise > 1e11:
            # Rounding hides the peak's shape, and its height alone gives logsf.
            return estimate(1, peak - self.rate * time, 100 + 16 * ULP * (self.rate * time - peak))
        if self.local.log_weight[71] - self.local.excess[71] * time > peak - 42:
            return failure()
        return self.sum_mixture(&self.local, measure, time, peak)

    cdef void fill_transform(self, double *error) noexcept nogil:
        cdef int i
        if self.load == 0:
            # No mixture is prepared, and the last model's must not stand in for it.
            for i in range(self.nodes.count):
                self.nodes.value_re[i], self.nodes.value_im[i], error[i] = NAN, NAN, INFINITY
            return
        Kernel.fill_transform(self, error)
        self.work += self.nodes.count * self.mixture.count / 8
        for i in range(self.nodes.count):
            if self.nodes.re[i] < -0.5 * self.rate:
                error[i] = self.refine_transform(i)
            else:
                error[i] += 40 * ULP

    cdef double refine_transform(self, int index) noexcept nogil:
        """Near the cut the integrand has a pole near the real line, which sets the step."""
        cdef ps_nodes *nodes = &self.nodes
        cdef double real = nodes.re[index] + self.rate, imag = nodes.im[index]
        cdef double distance = fabs(
            atan2(-fabs(imag), -real) - atan2(fabs(imag), 4 * self.root_load + real)
        ) / 2
        cdef double step = fmin(STEP, 2 * M_PI * distance / 50), first = self.leftmost
        cdef double total_re = 0, total_im = 0, noise = 0, shifted, norm, term
        cdef int k
        if not step > 1e-5:
            nodes.value_re[index] = nodes.value_im[index] = NAN
            return INFINITY
        self.local.count = MAX_MIXTURE // 4
        while first < RIGHTMOST:
            self.loops.mm1_mixture(&self.local, self.root_load, self.slack, first, step)
            for k in range(self.local.count):
                shifted = real + self.local.excess[k]
                norm = shifted * shifted + imag * imag
                term = self.local.weight[k] * (self.rate + self.local.excess[k]) / norm
                total_re += term * shifted
                total_im -= term * imag
                noise += term * (16 * sqrt(norm) + 8 * (self.rate + self.local.excess[k]))
            first += self.local.count * step
            self.work += self.local.count
        nodes.value_re[index], nodes.value_im[index] = total_re, total_im
        return ULP * (40 + noise / hypot(total_re, total_im))

    cdef Estimate moment(self, int order) noexcept nogil:
        """E[V^n | j others] / n! is a polynomial in j with positive binomial coefficients c_k.

        `weight[k]` is c_k slack^(n - k), which stays in range longer.
        """
        cdef double *weight = <double *>calloc(order + 2, sizeof(double))
        cdef double total = 0, log_scale = 0, largest
        cdef int n, k
        if weight == NULL:
            return failure()
        weight[0] = 1
        for n in range(1, order + 1):
            largest = 0
            for k in range(n, -1, -1):
                weight[k] = (
                    self.slack * (k + 1) * (self.load * weight[k + 1] + weight[k])
                    + (k * weight[k - 1] if k else 0)
                ) / (1 + k * self.slack)
                largest = fmax(largest, weight[k])
            for k in range(n + 1):
                weight[k] /= largest
            log_scale += log(n * largest * self.unit / self.slack)
        for k in range(order, -1, -1):
            total = total * self.load + weight[k]
        free(weight)
        self.work += order * order / 8
        return estimate(total, log_scale, ULP * order * (16 + fabs(log_scale)))


cdef void _attach(ps_mixture *mixture, double *storage) noexcept nogil:
    mixture.excess = storage
    mixture.log_weight = storage + MAX_MIXTURE
    mixture.weight = storage + 2 * MAX_MIXTURE
