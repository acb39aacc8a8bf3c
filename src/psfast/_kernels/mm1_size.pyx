"""M/M/1-PS given the job's size: real poles far out, else the delay terms summed on a circle.

The terms begun by a time cancel where the tail is small. For a small job the terms still ahead
give that tail without cancelling. simd/mm1_size.h has the formulas.
"""

cimport cython
from libc.math cimport (
    INFINITY, M_PI, asin, ceil, cos, exp, fabs, fmax, fmin, log, log1p, sqrt,
)
from libc.stdlib cimport free

from psfast._kernels.estimate cimport ULP, better, complement, failure, from_sum, logarithm
from psfast._kernels.lanes cimport aligned_memory
from psfast._kernels.loops cimport PS_BATCH, PS_CDF, PS_PDF, ps_sums
from psfast._kernels.mm1_size_kept cimport by_kept_terms_ahead, by_kept_terms_begun, start_circles
from psfast._kernels.mm1_size_poles cimport MAX_POLES, Pole, find_next_pole, start_poles

# More nodes than this on one circle, and ball arithmetic is the cheaper way.
cdef double MAX_NODES = 2e5
# The most that the error of a tail may be, as a share of its distance from 1.
cdef double NEAR_ONE = 1e-6


cdef class MM1Size(Kernel):
    def __cinit__(self, *args):
        self.transform = self.loops.mm1_size_transform
        self.kept = <KeptCircles *>aligned_memory(sizeof(KeptCircles))
        if self.kept == NULL:
            raise MemoryError()
        self.kept.loops, self.kept.poles, self.kept.work = self.loops, &self.poles, &self.work

    def __dealloc__(self):
        free(self.kept)

    cdef void prepare(self) noexcept nogil:
        cdef double u = self.arguments.size
        start_poles(&self.poles, self.load, self.slack, self.log_load, u)
        self.rate = self.poles.found[0].rate
        cdef double gap = u * (1 + self.load - self.rate) - self.poles.rest_growth
        self.smooth_from = INFINITY
        if gap > 0:
            self.smooth_from = self.size * ceil(3 + (50 - self.log_load + log1p(1 / u)) / gap)
        self.circle.load, self.circle.slack = self.load, self.slack
        self.circle.log_load, self.circle.size = self.log_load, u
        start_circles(self.kept, self.log_load)
        self.work += 200

    cdef Estimate solve(self, int measure, Place place, bint logarithmic) noexcept nogil:
        cdef bint density = measure == PS_PDF, outside
        cdef int attempt
        # A rough tail can give a cdf or a logarithm in full.
        cdef bint is_lenient = logarithmic or measure == PS_CDF
        cdef Estimate best = self.by_poles(measure, &place, 1e3 if is_lenient else self.tolerance)
        cdef Estimate tail
        cdef Pole *pole = &self.poles.found[0]
        cdef bint ahead_first = self.load < 0.05 or self.rate * place.elapsed - pole.level > 2
        # The terms ahead need many nodes where the second pole is near the unit circle.
        cdef bint begun_first = self.poles.second_modulus > 0.45 and not ahead_first
        for attempt in range(4):
            if best.error < INFINITY and self.suffices(best, logarithmic):
                return best
            if attempt % 2 != begun_first:
                best = better(best, by_kept_terms_begun(self.kept, measure, &place, attempt > 1))
            elif self.poles.second_modulus < 1:
                tail = by_kept_terms_ahead(self.kept, density, &place, attempt > 1)
                best = better(best, self.from_tail(measure, tail))
        if not is_lenient:
            best = better(best, self.by_poles(measure, &place, 1e3))

        self.circle.density, self.circle.time = measure == PS_PDF, place.time
        self.circle.count, self.circle.ahead = place.count, place.ahead
        for attempt in range(3):
            if self.suffices(best, logarithmic):
                break
            if attempt == (2 if ahead_first else 0):
                best = better(best, self.by_terms_begun(measure, place.elapsed))
            elif self.poles.second_modulus < 1:
                # First keep the dominant pole inside the circle, so that nothing is added to it.
                outside = attempt == (0 if ahead_first else 1)
                if self.poles.depth > 0.3 or not outside:
                    tail = self.by_terms_ahead(place.elapsed, outside)
                    best = better(best, complement(tail) if measure == PS_CDF else tail)
        return best

    @cython.final
    cdef Estimate from_tail(self, int measure, Estimate tail) noexcept nogil:
        """The measure, from an sf or pdf that rests on the poles."""
        if measure == PS_CDF:
            return complement(tail)
        # So near 1 the poles' rounding would make the tail wobble; the cdf's does not.
        # The first test spares most points the logarithm, since log m <= m - 1.
        if measure == PS_PDF or tail.error <= -NEAR_ONE * (tail.exponent + tail.mantissa - 1):
            return tail
        return tail if tail.error <= -NEAR_ONE * logarithm(tail) else failure()

    @cython.final
    cdef double jump_factor(self, bint density, double count) noexcept nogil:
        """Times exp(jump_exponent), a generous size for the jumps and the poles that make them."""
        cdef double factor = 8 * self.slack * (1 + count)
        return factor * (2 + (7 - self.log_load) / self.arguments.size) if density else factor

    @cython.final
    cdef double jump_exponent(self, const Place *place) noexcept nogil:
        cdef double growth = max(0.0, place.count + place.past - 2) * self.poles.rest_growth
        return self.arguments.size - (1 + self.load) * place.time + growth

    cdef double log_rest(self, bint density, Place place) noexcept nogil:
        """The log of that size."""
        return log(self.jump_factor(density, place.count)) + self.jump_exponent(&place)

    cdef double log_coefficient(self) noexcept nogil:
        cdef Pole *pole = &self.poles.found[0]
        return log(pole.weight / pole.rate) + pole.level + pole.rate * self.arguments.size

    @cython.final
    cdef Estimate by_poles(
        self, int measure, const Place *place, double most_error
    ) noexcept nogil:
        """Fails at once if the jumps exceed `most_error` times the dominant pole's term."""
        cdef bint density = measure == PS_PDF
        cdef Pole *pole = &self.poles.found[0]
        cdef double scale = pole.level - pole.rate * place.elapsed
        cdef double scale_error = 10 * ULP * pole.rate * place.elapsed + pole.level_error
        cdef double total = pole.weight / (1 if density else pole.rate), term = 0, decay
        cdef double factor = self.jump_factor(density, place.count)
        cdef double exponent = self.jump_exponent(place) - scale
        cdef double lost = 40 * ULP * total + (
            factor * exp(exponent) if exponent > -700 else exp(log(factor) + exponent)
        )
        cdef int index
        if not lost < most_error * total:
            return failure()
        for index in range(1, min(self.poles.total, MAX_POLES)):
            if index == self.poles.count:
                find_next_pole(&self.poles)
            pole = &self.poles.found[index]
            decay = pole.excess - self.poles.found[0].excess
            decay *= place.time - self.arguments.size / 2
            term = pole.weight / (1 if density else pole.rate) * exp(-decay)
            total += term
            lost += ULP * fabs(term) * (20 + 12 * decay)
            self.work += 2
            if fabs(term) < 1e-18 * fabs(total) and decay > 10:
                break
        else:
            if self.poles.total > MAX_POLES:
                return failure()
        return self.from_tail(measure, from_sum(total, lost, scale, scale_error))

    cdef Estimate by_terms_begun(self, int measure, double elapsed) noexcept nogil:
        """Through the saddle point: inside r = 1 the mean is the cdf, outside it is -sf."""
        cdef ps_circle *circle = &self.circle
        cdef double arrivals = self.load * circle.time, u = circle.size
        # Stay within the unit circle of z, and clear of the multiple pole at r = 1/load.
        cdef double radius = fmin(
            (0.5 + sqrt(0.25 + elapsed * arrivals)) / arrivals, 1 / self.poles.root_load
        )
        cdef double width = 1 / sqrt(1 + elapsed / radius + arrivals * radius)
        radius = fmin(radius, exp(-1.5 * width) / self.load)
        cdef double log_radius = log(radius), room = -self.log_load - log_radius
        # The aliasing of the pole at r = 1 is known exactly, unless the other pole masks it.
        cdef bint corrected = not circle.density and -self.log_load > width
        if not (corrected or circle.density):
            room = -log_radius

        # Of the two forms of each difference, one cancels for r near 0 and one for r near 1/load.
        cdef double drift = elapsed - arrivals * radius, drift_size = elapsed + arrivals * radius
        cdef double far = self.slack + self.load * (1 - radius)
        cdef double both = self.slack + self.load * (1 - radius) * (1 + radius)
        circle.radius, circle.ahead_terms = radius, False
        circle.swing = circle.twist_size = elapsed / radius + arrivals * radius
        circle.twist = arrivals * radius - elapsed / radius
        if self.load * radius >= 0.5:
            drift, drift_size = circle.time * far - u, circle.time * far + u
            circle.twist = (u - circle.time * both) / radius
            circle.twist_size = (u + circle.time * far) / radius
        cdef double lever = (1 - radius) / radius, scale = lever * drift
        cdef double scale_error = ULP * (4 * fabs(scale) + 3 * fabs(lever) * drift_size)

        # Past this angle the integrand is below exp(-60) of its peak.
        cdef double drop = (60 + log(circle.count)) / circle.swing
        cdef double window = M_PI if drop >= 1 else 2 * asin(sqrt(drop / 2))
        cdef double nodes = fmax(14 + 9 * sqrt(circle.swing), 33 / room), aliasing
        cdef bint is_tail = radius > 1 and not circle.density
        cdef Mean last, mean
        last.value = INFINITY
        while True:
            nodes = 2 * ceil(nodes / 2)
            mean = self.circle_mean(nodes, window, 0)
            if is_tail:
                mean.value = -mean.value
            aliasing = nodes * fabs(log_radius)
            # A pole further out lies beyond the saddle of the aliased terms, and adds nothing.
            if corrected and aliasing + 1 > -2 * scale:
                mean.value += exp(-aliasing - scale) / (1 + exp(-aliasing))
                mean.error += (scale_error + ULP * nodes) * exp(-aliasing - scale)
            if _settled(&mean, last, self.tolerance):
                break
            last = mean
            nodes *= 1.4
        cdef Estimate result = from_sum(mean.value, mean.error, scale, scale_error)
        return result if circle.density or is_tail != (measure == PS_CDF) else complement(result)

    cdef Estimate by_terms_ahead(self, double elapsed, bint outside) noexcept nogil:
        """The sf or pdf. The circle may pass the dominant pole, whose aliasing is known exactly."""
        cdef ps_circle *circle = &self.circle
        cdef Pole *pole = &self.poles.found[0]
        cdef double unit_circle = -0.5 * self.log_load
        cdef double low = log(self.poles.second_modulus) + unit_circle
        circle.ahead_terms = True
        cdef double log_radius = self.radius_for_terms_ahead(
            unit_circle - self.poles.depth if outside else low, unit_circle
        )
        circle.radius = exp(log_radius)

        cdef double loss = elapsed + self.load * circle.time - circle.count * self.log_load
        cdef double level = -loss, level_error = 5 * ULP * loss
        cdef double scale = self.log_height(circle.radius)
        cdef double log_pole = pole.level - pole.rate * elapsed
        cdef double pole_error = ULP * (40 + 10 * pole.rate * elapsed) + pole.level_error
        cdef double residue = pole.weight / (1 if circle.density else pole.rate)
        cdef double common = fmax(level + scale, log_pole + log(residue) - 30)
        if log_radius < unit_circle - self.poles.depth:
            common = fmax(level + scale, log_pole + log(residue))
        cdef double to_common = exp(level + scale - common), share, pole_part = 0, slip = 0
        cdef double nodes = 12 + 30 / fmin(log_radius - low, -self.log_load - log_radius)
        cdef Mean last, mean
        cdef double circle_part = 0
        last.value, last.error = INFINITY, 0
        while True:
            nodes = 2 * ceil(nodes / 2)
            mean = self.circle_mean(nodes, M_PI, scale)
            share = _pole_share(&self.poles, log_radius - unit_circle, nodes, &slip)
            circle_part = (-mean.value if circle.density else mean.value) * to_common
            pole_part = residue * exp(log_pole - common)
            mean.error = mean.error * to_common + ULP * slip * pole_part
            pole_part *= share
            mean.value = circle_part + pole_part
            if _settled(&mean, last, self.tolerance):
                break
            last = mean
            nodes *= 1.4
        mean.error += fabs(circle_part) * level_error + fabs(pole_part) * pole_error
        # An exponent's error moves a value that it alone carries, however large that error is.
        if pole_error > 1e-3 and fabs(circle_part) < 1e-6 * fabs(pole_part):
            return from_sum(mean.value, 1e-3 * mean.value, common, pole_error)
        return from_sum(mean.value, mean.error, common, 2 * ULP)

    cdef double radius_for_terms_ahead(self, double low, double high) noexcept nogil:
        """The log radius that keeps the integrand low and the circle clear of poles."""
        cdef double start = low, end = high, inner = low + 0.618 * (high - low), trial, cost
        cdef double best = INFINITY
        cdef int _iteration
        trial = inner
        for _iteration in range(16):
            cost = self.log_height(exp(trial)) + log(1 / (trial - low) + 1 / (high - trial))
            if best == INFINITY:
                best = cost
            elif cost < best:
                end, inner, best = inner, trial, cost
            else:
                start, end = end, trial
            if fabs(end - start) < 0.2 * fmin(fmin(inner - low, high - inner), 0.5):
                break
            trial = end - 0.618 * (end - start)
        self.work += 40
        return inner

    cdef double log_height(self, double radius) noexcept nogil:
        """Roughly the log of the largest integrand of the terms ahead, from a few directions."""
        cdef double u = self.circle.size, height = -INFINITY
        cdef int cosine
        for cosine in range(-1, 2):
            height = max(height, _log_integrand(&self.circle, radius, cosine))
        # It may peak in between, where |w| = 1.
        if self.log_load * radius > -u:
            height = max(height, _log_integrand(&self.circle, radius, self.log_load * radius / u))
        cdef double gap = min(1.0, u / radius - self.log_load)
        return height + log(self.slack / gap / (radius if self.circle.density else 1 + radius))

    cdef Mean circle_mean(self, double nodes, double window, double log_scale) noexcept nogil:
        """The midpoint rule on the upper half circle, as far as the angle `window`."""
        cdef double pairs = ceil(nodes / 2), step = M_PI / pairs
        cdef double needed = fmin(pairs, ceil(window / step))
        cdef int done = 0
        cdef ps_sums sums
        cdef Mean mean
        mean.value, mean.error = 0, 0 if needed < MAX_NODES else INFINITY
        while done < needed < MAX_NODES:
            self.nodes.count = min(PS_BATCH, <int>needed - done)
            self.loops.mm1_size_circle(&self.circle, &self.nodes, (done + 0.5) * step, step)
            sums = self.loops.sum_nodes(&self.nodes, log_scale)
            mean.value += (sums.even + sums.odd) / pairs
            mean.error += ULP * sums.noise / pairs
            done += self.nodes.count
        self.work += done
        return mean


