"""Builds the Cython modules. Everything else about the package is in pyproject.toml.

Each source is compiled to an object file that is named by a digest of all that went into it, and
is kept. File times would not do: pip installs Cython afresh for every build, which makes every
module look out of date, and a file restored from an archive can look older than its object.
"""

import gc
import hashlib
import os
import re
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import Cython
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("src/psfast/_kernels")
HEADERS = sorted(path for path in Path("src").rglob("*") if path.suffix in (".h", ".pxd", ".pxi"))
OBJECTS = Path(os.environ.get("PSFAST_OBJECTS") or "build/objects")

# Cython generates this module, with the code for memoryviews that most of the others would
# otherwise repeat. Those copies would be more than half of the build.
SHARED = "psfast._kernels.cython_shared"
SHARED_SOURCE = (KERNELS / "cython_shared.c").as_posix()

# No -march and no -ffast-math: the instruction set is chosen at run time, and fast-math
# would change the floating-point mode of the process that imports psfast.
FLAGS = ["-g0", "-fno-math-errno", "-fno-trapping-math", "-Wno-all"]

# Most of the C that Cython writes only unpacks arguments and counts references: the `def`
# functions, the types' slots, and all that follows the module's own code. GCC is told to optimise
# that lightly, which halves its work. Loops that matter belong in `cdef` functions.
GLUE = re.compile(r"^(?=static [\w *]+[ *]__pyx_(?:p[fw]|tp|[gs]etprop)_\w+\(.*[^;]$)", re.M)
AFTER_OWN_CODE = "/* #### Code section: module_exttypes ### */"

# The build that .ci/sanitize tests.
CHECKED = bool(os.environ.get("PSFAST_CHECKED"))
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if CHECKED else []
if CHECKED:
    FLAGS += ["-g1", "-fno-wrapv", *SANITIZERS]

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "wraparound": False,
    "initializedcheck": CHECKED,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
    "binding": False,
    "emit_code_comments": False,
}


def extension(source: Path) -> Extension:
    name = ".".join(source.relative_to("src").with_suffix("").parts)
    loops = sorted(KERNELS.glob("simd/*.c")) if source.stem == "dispatch" else []
    return Extension(name, [path.as_posix() for path in (source, *loops)])


@cache
def named_headers(path: Path) -> set[Path]:
    """Those that it cimports or quotes, known by name alone: perhaps too many, never too few."""
    text = path.read_text("utf-8").replace("\\\n", "")
    cimports = " ".join(re.findall(r".*\bcimport\b(?:\s*\([^)]*\)|.*)", text))
    modules = [path.stem] * (path.suffix == ".pyx") + re.findall(r"\w+", cimports)
    names = {*re.findall(r"([\w.-]+)[\"'>]", text), *(f"{module}.pxd" for module in modules)}
    return {header for header in HEADERS if header.name in names}


def inputs(source: str) -> list[Path]:
    """The files of this project that a source's object depends on."""
    found = set() if source == SHARED_SOURCE else {Path(source)}
    while new := set().union(*map(named_headers, found)) - found:
        found |= new
    return [Path("setup.py"), *sorted(found)]


def object_file(source: str, toolchain: str) -> Path:
    contents = [(path.as_posix(), path.read_bytes()) for path in inputs(source)]
    digest = hashlib.sha256(repr((source, toolchain, contents)).encode()).hexdigest()
    return OBJECTS / f"{Path(source).stem}-{digest[:32]}.o"


def optimisation(source: str) -> list[str]:
    """Only the C loops gain from -O3, and the shared module is all glue."""
    if CHECKED or source == SHARED_SOURCE:
        return ["-O1"]
    return ["-O2", "-ftree-vectorize"] if source.endswith(".pyx") else ["-O3"]


def optimise_glue_lightly(c_file: Path) -> None:
    text = GLUE.sub('__attribute__((optimize("O1"))) ', c_file.read_text("utf-8"))
    c_file.write_text(text.replace(AFTER_OWN_CODE, '#pragma GCC optimize("O1")'), "utf-8")


class BuildExtensions(build_ext):
    """Compiles the objects that are missing, on all cores, and links every module."""

    def build_extensions(self) -> None:
        toolchain = self.describe_toolchain()
        objects = {s: object_file(s, toolchain) for e in self.extensions for s in e.sources}
        missing = [source for source, path in objects.items() if self.force or not path.exists()]
        # The vector loops take longest, and must not be left for last.
        missing.sort(key=lambda source: source.endswith(".pyx"))
        jobs = self.parallel or os.cpu_count() or 1
        c_files = self.translate(missing, jobs)
        OBJECTS.mkdir(parents=True, exist_ok=True)
        with ThreadPoolExecutor(jobs) as pool:
            list(pool.map(self.compile, missing, c_files, map(objects.get, missing)))

        # A module that an earlier build left behind would end up in the wheel.
        for stale in Path(self.build_lib, "psfast").rglob("*.so"):
            stale.unlink()
        with ThreadPoolExecutor(jobs) as pool:
            list(pool.map(partial(self.link, objects), self.extensions))

    def compiler_version(self) -> bytes:
        return subprocess.run([*self.compiler.compiler_so, "--version"], capture_output=True).stdout

    def describe_toolchain(self) -> str:
        command, version = self.compiler.compiler_so, self.compiler_version()
        python = sys.version, sysconfig.get_config_vars("INCLUDEPY", "EXT_SUFFIX")
        options = self.compiler.macros, FLAGS, DIRECTIVES
        return repr((command, version, python, Cython.__version__, options))

    def translate(self, sources: list[str], jobs: int) -> list[str]:
        """The C file of each source."""
        names = {module.sources[0]: module.name for module in self.extensions}
        modules = cythonize(
            [Extension(names[source], [source]) for source in sources if source in names],
            build_dir=os.path.join(self.build_temp, "cython"),
            include_path=["src"],
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=SHARED,
            force=True,
            nthreads=jobs if jobs > 1 else 0,
        )
        generated = {module.name: module.sources[0] for module in modules}
        if b"clang" not in self.compiler_version():
            for c_file in generated.values():
                optimise_glue_lightly(Path(c_file))
        return [generated[names[source]] if source in names else source for source in sources]

    def compile(self, source: str, c_file: str, target: Path) -> None:
        """An interrupted build leaves no half-written object."""
        flags = [*optimisation(source), *FLAGS]
        with TemporaryDirectory(dir=OBJECTS) as folder:
            (made,) = self.compiler.compile(
                [c_file], folder, include_dirs=[KERNELS.as_posix()], extra_postargs=flags
            )
            os.replace(made, target)

    def link(self, objects: dict[str, Path], module: Extension) -> None:
        self.compiler.link_shared_object(
            [str(objects[source]) for source in module.sources],
            self.get_ext_fullpath(module.name),
            libraries=[*self.get_libraries(module), "m"],
            extra_postargs=SANITIZERS,
        )


# Cython would spend half its time on the collector's passes over syntax trees that are all alive.
gc.disable()

# Cython's worker processes may import this file again.
if __name__ == "__main__":
    setup(
        ext_modules=[
            Extension(SHARED, [SHARED_SOURCE]),
            *map(extension, sorted(Path("src").rglob("*.pyx"))),
        ],
        cmdclass={"build_ext": BuildExtensions},
    )
