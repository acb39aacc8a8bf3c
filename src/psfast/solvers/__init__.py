"""Double-precision solvers, a file a model."""

from psfast.model.family import ModelName
from psfast.solvers.base import Solver
from psfast.solvers.md1 import MD1Solver
from psfast.solvers.mm1 import MM1Solver
from psfast.solvers.mm1_size import MM1SizeSolver

SOLVERS: dict[ModelName, type[Solver]] = {
    "md1": MD1Solver,
    "mm1": MM1Solver,
    "mm1_size": MM1SizeSolver,
}
