"""The route in time for a given size, alone, against proofs, exact laws and the inversion."""

import numpy as np
import pytest
import scipy.stats
from lattice_oracle import LatticeOracle
from support import approx, mm1, sojourn

import psfast as ps
from psfast.laws.reading import read_law
from psfast.solvers.mg1.delay_equation import DelayEquation
from psfast.solvers.mg1.refinement import TailRequest


def stepped(service, load, size, x, tolerance):
    """The tails, their relative errors, and which of them meet the tolerance."""
    law = read_law("service", service)
    route = DelayEquation.of(law, load, 1 - load, size / law.mean)
    with np.errstate(all="ignore"):
        logs, errors = route.logs(np.array(x, float) / law.mean, TailRequest(True, tolerance))
    return np.exp(logs), errors, errors <= tolerance


@pytest.mark.parametrize("load", [1e-4, 0.3, 0.99])
@pytest.mark.parametrize("size", [1 / 64, 1, 4])
def test_one_phase_is_mm1_at_jumps_and_far_out(load, size):
    x = size * np.array([1, 1 + 1e-9, 1.5, 2 - 1e-9, 2, 2.25, 7, 20.3])
    tails, errors, is_met = stepped(ps.Erlang(1, 1), load, size, x, 1e-10)
    assert is_met.all()
    assert (abs(tails / mm1(load, size).sf(x, rtol=1e-12) - 1) <= errors + 1e-12).all()


@pytest.mark.parametrize("law", [ps.Erlang(4, 1), ps.Hyperexponential([0.9, 0.1], [0.0625, 8])])
def test_phases_agree_with_balls(law):
    x = [2.01, 3.3, 4.02, 9.1]
    tails, errors, is_met = stepped(law, 0.6, 2, x, 1e-10)
    proven = [float(ball) for ball in sojourn(law, 0.6, 2).certified(15).sf(x)]
    assert is_met.all()
    assert (abs(tails / proven - 1) <= errors).all()


@pytest.mark.parametrize("size", [1, 3, 5, 7])
def test_kinks_inside_panels_are_in_the_error(size):
    x = np.arange(size, 4 * size, 0.25)
    tails, errors, is_met = stepped(scipy.stats.uniform(1, 2), 0.5, size, x, 1e-6)
    exact = LatticeOracle([1, 3], [1, 1], 0.5, size, uniform=True).sf(x.tolist())
    assert is_met.mean() > 0.7
    assert (abs(tails / exact - 1) <= errors).all()


def test_a_narrow_mode_at_the_end_of_a_panel_is_in_the_error():
    """Half of the mode lies within 1e-9 on each side of 1, where no polynomial can see it."""
    law = scipy.stats.uniform(1 - 1e-9, 2e-9)
    beside = sojourn(ps.Deterministic(1), 0.5, 2).sf([3 - 1e-6, 3 + 1e-6])
    (tail,), (error,), _ = stepped(law, 0.5, 2, [3], 1e-6)
    assert beside[1] < 0.99 * beside[0]
    assert error > abs(tail / beside.mean() - 1) > 1e-3


@pytest.mark.parametrize(
    ("law", "x"),
    [
        # A narrow mode rounds the kink at twice the size plus the mode, which ends a panel.
        (scipy.stats.truncnorm(-50, 50, loc=3, scale=1e-5), 11),
        # So does a density that rises in a steep ramp, at the size plus the ramp's middle.
        (scipy.stats.trapezoid(1e-6, 1, loc=1 - 1e-6, scale=2 + 1e-6), 5),
    ],
)
def test_a_rounded_kink_at_the_end_of_a_panel_is_in_the_error(law, x, monkeypatch):
    (tail,), (error,), _ = stepped(law, 0.5, 4, [x], 1e-5)
    monkeypatch.setattr(DelayEquation, "of", lambda *_: None)
    assert error > abs(tail / sojourn(law, 0.5, 4).sf(x, rtol=1e-8) - 1) > 2e-8


def test_a_narrow_gap_whose_mass_lies_beside_it_is_in_the_error():
    """The uniform law has more stays that are over: those in which one job from the gap came."""
    law = ps.Piecewise([0, 1.3, 1.30001, 1.30002, 5], [0, 0.26, 0.26, 0.260004, 1])
    (tail,), (error,), _ = stepped(law, 0.5, 4, [5.30001], 1e-5)
    rate, gap = 0.2, 2e-6
    lost = 0.5 * np.exp(-rate * 5.3) * rate * (4 - 1.3) * gap
    exact = sojourn(scipy.stats.uniform(0, 5), 0.5, 4).sf(5.30001, rtol=1e-9) + lost
    assert error > abs(tail / exact - 1) > 1e-7


