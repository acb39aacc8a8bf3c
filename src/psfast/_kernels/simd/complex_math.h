/* Complex functions on vectors. Moduli must stay between 1e-150 and 1e150. */

typedef struct {
    vec re, im;
} cvec;

INLINE cvec z_real(vec x) { return (cvec){x, splat(0)}; }
INLINE cvec z_add(cvec a, cvec b) { return (cvec){a.re + b.re, a.im + b.im}; }
INLINE cvec z_sub(cvec a, cvec b) { return (cvec){a.re - b.re, a.im - b.im}; }
INLINE cvec z_conjugate(cvec a) { return (cvec){a.re, -a.im}; }
INLINE cvec z_scale(double k, cvec a) { return (cvec){k * a.re, k * a.im}; }
INLINE cvec z_linear(double k, cvec a, double b) { return (cvec){k * a.re + b, k * a.im}; }
INLINE vec z_norm(cvec a) { return a.re * a.re + a.im * a.im; }
/* Within a factor sqrt 2 of the modulus, which serves for error estimates. */
INLINE vec z_size(cvec a) { return vabs(a.re) + vabs(a.im); }

INLINE cvec z_blend(bits mask, cvec yes, cvec no) {
    return (cvec){blend(mask, yes.re, no.re), blend(mask, yes.im, no.im)};
}

INLINE cvec z_mul(cvec a, cvec b) {
    return (cvec){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

INLINE cvec z_load(const double *p) { return (cvec){load(p), load(p + LANES)}; }
INLINE void z_store(double *p, cvec z) { store(p, z.re), store(p + LANES, z.im); }
INLINE cvec z_times(vec k, cvec a) { return (cvec){k * a.re, k * a.im}; }
INLINE cvec z_plus_scaled(cvec sum, double k, cvec a) {
    return (cvec){sum.re + k * a.re, sum.im + k * a.im};
}
INLINE cvec z_minus_product(cvec sum, cvec a, cvec b) {
    return (cvec){sum.re - a.re * b.re + a.im * b.im, sum.im - a.re * b.im - a.im * b.re};
}

/* NaN, not a false 0, where the squared modulus overflows. */
INLINE cvec z_inverse(cvec a) {
    vec norm = z_norm(a), scale = 1 / norm + (norm - norm);
    return (cvec){a.re * scale, -a.im * scale};
}

INLINE cvec z_div(cvec a, cvec b) { return z_mul(a, z_inverse(b)); }

INLINE cvec z_exp(cvec a) {
    vec sine, cosine, modulus = vexp(a.re);
    vsincos(a.im, &sine, &cosine);
    return (cvec){modulus * cosine, modulus * sine};
}

INLINE cvec z_expm1(cvec a) {
    vec sine, cosine, growth = vexpm1(a.re);
    vsincos(0.5 * a.im, &sine, &cosine);
    vec twice = 2 * (growth + 1) * sine;
    return (cvec){growth - twice * sine, twice * cosine};
}

/* log(1 + a), given 1 + a too, since either may be the one known accurately. */
INLINE cvec z_log1p(cvec a, cvec sum) {
    bits small = (bits)(z_norm(a) < 0.25);
    vec excess = a.re * (2 + a.re) + a.im * a.im;
    vec norm = blend(small, 1 + excess, z_norm(sum));
    vec lost = blend(small, (excess - (norm - 1)) / norm, splat(0));
    return (cvec){0.5 * (vlog(norm) + lost), vatan2(blend(small, a.im, sum.im), sum.re)};
}

/* The square root of a that points the way of `direction`. */
INLINE cvec z_sqrt_toward(cvec a, cvec direction) {
    vec large = vsqrt(0.5 * (vsqrt(z_norm(a)) + vabs(a.re))), small = 0.5 * a.im / large;
    cvec root = z_blend((bits)(a.re < 0), (cvec){small, large}, (cvec){large, small});
    bits opposed = (bits)(root.re * direction.re + root.im * direction.im < 0);
    return z_blend(opposed, z_scale(-1, root), root);
}

INLINE cvec node_at(const ps_nodes *nodes, int i) {
    return (cvec){load(nodes->re + i), load(nodes->im + i)};
}

INLINE void set_rule(ps_nodes *nodes, int i, cvec s, cvec weight, cvec shift) {
    store(nodes->re + i, s.re), store(nodes->im + i, s.im);
    store(nodes->weight_re + i, weight.re), store(nodes->weight_im + i, weight.im);
    store(nodes->shift_re + i, shift.re), store(nodes->shift_im + i, shift.im);
}

INLINE void set_value(ps_nodes *nodes, int i, cvec value, cvec exponent, vec noise) {
    store(nodes->value_re + i, value.re), store(nodes->value_im + i, value.im);
    store(nodes->exponent_re + i, exponent.re), store(nodes->exponent_im + i, exponent.im);
    store(nodes->noise + i, noise);
}
