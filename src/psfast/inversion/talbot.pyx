"""Talbot's method: the trapezoid rule on s = crossing + scale (a cot a - 1 + i stretch a).

The panels double until two rules agree. Singularities above the contour are the caller's to count.
"""

from libc.math cimport INFINITY, M_PI, ceil, cos, exp, fabs, hypot, sin

from psfast._kernels.dispatch cimport active_loops
from psfast._kernels.estimate cimport ULP
from psfast._kernels.loops cimport (
    PS_BATCH, PS_RULE_CHANGE, PS_RULE_VALUE, PS_TAYLOR_TERMS, ps_nodes, ps_rule_node, ps_sums,
)
from psfast.inversion.piece cimport crossing_of

cdef int MAX_PANELS = 2**16
# Half of these already reach the default tolerance at the usual reach, so they serve as the check.
cdef int FIRST_PANELS = 36
# scale times time. Rounding grows as its exponential, and the nodes needed fall with it.
cdef double USUAL_REACH = 7
cdef double CAREFUL_REACH = 2.5

cdef ps_rule RULE


cdef const ps_rule *talbot_rule() noexcept nogil:
    """The first rule that `talbot` tries on the unstretched contour, for whole grids."""
    return &RULE


cdef void _make_rule() noexcept nogil:
    cdef ps_nodes nodes
    cdef ps_rule_node *node
    cdef double modulus, cosine, sine
    cdef int k, power
    # The last four nodes weigh below exp(-50).
    RULE.count = nodes.count = FIRST_PANELS - 4
    active_loops().talbot_nodes(&nodes, USUAL_REACH, USUAL_REACH, 1, 1, 0, M_PI / FIRST_PANELS)
    for k in range(RULE.count):
        node, modulus = &RULE.node[k], exp(nodes.re[k]) / FIRST_PANELS / (1 if k else 2)
        cosine, sine = modulus * cos(nodes.im[k]), modulus * sin(nodes.im[k])
        node.re, node.im = nodes.re[k], nodes.im[k]
        node.weight_re = nodes.weight_re[k] * cosine - nodes.weight_im[k] * sine
        node.weight_im = nodes.weight_re[k] * sine + nodes.weight_im[k] * cosine
        node.weight_size = fabs(node.weight_re) + fabs(node.weight_im)
        for power in range(PS_TAYLOR_TERMS):
            RULE.moment[power] += node.weight_size * hypot(node.re, node.im) ** power
        node.share[PS_RULE_VALUE], node.share[PS_RULE_CHANGE] = 1, 1 if k % 2 else -1


_make_rule()


cdef Inverse talbot(Workspace space, const Piece *piece, double goal, bint careful) noexcept nogil:
    cdef double reach = CAREFUL_REACH if careful else USUAL_REACH
    cdef double crossing = crossing_of(piece, reach), scale = reach / piece.time
    # At a = 2 the contour stands 2 scale stretch high, and has moved 2 scale left.
    cdef double stretch = 1 if piece.height <= 2 * scale else piece.height / (2 * scale)
    cdef int panels = 4 * <int>ceil(min(FIRST_PANELS * stretch, MAX_PANELS / 2.0) / 4)
    cdef int first = 0, stride = 1, count = panels, done
    cdef double total = 0, coarse = 0, noise = 0, level = 0, change
    cdef ps_sums sums
    cdef Inverse result
    while True:
        done = 0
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
        if not change > max(0.5 * goal * fabs(total), ULP * noise):
            break
        if panels >= MAX_PANELS:
            # Two rules that cannot resolve the contour may share most of their error.
            if panels < FIRST_PANELS * stretch and change > 1e-3 * fabs(total):
                change = INFINITY
            break
        coarse, count, panels, first, stride = total, panels, 2 * panels, 1, 2
    result.value, result.error = total / panels, (change + ULP * noise) / panels
    result.log_scale = crossing * piece.time + level
    return result
