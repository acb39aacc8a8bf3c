"""Steps the delay equation (16) from one period to the next, by Galerkin's method.

A period is as long as the job's size, and has equal panels with Legendre polynomials on each.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, fabs, fmax, log, rint, sqrt
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memset

from psfast._kernels.dispatch cimport active_loops
from psfast._kernels.loops cimport PS_ORDER

cdef enum:
    # The moments of a kernel on one panel, which is also the number of its Gauss nodes.
    MOMENTS = 32
    BLOCK = 256
    # The fine run and the coarse one.
    RUNS = 2

assert MOMENTS == 2 * PS_ORDER and BLOCK == PS_ORDER**2

cdef double ULP = 2.0**-53
# The tail is followed down to here, and for this many products of a block and a panel.
cdef double LEAST_TAIL = 1e-250
cdef Py_ssize_t MOST_PRODUCTS = 100000
# Detail within this share of a panel's end may not show in its coefficients.
cdef double RIM = 0.1

cdef double NORM[PS_ORDER]
for _k in range(PS_ORDER):
    NORM[_k] = sqrt(2 * _k + 1)


@cython.final
cdef class Convolver:
    """Convolves polynomials on panels with a kernel that is known by its moments on each.

    `matrices` stacks `same` and `previous` of discretisation.py. `analysis` takes a function's
    values at the `nodes` of a unit panel to its moments. Each run has its number of `orders`.
    """

    cdef const double[:, ::1] matrices, analysis
    cdef const double[::1] nodes
    cdef int orders[RUNS]

    def __cinit__(self, matrices, analysis, nodes, orders):
        self.matrices, self.analysis, self.nodes, self.orders = matrices, analysis, nodes, orders

    def powers(self, const double[:, ::1] moments, double width, int count):
        """For each run, the coefficients of a density's convolution powers from 1 to `count`."""
        cdef int panels = moments.shape[0], run
        result = np.zeros((RUNS, count, panels * PS_ORDER))
        cdef double[:, :, ::1] out = result
        cdef double[::1] blocks = np.empty((panels + 1) * BLOCK)
        for run in range(RUNS):
            self._powers(run, &moments[0, 0], panels, width, count, &blocks[0], &out[run, 0, 0])
        return result

    cdef void _powers(
        self, int run, const double *moments, int panels, double width, int count, double *blocks,
        double *out,
    ) noexcept nogil:
        cdef int panel, k
        self.fill_blocks(run, moments, panels, blocks)
        for panel in range(panels):
            for k in range(self.orders[run]):
                out[panel * PS_ORDER + k] = moments[panel * MOMENTS + k] * NORM[k] / width
        for _ in range(1, count):
            for panel in range(panels):
                active_loops().add_rows(
                    (panel + 1) * PS_ORDER, out, blocks + (panels - panel) * BLOCK, PS_ORDER,
                    out + (panels + panel) * PS_ORDER,
                )
            out += panels * PS_ORDER

    cdef void fill_blocks(
        self, int run, const double *moments, int panels, double *blocks
    ) noexcept nogil:
        """From the longest lag, of all the `panels`, down to lag 0."""
        cdef int order = self.orders[run], lag, k
        cdef double *block
        memset(blocks, 0, (panels + 1) * BLOCK * sizeof(double))
        for lag in range(panels + 1):
            block = blocks + (panels - lag) * BLOCK
            if lag < panels:
                active_loops().add_rows(
                    2 * order, moments + lag * MOMENTS, &self.matrices[0, 0], BLOCK, block
                )
            if lag:
                active_loops().add_rows(
                    2 * order, moments + (lag - 1) * MOMENTS, &self.matrices[MOMENTS, 0], BLOCK,
                    block,
                )
            for k in range(PS_ORDER):
                memset(block + k * PS_ORDER + order, 0, (PS_ORDER - order) * sizeof(double))


cdef struct Panel:
    # The polynomial at each end.
    double first, last
    # The tail just before the end by (16) itself, which feels detail that the polynomial misses.
    double end
    # The error of the polynomial, and the relative one from earlier panels and rounding.
    double truncation, inherited
    # Of V at the panel's start.
    double atom


