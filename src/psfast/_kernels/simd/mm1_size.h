/* M/M/1-PS given the size u, mean size 1. With s = (1 - r)(1 - load r)/r,
       near = 1 - r,    far = 1 - load r,    both = 1 - load r^2,
       G_0 = slack both/far^2 exp(-u (s + load near)),    w = load (near/far)^2 exp(-u both/r),
   the transform is G_0/(1 - w), and its n-th delay term is G_0 w^n. */

/* 2 log(near/far). */
INLINE cvec twice_log_ratio(double slack, cvec r, cvec near, cvec over_far) {
    return z_scale(2, z_log1p(z_scale(-slack, z_mul(r, over_far)), z_mul(near, over_far)));
}

/* Multiply value exp(exponent) by 1/(1 - w); returns the relative noise that this adds. */
INLINE vec divide_by_one_minus_w(cvec log_w, vec log_w_noise, cvec *value, cvec *exponent) {
    bits large = (bits)(log_w.re > 0);
    cvec gap = z_expm1(z_blend(large, z_scale(-1, log_w), log_w)), inverse = z_inverse(gap);
    *value = z_mul(*value, z_blend(large, inverse, z_scale(-1, inverse)));
    *exponent = z_blend(large, z_sub(*exponent, log_w), *exponent);
    vec sensitivity = z_size(z_linear(1, gap, 1)) * z_size(inverse);
    return 3 + log_w_noise * blend(large, sensitivity + 1, sensitivity);
}

/* Multiply value exp(exponent) by 1 + w + ... + w^(count - 1); returns the absolute noise. */
INLINE vec multiply_by_geometric_sum(double count, cvec log_w, vec log_w_noise, cvec *value,
                                     cvec *exponent) {
    bits large = (bits)(log_w.re > 0);
    cvec falling = z_blend(large, z_scale(-1, log_w), log_w);
    cvec all = z_expm1(z_scale(count, falling)), one = z_expm1(falling), inverse = z_inverse(one);
    cvec sum = z_mul(all, inverse);
    vec sensitivity = z_size(inverse) * (count * z_size(z_linear(1, all, 1))
                                         + z_size(sum) * z_size(z_linear(1, one, 1)));
    sensitivity += blend(large, count * z_size(sum), splat(0));
    vec noise = z_size(*value) * (log_w_noise * sensitivity + 4 * z_size(sum));
    *value = z_mul(*value, sum);
    *exponent = z_blend(large, z_add(*exponent, z_scale(count - 1, log_w)), *exponent);
    return noise;
}

/* At r = radius (1 - drop + i rise): the integrand's factor outside the exponent, and log w. */
typedef struct {
    vec drop, rise, log_w_noise;
    cvec r, over_r, near, over_far, both, value, log_ratio, log_w;
} circle_node;

/* All but log w and its parts, which `add_log_w` sets. */
INLINE void place_on_circle(const ps_circle *c, vec angle, circle_node *at) {
    double load = c->load, radius = c->radius;
    vec sine, cosine;
    vsincos(0.5 * angle, &sine, &cosine);
    vec drop = at->drop = 2 * sine * sine, rise = at->rise = 2 * sine * cosine;
    cvec r = at->r = (cvec){radius * (1 - drop), radius * rise};
    cvec over_r = at->over_r = (cvec){(1 - drop) / radius, -rise / radius};
    cvec near = at->near = (cvec){(1 - radius) + radius * drop, -r.im};
    cvec both = at->both = z_linear(load, z_mul(near, z_linear(1, r, 1)), c->slack);
    cvec over_far = at->over_far = z_inverse(z_linear(load, near, c->slack));
    cvec shared = z_mul(both, over_far), value = z_scale(c->slack, z_mul(shared, shared));
    at->value = z_mul(value, c->density ? over_r : z_div(over_far, near));
}

