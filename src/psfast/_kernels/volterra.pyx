"""Galerkin's method for the Volterra equation of a(s, u): its set-up, and calls to volterra.h."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, ceil, exp, fabs, fmax, fmin, log, sqrt
from libc.stdlib cimport free, malloc

from psfast._kernels.dispatch cimport active_loops
from psfast._kernels.lanes cimport padded, split_parts, stretch
from psfast._kernels.loops cimport (
    PS_ORDER, PS_SAMPLE_BASIS, PS_SAMPLE_WEIGHT, ps_mesh, ps_run, ps_samples,
)

cdef enum:
    MOMENTS = 32

cdef double NEGLIGIBLE_NATS = -50

ORDER = PS_ORDER
assert MOMENTS == 2 * ORDER

cdef double NORM[MOMENTS]
cdef double RECIPROCAL[MOMENTS + 1]
for _k in range(MOMENTS):
    NORM[_k], RECIPROCAL[_k + 1] = sqrt(2 * _k + 1), 1.0 / (_k + 1)


cdef inline void _legendre(double t, int terms, double *value, double *slope) noexcept nogil:
    """P_k and its derivative at 2t - 1."""
    cdef double x = 2 * t - 1
    cdef int k
    value[0], value[1], slope[0], slope[1] = 1, x, 0, 1
    for k in range(1, terms - 1):
        value[k + 1] = x * value[k] + (1 - RECIPROCAL[k + 1]) * (x * value[k] - value[k - 1])
        slope[k + 1] = slope[k - 1] + (2 * k + 1) * value[k]


cdef inline void _integrals(double t, int terms, double *integral) noexcept nogil:
    """The integrals of P_k(2y - 1) from 0 to t, relatively accurate for a small t."""
    cdef double value[MOMENTS]
    cdef int k
    _legendre(t, terms, value, integral)
    for k in range(1, terms):
        integral[k] *= -2 * t * (1 - t) * RECIPROCAL[k] * RECIPROCAL[k + 1]
    integral[0] = t


cdef inline int _panel_of(double size, double width, int panels) noexcept nogil:
    return <int>fmax(0, fmin(ceil(size / width), panels) - 1)


def survival_moments(
    const double[:] sizes, const double[:] log_masses, double width, int panels, double beyond
):
    """The integrals of P(B > y) P_k over each panel, for k below 2 ORDER."""
    result = np.zeros((panels, MOMENTS))
    cdef double[:, ::1] moments = result
    cdef double integral[MOMENTS]
    cdef double mass
    cdef Py_ssize_t i = sizes.shape[0] - 1
    cdef int panel, k
    with nogil:
        for panel in range(panels - 1, -1, -1):
            moments[panel, 0] = width * beyond
            while i >= 0 and _panel_of(sizes[i], width, panels) == panel:
                mass = exp(log_masses[i])
                if mass > 1e-305:
                    _integrals(sizes[i] / width - panel, MOMENTS, integral)
                    for k in range(MOMENTS):
                        moments[panel, k] += width * mass * integral[k]
                    beyond += mass
                i -= 1
    return result


@cython.final
cdef class Equation:
    """The equation on one mesh, with `order` polynomials a panel.

    blocks[d, n, m] takes polynomial n to polynomial m, d panels on. Entries below `negligible`
    times a block's first are left out.
    """

    cdef ps_mesh mesh
    cdef object arrays
    cdef int[::1] ranks
    cdef readonly int panels

    def __cinit__(
        self, const double[:, :, ::1] blocks, const double[:, ::1] forcing,
        const double[:, ::1] integral, double width, int order, double negligible,
    ):
        cdef int d, m, n, rank
        self.arrays, self.panels = (blocks, forcing, integral), blocks.shape[0]
        self.ranks = np.zeros(self.panels, np.intc)
        self.mesh.order, self.mesh.width, self.mesh.ranks = order, width, &self.ranks[0]
        self.mesh.blocks, self.mesh.forcing = &blocks[0, 0, 0], &forcing[0, 0]
        self.mesh.integral = &integral[0, 0]
        for d in range(1, self.panels):
            rank = 0
            for m in range(order):
                for n in range(order):
                    if fabs(blocks[d, n, m]) > fmax(negligible * blocks[d, 0, 0], 1e-290):
                        rank = max(rank, m + n + 1)
            self.ranks[d] = rank
            for m in range(min(rank + 3, order) // 4):
                self.mesh.reach[m] = d

    cdef int _reach(self, double decay) noexcept:
        """The last block that counts, if the solution falls by exp(-decay) a unit of size."""
        cdef int d = self.mesh.reach[0]
        while d and log(self.mesh.blocks[d * PS_ORDER * PS_ORDER]) + (
            decay * self.mesh.width * (d + 1)
        ) < NEGLIGIBLE_NATS:
            d -= 1
        return d

    cpdef double work(self, Samples samples, double decay):
        """Vector operations for one vector of s."""
        cdef int d, panels = samples.panels
        cdef double total = 6.0 * self.mesh.order**2 * (panels + 6) + 60.0 * samples.count
        for d in range(1, min(panels, self._reach(decay) + 1)):
            total += (panels - d) * min((3.0 + self.ranks[d]) ** 2, 2 * self.mesh.order**2)
        return total

    def solve(
        self, double load, double forcing_factor, Samples samples, const double complex[:] s,
        bint positive=False, double decay=INFINITY,
    ):
        """For each segment and s: two sums over its sizes, and the log of their common scale."""
        cdef Py_ssize_t count = s.shape[0], stride = padded(count), start = 0, step
        if samples.panels > self.panels or samples.width != self.mesh.width:
            raise ValueError("the samples belong to another mesh")
        result = np.zeros((samples.segments, 5, stride))
        result[:, 4] = -1e300
        cdef double[:, :, ::1] out = result
        cdef double[:, ::1] parts = np.empty((2, stride))
        cdef double[::1] history = np.zeros(16 * PS_ORDER * samples.panels + 8)
        cdef double *aligned = <double *>((<size_t>&history[0] + 63) // 64 * 64)
        cdef ps_mesh mesh = self.mesh
        cdef ps_samples wanted = samples.samples
        mesh.load, mesh.forcing_factor, wanted.positive = load, forcing_factor, positive
        cdef int reach = self._reach(decay), m
        cdef double work = self.work(samples, decay)
        for m in range(PS_ORDER // 4):
            mesh.reach[m] = min(mesh.reach[m], reach)
        split_parts(s, parts)
        while start < count:
            step = min(stretch(work), count - start)
            with nogil:
                active_loops().march(
                    &mesh, &wanted, step, &parts[0, start], &parts[1, start], aligned,
                    &out[0, 0, start], stride,
                )
            start += step
        sums = result[:, :, :count]
        return sums[:, 0] + 1j * sums[:, 1], sums[:, 2] + 1j * sums[:, 3], sums[:, 4]


@cython.final
cdef class Samples:
    """Rising sizes with their masses, cut into segments at the indices `stops`.

    With `offsets`, two for each size, the sums are those of the atoms; see volterra.h.
    """

    cdef ps_samples samples
    cdef ps_run *runs
    cdef double[:, ::1] rows
    cdef double width
    cdef readonly int count, segments, panels

    def __cinit__(
        self, const double[:] sizes, const double[:] log_masses, const Py_ssize_t[:] stops,
        double width, int panels, const double[:, :] offsets=None,
    ):
        cdef int atoms = offsets is not None, segment = 0, runs = 0, panel, i, k
        self.count, self.segments, self.width = sizes.shape[0], stops.shape[0], width
        if not self.segments or stops[self.segments - 1] != self.count:
            raise ValueError("the last segment must end at the last size")
        self.rows = np.empty((self.count + 1, PS_SAMPLE_BASIS + PS_ORDER + atoms * (PS_ORDER + 2)))
        self.runs = <ps_run *>malloc((self.count + 1) * sizeof(ps_run))
        if self.runs == NULL:
            raise MemoryError()
        cdef ps_run *run = NULL
        cdef double *basis
        for i in range(self.count):
            panel = _panel_of(sizes[i], width, panels)
            while i >= stops[segment]:
                segment += 1
            if run == NULL or panel > run.panel or run.segment != segment:
                run, runs = &self.runs[runs], runs + 1
                run.panel, run.segment, run.start, run.log_weight = panel, segment, i, -1e300
                self.panels = run.panel = max(panel, self.panels - 1)
                self.panels += 1
            run.stop, run.log_weight = i + 1, fmax(run.log_weight, log_masses[i])
            basis = &self.rows[i, PS_SAMPLE_BASIS]
            if atoms:
                _legendre(sizes[i] / width - run.panel, PS_ORDER, basis, basis + PS_ORDER)
                for k in range(PS_ORDER):
                    basis[k] *= NORM[k]
                    basis[PS_ORDER + k] *= 2 * NORM[k] / width
                basis[2 * PS_ORDER], basis[2 * PS_ORDER + 1] = offsets[0, i], offsets[1, i]
            else:
                _integrals(sizes[i] / width - run.panel, PS_ORDER, basis)
                for k in range(PS_ORDER):
                    basis[k] *= width * NORM[k]
        for k in range(runs):
            for i in range(self.runs[k].start, self.runs[k].stop):
                self.rows[i, PS_SAMPLE_WEIGHT] = exp(log_masses[i] - self.runs[k].log_weight)
        self.samples.run_count, self.samples.row_length = runs, self.rows.shape[1]
        self.samples.atoms, self.samples.runs = atoms, self.runs
        self.samples.rows = &self.rows[0, 0]

    def __dealloc__(self):
        free(self.runs)