@cython.final
cdef class Periods:
    """The tail P(V > t) given the size, as far as it has been stepped.

    `sums`, `misfits` and `excess` are those of `CutSums`. `rate` is that of arrivals, and
    `accuracy` is the law's.
    """

    # The panels in a period, those stepped so far, and those that there is memory for.
    cdef int panels, count, room
    cdef double size, width, rate, accuracy
    cdef const double[::1] misfits
    # The factor on the right of (16), which is the ratio of each atom to the one before.
    cdef double echo, next_atom
    # For the rounding: the integral of the terms of (16) before they cancel; one over what is left
    # when they have; and the largest ratio so far of the tail to that a period later.
    cdef double kernel_size, amplification, steepest
    # The largest relative difference so far between the two runs' means over a panel.
    cdef double drift
    # For each run: the blocks of lags `panels` to 1, and the inverse of lag 0 with its sign turned.
    cdef double *blocks
    # They take the fine run's last period to the integral in (16) at that period's end.
    cdef double *end_weights
    cdef double *coefficients[RUNS]
    cdef Panel *table

    def __cinit__(
        self, Convolver convolver, const double[:, :, :, ::1] sums, const double[::1] misfits,
        double excess, double size, double rate, double slack, double accuracy,
    ):
        cdef int run
        self.panels = sums.shape[3] // MOMENTS
        self.size, self.width, self.rate = size, size / self.panels, rate
        self.misfits, self.accuracy = misfits, accuracy
        self.echo, self.next_atom = rate * excess * exp(-rate * size), slack * exp(-rate * size)
        self.amplification = 1 / self.next_atom
        self.blocks = <double *>calloc(RUNS * (self.panels + 1) * BLOCK, sizeof(double))
        self.end_weights = <double *>calloc(self.panels * PS_ORDER, sizeof(double))
        cdef double *moments = <double *>calloc(self.panels * MOMENTS, sizeof(double))
        if self.blocks == NULL or self.end_weights == NULL or moments == NULL:
            free(moments)
            raise MemoryError()
        with nogil:
            for run in range(RUNS):
                self._sum_kernel(convolver, &sums[run, 0, 0, 0], sums.shape[1], rate, moments)
                self._assemble(convolver, run, moments)
        free(moments)

    def __dealloc__(self):
        free(self.blocks)
        free(self.end_weights)
        free(self.table)
        free(self.coefficients[0])
        free(self.coefficients[1])

    @property
    def nbytes(self):
        cdef Py_ssize_t doubles = RUNS * (self.room * PS_ORDER + (self.panels + 1) * BLOCK)
        return doubles * sizeof(double) + self.room * sizeof(Panel)

    cdef void _sum_kernel(
        self, Convolver convolver, const double *sums, int terms, double rate, double *moments
    ) noexcept nogil:
        """The `moments` of the kernel (17) on each panel, and `kernel_size`."""
        cdef double poisson[MOMENTS]
        cdef double mean[MOMENTS]
        cdef double kernel[MOMENTS]
        cdef double sizes[MOMENTS]
        cdef const double *own
        cdef double term, lag, divisor
        cdef int panel, n, j, row = self.panels * MOMENTS
        memset(moments, 0, row * sizeof(double))
        self.kernel_size = self.echo
        for panel in range(self.panels):
            for j in range(MOMENTS):
                lag = self.width * (panel + convolver.nodes[j])
                poisson[j], mean[j] = self.width * exp(-rate * lag), rate * (lag - self.size)
                kernel[j] = sizes[j] = 0
            for n in range(terms):
                own, divisor = sums + 3 * n * row + panel * MOMENTS, 1.0 / (n + 1)
                for j in range(MOMENTS):
                    term = poisson[j] * (own[j] + rate * (own[row + j] + rate * own[2 * row + j]))
                    kernel[j], sizes[j] = kernel[j] + term, sizes[j] + fabs(term)
                    poisson[j] *= mean[j] * divisor
            active_loops().add_rows(
                MOMENTS, kernel, &convolver.analysis[0, 0], MOMENTS, moments + panel * MOMENTS
            )
            for j in range(MOMENTS):
                self.kernel_size += sizes[j] * convolver.analysis[j, 0]

    cdef void _assemble(self, Convolver convolver, int run, const double *moments) noexcept nogil:
        cdef double *blocks = self.blocks + run * (self.panels + 1) * BLOCK
        cdef int lag, k
        convolver.fill_blocks(run, moments, self.panels, blocks)
        for k in range(convolver.orders[run]):
            blocks[k * (PS_ORDER + 1)] -= self.echo
        _solve_own_panel(blocks + self.panels * BLOCK)
        for lag in range(0 if run else self.panels):
            for k in range(PS_ORDER):
                self.end_weights[(self.panels - 1 - lag) * PS_ORDER + k] = (
                    (-NORM[k] if k & 1 else NORM[k]) * moments[lag * MOMENTS + k]
                )

    cdef bint _reach(self, Py_ssize_t count) noexcept nogil:
        """Steps until there are this many panels, unless that is out of reach."""
        cdef int run
        cdef void *grown
        if count * self.panels > MOST_PRODUCTS:
            return False
        if count > self.room:
            for run in range(RUNS):
                grown = realloc(self.coefficients[run], 2 * count * PS_ORDER * sizeof(double))
                if grown == NULL:
                    return False
                self.coefficients[run] = <double *>grown
            grown = realloc(self.table, 2 * count * sizeof(Panel))
            if grown == NULL:
                return False
            self.table, self.room = <Panel *>grown, 2 * count
        while self.count < count:
            if self.count and not self.table[self.count - 1].last > LEAST_TAIL:
                return False
            self._step()
        return True

    cdef void _step(self) noexcept nogil:
        cdef double history[PS_ORDER]
        cdef double *fine = self.coefficients[0] + self.count * PS_ORDER
        cdef double *coarse = self.coefficients[1] + self.count * PS_ORDER
        cdef double *own
        cdef const double *blocks
        cdef double rounding, falls
        cdef int run, k, period = self.panels * PS_ORDER
        cdef Panel *panel = &self.table[self.count]
        for run in range(RUNS):
            own, blocks = coarse if run else fine, self.blocks + run * (self.panels + 1) * BLOCK
            memset(own, 0, sizeof(history))
            memset(history, 0, sizeof(history))
            if self.count < self.panels:
                own[0] = 1
                continue
            active_loops().add_rows(period, own - period, blocks, PS_ORDER, history)
            active_loops().add_rows(PS_ORDER, history, blocks + self.panels * BLOCK, PS_ORDER, own)
        panel[0] = Panel(first=0, last=0, end=1, truncation=0, inherited=0, atom=0)
        for k in range(PS_ORDER):
            panel.last += NORM[k] * fine[k]
            panel.first += NORM[k] * (-fine[k] if k & 1 else fine[k])
            panel.truncation += 2 * NORM[k] * fabs(fine[k] - coarse[k])
        if self.count >= self.panels:
            if self.count % self.panels == 0:
                panel.atom, self.next_atom = self.next_atom, self.next_atom * self.echo
            panel.end = self.echo * panel[-self.panels].end - _dot(
                self.end_weights, fine + PS_ORDER - period, self.panels
            )
            panel.truncation = fmax(panel.truncation, self._unseen(self.count))
            # The two runs may cross by chance, so their worst difference so far counts.
            self.drift = fmax(self.drift, fabs(1 - coarse[0] / fine[0]))
            self.steepest = fmax(self.steepest, fabs(fine[-period] / fine[0]))
            rounding = 4 * ULP * self.amplification * (1 + self.kernel_size * self.steepest)
            # A relative error in the decay rate counts as often as the tail has fallen by e.
            falls = 1 + fabs(log(fabs(fine[0])))
            panel.inherited = 2 * self.drift + falls * (self.accuracy + rounding)
        self.count += 1

    cdef double _unseen(self, Py_ssize_t index) noexcept nogil:
        """Each atom of V is followed by a copy of the law, with detail that both runs may miss.

        This is term n = 1 of (17), which follows atom k of V in k ways. The 2 is a margin.
        """
        cdef Py_ssize_t period = index // self.panels, panel = index % self.panels
        cdef double lag = panel * self.width, atom = self.table[index - panel].atom
        cdef double weight = self.rate * (self.size - lag) * exp(-self.rate * lag)
        return 2 * period * atom * weight * self.misfits[panel]

    cdef double _gap(self, Py_ssize_t index) noexcept nogil:
        """How far the polynomials on both sides of a panel's start are from what (16) gives there.

        That they meet would not do, since they also meet at a kink that is slightly rounded.
        """
        cdef const Panel *before = &self.table[index - 1]
        cdef const Panel *after = &self.table[index]
        return fabs(before.last - before.end) + fabs(before.end - after.atom - after.first)

    cdef (double, double) _in_panel(self, Py_ssize_t index, double share) noexcept nogil:
        """The tail and its error. The next panel must have been stepped too."""
        cdef const double *own = self.coefficients[0] + index * PS_ORDER
        cdef double x = 2 * share - 1, before = 0, current = 1, value = 0, error
        cdef int k
        if index < self.panels:
            return 1, 0
        for k in range(PS_ORDER):
            value += NORM[k] * own[k] * current
            before, current = current, ((2 * k + 1) * x * current - k * before) / (k + 1)
        error = self.table[index].truncation + self.table[index].inherited * fabs(own[0])
        if not RIM < share < 1 - RIM:
            error += 2 * self._gap(index + (share > RIM))
        return value, error

    cdef (double, double) _at(self, double time) noexcept nogil:
        cdef double period = rint(time / self.size)
        if not period < MOST_PRODUCTS:
            return 1, INFINITY
        # A jump is at the rounded product, which a fused subtraction would not compare with.
        if time < period * self.size:
            period -= 1
        cdef double lag = fmax(time - period * self.size, 0)
        cdef int panel = min(<int>(lag / self.width), self.panels - 1)
        cdef Py_ssize_t index = <Py_ssize_t>period * self.panels + panel
        if not self._reach(index + 2):
            return 1, INFINITY
        return self._in_panel(index, lag / self.width - panel)

    def tails(self, const double[:] times):
        """The tail, from the right at a jump, and its absolute error, as two rows."""
        rows = np.empty((2, times.shape[0]))
        cdef double[:, ::1] out = rows
        cdef Py_ssize_t j
        with nogil:
            for j in range(times.shape[0]):
                out[0, j], out[1, j] = self._at(times[j])
        return rows

    def quantile(self, double tail):
        """The least time with at most this tail; its relative error; whether it is at a jump."""
        cdef double time, error
        cdef bint at_jump
        with nogil:
            time, error, at_jump = self._quantile(tail)
        return time, error, at_jump

    cdef (double, double, bint) _quantile(self, double tail) noexcept nogil:
        cdef Py_ssize_t index = self.panels
        cdef double low = 0, high = 1, time, error, fall, value, doubt, before, doubt_before, atom
        while True:
            if tail < LEAST_TAIL or not self._reach(index + 2):
                return 0, INFINITY, False
            if self.table[index].last <= tail:
                break
            index += 1
        before, doubt_before = self._in_panel(index - 1, 1)
        atom = self.table[index].atom
        # That of the first atom, whose exponent shares the error of the law's mean.
        doubt = 8 * ULP * before + atom * log(self.amplification) * (self.accuracy + 2 * ULP)
        # The tail that is asked for is below 1, even if it has rounded to 1.
        if index == self.panels or tail < before - doubt_before:
            if before - atom + doubt_before + doubt <= tail:
                return index // self.panels * self.size, 2 * ULP, True
        while high - low > 4 * ULP:
            value, doubt = self._in_panel(index, (low + high) / 2)
            low, high = ((low + high) / 2, high) if value > tail else (low, (low + high) / 2)
        time = (index + high) * self.width
        # It is bracketed where the tail is surely above and surely below.
        fall = fabs(self.table[index].first - self.table[index].last)
        error = fmax(doubt / (fall * index), 8 * ULP)
        while error < 1:
            value, doubt = self._at(time * (1 + error))
            before, doubt_before = self._at(time * (1 - error))
            if value + doubt <= tail < before - doubt_before:
                return time, error, False
            error *= 2
        return time, INFINITY, False


