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

/* Any double has a bin: one of 16 to a size before `smooth_from`, then one of 64 to an octave.
   Cells come of halving, so most bins lie within one cell. */
INLINE bits cell_bins(const ps_table *table, vec point) {
    const uint64_t half = PS_CELL_BINS / 2;
    double per_unit = table->size ? 16 / table->size : 0;
    bits even = (bits)((point * per_unit - 0.5) + ROUNDER) % half;
    bits geometric = half + ((bits)point >> 46) % half;
    return (bits)pick(point < table->smooth_from, (vec)even, (vec)geometric);
}

/* Tries each point in the cell that its bin hints at. Where that is the wrong one the place is NaN;
   returns whether any is. */
static int place_in_cells(const ps_table *given, int n, const double *x, ps_placed *points,
                          double *error) {
    const ps_table table = *given;
    bits all_inside = ~(bits){0};
    EACH_VECTOR(i, n) {
        bits bins = cell_bins(&table, load(x + i));
        memcpy(points->bin + i, &bins, sizeof bins);
    }
    EACH_VECTOR(i, n) {
        uint64_t offsets[LANES];
        vec head[4], point = load(x + i);
#pragma GCC unroll 8
        EACH_LANE(lane) {
            offsets[lane] = table.hints[points->bin[i + lane]];
            /* Built as a vector, these would take longer than all the rest. */
            *(volatile uint64_t *)&points->offset[i + lane] = offsets[lane];
        }
        gather_quads(&table.cells->low, offsets, head);
        vec low = head[0], high = head[1], inverse_radius = head[2];
        bits inside = (bits)(low <= point) & (bits)(point < high);
        vec place = (point - 0.5 * (low + high)) * inverse_radius;
        store(points->place + i, blend(inside, place, splat(NAN))), store(error + i, head[3]);
        all_inside &= inside;
    }
    return any_lane(~all_inside);
}

INLINE vec from_log(int measure, vec logarithm) {
    if (measure != PS_PDF) logarithm = at_most(logarithm, splat(0));
    return measure == PS_LOGSF ? logarithm : vexp(logarithm);
}

static void cell_values(const ps_cell *cells, const ps_placed *points, int measure, int n,
                        double *value) {
    double logs[PS_BLOCK];
    own_polynomials(n, points->place, cells->coefficient, points->offset, PS_CELL_TERMS, 0, logs);
    EACH_VECTOR(i, n) store(value + i, from_log(measure, load(logs + i)));
}

/* For points that all lie in this cell. */
static void one_cell_values(const ps_cell *given, int measure, int n, const double *x,
                            double *value, double *error) {
    const ps_cell cell = *given;
    EACH_VECTOR(i, n) {
        vec place = (load(x + i) - cell.centre) * cell.inverse_radius;
        store(value + i, shared_polynomial(place, cell.coefficient, PS_CELL_TERMS, 0));
        store(error + i, splat(cell.error));
    }
    EACH_VECTOR(i, n) store(value + i, from_log(measure, load(value + i)));
}
