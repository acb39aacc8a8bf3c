/* M/D/1-PS with size 1. With p = s + load,
   E exp(-s V) = slack p^2 / (s^2 exp(p) + load ((2 - load) s + load slack)). */

/* Below this |p|^2 a series takes the place of exp(p). */
#define MD1_NEAR_NORM 0.81
/* The rounding of 1/G from its Taylor series, in ulp. */
#define MD1_TAYLOR_NOISE 16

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
    double coefficient = 1. / 355687428096000; /* 1/17! */
    vec norm = z_norm(p), far = splat(coefficient / 18), near = 2 * p.re * far + coefficient;
#pragma GCC unroll 16
    for (int k = 17; k > 3; k--) {
        coefficient *= k;
        vec next = 2 * p.re * near + (coefficient - norm * far);
        far = near, near = next;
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

INLINE md1_fraction md1_blend(bits mask, md1_fraction yes, md1_fraction no) {
    return (md1_fraction){
        z_blend(mask, yes.top, no.top), z_blend(mask, yes.bottom, no.bottom),
        z_blend(mask, yes.exponent, no.exponent), blend(mask, yes.top_size, no.top_size),
        blend(mask, yes.bottom_size, no.bottom_size)};
}

INLINE md1_fraction md1_anywhere(const ps_transform *f, cvec s) {
    cvec p = z_linear(1, s, f->load);
    bits near = (bits)(z_norm(p) < MD1_NEAR_NORM);
    if (!any_lane(near)) return md1_away_from_zero(f, s, p);
    md1_fraction g = md1_near_zero(f, s, p);
    if (!any_lane(~near)) return g;
    return md1_blend(near, g, md1_away_from_zero(f, s, p));
}

/* The rounding error of the quotient, times the denominator. */
INLINE vec md1_lost(md1_fraction g, cvec quotient) {
    return 4 * g.top_size + z_size(quotient) * g.bottom_size;
}

/* Without the factor exp(g.exponent). */
INLINE sample md1_quotient(md1_fraction g) {
    cvec inverse = z_inverse(g.bottom), value = z_mul(g.top, inverse);
    return (sample){value, z_size(inverse) * md1_lost(g, value)};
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

/* With exp(p) given, and good to `slip` ulp. It cannot overflow on a rule's contour. */
INLINE md1_fraction md1_from_growth(const ps_transform *f, cvec s, cvec p, cvec growth, vec slip) {
    cvec grown = z_mul(s, growth), first = z_mul(s, grown);
    md1_fraction g = {.bottom = z_add(first, md1_linear_part(f, s))};
    g.bottom_size = slip * z_size(first) + 3 * f->load * (2 * z_size(s) + f->load * f->slack);
    if (f->measure == PS_SF) {
        cvec rest = z_linear(-f->slack, s, f->load * f->load);
        g.top = z_add(grown, rest), g.top_size = 0.25 * slip * z_size(grown) + z_size(rest);
    } else {
        g.top = z_scale(f->slack, z_mul(p, p)), g.top_size = z_size(g.top);
    }
    return g;
}

/* Euler's rule: each exp(p) is an earlier one, turned by a fixed angle. They are good to `slip`
   ulp. */
typedef struct {
    cvec growth[GROUP], turn;
    vec slip;
    int has_near;
} md1_line;

INLINE void md1_start_line(const ps_transform *f, const ps_rule *rule, double abscissa, vec scale,
                           void *state) {
    md1_line *line = state;
    vec real = abscissa + rule->node[0].re * scale + f->load;
    line->growth[0] = z_real(vexp(real));
    EACH_IN_GROUP(g) if (g) line->growth[g] = z_exp((cvec){real, rule->node[g].im * scale});
    vsincos(rule->node[GROUP].im * scale, &line->turn.im, &line->turn.re);
    line->slip = splat(3), line->has_near = 1;
}

/* Since exp(p) comes free, the series is kept for the nodes that would lose most without it. */
#define MD1_LINE_NEAR_NORM (MD1_NEAR_NORM / 9)

/* Not inlined: its work would crowd the registers of the usual case. */
static __attribute__((noinline)) sample md1_line_near_zero(ps_transform f, cvec s, cvec growth,
                                                           vec slip) {
    cvec p = z_linear(1, s, f.load);
    md1_fraction away = md1_from_growth(&f, s, p, growth, slip + z_size(p));
    bits near = (bits)(z_norm(p) < MD1_LINE_NEAR_NORM);
    return md1_quotient(md1_blend(near, md1_near_zero(&f, s, p), away));
}

INLINE cvec md1_on_line(const ps_transform *f, const ps_rule_node *group, int g, cvec s,
                        void *state, vec *noise) {
    md1_line *line = state;
    cvec p = z_linear(1, s, f->load), growth = line->growth[g], value;
    line->growth[g] = z_mul(growth, line->turn);
    /* The nodes lead away from p = 0 and the pole, so the first is nearest and has most noise. */
    if (g == 0) {
        line->has_near = line->has_near && any(z_norm(p) < MD1_LINE_NEAR_NORM);
        line->slip += 2;
    }
    if (__builtin_expect(line->has_near, 0)) {
        sample at = md1_line_near_zero(*f, s, growth, line->slip);
        *noise = g ? at_least(noise_in_sum(at), *noise) : noise_in_sum(at);
        return at.value;
    }
    md1_fraction away = md1_from_growth(f, s, p, growth, line->slip + z_size(p));
    vec inverse_norm = 1 / z_norm(away.bottom);
    value = z_times(inverse_norm, z_mul(away.top, z_conjugate(away.bottom)));
    vec lost = z_size(away.bottom) * inverse_norm * md1_lost(away, value);
    if (g == 0) *noise = noise_in_sum((sample){value, lost});
    return value;
}

/* Talbot's rule: its heavy nodes lie close round the dominant pole, so few terms of the Taylor
   series of 1/G there are needed, and no exponential. At the rule's node w for time 1,
   1/G = w (term[0] + term[1] w + ...). An even `count` of terms is kept. */
typedef struct {
    vec term[PS_TAYLOR_TERMS], scale, near[GROUP], far[GROUP];
    int count;
} md1_taylor;

INLINE void md1_start_taylor(const ps_transform *f, const ps_rule *rule, double abscissa, vec scale,
                             void *state) {
    md1_taylor *series = state;
    vec power = scale, negligible = ULP / 4 * f->taylor[0] * rule->moment[0] * scale;
    bits counts = ~(bits){0};
    series->scale = scale;
    for (int k = 0; k < PS_TAYLOR_TERMS; k++, power *= scale) {
        vec term = f->taylor[k] * power;
        /* Each time drops its own terms, so its value does not depend on the other lanes. */
        counts &= ~(bits)(term * rule->moment[k] < negligible);
        series->count = k;
        if (k && k % 2 == 0 && !any_lane(counts)) return;
        series->term[k] = blend(counts, term, splat(0));
    }
    series->count = PS_TAYLOR_TERMS;
    series->term[0] = blend(counts, splat(NAN), series->term[0]);
}

/* Goertzel's real recurrence, at GROUP nodes side by side. */
INLINE void md1_sum_taylor(md1_taylor *series, const ps_rule_node *group) {
    vec near[GROUP], far[GROUP];
    ptrdiff_t k = series->count - 2;
    EACH_IN_GROUP(g) {
        far[g] = series->term[k + 1], near[g] = 2 * group[g].re * far[g] + series->term[k];
    }
    while ((k -= 2) >= 0) EACH_IN_GROUP(g) {
        far[g] = 2 * group[g].re * near[g] + (series->term[k + 1] - node_norm(group + g) * far[g]);
        near[g] = 2 * group[g].re * far[g] + (series->term[k] - node_norm(group + g) * near[g]);
    }
    EACH_IN_GROUP(g) series->near[g] = near[g], series->far[g] = far[g];
}

INLINE cvec md1_by_taylor(const ps_transform *f, const ps_rule_node *group, int g, cvec s,
                          void *state, vec *noise) {
    md1_taylor *series = state;
    if (g == 0) md1_sum_taylor(series, group);
    cvec reciprocal = {group[g].re * series->near[g] - node_norm(group + g) * series->far[g],
                       group[g].im * series->near[g]};
    /* The sf has the transform (1 - G)/s. */
    int is_sf = f->measure == PS_SF;
    cvec top = z_linear(1, reciprocal, -1), bottom = is_sf ? z_mul(s, reciprocal) : reciprocal;
    vec inverse_norm = 1 / z_norm(bottom);
    cvec product = is_sf ? z_mul(top, z_conjugate(bottom)) : z_conjugate(bottom);
    cvec value = z_times(inverse_norm, product);
    /* The node on the real axis stands for all. It is the nearest both to the pole and to s = 0,
       where the top cancels and so does s itself. */
    if (g == 0 && __builtin_expect(group->im == 0, 0)) {
        vec slip = splat(MD1_TAYLOR_NOISE);
        if (is_sf) slip += vabs(top.re) * (1 + group->re * series->scale / vabs(s.re));
        *noise = noise_in_sum((sample){value, slip * z_size(bottom) * inverse_norm});
    }
    return value;
}

INLINE void md1_grid_of(int measure, const ps_rule *rule, const ps_transform *given,
                        double abscissa, int n, const double *time, double *value, double *error) {
    const ps_transform f = {
        .measure = measure, .load = given->load, .slack = given->slack, .taylor = given->taylor};
    md1_line line;
    md1_taylor series;
    if (rule->is_line) {
        const sampler on_line = {md1_start_line, md1_on_line, &line};
        invert_grid(on_line, 1, rule, &f, abscissa, n, time, value, error);
    } else {
        const sampler by_series = {md1_start_taylor, md1_by_taylor, &series};
        invert_grid(by_series, 0, rule, &f, abscissa, n, time, value, error);
    }
}

static void md1_grid(const ps_rule *rule, const ps_transform *f, double abscissa, int n,
                     const double *time, double *value, double *error) {
    if (f->measure == PS_SF) md1_grid_of(PS_SF, rule, f, abscissa, n, time, value, error);
    else md1_grid_of(PS_PDF, rule, f, abscissa, n, time, value, error);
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

/* The measure, from the first four entries of a row and the time left to the next multiple:
   sf = factor (c_0 + ahead slope). For the pdf, `slope` takes j c_j in place of c_j. */
INLINE vec md1_row_value(const ps_pieces *m, int measure, const vec *head, vec ahead, vec slope) {
    vec factor = head[PS_ROW_FACTOR], scaled = head[PS_ROW_SF] + ahead * slope;
    return measure == PS_SF    ? factor * scaled
           : measure == PS_PDF ? factor * (slope * (1 / m->size))
           : measure == PS_CDF ? head[PS_ROW_CDF] - factor * ahead * slope
                               : vlog(scaled) + head[PS_ROW_LOG_FACTOR];
}

INLINE vec md1_row_error(const ps_pieces *m, int measure, vec count, vec result) {
    vec lost = m->row_error * pick(count == 0, count, count + 8);
    if (measure != PS_LOGSF) return lost;
    return lost / at_least(-result, splat(1)) + 2 * ULP * at_most(count, splat(1));
}

/* The first difference is exact within a factor 2 of the multiple: size_high has 26 bits. */
INLINE vec md1_short_of(const ps_pieces *m, vec multiple, vec point) {
    return (multiple * m->size_high - point) + multiple * m->size_low;
}

/* Points that all lie in row `count`, clear of its ends. */
INLINE void md1_in_one_row(const ps_pieces *m, int measure, double count, int n, const double *x,
                           double *value, double *error) {
    const double *row = m->rows + (int)count * m->stride;
    const vec head[4] = {splat(row[0]), splat(row[1]), splat(row[2]), splat(row[3])};
    EACH_VECTOR(i, n) {
        vec ahead = md1_short_of(m, splat(count + 1), load(x + i)) * (1 / m->size);
        vec slope = shared_polynomial(ahead, row + PS_ROW_SF + 1, m->degree, measure == PS_PDF);
        vec result = md1_row_value(m, measure, head, ahead, slope);
        store(value + i, result), store(error + i, md1_row_error(m, measure, splat(count), result));
    }
}

/* Up to PS_BATCH points anywhere. The first pass leaves each point's row in `counts`, or NaN,
   and its time ahead in `value`. Short passes overlap better than one long one. */
INLINE void md1_in_any_rows(const ps_pieces *m, int measure, int n, const double *x, double *value,
                            double *error) {
    double counts[PS_BATCH], times[PS_BATCH], slopes[PS_BATCH];
    uint64_t offsets[PS_BATCH];
    double row_bytes = m->stride * sizeof(double);
    bits any_near = {0}, any_far = {0};
    EACH_VECTOR(i, n) {
        vec point = load(x + i), t = point / m->size;
        vec nearest = vround(t), short_of = md1_short_of(m, nearest, point);
        vec spacing = (vec)((bits)point & 0x7ff0000000000000ULL) * 0x1p-51;
        vec count = pick(short_of > spacing, nearest - 1, nearest);
        vec ahead = md1_short_of(m, count + 1, point) * (1 / m->size);
        bits known = (bits)(count >= 0) & (bits)(count < m->built), far = (bits)(t >= m->pole_from);
        bits offset = known & (bits)(count * row_bytes + ROUNDER) & 0xffffffff;
        store(value + i, pick(vabs(short_of) <= spacing, splat(1), ahead));
        store(counts + i, blend(known, count, splat(NAN))), store(times + i, t);
        memcpy(offsets + i, &offset, sizeof offset);
        any_near |= ~far, any_far |= far;
    }
    if (any_lane(any_near)) {
        const double *first = m->rows + PS_ROW_SF + 1;
        own_polynomials(n, value, first, offsets, m->degree, measure == PS_PDF, slopes);
        EACH_VECTOR(i, n) {
            vec head[4];
            gather_quads(m->rows, offsets + i, head);
            vec result = md1_row_value(m, measure, head, load(value + i), load(slopes + i));
            store(value + i, result);
            store(error + i, md1_row_error(m, measure, load(counts + i), result));
        }
    }
    if (any_lane(any_far)) EACH_VECTOR(i, n) {
        bits far = (bits)(load(times + i) >= m->pole_from);
        vec lost, result = md1_pole_value(m, measure, load(times + i), &lost);
        store(value + i, blend(far, result, load(value + i)));
        store(error + i, blend(far, lost, load(error + i)));
    }
}

INLINE void md1_values_of(const ps_pieces *pieces, int measure, int n, const double *x,
                          double *value, double *error) {
    const ps_pieces model = *pieces, *m = &model;
    /* Neighbours on a fine grid share a row, or the pole. */
    double count = floor(x[0] / m->size);
    double low = (count + 1e-9) * m->size, high = (count + 1 - 1e-9) * m->size;
    if (0 <= count && count < m->built && low <= x[n - 1] && x[n - 1] < high
        && all_within(n, x, low, high)) {
        md1_in_one_row(m, measure, count, n, x, value, error);
    } else if (count >= m->pole_from
               && all_within(n, x, (m->pole_from + 1e-9) * m->size, INFINITY)) {
        EACH_VECTOR(i, n) {
            vec lost, result = md1_pole_value(m, measure, load(x + i) / m->size, &lost);
            store(value + i, result), store(error + i, lost);
        }
    } else {
        for (int i = 0; i < n; i += PS_BATCH) {
            int batch = n - i < PS_BATCH ? n - i : PS_BATCH;
            md1_in_any_rows(m, measure, batch, x + i, value + i, error + i);
        }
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
