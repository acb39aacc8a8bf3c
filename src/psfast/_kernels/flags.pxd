# Masked lanes raise floating-point flags that NumPy would report as the caller's.

cdef extern from "<fenv.h>" nogil:
    ctypedef int fexcept_t
    enum: FE_ALL_EXCEPT
    int fegetexceptflag(fexcept_t *, int)
    int fesetexceptflag(const fexcept_t *, int)
