/* a(s, u) = 1/E exp(-s V(u)) for any law of sizes, with the vectors running across s.

   With a = 1 + s integral b, the slope solves b = a + load (P(B > .) * b) + forcing. Galerkin's
   method steps it from one panel to the next. `a` is carried as state of its own, so that it
   stays relatively accurate when it decays. */

typedef struct {
    cvec a, rise;  /* rise = (a - 1)/s */
    vec log_scale; /* a and the history are stored over exp(log_scale); rise is not */
    vec scale, inverse_scale;
    bits crossed;
} march_state;

/* LU of one panel's matrix, with inverted pivots. The leading minors vanish only where a grows
   by exp(2) or more in a panel, which the caller's width rules out. */
static void factor_panel(const ps_mesh *mesh, cvec step, cvec lu[PS_ORDER][PS_ORDER]) {
    for (int m = 0; m < mesh->order; m++) {
        for (int n = 0; n < mesh->order; n++) {
            double fixed = (m == n) - mesh->load * mesh->blocks[n * PS_ORDER + m];
            cvec entry = z_linear(-mesh->integral[m * PS_ORDER + n], step, fixed);
            for (int k = 0; k < m && k < n; k++) entry = z_minus_product(entry, lu[m][k], lu[k][n]);
            lu[m][n] = n < m ? z_mul(entry, lu[n][n]) : n == m ? z_inverse(entry) : entry;
        }
    }
}

/* The convolution over earlier panels. A block's entries count while n + m < rank. */
static void add_history(const ps_mesh *mesh, const double *history, int panel, cvec *b) {
    for (int m = 0; m < mesh->order; m += 4) {
        int reach = panel < mesh->reach[m / 4] ? panel : mesh->reach[m / 4];
        cvec sum[4] = {z_real(splat(0)), z_real(splat(0)), z_real(splat(0)), z_real(splat(0))};
        for (int d = reach; d > 0; d--) {
            const double *block = mesh->blocks + (size_t)d * PS_ORDER * PS_ORDER + m;
            const double *past = history + (size_t)(panel - d) * PS_ORDER * 2 * LANES;
            int rank = mesh->ranks[d] - m < mesh->order ? mesh->ranks[d] - m : mesh->order;
            for (; rank > 0; rank--, block += PS_ORDER, past += 2 * LANES) {
                cvec earlier = z_load(past);
                for (int k = 0; k < 4; k++) sum[k] = z_plus_scaled(sum[k], block[k], earlier);
            }
        }
        for (int k = 0; k < 4; k++) b[m + k] = z_scale(mesh->load, sum[k]);
    }
}

/* Four rows at a time, which stay in registers. */
static void solve_panel(int order, cvec lu[PS_ORDER][PS_ORDER], cvec *b) {
    for (ptrdiff_t m = 0; m < order; m += 4) {
        cvec sum[4] = {b[m], b[m + 1], b[m + 2], b[m + 3]};
        for (ptrdiff_t n = 0; n < m; n++)
            for (int k = 0; k < 4; k++) sum[k] = z_minus_product(sum[k], lu[m + k][n], b[n]);
        for (int n = 0; n < 4; n++) {
            b[m + n] = sum[n];
            for (int k = n + 1; k < 4; k++)
                sum[k] = z_minus_product(sum[k], lu[m + k][m + n], sum[n]);
        }
    }
    for (ptrdiff_t m = order - 4; m >= 0; m -= 4) {
        cvec sum[4] = {b[m], b[m + 1], b[m + 2], b[m + 3]};
        for (ptrdiff_t n = order - 1; n >= m + 4; n--)
            for (int k = 0; k < 4; k++) sum[k] = z_minus_product(sum[k], lu[m + k][n], b[n]);
        for (int n = 3; n >= 0; n--) {
            b[m + n] = sum[n] = z_mul(sum[n], lu[m + n][m + n]);
            for (int k = 0; k < n; k++) sum[k] = z_minus_product(sum[k], lu[m + k][m + n], sum[n]);
        }
    }
}

INLINE cvec combine(const double *basis, const cvec *b, int order) {
    cvec even = z_real(splat(0)), odd = even;
    for (int m = 0; m < order; m += 2) {
        even = z_plus_scaled(even, basis[m], b[m]);
        odd = z_plus_scaled(odd, basis[m + 1], b[m + 1]);
    }
    return z_add(even, odd);
}

