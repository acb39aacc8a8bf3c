/* M/D/1-PS with size 1. With p = s + load,
   E exp(-s V) = slack p^2 / (s^2 exp(p) + load ((2 - load) s + load slack)). */

/* Below this |p|^2 a series takes the place of exp(p). */
#define MD1_NEAR_NORM 0.81

INLINE cvec md1_linear_part(const ps_transform *f, cvec s) {
    return z_linear(f->load * (2 - f->load), s, f->load * f->load * f->slack);
}

static void md1_delay_term(const ps_transform *f, ps_nodes *nodes) {
    double damping = exp(-f->load);
    EACH_VECTOR(i, nodes->count) {
        cvec s = node_at(nodes, i), inverse = z_inverse(s), extra = z_scale(f->load, inverse);
        cvec ratio = z_mul(z_scale(-damping, md1_linear_part(f, s)), z_mul(inverse, inverse));
        /* (1 + extra)^2, less the 1 that is the atom when the density is wanted. */
        cvec value = z_mul(extra, z_linear(1, extra, 2));
        value.re += (double)(f->measure != PS_PDF || f->term > 0);
        for (int n = 0; n < f->term; n++) value = z_mul(value, ratio);
        value = z_scale(f->slack * damping, f->measure == PS_PDF ? value : z_mul(value, inverse));
        set_value(nodes, i, value, z_real(splat(0)), z_size(value) * (4 + 4 * f->term));
    }
}

/* (exp(p) - 1 - p) / p^2 at `count` vectors with |p| < 0.9, by Goertzel's real recurrence. */
INLINE void md1_second_remainders(int count, const cvec *p, cvec *remainder) {
    vec near[GROUP], far[GROUP];
    double coefficient = 1. / 355687428096000;
    EACH_IN_GROUP(g) if (g < count) {
        far[g] = splat(coefficient / 18);
        near[g] = 2 * p[g].re * far[g] + coefficient;
    }
#pragma GCC unroll 16
    for (int k = 17; k > 3; k--) {
        coefficient *= k;
        EACH_IN_GROUP(g) if (g < count) {
            vec next = 2 * p[g].re * near[g] + (coefficient - z_norm(p[g]) * far[g]);
            far[g] = near[g], near[g] = next;
        }
    }
    EACH_IN_GROUP(g) if (g < count) {
        remainder[g] = (cvec){p[g].re * near[g] + (0.5 - z_norm(p[g]) * far[g]), p[g].im * near[g]};
    }
}

/* The numerator and denominator of a transform, and the sizes of the terms summed in each. */
typedef struct {
    cvec top, bottom, exponent;
    vec top_size, bottom_size;
} md1_fraction;

/* Right of p = 0 both sides are divided by exp(p). */
INLINE md1_fraction md1_away_from_zero(const ps_transform *f, cvec s, cvec p) {
    const cvec zero = z_real(splat(0)), one = z_real(splat(1));
    bits right = (bits)(p.re > 0);
    cvec decay = z_exp(z_blend(right, z_scale(-1, p), p));
    cvec grown = z_mul(s, z_blend(right, one, decay)), flat = z_blend(right, decay, one);
    cvec first = z_mul(s, grown), second = z_mul(md1_linear_part(f, s), flat);
    md1_fraction g = {.bottom = z_add(first, second), .exponent = zero};
    vec linear_size = f->load * (2 * z_size(s) + f->load * f->slack) * z_size(flat);
    g.bottom_size = 3 * (z_size(first) + linear_size)
                    + z_size(p) * z_size(z_blend(right, second, first));
    if (f->measure == PS_SF) {
        cvec rest = z_mul(z_linear(-f->slack, s, f->load * f->load), flat);
        g.top = z_add(grown, rest), g.top_size = z_size(grown) + z_size(rest);
    } else {
        g.top = z_scale(f->slack, z_mul(p, p)), g.top_size = z_size(g.top);
        g.exponent = z_blend(right, z_scale(-1, p), zero);
    }
    return g;
}

/* At p = 0 both sides vanish twice, so p^2 is divided out. */
INLINE md1_fraction md1_near_zero(const ps_transform *f, cvec s, cvec remainder) {
    cvec tail = z_linear(1, z_mul(s, remainder), 1);
    cvec top = f->measure == PS_SF ? tail : z_real(splat(f->slack));
    return (md1_fraction){top, z_linear(1, z_mul(s, tail), f->slack), z_real(splat(0)),
                          z_size(top), f->slack + 4 * z_size(s)};
}

INLINE md1_fraction md1_anywhere(const ps_transform *f, cvec s) {
    cvec p = z_linear(1, s, f->load), remainder;
    bits near = (bits)(z_norm(p) < MD1_NEAR_NORM);
    if (!any_lane(near)) return md1_away_from_zero(f, s, p);
    md1_second_remainders(1, &p, &remainder);
    md1_fraction g = md1_near_zero(f, s, remainder);
    if (!any_lane(~near)) return g;
    md1_fraction away = md1_away_from_zero(f, s, p);
    return (md1_fraction){
        z_blend(near, g.top, away.top), z_blend(near, g.bottom, away.bottom),
        z_blend(near, g.exponent, away.exponent), blend(near, g.top_size, away.top_size),
        blend(near, g.bottom_size, away.bottom_size)};
}

