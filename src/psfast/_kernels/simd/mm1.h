/* M/M/1-PS for any job, mean size 1: Morrison's mixture of exponential laws, by the trapezoid
   rule in x = log tan(h/2). A mixture's count is a multiple of 8. */

static void mm1_mixture(ps_mixture *m, double root_load, double slack, double first, double step) {
    double skew = (1 + root_load) * (1 + root_load) / slack;
    EACH_VECTOR(i, m->count) {
        vec y = vexp(first + (lane_numbers() + (double)i) * step), square = y * y;
        vec excess = 4 * root_load * square / (1 + square), cot = 0.5 * (1 / y - y);
        vec sine_over_rate = 2 * y / ((1 + square) * (m->edge + excess));
        bits left = (bits)(cot > 0);
        vec angle = vatan2(blend(left, splat(1), skew * y), blend(left, skew * y, splat(1)));
        vec factor = 2 * slack * step * sine_over_rate * sine_over_rate;
        factor /= 1 + vexp(-PI * vabs(cot));
        vec exponent = -2 * angle * vabs(cot);
        store(m->excess + i, excess);
        store(m->log_weight + i, vlog(factor) + exponent);
        store(m->weight + i, factor * vexp(exponent));
    }
}

/* A node's term in the cdf; or in the sf or pdf times exp(edge time - log_scale). Its rounding
   error joins `noise`. */
INLINE vec mm1_term(int measure, double edge, vec excess, vec weight, vec log_weight, vec time,
                    double log_scale, vec *noise) {
    vec term;
    if (measure == PS_CDF) {
        term = -weight * vexpm1(-(edge + excess) * time);
        *noise += term * (16 + 4 * vabs(log_weight));
    } else {
        term = vexp(log_weight - excess * time - log_scale);
        if (measure == PS_PDF) term *= edge + excess;
        *noise += term * (16 + 6 * (vabs(log_weight) + excess * time));
    }
    return term;
}

/* The sum at one time, with the vectors running across the nodes. */
static ps_sums mm1_sum(const ps_mixture *m, int measure, double time, double log_scale) {
    vec total = splat(0), noise = splat(0), largest = splat(0);
    EACH_VECTOR(i, m->count) {
        vec term = mm1_term(measure, m->edge, load(m->excess + i), load(m->weight + i),
                            load(m->log_weight + i), splat(time), log_scale, &noise);
        total += term;
        largest = at_least(largest, term);
    }
    return gather_sums(total, noise, largest);
}

/* The sum at a vector of times. Its relative error is infinite where the nodes miss the peak, by
   the tests of MM1.sum_mixture. */
INLINE vec mm1_sum_across(const ps_mixture *m, int measure, vec time, vec *error) {
    vec total = splat(0), noise = splat(0), largest = splat(0);
    for (int k = 0; k < m->count; k += 8) {
        vec part = splat(0), term, exponent[8];
        if (measure == PS_CDF) {
#pragma GCC unroll 4
            for (int j = k; j < k + 8; j++) {
                part += mm1_term(measure, m->edge, splat(m->excess[j]), splat(m->weight[j]),
                                 splat(m->log_weight[j]), time, 0, &noise);
            }
            total += part;
            continue;
        }
        /* No exponent is positive, and a term below exp(-600) is nothing to a resolved total. */
        for (int j = 0; j < 8; j++)
            exponent[j] = at_least(m->log_weight[k + j] - m->excess[k + j] * time, splat(-600));
#pragma GCC unroll 8
        for (int j = 0; j < 8; j++) {
            term = vexp_within_range(exponent[j]);
            if (measure == PS_PDF) term *= m->edge + m->excess[k + j];
            part += term, largest = at_least(largest, term);
            noise -= term * exponent[j];
        }
        total += part;
        /* Later nodes decay faster, and weigh below 1 together: they would change no bit. */
        double last = m->weight[k + 7] * (measure == PS_PDF ? m->edge + m->excess[k + 7] : 1);
        if (!any(term >= 1e-22 * last * total)) break;
    }
    if (measure != PS_CDF) noise = 16 * total + 6 * noise;
    bits resolved = (bits)(total > 1e-200);
    if (measure != PS_CDF) {
        vec first = vexp(m->log_weight[0] - m->excess[0] * time);
        resolved &= (bits)(largest < 0.25 * total);
        resolved &= (bits)(first * (measure == PS_PDF ? m->edge : 1) < 1e-18 * total);
    }
    *error = blend(resolved, relative_error(total, ULP * noise), splat(INFINITY));
    return total;
}

