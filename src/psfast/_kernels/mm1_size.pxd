cimport cython

from psfast._kernels.estimate cimport Estimate
from psfast._kernels.kernel cimport Kernel, Place
from psfast._kernels.loops cimport ps_circle
from psfast._kernels.mm1_size_kept cimport KeptCircles
from psfast._kernels.mm1_size_poles cimport Poles

cdef struct Mean:
    double value
    double error


cdef class MM1Size(Kernel):
    cdef Poles poles
    cdef ps_circle circle
    cdef KeptCircles *kept

    @cython.final
    cdef double jump_factor(self, bint density, double count) noexcept nogil

    @cython.final
    cdef double jump_exponent(self, const Place *place) noexcept nogil
    cdef double log_rest(self, bint density, Place place) noexcept nogil

    @cython.final
    cdef Estimate by_poles(
        self, int measure, const Place *place, double most_error
    ) noexcept nogil

    @cython.final
    cdef Estimate from_tail(self, int measure, Estimate tail) noexcept nogil
    cdef Estimate by_terms_begun(self, int measure, double elapsed) noexcept nogil
    cdef Estimate by_terms_ahead(self, double elapsed, bint outside) noexcept nogil
    cdef double radius_for_terms_ahead(self, double low, double high) noexcept nogil
    cdef double log_height(self, double radius) noexcept nogil
    cdef Mean circle_mean(self, double nodes, double window, double log_scale) noexcept nogil
