"""The sums of a filtered trapezoid rule, and the values and errors that they give."""

import numpy as np
from scipy.special import erfc

cimport cython
from libc.math cimport INFINITY, M_PI, cos, exp, fabs, log, sin, sqrt

from psfast._kernels.dispatch cimport active_loops
from psfast._kernels.lanes cimport padded, stretch
from psfast._kernels.loops cimport PS_SERIES

# The rows of a filtered sum: its value; its change from the coarse run, and that change's slope;
# and the real and imaginary parts of what two windows pass, one even and one odd.
VALUE, CHANGES, WINDOWS = 0, slice(1, 3), slice(3, PS_SERIES)

cdef double ULP = 2.0**-53
# This many deviations out, a Gaussian is below all rounding.
cdef double GAUSSIAN_REACH = 9.5
# Exactly at a jump, the filter errs by 0.63 cutoff/sharpness times what the windows pass.
cdef double WINDOW_FACTOR = 0.75


def filter_weights(filter_, const double complex[:] s):
    """For each node of a line from the real axis up, a weight for each row.

    It includes that of the conjugate node.
    """
    cdef double sharpness = filter_.sharpness, cutoff = filter_.cutoff, centre = filter_.centre
    cdef double step = s[1].imag, lift = (centre - s[0].real) / sharpness, height
    cdef Py_ssize_t count = s.shape[0], k, node, row
    cdef Py_ssize_t mirrored = min(
        <Py_ssize_t>(max(GAUSSIAN_REACH * sharpness - cutoff, 0) / step) + 1, count
    )
    # From the cut-off, in deviations. On the conjugate side, only the box's lack of 1 counts.
    offsets, weights = np.empty(count + mirrored, complex), np.zeros((count, PS_SERIES), complex)
    cdef double complex[::1] z = offsets
    cdef double complex[:, ::1] out = weights
    cdef double complex own[PS_SERIES]
    cdef double complex offset
    for k in range(count):
        z[k] = ((k * step - cutoff) / sharpness + 1j * lift) * sqrt(0.5)
    for k in range(mirrored):
        z[count + k] = ((k * step + cutoff) / sharpness - 1j * lift) * sqrt(0.5)
    cdef const double complex[::1] boxes = erfc(offsets)
    for k in range(count + mirrored):
        node, offset = (k, z[k] * sqrt(2)) if k < count else (k - count, -z[k] * sqrt(2))
        height = exp((lift * lift - offset.real * offset.real) / 2) * step / M_PI
        own[0] = boxes[k] * (step / (2 * M_PI) if k < count else -step / (2 * M_PI))
        own[3] = height * cos(offset.real * lift) - 1j * (height * sin(offset.real * lift))
        own[5] = own[3] * offset
        own[1], own[2], own[4], own[6] = own[0], 0, -1j * own[3], -1j * own[5]
        for row in range(PS_SERIES):
            own[row] = own[row] if k < count else own[row].conjugate()
            out[node, row] += own[row] * (1 if node else 0.5)
    for k in range(count):
        out[k, 2] = out[k, 0] * ((s[k] - centre) * (2 / cutoff))
    return weights


def window_error(filter_, const double[:, :] rows):
    """What the filter may have removed, from what its windows pass."""
    cdef double factor = WINDOW_FACTOR * filter_.cutoff / filter_.sharpness, square
    cdef Py_ssize_t j, row
    errors = np.empty(rows.shape[1])
    cdef double[::1] out = errors
    for j in range(rows.shape[1]):
        square = 0
        for row in range(3, PS_SERIES):
            square += rows[row, j] * rows[row, j]
        out[j] = factor * sqrt(square)
    return errors


@cython.final
cdef class FourierSeries:
    """The filtered inverse of a transform, given as a fine and a coarse row at the nodes s."""

    cdef double complex[:, ::1] terms
    cdef double step, crossing
    cdef readonly double rounding

    def __cinit__(
        self, const double complex[:, ::1] weights, const double complex[:] s,
        const double complex[:, :] transform, double end,
    ):
        cdef Py_ssize_t k, row
        cdef double size, total = 0, phases = 0
        self.terms = np.empty((s.shape[0], PS_SERIES), complex)
        self.step, self.crossing = s[1].imag, s[0].real
        for k in range(s.shape[0]):
            for row in range(PS_SERIES):
                self.terms[k, row] = weights[k, row] * (
                    transform[0, k] - transform[1, k] if 0 < row < 3 else transform[0, k]
                )
            # The phase of each term is rounded too, up to the time `end`. Those add at random.
            size = abs(self.terms[k, 0])
            total, phases = total + size, phases + (size * (s[k].imag * end)) ** 2
        self.rounding = ULP * (4 * total + 6 * sqrt(phases))

    def __call__(self, Reading reading, double log_factor):
        """The rows at a reading's times and on its scale, times exp(`log_factor`)."""
        return np.asarray(self._rows(reading, log_factor)[:PS_SERIES, :reading.count])

    def at(self, times):
        """The rows at any times, unscaled."""
        return self(Reading(times, False, [(None, 0, 0)]), 0)

    cdef double[:, ::1] _rows(self, Reading reading, double log_factor):
        """After them comes a row of the factors that brought them to that scale."""
        cdef Py_ssize_t count = reading.count, start = 0, length, j, row
        cdef double[:, ::1] out = np.zeros((PS_SERIES + 1, padded(count)))
        for j in range(count):
            out[PS_SERIES, j] = self.step * reading.time[j]
        while start < count:
            length = min(stretch(20.0 * self.terms.shape[0]), count - start)
            with nogil:
                active_loops().sum_harmonics(
                    self.terms.shape[0], <const double *>&self.terms[0, 0], length,
                    &out[PS_SERIES, start], &out[0, start], out.shape[1],
                )
            start += length
        for j in range(count):
            out[PS_SERIES, j] = reading._factor(j, log_factor, self.crossing)
            for row in range(PS_SERIES):
                out[row, j] *= out[PS_SERIES, j]
        return out


