/* The vector loops. variant.h compiles them once for each instruction set. */
#ifndef PSFAST_LOOPS_H
#define PSFAST_LOOPS_H

#include <stddef.h>
#include <stdint.h>

/* Every array that a loop touches has room for a multiple of 8 doubles. */
enum { PS_BATCH = 128, PS_BLOCK = 256 }; /* the most nodes, and the most points, in one call */
#define PS_ALIGNED __attribute__((aligned(64))) /* to a cache line */

enum { PS_SF, PS_LOGSF, PS_CDF, PS_PDF };

/* Quadrature nodes s. Each stands for weight * value * exp(exponent + shift), where the rule
   sets s, weight and shift, and the model sets value, exponent and noise. */
typedef struct {
    int count;
    double re[PS_BATCH], im[PS_BATCH];
    double weight_re[PS_BATCH], weight_im[PS_BATCH];
    double shift_re[PS_BATCH], shift_im[PS_BATCH];
    double value_re[PS_BATCH], value_im[PS_BATCH];
    double exponent_re[PS_BATCH], exponent_im[PS_BATCH];
    double noise[PS_BATCH]; /* rounding error of value, in units of 2^-53 */
    double term[PS_BATCH];  /* set by sum_nodes */
} ps_nodes;

typedef struct {
    double even, odd, noise, largest;
} ps_sums;

/* An inversion rule for time 1, with exp(s) in its weights. The shares of each term make the
   value, two differences that measure truncation, and the aliasing of a coarser rule.
   The count of nodes is a multiple of 4. */
enum { PS_RULE_VALUE, PS_RULE_CHANGE, PS_RULE_SECOND_CHANGE, PS_RULE_ALIASING, PS_RULE_SUMS };
typedef struct {
    double re, im, weight_re, weight_im, weight_size, share[PS_RULE_SUMS];
} ps_rule_node;
enum { PS_TAYLOR_TERMS = 24 };
typedef struct {
    int count;
    /* The nodes rise from the real axis in equal, vertical steps, with weights that are real and
       imaginary in turn. Any other rule has only the first two sums. */
    int is_line;
    double damping; /* this rule's aliasing over the coarser rule's, for a bounded function */
    double moment[PS_TAYLOR_TERMS]; /* if not a line: the sums of weight_size |s|^k */
    ps_rule_node node[PS_BATCH];
} ps_rule;

/* V as a mixture of exponential laws with rates edge + excess[k], and log weights. */
typedef struct {
    int count;
    double edge;
    double *excess, *log_weight, *weight;
} ps_mixture;

enum { PS_WHOLE, PS_DELAY_TERM, PS_TERMS_AHEAD };

/* Which transform to evaluate: that of the sf, cdf or pdf, for all of V or for a part.
   A delay term comes with its delay removed; the terms ahead come at -s, advance removed. */
typedef struct {
    int measure, part;
    double load, slack, log_load, size, term;
    const ps_mixture *mixture;
    const double *taylor; /* for M/D/1 on a grid: 1/transform = z sum of taylor[k] z^k; see md1.h */
} ps_transform;

typedef void (*ps_transform_loop)(const ps_transform *, ps_nodes *);

/* One fixed rule at n times, on the whole transform of the sf or pdf. Gives
   f(time) exp(-abscissa time) and its estimated error. */
typedef void (*ps_grid_loop)(const ps_rule *, const ps_transform *, double abscissa, int n,
                             const double *time, double *value, double *error);

/* M/M/1 given the size, on the circle r = radius * exp(i angle); see mm1_size.h. */
typedef struct {
    int density, ahead_terms;
    double load, slack, log_load, size, time, count, ahead, radius;
    double swing, twist, twist_size;
} ps_circle;

/* The part of that integrand which no time changes, at the angles pi k / (count - 1). Each count
   of terms adds `slope` to the exponent, and the terms begun are a geometric sum of `ratio`. */
