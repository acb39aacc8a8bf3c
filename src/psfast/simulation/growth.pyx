"""G(r), the log of E exp(theta T) for the time T that r units of service take, from empty.

Its slope is theta + lam (E exp(G(r) - G(r - min(B, r))) - 1), taken as linear between grid points.
"""

from libc.math cimport exp, fabs


cdef inline double value_at(
    const double[::1] grid, double[::1] slopes, double[::1] values, Py_ssize_t k, double r
) noexcept nogil:
    cdef double past = r - grid[k], share = past / (grid[k + 1] - grid[k])
    return values[k] + past * (slopes[k] + share * (slopes[k + 1] - slopes[k]) / 2)


def solve_growth(
    double theta,
    double arrival_rate,
    const double[::1] sizes,
    const double[::1] log_masses,
    const double[::1] grid,
    double[::1] slopes,
    double[::1] values,
):
    """Fills `slopes` and `values` on the grid, for rising `sizes`. False if G blows up."""
    cdef Py_ssize_t i, j, k, short = 0
    cdef double step, slope, older, total, rise, term, share, excess, change
    slopes[0], values[0] = theta, 0
    for i in range(1, grid.shape[0]):
        step, slope = grid[i] - grid[i - 1], slopes[i - 1]
        # Sizes that span this step depend on the new slope through one common factor.
        older, k, short = 0, i - 2, 0
        for j in range(sizes.shape[0]):
            if sizes[j] < step:
                short = j + 1
                continue
            while k >= 0 and grid[k] > grid[i] - sizes[j]:
                k -= 1
            term = value_at(grid, slopes, values, k, grid[i] - sizes[j]) if k >= 0 else 0
            older += exp(log_masses[j] + values[i - 1] - term)
        for _ in range(40):
            total = older * exp(step * (slope + slopes[i - 1]) / 2)
            rise = total * step / 2
            for j in range(short):
                share = sizes[j] * (1 - sizes[j] / (2 * step))
                term = exp(log_masses[j] + share * slope + (sizes[j] - share) * slopes[i - 1])
                total, rise = total + term, rise + share * term
            # The equation is convex in the slope, so Newton's method finds its least root.
            excess = theta + arrival_rate * (total - 1) - slope
            if not arrival_rate * rise < 1:
                return False
            change = excess / (1 - arrival_rate * rise)
            slope += change
            if fabs(change) <= 1e-7 * slope:
                break
        slopes[i], values[i] = slope, values[i - 1] + step * (slope + slopes[i - 1]) / 2
    return True
