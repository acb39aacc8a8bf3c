# Moves arrays into and out of the layout of the vector loops.

from cpython.exc cimport PyErr_CheckSignals
from posix.stdlib cimport posix_memalign


cdef inline void *aligned_memory(size_t size) noexcept nogil:
    """For `free`; NULL if there is none. A vector across two cache lines would take two loads."""
    cdef void *memory
    return NULL if posix_memalign(&memory, 64, size) else memory


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + 7) // 8 * 8


cdef inline void split_parts(const double complex[:] values, double[:, ::1] parts) noexcept nogil:
    """Real and imaginary parts as two rows, with the last value repeated to their end."""
    cdef Py_ssize_t i
    cdef double complex value
    for i in range(parts.shape[1]):
        value = values[min(i, values.shape[0] - 1)]
        parts[0, i], parts[1, i] = value.real, value.imag


cdef inline Py_ssize_t stretch(double work_a_point) except -1:
    """How many points to take before the next pause for signals; it makes that pause."""
    PyErr_CheckSignals()
    return 8 * <Py_ssize_t>(1 + 1e7 / (work_a_point + 100))
