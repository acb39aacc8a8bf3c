"""Poles of the M/M/1-PS transform given the size u, with q = sqrt(load), v = q u, K = skew.

On the unit circle z = exp(i h) they solve v sin h + 2 atan(K tan(h/2)) = m pi. All others have
Re s < -1 - load.
"""

from libc.complex cimport cabs, clog, csqrt
from libc.math cimport M_PI, atan, cos, exp, fabs, floor, fmax, fmin, log, log1p, sin, sqrt, tan

from psfast._kernels.estimate cimport ULP


cdef void start_poles(Poles *poles, double load, double slack, double log_load,
                      double size) noexcept nogil:
    poles.load, poles.slack, poles.size, poles.root_load = load, slack, size, sqrt(load)
    poles.skew = (1 + load + 2 * poles.root_load) / slack
    poles.edge = slack / poles.skew
    cdef double v = poles.root_load * size
    poles.count = 1
    poles.total = <int>fmax(1, fmin(floor((v + 2 * atan(poles.skew)) / M_PI), 1e9))
    _find_dominant(poles)

    cdef double complex z = 1
    poles.second_modulus, poles.rest_growth = 1, 0
    if v < 4.4:
        z = _complex_pole(poles, 2)
    if cabs(z) < 0.85:
        poles.second_modulus = cabs(z)
        poles.rest_growth = fmax(
            log_load, fmax(_growth(poles, z), _growth(poles, _complex_pole(poles, 3)))
        )


cdef void _find_dominant(Poles *poles) noexcept nogil:
    """Solve Y T((Y - 1)/K^2) = v K with T(x) = atan(sqrt x)/sqrt x, where Y = 1/sin(h/2)^2.

    Unlike h, Y passes smoothly through the critical size, where the pole leaves the circle.
    """
    cdef double q = poles.root_load, square = poles.skew * poles.skew
    cdef double target = q * poles.size * poles.skew, y = target
    cdef double x, one_plus_x = 1, ratio = 1, slope = 0, root, step
    cdef int _iteration, k
    cdef bint settled = False
    for _iteration in range(60):
        x, one_plus_x = (y - 1) / square, (4 * q / poles.edge + y) / square
        # ratio = T(x) and slope = 2 T'(x).
        if fabs(x) < 0.1:
            ratio = slope = 0
            for k in range(18, 0, -1):
                ratio = 1.0 / (2 * k - 1) - x * ratio
                slope = -2.0 * k / (2 * k + 1) - x * slope
        else:
            root = sqrt(fabs(x))
            ratio = atan(root) if x > 0 else 0.5 * log1p(2 * root * (1 + root) / one_plus_x)
            ratio /= root
            slope = (1 / one_plus_x - ratio) / x
        if settled:
            break
        step = log(y * ratio / target) / (1 + y * slope / (2 * square * ratio))
        y *= exp(-step)
        settled = fabs(step) < 1e-9

    cdef Pole *pole = &poles.found[0]
    _place(poles, pole, 2 * q / y)
    # At a low load, 1/(1 + x) is huge and the first form would cancel.
    cdef double change = (
        1 / one_plus_x + ratio + slope / square if fabs(x) < 0.1
        else (y / one_plus_x + ratio * (y - 2)) / (y - 1)
    )
    pole.weight = 8 * q * poles.slack * poles.skew / (y * pole.rate * y * change)
    poles.angle = poles.last_angle = 2 * atan(1 / sqrt(y - 1)) if y > 1 else M_PI
    poles.depth = 0 if y > 1 else log1p(2 * sqrt(1 - y) * (1 + sqrt(1 - y)) / y)


cdef void find_next_pole(Poles *poles) noexcept nogil:
    """The phase is concave, so Newton's method climbs to the next root from the last."""
    cdef double q = poles.root_load, v = q * poles.size, h = poles.last_angle, rate, step
    cdef int _iteration
    for _iteration in range(200):
        rate = poles.edge + 4 * q * sin(h / 2) ** 2
        step = (v * sin(h) - 2 * atan(1 / (poles.skew * tan(h / 2))) - poles.count * M_PI) / (
            v * cos(h) + poles.slack / rate
        )
        h -= step
        if fabs(step) < 1e-14 * h:
            break
    cdef Pole *pole = &poles.found[poles.count]
    _place(poles, pole, 2 * q * sin(h / 2) ** 2)
    pole.weight = 2 * q * poles.slack * sin(h) ** 2 / (poles.slack + v * cos(h) * pole.rate)
    if poles.count % 2:
        pole.weight = -pole.weight
    poles.count += 1
    poles.last_angle = h


cdef void _place(const Poles *poles, Pole *pole, double drop) noexcept nogil:
    """From drop = q (1 - cos h). The level is v (cos h - q)."""
    cdef double rise = poles.root_load * poles.slack / (1 + poles.root_load)
    pole.excess, pole.rate = 2 * drop, poles.edge + 2 * drop
    pole.level = (rise - drop) * poles.size
    pole.level_error = 8 * ULP * (rise + drop) * poles.size


cdef double complex _complex_pole(const Poles *poles, int index) noexcept nogil:
    """A fixed point of v (1/z - z)/2 = log((q - z)/(1 - q z)) + i pi (index - 1), or 1."""
    cdef double q = poles.root_load, v = q * poles.size
    cdef double complex z = -0.5j, last, share
    cdef int _iteration
    for _iteration in range(40):
        last = z
        share = v / (clog((q - z) / (1 - q * z)) + 1j * M_PI * (index - 1))
        z = share / (1 + csqrt(1 + share * share))
        if cabs(z - last) < 1e-6 * cabs(z):
            return z
    return 1


cdef double _growth(const Poles *poles, double complex z) noexcept nogil:
    """size (Re s + 1 + load) at a pole, written so that a load near 1 keeps its digits."""
    cdef double q = poles.root_load, far = cabs(1 - q * z), ratio = cabs(q - z) / far
    cdef double square = z.real * z.real + z.imag * z.imag
    if not square < 1:
        return 0
    cdef double log_ratio = (
        2 * log(ratio) if ratio < 0.5 else log1p(-poles.slack * (1 - square) / (far * far))
    )
    # At a pole, log|ratio|^2 = v Re z (1/|z|^2 - 1).
    return log_ratio * (1 + square) / (1 - square)
