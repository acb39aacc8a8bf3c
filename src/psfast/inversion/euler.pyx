"""Abate and Whitt's Euler method: the trapezoid rule on a vertical line, binomially averaged.

With `division` nodes to each half period of exp(s time), the rule aliases f((2 division + 1) time).
Every other node makes a coarser rule, whose difference measures that aliasing.
"""

from libc.math cimport INFINITY, M_PI, ceil, exp, fabs, fmax, fmin, sqrt

from psfast._kernels.estimate cimport ULP
from psfast._kernels.loops cimport (
    PS_BATCH, PS_RULE_ALIASING, PS_RULE_CHANGE, PS_RULE_SECOND_CHANGE, PS_RULE_VALUE, ps_rule_node,
    ps_sums,
)
from psfast.inversion.piece cimport crossing_of

cdef double MAX_TERMS = 2**16
# The half periods that are summed before the average starts, and its standard deviation in them.
cdef double FIRST_TERMS = 18
cdef double FIRST_SPREAD = 2
# The line's distance from the abscissa, times time. Rounding grows as its exponential.
cdef double USUAL_REACH = 6.5
cdef double CAREFUL_REACH = 4.5
# Near a kink the error falls only as 1/terms, which a shift by `spread` understates.
cdef double CHANGE_FACTOR = 8

cdef ps_rule RULE

cdef struct Average:
    # Binomial(order) weights over the partial sums that end in half periods start, start + 1, ...
    int start
    int length
    double order
    double weight
    double weights
    double fine
    double coarse


cdef Inverse euler(Workspace space, const Piece *piece, double goal, bint careful) noexcept nogil:
    cdef int division = 4 if careful else 2
    cdef double crossing = crossing_of(piece, CAREFUL_REACH if careful else USUAL_REACH)
    cdef double terms = FIRST_TERMS + piece.height * piece.time / M_PI
    # The average smooths over time/(pi spread), so a jump at distance d leaks in by
    # exp(-(pi spread d/time)^2/2).
    cdef double spread = FIRST_SPREAD
    if piece.jump_nats > 0:
        spread = fmax(spread, sqrt(2 * piece.jump_nats) * piece.time / (M_PI * piece.clearance))
    cdef double truncation = 0
    cdef Inverse result
    result.value, result.error, result.log_scale = 0, INFINITY, 0
    while terms + 18 * spread < MAX_TERMS:
        result = _sum_line(space, piece, crossing, division, terms, spread, &truncation)
        if not truncation > fmax(0.5 * goal * fabs(result.value), result.error):
            break
        terms, spread = 2 * terms, 1.5 * spread
    result.error += truncation
    return result


