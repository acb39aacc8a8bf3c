from psfast._kernels.kernel cimport Kernel

cdef double quantile(Kernel kernel, double p, bint upper, double *error) noexcept nogil
