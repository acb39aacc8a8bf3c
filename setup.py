"""Builds the Cython modules. Everything else about the package is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("src/psfast/_kernels")

# No -march and no -ffast-math: the instruction set is chosen at run time, and fast-math
# would change the floating-point mode of the process that imports psfast.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]

# The build that .ci/sanitize tests.
CHECKED = bool(os.environ.get("PSFAST_CHECKED"))
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if CHECKED else []
if CHECKED:
    FLAGS += ["-O1", "-g1", "-fno-wrapv", *SANITIZERS]


def extension(source: Path) -> Extension:
    name = ".".join(source.relative_to("src").with_suffix("").parts)
    loops = sorted(KERNELS.glob("simd/*.c")) if source.stem == "dispatch" else []
    return Extension(
        name,
        [path.as_posix() for path in (source, *loops)],
        include_dirs=[KERNELS.as_posix()],
        depends=[path.as_posix() for path in sorted(KERNELS.glob("simd/*.h"))],
        extra_compile_args=FLAGS,
        extra_link_args=SANITIZERS,
        libraries=["m"],
    )


setup(
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("src").rglob("*.pyx"))],
        build_dir="build/cython",
        include_path=["src"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "wraparound": False,
            "initializedcheck": CHECKED,
            "cdivision": True,
            "cpow": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
