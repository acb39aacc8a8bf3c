"""Double-precision solvers, and the choice among them."""

from psfast.model.continuous import ContinuousLaw
from psfast.model.empirical import Empirical
from psfast.model.family import Family
from psfast.model.laws import Law
from psfast.model.phase_type import PhaseLaw
from psfast.model.profile import Profile
from psfast.solvers.base import Solver
from psfast.solvers.md1 import MD1Solver
from psfast.solvers.mm1 import MM1Solver
from psfast.solvers.mm1_size import MM1SizeSolver

_SPECIAL: dict[str, type[Solver]] = {"md1": MD1Solver, "mm1": MM1Solver, "mm1_size": MM1SizeSolver}


def solver_for(family: Family) -> Solver:
    family.require_solver()
    if family.name in _SPECIAL:
        return _SPECIAL[family.name](family)
    # Imported here, since it would double the time that importing psfast takes.
    from psfast.solvers.general.solver import EmpiricalSolver, GeneralSolver, PhaseSolver
    from psfast.solvers.shared.solver import SharedSolver

    general = {
        "phase": PhaseSolver,
        "continuous": GeneralSolver,
        "empirical": EmpiricalSolver,
        "shared": SharedSolver,
    }
    return general[family.name](family)


def profile_of(law: Law) -> Profile:
    """Of a law that is neither constant nor exponential."""
    from psfast.solvers.general.continuous import continuous_profile
    from psfast.solvers.general.discrete import discrete_profile
    from psfast.solvers.general.phase_density import phase_profile

    if isinstance(law, PhaseLaw):
        return phase_profile(law)
    assert isinstance(law, ContinuousLaw | Empirical)
    return discrete_profile(law) if isinstance(law, Empirical) else continuous_profile(law)
