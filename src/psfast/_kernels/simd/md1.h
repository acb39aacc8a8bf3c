/* M/D/1-PS with size 1. With p = s + load,
   E exp(-s V) = slack p^2 / (s^2 exp(p) + load ((2 - load) s + load slack)). */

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

/* (exp(p) - 1 - p) / p^2 for |p| < 0.9, by Goertzel's real recurrence. */
INLINE cvec md1_second_remainder(cvec p) {
    vec twice = 2 * p.re, norm = z_norm(p), near = splat(0), far = splat(0);
    double coefficient = 1. / 6402373705728000;
#pragma GCC unroll 16
    for (int k = 18; k > 2; k--) {
        vec next = twice * near + (coefficient - norm * far);
        far = near, near = next, coefficient *= k;
    }
    return (cvec){p.re * near + (0.5 - norm * far), p.im * near};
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
INLINE md1_fraction md1_near_zero(const ps_transform *f, cvec s, cvec p) {
    cvec tail = z_linear(1, z_mul(s, md1_second_remainder(p)), 1);
    cvec top = f->measure == PS_SF ? tail : z_real(splat(f->slack));
    return (md1_fraction){top, z_linear(1, z_mul(s, tail), f->slack), z_real(splat(0)),
                          z_size(top), f->slack + 4 * z_size(s)};
}

static void md1_transform(const ps_transform *arguments, ps_nodes *nodes) {
    const ps_transform copy = *arguments, *f = &copy;
    if (f->part == PS_DELAY_TERM) {
        md1_delay_term(f, nodes);
        return;
    }
    EACH_VECTOR(i, nodes->count) {
        cvec s = node_at(nodes, i), p = z_linear(1, s, f->load);
        bits near = (bits)(z_norm(p) < 0.81);
        md1_fraction g = any_lane(near) ? md1_near_zero(f, s, p) : md1_away_from_zero(f, s, p);
        if (any_lane(near) && any_lane(~near)) {
            md1_fraction away = md1_away_from_zero(f, s, p);
            g = (md1_fraction){
                z_blend(near, g.top, away.top), z_blend(near, g.bottom, away.bottom),
                z_blend(near, g.exponent, away.exponent), blend(near, g.top_size, away.top_size),
                blend(near, g.bottom_size, away.bottom_size)};
        }
        cvec inverse = z_inverse(g.bottom), value = z_mul(g.top, inverse);
        vec noise = z_size(inverse) * (4 * g.top_size + z_size(value) * g.bottom_size)
                    + z_size(value) * z_size(g.exponent) * 3;
        if (f->measure == PS_CDF) {
            inverse = z_inverse(s);
            value = z_mul(value, inverse);
            noise *= z_size(inverse);
        }
        set_value(nodes, i, value, g.exponent, noise);
    }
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

INLINE vec md1_row_value(const ps_pieces *m, int measure, const double *const *row, int shared,
                         vec ahead) {
    /* sf = factor (c_0 + ahead slope); the pdf takes j c_j in place of c_j. */
    vec square = ahead * ahead, odd = splat(0), even = splat(0);
    for (int j = m->degree; j > 0; j -= 2) {
        vec upper = md1_column(row, shared, PS_ROW_SF + j);
        vec lower = md1_column(row, shared, PS_ROW_SF + j - 1);
        even = even * square + (measure == PS_PDF ? upper * (double)j : upper);
        odd = odd * square + (measure == PS_PDF ? lower * (double)(j - 1) : lower);
    }
    vec slope = odd + ahead * even, factor = md1_column(row, shared, PS_ROW_FACTOR);
    if (measure == PS_PDF) return factor * (slope * (1 / m->size));
    if (measure == PS_CDF) return md1_column(row, shared, PS_ROW_CDF) - factor * ahead * slope;
    vec scaled = md1_column(row, shared, PS_ROW_SF) + ahead * slope;
    if (measure == PS_SF) return factor * scaled;
    return vlog(scaled) + md1_column(row, shared, PS_ROW_LOG_FACTOR);
}

INLINE void md1_values_of(const ps_pieces *pieces, int measure, int n, const double *x,
                          double *value, double *error) {
    const ps_pieces model = *pieces, *m = &model;
    EACH_VECTOR(i, n) {
        vec point = load(x + i), t = point / m->size, result = splat(0), lost = splat(0);
        bits far = (bits)(t >= m->pole_from);
        if (any_lane(far)) result = md1_pole_value(m, measure, t, &lost);
        if (any_lane(~far)) {
            /* The distance to the nearest multiple is exact: size_high has 26 bits. */
            vec nearest = vround(t);
            vec short_of = (nearest * m->size_high - point) + nearest * m->size_low;
            vec spacing = (vec)((bits)point & 0x7ff0000000000000ULL) * 0x1p-51;
            short_of = pick(vabs(short_of) <= spacing, splat(0), short_of) * (1 / m->size);
            bits before = (bits)(short_of > 0);
            vec count = blend(before, nearest - 1, nearest);
            vec ahead = blend(before, short_of, 1 + short_of);
            bits known = (bits)(count >= 0) & (bits)(count < m->built);
            count = blend(known, count, splat(0));
            bits index = (bits)(count + ROUNDER) & 0xffffffff;
            const double *row[LANES];
            vec near;
            if (any(count != count[0])) {
                EACH_LANE(lane) row[lane] = m->rows + index[lane] * m->stride;
                near = md1_row_value(m, measure, row, 0, ahead);
            } else {
                row[0] = m->rows + index[0] * m->stride;
                near = md1_row_value(m, measure, row, 1, ahead);
            }
            vec near_lost = m->row_error * pick(count > 0, count + 8, count);
            if (measure == PS_LOGSF)
                near_lost = near_lost / at_least(-near, splat(1))
                            + 2 * ULP * at_most(count, splat(1));
            result = blend(far, result, near);
            lost = blend(far, lost, blend(known, near_lost, splat(NAN)));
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
