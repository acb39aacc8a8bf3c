/* Evaluates the piecewise Chebyshev table, and scans blocks of points. */

static int all_within(int n, const double *x, double low, double high) {
    bits inside = ~(bits){0};
    EACH_VECTOR(i, n) inside &= (bits)(load(x + i) >= low) & (bits)(load(x + i) < high);
    return !any_lane(~inside);
}

static int all_accurate(int n, const double *value, const double *error, double tolerance) {
    bits good = ~(bits){0};
    EACH_VECTOR(i, n) {
        vec size = vabs(load(value + i)), lost = load(error + i);
        bits normal = (bits)(size >= 0x1p-1022) & (bits)(size < INFINITY);
        good &= (bits)(lost == 0) | (normal & (bits)(lost <= tolerance));
    }
    return !any_lane(~good);
}

INLINE vec from_log(int measure, vec logarithm) {
    if (measure != PS_PDF) logarithm = at_most(logarithm, splat(0));
    return measure == PS_LOGSF ? logarithm : vexp(logarithm);
}

/* Point k lies in cells[index[k]], or all lie in cells[0] if `index` is NULL. */
static void cell_values(const ps_cell *cells, const int *index, int measure, int n,
                        const double *x, double *value, double *error) {
    if (!index) {
        const ps_cell cell = *cells;
        EACH_VECTOR(i, n) {
            vec y = (load(x + i) - cell.centre) * cell.inverse_radius;
            store(value + i, from_log(measure, polynomial(y, cell.coefficient, PS_CELL_TERMS)));
            store(error + i, splat(cell.error));
        }
        return;
    }
    EACH_VECTOR(i, n) {
        const ps_cell *cell[LANES];
        vec centre, inverse_radius, lost, even = splat(0), odd = splat(0);
        EACH_LANE(lane) {
            cell[lane] = cells + index[i + lane];
            centre[lane] = cell[lane]->centre;
            inverse_radius[lane] = cell[lane]->inverse_radius;
            lost[lane] = cell[lane]->error;
        }
        vec y = (load(x + i) - centre) * inverse_radius, square = y * y;
        for (int k = PS_CELL_TERMS - 2; k >= 0; k -= 2) {
            vec lower, upper;
            EACH_LANE(lane) lower[lane] = cell[lane]->coefficient[k];
            EACH_LANE(lane) upper[lane] = cell[lane]->coefficient[k + 1];
            even = even * square + lower;
            odd = odd * square + upper;
        }
        store(value + i, from_log(measure, even + y * odd)), store(error + i, lost);
    }
}
