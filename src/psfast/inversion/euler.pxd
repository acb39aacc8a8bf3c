from psfast.inversion.piece cimport Inverse, Piece, Workspace

cdef Inverse euler(Workspace space, const Piece *piece, double goal, bint careful) noexcept nogil
