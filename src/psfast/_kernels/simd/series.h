/* Many Chebyshev series at many places, as a product of matrices. */

/* `vectors` of columns, 1 or 2, of `sum_products`. */
INLINE void sum_strip(int vectors, int terms, const double *weights, const double *table,
                      ptrdiff_t stride, double *out) {
    enum { TILE = LANES == 8 ? 8 : 4 }; /* its sums fill half of the registers */
    for (ptrdiff_t row = 0; row < PS_SERIES_ROWS; row += TILE) {
        vec left[TILE] = {0}, right[TILE] = {0};
        for (ptrdiff_t k = terms - 1; k >= 0; k--) {
            vec first = load(table + k * stride);
            vec second = load(table + k * stride + (vectors - 1) * LANES);
#pragma GCC unroll 8
            for (int j = 0; j < TILE; j++) {
                double weight = weights[k * PS_SERIES_ROWS + row + j];
                left[j] += weight * first, right[j] += weight * second;
            }
        }
#pragma GCC unroll 8
        for (int j = 0; j < TILE; j++) {
            store(out + (row + j) * stride, left[j]);
            if (vectors == 2) store(out + (row + j) * stride + LANES, right[j]);
        }
    }
}

/* out[row][column] is the sum over k of weights[k][row] table[k][column], for PS_SERIES_ROWS rows.
   The last terms are the smallest, so they are added first. */
static void sum_products(int terms, const double *weights, const double *table, int columns,
                         double *out) {
    int column = 0;
    for (; column + 2 * LANES <= columns; column += 2 * LANES)
        sum_strip(2, terms, weights, table + column, columns, out + column);
    if (2 * LANES > PS_SERIES_COLUMNS && column < columns)
        sum_strip(1, terms, weights, table + column, columns, out + column);
}

INLINE vec series_value(const ps_series *s, const double *sums, ptrdiff_t column) {
    vec sum = load(sums + column), reference = load(s->reference + column);
    vec value = s->additive ? reference + sum : reference * vexp_within_range(sum);
    return at_most(value, splat(s->ceiling));
}

/* The first `count` series, at least LANES, at PS_SERIES_ROWS places in [-1, 1]. Each place has one
   of the `rows`, which need no room beyond `count`. `sums` is room for all columns of them all. */
static void series_values(const ps_series *series, const double *place, double *sums,
                          double *const *rows, int count) {
    double basis[PS_SERIES_TERMS][PS_SERIES_ROWS];
    const ps_series s = *series;
    EACH_VECTOR(i, PS_SERIES_ROWS) store(basis[0] + i, splat(1));
    EACH_VECTOR(i, PS_SERIES_ROWS) store(basis[1] + i, load(place + i));
    for (int k = 2; k < s.terms; k++) {
        EACH_VECTOR(i, PS_SERIES_ROWS) {
            vec twice = 2 * load(place + i);
            store(basis[k] + i, twice * load(basis[k - 1] + i) - load(basis[k - 2] + i));
        }
    }
    sum_products(s.terms, basis[0], s.coefficients, s.columns, sums);
    for (int row = 0; row < PS_SERIES_ROWS; row++, sums += s.columns) {
        double *out = rows[row];
        vec last = series_value(&s, sums, count - LANES);
        EACH_VECTOR(i, count - LANES) store(out + i, series_value(&s, sums, i));
        store(out + count - LANES, last);
    }
}

/* A value beyond this, or its reciprocal, could leave the range of a double between two nodes. */
#define SERIES_LEAST_VALUE 1e-290

/* Turns one node's values into their logs over their references, or with `additive` into the
   differences. `largest` and `worst` are raised to the sizes and the errors of those. */
static void series_samples(const ps_series *series, double *value, const double *error,
                           double *largest, double *worst) {
    EACH_VECTOR(i, series->columns) {
        vec own = load(value + i), reference = load(series->reference + i), found;
        vec lost = load(error + i);
        if (series->additive) {
            found = own - reference;
        } else {
            vec ratio = own / reference;
            found = pick((ratio > 1e-300) & (ratio < 1e300), vlog(ratio), splat(NAN));
            bits in_range = (bits)(own > SERIES_LEAST_VALUE) & (bits)(own < 1 / SERIES_LEAST_VALUE);
            lost = pick(lost == 0, lost, blend(in_range, lost / own, splat(INFINITY)));
        }
        bits both_nan = (bits)(own != own) & (bits)(reference != reference);
        found = blend((bits)(own == reference) | both_nan, splat(0), found);
        lost = pick(lost == lost, lost, splat(INFINITY));
        store(value + i, found);
        store(largest + i, pick(vabs(found) > load(largest + i), vabs(found), load(largest + i)));
        store(worst + i, pick(lost > load(worst + i), lost, load(worst + i)));
    }
}
