from psfast.inversion.piece cimport Inverse, Piece, Workspace

cdef Inverse talbot(Workspace space, const Piece *piece, double goal, bint careful) noexcept nogil