/* Without the factor exp(g.exponent). */
INLINE sample md1_quotient(md1_fraction g) {
    cvec inverse = z_inverse(g.bottom), value = z_mul(g.top, inverse);
    return (sample){value, z_size(inverse) * (4 * g.top_size + z_size(value) * g.bottom_size)};
}

static void md1_transform(const ps_transform *arguments, ps_nodes *nodes) {
    const ps_transform copy = *arguments, *f = &copy;
    if (f->part == PS_DELAY_TERM) {
        md1_delay_term(f, nodes);
        return;
    }
    EACH_VECTOR(i, nodes->count) {
        cvec s = node_at(nodes, i);
        md1_fraction g = md1_anywhere(f, s);
        sample at = md1_quotient(g);
        at.noise += 3 * z_size(at.value) * z_size(g.exponent);
        if (f->measure == PS_CDF) {
            cvec inverse = z_inverse(s);
            at = (sample){z_mul(at.value, inverse), at.noise * z_size(inverse)};
        }
        set_value(nodes, i, at.value, g.exponent, at.noise);
    }
}

INLINE void md1_samples(const ps_transform *f, const cvec *s, sample *samples) {
    cvec p[GROUP], remainder[GROUP];
    vec largest = splat(0);
    EACH_IN_GROUP(g) p[g] = z_linear(1, s[g], f->load);
    EACH_IN_GROUP(g) largest = at_least(largest, z_norm(p[g]));
    if (!any(largest >= MD1_NEAR_NORM)) {
        md1_second_remainders(GROUP, p, remainder);
        EACH_IN_GROUP(g) samples[g] = md1_quotient(md1_near_zero(f, s[g], remainder[g]));
        return;
    }
    EACH_IN_GROUP(g) {
        md1_fraction fraction = md1_anywhere(f, s[g]);
        sample at = md1_quotient(fraction);
        if (f->measure != PS_SF && any(fraction.exponent.re != 0)) {
            cvec factor = z_exp(fraction.exponent);
            at.noise += 3 * z_size(at.value) * z_size(fraction.exponent);
            at = (sample){z_mul(at.value, factor), at.noise * z_size(factor)};
        }
        samples[g] = at;
    }
}

static void md1_grid(const ps_rule *rule, const ps_transform *f, double abscissa, int n,
                     const double *time, double *value, double *error) {
    const ps_transform sf = {.measure = PS_SF, .load = f->load, .slack = f->slack};
    const ps_transform pdf = {.measure = PS_PDF, .load = f->load, .slack = f->slack};
    if (f->measure == PS_SF) invert_grid(md1_samples, rule, &sf, abscissa, n, time, value, error);
    else invert_grid(md1_samples, rule, &pdf, abscissa, n, time, value, error);
}

INLINE vec md1_pole_value(const ps_pieces *m, int measure, vec t, vec *error) {
    vec decay = m->rate * t, log_sf = m->log_coefficient - decay;
    *error = m->coefficient_error + m->rate_error * decay;
    if (measure == PS_LOGSF) {
        *error /= at_least(-log_sf, splat(1));
        return log_sf;
    }
    if (measure == PS_CDF) {
        vec cdf = -vexpm1(log_sf);
        *error = *error * (1 - cdf) / cdf + 4 * ULP;
        return cdf;
    }
    *error += 4 * ULP;
    return measure == PS_SF ? vexp(log_sf) : vexp(log_sf) * (m->rate / m->size);
}

/* One column of the rows that the lanes use; `shared` if they all use the same. */
INLINE vec md1_column(const double *const *row, int shared, int column) {
    if (shared) return splat(row[0][column]);
    vec entries;
    EACH_LANE(i) entries[i] = row[i][column];
    return entries;
}

/* `count` vectors of the time left to the next multiple become the measure there. */
INLINE void md1_row_values(const ps_pieces *m, int measure, const double *const *row, int shared,
                           int count, const vec *ahead, vec *result) {
    /* sf = factor (c_0 + ahead slope); the pdf takes j c_j in place of c_j. */
    vec odd[GROUP] = {0}, even[GROUP] = {0};
    for (int j = m->degree; j > 0; j -= 2) {
        vec upper = md1_column(row, shared, PS_ROW_SF + j);
        vec lower = md1_column(row, shared, PS_ROW_SF + j - 1);
        if (measure == PS_PDF) upper = unfused(upper * (j + 0.)), lower = unfused(lower * (j - 1.));
        EACH_IN_GROUP(g) if (g < count) {
            even[g] = even[g] * (ahead[g] * ahead[g]) + upper;
            odd[g] = odd[g] * (ahead[g] * ahead[g]) + lower;
        }
    }
    vec factor = md1_column(row, shared, PS_ROW_FACTOR);
    EACH_IN_GROUP(g) if (g < count) {
        vec slope = odd[g] + ahead[g] * even[g];
        vec scaled = md1_column(row, shared, PS_ROW_SF) + ahead[g] * slope;
        result[g] = measure == PS_SF    ? factor * scaled
                    : measure == PS_PDF ? factor * (slope * (1 / m->size))
                    : measure == PS_CDF
                        ? md1_column(row, shared, PS_ROW_CDF) - factor * ahead[g] * slope
                        : vlog(scaled) + md1_column(row, shared, PS_ROW_LOG_FACTOR);
    }
}

