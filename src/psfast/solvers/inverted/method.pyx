"""What the inverted kernels share."""

from libc.math cimport exp, fabs, fmax

from psfast._kernels.estimate cimport ULP, complement, estimate, from_sum
from psfast._kernels.loops cimport PS_BATCH, PS_PDF, PS_SF, PS_WHOLE
from psfast.inversion.euler cimport euler, euler_rule
from psfast.inversion.piece cimport Workspace
from psfast.inversion.talbot cimport talbot, talbot_rule


cdef Method adopt_method(Kernel kernel, str name) except *:
    """A named method inverts at every point, so it uses no table."""
    cdef Method method
    kernel.benefits_from_table = False
    if name == "talbot":
        method.adaptive, method.fixed = talbot, talbot_rule()
    elif name == "euler":
        method.adaptive, method.fixed = euler, euler_rule()
    else:
        raise ValueError(f"no inverter is named {name!r}")
    return method


cdef void fill_by_rule(Kernel kernel, Method method, ps_grid_loop grid, Range times, int measure,
                       int n, const double *x, double *value, double *error) noexcept nogil:
    """Run the fixed rule across the points in range, and the adaptive one wherever that misses."""
    cdef int inverted = PS_PDF if measure == PS_PDF else PS_SF
    cdef int chosen[PS_BATCH]
    cdef double time[PS_BATCH]
    cdef double found[PS_BATCH]
    cdef double lost[PS_BATCH]
    cdef int following = 0, count, i, k
    while following < n:
        count = 0
        while following < n and count < PS_BATCH:
            time[count], chosen[count] = x[following] / kernel.unit, following
            if kernel.load > 0 and times.start < time[count] < times.end:
                count += 1
            else:
                value[following] = kernel.value_at(measure, x[following], &error[following])
            following += 1
        for k in range(count, (count + 7) // 8 * 8):
            time[k] = time[0]
        kernel.arguments.measure, kernel.arguments.part = inverted, PS_WHOLE
        grid(method.fixed, &kernel.arguments, -kernel.rate, count, time, found, lost)
        kernel.loops.unshift(
            measure, kernel.rate, kernel.unit, times.omitted, count, time, found, lost
        )
        kernel.work += count * method.fixed.count
        for k in range(count):
            i = chosen[k]
            value[i], error[i] = found[k], lost[k]
            if not error[i] <= kernel.tolerance:
                value[i] = kernel.value_at(measure, x[i], &error[i])


cdef Piece piece_of(Kernel kernel, int measure, int part, double term, double time) noexcept nogil:
    """A time of 0 becomes the limit from the right."""
    cdef Piece piece
    kernel.arguments.measure, kernel.arguments.part, kernel.arguments.term = measure, part, term
    piece.transform, piece.arguments = kernel.transform, &kernel.arguments
    piece.time = time if time > 0 else 1e-30 * (kernel.arguments.size or 1)
    piece.abscissa, piece.saddle, piece.height = 0, -1e300, 0
    piece.clearance, piece.jump_nats = 0, 0
    return piece


cdef Inverse invert(Kernel kernel, Method method, const Piece *piece, double goal,
                    bint careful) noexcept nogil:
    cdef Workspace space
    space.loops, space.nodes, space.work = kernel.loops, &kernel.nodes, &kernel.work
    return method.adaptive(space, piece, goal, careful)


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
