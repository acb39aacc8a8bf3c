"""Runs a kernel over a stretch of points without the GIL, and lists those that miss."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, hypot, isinf
from libc.stdlib cimport free
from libc.string cimport memset

from psfast._kernels.estimate cimport ULP, Estimate, as_double
from psfast._kernels.flags cimport FE_ALL_EXCEPT, fegetexceptflag, fesetexceptflag, fexcept_t
from psfast._kernels.kernel cimport Kernel
from psfast._kernels.lanes cimport aligned_memory
from psfast._kernels.loops cimport PS_BATCH, PS_BLOCK, PS_CDF, PS_LOGSF, PS_PDF, PS_SF
from psfast._kernels.quantile cimport quantile
from psfast._kernels.table cimport CellTable

cdef enum:
    ISF = 4
    PPF
    MOMENT
    DECAY_RATE
    LOG_COEFFICIENT
    LST

MEASURES = {
    "sf": PS_SF, "logsf": PS_LOGSF, "cdf": PS_CDF, "pdf": PS_PDF, "isf": ISF, "ppf": PPF,
    "moment": MOMENT, "decay_rate": DECAY_RATE, "log_coefficient": LOG_COEFFICIENT, "lst": LST,
}

# Some tens of milliseconds, in the kernels' units of work.
cdef double WORK_BETWEEN_PAUSES = 1e6
cdef Py_ssize_t FEWEST_POINTS_FOR_TABLE = 1024


cdef struct Column:
    # A stride of 0 repeats one value.
    char *data
    Py_ssize_t stride


cdef inline double *_at(Column column, Py_ssize_t i) noexcept nogil:
    return <double *>(column.data + i * column.stride)


cdef Column _column(const double[:] array, Py_ssize_t length) except *:
    cdef Column column
    column.data, column.stride = NULL, 0
    if array is not None:
        if array.shape[0] != 1 and array.shape[0] != length:
            raise ValueError("columns differ in length")
        column.data = <char *>&array[0]
        column.stride = array.strides[0] if array.shape[0] > 1 else 0
    return column


cdef void _store_errors(int n, const double *values, const double *relative, double least_size,
                        Column absolute, Py_ssize_t start) noexcept nogil:
    """For values that are all accurate. One that is NaN is then exact, and has the error NaN."""
    cdef double size
    cdef int i
    for i in range(n):
        size = 0 if fabs(values[i]) == INFINITY else fabs(values[i])
        _at(absolute, start + i)[0] = relative[i] * (least_size if size < least_size else size)


@cython.final
cdef class ModelLoop:
    """One thread's evaluation of one measure. `points` is the number for each model."""

    cdef Kernel kernel
    cdef CellTable table
    cdef int measure, block
    cdef double mean
    cdef double model[4]
    cdef Column x, x_imag, value, value_imag, error
    cdef Column parameters[4]
    cdef Py_ssize_t width
    cdef bint is_table
    # The block in hand: in the caller's arrays if it fills whole vectors, else in the buffers.
    cdef const double *points
    cdef double *values
    cdef double *point_buffer
    cdef double *value_buffer
    cdef double *errors
    cdef Py_ssize_t miss_count
    cdef Py_ssize_t misses[2 * PS_BLOCK]
    cdef double miss_errors[2 * PS_BLOCK]
    cdef readonly Py_ssize_t underflows

    def __cinit__(self, Kernel kernel, str measure, double mean, Py_ssize_t points):
        self.kernel, self.measure, self.mean = kernel, MEASURES[measure], mean
        self.point_buffer = <double *>aligned_memory(3 * PS_BLOCK * sizeof(double))
        if self.point_buffer == NULL:
            raise MemoryError()
        memset(self.point_buffer, 0, 3 * PS_BLOCK * sizeof(double))
        self.value_buffer = self.point_buffer + PS_BLOCK
        self.errors = self.value_buffer + PS_BLOCK
        self.model[0] = NAN
        self.block = PS_BATCH if self.measure == LST else 1
        if self.measure <= PS_PDF:
            self.block = PS_BLOCK
        if kernel.has_slow_points:
            self.block = min(self.block, 8)
        if (
            self.measure <= PS_PDF and kernel.benefits_from_table
            and points >= FEWEST_POINTS_FOR_TABLE
        ):
            self.table = CellTable(kernel, self.measure, points)

    def __dealloc__(self):
        free(self.point_buffer)

    def run(self, Py_ssize_t start, parameters, x, x_imag, value, value_imag, error):
        """Work on from `start` for a while; return where it stopped, and the misses.

        All arrays are flat doubles. `parameters` is load, slack, size and the size's rounding
        error. If `x` is shorter than `value`, that is a table: each model has a row, with all of
        `x`. A miss is an index with its estimated relative error.
        """
        cdef Py_ssize_t length = len(value), stop, i
        cdef fexcept_t flags
        self.width, self.is_table = len(x), len(x) < length
        if self.width != length and (not self.width or length % self.width):
            raise ValueError("columns differ in length")
        self.x, self.x_imag = _column(x, self.width), _column(x_imag, self.width)
        self.value, self.value_imag = _column(value, length), _column(value_imag, length)
        self.error = _column(error, length)
        for i in range(4):
            self.parameters[i] = _column(
                parameters[i], length // self.width if self.is_table else length
            )
        self.miss_count, self.kernel.work = 0, 0
        with nogil:
            fegetexceptflag(&flags, FE_ALL_EXCEPT)
            stop = self.run_blocks(start, length)
            fesetexceptflag(&flags, FE_ALL_EXCEPT)
        return stop, [(self.misses[i], self.miss_errors[i]) for i in range(self.miss_count)]

    cdef Py_ssize_t run_blocks(self, Py_ssize_t start, Py_ssize_t length) noexcept nogil:
        cdef Py_ssize_t place
        cdef int n, i
        while (
            start < length and self.miss_count < PS_BLOCK and self.kernel.work < WORK_BETWEEN_PAUSES
        ):
            place = start % self.width if self.is_table else start
            n = min(self.block, self.width - place)
            if self.is_table:
                self.enter_model(start // self.width, 1)
            else:
                n = self.enter_model(start, n)
            self.points, self.values = _at(self.x, place), _at(self.value, start)
            if n % 8 or self.x.stride != sizeof(double):
                for i in range((n + 7) // 8 * 8):
                    self.point_buffer[i] = _at(self.x, place + min(i, n - 1))[0]
                self.points = self.point_buffer
            if n % 8 or self.value.stride != sizeof(double) or self.measure == LST:
                self.values = self.value_buffer
            self.compute(start, place, n)
            self.deliver(start, n)
            start += n
        return start

    cdef int enter_model(self, Py_ssize_t start, int most) noexcept nogil:
        """Set the kernel to the model at `start`; return how many points share it."""
        cdef bint changed = False
        cdef int k, i
        cdef double parameter
        for k in range(4):
            parameter = _at(self.parameters[k], start)[0]
            changed |= parameter != self.model[k]
            self.model[k] = parameter
            if self.parameters[k].stride:
                for i in range(1, most):
                    if _at(self.parameters[k], start + i)[0] != parameter:
                        most = i
                        break
        if changed:
            self.kernel.set_model(self.model[0], self.model[1], self.mean, self.model[2],
                                  self.model[3])
            if self.table is not None:
                self.table.clear()
        return most

    cdef void compute(self, Py_ssize_t start, Py_ssize_t place, int n) noexcept nogil:
        cdef Estimate moment
        if self.table is not None:
            self.table.fill(n, self.points, self.values, self.errors)
        elif self.measure <= PS_PDF:
            self.kernel.fill(self.measure, n, self.points, self.values, self.errors)
        elif self.measure == LST:
            self.compute_transform(start, place, n)
        elif self.measure == MOMENT and self.points[0] == 0:
            self.values[0], self.errors[0] = 1, 0
        elif self.measure == MOMENT:
            moment = self.kernel.moment(<int>self.points[0])
            self.values[0], self.errors[0] = as_double(moment), moment.error
        elif self.measure == DECAY_RATE:
            self.values[0] = self.kernel.rate / self.mean
            self.errors[0] = 12 * ULP if self.kernel.load or not self.kernel.size else 0
        elif self.measure == LOG_COEFFICIENT:
            self.values[0] = self.kernel.log_coefficient()
            self.errors[0] = 64 * ULP
        else:
            self.values[0] = quantile(self.kernel, self.points[0], self.measure == ISF, self.errors)

    cdef void compute_transform(self, Py_ssize_t start, Py_ssize_t place, int n) noexcept nogil:
        """Leaves the moduli in `values`, by which `deliver` judges them."""
        cdef double real, imag, excess
        cdef int i
        self.kernel.nodes.count = n
        for i in range(n):
            self.kernel.nodes.re[i] = self.points[i] * self.mean
            self.kernel.nodes.im[i] = _at(self.x_imag, place + i)[0] * self.mean
        self.kernel.fill_transform(self.errors)
        for i in range(n):
            real, imag = self.kernel.nodes.value_re[i], self.kernel.nodes.value_im[i]
            if self.kernel.nodes.im[i] == 0:
                imag, excess = 0, -self.kernel.nodes.re[i] / self.kernel.rate - 1
                if self.points[i] == 0:
                    real, self.errors[i] = 1, 0
                elif excess > 32 * ULP:
                    real, self.errors[i] = INFINITY, 0
                elif excess > -32 * ULP:
                    real = NAN
            if self.points[i] == INFINITY:
                real, imag, self.errors[i] = 0, 0, 0
            elif self.points[i] != self.points[i]:
                real, self.errors[i] = NAN, 0
            self.values[i] = hypot(real, imag)
            _at(self.value, start + i)[0] = real
            if self.value_imag.data != NULL:
                _at(self.value_imag, start + i)[0] = imag

    cdef void deliver(self, Py_ssize_t start, int n) noexcept nogil:
        cdef double tolerance = self.kernel.tolerance, size, lost
        # The error of a logarithm is relative to at least 1.
        cdef double least_size = 1 if self.measure in (PS_LOGSF, LOG_COEFFICIENT) else 0
        cdef int i
        if self.values == self.value_buffer and self.measure != LST:
            for i in range(n):
                _at(self.value, start + i)[0] = self.values[i]
        for i in range(n, (n + 7) // 8 * 8):
            self.errors[i] = 0
        if self.kernel.loops.all_accurate(n, self.values, self.errors, tolerance):
            if self.error.data != NULL:
                _store_errors(n, self.values, self.errors, least_size, self.error, start)
            return
        for i in range(n):
            size, lost = fabs(self.values[i]), self.errors[i]
            size = least_size if size < least_size else size
            if lost == 0:
                size = 0 if isinf(size) else size
            elif size < 2.0**-1022 and (lost < 0.5 or self.measure != LST):
                self.underflows += 1
                size, lost = 2.0**-1022, 1
            elif not (lost <= tolerance and size < INFINITY):
                self.misses[self.miss_count] = start + i
                self.miss_errors[self.miss_count] = lost if size < INFINITY else INFINITY
                self.miss_count += 1
            if self.error.data != NULL:
                _at(self.error, start + i)[0] = INFINITY if lost and size != size else size * lost