@cython.final
cdef class Reading:
    """Values at some times, and their errors by cause, all over exp(log_scale).

    Corrections add to its arrays in place. The causes are:

    - `window`: what the filter's windows pass;
    - `unseen`: what lies above the filter, and that its windows cannot feel;
    - `junction`: the march's cut-off, where the high-frequency form or a sawtooth takes over;
    - the mesh, which the rows show;
    - `residue`: rounding, aliasing and what was left out. `aliasing` is a share of the value.
    """

    cdef readonly object times, log_scale, rows
    cdef public object window, unseen, junction, residue
    cdef readonly bint density
    cdef public double aliasing
    cdef Py_ssize_t count
    cdef const double[:] time
    cdef double[:, ::1] table

    def __cinit__(self, times, bint density, list groups):
        """The scale is the largest of Chernoff's bounds for the `groups`."""
        cdef Py_ssize_t j
        cdef double tilt, log_transform
        self.times, self.time, self.density, self.count = times, times, density, len(times)
        table = np.zeros((PS_SERIES + 2, self.count))
        self.table, self.rows = table, table[:PS_SERIES]
        self.log_scale, self.residue = table[PS_SERIES], table[PS_SERIES + 1]
        self.window = self.unseen = self.junction = 0.0
        self.table[PS_SERIES, :] = -1e300
        for _, tilt, log_transform in groups:
            for j in range(self.count):
                self.table[PS_SERIES, j] = max(
                    self.table[PS_SERIES, j], log_transform + tilt * self.time[j]
                )

    def add(self, FourierSeries series, double log_factor, double error):
        """Adds a series times exp(`log_factor`). It has this error, beside its rounding."""
        cdef double[:, ::1] rows = series._rows(self, log_factor)
        cdef Py_ssize_t j, row
        for j in range(self.count):
            for row in range(PS_SERIES):
                self.table[row, j] += rows[row, j]
            self.table[PS_SERIES + 1, j] += rows[PS_SERIES, j] * (series.rounding + error)

    def add_residue(self, double log_factor, double rate, double error):
        """Adds error exp(log_factor + rate time)."""
        cdef Py_ssize_t j
        for j in range(self.count):
            self.table[PS_SERIES + 1, j] += error * self._factor(j, log_factor, rate)

    def factor(self, line, double rate):
        """exp(rate time), from the scale of a line to that of this reading."""
        cdef double log_transform = line.group.log_transform
        cdef Py_ssize_t j
        factors = np.empty(self.count)
        cdef double[::1] out = factors
        for j in range(self.count):
            out[j] = self._factor(j, log_transform, rate)
        return factors

    cdef inline double _factor(self, Py_ssize_t j, double log_factor, double rate) noexcept:
        return exp(log_factor + rate * self.time[j] - self.table[PS_SERIES, j])

    cdef inline double _mesh_error(self, Py_ssize_t j) noexcept:
        """The two runs may cross by chance, but then their slopes differ."""
        return 2 * (fabs(self.table[1, j]) + fabs(self.table[2, j]))

    cdef inline double _residue(self, Py_ssize_t j) noexcept:
        return self.table[PS_SERIES + 1, j] + self.aliasing * fabs(self.table[0, j])

    def last_errors(self):
        """Those of the five causes, at the last time."""
        blur = [_last(part) for part in (self.window, self.unseen, self.junction)]
        return [*blur, self._mesh_error(self.count - 1), self._residue(self.count - 1)]

    def logs(self):
        """As the two columns of `Logs.of`."""
        cdef const double[:] blur = self.window + (self.unseen + self.junction)
        cdef Py_ssize_t j
        cdef double value, error
        columns = np.empty((2, self.count))
        cdef double[:, ::1] out = columns
        for j in range(self.count):
            value, error = self.table[0, j], blur[j] + self._mesh_error(j) + self._residue(j)
            if error < 0.5 * value:
                out[0, j], out[1, j] = log(value), error / (value - error)
            else:
                out[0, j], out[1, j] = log(fabs(value) + error), INFINITY
            out[0, j] = out[0, j] + self.table[PS_SERIES, j] if out[0, j] == out[0, j] else INFINITY
        return columns[0], columns[1]


cdef double _last(part):
    return part if isinstance(part, float) else part[len(part) - 1]


def chebyshev_values(const double[::1] x, int count):
    """Row k holds Chebyshev's polynomial k at each x."""
    values = np.ones((count, x.shape[0]))
    cdef double[:, ::1] out = values
    cdef Py_ssize_t k, j
    out[1, :] = x
    for k in range(2, count):
        for j in range(x.shape[0]):
            out[k, j] = 2 * x[j] * out[k - 1, j] - out[k - 2, j]
    return values
