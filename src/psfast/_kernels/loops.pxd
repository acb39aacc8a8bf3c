from libc.stdint cimport uint32_t, uint64_t

cdef extern from "simd/loops.h" nogil:
    enum:
        PS_BATCH
        PS_BLOCK
        PS_TAYLOR_TERMS
        PS_CELL_TERMS
        PS_CELL_BINS
        PS_SERIES_TERMS
        PS_SERIES_ROWS
        PS_SERIES_COLUMNS
        PS_SF
        PS_LOGSF
        PS_CDF
        PS_PDF
        PS_WHOLE
        PS_DELAY_TERM
        PS_TERMS_AHEAD
        PS_RULE_VALUE
        PS_RULE_CHANGE
        PS_RULE_SECOND_CHANGE
        PS_RULE_ALIASING
        PS_RULE_SUMS
        PS_ROW_CDF
        PS_ROW_FACTOR
        PS_ROW_LOG_FACTOR
        PS_ROW_SF
        PS_ORDER
        PS_SAMPLE_WEIGHT
        PS_SAMPLE_BASIS
        PS_SERIES
        PS_MOST_PHASES
        PS_OCTAVE_SIZES

    ctypedef struct ps_nodes:
        int count
        double re[PS_BATCH]
        double im[PS_BATCH]
        double weight_re[PS_BATCH]
        double weight_im[PS_BATCH]
        double value_re[PS_BATCH]
        double value_im[PS_BATCH]
        double exponent_re[PS_BATCH]
        double exponent_im[PS_BATCH]
        double noise[PS_BATCH]
        double term[PS_BATCH]

    ctypedef struct ps_sums:
        double even, odd, noise, largest

    ctypedef struct ps_rule_node:
        double re, im, weight_re, weight_im, weight_size
        double share[PS_RULE_SUMS]

    ctypedef struct ps_rule:
        int count, is_line
        double damping
        double moment[PS_TAYLOR_TERMS]
        ps_rule_node node[PS_BATCH]

    ctypedef struct ps_mixture:
        int count
        double edge
        double *excess
        double *log_weight
        double *weight

    ctypedef struct ps_transform:
        int measure, part
        double load, slack, log_load, size, term
        const ps_mixture *mixture
        const double *taylor

    ctypedef void (*ps_transform_loop)(const ps_transform *, ps_nodes *) noexcept nogil

    ctypedef void (*ps_grid_loop)(
        const ps_rule *, const ps_transform *, double, int, const double *, double *, double *
    ) noexcept nogil

    ctypedef struct ps_circle:
        int density, ahead_terms
        double load, slack, log_load, size, time, count, ahead, radius
        double swing, twist, twist_size

    ctypedef struct ps_kept_circle:
        int count

    ctypedef struct ps_pieces:
        const double *rows
        int stride, degree
        double built, pole_from, size, size_high, size_low, rate, log_coefficient
        double row_error, rate_error, coefficient_error

    ctypedef struct ps_series:
        int terms, columns, additive
        double ceiling
        const double *coefficients
        const double *reference

    ctypedef struct ps_cell:
        double low, high, centre, inverse_radius, error
        double coefficient[PS_CELL_TERMS]
        int state, children

    ctypedef struct ps_table:
        ps_cell *cells
        double size, smooth_from
        uint32_t *hints

    ctypedef struct ps_placed:
        uint64_t bin[PS_BLOCK]
        uint64_t offset[PS_BLOCK]
        double place[PS_BLOCK]

    ctypedef struct ps_level:
        int start, stop
        int reach[4]
        double width
        const double *blocks
        const double *forcing
        const int *ranks

    ctypedef struct ps_mesh:
        int order
        double load, forcing_factor
        const double *integral
        const double *halving
        const ps_level *levels

    ctypedef struct ps_run:
        int level, panel, cell, start, stop
        double log_weight, log_rest

    ctypedef struct ps_samples:
        int run_count, row_length, atoms, positive
        double log_negligible
        const ps_run *runs
        const double *rows

    ctypedef struct ps_list:
        int count
        const double *sizes
        const double *masses

    ctypedef struct ps_law:
        ps_list nodes, steps, tagged, path
        const double *weights
        const double *densities
        const double *falls
        double step_mass, step_work, inside, work, cut, beyond, excess, load, slack, precision

    ctypedef struct ps_phases:
        int phases, octaves
        double slack
        double rates[PS_MOST_PHASES]
        double sizes[PS_OCTAVE_SIZES]
        double numerator[PS_MOST_PHASES + 1]
        double denominator[PS_MOST_PHASES + 1]
        const double *masses

    ctypedef struct ps_loops:
        const char *name
        void (*talbot_nodes)(
            ps_nodes *, double, double, double, double, double, double
        ) noexcept nogil
        void (*line_nodes)(ps_nodes *, double, double, int, int) noexcept nogil
        ps_sums (*sum_nodes)(ps_nodes *, double) noexcept nogil
        void (*unshift)(
            int, double, double, double, int, const double *, double *, double *
        ) noexcept nogil
        void (*sum_products)(int, const double *, const double *, int, double *) noexcept nogil
        void (*series_samples)(
            const ps_series *, double *, const double *, double *, double *
        ) noexcept nogil
        void (*series_values)(
            const ps_series *, const double *, double *, double **, int
        ) noexcept nogil
        ps_transform_loop md1_transform
        ps_transform_loop mm1_transform
        ps_transform_loop mm1_size_transform
        void (*md1_values)(
            const ps_pieces *, int, int, const double *, double *, double *
        ) noexcept nogil
        void (*mm1_mixture)(ps_mixture *, double, double, double, double) noexcept nogil
        ps_sums (*mm1_sum)(const ps_mixture *, int, double, double) noexcept nogil
        void (*mm1_size_circle)(const ps_circle *, ps_nodes *, double, double) noexcept nogil
        void (*mm1_size_keep_circle)(const ps_circle *, ps_kept_circle *) noexcept nogil
        ps_sums (*mm1_size_sum_circle)(const ps_circle *, const ps_kept_circle *) noexcept nogil
        bint (*all_within)(int, const double *, double, double) noexcept nogil
        void (*one_cell_values)(
            const ps_cell *, int, int, const double *, double *, double *
        ) noexcept nogil
        bint (*place_in_cells)(
            const ps_table *, int, const double *, ps_placed *, double *
        ) noexcept nogil
        void (*cell_values)(const ps_cell *, const ps_placed *, int, int, double *) noexcept nogil
        bint (*all_accurate)(int, const double *, const double *, double) noexcept nogil
        void (*march)(
            const ps_mesh *, const ps_samples *, int, const double *, const double *, double *,
            double *, size_t,
        ) noexcept nogil
        void (*sum_harmonics)(
            int, const double *, int, const double *, double *, size_t
        ) noexcept nogil
        void (*lone_root)(
            const ps_law *, int, const double *, const double *, double *, size_t
        ) noexcept nogil
        void (*sum_by_roots)(
            const ps_phases *, double, double, int, double *, size_t
        ) noexcept nogil
        void (*legendre_integrals)(int, const double *, int, double *, size_t) noexcept nogil
        void (*add_rows)(int, const double *, const double *, int, double *) noexcept nogil
        int (*jacobi_matrix)(
            int, const double *, double *, double *, int, double *, double *
        ) noexcept nogil
        ps_grid_loop md1_grid
        ps_grid_loop mm1_grid
        void (*mm1_values)(
            const ps_mixture *, int, double, int, const double *, double *, double *
        ) noexcept nogil

    const ps_loops *ps_supported_loops(int rank)
