import os
import subprocess
import sys

import psfast as ps
from psfast._kernels import dispatch


def import_with(variant):
    return subprocess.run(
        [sys.executable, "-c", "import psfast; print(psfast.simd_variant())"],
        env={**os.environ, "PSFAST_SIMD": variant},
        capture_output=True,
        text=True,
    )


def test_the_variant_can_be_inspected(variant):
    assert ps.simd_variant() == variant


def test_the_fastest_variant_is_the_default():
    assert import_with("").stdout.strip() == dispatch.variants()[0]


def test_the_environment_overrides_it():
    assert import_with("portable").stdout.strip() == "portable"


def test_an_unknown_variant_is_refused():
    assert "PSFAST_SIMD must be one of" in import_with("mmx").stderr


def test_import_leaves_subnormals_alone():
    assert sys.float_info.min / 4 * 4 == sys.float_info.min
