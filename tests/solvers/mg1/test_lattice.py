"""The jumps on a lattice, by FFT, against the expansion term by term and against exact laws."""

import numpy as np
import pytest
from support import approx, sojourn

import psfast as ps
from psfast.solvers.mg1 import jumps
from psfast.solvers.mg1.lattice import lattice_jumps
from psfast.solvers.mg1.plan import GeneralPlan


def listed(law, sizes, window, capacity=10**4):
    equation, sizes = GeneralPlan(law, 0.4, 0.6, 0.0)._equation, np.array(sizes) / law.mean
    arguments = equation, sizes, np.log(np.full(len(sizes), 1 / len(sizes))), window
    return lattice_jumps(*arguments, 1e-14, capacity), arguments


@pytest.mark.parametrize("sizes", [[2], [7], [3, 7, 12], [20]])
@pytest.mark.parametrize("origin", [False, True])
def test_the_expansion_gives_the_same_jets(sizes, origin):
    law = ps.Empirical([0, 2, 3, 7, 12], [1, 4, 3, 2, 1])
    start = origin * sizes[0] / law.mean
    with np.errstate(all="ignore"):
        (found, is_listed), arguments = listed(law, sizes, jumps.Window(start, 1.1, 9.1, 0, 0.1))
        expanded = jumps.Expansions(*arguments).above(1e-20, 10**4)
    assert is_listed.all()
    assert found.lost < 1e-9
    for x in (2.05, 5.05, 9.1):
        sums = [own.jets[:, own.places <= x].sum(axis=1) for own in (found, expanded)]
        assert np.abs(sums[0] - sums[1]).max() < 1e-9


def test_sizes_off_the_lattice_or_past_the_capacity_are_left():
    law, window = ps.Empirical([2, 3, 70]), jumps.Window(0, 2.0, 4.0)
    with np.errstate(all="ignore"):
        assert listed(law, [40, 40.5, 70], window)[0][1].tolist() == [True, False, True]
        assert listed(law, [40, 70], window, capacity=50)[0][1].tolist() == [False, True]


def test_a_coarse_table_over_three_decades_meets_its_tolerance_at_a_low_load():
    law = ps.Empirical(
        [1, 2, 4, 7, 25, 90, 250, 600, 1100, 2900], [20, 9, 11, 14, 8, 9, 10, 9, 7, 3]
    )
    V = sojourn(law, 0.3)
    x = V.ppf(0.99)
    assert V.sf(x * (1 - 1e-4), rtol=1e-6) > 0.01 > V.sf(x * (1 + 1e-4), rtol=1e-6)
    assert V.simulated(0.01, rng=1).sf(x).value == approx(0.01, rel=0.05)
