/* Polynomials whose terms are a multiple of 4, as four chains in x^4. Points with different
   polynomials then need no gather: each runs its four chains as one `quad`. */

typedef double quad __attribute__((vector_size(32)));
typedef double quad_in_memory __attribute__((vector_size(32), aligned(8), may_alias));

#ifdef __clang__
#define shuffled __builtin_shufflevector
#else
#define shuffled(a, b, ...) __builtin_shuffle(a, b, (bits){__VA_ARGS__})
#endif

#define quad_at(first, offset) ((quad) * (const quad_in_memory *)((const char *)(first) + (offset)))

/* From one quad for each lane to four vectors. */
INLINE void transpose(const quad *row, vec *column) {
#if LANES == 2
    for (int j = 0; j < 4; j++) column[j] = (vec){row[0][j], row[1][j]};
#else
#if LANES == 8
#define IN_EACH_QUAD(a, b, c, d) a, b, c, d, a + 4, b + 4, c + 4, d + 4
#define ROWS(j) JOIN_QUADS(row[j], row[j + 4])
#else
#define IN_EACH_QUAD(a, b, c, d) a, b, c, d
#define ROWS(j) row[j]
#endif
    vec a = ROWS(0), b = ROWS(1), c = ROWS(2), d = ROWS(3);
    vec ab[2] = {shuffled(a, b, IN_EACH_QUAD(0, LANES, 2, LANES + 2)),
                 shuffled(a, b, IN_EACH_QUAD(1, LANES + 1, 3, LANES + 3))};
    vec cd[2] = {shuffled(c, d, IN_EACH_QUAD(0, LANES, 2, LANES + 2)),
                 shuffled(c, d, IN_EACH_QUAD(1, LANES + 1, 3, LANES + 3))};
    for (int j = 0; j < 2; j++) {
        column[j] = shuffled(ab[j], cd[j], IN_EACH_QUAD(0, 1, LANES, LANES + 1));
        column[j + 2] = shuffled(ab[j], cd[j], IN_EACH_QUAD(2, 3, LANES + 2, LANES + 3));
    }
#endif
}

/* For each lane, the four doubles that begin offsets[lane] bytes after `first`. */
INLINE void gather_quads(const double *first, const uint64_t *offsets, vec *column) {
    quad row[LANES];
#pragma GCC unroll 8
    EACH_LANE(lane) row[lane] = quad_at(first, offsets[lane]);
    transpose(row, column);
}

INLINE vec join_chains(vec x, const vec *chain) {
    return (chain[0] + x * chain[1]) + (x * x) * (chain[2] + x * chain[3]);
}

/* The sum of c[k] x^k, or with `weighted` of (k + 1) c[k] x^k. */
INLINE vec shared_polynomial(vec x, const double *c, int terms, int weighted) {
    vec fourth = (x * x) * (x * x), chain[4];
#pragma GCC unroll 4
    for (int j = 0; j < 4; j++) chain[j] = splat(c[terms - 4 + j] * (weighted ? terms - 3 + j : 1));
    for (ptrdiff_t k = terms - 8; k >= 0; k -= 4) {
#pragma GCC unroll 4
        for (int j = 0; j < 4; j++)
            chain[j] = chain[j] * fourth + splat(c[k + j] * (weighted ? k + j + 1 : 1));
    }
    return join_chains(x, chain);
}

/* The same to the last bit, for n points. Point i has the coefficients that begin offsets[i] bytes
   after c. They load fastest from a multiple of 32 bytes. */
INLINE void own_polynomials(int n, const double *x, const double *c, const uint64_t *offsets,
                            int terms, int weighted, double *sums) {
    EACH_VECTOR(i, n) store(sums + i, (load(x + i) * load(x + i)) * (load(x + i) * load(x + i)));
    EACH_VECTOR(i, n) {
        quad chain[LANES];
        vec chains[4];
#pragma GCC unroll 8
        EACH_LANE(lane) {
            quad own = quad_at(c + terms - 4, offsets[i + lane]);
            chain[lane] = weighted ? own * ((quad){1, 2, 3, 4} + (double)(terms - 4)) : own;
        }
        for (ptrdiff_t k = terms - 8; k >= 0; k -= 4) {
#pragma GCC unroll 8
            EACH_LANE(lane) {
                quad own = quad_at(c + k, offsets[i + lane]);
                /* Adding 0 keeps this product from fusing with the next sum. */
                if (weighted) own = own * ((quad){1, 2, 3, 4} + (double)k) + 0.0;
                chain[lane] = chain[lane] * sums[i + lane] + own;
            }
        }
        transpose(chain, chains);
        store(sums + i, join_chains(load(x + i), chains));
    }
}
