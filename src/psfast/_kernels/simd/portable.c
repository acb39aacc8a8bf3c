/* The loops for any CPU (SSE2 on x86-64, NEON on aarch64), and the choice among the variants. */
#define LANES 2
#define ANY_LANE(mask) ((mask)[0] | (mask)[1])
#define VARIANT ps_portable_loops
#define VARIANT_NAME "portable"
#include "variant.h"

extern const ps_loops ps_avx512_loops, ps_avx2_loops;

const ps_loops *ps_supported_loops(int rank) {
#ifdef __x86_64__
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    int avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")
                 && __builtin_cpu_supports("avx512vl");
    if (avx512 && rank-- == 0) return &ps_avx512_loops;
    if (avx2 && rank-- == 0) return &ps_avx2_loops;
#endif
    return rank == 0 ? &ps_portable_loops : NULL;
}
