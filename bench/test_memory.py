"""Peak memory beyond the input and output, measured in a new process for each grid size."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys
import numpy as np
import psfast as ps

def peak():
    with open('/proc/self/status') as status:
        return 1024 * int(status.read().split('VmHWM:')[1].split()[0])

points = int(sys.argv[1])
x = np.full(points, 2.5, dtype=np.{dtype})
x[::3], x[1::7] = 7.5, 39.25
V = {model}
V.sf(x[:100])
before = peak()
values = V.sf(x)
print((peak() - before) / values.nbytes)
"""
CASES = {
    "M/D/1": ("float64", "ps.Queue(ps.Deterministic(1), load=0.4).sojourn()"),
    "M/M/1, float32, 2 sizes": (
        "float32",
        "ps.Queue(ps.Exponential(1), load=0.8).sojourn([[1], [2]])",
    ),
}


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("points", [10**6, 10**7])
@pytest.mark.parametrize("label", CASES)
def test_peak_memory_over_output(label, points, benchmark, report):
    dtype, model = CASES[label]
    command = [sys.executable, "-c", SCRIPT.format(dtype=dtype, model=model), str(points)]
    ratio = float(benchmark.pedantic(subprocess.check_output, (command,), rounds=1))
    report(f"peak memory over output, {label}, {points:.0e} x", ratio, "near 1")
    assert ratio > 0.5
