"""Which solver takes a family of models: the first that covers it."""

from __future__ import annotations

from psfast.errors import NotSupportedError
from psfast.model.family import Family
from psfast.solvers.base import Solver
from psfast.solvers.general import GeneralSolver, SlowdownSolver
from psfast.solvers.markov import (
    DiscriminatorySolver,
    LimitedSolver,
    MarkovArrivalsSolver,
    StateDependentSolver,
    UsersSolver,
)
from psfast.solvers.md1 import MD1Solver
from psfast.solvers.mm1 import MM1Solver
from psfast.solvers.mm1_size import MM1SizeSolver

# A special case stands before the more general solver that also covers it.
SOLVERS: list[type[Solver]] = [
    MD1Solver,
    MM1Solver,
    MM1SizeSolver,
    GeneralSolver,
    SlowdownSolver,
    StateDependentSolver,
    UsersSolver,
    MarkovArrivalsSolver,
    LimitedSolver,
    DiscriminatorySolver,
]


def find_solver(family: Family) -> type[Solver] | None:
    for solver in SOLVERS:
        if family.features <= solver.features and solver.covers(family):
            return solver
    return None


def require_solver(family: Family) -> type[Solver]:
    if (solver := find_solver(family)) is None:
        cause = family.spell_features() or family.law._label
        if family.slowdown:
            raise NotSupportedError(
                f"the law is not covered with {cause}; simulated() estimates it. A slowdown is "
                "exact for one server with Poisson arrivals and unlimited room"
            )
        raise NotSupportedError(
            f"the law of the sojourn time is not covered with {cause}; "
            "simulated() estimates it. It has regimes() and asymptotic(), and mean() and "
            "decay_rate() where a theorem gives them. It is exact for sojourn() without a size and "
            "Exponential sizes, with one of: servers, rates or a capacity, for Poisson arrivals or "
            "Users; servers or a capacity, for a MAP or phase-type gaps; concurrency; weights for "
            "two classes. "
            "Everything works for one server with Poisson arrivals and unlimited room: "
            "Queue(service, load=...)"
        )
    return solver
