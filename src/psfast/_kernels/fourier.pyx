"""Sums of exponentials; see fourier.h."""

import numpy as np

from psfast._kernels.dispatch cimport active_loops
from psfast._kernels.lanes cimport padded, split_parts, stretch
from psfast._kernels.loops cimport PS_REAL_SUMS, PS_ROTATIONS, PS_SUM_ROWS


cdef _as_complex(rows, Py_ssize_t count):
    result = np.empty((len(rows) // 2, count), complex)
    result.real, result.imag = rows[::2, :count], rows[1::2, :count]
    return result


cdef class Harmonics:
    """Sums over k of coefficient[k] exp(i k angle): one in full, and the real parts of `others`."""

    cdef double complex[:, ::1] terms
    cdef int others

    def __cinit__(self, first, others):
        self.others = len(others)
        terms = np.zeros((len(first), 1 + PS_REAL_SUMS), complex)
        terms[:, 0], terms.T[1:1 + self.others] = first, others
        self.terms = terms

    def __call__(self, angles):
        cdef Py_ssize_t count = len(angles), stride = padded(count), start = 0, step
        rows = np.zeros((PS_REAL_SUMS + 3, stride))
        rows[0, :count] = angles
        cdef double[:, ::1] out = rows
        while start < count:
            step = min(stretch(20.0 * self.terms.shape[0]), count - start)
            with nogil:
                active_loops().sum_harmonics(
                    self.terms.shape[0], <const double *>&self.terms[0, 0], step, &out[0, start],
                    &out[1, start], stride,
                )
            start += step
        return rows[2, :count] + 1j * rows[1, :count], rows[3:3 + self.others, :count]


def spread_harmonics(weights, angles, Py_ssize_t harmonics):
    """The sums over j of weights[row, j] exp(-i k angles[j]), for three rows."""
    cdef Py_ssize_t count = len(angles), first = 0
    given = np.zeros((PS_SUM_ROWS + 1, padded(count + 1)))
    given[:PS_SUM_ROWS, :count], given[PS_SUM_ROWS, :count] = weights, angles
    rows = np.empty((2 * PS_SUM_ROWS, harmonics + PS_ROTATIONS))
    cdef double[:, ::1] inputs = given, out = rows
    while first < harmonics:
        stretch(0)
        with nogil:
            active_loops().spread_harmonics(
                inputs.shape[1], &inputs[PS_SUM_ROWS, 0], &inputs[0, 0], first, &out[0, 0],
                out.shape[1],
            )
        first += PS_ROTATIONS
    return _as_complex(rows, harmonics)


def sum_decays(const double[::1] sizes, const double[::1] masses, const double complex[:] q):
    """The sums of mass expm1(-q size) and of mass size expm1(-q size)."""
    cdef Py_ssize_t count = q.shape[0], stride = padded(count), start = 0, step
    rows = np.zeros((4, stride))
    cdef double[:, ::1] out = rows, parts = np.empty((2, stride))
    split_parts(q, parts)
    while start < count and sizes.shape[0]:
        step = min(stretch(80.0 * sizes.shape[0]), count - start)
        with nogil:
            active_loops().sum_decays(
                sizes.shape[0], &sizes[0], &masses[0], step, &parts[0, start], &parts[1, start],
                &out[0, start], stride,
            )
        start += step
    return _as_complex(rows, count)