cdef double _log_integrand(const ps_circle *circle, double radius, double cosine) noexcept nogil:
    """The exponential part of the terms ahead, in the direction with this cosine."""
    cdef double load = circle.load, u = circle.size
    cdef double far = 1 + load * radius * (load * radius - 2 * cosine)
    cdef double excess = circle.slack * radius * (radius * (1 + load) - 2 * cosine) / far
    # log is much the faster, and this only guides the choice of a circle.
    cdef double log_ratio = log1p(excess) if fabs(excess) < 1e-3 else log(max(1e-6, 1 + excess))
    cdef double log_w = circle.log_load + log_ratio - u * (1 / radius - load * radius) * cosine
    cdef double swing = load * (circle.time + circle.count * u) * radius - u * circle.ahead / radius
    return circle.count * log_ratio + swing * cosine - max(0.0, log_w)


cdef bint _settled(Mean *mean, Mean last, double tolerance) noexcept nogil:
    """Whether more nodes would not help; if so, the last change joins the error."""
    cdef double change = fabs(mean.value - last.value)
    if change > fmax(mean.error, 0.02 * tolerance * fabs(mean.value)) and mean.error < INFINITY:
        return False
    mean.error += change
    return True


cdef double _pole_share(
    const Poles *poles, double log_z, double nodes, double *slip
) noexcept nogil:
    """What the midpoint rule on |z| = exp(log_z) leaves out of the dominant pole's term.

    That is 1/(1 + (z/z_1)^nodes) - 1/(1 + (z z_1)^-nodes). `slip` is its rounding, in ulp.
    """
    cdef double inner, outer, cosine
    if poles.depth > 0:
        inner = 1 / (1 + exp(nodes * (log_z + poles.depth)))
        outer = 1 / (1 + exp(nodes * (poles.depth - log_z)))
        slip[0] = nodes * (8 - log_z) * (inner * (1 - inner) + outer)
        return inner - outer
    inner, cosine = exp(nodes * log_z), cos(nodes * poles.angle)
    slip[0] = 16 * nodes * inner
    return (1 - inner * inner) / (1 + inner * (2 * cosine + inner))
