from psfast._kernels.kernel cimport Kernel
from psfast._kernels.loops cimport ps_pieces


cdef class MD1(Kernel):
    cdef ps_pieces pieces
    cdef double *rows
    cdef Py_ssize_t capacity
    # The complex poles decay faster than the real one by at least `pole_gap`.
    cdef double atom, pole_gap
    cdef int scale_bits

    cdef void find_pole(self) noexcept nogil
    cdef bint build_rows(self, double count) noexcept nogil
    cdef void advance(self, double *row, int count) noexcept nogil
