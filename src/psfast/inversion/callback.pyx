"""Runs an inverter on a transform written in Python."""

import numpy as np

from libc.math cimport NAN, fabs

from psfast._kernels.dispatch cimport active_loops
from psfast._kernels.loops cimport PS_RULE_VALUE, ps_nodes, ps_rule, ps_transform
from psfast.inversion.euler cimport euler, euler_rule
from psfast.inversion.piece cimport Inverse, Piece, Workspace
from psfast.inversion.talbot cimport talbot, talbot_rule

cdef struct Call:
    # First, so that the inverter's pointer to it leads back to the whole.
    ps_transform arguments
    void *state


cdef class _State:
    cdef object transform, failure
    cdef double nodes_left


cdef void _evaluate(const ps_transform *arguments, ps_nodes *nodes) noexcept nogil:
    """NaN ends an inverter's refinement, so it is what a failure leaves."""
    cdef int i
    cdef double complex[:] values
    cdef double[:] exponents
    for i in range(nodes.count):
        nodes.value_re[i] = nodes.value_im[i] = NAN
        nodes.exponent_re[i] = nodes.exponent_im[i] = nodes.noise[i] = 0
    with gil:
        state = <_State>(<const Call *>arguments).state
        state.nodes_left -= nodes.count
        if state.failure is not None or state.nodes_left < 0:
            return
        try:
            s = np.array([complex(nodes.re[i], nodes.im[i]) for i in range(nodes.count)])
            values, exponents = state.transform(s)
            for i in range(min(nodes.count, len(values), len(exponents))):
                nodes.value_re[i], nodes.value_im[i] = values[i].real, values[i].imag
                nodes.exponent_re[i] = exponents[i]
                nodes.noise[i] = 8 * (fabs(values[i].real) + fabs(values[i].imag))
        except BaseException as failure:
            state.failure = failure


def first_rule(str method):
    """Nodes and weights: f(t) is about the real part of the sum of weight F(node / t) / t."""
    cdef const ps_rule *rule = euler_rule() if method == "euler" else talbot_rule()
    nodes, weights = np.empty((2, rule.count), complex)
    for k in range(rule.count):
        nodes[k] = complex(rule.node[k].re, rule.node[k].im)
        weights[k] = complex(rule.node[k].weight_re, rule.node[k].weight_im)
        weights[k] *= rule.node[k].share[PS_RULE_VALUE]
    return nodes, weights


def invert_callable(
    str method, transform, double time, double abscissa, double clearance, double jump_nats,
    double goal, double most_nodes, double height=0,
):
    """A value, its estimated error, and the log of their scale.

    `transform` takes an array of s, and gives values and the logs of their scales.
    """
    cdef _State state = _State()
    cdef Call call
    cdef Piece piece
    cdef ps_nodes nodes
    cdef Workspace space
    cdef Inverse best, inverse
    cdef double work = 0
    state.transform, state.nodes_left, call.state = transform, most_nodes, <void *>state
    space.loops, space.nodes, space.work = active_loops(), &nodes, &work
    piece.transform, piece.arguments = _evaluate, &call.arguments
    piece.time, piece.abscissa, piece.saddle, piece.height = time, abscissa, -1e300, height
    piece.clearance, piece.jump_nats = clearance, jump_nats
    for careful in range(2):
        inverse = (euler if method == "euler" else talbot)(space, &piece, goal, careful)
        if state.failure is not None:
            raise state.failure
        if not careful or inverse.error * fabs(best.value) < best.error * fabs(inverse.value):
            best = inverse
        if best.error <= goal * fabs(best.value):
            break
    return best.value, best.error, best.log_scale
