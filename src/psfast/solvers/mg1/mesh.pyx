"""Chooses the panels of a march, and the cells of the rule for the tagged job's size.

Both must follow the waves in a(s, u), which are slowed and damped by the jobs that arrive.
"""

from libc.math cimport INFINITY, ceil, fmax, fmin, ldexp, log2, pow

# With more panels in a level, or more cells in an octave, a march is out of reach.
cdef double CELL_LIMIT = 8192
MOST_CELLS = CELL_LIMIT
cdef int MOST_OCTAVES = 60


cpdef double panel_radians(double tolerance, int level) noexcept:
    """How far a(s, u) may turn within a panel. Found by experiment."""
    return ldexp(27 * pow(fmin(tolerance, 1e-3), 1.0 / 22), -level)


cdef inline double power_of_two_above(double x) noexcept:
    return ldexp(1, <int>ceil(log2(x)))


cdef class Waves:
    """For one load, from the `Scales` of a law."""

    def __init__(self, scales, double load, double slack, double least_decay):
        self.rates, self.slow_shares, self.dampings = scales
        self.load, self.slack, self.least_decay = load, slack, least_decay

    cpdef double growth(self, double frequency) noexcept:
        """Roughly the rate at which a(s, u) grows or turns with u, for |s| of this size."""
        cdef Py_ssize_t low = 0, high = self.rates.shape[0] - 1, middle
        while high - low > 1:
            middle = (low + high) // 2
            if self.rates[middle] * self._speed(middle) < frequency:
                low = middle
            else:
                high = middle
        cdef double first = self._speed(low), last = self._speed(high)
        cdef double share = _share(frequency, self.rates[low] * first, self.rates[high] * last)
        return frequency / (first + share * (last - first))

    cpdef double speed(self, double rate) noexcept:
        """The inverse: |s| over that rate."""
        return self.slack + self.load * self._at(rate, &self.slow_shares[0])

    cpdef double damping(self, double rate) noexcept:
        """Roughly how fast arrivals damp a wave that turns at this rate with the size, in time."""
        return 0 if rate < self.rates[0] else self.load * self._at(rate, &self.dampings[0])

    cdef double _speed(self, Py_ssize_t k) noexcept:
        return self.slack + self.load * self.slow_shares[k]

    cdef double _at(self, double rate, const double *values) noexcept:
        """The rates are powers of 2."""
        cdef double place = fmin(log2(rate / self.rates[0]), self.rates.shape[0] - 2)
        cdef Py_ssize_t k = <Py_ssize_t>fmax(place, 0)
        cdef double share = _share(rate, self.rates[k], self.rates[k + 1])
        return values[k] + share * (values[k + 1] - values[k])

    def panels(self, double top, double left, double right, resolution):
        """The widths and stops of a mesh up to `top`, for s whose real parts lie from `left` to
        `right`; None if it would be too long.
        """
        cdef double tolerance, frequency, earliest, log_negligible
        cdef int level
        tolerance, frequency, earliest, _, log_negligible, level = resolution
        cdef double radians = panel_radians(tolerance, level)
        cdef double growing = 2 * self.growth(-fmin(left, 0)), rate, fading, stop
        if right > 0:
            growing = fmax(growing, self.growth(right))
        cdef double least = fmax(growing / (0.45 * radians), ldexp(4, level) / top)
        cdef double most = fmax(self.growth(frequency) / radians, least)
        if not 1e-290 < most < 1e290:
            return None
        cdef double width = 1 / power_of_two_above(most), widest = 1 / power_of_two_above(least)
        # Levels below that width follow the small sizes, down to those that cannot count.
        cdef double smallest = fmax(self.least_decay * earliest / 8, ldexp(width, -6 - 2 * level))
        cdef int below = 1 + level, panels = 4
        while ldexp(width, -below) > smallest:
            below += 1
        widths, stops = [ldexp(width, k - below) for k in range(below)], [panels] * below
        cdef double nats = -log_negligible * (1 + level) if left > 0 and level < 2 else INFINITY
        while True:
            # The width doubles where waves too short for that have died away.
            rate = radians / (2 * width)
            fading = self.damping(rate) / self.speed(rate) + self.growth(fmax(left, 1e-300))
            stop = (top if 2 * width > widest else fmin(top, nats / fading)) / width
            if not stop < CELL_LIMIT:
                return None
            panels = max(2 * <int>ceil(fmax(stop, 0) / 2), panels // 4 * 2 + 2)
            widths.append(width)
            stops.append(panels)
            if panels * width >= top:
                return widths, stops
            width *= 2

    def gone_below(self, resolution):
        """By the bound (6), a job below this size has left before the earliest time."""
        return resolution.earliest * fmin(self.least_decay, 2) / (_nats(resolution) + 2)

    def cells(self, double low, double top, profile, mesh, resolution):
        """For each octave from `low` to `top`: its two ends, and the width of its cells.

        It is None if they would be too many. Without a `mesh`, they follow the fastest wave.
        """
        cdef int level = resolution.level, index = 0 if mesh is None else len(mesh.widths) - 1
        cdef double radians = panel_radians(resolution.tolerance, level), nats = _nats(resolution)
        cdef double turn_in_cell = resolution.cell_radians, horizon = resolution.horizon
        cdef double fastest = self.growth(resolution.frequency), gone = self.gone_below(resolution)
        cdef double end = power_of_two_above(top), bottom = profile.bottom
        cdef double start, rate = fastest, slowness, terms, count
        cdef double last = INFINITY if top == profile.top else top
        cdef list octaves = []
        while end > low and end >= bottom and top > low:
            start = end / 2
            if mesh is not None:
                while index and start < mesh.widths[index - 1] * mesh.stops[index - 1]:
                    index -= 1
                rate = fmin(fastest, radians / <double>mesh.widths[index])
            if octaves and (
                (end <= gone and (mesh is not None or end * rate < radians))
                or end * fastest < 0.1 * self.slack
                or len(octaves) > MOST_OCTAVES
            ):
                octaves.append((low, end, end))
                break
            # Term k of the delay expansion (9) turns k times as fast.
            slowness, terms = 1 / self.speed(rate), 1
            if rate * end > 3 and end > gone:
                terms = nats / (self.least_decay + self.damping(rate) * slowness * start)
                terms = fmax(fmin(terms, horizon / (slowness * start)), 1)
            count = fmax(rate * start * terms / turn_in_cell, fmax(ldexp(0.5, level), 1))
            if not count < CELL_LIMIT:
                return None
            octaves.append((fmax(low, start), fmin(end, last), start / power_of_two_above(count)))
            end = start
        octaves.reverse()
        return octaves


cdef inline double _share(double x, double low, double high) noexcept:
    return fmin(fmax((x - low) / (high - low), 0), 1)


cdef double _nats(resolution):
    return fmin(-resolution.log_negligible, 40) * (1 + resolution.level / 2.0)
