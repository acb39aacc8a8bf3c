"""M/M/1-PS given the size: the delay terms on a few circles that serve many times.

Most of the integrand does not depend on the time, so a kept circle costs one exponential a node.
Its radius is only near the best, and these routes fail where that matters. Each uses the
trapezoid rule, checked by the rule on every other node, with the nodes that it should need or
with `is_dense` a whole batch. The circle depends on the model and the time alone, so no value
depends on the order of the points.

Both rules alias twice the coarser rule's frequency. So their difference says nothing of an
integrand whose spectrum peaks there, as that of many terms can.
"""

from libc.math cimport INFINITY, ceil, cos, exp, fabs, log, sqrt

from psfast._kernels.estimate cimport ULP, complement, failure, from_sum
from psfast._kernels.loops cimport PS_BATCH, PS_CDF, PS_PDF, ps_sums
from psfast._kernels.mm1_size_poles cimport Pole

# The coarser rule is to alias by exp(-ALIASING).
cdef double ALIASING = 33
# These are in the log of the radius. The least distance from a simple pole:
cdef double CLEARANCE = 0.08
# The terms begun grow outside the unit circle of z, up to their multiple pole at r = 1/load.
# Either of these distances from them will do:
cdef double ROOM_TO_UNIT_CIRCLE = 0.27
cdef double ROOM_TO_POLE = 0.5
# The step between circles for the terms begun:
cdef double STEP = 0.5
# Each term begun costs a product at every node.
cdef double MOST_TERMS = 24
# The exponents on a circle stay far inside the range of a double.
cdef double MOST_SWING = 150


cdef void start_circles(KeptCircles *circles, double log_load) noexcept nogil:
    """For the model of `circles.poles`."""
    cdef int k
    circles.circle.load, circles.circle.slack = circles.poles.load, circles.poles.slack
    circles.circle.log_load, circles.circle.size = log_load, circles.poles.size
    circles.widest = min(
        -log_load / 2, max(-log_load / 2 - ROOM_TO_UNIT_CIRCLE, -log_load - ROOM_TO_POLE)
    )
    circles.least_saddle, circles.rung.index = exp(circles.widest - STEP / 2), -1
    circles.ahead[0].radius = circles.ahead[1].radius = 0
    for k in range(SLOTS):
        circles.begun[k].radius = 0


cdef Estimate by_kept_terms_ahead(
    KeptCircles *circles, bint density, const Place *place, bint is_dense
) noexcept nogil:
    """The sf or pdf: the dominant pole, and a circle between it and the second."""
    cdef ps_circle *circle = &circles.circle
    cdef Kept *kept = &circles.ahead[is_dense]
    cdef const Pole *pole = &circles.poles.found[0]
    circle.ahead_terms, circle.density, circle.count = True, density, place.count
    if kept.radius == 0 or kept.density != density:
        _keep_terms_ahead(circles, is_dense)
    cdef double wait = circle.size * place.ahead / kept.radius
    cdef double arrivals = circle.load * (place.time + place.count * circle.size) * kept.radius
    circle.swing, circle.twist = arrivals - wait, arrivals + wait
    circle.twist_size = circle.twist
    if not (kept.nodes.count and circle.twist < MOST_SWING):
        return failure()
    cdef ps_sums sums = circles.loops.mm1_size_sum_circle(circle, &kept.nodes)
    circles.work[0] += kept.nodes.count / 8

    cdef double loss = place.elapsed + circle.load * place.time - place.count * circle.log_load
    cdef double log_pole = pole.level - pole.rate * place.elapsed
    cdef double pole_error = ULP * 10 * pole.rate * place.elapsed + pole.level_error
    cdef double residue = pole.weight / (1 if density else pole.rate)
    cdef double factor = exp(circle.swing - loss - log_pole) * (-1 if density else 1)
    cdef double circle_part = factor * (sums.even + sums.odd)
    cdef double total = circle_part + residue * kept.fine_share
    cdef double lost = fabs(total - (2 * factor * sums.even + residue * kept.coarse_share))
    lost += ULP * (fabs(factor) * sums.noise + residue * (40 + kept.share_noise))
    if circle.twist + place.count * kept.winding > 1.25 * kept.nodes.count:
        lost += 2 * fabs(factor) * sums.largest * kept.nodes.count
    lost += fabs(circle_part) * ULP * (5 * loss + 3 * circle.twist)
    return from_sum(total, lost + residue * fabs(kept.fine_share) * pole_error, log_pole, 2 * ULP)


cdef void _keep_terms_ahead(KeptCircles *circles, bint is_dense) noexcept nogil:
    """Logs of radii are for z = sqrt(load) r. A count of 0 says that no circle fits."""
    cdef const Poles *poles = circles.poles
    cdef Kept *kept = &circles.ahead[is_dense]
    cdef double low = log(poles.second_modulus), high = -0.5 * circles.circle.log_load
    cdef double log_z = min(low + 1.2, (low + high) / 2, -poles.depth - CLEARANCE)
    if fabs(log_z + high) < CLEARANCE:
        log_z = -high - CLEARANCE
    kept.radius, kept.density, kept.nodes.count = exp(log_z + high), circles.circle.density, 0
    cdef double r = kept.radius if kept.radius > 1 else -kept.radius
    kept.winding = 2 * poles.slack * r / ((r - 1) * (1 - poles.load * r))
    cdef double panels = ALIASING / min(log_z - low, high - log_z)
    if 0 < panels < PS_BATCH - 1 and poles.size < MOST_SWING * kept.radius:
        _keep(circles, kept, PS_BATCH if is_dense else 8 * <int>ceil((panels + 1) / 8))
        panels = kept.nodes.count - 1
        kept.coarse_share = _dominant_share(poles, log_z, panels, -1)
        kept.fine_share = _dominant_share(poles, log_z, 2 * panels, 1)
        kept.share_noise = 32 * panels * (1 - log_z) * exp(2 * panels * (log_z + poles.depth))