INLINE vec md1_row_error(const ps_pieces *m, int measure, vec count, vec result) {
    vec lost = m->row_error * pick(count > 0, count + 8, count);
    if (measure != PS_LOGSF) return lost;
    return lost / at_least(-result, splat(1)) + 2 * ULP * at_most(count, splat(1));
}

/* The first difference is exact within a factor 2 of the multiple: size_high has 26 bits. */
INLINE vec md1_short_of(const ps_pieces *m, vec multiple, vec point) {
    return (multiple * m->size_high - point) + multiple * m->size_low;
}

/* Whole groups of points that all lie in row `count`, clear of its ends. Returns how many. */
INLINE int md1_in_one_row(const ps_pieces *m, int measure, double count, int n, const double *x,
                          double *value, double *error) {
    const double *row = m->rows + (int)count * m->stride;
    int i = 0;
    for (; i + GROUP * LANES <= n; i += GROUP * LANES) {
        vec ahead[GROUP], result[GROUP];
        EACH_IN_GROUP(g) {
            ahead[g] = md1_short_of(m, splat(count + 1), load(x + i + g * LANES)) * (1 / m->size);
        }
        md1_row_values(m, measure, &row, 1, GROUP, ahead, result);
        EACH_IN_GROUP(g) {
            store(value + i + g * LANES, result[g]);
            store(error + i + g * LANES, md1_row_error(m, measure, splat(count), result[g]));
        }
    }
    return i;
}

INLINE vec md1_in_any_rows(const ps_pieces *m, int measure, vec point, vec t, vec *error) {
    vec nearest = vround(t), short_of = md1_short_of(m, nearest, point), result;
    vec spacing = (vec)((bits)point & 0x7ff0000000000000ULL) * 0x1p-51;
    vec count = pick(short_of > spacing, nearest - 1, nearest);
    vec ahead = md1_short_of(m, count + 1, point) * (1 / m->size);
    ahead = pick(vabs(short_of) <= spacing, splat(1), ahead);
    bits known = (bits)(count >= 0) & (bits)(count < m->built);
    count = blend(known, count, splat(0));
    bits index = (bits)(count + ROUNDER) & 0xffffffff;
    const double *row[LANES];
    if (any(count != count[0])) {
        EACH_LANE(lane) row[lane] = m->rows + index[lane] * m->stride;
        md1_row_values(m, measure, row, 0, 1, &ahead, &result);
    } else {
        row[0] = m->rows + index[0] * m->stride;
        md1_row_values(m, measure, row, 1, 1, &ahead, &result);
    }
    *error = blend(known, md1_row_error(m, measure, count, result), splat(NAN));
    return result;
}

INLINE void md1_values_of(const ps_pieces *pieces, int measure, int n, const double *x,
                          double *value, double *error) {
    const ps_pieces model = *pieces, *m = &model;
    /* Neighbours on a fine grid share a row. */
    double count = floor(x[0] / m->size);
    double low = (count + 1e-9) * m->size, high = (count + 1 - 1e-9) * m->size;
    int i = 0;
    if (0 <= count && count < m->built && low <= x[n - 1] && x[n - 1] < high
        && all_within(n, x, low, high))
        i = md1_in_one_row(m, measure, count, n, x, value, error);
    for (; i < n; i += LANES) {
        vec point = load(x + i), t = point / m->size, result = splat(0), lost = splat(0);
        bits far = (bits)(t >= m->pole_from);
        if (any_lane(far)) result = md1_pole_value(m, measure, t, &lost);
        if (any_lane(~far)) {
            vec near_lost, near = md1_in_any_rows(m, measure, point, t, &near_lost);
            result = blend(far, result, near), lost = blend(far, lost, near_lost);
        }
        store(value + i, result), store(error + i, lost);
    }
}

/* Points that the rows and the pole do not cover get a NaN error. */
static void md1_values(const ps_pieces *m, int measure, int n, const double *x, double *value,
                       double *error) {
    switch (measure) {
    case PS_SF: md1_values_of(m, PS_SF, n, x, value, error); break;
    case PS_LOGSF: md1_values_of(m, PS_LOGSF, n, x, value, error); break;
    case PS_CDF: md1_values_of(m, PS_CDF, n, x, value, error); break;
    default: md1_values_of(m, PS_PDF, n, x, value, error);
    }
}
