/* Branch-free real functions on vectors of LANES doubles, good to about 1 ulp. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define EACH_LANE(i) for (int i = 0; i < LANES; i++)
/* Python compiles with -fwrapv, under which an int index is widened anew at each use. */
#define EACH_VECTOR(i, n) for (ptrdiff_t i = 0; i < (n); i += LANES)
/* A recurrence waits on its own last step, so GROUP of them run side by side. */
#define GROUP 4
#define EACH_IN_GROUP(g) _Pragma("GCC unroll 4") for (int g = 0; g < GROUP; g++)

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));

#define ULP 0x1p-53
#define PI 3.14159265358979323846
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33
/* Adding this rounds to an integer, which then sits in the low bits. */
#define ROUNDER 0x1.8p52

INLINE vec splat(double x) { return x - (vec){0}; }
INLINE vec load(const double *p) { vec v; memcpy(&v, p, sizeof v); return v; }
INLINE void store(double *p, vec v) { memcpy(p, &v, sizeof v); }

INLINE vec lane_numbers(void) {
    static const double numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(numbers);
}

INLINE vec blend(bits mask, vec yes, vec no) {
    return (vec)((mask & (bits)yes) | (~mask & (bits)no));
}
#define pick(condition, yes, no) blend((bits)(condition), yes, no)

INLINE int any_lane(bits mask) { return ANY_LANE(mask) != 0; }
#define any(condition) any_lane((bits)(condition))

INLINE vec vabs(vec x) { return (vec)((bits)x & 0x7fffffffffffffffULL); }
#ifndef LESSER
#define LESSER(a, b) pick((a) < (b), a, b)
#define GREATER(a, b) pick((a) > (b), a, b)
#endif
/* A NaN in x passes through these two. */
INLINE vec at_most(vec x, vec limit) { return LESSER(limit, x); }
INLINE vec at_least(vec x, vec limit) { return GREATER(limit, x); }
INLINE vec vround(vec x) { return (x + ROUNDER) - ROUNDER; }

INLINE vec vsqrt(vec x) {
    vec root;
    EACH_LANE(i) root[i] = __builtin_sqrt(x[i]);
    return root;
}

INLINE double lane_sum(vec x) {
    double sum = 0;
    EACH_LANE(i) sum += x[i];
    return sum;
}

/* Even and odd powers run as two chains, which halves the latency. */
INLINE vec polynomial(vec x, const double *c, int terms) {
    vec square = x * x, even = splat(c[terms - 2]), odd = splat(c[terms - 1]);
#pragma GCC unroll 16
    for (int k = terms - 4; k >= 0; k -= 2) {
        even = even * square + c[k];
        odd = odd * square + c[k + 1];
    }
    return even + x * odd;
}

INLINE vec power_of_two(vec k) { return (vec)((bits)(k + (ROUNDER + 1023)) << 52); }

/* x = k log 2 + r; returns exp(r) - 1. */
INLINE vec reduced_expm1(vec x, vec *k) {
    static const double c[12] = {
        1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320, 1. / 362880,
        1. / 3628800, 1. / 39916800, 1. / 479001600, 1. / 6227020800};
    *k = vround(x * 1.4426950408889634);
    vec r = (x - *k * LN2_HIGH) - *k * LN2_LOW;
    return r + r * r * polynomial(r, c, 12);
}

/* Results below 2^-1022 become 0: subnormals would slow every later operation. */
INLINE vec vexp(vec x) {
    vec k, m = 1 + reduced_expm1(at_most(at_least(x, splat(-708.39)), splat(710)), &k);
#ifdef TIMES_POWER_OF_TWO
    vec result = TIMES_POWER_OF_TWO(m, k);
#else
    vec last = at_least(k - 1023, splat(0)); /* 2^1024 is no double */
    vec result = (m + m * last) * power_of_two(k - last);
#endif
    return pick(x < -708.39, splat(0), result);
}

