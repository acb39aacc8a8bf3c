from psfast._kernels.loops cimport ps_loops, ps_nodes, ps_transform, ps_transform_loop

cdef struct Piece:
    # A function to recover at `time` from its Laplace transform.
    ps_transform_loop transform
    const ps_transform *arguments
    double time
    # The contour crosses the real axis right of `abscissa`, and not left of `saddle`.
    double abscissa
    double saddle
    # Singularities that matter reach this far from the real axis.
    double height
    # Euler only: the function jumps this close to `time`, by exp(`jump_nats`) times the goal.
    double clearance
    double jump_nats

cdef struct Inverse:
    # (value ± error) exp(log_scale)
    double value
    double error
    double log_scale

cdef struct Workspace:
    const ps_loops *loops
    ps_nodes *nodes
    double *work

# `goal` is the relative error sought. `careful` trades nodes for less rounding.
ctypedef Inverse (*Inverter)(Workspace, const Piece *, double goal, bint careful) noexcept nogil


cdef inline double crossing_of(const Piece *piece, double offset) noexcept nogil:
    """Kept off 0, where the transform of a tail has a removable singularity."""
    cdef double crossing = max(piece.saddle, piece.abscissa + offset / piece.time)
    return 0.2 / piece.time if -0.2 < crossing * piece.time < 0.2 and (
        piece.abscissa > -1e300
    ) else crossing
