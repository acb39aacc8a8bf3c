from psfast._kernels.estimate cimport Estimate
from psfast._kernels.kernel cimport Place
from psfast._kernels.loops cimport ps_circle, ps_kept_circle, ps_loops
from psfast._kernels.mm1_size_poles cimport Poles

cdef enum:
    SLOTS = 8

cdef struct Kept:
    # A radius of 0 marks one that is not made yet.
    double radius
    int density
    # The greatest frequency that each term adds to the integrand of the terms ahead.
    double winding
    # What the pole with known aliasing adds to the rule on every other node, and to the full one.
    double coarse_share, fine_share, share_noise
    ps_kept_circle nodes

cdef struct Rung:
    # A circle for the terms begun; the outermost has index 0.
    int index
    double log_radius, radius, inverse_radius
    # The panels for each nat of aliasing from the multiple pole, and the most that it can need.
    double panels_a_nat, most_panels

cdef struct KeptCircles:
    const ps_loops *loops
    const Poles *poles
    ps_circle circle
    double *work
    # The outermost rung's log radius, and the least saddle point that it serves.
    double widest, least_saddle
    Rung rung
    Kept ahead[2]
    Kept begun[SLOTS]

cdef void start_circles(KeptCircles *circles, double log_load) noexcept nogil
cdef Estimate by_kept_terms_ahead(
    KeptCircles *circles, bint density, const Place *place, bint is_dense
) noexcept nogil
cdef Estimate by_kept_terms_begun(
    KeptCircles *circles, int measure, const Place *place, bint is_dense
) noexcept nogil
