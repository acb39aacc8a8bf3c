"""One model's kernel, kept ready for one x at a time. The GIL keeps other threads out of it."""

cimport cython
from libc.math cimport INFINITY, fabs

from psfast._kernels.dispatch cimport active_loops
from psfast._kernels.flags cimport FE_ALL_EXCEPT, fegetexceptflag, fesetexceptflag, fexcept_t
from psfast._kernels.kernel cimport Kernel

from numpy import float64

from psfast._kernels.runner import MEASURES


@cython.final
cdef class ScalarKernel:
    cdef Kernel kernel

    def __cinit__(self, Kernel kernel, load, slack, mean, size, size_rest):
        cdef fexcept_t flags
        self.kernel = kernel
        fegetexceptflag(&flags, FE_ALL_EXCEPT)
        kernel.set_model(load, slack, mean, size, size_rest)
        fesetexceptflag(&flags, FE_ALL_EXCEPT)

    def at(self, str measure, x):
        """The sf, logsf, cdf or pdf; None if anything but a plain value is to be said."""
        cdef double points[8]
        cdef double values[8]
        cdef double errors[8]
        cdef int lane, code = MEASURES[measure]
        cdef fexcept_t flags
        if self.kernel.loops != active_loops() or (isinstance(x, int) and abs(x) > 2**53):
            return None
        points[0] = x
        for lane in range(1, 8):
            points[lane] = points[0]
        fegetexceptflag(&flags, FE_ALL_EXCEPT)
        self.kernel.fill(code, 1, points, values, errors)
        fesetexceptflag(&flags, FE_ALL_EXCEPT)
        if errors[0] and not (
            errors[0] <= self.kernel.tolerance and 2.0**-1022 <= fabs(values[0]) < INFINITY
        ):
            return None
        return float64(values[0])
