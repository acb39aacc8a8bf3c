/* Nodes of the inversion contours, and the sum over any set of nodes. */

INLINE vec rotated(vec x, int by) {
    vec moved;
#pragma GCC unroll 8
    EACH_LANE(i) moved[i] = x[(i + by) % LANES];
    return moved;
}

INLINE ps_sums gather_sums(vec total, vec noise, vec largest) {
    /* Halving keeps the even lanes apart from the odd ones. */
#pragma GCC unroll 2
    for (int half = LANES / 2; half > 1; half /= 2) {
        total += rotated(total, half), noise += rotated(noise, half);
        largest = at_least(largest, rotated(largest, half));
    }
    double most = largest[0] > largest[1] ? largest[0] : largest[1];
    return (ps_sums){total[0], total[1], noise[0] + noise[1], most};
}

/* s = crossing + scale (a cot a - 1 + i stretch a) at a = first + k step, with weight s'(a)/i. */
static void talbot_nodes(ps_nodes *nodes, double crossing, double scale, double stretch,
                         double time, double first, double step) {
    static const double bend_series[4] = {-1. / 3, -1. / 45, -2. / 945, -1. / 4725};
    static const double slope_series[4] = {2. / 3, 4. / 45, 4. / 315, 8. / 4725};
    EACH_VECTOR(i, nodes->count) {
        vec k = at_most(lane_numbers() + (double)i, splat(nodes->count - 1));
        vec angle = first + k * step, square = angle * angle, sine, cosine;
        vsincos(angle, &sine, &cosine);
        vec cot = cosine / sine;
        bits small = (bits)(angle < 0.04);
        vec bend = blend(small, square * polynomial(square, bend_series, 4), angle * cot - 1);
        vec slope =
            blend(small, angle * polynomial(square, slope_series, 4), angle + bend * cot);
        cvec offset = {scale * bend, scale * stretch * angle};
        cvec weight = {splat(scale * stretch), scale * slope};
        set_rule(nodes, i, z_linear(1, offset, crossing), weight, z_scale(time, offset));
    }
}

/* s = crossing + i pi k / (division time) from k = first, with weight exp(i time Im s).
   `division` is 2 or 4, and `first` a multiple of 8. */
static void line_nodes(ps_nodes *nodes, double crossing, double time, int first, int division) {
    static const double H = 0.70710678118654752440;
    const double cosines[2][8] = {{1, 0, -1, 0, 1, 0, -1, 0}, {1, H, 0, -H, -1, -H, 0, H}};
    const double sines[2][8] = {{0, 1, 0, -1, 0, 1, 0, -1}, {0, H, 1, H, 0, -H, -1, -H}};
    double step = PI / (division * time);
    EACH_VECTOR(i, nodes->count) {
        cvec s = {splat(crossing), (lane_numbers() + (double)(first + i)) * step};
        cvec weight = {load(cosines[division / 4] + i % 8), load(sines[division / 4] + i % 8)};
        set_rule(nodes, i, s, weight, z_real(splat(0)));
    }
}

/* The real parts of the terms, times exp(-log_scale). */
static ps_sums sum_nodes(ps_nodes *nodes, double log_scale) {
    vec total = splat(0), noise = splat(0);
    EACH_VECTOR(i, nodes->count) {
        cvec weight = {load(nodes->weight_re + i), load(nodes->weight_im + i)};
        cvec shift = {load(nodes->shift_re + i), load(nodes->shift_im + i)};
        cvec value = {load(nodes->value_re + i), load(nodes->value_im + i)};
        cvec exponent = {load(nodes->exponent_re + i) - log_scale, load(nodes->exponent_im + i)};
        exponent = z_add(exponent, shift);
        vec sine, cosine, modulus = splat(1);
        cvec factor = weight;
        if (any(z_size(exponent) != 0)) {
            modulus = vexp(exponent.re);
            vsincos(exponent.im, &sine, &cosine);
            factor = z_mul(weight, (cvec){modulus * cosine, modulus * sine});
        }
        bits counts = (bits)(lane_numbers() + (double)i < (double)nodes->count);
        counts &= (bits)(modulus != 0);
        vec term = blend(counts, z_mul(factor, value).re, splat(0));
        vec lost = load(nodes->noise + i) + z_size(value) * (2 + z_size(shift));
        store(nodes->term + i, term);
        total += term;
        noise += blend(counts, modulus * z_size(weight) * lost, splat(0));
    }
    return gather_sums(total, noise, splat(0));
}
