"""Each bound is checked where it is far above the rounding, so that a missing one would show."""

import itertools
from fractions import Fraction

import pytest
from flint import acb, acb_mat, arb, arb_mat, arb_poly, ctx

import psfast as ps
from psfast.certified.budget import Budget
from psfast.certified.hyperbola import Hyperbola, Sector
from psfast.certified.inverted import ErrorBudget
from psfast.certified.phase.contours import Circle
from psfast.certified.phase.decay import _least_root
from psfast.certified.phase.delay_sum import DelaySum, loose_ratio, sampled_ratio, split
from psfast.certified.phase.disc import Disc
from psfast.certified.phase.pencil import Pencil
from psfast.certified.phase.ray import Ray
from psfast.certified.phase.spectrum import Spectrum, sum_terms
from psfast.certified.phase.system import System
from psfast.certified.phase.wedge import Dominance, disc_wedge, first_disc, sector_wedge

LAWS = {
    "erlang": ps.Erlang(4, 1),
    "mixture": ps.Hyperexponential([0.75, 0.25], [0.25, 3.25]),
    "cycle": ps.PhaseType([1, 0, 0], [[-6, 6, 0], [0, -6, 6], [3, 0, -6]]),
}
laws = pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)


@pytest.fixture(autouse=True)
def _precision():
    with ctx.workprec(200):
        yield


def system_of(law, load=Fraction(3, 4)):
    return System(law._chain, law._mean.at(), load, Budget(1))


def reciprocal(system, s, u):
    """a(s, u), by a matrix exponential."""
    matrix = acb_mat([[acb(entry) for entry in row] for row in system.equation()])
    matrix[0, 0] += s
    start = [1 - s * (mean / (1 - system.load)) for mean in system.remaining.entries()]
    return ((matrix * u).exp() * acb_mat([[entry] for entry in (1, *start)]))[0, 0]


def integrand(system, s, u):
    b = acb_mat(system.initial) * (acb_mat(system.generator) * u).exp() * acb_mat(system.exits)
    return b[0, 0] / reciprocal(system, s, u)


@laws
@pytest.mark.parametrize("s", [acb(1), acb(-3, 2), acb(2) ** -40, acb(0, 1) * 2**70])
def test_sums_of_exponentials_match_the_matrices(law, s):
    system, u = system_of(law), arb(0.5)
    with ctx.workprec(500):
        spectrum = Spectrum(system)
        a = sum(mode.weight * (mode.rate * u).exp() for mode in spectrum.modes(s))
        ours = sum_terms(spectrum.density, u) / a
        assert ours.rel_accuracy_bits() > 100
        assert ours.overlaps(integrand(system, s, u))


def test_coinciding_roots_give_no_ball():
    spectrum = Spectrum(system_of(ps.Erlang(1, 1), Fraction(1, 4)))
    assert not any(mode.weight.is_finite() for mode in spectrum.modes(acb(-0.25)))


@laws
@pytest.mark.parametrize("s", [acb(0.25), acb(0), acb(0, 1), acb(-0.25, 2), acb(-20, 1)])
@pytest.mark.parametrize("load", [Fraction(1, 50), Fraction(3, 4)])
@pytest.mark.parametrize("time", [0, 100])
def test_the_integrand_is_bounded_on_each_wedge(law, s, load, time):
    system = system_of(law, load)
    spectrum = Spectrum(system)
    disc = Disc.tilted(spectrum, arb(time))
    assert 0 < disc.gap < spectrum.busy_rate * 1.000001
    s = s - disc.gap * 0.9 if s.imag == 0 else s
    wedges = list(filter(None, (disc_wedge(disc, arb(system.load), s), sector_wedge(system, s))))
    dominance = Dominance(spectrum.modes(s), spectrum, wedges[0].angle)
    if abs(s) < 0.5 and s.real > 0:
        assert dominance.wedge().width > 0.8 * wedges[0].width
    for radius, bound in (first_disc(system, s), dominance.widen(first_disc(system, s))):
        # A mixture attains the bound on the negative axis.
        values = (integrand(system, s, radius * acb(k / 3).exp_pi_i()) for k in range(6))
        assert all(abs(value) < bound * 1.000001 for value in values)
    for wedge in filter(None, [*wedges, dominance.wedge()]):
        for side, decay in ((-1, wedge.edge), (0, wedge.middle), (1, wedge.edge)):
            for r in (2**-6, 0.25, 1, 4):
                u = r * acb(0, wedge.angle + side * wedge.width).exp()
                assert abs(integrand(system, s, u)) < wedge.bound * (-decay * r).exp()
                if side == 0:
                    assert abs(reciprocal(system, s, u)) * wedge.crowd > (wedge.fall * r).exp()