/* For |x| up to 708, which needs no guards. */
INLINE vec vexp_within_range(vec x) {
#ifdef ONE_OF_SIXTEEN
    /* x = k log 2 + r with k in sixteenths, whose powers of 2 come from two registers. */
    static const double powers[16] = {
        0x1p0, 0x1.0b5586cf9890fp0, 0x1.172b83c7d517bp0, 0x1.2387a6e756238p0,
        0x1.306fe0a31b715p0, 0x1.3dea64c123422p0, 0x1.4bfdad5362a27p0, 0x1.5ab07dd485429p0,
        0x1.6a09e667f3bcdp0, 0x1.7a11473eb0187p0, 0x1.8ace5422aa0dbp0, 0x1.9c49182a3f090p0,
        0x1.ae89f995ad3adp0, 0x1.c199bdd85529cp0, 0x1.d5818dcfba487p0, 0x1.ea4afa2a490dap0};
    static const double c[6] = {1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040};
    vec shifted = x * 1.4426950408889634 + ROUNDER / 16, k = shifted - ROUNDER / 16;
    vec r = (x - k * LN2_HIGH) - k * LN2_LOW;
    vec power = ONE_OF_SIXTEEN(load(powers), (bits)shifted, load(powers + 8));
    return TIMES_POWER_OF_TWO(power * (r + r * r * polynomial(r, c, 6)) + power, k);
#else
    vec k, m = reduced_expm1(x, &k), scale = power_of_two(k);
    return scale * m + scale;
#endif
}

/* For x up to 700. */
INLINE vec vexpm1(vec x) {
    vec k, m = reduced_expm1(at_least(x, splat(-60)), &k), scale = power_of_two(k);
    return scale * m + (scale - 1);
}

/* For positive normal x. */
INLINE vec vlog(vec x) {
    static const double c[10] = {2. / 3,  2. / 5,  2. / 7,  2. / 9,  2. / 11,
                                 2. / 13, 2. / 15, 2. / 17, 2. / 19, 2. / 21};
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    bits biased = ((bits)x + (one - root_half)) >> 52;
    vec k = (vec)(biased | 0x4330000000000000ULL) - (0x1p52 + 1023);
    vec f = (vec)((bits)x - (biased << 52) + one) - 1;
    vec s = f / (2 + f), square = s * s;
    vec log_m = f - s * (f - square * polynomial(square, c, 10));
    return k * LN2_HIGH + (log_m + k * LN2_LOW) + (x - x);
}

/* Within 0.7 below the log of a positive normal x. */
INLINE vec rough_log(vec x) {
    return LN2_HIGH * ((vec)((bits)x >> 52 | 0x4330000000000000ULL) - (0x1p52 + 1023));
}

INLINE vec vlog1p(vec x) {
    vec sum = 1 + x;
    return vlog(sum) + (x - (sum - 1)) / sum;
}

/* The absolute error grows as |x| ulp past 1e6. */
INLINE void vsincos(vec x, vec *sine, vec *cosine) {
    static const double s[8] = {-1. / 6, 1. / 120, -1. / 5040, 1. / 362880, -1. / 39916800,
                                1. / 6227020800, -1. / 1307674368000, 1. / 355687428096000};
    static const double c[8] = {-1. / 2, 1. / 24, -1. / 720, 1. / 40320, -1. / 3628800,
                                1. / 479001600, -1. / 87178291200, 1. / 20922789888000};
    vec shifted = x * (2 / PI) + ROUNDER, k = shifted - ROUNDER;
    vec r = ((x - k * 0x1.921fb544p0) - k * 0x1.0b4611a6p-34) - k * 0x1.3198a2e037073p-69;
    vec square = r * r;
    vec sin_r = r + r * square * polynomial(square, s, 8);
    vec cos_r = 1 + square * polynomial(square, c, 8);
    bits quadrant = (bits)shifted, swap = -(quadrant & 1);
    *sine = (vec)((bits)blend(swap, cos_r, sin_r) ^ ((quadrant & 2) << 62));
    *cosine = (vec)((bits)blend(swap, sin_r, cos_r) ^ (((quadrant + 1) & 2) << 62));
}

INLINE vec vatan2(vec y, vec x) {
    static const double c[20] = {
        -1. / 3,  1. / 5,  -1. / 7,  1. / 9,  -1. / 11, 1. / 13, -1. / 15, 1. / 17, -1. / 19,
        1. / 21, -1. / 23, 1. / 25, -1. / 27, 1. / 29, -1. / 31, 1. / 33, -1. / 35, 1. / 37,
        -1. / 39, 1. / 41};
    vec ay = vabs(y), ax = vabs(x);
    bits steep = (bits)(ay > ax);
    vec low = blend(steep, ax, ay), high = blend(steep, ay, ax);
    bits turn = (bits)(low > 0.41421356237309503 * high);
    vec divisor = at_least(blend(turn, low + high, high), splat(0x1p-1022));
    vec r = blend(turn, low - high, low) / divisor;
    vec angle = r + r * r * r * polynomial(r * r, c, 20);
    angle = blend(turn, angle + PI / 4, angle);
    angle = blend(steep, PI / 2 - angle, angle);
    angle = pick(x < 0, PI - angle, angle);
    return (vec)((bits)angle | ((bits)y & 0x8000000000000000ULL));
}