INLINE void add_log_w(const ps_circle *c, circle_node *at) {
    cvec delay = z_scale(c->size, z_mul(at->both, at->over_r));
    at->log_ratio = twice_log_ratio(c->slack, at->r, at->near, at->over_far);
    at->log_w = z_linear(1, z_sub(at->log_ratio, delay), c->log_load);
    at->log_w_noise = 2 * (z_size(at->log_ratio) + z_size(delay) - c->log_load);
}

/* The integrand whose mean over the circle sums the delay terms, less a constant exponent.
   For the terms begun that is the exponent at angle 0, which then moves by
   swing (cos h - 1) + i twist sin h. For the terms ahead it is
   count log(load) + u - (1 + load) time. */
static void mm1_size_circle(const ps_circle *c, ps_nodes *nodes, double first, double step) {
    double load = c->load, u = c->size;
    EACH_VECTOR(i, nodes->count) {
        vec angle = first + (lane_numbers() + (double)i) * step, noise;
        circle_node at = {0};
        place_on_circle(c, angle, &at);
        if (c->ahead_terms || c->count > 1) add_log_w(c, &at);
        cvec value = at.value, exponent;
        if (c->ahead_terms) {
            cvec powers = z_scale(c->count, at.log_ratio), wait = z_scale(u * c->ahead, at.over_r);
            cvec arrivals = z_scale(load * (c->time + c->count * u), at.r);
            exponent = z_add(z_sub(powers, wait), arrivals);
            noise = 10 + 3 * (z_size(powers) + z_size(wait) + z_size(arrivals));
            noise += divide_by_one_minus_w(at.log_w, at.log_w_noise, &value, &exponent);
            noise *= z_size(value);
        } else {
            exponent = (cvec){-c->swing * at.drop, c->twist * at.rise};
            noise = splat(0);
            if (c->count > 1) {
                noise = multiply_by_geometric_sum(c->count, at.log_w, at.log_w_noise, &value,
                                                  &exponent);
            }
            noise += z_size(value)
                     * (10 + 4 * c->swing * at.drop + 3 * c->twist_size * vabs(at.rise));
        }
        set_rule(nodes, i, at.r, z_real(splat(1)), z_real(splat(0)));
        set_value(nodes, i, value, exponent, noise);
    }
}

/* The values take the weights of the trapezoid rule on the upper half circle. Short passes overlap
   better than one long one. */
static void mm1_size_keep_circle(const ps_circle *c, ps_kept_circle *kept) {
    double panels = kept->count - 1;
    const cvec zero = z_real(splat(0));
    circle_node nodes[PS_BATCH / LANES];
    EACH_VECTOR(i, kept->count)
        place_on_circle(c, (lane_numbers() + (double)i) * (PI / panels), nodes + i / LANES);
    EACH_VECTOR(i, kept->count) add_log_w(c, nodes + i / LANES);
    EACH_VECTOR(i, kept->count) {
        vec k = lane_numbers() + (double)i, noise = splat(10), slope_noise;
        const circle_node *at = nodes + i / LANES;
        cvec value = at->value, slope = zero, ratio = zero;
        bits large = (bits)(at->log_w.re > 0);
        if (c->ahead_terms) {
            cvec exponent = zero;
            noise += divide_by_one_minus_w(at->log_w, at->log_w_noise, &value, &exponent);
            value = z_mul(value, z_exp(exponent));
            slope = at->log_ratio, slope_noise = 3 * z_size(slope);
        } else {
            ratio = z_exp(z_blend(large, z_scale(-1, at->log_w), at->log_w));
            slope = z_blend(large, at->log_w, zero);
            slope_noise = blend(large, 1.5 * at->log_w_noise, splat(0));
        }
        value = z_times(pick((k == 0) | (k == panels), splat(0.5), splat(1)) / panels, value);
        store(kept->drop + i, at->drop), store(kept->rise + i, at->rise);
        store(kept->value_re + i, value.re), store(kept->value_im + i, value.im);
        store(kept->value_size + i, vsqrt(z_norm(value))), store(kept->value_noise + i, noise);
        store(kept->slope_re + i, slope.re), store(kept->slope_im + i, slope.im);
        store(kept->slope_noise + i, slope_noise);
        store(kept->ratio_re + i, ratio.re), store(kept->ratio_im + i, ratio.im);
        store(kept->ratio_size + i, vsqrt(z_norm(ratio)));
        store(kept->ratio_noise + i, at->log_w_noise + 4);
    }
}

