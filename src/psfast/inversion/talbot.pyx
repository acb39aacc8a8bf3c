"""Talbot's method: the trapezoid rule on s = crossing + scale (a cot a - 1 + i stretch a).

The nodes double until two rules agree. Singularities above the contour are the caller's to count.
"""

from libc.math cimport M_PI, ceil, fabs, fmax, fmin

from psfast._kernels.estimate cimport ULP
from psfast._kernels.loops cimport PS_BATCH, ps_sums
from psfast.inversion.piece cimport crossing_of

cdef int MAX_NODES = 2**16


cdef Inverse talbot(Workspace space, const Piece *piece, double goal, bint careful) noexcept nogil:
    # Rounding grows as exp(reach), and the nodes needed fall with it.
    cdef double reach = 2.5 if careful else 7
    cdef double crossing = crossing_of(piece, reach), scale = reach / piece.time
    # At a = 2 the contour stands 2 scale stretch high, and has moved 2 scale left.
    cdef double stretch = fmax(1, piece.height / (2 * scale))
    cdef int panels = 4 * <int>fmin(ceil(9 * stretch), MAX_NODES // 8)
    # Past this angle, exp(s time) has fallen by more than exp(-45).
    cdef double end = 1 - 1 / (3 + 45 / reach) if stretch == 1 and not careful else 1
    cdef double total = 0, coarse = 0, noise = 0, level = 0, change
    cdef int first = 0, stride = 1, count, done
    cdef ps_sums sums
    cdef Inverse result
    while True:
        count, done = <int>((end * panels - first + stride - 1) / stride), 0
        while done < count:
            space.nodes.count = min(PS_BATCH, count - done)
            space.loops.talbot_nodes(
                space.nodes, crossing, scale, stretch, piece.time,
                M_PI * (first + stride * done) / panels, M_PI * stride / panels,
            )
            piece.transform(piece.arguments, space.nodes)
            if first == 0 and done == 0:
                level = space.nodes.exponent_re[0]
            sums = space.loops.sum_nodes(space.nodes, level)
            if first == 0:
                if done == 0:
                    sums.even -= space.nodes.term[0] / 2
                coarse += sums.even
            total += sums.even + sums.odd
            noise += sums.noise
            done += space.nodes.count
        space.work[0] += count
        change = fabs(total - 2 * coarse)
        if not change > fmax(0.5 * goal * fabs(total), ULP * noise) or panels >= MAX_NODES:
            break
        coarse, panels, first, stride = total, 2 * panels, 1, 2
    result.value, result.error = total / panels, (change + ULP * noise) / panels
    result.log_scale = crossing * piece.time + level
    return result
