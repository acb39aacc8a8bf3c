/* The loops for AVX2 with FMA. */
#ifdef __x86_64__
#include <immintrin.h>
#include <math.h>
#include <string.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define LANES 4
#define ANY_LANE(mask) _mm256_movemask_pd((__m256d)(mask))
#define LESSER _mm256_min_pd
#define GREATER _mm256_max_pd
#define VARIANT ps_avx2_loops
#define VARIANT_NAME "avx2"
#include "variant.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
