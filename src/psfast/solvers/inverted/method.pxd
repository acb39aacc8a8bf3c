from psfast._kernels.estimate cimport Estimate
from psfast._kernels.kernel cimport Kernel
from psfast.inversion.piece cimport Inverse, Inverter, Piece

cdef Inverter adopt_method(Kernel kernel, str method) except NULL
cdef Piece piece_of(Kernel kernel, int measure, int part, double term, double time) noexcept nogil
cdef Inverse invert(Kernel kernel, Inverter inverter, const Piece *piece, double goal,
                    bint careful) noexcept nogil
cdef Inverse add(Inverse first, Inverse second) noexcept nogil
cdef Estimate as_measure(Inverse inverse, int inverted, int wanted) noexcept nogil
