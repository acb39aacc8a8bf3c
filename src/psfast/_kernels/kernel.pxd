cimport cython
from libc.math cimport INFINITY, fabs

from psfast._kernels.estimate cimport Estimate
from psfast._kernels.loops cimport ps_loops, ps_nodes, ps_transform, ps_transform_loop

cdef struct Place:
    # A time in the kernel's unit. With a known size it is (count + past) sizes, with
    # ahead = 1 - past and elapsed = time - size, all accurate however close the time is
    # to a multiple.
    double time
    double elapsed
    double count
    double past
    double ahead

cdef double report(int measure, Estimate result, double *error) noexcept nogil


cdef class Kernel:
    cdef const ps_loops *loops
    cdef ps_nodes nodes
    cdef ps_transform arguments
    cdef ps_transform_loop transform
    cdef double load, slack, log_load, unit, size, size_rest, tolerance
    cdef double rate, smooth_from, work
    cdef bint benefits_from_table, has_slow_points

    cdef void set_model(
        self, double load, double slack, double mean, double size, double size_rest
    ) noexcept nogil
    cdef void prepare(self) noexcept nogil
    cdef Estimate solve(self, int measure, Place place, bint logarithmic) noexcept nogil
    cdef void fill(
        self, int measure, int n, const double *x, double *value, double *error
    ) noexcept nogil
    cdef Estimate moment(self, int order) noexcept nogil
    cdef double log_coefficient(self) noexcept nogil
    cdef void fill_transform(self, double *error) noexcept nogil

    @cython.final
    cdef Place locate(self, double x) noexcept nogil

    @cython.final
    cdef Estimate at(self, int measure, double x) noexcept nogil

    @cython.final
    cdef Estimate at_place(self, int measure, Place place) noexcept nogil

    @cython.final
    cdef double value_at(self, int measure, double x, double *error) noexcept nogil
    cdef bint suffices(self, Estimate value, bint logarithmic) noexcept nogil
    cdef void evaluate_transform(self) noexcept nogil


cdef inline void redo_misses(
    Kernel kernel, int measure, int n, const double *x, double *value, double *error
) noexcept nogil:
    """Give the points that a vector loop missed to the kernel's routes, one by one."""
    cdef int i
    if kernel.loops.all_accurate(n, value, error, kernel.tolerance):
        return
    for i in range(n):
        if not (error[i] <= kernel.tolerance and 2.0**-1022 <= fabs(value[i]) < INFINITY):
            value[i] = kernel.value_at(measure, x[i], &error[i])
