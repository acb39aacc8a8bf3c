/* Defines the loop table VARIANT, named VARIANT_NAME, on vectors of LANES doubles.
   ANY_LANE(mask) is nonzero if a lane of a comparison is set. Where one instruction does it,
   LESSER(a, b) is a < b ? a : b, GREATER is its mirror, and TIMES_POWER_OF_TWO is ldexp by the
   floor of a double. With 8 lanes, JOIN_QUADS makes a vector of two halves, and ONE_OF_SIXTEEN
   picks from two vectors by the last four bits of each index. */
#include "loops.h"

#include "real_math.h"
#include "polynomials.h"
#include "complex_math.h"
#include "table.h"
#include "series.h"
#include "quadrature.h"
#include "grid.h"
#include "md1.h"
#include "mm1.h"
#include "mm1_size.h"
#include "galerkin.h"
#include "fourier.h"
#include "lone_root.h"
#include "roots.h"
#include "lanczos.h"
#include "legendre.h"

const ps_loops VARIANT = {
    .name = VARIANT_NAME,
    .talbot_nodes = talbot_nodes,
    .line_nodes = line_nodes,
    .sum_nodes = sum_nodes,
    .unshift = unshift,
    .sum_products = sum_products,
    .series_samples = series_samples,
    .series_values = series_values,
    .md1_transform = md1_transform,
    .mm1_transform = mm1_transform,
    .mm1_size_transform = mm1_size_transform,
    .md1_values = md1_values,
    .mm1_mixture = mm1_mixture,
    .mm1_sum = mm1_sum,
    .mm1_size_circle = mm1_size_circle,
    .mm1_size_keep_circle = mm1_size_keep_circle,
    .mm1_size_sum_circle = mm1_size_sum_circle,
    .all_within = all_within,
    .one_cell_values = one_cell_values,
    .place_in_cells = place_in_cells,
    .cell_values = cell_values,
    .all_accurate = all_accurate,
    .march = march,
    .sum_harmonics = sum_harmonics,
    .lone_root = lone_root,
    .sum_by_roots = sum_by_roots,
    .legendre_integrals = legendre_integrals,
    .add_rows = add_rows,
    .jacobi_matrix = jacobi_matrix,
    .md1_grid = md1_grid,
    .mm1_grid = mm1_grid,
    .mm1_values = mm1_values,
};
