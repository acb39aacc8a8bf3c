from psfast._kernels.loops cimport ps_loops

cdef const ps_loops *active_loops() noexcept nogil
