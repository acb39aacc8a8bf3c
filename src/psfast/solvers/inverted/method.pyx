"""What the inverted kernels share."""

from libc.math cimport exp, fabs, fmax

from psfast._kernels.estimate cimport ULP, complement, estimate, from_sum
from psfast.inversion.euler cimport euler
from psfast.inversion.piece cimport Workspace
from psfast.inversion.talbot cimport talbot


cdef Inverter adopt_method(Kernel kernel, str method) except NULL:
    """A named method inverts at every point, so it uses no table."""
    kernel.benefits_from_table, kernel.has_slow_points = False, True
    if method == "talbot":
        return talbot
    if method == "euler":
        return euler
    raise ValueError(f"no inverter is named {method!r}")


cdef Piece piece_of(Kernel kernel, int measure, int part, double term, double time) noexcept nogil:
    """A time of 0 becomes the limit from the right."""
    cdef Piece piece
    kernel.arguments.measure, kernel.arguments.part, kernel.arguments.term = measure, part, term
    piece.transform, piece.arguments = kernel.transform, &kernel.arguments
    piece.time = time if time > 0 else 1e-30 * (kernel.arguments.size or 1)
    piece.abscissa, piece.saddle, piece.height = 0, -1e300, 0
    piece.clearance, piece.jump_nats = 0, 0
    return piece


cdef Inverse invert(Kernel kernel, Inverter inverter, const Piece *piece, double goal,
                    bint careful) noexcept nogil:
    cdef Workspace space
    space.loops, space.nodes, space.work = kernel.loops, &kernel.nodes, &kernel.work
    return inverter(space, piece, goal, careful)


cdef Inverse add(Inverse first, Inverse second) noexcept nogil:
    cdef Inverse total
    total.log_scale = fmax(first.log_scale, second.log_scale)
    cdef double a = exp(first.log_scale - total.log_scale)
    cdef double b = exp(second.log_scale - total.log_scale)
    total.value = a * first.value + b * second.value
    total.error = a * _with_scale_error(first) + b * _with_scale_error(second)
    return total


cdef double _with_scale_error(Inverse inverse) noexcept nogil:
    return inverse.error + 2 * ULP * fabs(inverse.value) * (1 + fabs(inverse.log_scale))


cdef Estimate as_measure(Inverse inverse, int inverted, int wanted) noexcept nogil:
    """The two measures are equal, or are the sf and the cdf."""
    cdef Estimate result = from_sum(
        inverse.value, inverse.error, inverse.log_scale, 8 * ULP * (1 + fabs(inverse.log_scale))
    )
    if inverted == wanted:
        return result
    cdef double bound = (fabs(inverse.value) + inverse.error) * exp(inverse.log_scale)
    if result.mantissa != result.mantissa and bound < 0.1:
        return estimate(1, 0, 2 * bound + ULP)
    return complement(result)
