from psfast._kernels.estimate cimport Estimate
from psfast._kernels.kernel cimport Kernel
from psfast._kernels.loops cimport ps_grid_loop, ps_rule
from psfast.inversion.piece cimport Inverse, Inverter, Piece

cdef struct Method:
    Inverter adaptive
    const ps_rule *fixed

cdef struct Range:
    # The times at which the whole shifted transform may be inverted by the fixed rule, and the
    # error, over exp(-rate time), of what that leaves out.
    double start
    double end
    double omitted

cdef Method adopt_method(Kernel kernel, str name) except *
cdef void fill_by_rule(Kernel kernel, Method method, ps_grid_loop grid, Range times, int measure,
                       int n, const double *x, double *value, double *error) noexcept nogil
cdef Piece piece_of(Kernel kernel, int measure, int part, double term, double time) noexcept nogil
cdef Inverse invert(Kernel kernel, Method method, const Piece *piece, double goal,
                    bint careful) noexcept nogil
cdef Inverse add(Inverse first, Inverse second) noexcept nogil
cdef Estimate as_measure(Inverse inverse, int inverted, int wanted) noexcept nogil
