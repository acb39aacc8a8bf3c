"""What the general method keeps between calls."""

import pytest
import scipy.stats
from support import sojourn

import psfast as ps
from psfast.solvers.mg1 import delay_equation, resonance, volterra
from psfast.solvers.mg1.periods import Periods


@pytest.mark.parametrize("size", [None, 2])
@pytest.mark.parametrize("law", [scipy.stats.lognorm(1), ps.Empirical([1, 2, 5])])
def test_a_second_call_nearby_solves_no_equation(law, size, monkeypatch):
    spent, V = [], sojourn(law, 0.6, size)
    monkeypatch.setattr(delay_equation, "Periods", lambda *own: spent.append(0) or Periods(*own))
    monkeypatch.setattr(volterra.Equation, "spend", lambda self, work: spent.append(work))
    V.sf(20.5)
    first = len(spent)
    V.sf(20.5), V.sf([19.5, 20.25])
    assert len(spent) == first > 0


def test_what_depends_on_the_law_alone_serves_a_new_queue(monkeypatch):
    law = ps.Empirical([1, 2, 7])
    sojourn(law, 0.6).sf(20.5)
    monkeypatch.setattr(resonance, "_find", lambda _: pytest.fail("found again"))
    assert 0 < sojourn(law, 0.7).sf(20.5) < 1