cdef double _dot(const double *left, const double *right, int panels) noexcept nogil:
    """With a sum for each order, so that the loop vectorises."""
    cdef double sums[PS_ORDER]
    cdef double total = 0
    cdef Py_ssize_t panel, k
    memset(sums, 0, sizeof(sums))
    for panel in range(panels):
        for k in range(PS_ORDER):
            sums[k] += left[panel * PS_ORDER + k] * right[panel * PS_ORDER + k]
    for k in range(PS_ORDER):
        total += sums[k]
    return total


cdef void _solve_own_panel(double *block) noexcept nogil:
    """Replaces the block by minus the inverse of 1 + block, whose diagonal is dominant."""
    cdef double row[PS_ORDER]
    cdef double factor
    cdef int pivot, i, j
    for i in range(PS_ORDER):
        block[i * (PS_ORDER + 1)] += 1
    for pivot in range(PS_ORDER):
        factor, block[pivot * (PS_ORDER + 1)] = 1 / block[pivot * (PS_ORDER + 1)], 1
        for j in range(PS_ORDER):
            row[j] = block[pivot * PS_ORDER + j] * factor
        for i in range(PS_ORDER):
            factor, block[i * PS_ORDER + pivot] = block[i * PS_ORDER + pivot], 0
            for j in range(PS_ORDER):
                block[i * PS_ORDER + j] -= factor * row[j]
        for j in range(PS_ORDER):
            block[pivot * PS_ORDER + j] = row[j]
    for i in range(BLOCK):
        block[i] = -block[i]