/* Points that the model's own nodes do not cover get an error that is not finite. */
static void mm1_values(const ps_mixture *m, int measure, double unit, int n, const double *x,
                       double *value, double *error) {
    EACH_VECTOR(i, n) {
        vec time = load(x + i) / unit, decay = m->edge * time, lost, result;
        vec total = measure == PS_PDF ? mm1_sum_across(m, PS_PDF, time, &lost)
                                      : mm1_sum_across(m, PS_SF, time, &lost);
        vec tail = total * vexp(-decay);
        lost += 8 * ULP * decay;
        bits inside = (bits)(time > 0) & (bits)(lost < 0.1);
        if (measure == PS_PDF) {
            result = tail / unit, inside &= (bits)(tail >= 0x1p-1022);
        } else {
            result = measure == PS_SF ? tail : measure == PS_CDF ? 1 - tail : vlog(total) - decay;
            if (measure == PS_CDF) lost = 1.1 * lost * tail / result + 2 * ULP;
            /* A small cdf is summed itself, and so keeps a tail near 1 from wobbling. */
            bits early = inside & (bits)(tail > (measure == PS_CDF ? 0.5 : 0.99));
            if (any_lane(early)) {
                vec head_lost, head = mm1_sum_across(m, PS_CDF, time, &head_lost);
                if (measure != PS_CDF) {
                    head_lost = 1.1 * head_lost * head / (1 - head) + 2 * ULP;
                    head = measure == PS_SF ? 1 - head : vlog1p(-head);
                }
                result = blend(early, head, result), lost = blend(early, head_lost, lost);
            }
            if (measure == PS_LOGSF) lost = lost / at_least(-result, splat(1)) + 2 * ULP;
        }
        store(value + i, result), store(error + i, blend(inside, lost, splat(NAN)));
    }
}

/* The transform of the sf, or else of the pdf. */
INLINE sample mm1_sample(const ps_transform *f, cvec s) {
    const ps_mixture *m = f->mixture;
    cvec shifted = z_linear(1, s, m->edge), value = z_real(splat(0));
    vec noise = splat(0);
    for (int k = 0; k < m->count; k++) {
        double weight = m->weight[k] * (f->measure == PS_SF ? 1 : m->edge + m->excess[k]);
        cvec term = z_scale(weight, z_inverse(z_linear(1, shifted, m->excess[k])));
        value = z_add(value, term);
        noise += z_size(term);
    }
    return (sample){value, 3 * noise};
}

static void mm1_transform(const ps_transform *f, ps_nodes *nodes) {
    EACH_VECTOR(i, nodes->count) {
        cvec s = node_at(nodes, i);
        sample at = mm1_sample(f, s);
        if (f->measure == PS_CDF) {
            cvec inverse = z_inverse(s);
            at = (sample){z_mul(at.value, inverse), at.noise * z_size(inverse)};
        }
        set_value(nodes, i, at.value, z_real(splat(0)), at.noise);
    }
}

INLINE cvec mm1_on_rule(const ps_transform *f, const ps_rule_node *group, int g, cvec s,
                        void *state, vec *noise) {
    sample at = mm1_sample(f, s);
    *noise = g ? at_least(noise_in_sum(at), *noise) : noise_in_sum(at);
    return at.value;
}

static void mm1_grid(const ps_rule *rule, const ps_transform *f, double abscissa, int n,
                     const double *time, double *value, double *error) {
    const sampler model = {.take = mm1_on_rule};
    if (rule->is_line) invert_grid(model, 1, rule, f, abscissa, n, time, value, error);
    else invert_grid(model, 0, rule, f, abscissa, n, time, value, error);
}
