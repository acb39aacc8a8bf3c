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

/* The cdf; or the sf or pdf times exp(edge time - log_scale). */
static ps_sums mm1_sum(const ps_mixture *m, int measure, double time, double log_scale) {
    vec total = splat(0), noise = splat(0), largest = splat(0);
    EACH_VECTOR(i, m->count) {
        vec excess = load(m->excess + i), log_weight = load(m->log_weight + i), term;
        if (measure == PS_CDF) {
            term = -load(m->weight + i) * vexpm1(-(m->edge + excess) * time);
            noise += term * (16 + 4 * vabs(log_weight));
        } else {
            term = vexp(log_weight - excess * time - log_scale);
            if (measure == PS_PDF) term *= m->edge + excess;
            noise += term * (16 + 6 * (vabs(log_weight) + excess * time));
        }
        total += term;
        largest = at_least(largest, term);
    }
    return gather_sums(total, noise, largest);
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

INLINE void mm1_samples(const ps_transform *f, const cvec *s, sample *samples) {
    EACH_IN_GROUP(g) samples[g] = mm1_sample(f, s[g]);
}

static void mm1_grid(const ps_rule *rule, const ps_transform *f, double abscissa, int n,
                     const double *time, double *value, double *error) {
    invert_grid(mm1_samples, rule, f, abscissa, n, time, value, error);
}
