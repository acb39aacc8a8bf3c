"""A piecewise Chebyshev table of log(measure), for many points of one model.

Its roots are the intervals between jumps, then octaves. A cell is fitted when a point first
falls in it, and halved until its last coefficients are negligible. Where that fails, the
kernel is called as usual.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, NAN, cos, fabs, fmax, fmin, ldexp, log2
from libc.stdint cimport uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from psfast._kernels.estimate cimport ULP, Estimate, logarithm
from psfast._kernels.lanes cimport aligned_memory
from psfast._kernels.loops cimport PS_CELL_TERMS, PS_LOGSF, PS_PDF, PS_SF, ps_placed, ps_table

cdef enum:
    MAX_CELLS = 8192
    TERMS = 16

cdef enum:
    NEW
    FITTED
    SPLIT
    DIRECT

# CHEBYSHEV[k][j] is T_k at node j; POWERS[k][j] is the coefficient of y^j in T_k.
cdef double CHEBYSHEV[TERMS][TERMS]
cdef double POWERS[TERMS][TERMS]


cdef void _tabulate() noexcept nogil:
    cdef int k, j
    POWERS[0][0] = POWERS[1][1] = 1
    for k in range(TERMS):
        for j in range(TERMS):
            CHEBYSHEV[k][j] = cos(M_PI * (k * (2 * j + 1) % (4 * TERMS)) / (2 * TERMS))
            if k > 1:
                POWERS[k][j] = (2 * POWERS[k - 1][j - 1] if j else 0) - POWERS[k - 2][j]


assert <int>TERMS == <int>PS_CELL_TERMS
_tabulate()


@cython.final
cdef class CellTable:
    def __cinit__(self, Kernel kernel, int measure, Py_ssize_t points):
        self.kernel, self.measure = kernel, measure
        # Fitting a cell must not cost more than the points that it can expect.
        self.intervals = min(MAX_INTERVALS, points // 64)
        self.max_depth = min(14, <int>log2(points / 32))
        self.cells = <ps_cell *>aligned_memory(MAX_CELLS * sizeof(ps_cell))
        if self.cells == NULL:
            raise MemoryError()

    def __dealloc__(self):
        free(self.cells)

    cdef void clear(self) noexcept nogil:
        """Cell 0 stands for every point that has no cell, and cell 1 for those below the size."""
        memset(self.roots, 0, sizeof(self.roots))
        memset(self.hints, 0, sizeof(self.hints))
        memset(self.cells, 0, 2 * sizeof(ps_cell))
        self.cells[0].state, self.cells[0].error = DIRECT, NAN
        self.cells[1].state = FITTED
        self.cells[1].high = self.kernel.size * (1 - 16 * ULP) - 1e-290
        self.cells[1].coefficient[0] = 0 if self.measure in (PS_SF, PS_LOGSF) else -INFINITY
        self.used = 2

    cdef void fill(self, int n, const double *x, double *value, double *error) noexcept nogil:
        cdef const ps_cell *cell = &self.cells[self.find(x[0])]
        if cell.low <= x[n - 1] < cell.high and self.kernel.loops.all_within(
            n, x, cell.low, cell.high
        ):
            self.kernel.loops.one_cell_values(cell, self.measure, n, x, value, error)
            return
        cdef ps_table table
        table.cells, table.hints = self.cells, self.hints
        table.size, table.smooth_from = self.kernel.size, self.kernel.smooth_from
        cdef ps_placed points
        cdef bint has_gaps = False
        cdef int i
        if self.kernel.loops.place_in_cells(&table, n, x, &points, error):
            for i in range(n):
                if points.place[i] == points.place[i]:
                    continue
                if not cell.low <= x[i] < cell.high:
                    cell = &self.cells[self.find(x[i])]
                points.offset[i] = (cell - self.cells) * sizeof(ps_cell)
                points.place[i], error[i] = (x[i] - cell.centre) * cell.inverse_radius, cell.error
                self.hints[points.bin[i]] = points.offset[i]
                has_gaps |= cell == self.cells
        self.kernel.loops.cell_values(self.cells, &points, self.measure, n, value)
        for i in range(n if has_gaps else 0):
            if points.offset[i] == 0:
                value[i] = self.kernel.value_at(self.measure, x[i], &error[i])

    cdef int find(self, double x) noexcept nogil:
        """The fitted cell that holds x, or 0."""
        cdef int index = self.root_of(x), depth = 0
        cdef ps_cell *cell = &self.cells[index]
        if not cell.low <= x < cell.high:
            return 0
        while cell.state != FITTED:
            if cell.state == NEW:
                self.fit(cell, depth < self.max_depth)
            elif cell.state == SPLIT:
                index = cell.children + (x >= cell.centre)
                cell = &self.cells[index]
                depth += 1
            else:
                return 0
        return index

    cdef int root_of(self, double x) noexcept nogil:
        cdef double size = self.kernel.size, low
        cdef uint64_t bits
        cdef int slot
        if x < size:
            return 1
        if not 1e-290 < x < 1e290 or self.kernel.load == 0:
            return 0
        if x < self.kernel.smooth_from:
            if not x < self.intervals * size:
                return 0
            slot = min(<int>(x / size), self.intervals - 1)
            if self.roots[slot] == 0:
                # Points within a few ulp of a jump are left to the kernel.
                self.roots[slot] = self.add(
                    slot * size * (1 + 16 * ULP), (slot + 1) * size * (1 - 16 * ULP)
                )
        else:
            memcpy(&bits, &x, sizeof(double))
            slot = MAX_INTERVALS + (bits >> 52)
            if self.roots[slot] == 0:
                low = ldexp(1, <int>(bits >> 52) - 1023)
                self.roots[slot] = self.add(fmax(low, self.kernel.smooth_from), 2 * low)
        return self.roots[slot]

    cdef int add(self, double low, double high) noexcept nogil:
        if self.used == MAX_CELLS:
            return 0
        cdef ps_cell *cell = &self.cells[self.used]
        cell.low, cell.high, cell.state = low, high, NEW
        cell.centre, cell.inverse_radius = (low + high) / 2, 2 / (high - low)
        self.used += 1
        return self.used - 1

    cdef void fit(self, ps_cell *cell, bint may_split) noexcept nogil:
        cdef double logs[TERMS]
        cdef double series[TERMS]
        cdef double worst = 0, least = INFINITY, most = 0, tail = 0
        cdef Estimate node
        cdef int k, j
        for j in range(TERMS):
            node = self.kernel.at(self.measure, cell.centre + CHEBYSHEV[1][j] / cell.inverse_radius)
            logs[j] = logarithm(node)
            worst = fmax(worst, node.error)
            least, most = fmin(least, fabs(logs[j])), fmax(most, fabs(logs[j]))
        # Taking one value out keeps the sums' rounding down to the variation in the cell.
        for k in range(TERMS):
            series[k] = 0
            for j in range(TERMS):
                series[k] += (logs[j] - logs[TERMS // 2]) * CHEBYSHEV[k][j]
            series[k] *= (2.0 if k else 1.0) / TERMS
            if k >= TERMS - 4:
                tail += fabs(series[k])
        cdef double scale = fmax(1, least) if self.measure == PS_LOGSF else 1
        cdef double noise = worst + 2 * ULP * (most + 1)
        cdef double goal = fmax(noise, 0.02 * fmin(self.kernel.tolerance, 1e-12) * scale)
        if self.measure != PS_PDF:
            # A probability near 1 stays monotone only if its distance from 1 is fitted too.
            goal = fmin(goal, fmax(fmax(worst - 3 * ULP, 1e-20), 1e-6 * least))
        cdef bint converged = tail <= goal
        cell.error = (noise + tail) / scale
        if converged and cell.error <= self.kernel.tolerance:
            cell.state = FITTED
            for j in range(TERMS):
                cell.coefficient[j] = 0
                for k in range(TERMS - 1, j - 1, -1):
                    cell.coefficient[j] += series[k] * POWERS[k][j]
            cell.coefficient[0] += logs[TERMS // 2]
        elif may_split and self.used + 2 <= MAX_CELLS and (tail > goal or most > 1.2 * least):
            cell.state = SPLIT
            cell.children = self.add(cell.low, cell.centre)
            self.add(cell.centre, cell.high)
        else:
            cell.state = DIRECT
