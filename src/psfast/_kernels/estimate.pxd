# A positive number that cannot underflow, with its estimated error.

from libc.math cimport INFINITY, NAN, exp, expm1, fabs, log, log1p

cdef extern from *:
    const double ULP "0x1p-53"

cdef struct Estimate:
    # The value is mantissa * exp(exponent); `error` is relative, and 0 only where it is exact.
    double mantissa
    double exponent
    double error


cdef inline Estimate estimate(double mantissa, double exponent, double error) noexcept nogil:
    cdef Estimate result
    if not (0 < mantissa < INFINITY and error < INFINITY and exponent < INFINITY):
        return failure()
    result.mantissa, result.exponent, result.error = mantissa, exponent, error
    return result


cdef inline Estimate exactly(double value) noexcept nogil:
    cdef Estimate result
    result.mantissa, result.exponent, result.error = value, 0, 0
    return result


cdef inline Estimate failure() noexcept nogil:
    cdef Estimate result
    result.mantissa, result.exponent, result.error = NAN, 0, INFINITY
    return result


cdef inline Estimate from_sum(
    double total, double lost, double exponent, double exponent_error
) noexcept nogil:
    """(total ± lost) exp(exponent). A sum that is mostly error says nothing."""
    if not lost < 0.5 * total:
        return failure()
    return estimate(total, exponent, lost / (total - lost) + exponent_error)


cdef inline double logarithm(Estimate value) noexcept nogil:
    return value.exponent if value.mantissa == 1 else value.exponent + log(value.mantissa)


cdef inline double as_double(Estimate value) noexcept nogil:
    cdef double root
    if fabs(value.exponent) < 700:
        return value.mantissa * exp(value.exponent)
    root = exp(0.5 * value.exponent)
    return value.mantissa * root * root


cdef inline Estimate complement(Estimate probability) noexcept nogil:
    cdef double value = as_double(probability)
    cdef double lost = value * probability.error * 1.1
    if not probability.error < 0.1:
        lost = exp(logarithm(probability) + probability.error)
    if value < 0.5:
        return estimate(1, log1p(-value), lost / (1 - value) + 2 * ULP) if lost < 0.1 else failure()
    if probability.mantissa == 1:
        return from_sum(-expm1(probability.exponent), lost, 0, 2 * ULP)
    return from_sum(1 - value, lost + 2 * ULP, 0, 0)


cdef inline Estimate better(Estimate first, Estimate second) noexcept nogil:
    return second if second.error < first.error else first
