"""Fits a Chebyshev series to each column of a table, and writes its values at many places."""

import numpy as np

cimport cython
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, M_PI, fabs, sin
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from psfast._kernels.dispatch cimport active_loops
from psfast._kernels.flags cimport FE_ALL_EXCEPT, fegetexceptflag, fesetexceptflag, fexcept_t
from psfast._kernels.lanes cimport aligned_memory
from psfast._kernels.loops cimport (
    PS_SERIES_COLUMNS, PS_SERIES_ROWS, PS_SERIES_TERMS, ps_loops, ps_series,
)

MOST_DEGREE = PS_SERIES_TERMS - 1

cdef enum:
    REFERENCE
    # The sum of the sizes of the dropped coefficients. NaN for a column that has no log.
    HIGHEST
    # The greatest size, slope and error of what is fitted.
    LARGEST
    STEEPEST
    WORST
    # What the tolerance is relative to.
    SCALE
    # Room for the errors of one node, in whole vectors.
    ERRORS
    SUMMARY_ROWS


@cython.final
cdef class LoadSeries:
    """Row j of `values` is at cos(pi j / degree), and the middle row is the reference.

    What is fitted is the log of each value over its reference, or with `additive` the difference.
    The last `checked` coefficients are dropped. No value is written above `ceiling`.
    """

    cdef const ps_loops *loops
    cdef ps_series series
    cdef double *coefficients
    # For each column, in the rows that are named above.
    cdef double *summary
    cdef readonly int count

    def __cinit__(self, const double[:, ::1] values, const double[:, ::1] errors, int checked,
                  bint additive, double ceiling):
        cdef int degree = values.shape[0] - 1, count = values.shape[1], j
        cdef int width = _rounded_up(count, PS_SERIES_COLUMNS)
        cdef fexcept_t flags
        if not (count and 0 < checked < degree < PS_SERIES_TERMS):
            raise ValueError("the table has too few or too many rows")
        if errors.shape[0] != degree + 1 or errors.shape[1] != count:
            raise ValueError("the errors and the values differ in shape")
        cdef int room = _rounded_up(degree + 1, PS_SERIES_ROWS) * width
        self.coefficients = _aligned_doubles(2 * room + SUMMARY_ROWS * width)
        cdef double *samples = self.coefficients + room
        self.summary, self.count, self.loops = samples + room, count, active_loops()
        self.series.terms, self.series.columns = degree + 1 - checked, width
        self.series.additive, self.series.ceiling = additive, ceiling
        self.series.coefficients, self.series.reference = self.coefficients, self.row(REFERENCE)
        with nogil:
            fegetexceptflag(&flags, FE_ALL_EXCEPT)
            memset(samples, 0, (room + SUMMARY_ROWS * width) * sizeof(double))
            memcpy(self.row(REFERENCE), &values[degree // 2, 0], count * sizeof(double))
            for j in range(count):
                self.row(SCALE)[j] = DBL_MAX if additive else 1
            for j in range(degree + 1):
                self.take_node(&values[j, 0], &errors[j, 0], samples + j * width)
            self.fit(degree, samples, self.row(HIGHEST), self.row(STEEPEST))
            fesetexceptflag(&flags, FE_ALL_EXCEPT)

    def __dealloc__(self):
        free(self.coefficients)

    cdef inline double *row(self, int name) noexcept nogil:
        return self.summary + name * self.series.columns

    cdef void take_node(self, const double *values, const double *errors,
                        double *samples) noexcept nogil:
        cdef double *scale = self.row(SCALE)
        cdef int i
        memcpy(samples, values, self.count * sizeof(double))
        memcpy(self.row(ERRORS), errors, self.count * sizeof(double))
        self.loops.series_samples(
            &self.series, samples, self.row(ERRORS), self.row(LARGEST), self.row(WORST)
        )
        for i in range(self.count if self.series.additive else 0):
            scale[i] = min(scale[i], fabs(values[i]) if fabs(values[i]) > 1 else 1)

    cdef void fit(self, int degree, const double *samples, double *highest,
                  double *steepest) noexcept nogil:
        """The discrete cosine transform, in which the first and last of each sum count half."""
        cdef double cosines[2 * PS_SERIES_TERMS]
        cdef double weights[PS_SERIES_TERMS][PS_SERIES_ROWS]
        cdef int width = self.series.columns, tile, first, j, k, i, turn
        cdef const double *row
        cdef double share
        for j in range(degree + 1):
            cosines[j] = cosines[2 * degree - j] = sin(M_PI * (degree - 2 * j) / (2 * degree))
        for tile in range(degree // PS_SERIES_ROWS + 1):
            first = tile * PS_SERIES_ROWS
            for j in range(degree + 1):
                share, turn = (2.0 if 0 < j < degree else 1.0) / degree, j * first % (2 * degree)
                for k in range(PS_SERIES_ROWS):
                    weights[j][k] = (share if 0 < first + k < degree else share / 2) * cosines[turn]
                    turn += j if turn + j < 2 * degree else j - 2 * degree
            self.loops.sum_products(
                degree + 1, &weights[0][0], samples, width, self.coefficients + first * width
            )
        for k in range(self.series.terms, degree + 1):
            row = self.coefficients + k * width
            for i in range(width):
                highest[i] += fabs(row[i])
        for j in range(degree):
            row, share = samples + j * width, 1 / (cosines[j] - cosines[j + 1])
            for i in range(width):
                steepest[i] = max(steepest[i], share * fabs(row[i] - row[i + width]))

    def judge(self, double tolerance, double truncation, double inherited, double rounding,
              double misplacement):
        """For each column: its error, whether that meets the tolerance, and if not, whether twice
        the degree should. The last four arguments weigh the parts of an error.
        """
        errors, verdicts = np.empty(self.count), np.zeros((2, self.count), bool)
        cdef double[::1] total = errors
        cdef unsigned char[:, ::1] holds = verdicts
        cdef double highest, largest, scale, floor
        cdef fexcept_t flags
        cdef int i
        fegetexceptflag(&flags, FE_ALL_EXCEPT)
        for i in range(self.count):
            highest, largest, scale = self.row(HIGHEST)[i], self.row(LARGEST)[i], self.row(SCALE)[i]
            floor = inherited * self.row(WORST)[i] + misplacement * self.row(STEEPEST)[i]
            floor += rounding * (largest + (scale if largest > 0 else 0))
            total[i] = floor + truncation * highest
            holds[0, i] = total[i] <= tolerance * scale
            if not holds[0, i] and total[i] < INFINITY:
                # If the coefficients fall geometrically, twice the degree squares their fall.
                holds[1, i] = floor + highest * highest / largest < tolerance * scale
        fesetexceptflag(&flags, FE_ALL_EXCEPT)
        return errors, verdicts[0], verdicts[1]

    def write(
        self, const double[::1] places, const Py_ssize_t[::1] row_offsets,
        const Py_ssize_t[::1] columns, const Py_ssize_t[::1] column_offsets,
        const double[::1] column_errors, double[::1] values, double[::1] errors,
    ):
        """Puts some rising `columns` at `places` into `values`, at the sums of the two offsets.

        `errors` gets `column_errors` there, times the values unless the series is additive.
        """
        cdef double tile_places[PS_SERIES_ROWS]
        cdef double *rows[PS_SERIES_ROWS]
        cdef Py_ssize_t total = places.shape[0], count = columns.shape[0], first = 0, j, i, at
        cdef int width = self.series.columns
        # Then whole vectors go straight to their place.
        cdef bint is_run = count >= 8, has_errors = errors is not None
        cdef fexcept_t flags
        cdef double *tile = _aligned_doubles(PS_SERIES_ROWS * width)
        with nogil:
            fegetexceptflag(&flags, FE_ALL_EXCEPT)
            for i in range(count):
                is_run &= columns[i] == i and column_offsets[i] == column_offsets[0] + i
            while first < total:
                for j in range(PS_SERIES_ROWS):
                    tile_places[j] = min(max(places[min(first + j, total - 1)], -1.0), 1.0)
                    rows[j] = tile + j * width
                    if is_run and first + j < total:
                        rows[j] = &values[row_offsets[first + j] + column_offsets[0]]
                self.loops.series_values(
                    &self.series, tile_places, tile, rows, count if is_run else width
                )
                for j in range(min(PS_SERIES_ROWS, total - first)):
                    at = row_offsets[first + j]
                    for i in range(0 if is_run else count):
                        values[at + column_offsets[i]] = rows[j][columns[i]]
                    for i in range(count if has_errors else 0):
                        errors[at + column_offsets[i]] = column_errors[i] * (
                            rows[j][columns[i]] if column_errors[i] and not self.series.additive
                            else 1
                        )
                first += PS_SERIES_ROWS
            fesetexceptflag(&flags, FE_ALL_EXCEPT)
        free(tile)


cdef double *_aligned_doubles(size_t count) except NULL:
    cdef void *memory = aligned_memory(count * sizeof(double))
    if memory == NULL:
        raise MemoryError()
    return <double *>memory


cdef inline int _rounded_up(int count, int unit) noexcept nogil:
    return (count + unit - 1) // unit * unit
