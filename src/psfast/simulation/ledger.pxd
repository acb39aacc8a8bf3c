# Where a stretch writes its jobs. The columns are NULL if they are not kept.

from libc.stdint cimport int8_t, int64_t

from psfast.simulation.draws cimport last_at_most
from psfast.simulation.server cimport BLOCKED

# A batch's row holds a count for each outcome, the sum of the stays, and then their histogram.
cdef enum:
    STAYS = 3
    BINS = 4


cdef struct Ledger:
    int64_t jobs
    double duration
    double *arrival
    double *size
    double *sojourn
    int8_t *outcome
    double *batches
    const double *bin_edges
    Py_ssize_t bins
    int shift


cdef inline int64_t enter(Ledger *ledger, double size, double gap) noexcept nogil:
    """Returns the job's tag."""
    if ledger.arrival != NULL:
        ledger.arrival[ledger.jobs], ledger.size[ledger.jobs] = ledger.duration, size
    ledger.jobs += 1
    ledger.duration += gap
    return ledger.jobs - 1


cdef inline void close(Ledger *ledger, int64_t tag, int outcome, double stay) noexcept nogil:
    if ledger.arrival != NULL:
        ledger.sojourn[tag], ledger.outcome[tag] = stay, outcome
    cdef double *row = ledger.batches + (tag >> ledger.shift) * (BINS + ledger.bins)
    row[outcome] += 1
    if outcome != BLOCKED:
        row[STAYS] += stay
        if ledger.bins > 1:
            row[BINS + last_at_most(ledger.bin_edges, 1, 0, ledger.bins, stay)] += 1
