"""`psfast plan` on a log of a million rows, from the file to the report."""

import numpy as np
import pandas as pd
import pytest
from yardsticks import numpy_talbot

import psfast as ps

ROWS = 10**6


@pytest.mark.parametrize(("servers", "burst"), [(1, 1), (1, 20), (8, 1), (8, 20)])
def test_a_million_rows(speedup, report, tmp_path, servers, burst):
    rng = np.random.default_rng(0)
    kind = rng.choice(4, ROWS, p=[0.6, 0.3, 0.09, 0.01])
    size = np.array([4, 12, 30, 60])[kind] * rng.lognormal(0, 0.6, ROWS)
    gaps = rng.exponential(1, ROWS) * np.where(np.arange(ROWS) % burst, 0.2, burst)
    arrival = gaps.cumsum() / gaps.mean() * size.mean() / (0.35 * servers)
    columns = {
        "at": np.datetime_as_string(np.datetime64("2024-05-01") + (1e3 * arrival).astype("m8[us]")),
        "path": np.array(["/item", "/search", "/cart", "/export"])[kind],
        "ms": ps.replay(arrival, size, servers=servers).sojourn.round(3),
    }
    pd.DataFrame(columns).to_csv(path := tmp_path / "access.csv", index=False)
    reading = {"time": "at", "latency": "ms", "by": "path", "unit": "ms", "servers": servers}

    def work():
        return ps.plan(path, **reading, deadline="400ms", traffic=2).to_html()

    ratio, _ = speedup(work, numpy_talbot, rounds=1)
    label = f"plan of 1e6 rows, servers={servers}, bursts of {burst}, over the yardstick"
    report(label, 1 / ratio, "at most 25")