cdef double _dominant_share(
    const Poles *poles, double log_z, double nodes, int parity
) noexcept nogil:
    """What the trapezoid rule leaves out of the dominant pole's term. `parity` is (-1)^nodes.

    That is 1/(1 - (z/z_1)^nodes) - 1/(1 - (z z_1)^-nodes).
    """
    cdef double inner = exp(nodes * (log_z + poles.depth)), outer
    if poles.depth > 0:
        outer = parity * exp(nodes * (log_z - poles.depth))
        return 1 / (1 - parity * inner) + outer / (1 - outer)
    return (1 - inner * inner) / (1 + inner * (inner - 2 * cos(nodes * poles.angle)))


cdef Estimate by_kept_terms_begun(
    KeptCircles *circles, int measure, const Place *place, bint is_dense
) noexcept nogil:
    """On the circle nearest to the saddle point. Inside r = 1 the mean is the cdf; else -sf."""
    cdef ps_circle *circle = &circles.circle
    cdef double elapsed = place.elapsed, arrivals = circle.load * place.time
    if place.count > MOST_TERMS:
        return failure()
    cdef const Rung *rung = _rung_at_saddle(circles, elapsed, arrivals)
    cdef double radius = rung.radius, log_radius = rung.log_radius
    circle.ahead_terms, circle.density, circle.count = False, measure == PS_PDF, place.count
    circle.swing = circle.twist_size = elapsed * rung.inverse_radius + arrivals * radius
    circle.twist = arrivals * radius - elapsed * rung.inverse_radius
    cdef double panels = min((ALIASING + 2 * place.count) * rung.panels_a_nat, rung.most_panels)
    cdef double winding = 2 if radius > 1 else circle.slack * radius
    panels = max(panels, 14 + 9 * sqrt(circle.swing) + winding * place.count)
    if not panels < PS_BATCH - 1:
        return failure()

    cdef int count = 32 * <int>ceil((panels + 1) / 32)
    if is_dense and count == PS_BATCH:
        return failure()
    count = PS_BATCH if is_dense else count
    # Neighbouring rungs and counts get different slots.
    cdef Kept *kept = &circles.begun[(3 * rung.index + count // 32) % SLOTS]
    if kept.radius != radius or kept.nodes.count != count or kept.density != circle.density:
        kept.radius, kept.density = radius, circle.density
        _keep(circles, kept, count)
        kept.coarse_share = _unit_share(log_radius, count - 1)
        kept.fine_share = _unit_share(log_radius, 2 * (count - 1))
    cdef ps_sums sums = circles.loops.mm1_size_sum_circle(circle, &kept.nodes)
    circles.work[0] += count / 8

    cdef double lever = (1 - radius) * rung.inverse_radius
    cdef double scale = lever * (elapsed - arrivals * radius)
    cdef double scale_error = ULP * (5 * fabs(scale) + 3 * fabs(lever) * radius * circle.swing)
    cdef bint is_tail = radius > 1 and not circle.density
    cdef double sign = -1 if is_tail else 1, unit
    cdef double total = sign * (sums.even + sums.odd), coarse = 2 * sign * sums.even
    cdef double lost = ULP * sums.noise
    # A pole further out lies beyond the saddle of the aliased terms, and adds nothing.
    if not circle.density and (count - 1) * fabs(log_radius) + 1 > -2 * scale:
        unit = exp(-scale)
        total += unit * kept.fine_share
        coarse += unit * kept.coarse_share
        lost += (scale_error + 2 * ULP * count) * fabs(unit * kept.fine_share)
    cdef Estimate result = from_sum(total, lost + fabs(total - coarse), scale, scale_error)
    return result if circle.density or is_tail != (measure == PS_CDF) else complement(result)


cdef const Rung *_rung_at_saddle(
    KeptCircles *circles, double elapsed, double arrivals
) noexcept nogil:
    """The saddle point solves arrivals r^2 = r + elapsed."""
    cdef Rung *rung = &circles.rung
    cdef double saddle = circles.least_saddle, pole = -circles.circle.log_load
    cdef int index = 0
    if arrivals * saddle * saddle > saddle + elapsed:
        saddle = (0.5 + sqrt(0.25 + elapsed * arrivals)) / arrivals
        index = <int>min(max((circles.widest - log(saddle)) / STEP + 0.5, 0.0), 1e4)
    if index != rung.index:
        rung.index, rung.log_radius = index, circles.widest - index * STEP
        if fabs(rung.log_radius) < CLEARANCE:
            rung.log_radius = -CLEARANCE
        rung.radius = exp(rung.log_radius)
        rung.inverse_radius, rung.panels_a_nat = 1 / rung.radius, 1 / (pole - rung.log_radius)
        rung.most_panels = INFINITY
        if rung.log_radius < pole / 2:
            rung.most_panels = ALIASING / (pole / 2 - rung.log_radius)
    return rung


cdef double _unit_share(double log_radius, double nodes) noexcept nogil:
    """What cancels the trapezoid rule's aliasing of the pole at r = 1."""
    cdef double aliasing = exp(-nodes * fabs(log_radius))
    return -aliasing / (1 - aliasing)


cdef void _keep(KeptCircles *circles, Kept *kept, int count) noexcept nogil:
    circles.circle.radius, kept.nodes.count = kept.radius, count
    circles.loops.mm1_size_keep_circle(&circles.circle, &kept.nodes)
    circles.work[0] += count