cdef Inverse _sum_line(Workspace space, const Piece *piece, double crossing, int division,
                       double terms, double spread, double *truncation) noexcept nogil:
    cdef Average first = _average(<int>fmax(terms / 2, terms - spread - 1), spread)
    cdef Average early = _average(<int>terms, spread)
    cdef Average middle = _average(<int>(terms + spread / 2 + 1), spread)
    cdef Average late = _average(<int>(terms + spread + 1), spread)
    cdef int count = (late.start + late.length) * division, done = 0, i, period
    cdef double fine = 0, coarse = 0, fines = 0, coarses = 0, noise = 0, level = 0
    cdef double *term = space.nodes.term
    cdef ps_sums sums
    cdef int k
    while done < count:
        space.nodes.count = min(PS_BATCH, count - done)
        space.loops.line_nodes(space.nodes, crossing, piece.time, done, division)
        piece.transform(piece.arguments, space.nodes)
        if done == 0:
            level = space.nodes.exponent_re[0]
        sums = space.loops.sum_nodes(space.nodes, level)
        noise += sums.noise
        if done == 0:
            term[0] /= 2
        for period in range(done // division, (done + space.nodes.count) // division):
            # Averaging the partial sums within a half period keeps the filter smooth.
            i, fines, coarses = period * division - done, 0, 0
            for k in range(i, i + division, 2):
                coarse += term[k]
                coarses += coarse
                fines += 2 * (fine + term[k]) + term[k + 1]
                fine += term[k] + term[k + 1]
            if period >= first.start:
                _include(&first, period, fines, coarses)
                _include(&early, period, fines, coarses)
                _include(&middle, period, fines, coarses)
                _include(&late, period, fines, coarses)
        done += space.nodes.count
    space.work[0] += count

    cdef double unit = 1 / (division * piece.time)
    cdef double value = late.fine / (division * late.weights)
    cdef double aliasing = fabs(4 * late.coarse / (division * late.weights) - value)
    cdef double damping = exp(-division * (crossing - piece.abscissa) * piece.time)
    cdef Inverse result
    # The error oscillates, so one difference can vanish by chance, and between kinks so can two.
    truncation[0] = unit * CHANGE_FACTOR * (
        fabs(value - early.fine / (division * early.weights))
        + fabs(value - middle.fine / (division * middle.weights))
    ) + unit * fabs(value - first.fine / (division * first.weights))
    aliasing *= fmin(1, 2 * fmax(damping, aliasing / fabs(value)))
    result.value, result.error = unit * value, unit * (aliasing + ULP * noise)
    result.log_scale = crossing * piece.time + level
    return result


cdef Average _average(int start, double spread) noexcept nogil:
    """Weights further than 8.5 standard deviations from the middle are left out."""
    cdef Average average
    average.order = 2 * ceil(2 * spread * spread)
    average.start, average.length = start, 1 + <int>fmin(average.order, 2 * ceil(8.5 * spread))
    average.weight, average.weights, average.fine, average.coarse = 1, 0, 0, 0
    return average


cdef inline void _include(Average *average, int period, double fine, double coarse) noexcept nogil:
    cdef int position = period - average.start
    cdef double index = position + (average.order + 1 - average.length) / 2
    if 0 <= position < average.length:
        average.fine += average.weight * fine
        average.coarse += average.weight * coarse
        average.weights += average.weight
        average.weight *= (average.order - index) / (index + 1)


cdef const ps_rule *euler_rule() noexcept nogil:
    """The first rule that `euler` tries, for whole grids."""
    return &RULE


cdef double _share(double terms, int node, bint coarse) noexcept nogil:
    """The weight of a node's term in one average, with two nodes to each half period."""
    cdef Average average = _average(<int>terms, FIRST_SPREAD)
    cdef int period
    for period in range(average.start, average.start + average.length):
        _include(&average, period, (node <= 2 * period) + (node <= 2 * period + 1),
                 node % 2 == 0 and node <= 2 * period)
    return (2 * average.coarse if coarse else average.fine / 2) / average.weights


cdef void _make_rule() noexcept nogil:
    cdef double late = FIRST_TERMS + FIRST_SPREAD + 1, share
    cdef Average last = _average(<int>late, FIRST_SPREAD)
    cdef ps_rule_node *node
    cdef int k
    RULE.count, RULE.damping = 2 * (last.start + last.length), exp(-2 * USUAL_REACH)
    RULE.is_line = True
    for k in range(RULE.count):
        node, share = &RULE.node[k], _share(late, k, False)
        node.re, node.im = USUAL_REACH, k * M_PI / 2
        node.weight_re = exp(USUAL_REACH) / (2 if k else 4) * (1 if k % 4 < 2 else -1)
        node.weight_size = fabs(node.weight_re)
        if k % 2:
            node.weight_re, node.weight_im = 0, node.weight_re
        node.share[PS_RULE_VALUE] = share
        node.share[PS_RULE_CHANGE] = CHANGE_FACTOR * (share - _share(FIRST_TERMS, k, False))
        node.share[PS_RULE_SECOND_CHANGE] = CHANGE_FACTOR * (share - _share(late - 1, k, False))
        node.share[PS_RULE_ALIASING] = _share(late, k, True) - share


_make_rule()
