"""Orthogonal polynomials: the weights of Gauss's rule from a Jacobi matrix, and Laguerre series."""

from libc.math cimport exp, fabs, hypot, log

# A fit above the first keeps all but two digits. A change above the second is not mere rounding.
cdef double CLEAR_FIT = 0.03, CONTRADICTION = 1e-13

cdef struct Polynomials:
    # The last two orthonormal polynomials at a point, over the norm of all so far.
    double last
    double before
    double log_norm


def log_first_entries(
    const double[::1] diagonal, const double[::1] beside, const double[::1] nodes,
    const double[:, :] vectors, double[::1] result,
):
    """The logs of the squared first entries of a Jacobi matrix's eigenvectors, however small.

    An eigenvector is that entry times the orthonormal polynomials at its node. They are fitted
    to it until the fit stands clear of rounding, or their unstable recurrence contradicts it.
    """
    cdef Py_ssize_t j, k
    cdef double fit, refit, growth, log_norm
    cdef Polynomials found
    with nogil:
        for j in range(nodes.shape[0]):
            found, fit, log_norm = Polynomials(1, 0, 0), vectors[0, j], 0
            for k in range(diagonal.shape[0] - 1):
                if fabs(fit) > CLEAR_FIT:
                    break
                growth = _advance(&found, &diagonal[0], &beside[0], k, nodes[j])
                refit = fit / growth + found.last * vectors[k + 1, j]
                if not fabs(refit / growth - fit) < CONTRADICTION:
                    break
                fit, log_norm = refit, found.log_norm
            result[j] = 2 * (log(fabs(fit)) - log_norm)


def log_christoffel(const double[::1] diagonal, const double[::1] beside, double node):
    """The log of the most mass that a measure with this Jacobi matrix can have at `node`."""
    cdef Py_ssize_t k
    cdef Polynomials found = Polynomials(1, 0, 0)
    for k in range(diagonal.shape[0] - 1):
        _advance(&found, &diagonal[0], &beside[0], k, node)
    return -2 * found.log_norm


cdef inline double _advance(
    Polynomials *found, const double *diagonal, const double *beside, Py_ssize_t k, double node
) noexcept nogil:
    """To degree k + 1. Returns the factor by which the norm grew."""
    cdef double behind = beside[k - 1] * found.before if k else 0
    cdef double value = ((node - diagonal[k]) * found.last - behind) / beside[k]
    cdef double growth = hypot(1, value)
    found.before, found.last = found.last / growth, value / growth
    found.log_norm += log(growth)
    return growth


def laguerre_functions(const double[::1] points, double[:, ::1] result):
    """Row k gets (-1)^k exp(-y / 2) L_k(y) at each point y."""
    cdef Py_ssize_t j, k
    cdef double share
    with nogil:
        for j in range(points.shape[0]):
            result[0, j] = exp(-points[j] / 2)
            result[1, j] = (points[j] - 1) * result[0, j]
        for k in range(1, result.shape[0] - 1):
            share = 1.0 / (k + 1)
            for j in range(points.shape[0]):
                # In differences, which keep their digits near y = 0.
                result[k + 1, j] = (
                    points[j] * result[k, j] - k * (result[k, j] + result[k - 1, j])
                ) * share - result[k, j]
