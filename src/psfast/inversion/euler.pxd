from psfast._kernels.loops cimport ps_rule
from psfast.inversion.piece cimport Inverse, Piece, Workspace

cdef Inverse euler(Workspace space, const Piece *piece, double goal, bint careful) noexcept nogil
cdef const ps_rule *euler_rule() noexcept nogil
