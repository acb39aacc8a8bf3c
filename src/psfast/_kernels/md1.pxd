from psfast._kernels.kernel cimport Kernel
from psfast._kernels.loops cimport ps_pieces


cdef class MD1(Kernel):
    cdef ps_pieces pieces
    cdef double *rows
    cdef Py_ssize_t capacity
    cdef double atom
    cdef int scale_bits

    cdef void find_pole(self) noexcept nogil
    cdef bint build_rows(self, double count) noexcept nogil
    cdef void advance(self, double *row, bint second) noexcept nogil
