"""A stretch of one sample path, which ends as an arrival finds the queue empty."""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int8_t, int64_t

from psfast.simulation.few_jobs cimport run_few_jobs
from psfast.simulation.ledger cimport Ledger, close, enter
from psfast.simulation.server cimport ARRIVAL, BLOCKED, Server
from psfast.simulation.steps cimport admit, admit_if_room, advance, is_full, next_size, present


cdef double *address(double[::1] column) noexcept:
    return &column[0]


cdef class Stretch:
    cdef readonly Server server
    cdef readonly int64_t warm_up
    cdef Ledger ledger
    cdef object arrays

    def __init__(self, server, batches, shift, bin_edges, columns):
        """A batch is 2^`shift` arrivals. `bin_edges` rise from -inf. `columns` may be None."""
        cdef int8_t[::1] outcome
        self.server, self.arrays = server, (batches, bin_edges, columns)
        self.ledger.batches, self.ledger.shift = address(batches[0]), shift
        self.ledger.bin_edges, self.ledger.bins = address(bin_edges), len(bin_edges)
        if columns is not None:
            self.ledger.arrival, self.ledger.size = address(columns[0]), address(columns[1])
            outcome = columns[3]
            self.ledger.sojourn, self.ledger.outcome = address(columns[2]), &outcome[0]

    @property
    def jobs(self):
        """The arrivals so far."""
        return self.ledger.jobs

    @property
    def duration(self):
        """The time to the next stretch."""
        return self.ledger.duration

    def run(self, bint is_first, int64_t least, int64_t most):
        """At least `least` arrivals, or exactly `most`. Every one of them is seen to its end."""
        if is_first and self.server.counts.count:
            self.server.start_steady()
        elif is_first:
            self.warm_up = self.server.warm_up()
        with nogil:
            run_arrivals(self.server, &self.ledger, min(least, most), most)
            drain(self.server, &self.ledger)


cdef int run_arrivals(Server server, Ledger *ledger, int64_t least, int64_t most) except -1 nogil:
    cdef int64_t tag
    cdef int event
    cdef double size
    server.skips_blocked = False
    while True:
        if server.is_patient and not present(server):
            server.upkeep()
            run_few_jobs(server, ledger, least, most)
        if ledger.jobs >= (most if present(server) else least):
            return 0
        size = next_size(server)
        tag = enter(ledger, size, server.gap)
        if is_full(server):
            close(ledger, tag, BLOCKED, NAN)
        else:
            admit(server, size, tag)
        while (event := advance(server, INFINITY)) != ARRIVAL:
            if server.tag >= 0:
                close(ledger, server.tag, event, server.stay)


cdef int drain(Server server, Ledger *ledger) except -1 nogil:
    """Later arrivals still slow the last ones down."""
    cdef int place, waiting = 0, event = ARRIVAL
    for place in range(present(server)):
        waiting += server.jobs[server.finishes.entries[place].slot].tag >= 0
    server.skips_blocked = server.is_poisson
    while waiting:
        if event == ARRIVAL:
            admit_if_room(server)
        if (event := advance(server, INFINITY)) != ARRIVAL and server.tag >= 0:
            close(ledger, server.tag, event, server.stay)
            waiting -= 1
    return 0
