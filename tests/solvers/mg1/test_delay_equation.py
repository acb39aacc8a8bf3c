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


@pytest.mark.parametrize(
    ("law", "size"), [(ps.Empirical([1, 3]), 1), (ps.Erlang(2, 1), 40), (ps.Erlang(2, 1), 1e-200)]
)
def test_what_it_cannot_vouch_for_is_left_alone(law, size):
    assert DelayEquation.of(law, 0.5, 0.5, size) is None
