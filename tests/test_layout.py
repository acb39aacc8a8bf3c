"""Imports run downward only: between the layers, and without a cycle inside one."""

import ast
import re
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import psfast

SOURCE = Path(psfast.__file__).parent
LAYERS = [
    "__main__",
    "cli",
    "plot report",
    "planning",
    "sweeps capacity files",
    "replaying",
    "queue",
    "slowdown",
    "sojourn occupancy",
    "evaluate scipy_methods",
    "solvers",
    "asymptotics",
    "certified simulation",
    "inversion",
    "_kernels",
    "model",
    "laws",
    "numerics",
    "pickles",
    "arguments labels",
    "errors extras forking kept progress",
]
DEPTHS = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
# A result loads what draws it or puts it in words, when it is asked to.
PRESENTERS = {
    "sojourn": "plot",
    "slowdown": "plot",
    "sweeps.result": "plot",
    "planning.result": "report",
}
# Neither of each pair imports the other, so that one can check the other or be replaced alone.
APART = [("solvers.chains", "solvers.mg1"), ("solvers.inverted", "solvers.mg1")]
# The fast path and the certified path each have a class for these models.
TWINS = {"AnyJob", "BirthDeath", "CutChain", "GivenSize", "MM1", "MM1Size"}
# Each command of the command line has both.
COMMAND_INTERFACE = {"add_arguments", "compute"}


def module_of(path, root):
    """Cython's declarations are a module apart, since `cimport` reads nothing else."""
    name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
    return name + ".pxd" * (path.suffix == ".pxd")


def running_imports(node):
    """Those inside functions too, but not those under `if TYPE_CHECKING`."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        yield node
    is_for_types = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in node.orelse if is_for_types else ast.iter_child_nodes(node):
        yield from running_imports(child)


def imported_names(path):
    """Each dotted name, with the ending that the module which holds it has in the graph."""
    sources = [(text := path.read_text("utf-8"), "")]
    if path.suffix != ".py":
        statements = re.findall(r"^ *((?:from \S+ )?c?import (?:\([^)]*\)|.*))", text, re.MULTILINE)
        sources = [
            (s.replace("cimport ", "import "), ".pxd" * ("cimport " in s)) for s in statements
        ]
    for source, ending in sources:
        for node in running_imports(ast.parse(source)):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((prefix + alias.name, ending) for alias in node.names)


def import_graph(root):
    """From each module to those that it imports. A name from the top package is no edge."""
    paths = [path for suffix in ("py", "pyx", "pxd") for path in root.rglob(f"*.{suffix}")]
    graph = {module_of(path, root): set() for path in paths}
    for path in paths:
        for name, ending in imported_names(path):
            package, *parts = name.split(".")
            holders = (".".join(parts[:count]) + ending for count in range(len(parts), 0, -1))
            if package == "psfast" and (used := next(filter(graph.__contains__, holders), None)):
                graph[module_of(path, root)].add(used)
    graph.pop("__init__", None)
    return graph


def find_cycle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return None


GRAPH = import_graph(SOURCE)
EDGES = [(user, used) for user, imported in GRAPH.items() for used in imported]


def test_every_part_has_a_layer():
    assert {module.partition(".")[0] for module in GRAPH} == set(DEPTHS)


def test_a_part_imports_only_what_is_below_it():
    def is_upward(user, used):
        above, below = user.partition(".")[0], used.partition(".")[0]
        is_allowed = above == below or PRESENTERS.get(user) == below
        return not is_allowed and DEPTHS[above] >= DEPTHS[below]

    assert [edge for edge in EDGES if is_upward(*edge)] == []


def test_no_modules_form_a_cycle():
    assert find_cycle(GRAPH) is None


def test_one_name_means_one_thing():
    """Among all classes, and the functions that a module offers to others."""
    homes = defaultdict(set)
    for path in [*SOURCE.rglob("*.py"), *SOURCE.rglob("*.pyi")]:
        for name in re.findall(r"^(?:class _?|def (?!_))(\w+)", path.read_text("utf-8"), re.M):
            homes[name].add(path)
    assert {name for name, paths in homes.items() if len(paths) > 1} == TWINS | COMMAND_INTERFACE


@pytest.mark.parametrize("pair", APART, ids=" and ".join)
def test_parts_that_stay_apart(pair):
    for first, second in (pair, pair[::-1]):
        assert [(a, b) for a, b in EDGES if a.startswith(first) and b.startswith(second)] == []


@pytest.mark.parametrize(
    ("closing", "is_cycle"),
    [
        ("def late():\n    from psfast.part import first", True),
        ("import psfast.part.first", True),
        ("if TYPE_CHECKING:\n    from psfast.part.first import A", False),
    ],
)
def test_a_cycle_inside_a_folder_is_seen(tmp_path, closing, is_cycle):
    (folder := tmp_path / "part").mkdir()
    (folder / "first.py").write_text("from psfast.part.second import B")
    (folder / "second.pyx").write_text("from psfast.part.third import (\n    C,\n)\ncdef int k")
    (folder / "third.py").write_text(closing)
    assert (find_cycle(import_graph(tmp_path)) is not None) == is_cycle