INLINE vec node_growth(const ps_circle *c, const ps_kept_circle *kept, double steps, int i) {
    return steps * load(kept->slope_re + i) - c->swing * load(kept->drop + i);
}

INLINE vec log_node_size(const ps_circle *c, const ps_kept_circle *kept, double steps, int i) {
    return node_growth(c, kept, steps, i) + rough_log(load(kept->value_size + i));
}

/* The mean over a kept circle at one time. For both kinds of terms, the exponent leaves out what
   swing and twist give at angle 0. Three passes keep the chains of dependence short. */
static ps_sums mm1_size_sum_circle(const ps_circle *c, const ps_kept_circle *kept) {
    double steps = c->ahead_terms ? c->count : c->count - 1;
    double modulus[PS_BATCH], sine[PS_BATCH], cosine[PS_BATCH];
    int powers = c->ahead_terms ? 0 : (int)steps;
    vec total = splat(0), noise = splat(0), largest = splat(0);
    /* An early node alone brings a rounding of 10 ulp, or exp(-34) of it. Nodes that are exp(-42)
       of it add less, even 128 of them with 24 terms each. The very first may be 0. */
    vec early = log_node_size(c, kept, steps, 0);
    double negligible = (early[0] > early[LANES - 1] ? early[0] : early[LANES - 1]) - 42;
    int count = kept->count;
    while (count > LANES && !any(log_node_size(c, kept, steps, count - LANES) > negligible))
        count -= LANES;
    EACH_VECTOR(i, count) {
        vec growth = node_growth(c, kept, steps, i);
        vec size = vexp_within_range(at_least(growth, splat(-400)));
        store(modulus + i, pick(growth < 400, size, splat(NAN)));
    }
    EACH_VECTOR(i, count) {
        vec across, along;
        vec phase = steps * load(kept->slope_im + i) + c->twist * load(kept->rise + i);
        vsincos(phase, &across, &along);
        store(sine + i, across), store(cosine + i, along);
    }
    EACH_VECTOR(i, count) {
        cvec value = {load(kept->value_re + i), load(kept->value_im + i)}, sum = value;
        cvec ratio = {load(kept->ratio_re + i), load(kept->ratio_im + i)};
        vec later = splat(0);
        for (int n = 0; n < powers; n++) {
            sum = z_add(value, z_mul(ratio, sum));
            later = (later + 1) * load(kept->ratio_size + i);
        }
        total += load(modulus + i) * (sum.re * load(cosine + i) - sum.im * load(sine + i));
        vec lost = load(kept->value_noise + i) + steps * load(kept->slope_noise + i)
                   + c->twist_size * (4 * load(kept->drop + i) + 3 * load(kept->rise + i));
        lost += later * (lost + steps * load(kept->ratio_noise + i));
        vec size = load(modulus + i) * load(kept->value_size + i);
        noise += size * lost, largest = at_least(largest, size);
    }
    return gather_sums(total, noise, largest);
}

/* Turn the transform of a density, value exp(exponent), into that of the measure. `lead` says
   that it holds the unit mass, so that the sf's transform is (1 - G)/s and not -G/s. */
INLINE void integrate_transform(int measure, int lead, cvec s, cvec *value, cvec *exponent,
                                vec *noise) {
    if (measure == PS_PDF) return;
    if (measure == PS_SF && lead) {
        bits large = (bits)(exponent->re > 0);
        cvec decay = z_exp(z_blend(large, z_scale(-1, *exponent), *exponent));
        cvec one = z_blend(large, decay, z_real(splat(1)));
        *value = z_sub(one, z_blend(large, *value, z_mul(*value, decay)));
        *noise = blend(large, *noise, *noise * z_size(decay)) + z_size(one);
        *exponent = z_blend(large, *exponent, z_real(splat(0)));
    } else if (measure == PS_SF) {
        *value = z_scale(-1, *value);
    }
    cvec inverse = z_inverse(s);
    *value = z_mul(*value, inverse);
    *noise *= z_size(inverse);
}

