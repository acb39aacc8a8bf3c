"""The reference rows, on every instruction set."""

import pytest
from support import ROWS, log_error, row_error


def test_every_model_has_its_rows():
    families = [row.family for row in ROWS]
    assert [families.count(name) for name in ("md1", "mm1", "mm1-size")] == [154, 66, 168]


@pytest.mark.usefixtures("variant", "doubles_only")
def test_auto_meets_every_row_without_a_warning():
    for row in ROWS:
        error, warned = row_error(row, "auto")
        assert error <= 1e-12, row
        assert not warned, row
        assert log_error(float(row.sojourn.logsf(row.x)), row.sf) <= 1e-12, row


@pytest.mark.usefixtures("variant", "doubles_only")
@pytest.mark.parametrize("method", ["talbot", "euler"])
def test_named_method_meets_most_rows_and_warns_on_the_rest(method):
    met = []
    for row in ROWS:
        error, warned = row_error(row, method)
        assert error <= 1e-8 or warned, row
        if 0.05 <= row.load <= 0.99:
            met.append(error <= 1e-8 and not warned)
    assert sum(met) >= 0.95 * len(met)
