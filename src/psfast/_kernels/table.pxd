from libc.stdint cimport uint32_t

from psfast._kernels.kernel cimport Kernel
from psfast._kernels.loops cimport PS_CELL_BINS, ps_cell

cdef enum:
    MAX_INTERVALS = 1024
    OCTAVES = 2048


cdef class CellTable:
    cdef Kernel kernel
    cdef int measure, intervals, max_depth, used
    cdef ps_cell *cells
    cdef int roots[MAX_INTERVALS + OCTAVES]
    cdef uint32_t hints[PS_CELL_BINS]

    cdef void clear(self) noexcept nogil
    cdef void fill(self, int n, const double *x, double *value, double *error) noexcept nogil
    cdef int find(self, double x) noexcept nogil
    cdef int root_of(self, double x) noexcept nogil
    cdef int add(self, double low, double high) noexcept nogil
    cdef void fit(self, ps_cell *cell, bint may_split) noexcept nogil