typedef struct {
    double drop[PS_BATCH], rise[PS_BATCH];
    double value_re[PS_BATCH], value_im[PS_BATCH], value_size[PS_BATCH], value_noise[PS_BATCH];
    double slope_re[PS_BATCH], slope_im[PS_BATCH], slope_noise[PS_BATCH];
    double ratio_re[PS_BATCH], ratio_im[PS_BATCH], ratio_size[PS_BATCH], ratio_noise[PS_BATCH];
    int count;
} PS_ALIGNED ps_kept_circle;

/* M/D/1: one row for each interval between multiples of the size, then the dominant pole. */
enum { PS_ROW_CDF, PS_ROW_FACTOR, PS_ROW_LOG_FACTOR, PS_ROW_SF };
typedef struct {
    const double *rows;
    int stride, degree;
    double built, pole_from; /* rows below `built` exist */
    double size, size_high, size_low, rate, log_coefficient;
    double row_error, rate_error, coefficient_error;
} ps_pieces;

/* log(measure) on [low, high), a polynomial in the place (x - centre) * inverse_radius. The first
   four fields are loaded as one. */
enum { PS_CELL_TERMS = 16, PS_CELL_BINS = 4096 };
typedef struct {
    double low, high, inverse_radius, error, coefficient[PS_CELL_TERMS], centre;
    int state, children;
} PS_ALIGNED ps_cell;

/* A cell is known by its offset in bytes from `cells`. Each bin hints at the cell last found in
   it, which spares points in no order a search. */
typedef struct {
    ps_cell *cells;
    double size, smooth_from;
    uint32_t *hints;
} ps_table;
typedef struct {
    uint64_t bin[PS_BLOCK], offset[PS_BLOCK];
    double place[PS_BLOCK];
} PS_ALIGNED ps_placed;

/* Chebyshev series, one to a column, for reference exp(series) or with `additive` reference +
   series. The count of columns is a multiple of PS_SERIES_COLUMNS. */
enum { PS_SERIES_TERMS = 97, PS_SERIES_ROWS = 32, PS_SERIES_COLUMNS = 8 };
typedef struct {
    int terms, columns, additive;
    double ceiling;
    const double *coefficients, *reference;
} ps_series;

/* A level is the panels of one width from `start` to `stop`. The next has twice that width. Each
   panel has `order` orthonormal Legendre polynomials; see galerkin.h. */
enum { PS_ORDER = 16 };
typedef struct {
    int start, stop;
    int reach[PS_ORDER / 4]; /* the last block whose rank exceeds 0, 4, ... */
    double width;
    const double *blocks, *forcing;
    const int *ranks;
} ps_level;
typedef struct {
    int order;
    double load, forcing_factor;
    const double *integral, *halving;
    const ps_level *levels;
} ps_mesh;

/* Sizes at which a(s, .) is wanted. A run is those that share a panel and a cell. A row holds a
   size's weight and basis integrals; for `atoms`, the basis, its slopes and two end terms. */
enum { PS_SAMPLE_WEIGHT, PS_SAMPLE_BASIS };
typedef struct {
    int level, panel, cell, start, stop;
    double log_weight, log_rest; /* the rest is the mass of this run and all later ones */
} ps_run;
typedef struct {
    int run_count, row_length, atoms;
    int positive;          /* give NaN from the first size at which a is not positive */
    double log_negligible; /* stop where the rest of the transform is below this */
    const ps_run *runs;
    const double *rows;
} ps_samples;

/* A law up to the size `cut`: `nodes` with masses, and `steps` by which a density changes. Larger
   sizes have the mass `beyond` and the mean `excess`. `tagged` is a second rule for the whole law,
   with the tagged job's `weights`, and the `densities` from each of its sizes to the next. All
   masses but those two are multiplied by the load. `path` is a rule for t from 0 to infinity, and
   `falls` holds exp(-t) at its nodes. */
