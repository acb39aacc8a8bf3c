"""Phase-type laws, against the M/M/1 kernels and the certified path."""

import numpy as np
import pytest
import scipy.stats
from support import check_estimate, mm1, sojourn

import psfast as ps
from psfast.solvers.mg1.few_phases import FewPhases, QuickTail
from psfast.solvers.mg1.refinement import TailRequest

pytestmark = pytest.mark.usefixtures("phase_doubles_only")

ONE_PHASE = ps.Erlang(1, 2)
H2 = ps.Hyperexponential([0.8, 0.2], [0.25, 4])
STIFF = ps.Hyperexponential([0.999, 0.001], [0.01, 100])


def proven(V, measure, xs):
    return np.array([float(ball) for ball in getattr(V.certified(14), measure)(xs)])


def disguised_exponential(phases):
    """A dense chain that leaves at rate 1 from every phase."""
    moves = np.random.default_rng(phases).integers(0, 4, (phases, phases)).astype(float)
    np.fill_diagonal(moves, 0)
    return ps.PhaseType(np.eye(phases)[0], moves - np.diag(moves.sum(axis=1) + 1))


@pytest.mark.parametrize(("load", "size"), [(0.5, None), (0.99, None), (0.3, 6), (0.9, 60)])
def test_one_phase_is_mm1_down_to_1e_100(load, size):
    V, R = sojourn(ONE_PHASE, load, size), mm1(load, size, 2)
    x = R.isf([1 - 1e-6, 0.5, 1e-9, 1e-100])
    if size:
        x = np.append(x, size * np.array([1, 1 + 1e-9, 1.5, 1.999, 2, 2.001, 3]))
    for measure in ("sf", "cdf"):
        check_estimate(V, measure, x, getattr(R, measure)(x), 1e-10)
    check_estimate(V, "pdf", x[:5], R.pdf(x[:5]), 1e-10)


@pytest.mark.parametrize(
    ("size", "x"), [(None, [3e4, 1e100]), (2, [1e4, 1e300 / 1e30]), (0.02, [50])]
)
def test_logsf_goes_beyond_the_range_of_a_double(size, x):
    check_estimate(sojourn(ONE_PHASE, 0.5, size), "logsf", x, mm1(0.5, size, 2).logsf(x), 1e-10)


@pytest.mark.parametrize("size", [None, 2])
def test_underflow_is_reported(size):
    with pytest.warns(ps.UnderflowWarning):
        assert sojourn(ONE_PHASE, 0.5, size).sf(1e6) == 0


@pytest.mark.parametrize("size", [None, 2])
@pytest.mark.parametrize(
    "law",
    [
        ps.Hyperexponential([0.25, 0.75], [1, 1]),
        disguised_exponential(3),
        disguised_exponential(50),
    ],
    ids=["equal means", "3 phases", "50 phases"],
)
def test_coinciding_roots_and_redundant_phases(law, size):
    x = [0.5, 2, 4, 25]
    check_estimate(sojourn(law, 0.6, size), "sf", x, mm1(0.6, size).sf(x), 1e-10)


@pytest.mark.parametrize(("size", "x"), [(None, [0.01, 30]), (0.5, [0.5, 0.51, 1, 1.02])])
def test_phase_means_1e4_apart(size, x):
    V = sojourn(STIFF, 0.5, size)
    check_estimate(V, "sf", x, proven(V, "sf", x), 1e-10)


@pytest.mark.parametrize("size", [None, 3])
def test_fifty_phases_in_series_match_the_gamma_law(size):
    x = [1, 3, 6, 12]
    gamma = sojourn(scipy.stats.gamma(50, scale=1 / 50), 0.7, size).sf(x, rtol=3e-9)
    check_estimate(sojourn(ps.Erlang(50, 1), 0.7, size), "sf", x, gamma, 1e-10, 3e-9)


def test_narrow_law_keeps_its_ripple():
    V, x = sojourn(ps.Erlang(12, 1), 0.5, 4), [6.5, 9]
    check_estimate(V, "sf", x, proven(V, "sf", x), 1e-10)


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize(("law", "load"), [(H2, 0.75), (ps.Erlang(3, 1), 0.99), (STIFF, 0.2)])
def test_tails_around_the_mean_are_the_certified_ones(law, load):
    V, x = sojourn(law, load), np.array([1.5, 2, 3]) * law.mean / (1 - load)
    check_estimate(V, "sf", x, proven(V, "sf", x), 1e-10)


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize(("law", "load"), [(H2, 0.75), (ps.Erlang(3, 1), 0.99), (STIFF, 0.2)])
def test_route_by_roots_agrees_with_the_march(law, load, monkeypatch):
    times = np.array([1.5, 2, 3]) / (1 - load)
    with np.errstate(all="ignore"):
        quick = QuickTail(FewPhases.of(law, law), load, 1 - load).logs(
            times, TailRequest(True, 1e-10)
        )
    assert (quick.error < 1e-10).all()
    monkeypatch.setattr("psfast.solvers.mg1.plan.QuickTail", lambda *_: None)
    values, errors = sojourn(law, load).sf(times * law.mean, rtol=2e-11, return_error=True)
    assert (np.abs(np.exp(quick.log) - values) <= errors + quick.error * values).all()


def test_a_miss_goes_to_ball_arithmetic(monkeypatch):
    monkeypatch.undo()
    x = [0.2, 0.3]
    check_estimate(sojourn(ONE_PHASE, 1e-6, 0.1), "sf", x, mm1(1e-6, 0.1, 2).sf(x), 1e-10)