@laws
@pytest.mark.parametrize("s", [acb(2**-8), acb(1, 3), acb(-0.25, 2)])
def test_a_coarse_ray_needs_and_keeps_its_bound(law, s):
    spectrum = Spectrum(system_of(law))
    disc = Disc.tilted(spectrum, arb(10))
    coarse, fine = (Ray(spectrum, disc, s, arb(nats)).integral() for nats in (8, 50))
    assert coarse.rad() < 1e-3
    assert coarse.contains(fine)
    assert not fine.overlaps(coarse.mid())


@pytest.mark.parametrize("density", [False, True])
@pytest.mark.parametrize("t", [1, 4])
def test_coarse_contours_invert_the_erlang_transform(density, t):
    system, t = system_of(ps.Erlang(2, 1)), arb(t)
    tail, times = (1 + 2 * t) * (-2 * t).exp(), (arb(1), arb(4))
    sector = Sector(system.longest_cycle, arb(system.squared_density_bound).sqrt())
    for contour, is_tail in (
        (Circle(Disc.tilted(Spectrum(system), t), density, times[1], 8, 1.5), not density),
        (Hyperbola(sector, density, times, 8, 0.4, 0.55), False),
    ):
        truth = 4 * t * (-2 * t).exp() if density else tail if is_tail else 1 - tail
        total = acb(0)
        for s, weight in map(contour.node, range(int(float(contour.count)))):
            transform = 1 - (2 / (2 + s)) ** 2 if is_tail else (2 / (2 + s)) ** 2
            total += weight * (s * t).exp() * transform / (1 if density else s)
        assert 1e-40 < abs(total.real - truth) < contour.error(t) < 1e-3


@laws
@pytest.mark.parametrize("size", [2**-6, 1, 8])
def test_bounds_on_the_ratio_of_delay_terms(law, size):
    system, size = system_of(law), arb(size)
    spectrum, pencil = Spectrum(system), Pencil(arb(system.fastest), arb(4))
    largest = arb(0)
    for index in range(37):
        s, _, w = split(spectrum, pencil.node(pencil.inner, index, 37)[0], size)
        largest = largest.max(abs(w * (s * size).exp()))
    assert largest < sampled_ratio(spectrum, pencil, size, 50) < largest + 0.05
    assert largest < sampled_ratio(spectrum, pencil, size, 2)
    assert largest < loose_ratio(system)


@laws
@pytest.mark.parametrize("measure", ["cdf", "pdf"])
def test_a_coarse_delay_sum_needs_and_keeps_its_bound(law, measure):
    coarse, fine = (
        DelaySum(system_of(law), Fraction(1), Fraction(6), measure, ErrorBudget(nats, 200))
        for nats in (4, 60)
    )
    for t in (Fraction(1), Fraction(5, 2), Fraction(6)):
        assert coarse.value(t).rad() < 0.02
        assert coarse.value(t).contains(fine.value(t))
    assert not fine.value(Fraction(6)).overlaps(coarse.value(Fraction(6)).mid())


@laws
@pytest.mark.parametrize("size", [2**-6, 1, 8])
def test_the_reciprocal_of_the_transform_has_no_negative_coefficient(law, size):
    # The exponential of a block Toeplitz matrix holds the Taylor coefficients in s.
    system, terms = system_of(law), 8
    equation, n = system.equation(), system.phases + 1
    matrix, start = arb_mat(n * terms, n * terms), arb_mat(n * terms, 1)
    for k, i, j in itertools.product(range(terms), range(n), range(n)):
        matrix[k * n + i, k * n + j] = equation[i][j]
    for k in range(1, terms):
        matrix[k * n, (k - 1) * n] = 1
    for i, mean in enumerate([0, *system.remaining.entries()]):
        start[i, 0], start[n + i, 0] = 1, -mean / (1 - system.load)
    coefficients = ((matrix * size).exp() * start).entries()[::n]
    mean = arb(size) / (1 - system.load)
    assert coefficients[1].overlaps(mean)
    for k in range(1, terms):
        assert 0 < coefficients[k] < (arb(1).exp() * mean / k) ** k


def test_a_root_is_not_proven_beyond_the_interval_that_was_interpolated():
    def root_near(x):
        return _least_root(arb_poly([arb(1, 2**-30), -1 / arb(x)]))

    assert root_near(1 - 2**-10).contains(1 - 2**-10)
    assert not root_near(1 - 2**-28).is_finite()