typedef struct {
    int count;
    const double *sizes, *masses;
} ps_list;
typedef struct {
    ps_list nodes, steps, tagged, path;
    const double *weights, *densities, *falls;
    double step_mass, step_work, inside, work; /* sums of mass, and of mass times size */
    double cut, beyond, excess, load, slack, precision;
} ps_law;

/* A chain of few phases, and sizes that double from one octave to the next; see roots.h. */
enum { PS_MOST_PHASES = 8, PS_OCTAVE_SIZES = 40 };
typedef struct {
    int phases, octaves;
    double slack, rates[PS_MOST_PHASES], sizes[PS_OCTAVE_SIZES];
    double numerator[PS_MOST_PHASES + 1], denominator[PS_MOST_PHASES + 1];
    const double *masses;
} ps_phases;

/* A rotation gathers rounding errors, so it is renewed after PS_ROTATIONS steps. */
enum { PS_SERIES = 7, PS_ROTATIONS = 32 };

typedef struct {
    const char *name;
    void (*talbot_nodes)(ps_nodes *, double crossing, double scale, double stretch, double time,
                         double first, double step);
    void (*line_nodes)(ps_nodes *, double crossing, double time, int first, int division);
    ps_sums (*sum_nodes)(ps_nodes *, double log_scale);
    void (*unshift)(int measure, double rate, double unit, double omitted, int n,
                    const double *time, double *value, double *error);
    void (*sum_products)(int terms, const double *weights, const double *table, int columns,
                         double *out);
    void (*series_samples)(const ps_series *, double *value, const double *error, double *largest,
                           double *worst);
    void (*series_values)(const ps_series *, const double *place, double *sums,
                          double *const *rows, int count);
    ps_transform_loop md1_transform, mm1_transform, mm1_size_transform;
    void (*md1_values)(const ps_pieces *, int measure, int n, const double *x, double *value,
                       double *error);
    void (*mm1_mixture)(ps_mixture *, double root_load, double slack, double first, double step);
    ps_sums (*mm1_sum)(const ps_mixture *, int measure, double time, double log_scale);
    void (*mm1_size_circle)(const ps_circle *, ps_nodes *, double first, double step);
    void (*mm1_size_keep_circle)(const ps_circle *, ps_kept_circle *);
    ps_sums (*mm1_size_sum_circle)(const ps_circle *, const ps_kept_circle *);
    int (*all_within)(int n, const double *x, double low, double high);
    void (*one_cell_values)(const ps_cell *, int measure, int n, const double *x, double *value,
                            double *error);
    int (*place_in_cells)(const ps_table *, int n, const double *x, ps_placed *, double *error);
    void (*cell_values)(const ps_cell *, const ps_placed *, int measure, int n, double *value);
    int (*all_accurate)(int n, const double *value, const double *error, double tolerance);
    void (*march)(const ps_mesh *, const ps_samples *, int count, const double *re,
                  const double *im, double *history, double *out, size_t stride);
    void (*sum_harmonics)(int harmonics, const double *terms, int count, const double *angle,
                          double *out, size_t stride);
    void (*lone_root)(const ps_law *, int count, const double *re, const double *im, double *out,
                      size_t stride);
    void (*sum_by_roots)(const ps_phases *, double crossing, double step, int count, double *out,
                         size_t stride);
    void (*legendre_integrals)(int count, const double *t, int terms, double *out, size_t stride);
    void (*add_rows)(int count, const double *factors, const double *rows, int length, double *out);
    int (*jacobi_matrix)(int count, const double *x, double *current, double *before, int most,
                         double *diagonal, double *beside);
    ps_grid_loop md1_grid, mm1_grid;
    void (*mm1_values)(const ps_mixture *, int measure, double unit, int n, const double *x,
                       double *value, double *error);
} ps_loops;

/* The variants that this CPU runs, fastest first; NULL past the last. */
const ps_loops *ps_supported_loops(int rank);

#endif
