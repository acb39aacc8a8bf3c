from psfast._kernels.estimate cimport Estimate
from psfast._kernels.kernel cimport Kernel
from psfast._kernels.loops cimport ps_mixture

cdef enum:
    MAX_MIXTURE = 512


cdef class MM1(Kernel):
    cdef ps_mixture mixture, local
    cdef double storage[6 * MAX_MIXTURE]
    cdef double root_load, skew, leftmost

    cdef Estimate by_mixture(self, int measure, double time) noexcept nogil
    cdef Estimate around_peak(self, int measure, double time) noexcept nogil
    cdef Estimate sum_mixture(self, const ps_mixture *mixture, int measure, double time,
                              double log_scale) noexcept nogil
    cdef double refine_transform(self, int index) noexcept nogil
