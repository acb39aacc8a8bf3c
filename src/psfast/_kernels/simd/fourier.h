/* Sums of exponentials: from a line of nodes to times, and back. */

INLINE cvec unit(vec angle) {
    cvec z;
    vsincos(angle, &z.im, &z.re);
    return z;
}

/* Sums over k of terms[k][column] exp(i k angle[j]), for 1 + PS_REAL_SUMS complex columns. The
   rows of `out` get the first sum's imaginary part, and then every sum's real part. */
static void sum_harmonics(int harmonics, const double *terms, int count, const double *angle,
                          double *out, size_t stride) {
    EACH_VECTOR(j, count) {
        cvec step = unit(load(angle + j)), turn = step;
        vec imaginary = splat(0), sum[1 + PS_REAL_SUMS];
        for (int row = 0; row <= PS_REAL_SUMS; row++) sum[row] = splat(0);
        const double *term = terms;
        for (int k = 0; k < harmonics; k++, term += 2 * (1 + PS_REAL_SUMS)) {
            turn = k % PS_ROTATIONS ? z_mul(turn, step) : unit((double)k * load(angle + j));
            imaginary += term[0] * turn.im + term[1] * turn.re;
            for (int row = 0; row <= PS_REAL_SUMS; row++)
                sum[row] += term[2 * row] * turn.re - term[2 * row + 1] * turn.im;
        }
        store(out + j, imaginary);
        for (int row = 0; row <= PS_REAL_SUMS; row++) store(out + (row + 1) * stride + j, sum[row]);
    }
}

/* The other way, for real weights: out[row][k] = sum over j of weights[row][j] exp(-i k angle[j]),
   for PS_ROTATIONS values of k from `first`. `count` is a multiple of 8. */
static void spread_harmonics(int count, const double *angle, const double *weights, int first,
                             double *out, size_t stride) {
    cvec sum[PS_ROTATIONS][PS_SUM_ROWS];
    memset(sum, 0, sizeof sum);
    EACH_VECTOR(j, count) {
        cvec step = unit(-load(angle + j)), turn = unit(-(double)first * load(angle + j));
        vec weight[PS_SUM_ROWS];
        for (int row = 0; row < PS_SUM_ROWS; row++)
            weight[row] = load(weights + (size_t)row * count + j);
        for (int k = 0; k < PS_ROTATIONS; k++, turn = z_mul(turn, step))
            for (int row = 0; row < PS_SUM_ROWS; row++)
                sum[k][row] = z_add(sum[k][row], z_times(weight[row], turn));
    }
    for (int k = 0; k < PS_ROTATIONS; k++) {
        for (int row = 0; row < PS_SUM_ROWS; row++) {
            out[2 * row * stride + first + k] = lane_sum(sum[k][row].re);
            out[(2 * row + 1) * stride + first + k] = lane_sum(sum[k][row].im);
        }
    }
}

/* The sums of mass expm1(-q size) and of mass size expm1(-q size), as four rows. */
static void sum_decays(int sizes, const double *size, const double *mass, int count,
                       const double *re, const double *im, double *out, size_t stride) {
    EACH_VECTOR(i, count) {
        cvec q = {load(re + i), load(im + i)}, plain = z_real(splat(0)), weighted = plain;
        for (int j = 0; j < sizes; j++) {
            cvec term = z_scale(mass[j], z_expm1(z_scale(-size[j], q)));
            plain = z_add(plain, term), weighted = z_plus_scaled(weighted, size[j], term);
        }
        store(out + i, plain.re), store(out + stride + i, plain.im);
        store(out + 2 * stride + i, weighted.re), store(out + 3 * stride + i, weighted.im);
    }
}