static void mm1_size_transform(const ps_transform *f, ps_nodes *nodes) {
    double load = f->load, slack = f->slack, u = f->size, n = f->term;
    double top = (1 + sqrt(load)) * (1 + sqrt(load)), edge = slack * slack / top;
    const cvec zero = z_real(splat(0));
    EACH_VECTOR(i, nodes->count) {
        cvec s = z_scale(f->part == PS_TERMS_AHEAD ? -1 : 1, node_at(nodes, i));
        cvec p = z_linear(1, s, 1 + load);
        cvec root = z_sqrt_toward(z_mul(z_linear(1, s, edge), z_linear(1, s, top)), p);
        cvec r = z_scale(2, z_inverse(z_add(p, root)));
        /* Left of the cut's middle, 1 - load r no longer cancels but s + slack + root may. */
        cvec far = z_blend((bits)(p.re > 0), z_mul(z_linear(0.5, z_add(s, root), 0.5 * slack), r),
                           z_linear(-load, r, 1));
        cvec over_far = z_inverse(far), near = z_mul(z_mul(s, r), over_far);
        cvec log_ratio = twice_log_ratio(slack, r, near, over_far), delay = z_scale(u, root);
        cvec value = z_scale(slack, z_mul(z_mul(root, r), z_mul(over_far, over_far)));
        cvec exponent = z_scale(-u * load, near);
        /* Beside a branch point the root magnifies the rounding of s. */
        vec noise = z_size(s) * z_size(p) / (z_norm(root) * (1 + z_size(delay)));
        noise = 10 + 6 * z_size(exponent) + 4 * (1 + u * sqrt(load)) * noise;

        if (f->part == PS_WHOLE) {
            exponent = z_sub(exponent, z_scale(u, s));
            noise += 2 * u * z_size(s);
        } else {
            /* w exp(s u) = load (near/far)^2 exp(-u (1 + load - 2 load r)). */
            cvec arrivals = z_scale(2 * u * load, r);
            cvec step = z_linear(1, z_add(log_ratio, arrivals), f->log_load - u * (1 + load));
            exponent = n > 0 ? z_add(exponent, z_scale(n, step)) : exponent;
            noise += 2 * n * (z_size(log_ratio) + z_size(arrivals) + u * (1 + load) - f->log_load);
        }
        if (f->part != PS_DELAY_TERM) {
            cvec log_w = z_linear(1, z_sub(log_ratio, delay), f->log_load);
            vec log_w_noise = 2 * (z_size(log_ratio) + z_size(delay) - f->log_load);
            noise += divide_by_one_minus_w(log_w, log_w_noise, &value, &exponent);
        } else if (f->measure == PS_PDF) {
            /* Less the atom: the term is atom exp(excess), and excess vanishes with r. */
            cvec loaded = z_scale(-load, r), squared = z_mul(loaded, r);
            cvec excess = z_sub(z_log1p(squared, z_mul(root, r)), z_scale(2, z_log1p(loaded, far)));
            excess = z_add(excess, z_add(z_scale(n, log_ratio), z_scale(-(2 * n + 1) * u, loaded)));
            bits large = (bits)(excess.re > 0);
            value = z_expm1(z_blend(large, z_scale(-1, excess), excess));
            value = z_blend(large, z_scale(-slack, value), z_scale(slack, value));
            double log_atom = n * (f->log_load - u) - (n + 1) * u * load;
            exponent = z_linear(1, z_blend(large, excess, zero), log_atom);
            noise += 4 * z_size(excess);
        }
        noise *= z_size(value);
        int lead = f->part == PS_WHOLE || (f->part == PS_DELAY_TERM && n == 0);
        integrate_transform(f->measure, lead, s, &value, &exponent, &noise);
        set_value(nodes, i, value, exponent, noise);
    }
}
