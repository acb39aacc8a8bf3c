"""Tables of a cdf over many decades, at their own sizes, where V has its sharpest kinks."""

import numpy as np
import pytest
from support import approx, check_estimate, sojourn

import psfast as ps
from psfast.solvers.mg1 import lone_root
from psfast.solvers.mg1.discretisation import discretise
from psfast.solvers.mg1.volterra import Equation, Resolution, TaggedSizes

SIZES, CDF = [0, 200, 1500, 1e4, 4e5, 3e6, 3e7], [0, 0.2, 0.6, 0.8, 0.9, 0.95, 1]
# With a spike and an atom.
ROUGH = ps.Piecewise([0, 1, 3, 3.001, 5, 5, 20], [0, 0.5, 0.8, 0.85, 0.9, 0.92, 1])


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("load", [0.4, 0.8])
@pytest.mark.parametrize("law", [ROUGH, ps.Piecewise(SIZES, CDF)])
def test_the_closed_form_for_pieces_agrees_with_gauss_rules(law, load, monkeypatch):
    equation, s = Equation(discretise(law, law), load, 1 - load), 1 + 1j * np.linspace(20, 60, 9)
    arguments = equation, TaggedSizes(0, np.inf), s, Resolution(1e-8, 60, 3, 8, -20, level=1), 20
    # Gauss's rules straddle the least size that counts, so here none is left out.
    monkeypatch.setattr(Equation, "gone_below", lambda *_: 0.0)
    by_pieces = lone_root.high_frequency_transform(*arguments)
    monkeypatch.setattr(lone_root, "_MOST_PIECES", 0)
    by_nodes = lone_root.high_frequency_transform(*arguments)
    assert by_pieces[0] == approx(by_nodes[0], rel=1e-4)


@pytest.mark.parametrize("x", [4e5, 3e6])
def test_a_tail_at_a_size_of_the_table_is_that_of_a_fine_trace(x):
    grid = np.union1d(np.geomspace(10, 3e7, 200_000), SIZES)
    fine = ps.Empirical((grid[1:] + grid[:-1]) / 2, np.diff(np.interp(grid, SIZES, CDF)))
    check_estimate(
        sojourn(ps.Piecewise(SIZES, CDF), 0.4), "sf", x, sojourn(fine, 0.4).sf(x), 1e-6, 1e-4
    )


def test_a_tiny_job_among_huge_ones_has_a_whole_multiple_as_its_p99():
    law = ps.Piecewise([0, 1000, 1e8, 1e9], [0, 0.45, 0.98, 1])
    # The others stay for good, and 7 is the least k with 0.5^k below 0.01.
    assert sojourn(law, 0.5, 1000).ppf(0.99) == 7000


@pytest.mark.parametrize("sizes", [np.geomspace(0.01, 12, 300), np.linspace(0.02, 6, 300)])
def test_a_fine_histogram_keeps_the_ripple_of_its_bins(sizes):
    """At a tiny load V is the size, whose cdf is straight in each bin, and no smooth curve is."""
    cdf = np.append(0, -np.expm1(-sizes) / -np.expm1(-sizes[-1]))
    law, x = ps.Piecewise(np.append(0, sizes), cdf), np.linspace(0.89, 0.95, 7)
    truths = 1 - np.interp(x, np.append(0, sizes), cdf)
    assert np.abs(np.polyval(np.polyfit(x, truths, 2), x) / truths - 1).max() > 1e-5
    for point, truth in zip(x, truths, strict=True):
        check_estimate(sojourn(law, 1e-8), "sf", point, truth, 1e-6, 3e-8)


def test_a_narrow_gap_with_its_mass_beside_it_is_felt():
    """The value is that at an rtol of 1e-8, where the filter's windows feel the gap."""
    law = ps.Piecewise([0, 1.3, 1.3001, 1.3002, 5], [0, 0.26, 0.26, 0.26004, 1])
    assert ps.Queue(law, load=0.5).sojourn(4).sf(5.3001) == approx(0.6194416546, rel=1e-6)
