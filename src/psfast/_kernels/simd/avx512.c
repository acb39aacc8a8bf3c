/* The loops for AVX-512. */
#ifdef __x86_64__
#include <immintrin.h>
#include <math.h>
#include <string.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx512vl,fma"))), \
                             apply_to = function)
#else
#pragma GCC target("avx512f,avx512dq,avx512vl,fma")
#endif

#define LANES 8
#define ANY_LANE(mask) _mm512_movepi64_mask((__m512i)(mask))
#define LESSER _mm512_min_pd
#define GREATER _mm512_max_pd
#define TIMES_POWER_OF_TWO _mm512_scalef_pd
#define ONE_OF_SIXTEEN(low, index, high) _mm512_permutex2var_pd(low, (__m512i)(index), high)
#define JOIN_QUADS(a, b) _mm512_insertf64x4(_mm512_castpd256_pd512(a), b, 1)
#define VARIANT ps_avx512_loops
#define VARIANT_NAME "avx512"
#include "variant.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