/* Adds one run of sizes to its segment's sums, which share a running scale. */
static void add_run(const ps_mesh *mesh, const ps_samples *samples, const ps_run *run, cvec s,
                    const march_state *state, const cvec *b, double *out, size_t stride) {
    cvec first = z_real(splat(0)), second = first;
    bits crossed = state->crossed;
    for (int i = run->start; i < run->stop; i++) {
        const double *row = samples->rows + (size_t)i * samples->row_length;
        cvec part = combine(row + PS_SAMPLE_BASIS, b, mesh->order), share, inverse;
        if (samples->atoms) {
            /* At high frequency, slack a = W - load T + (2 s W - 2 W' + offset)/s + ... */
            const double *more = row + PS_SAMPLE_BASIS + PS_ORDER;
            cvec next = z_scale(2, z_sub(z_mul(s, part), combine(more, b, mesh->order)));
            part.re += more[PS_ORDER] * state->inverse_scale;
            next.re += more[PS_ORDER + 1] * state->inverse_scale;
            inverse = z_inverse(part);
            share = z_scale(-1, z_mul(next, inverse));
        } else {
            cvec a = z_add(state->a, z_mul(s, part));
            crossed |= (bits)(a.re <= 0);
            inverse = z_inverse(a);
            share = z_add(state->rise, z_times(state->scale, part));
        }
        inverse = z_scale(row[PS_SAMPLE_WEIGHT], inverse);
        first = z_add(first, inverse), second = z_add(second, z_mul(share, inverse));
    }
    vec level = run->log_weight - state->log_scale, before = load(out + 4 * stride);
    vec after = at_least(level, before), kept = vexp(before - after), added = vexp(level - after);
    if (samples->positive) added = blend(crossed, splat(NAN), added);
    const vec sums[4] = {first.re, first.im, second.re, second.im};
    for (int k = 0; k < 4; k++)
        store(out + k * stride, load(out + k * stride) * kept + sums[k] * added);
    store(out + 4 * stride, after);
}

static void keep_in_range(const ps_mesh *mesh, march_state *state, double *history, int panel) {
    vec size = z_size(state->a) + z_size(z_load(history + (size_t)panel * PS_ORDER * 2 * LANES));
    vec shift = pick(size > 0x1p200, splat(200), pick(size < 0x1p-200, splat(-200), splat(0)));
    if (!any(shift != 0)) return;
    vec factor = power_of_two(-shift);
    size_t oldest = panel > mesh->reach[0] ? panel - mesh->reach[0] : 0;
    for (size_t k = oldest * PS_ORDER * 2; k < (size_t)(panel + 1) * PS_ORDER * 2; k++)
        store(history + k * LANES, factor * load(history + k * LANES));
    state->a = z_times(factor, state->a);
    state->log_scale += shift * (LN2_HIGH + LN2_LOW);
    state->scale *= power_of_two(shift);
    state->inverse_scale = at_most(state->inverse_scale * factor, splat(0x1p1000));
}

/* For each segment, five rows of `stride`: the sums of mass/a and of mass rise/a, and the log of
   their scale, which must start at -1e300. `history` holds 16 PS_ORDER doubles a panel. */
static void march(const ps_mesh *mesh, const ps_samples *samples, int count, const double *re,
                  const double *im, double *history, double *out, size_t stride) {
    cvec lu[PS_ORDER][PS_ORDER], b[PS_ORDER];
    EACH_VECTOR(i, count) {
        cvec s = {load(re + i), load(im + i)}, step = z_scale(mesh->width, s);
        march_state state = {z_real(splat(1)), z_real(splat(0)), splat(0), splat(1), splat(1), {0}};
        const ps_run *run = samples->runs, *end = run + samples->run_count;
        factor_panel(mesh, step, lu);
        for (int panel = 0; run < end; panel++) {
            const double *forcing = mesh->forcing + (size_t)panel * PS_ORDER;
            add_history(mesh, history, panel, b);
            for (int m = 0; m < mesh->order; m++)
                b[m].re += mesh->forcing_factor * forcing[m] * state.inverse_scale;
            b[0] = z_add(b[0], state.a);
            solve_panel(mesh->order, lu, b);
            for (int m = 0; m < mesh->order; m++)
                z_store(history + ((size_t)panel * PS_ORDER + m) * 2 * LANES, b[m]);
            for (; run < end && run->panel == panel; run++)
                add_run(mesh, samples, run, s, &state, b,
                        out + 5 * stride * run->segment + i, stride);
            state.a = z_add(state.a, z_mul(step, b[0]));
            state.rise = z_add(state.rise, z_times(mesh->width * state.scale, b[0]));
            state.crossed |= (bits)(state.a.re <= 0);
            keep_in_range(mesh, &state, history, panel);
        }
    }
}