def test_the_ripple_of_many_narrow_modes_is_in_the_error():
    """In the third period, between steps that are too close together for either run."""
    modes, x = np.arange(1, 25) / 12, np.array([8.52, 8.57])
    law = ps.Mixture([scipy.stats.lognorm(1e-4 / b, scale=b) for b in modes], [1 / 24] * 24)
    with np.errstate(all="ignore"):
        coarsest = DelayEquation.of(law, 0.5, 0.5, 2.5 / law.mean)._periods(4)
    tails, errors = coarsest.tails(x / law.mean)
    misses = abs(tails - sojourn(ps.Empirical(modes), 0.5, 2.5).sf(x, rtol=1e-6))
    assert (errors > misses).all()
    assert (misses > 5e-5 * tails).all()


@pytest.mark.parametrize(
    "law",
    [
        scipy.stats.lognorm(1.5),
        scipy.stats.gamma(0.3),
        scipy.stats.pareto(1.5),
        ps.Mixture([ps.Empirical([0, 2, 9]), ps.Exponential(1)], [0.4, 0.6]),
    ],
)
def test_the_inversion_agrees(law, monkeypatch):
    x, p = [2.7, 4.5, 6.9, 30], [0.2, 0.5, 0.9, 0.999]
    is_met, V = stepped(law, 0.4, 2, x, 1e-7)[2], sojourn(law, 0.4, 2)
    tails, quantiles = V.sf(x, rtol=1e-7), V.ppf(p, rtol=1e-7)
    monkeypatch.setattr(DelayEquation, "of", lambda *_: None)
    V = sojourn(law, 0.4, 2)
    assert is_met.all()
    assert tails == approx(V.sf(x, rtol=1e-7), rel=2e-7)
    assert quantiles == approx(V.ppf(p, rtol=1e-7), rel=2e-7)


def test_a_quantile_at_a_jump_is_exact_and_one_beside_it_is_not_rounded_to_it():
    V, R = sojourn(ps.Erlang(1, 1), 0.5, 0.1), mm1(0.5, 0.1)
    before, after = R.sf([0.3 - 1e-12, 0.3 + 1e-12])
    assert V.isf((before + after) / 2) == R.isf((before + after) / 2)
    beside = [before * (1 + 1e-6), after * (1 - 1e-6)]
    assert V.isf(beside) == approx(R.isf(beside), rel=2e-10)


@pytest.mark.parametrize("load", [1e-9, 0.5, 1 - 1e-9])
@pytest.mark.parametrize("upper", [True, False])
def test_the_value_at_the_size_needs_no_mesh(load, upper):
    route = DelayEquation.of(read_law("service", scipy.stats.gamma(0.3)), load, 1 - load, 2.0)
    (log,), (error,) = route.logs(np.array([2.0]), TailRequest(upper, 1e-10))
    # The first atom is the same for every law.
    exact = getattr(mm1(load, 2), "sf" if upper else "cdf")(2)
    assert abs(np.exp(log) / exact - 1) <= error <= 1e-10
    assert route.nbytes == 0


def test_a_cdf_that_rounds_away_beside_1_is_reached_at_the_size():
    route = DelayEquation.of(ps.Erlang(2, 1), 0.5, 0.5, 2.0)
    times, errors, at_jump = route.quantiles(False, np.array([1e-30]), 1e-10)
    assert (times[0], at_jump[0]) == (2, True)
    assert errors[0] < 1e-15


def test_the_finest_mesh_is_not_tried_in_vain():
    """Just after a jump, an infinite density at 0 is beyond any polynomial."""
    route = DelayEquation.of(read_law("service", scipy.stats.gamma(0.3)), 0.5, 0.5, 2.0)
    assert route.logs(np.array([2.0001]), TailRequest(True, 1e-6)).error > 1e-6
    assert max(route._meshes) == 32


@pytest.mark.parametrize(
    ("law", "size"), [(ps.Empirical([1, 3]), 1), (ps.Erlang(2, 1), 40), (ps.Erlang(2, 1), 1e-200)]
)
def test_what_it_cannot_vouch_for_is_left_alone(law, size):
    assert DelayEquation.of(law, 0.5, 0.5, size) is None
