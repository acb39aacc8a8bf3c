from numpy.random import BitGenerator

from psfast.simulation.jobs import GivenJobs
from psfast.simulation.model import SimulatedModel

class CancelledError(Exception): ...

class Server:
    cancelled: bool
    def __init__(
        self,
        model: SimulatedModel,
        generator: BitGenerator,
        permanent: int = 0,
        given: GivenJobs | None = None,
    ) -> None: ...
